"""Vendors' own files, against a plain parse of each."""

import csv
import json
import re

import pytest
from qiskit_aer import AerSimulator

import qiskit_robust_qec as rq

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
MAY = "calibration/ibm_marrakesh_calibrations_2026-05-05T04_18_17Z.csv"


def rows_of(path):
    with open(path, encoding="utf-8") as file:
        return [{k.strip(): v for k, v in row.items()} for row in csv.DictReader(file)]


def number(text, scale=1.0):
    return pytest.approx(float(text) * scale, rel=1e-12) if text else None


def errors(target, gate):
    return {on: p.error for on, p in target[gate].items() if p and p.error is not None}


def test_every_file_is_covered_here(measured_data):
    names = [
        p.name for kind in ("calibration", "devices") for p in (measured_data / kind).iterdir()
    ]
    known = r"ibm_marrakesh_.*|ibmq_.*|older_layout.csv|(emerald|ionq|iqm|rigetti)_.*json"
    assert [name for name in names if not re.fullmatch(known, name)] == []


@pytest.mark.parametrize("day", ["04-25", "04-30", "05-05"])
def test_the_newest_layout(measured_data, day):
    (path,) = (measured_data / "calibration").glob(f"ibm_marrakesh*{day}*")
    device, rows = rq.load_device(path, use_fractional_gates=True), rows_of(path)
    target = device.target
    assert (device.name, device.num_qubits) == ("ibm_marrakesh", 156)
    assert f"{device.calibration_date:%Y-%m-%d}" == f"2026-{day}"

    def listed(column):
        cells = [(int(row["Qubit"]), row[column].split(";")) for row in rows if row[column]]
        return {(q, int(e.split(":")[0])): float(e.split(":")[1]) for q, es in cells for e in es}

    for row in rows:
        q = int(row["Qubit"])
        assert target.qubit_properties[q].t1 == number(row["T1 (us)"], 1e-6)
        assert target.qubit_properties[q].t2 == number(row["T2 (us)"], 1e-6)
        for gate, column in {"sx": "√x (sx)", "x": "Pauli-X", "rx": "RX", "id": "ID"}.items():
            assert target[gate][q,].error == number(row[f"{column} error"])
            assert target[gate][q,].duration == number(row["Single-qubit gate length (ns)"], 1e-9)
        assert target["measure"][q,].error == number(row["Readout assignment error"])
        assert target["measure"][q,].duration == number(row["Readout length (ns)"], 1e-9)
        directed = float(row["Prob meas1 prep0"]), float(row["Prob meas0 prep1"])
        assert device.readout_errors[q] == directed
    assert errors(target, "cz") == listed("CZ error")
    assert errors(target, "rzz") == listed("RZZ error")
    lengths = {on: p.duration * 1e9 for on, p in target["cz"].items()}
    assert lengths == pytest.approx(listed("Gate length (ns)"))


def test_the_middle_layout(measured_data):
    path = measured_data / "calibration" / "older_layout.csv"
    target = rq.load_device(path).target
    assert errors(target, "ecr") == {(1, 0): 0.011, (1, 2): 0.0052, (3, 2): 0.0071, (4, 3): 1}
    assert target["ecr"][1, 2].duration == pytest.approx(533.3e-9)
    for q, row in enumerate(rows_of(path)):
        assert target.qubit_properties[q].t2 == number(row["T2 (us)"], 1e-6)
        assert target.qubit_properties[q].frequency == number(row["Frequency (GHz)"], 1e9)
        assert target["sx"][q,].error == number(row["√x (sx) error"])
        assert target["sx"][q,].duration is None


@pytest.mark.parametrize("name", ["ibmq_santiago", "ibmq_16_melbourne"])
def test_the_oldest_layout(measured_data, name):
    path = measured_data / "calibration" / f"{name}_calibrations_2021-01-01.csv"
    target, rows = rq.load_device(path).target, rows_of(path)
    assert target.num_qubits == len(rows)
    for q, row in enumerate(rows):
        assert target.qubit_properties[q].t1 == number(row["T1 (µs)"], 1e-6)
        assert target["sx"][q,].error == number(row["Sqrt-x (sx) error"])
        assert target["measure"][q,].error == number(row["Readout error"])
    entries = re.findall(r"cx(\d+)_(\d+): (\S+)", path.read_text("utf-8"))
    assert errors(target, "cx") == {(int(a), int(b)): float(v) for a, b, v in entries}
    if name == "ibmq_santiago":
        assert target.qubit_properties[0].t1 == pytest.approx(134.786e-6, abs=1e-9)


@pytest.mark.parametrize(("name", "pulse"), [("emerald", "r"), ("iqm", "r"), ("rigetti", "rx")])
def test_braket_files_by_qubit(measured_data, name, pulse):
    (path,) = (measured_data / "devices").glob(f"{name}_*")
    content = json.loads(path.read_text())
    content = json.loads(content) if isinstance(content, str) else content
    device, standard = rq.load_device(path), content["standardized"]
    target = device.target
    assert device.calibration_date.isoformat() == content["service"]["updatedAt"]

    def error(items):
        least = min(item["fidelity"] for item in items)
        return 1 if least == 0.5 else 1 - least

    assert {q for (q,) in target[pulse]} == set(map(int, standard["oneQubitProperties"]))
    for key, entry in standard["oneQubitProperties"].items():
        q, items = int(key), entry["oneQubitFidelity"]
        assert target.qubit_properties[q].t1 == entry["T1"]["value"]
        assert target.qubit_properties[q].t2 == (entry["T2"]["value"] or None)
        for gate, ending in ((pulse, "BENCHMARKING"), ("measure", "READOUT")):
            own = [item for item in items if item["fidelityType"]["name"].endswith(ending)]
            assert target[gate][q,].error == error(own)
    expected = {}
    for key, entry in standard["twoQubitProperties"].items():
        a, b = map(int, key.split("-"))
        gates = [item for item in entry["twoQubitGateFidelity"] if item["gateName"] == "CZ"]
        expected[a, b] = expected[b, a] = error(gates)
    assert errors(target, "cz") == expected
    assert AerSimulator.from_backend(device).num_qubits == target.num_qubits


def test_the_ion_file(measured_data):
    (path,) = (measured_data / "devices").glob("ionq_*")
    target, own = rq.load_device(path).target, json.loads(path.read_text())["provider"]
    assert (target.num_qubits, len(target["rzz"])) == (36, 36 * 35)
    timing = own["timing"]
    assert {(q.t1, q.t2) for q in target.qubit_properties} == {(timing["T1"], timing["T2"])}
    kinds = {"r": ("1Q", "1Q"), "rzz": ("2Q", "2Q"), "measure": ("spam", "readout")}
    for gate, (fidelity, time) in kinds.items():
        expected = 1 - own["fidelity"][fidelity]["mean"], timing[time]
        assert {(p.error, p.duration) for p in target[gate].values()} == {expected}


@pytest.mark.parametrize("beside", ["", "--backend fake_marrakesh"])
def test_a_files_gates_are_its_own(measured_data, command, beside):
    pytest.importorskip("qiskit_ibm_runtime")
    line = f"design --calibration {measured_data / MAY} {beside} --idle 2us --restarts 0 --json"
    result = command(f"{line} --qubits 40-42")
    assert result["verdict"]["gate_error"] == pytest.approx(0.0393, abs=5e-5)
    assert "(2026-05-05)" in next(iter(result["sources"]))
    assert "Encoding" in command(f"{line} --qubits 23-25")["verdict"]["message"]


@pytest.mark.parametrize(
    ("file", "options"),
    [
        (MAY, "--qubits 1-3 --idle 10us"),
        ("devices/ionq_forte_enterprise_device_capabilities.json", "--qubits 0-2 --idle 0.2s"),
    ],
)
def test_the_main_job_runs_from_a_file_alone(measured_data, command, tmp_path, file, options):
    text = command(f"design --calibration {measured_data / file} {options} --restarts 2 --out out")
    assert "Exact circuits: Encoding" in text
    assert "Exact circuits: Encoding" in (tmp_path / "out" / "report.html").read_text("utf-8")
