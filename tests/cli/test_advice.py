"""The command's words, and the circuits that it reads."""

import re
import sys

import made_up
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy

import qiskit_robust_qec as rq
from qiskit_robust_qec.cli import _arguments
from qiskit_robust_qec.cli._main import main

TIMES = "--t1 300us --t2 40us,50us --idle 4us --restarts 0"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (
            "tomography --backend fake_manila --qubits 0 --idle 1us --shots 200000 --out x",
            "--max-shots must",
        ),
        (
            "tomography --backend fake_manila --qubits 0 --idle 1us --shots 1000000000 --out x",
            "--shots must be at most 10,000,000",
        ),
        (
            "design --backend fake_manila --qubits 0,2 --idle 1us --max-two-qubit-gates 2",
            "robust-qec scan",
        ),
        ("design --t1 9us --t2 9us --idle 2us --qubits 0-39", "variable ROBUST_QEC_MEMORY_GB"),
        (f"design {TIMES} --logical-qubits 0", "--logical-qubits must"),
        ("protect --backend fake_manila --idle 1us --max-qubits 9", "--max-qubits must"),
        ("protect --backend fake_prague --idle 1us --feed-forward", "no --feed-forward"),
        ("design --kraus half.npy", "as --choi"),
        ("scan --calibration iqm.json --idle 1us", "--two-qubit-duration."),
        (f"design {TIMES} --out half.npy", "--out needs a folder"),
        (f"design {TIMES} --out half.npy/inside", "where a folder is needed"),
        ("evaluate . --t1 9us --t2 9us --idle 1us", "neither design.rqec nor"),
        ("design --kraus .", "is a folder, where a file is needed"),
        ("design --kraus absent.npy", "absent.npy does not exist"),
    ],
)
def test_a_message_names_flags(command, tmp_path, line, words):
    pytest.importorskip("qiskit_ibm_runtime")
    np.save(tmp_path / "half.npy", [np.eye(2) / 2])
    made_up.written(tmp_path, made_up.iqm(), "iqm.json")
    message = command(line, status=2).splitlines()[-1]
    assert words in message
    assert not re.search(r"Errno|\w=|\(\)|noise\.\w|\b(?!fake_|if_else)[a-z]+_[a-z]+", message)


def test_a_warning_names_flags(command):
    (warning,) = command(f"design {TIMES} --time-limit 0s --json")["warnings"]
    assert "Raise --time-limit" in warning


@pytest.mark.parametrize("qubits", ["0..2", "0 1 2", "0, 1, 2", "[0,1,2]", "0-1 2"])
def test_qubits_as_people_type_them(command, qubits):
    line = f"design --t1 9min --t2 1min --qubits {qubits} --idle 1s --restarts 0 --json"
    result = command(line)
    assert (result["qubits"], result["duration"]) == ([0, 1, 2], 1)
    assert _arguments.time("1min") == 60


def test_a_folder_serves_for_its_design_and_json_names_the_place(command):
    pytest.importorskip("qiskit_ibm_runtime")
    result = command(
        "design --backend fake_manila --qubits 4,3 --idle 2us --restarts 0 --out out --json"
    )
    assert (result["bare_qubits"], result["bare_physical_qubits"]) == ([1], [3])
    assert (result["device"], result["qubits"], result["duration"]) == ("fake_manila", [4, 3], 2e-6)
    again = command("evaluate --backend fake_manila --idle 2us --json --qubits 4 3 out")
    assert again["fidelity"] == pytest.approx(result["fidelity"])


def test_no_false_words(command, tmp_path):
    np.save(tmp_path / "five.npy", [0.8 * np.eye(5), 0.6 * np.roll(np.eye(5), 1, 0)])
    assert "The design and report.html" in command("design --kraus five.npy --restarts 0 --out out")
    text = " ".join(
        command(
            "design --t1 199us,203us,180us --t2 107us,10us,100us --idle 2us --restarts 8"
        ).split()
    )
    assert "within 5% of that of the bare qubit" in text


def test_every_step_after_the_search_shows_progress(command, capsys, monkeypatch):
    from qiskit_robust_qec.cli._main import main

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(f"design {TIMES} --out out".split()) == 0
    shown = capsys.readouterr().err
    assert all(step in shown for step in ("Searching", "Making circuits", "Writing the report"))


@pytest.mark.parametrize("form", ["qasm", "qasm in seconds", "qpy"])
def test_a_delay_keeps_its_unit(command, tmp_path, form):
    pytest.importorskip("qiskit_ibm_runtime")
    circuit, path = QuantumCircuit(1), tmp_path / "wait"
    circuit.delay(*((2e-5, 0, "s") if "seconds" in form else (20, 0, "us")))
    if form == "qpy":
        with path.open("wb") as file:
            qpy.dump(circuit, file)
    else:
        path.write_text(qasm3.dumps(circuit), "utf-16")
    line = (
        "tomography --backend fake_manila --qubits 0 --circuit wait --max-shots 8000 --restarts 0"
    )
    if form == "qpy":
        assert "QPY keeps no unit" in command(f"{line} --out dt --json")["warnings"][0]
        line += " --delay-unit us"
    assert re.search(r"delay by wire +20 us", command(f"{line} --out run"))
    assert rq.load(tmp_path / "run" / "design.rqec").bare_fidelity == pytest.approx(0.872, abs=0.02)


def test_qpy_in_seconds_is_named_and_our_own_loads(command, tmp_path):
    circuit, device = QuantumCircuit(1), made_up.written(tmp_path, made_up.NEWEST)
    circuit.delay(2e-5, 0, unit="s")
    with (tmp_path / "wait").open("wb") as file:
        qpy.dump(circuit, file)
    line = f"tomography --calibration {device} --max-shots 2000 --restarts 0 --out run"
    assert "OpenQASM 3" in command(f"{line} --qubits 0 --circuit wait", status=2)
    command(f"protect --calibration {device} --idle 20us --max-qubits 1 --out out")
    assert re.search(
        r"delay by wire +19\.93 us", command(f"{line} --qubits 0 --circuit out/storage.qpy")
    )


def test_a_delay_in_a_sub_circuit_gets_its_unit(tmp_path):
    from qiskit_robust_qec.support._circuit_files import read_circuit

    inner, circuit = QuantumCircuit(1), QuantumCircuit(2)
    inner.delay(20, unit="us")
    circuit.append(inner.to_instruction(), [1])
    with (tmp_path / "nested").open("wb") as file:
        qpy.dump(circuit, file)
    with pytest.warns(rq.NoiseWarning, match="QPY keeps no unit"):
        read_circuit(tmp_path / "nested")
    (item,) = (read := read_circuit(tmp_path / "nested", "us")).data
    assert (item.operation.unit, item.params, item.qubits) == ("us", [20], (read.qubits[1],))


@pytest.mark.slow
def test_the_demo_gives_a_tip_and_explains_a_lost_state(capsys):
    pytest.importorskip("qiskit_ibm_runtime")
    main(["protect", "--backend", "fake_boston", "--idle", "20us", "--min-acceptance", "80%"])
    errors = capsys.readouterr().err
    assert errors.startswith("tip: Keeping") and "warning" not in errors
    main(["design", "--backend", "fake_manila", "--qubits", "0-4", "--idle", "2us"])
    assert "An infidelity of 0.75 means" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "line",
    ["protect --max-qubits 2", "design --qubits 0-1 --restarts 0"],
    ids=["protect", "design"],
)
def test_the_next_command_names_the_newest_calibration(command, tmp_path, line):
    newer, older = "ibm_fez_calibrations_2026-03-06.csv", "ibm_fez_calibrations_2026-03-02.csv"
    for name in (newer, older):
        made_up.written(tmp_path, made_up.NEWEST, name)
    command(f"{line} --calibration {newer} {older} --idle 2us --out results")
    report = (tmp_path / "results" / "report.html").read_text("utf-8")
    assert f"--calibration {older}" not in report
    assert report.count(f"--calibration {newer}") > 1  # The command itself, and those it suggests.
