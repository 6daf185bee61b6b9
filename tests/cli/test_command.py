import io
import sys

import numpy as np
import pytest
from qiskit import qasm3, qpy
from qiskit.quantum_info import Choi

import qiskit_robust_qec as rq

TIMES = "--t1 300us,400us,350us --t2 40us 50us 45us --idle 4us"
NOISE = rq.noise.from_relaxation([300, 400, 350], [40, 50, 45], duration=4)


def test_the_main_job_writes_files_that_load_again(command, tmp_path):
    text = command(f"design {TIMES} --restarts 2 --out out")
    design = rq.load(tmp_path / "out" / "design.rqec")
    assert design.evaluate(NOISE) == pytest.approx(design.fidelity, abs=1e-12)
    assert text.count(f"{design.infidelity:.4e}") == 2
    for words in ("bare qubit", "standard recovery", "best recovery", "Aer", "perfect gates", "CX"):
        assert words in text
    files = [tmp_path / "out" / name for name in ("encoder", "recovery")]
    binary = [qpy.load(io.BytesIO(file.with_suffix(".qpy").read_bytes()))[0] for file in files]
    for loaded in (binary, [qasm3.load(file.with_suffix(".qasm")) for file in files]):
        check = rq.verify(design, NOISE, circuits=rq.Circuits(*loaded, "", ""))
        assert check.fidelity == pytest.approx(design.fidelity, abs=1e-9)

    before = (tmp_path / "out" / "design.rqec").read_bytes()
    assert "--force" in command(f"design {TIMES} --out out", status=2)
    assert (tmp_path / "out" / "design.rqec").read_bytes() == before
    result = command("evaluate out/design.rqec --t1 1ms --t2 9us --qubits 0-2 --idle 1us --json")
    other = rq.noise.from_relaxation([1000] * 3, [9] * 3, duration=1)
    assert result["fidelity"] == pytest.approx(design.evaluate(other), abs=1e-12)


def test_calibration_files_make_an_ensemble_and_their_names_stay_text(command, tmp_path):
    names = ["<script>a.csv", "$b&.csv"]
    for name, t2 in zip(names, (30, 900), strict=True):
        (tmp_path / name).write_text(f"Qubit,T1 (us),T2 (us)\n0,200,{t2}\n1,100,60\n")
    options = "--qubits 0,1 --idle 2us --objective worst --restarts 1 --out out --json"
    result = command(f"design --calibration {' '.join(names)} {options}")
    assert (
        result["fidelity"]
        == min(result["member_fidelities"])
        == pytest.approx(result["aer_fidelity"])
    )
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "&lt;script&gt;a.csv" in page
    assert "<script" not in page
    assert "clamped" in page
    assert "clamped" in result["warnings"][0]
    assert page.count('src="data:image/png') == page.count("src=") == 3


def test_drift_is_searched(command):
    text = command(
        "design --t1 300us --t2 40us,50us --idle 4us --drift 20% --objective worst --restarts 0"
    )
    corner = rq.noise.from_relaxation([240, 240], [32, 40], duration=4)
    assert f"{1 - rq.optimize(corner, restarts=0, seed=0).bare_fidelity:.4e}" in text
    assert "not a proof" in text


def test_a_qutrit_file_still_gets_its_design(command, tmp_path):
    np.save(tmp_path / "noise.npy", [0.8 * np.eye(3), 0.6 * np.roll(np.eye(3), 1, 0)])
    result = command("design --kraus noise.npy --restarts 1 --out out --json")
    assert result["aer_fidelity"] is None
    assert "need qubits" in result["warnings"][0]
    assert rq.load(tmp_path / "out" / "design.rqec").fidelity == result["fidelity"]


def test_a_projection_is_reported(command, tmp_path):
    np.save(
        tmp_path / "noise.npy", Choi(rq.noise.amplitude_damping(0.1, 1).to_channel()).data * 1.01
    )
    assert "projected to the nearest channel" in command("design --choi noise.npy --restarts 0")


def test_a_device_gets_a_verdict_and_trained_circuits(command, tmp_path):
    pytest.importorskip("qiskit_ibm_runtime")
    device = "--backend fake_manila --qubits 1,2 --idle 2us"
    result = command(f"design {device} --restarts 1 --max-two-qubit-gates 0 --out out --json")
    assert result["trained"]["noisy_fidelity"] == pytest.approx(result["bare_fidelity"], abs=1e-9)
    assert "does not pay" in result["verdict"]["message"]
    assert (tmp_path / "out" / "trained_encoder.qasm").exists()
    groups = command("scan --backend FakeManilaV2 --idle 2us --json")["groups"]
    assert sorted(group["qubits"] for group in groups) == [[0, 1, 2], [1, 2, 3], [2, 3, 4]]
    assert "fake_manila" in command("scan --backend fake_manilla --idle 2us", status=2)
    assert "Qubit 9 is unknown" in command(
        "design --backend fake_manila --qubits 0,9 --idle 2us", 2
    )


def test_tomography_and_its_saved_counts(command):
    pytest.importorskip("qiskit_ibm_runtime")
    device = "--backend fake_manila --qubits 2 --idle 10us --shots 500 --max-shots 500"
    first = command(f"tomography {device} --restarts 0 --out run --json")
    again = command("tomography --counts run/counts.rqec --restarts 0 --out again --json")
    assert first["interval"] == again["interval"]
    assert (first["shots"], first["settled"]) == (500, False)
    assert "No code found beats" in command("tomography --counts run/counts.rqec --out text")


def test_a_dask_scheduler_gives_the_same_design(command):
    distributed = pytest.importorskip("distributed")
    line = "design --t1 300us --t2 40us,50us --idle 4us --restarts 2 --json"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with distributed.LocalCluster(processes=False, protocol="tcp", **options) as cluster:
        remote = command(f"{line} --scheduler {cluster.scheduler_address}")
    assert remote["fidelity"] == command(line)["fidelity"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design", "one source"),
        ("design --t1 9us --t2 9us --idle 2", "with a unit"),
        ("design --t1 9us --t2 9us --idle -2us", "negative"),
        ("design --t1 nanus --t2 9us --idle 2us", "with a unit"),
        ("design --t1 9us --idle 2us", "together"),
        ("design --t1 9us --t2 9us", "--idle"),
        ("design --t1 9us,9us --t2 9us,9us,9us --idle 2us", "2 T1 values for 3"),
        ("design --t1 9us --t2 9us --idle 2us --qubits 0,1,1", "repeated"),
        ("design --t1 9us --t2 9us --idle 2us --qubits 0-39", "GB"),
        (f"design {TIMES} --code steane", "does not fit"),
        (f"design {TIMES} --drift 20", "0.2 for 20%"),
        (f"design {TIMES} --max-two-qubit-gates -1", "negative"),
        (f"design {TIMES} --max-two-qubit-gates 4", "needs --backend"),
        ("design --calibration absent.csv --qubits 0 --idle 2us", "absent.csv"),
        ("design --choi any.npy --idle 2us", "does not apply"),
        (f"evaluate absent.rqec {TIMES}", "absent.rqec"),
        ("tomography --out run", "--counts"),
    ],
)
def test_bad_input_gets_a_message(command, line, message):
    assert message in command(line, status=2)


def test_a_missing_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime.fake_provider", None)
    assert '".[ibm]"' in command("design --backend fake_manila --qubits 0 --idle 2us", status=2)


@pytest.mark.parametrize(
    "name", ["", "protect", "design", "evaluate", "memory", "recalibrate", "tomography", "scan"]
)
def test_each_help_has_an_example(command, name):
    assert f"\n  robust-qec {name}" in command(f"{name} --help")
