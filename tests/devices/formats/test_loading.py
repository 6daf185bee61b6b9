import csv
import io
import json
import re

import made_up
import pytest
from made_up import NEWEST, OLDEST, written
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

import qiskit_robust_qec as rq

LENGTHS = {"one_qubit_duration": 32e-9, "two_qubit_duration": 80e-9}
quiet = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")


def contents(device):
    target = device.target
    qubits = [(q.t1, q.t2, q.frequency) for q in target.qubit_properties]
    gates = {
        (name, on): entry and (entry.error, entry.duration)
        for name in target.operation_names
        for on, entry in target[name].items()
    }
    return qubits, gates, device.readout_errors


def rewritten(text, change=lambda rows: rows, delimiter=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows(change(list(csv.reader(text.splitlines()))))
    return stream.getvalue()


def cells(change):
    return lambda rows: [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


SAVINGS = {
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252", errors="replace"),
    "cp437": lambda text: text.encode("cp437"),
    "mojibake": lambda text: text.encode().decode("latin-1"),
    "upper case": str.upper,
    "tabs": lambda text: rewritten(text, delimiter="\t"),
    "decimal commas": lambda text: rewritten(text, cells(lambda c: c.replace(".", ",")), ";"),
    "decimal commas outside lists": lambda text: rewritten(
        text, cells(lambda c: c if ":" in c else c.replace(".", ",")), ";"
    ),
    "padded": lambda text: rewritten(text, cells(lambda c: f" {c.replace(';', ' ; ')} ")),
    "full width": lambda text: text.replace(":", "：").replace("1", "１"),
    "reordered": lambda text: rewritten(
        text, lambda rows: [row[::-1] for row in (rows[0], *rows[:0:-1])]
    ),
    "title and blanks": lambda text: "T1 and T2\n\n" + text.replace("\n", "\r\n,,,\r\n"),
    "no qubit column": lambda text: rewritten(text, lambda rows: [row[1:] for row in rows]),
}


@quiet
@pytest.mark.parametrize("text", [NEWEST, OLDEST], ids=["newest", "oldest"])
@pytest.mark.parametrize("name", SAVINGS)
def test_every_saving_gives_the_same_device(tmp_path, text, name):
    expected = contents(rq.load_device(written(tmp_path, text)))
    assert contents(rq.load_device(written(tmp_path, SAVINGS[name](text)))) == expected


def test_the_newest_layout(tmp_path):
    name = "ibm_made_up_calibrations_2026-02-03T04_05_06Z (1).csv"
    device = rq.load_device(written(tmp_path, NEWEST, name), two_qubit_duration=1.0)
    _, gates, readouts = contents(device)
    assert device.name == "ibm_made_up"
    assert device.calibration_date.isoformat() == "2026-02-03T04:05:06+00:00"
    assert gates["cz", (2, 1)] == pytest.approx((0.0013, 80e-9))
    assert gates["cz", (2, 3)][0] is gates["sx", (3,)][0] is None
    assert readouts[0] == (0.006, 0.012)


def test_a_row_of_averages_is_not_qubit_zero(tmp_path):
    text = "Qubit,T1 (us),T2 (us)\n1,100,90\n2,200,110\n,150,100\n"
    with pytest.raises(rq.InputError, match="Qubit 0 is unknown"):
        rq.noise.from_backend(rq.load_device(written(tmp_path, text)), [0], duration=1e-6)
    assert rq.load_device(written(tmp_path, OLDEST)).qubit_properties(0).t1 == 131.25 * 1e-6


@pytest.mark.parametrize("mangled", ["01:00.0", "0:01:00", "6.95E-04"])
def test_a_list_that_a_spreadsheet_took_for_a_time_is_not_believed(tmp_path, mangled):
    with pytest.warns(rq.NoiseWarning, match="row 2, column 'CZ error' is left out"):
        device = rq.load_device(written(tmp_path, NEWEST.replace('"1:0.0021"', f'"{mangled}"')))
    assert device.target["cz"][0, 1].error is None
    assert rq.scan_device(device, size=2, duration=1e-6)[0].gate_error in (0.0021, 0.0013)


def test_a_bad_cell_spoils_its_own_figure_only(tmp_path):
    with pytest.warns(rq.NoiseWarning, match="row 4.*at most 1"):
        device = rq.load_device(written(tmp_path, NEWEST.replace('"0","0.0003"', '"0","3"')))
    options = {"duration": 1e-6, "max_two_qubit_gates": 0}
    assert rq.optimize_circuits(device, [0, 1], **options).fidelity > 0.99
    with pytest.raises(rq.InputError, match=r"row 4, column '√x \(sx\) error'"):
        rq.optimize_circuits(device, [1, 2], **options)


def test_a_qubit_that_is_not_operational_has_dead_gates(tmp_path):
    device = rq.load_device(written(tmp_path, NEWEST.replace('"0.02","Yes"', '"0.02","No"')))
    assert [group.qubits for group in rq.scan_device(device, size=2, duration=1e-6)] == [(0, 1)]


@quiet
@pytest.mark.parametrize("twice", [False, True])
def test_braket_by_qubit(tmp_path, twice):
    text = json.dumps(made_up.iqm()) if twice else made_up.iqm()
    path = written(tmp_path, text.encode("utf-16"), "chip.txt")
    qubits, gates, readouts = contents(rq.load_device(path, **LENGTHS))
    assert qubits[0] == (None, None, None)
    assert qubits[4][:2] == (pytest.approx(44e-6), None)
    assert gates["r", (2,)] == pytest.approx((7e-4, 32e-9))
    assert gates["cz", (2, 3)] == gates["cz", (3, 2)] == pytest.approx((6e-3, 80e-9))
    assert gates["cz", (3, 4)][0] == 1
    assert readouts[1] == (0.01, 0.03)
    assert rq.load_device(path, echo_t2=True).qubit_properties(4).t2 == 30e-6


def test_braket_for_the_whole_device(tmp_path):
    qubits, gates, _ = contents(rq.load_device(written(tmp_path, made_up.ions(), "ions.json")))
    assert qubits == 12 * [(100.0, 0.9, None)]
    assert gates["r", (11,)] == pytest.approx((2e-4, 60e-6))
    assert gates["rzz", (11, 3)] == pytest.approx((7e-3, 6e-4))
    assert gates["reset", (0,)] == (None, 1e-4)


@quiet
@pytest.mark.parametrize("name", ["FakeManilaV2", "FakeCairoV2", "FakeBoston"])
def test_properties_json_agrees_with_ibms_own_target(tmp_path, name):
    backend = getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name, None)
    if backend is None:
        pytest.skip(f"this runtime has no {name}")
    backend = backend()
    properties = backend.properties().to_dict()
    device = rq.load_device(written(tmp_path, json.dumps(properties, default=str), "p.json"))
    assert device.calibration_date == properties["last_update_date"]
    for gate in {"cx", "ecr", "cz", "sx", "x", "measure"} & set(backend.operation_names):
        for on, entry in backend.target[gate].items():
            own = device.target[gate][on]
            assert (own.error, own.duration) == pytest.approx((entry.error, entry.duration))
    if name == "FakeBoston":
        listed = {item["name"]: item["value"] for item in properties["general"]}
        assert device.zz[7, 17] == pytest.approx(listed["zz_717"] * 1e9)
        assert len(device.zz) == sum(v != 0 for k, v in listed.items() if k.startswith("zz"))


@quiet
@pytest.mark.parametrize("text", [NEWEST, made_up.iqm()], ids=["ibm", "iqm"])
def test_the_transpiler_and_aer_take_the_device(tmp_path, text):
    device, circuit = rq.load_device(written(tmp_path, text), **LENGTHS), QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    compiled = transpile(circuit, device, initial_layout=[1, 2], optimization_level=1)
    options = {"shots": 20_000, "seed_simulator": 0}
    # Aer's own model knows only the mean of the two readout errors.
    model = NoiseModel.from_backend(device, readout_error=False)
    for qubit in (1, 2):
        zero, one = device.readout_errors.get(qubit, [device.target["measure"][qubit,].error] * 2)
        model.add_readout_error([[1 - zero, zero], [one, 1 - one]], [qubit])
    own, aer = (
        backend.run(compiled, **options).result().get_counts()["11"] / 20_000
        for backend in (device, AerSimulator.from_backend(device, noise_model=model))
    )
    assert own == pytest.approx(aer, abs=0.006)
    assert 0.93 < own < 0.98


@quiet
def test_missing_durations_name_their_flags(tmp_path, command):
    line = f"--calibration {written(tmp_path, made_up.iqm())} --idle 1us"
    assert "--two-qubit-duration" in command(f"scan {line}", status=2)
    result = command(f"design {line} --qubits 1,2 --restarts 0 --json")
    assert result["verdict"] is None
    assert "--two-qubit-duration" in result["warnings"][-1]
    line += " --one-qubit-duration 32ns --two-qubit-duration 80ns"
    assert [group["qubits"] for group in command(f"scan {line} --json")["groups"]] == [[1, 2, 3]]
    result = command(f"design {line} --qubits 1,2 --restarts 0 --json")
    assert result["verdict"]["gate_error"] == pytest.approx(0.004)
    assert result["sources"]["the durations that you gave"] == "cz duration, r duration"
    assert "Qubit 0 is unknown" in command(f"design {line} --qubits 0,1", status=2)


def test_a_backend_fills_in_only_what_the_file_lacks(tmp_path, command):
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeSantiagoV2()
    path = written(tmp_path, OLDEST, "ibmq_santiago_calibrations_2021-01-01.csv")
    target = rq.load_device(path, fallback=backend).target
    assert target["cx"][1, 2].error == 6.2e-3
    assert target["cx"][1, 2].duration == backend.target["cx"][1, 2].duration
    assert (target.dt, target.qubit_properties[1].t2) == (backend.dt, 91.5 * 1e-6)
    line = f"design --calibration {path} --qubits 1,2 --idle 1us --restarts 0"
    text = " ".join(command(f"{line} --backend fake_santiago").split())
    assert re.search(r"\(2021-01-01\): T1, T2, cx error", text)
    assert re.search(r"fake_santiago \(2021-03-15\): [^:]*cx duration", text)
    assert "different devices" in command(f"{line} --backend fake_manila", status=2)
    with pytest.raises(rq.InputError, match=r"different devices.*couples qubits 0 and 2"):
        rq.load_device(written(tmp_path, OLDEST.replace("0_1", "0_2")), fallback=backend)


def test_the_newest_of_several_files_supplies_the_gates(tmp_path, command):
    new = written(tmp_path, NEWEST, "ibm_a_calibrations_2026-02-09.csv")
    old = written(tmp_path, NEWEST.replace("0.0021", "0.5"), "ibm_a_calibrations_2026-02-03.csv")
    other = written(tmp_path, NEWEST, "ibm_b_calibrations_2026-02-03.csv")
    options = "--qubits 0,1 --idle 1us --restarts 0 --json"
    assert command(f"design --calibration {new} {old} {options}")["verdict"]["gate_error"] == 0.0021
    result = command(f"design --calibration {new} {other} {options}")
    assert result["verdict"] is None
    assert "different devices" in result["warnings"][0]


def test_a_file_alone_serves_tomography(tmp_path, command):
    options = "--qubits 0 --idle 20us --shots 4000 --max-shots 4000 --restarts 0 --out run --json"
    result = command(f"tomography --calibration {written(tmp_path, NEWEST)} {options}")
    truth = rq.noise.from_relaxation([310.25], [141.5], duration=20)
    expected = rq.load(tmp_path / "run" / "design.rqec").evaluate(truth)
    assert result["simulated"]
    assert result["held_out_fidelity"] == pytest.approx(expected, abs=0.03)
    other = written(tmp_path, NEWEST.replace("141.5", "41.5"))
    assert "holds the counts of" in command(
        f"tomography --calibration {other} {options} --force", 2
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"paradigm": {"qubitCount": 256}}', "gate-model device: 'nativegateset' is missing"),
        ('{"a": 1}', "not backend properties"),
        ("Qubit,T1 (us),T2 (us)\n", "lists no qubits"),
        ("Qubit,T1 (us),T2 (us)\n99999999,1,1\n", "not a qubit's number"),
    ],
)
def test_a_file_of_another_kind_is_named(tmp_path, text, message):
    with pytest.raises(rq.InputError, match=message):
        rq.load_device(written(tmp_path, text))
