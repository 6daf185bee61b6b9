import json

import numpy as np
import pytest
from qiskit.quantum_info import Choi, Kraus, SuperOp
from qiskit_aer import noise as aer
from reference import random_kraus

import qiskit_robust_qec as rq

HEADER = ["Qubit", "T1 (us)", "T2 (us)", "Readout error ", "CZ error", "Operational"]
ROWS = [
    ["0", "310.125", "41.5", "0.009", "1:0.002", "Yes"],
    ["1", "177.25", "160.75", "0.007", "2:0.001;0:0.002", "Yes"],
    ["2", "", "", "0.03", "1:1", "No"],
]
EXPECTED = rq.noise.from_relaxation([177.25e-6, 310.125e-6], [160.75e-6, 41.5e-6], duration=2e-6)


def table(header=HEADER, rows=ROWS, delimiter=",", quote='"'):
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in (header, *rows)]
    return "\n".join(lines) + "\n"


def read(tmp_path, content, qubits=(1, 0)):
    path = tmp_path / "calibration.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return rq.noise.from_calibration(path, qubits, duration=2e-6)


def properties(unit, scale=1):
    qubits = [
        [
            {"name": name, "unit": unit, "value": float(v) * scale}
            for name, v in zip(("T1", "T2"), row[1:3], strict=True)
            if v
        ]
        for row in ROWS
    ]
    return json.dumps({"backend_name": "made_up", "qubits": qubits}, ensure_ascii=False)


MICRO = table().replace("us", "µs")
SAVINGS = {
    "clean": table(),
    "marked": table().encode("utf-8-sig"),
    "utf-16": MICRO.encode("utf-16"),
    "utf-16 unmarked": MICRO.encode("utf-16-be"),
    "cp1252": MICRO.encode("cp1252"),
    "cp437": MICRO.encode("cp437"),
    "full width": table().replace("(us)", "（us）").replace("41.5", "４１．５"),
    "greek mu": table().replace("us", "μs"),
    "decimal commas": table(delimiter=";").replace(".", ","),
    "tabs": table(delimiter="\t", quote=""),
    "upper case": MICRO.upper(),
    "reordered": table(HEADER[::-1], [row[::-1] for row in ROWS[::-1]]),
    "title and blanks": "T1 and T2, by qubit\n\n" + table().replace("\n", "\r\n,,,\r\n"),
    "old mac": table().replace("\n", "\r"),
    "bad unused row": table(rows=[["7", '"oops'], *ROWS, ["8", "1,234", "x", "", "", "", "9"]]),
    "json": properties("us"),
    "json in legacy µs": properties("µs").encode("cp1252"),
    "json in ms": properties("ms", 1e-3).encode("utf-16"),
}


@pytest.mark.parametrize("name", SAVINGS)
def test_every_saving_gives_the_same_noise(tmp_path, name):
    np.testing.assert_allclose(read(tmp_path, SAVINGS[name]).matrix, EXPECTED.matrix, atol=1e-14)


@pytest.mark.parametrize(
    ("content", "qubits", "message"),
    [
        (table(), [2], r"row 4, column 'T1 \(us\)': qubit 2 has no T1"),
        (properties("us"), [2], "Qubit 2 has no T1"),
        (table(), [5], "Qubit 5 is unknown"),
        (properties("us"), [5], "Qubit 5 is unknown"),
        (table().replace("310.125", "310,125"), [0], r"row 2, column 'T1 \(us\)'.*ambiguous"),
        (table().replace("41.5", "soon"), [0], r"row 2, column 'T2 \(us\)'.*not a number"),
        *((table().replace("41.5", f"41.5{mark}"), [0], "row 2.*not a number") for mark in "²₁①"),
        (table().replace("41.5", "-41.5"), [0], "row 2.*positive"),
        (table(quote="").replace("41.5", "41,5"), [0], "row 2 has 7 cells"),
        (table()[: table().index("160.75") + 2], [1], "row 3 has 3 cells"),
        (table(rows=[*ROWS, ["0", "9", "9", "", "", ""]]), [0], r"rows \[2, 5\]"),
        (table().replace("T1 (us)", "T1"), [0], "with its unit"),
        (properties("weeks"), [0], "unit 'weeks'"),
        (properties("us")[:-9], [0], "not valid JSON"),
        ("", [0], "no header row"),
        (b"PK\x03\x04", [0], "spreadsheet"),
    ],
)
def test_an_unclear_file_names_the_place(tmp_path, content, qubits, message):
    with pytest.raises(rq.InputError, match=message):
        read(tmp_path, content, qubits)


def test_real_downloads_reproduce_known_values(measured_data):
    paths = sorted((measured_data / "calibration").glob("ibm_marrakesh*.csv"))
    ensemble = rq.noise.from_calibration(paths, range(1, 6), duration=2e-6)
    designs = [rq.optimize_recovery(m, rq.codes.five_qubit(), tol=1e-11) for m in ensemble]
    expected = [3.386138e-4, 4.338467e-4, 6.267175e-4]
    assert [design.infidelity for design in designs] == pytest.approx(expected, abs=1e-10)


def test_the_older_layout(measured_data):
    path = measured_data / "calibration" / "older_layout.csv"
    with pytest.warns(rq.NoiseWarning, match="Qubit 2.*clamped"):
        assert rq.noise.from_calibration(path, [0, 1, 2], duration=1e-6).num_qubits == 3
    with pytest.raises(rq.InputError, match="no T1"):
        rq.noise.from_calibration(path, [4], duration=1e-6)


LOW, HIGH = (Kraus(random_kraus(2, 2, seed)) for seed in (1, 2))


def assert_same(system, channel):
    np.testing.assert_allclose(SuperOp(system.to_channel()).data, SuperOp(channel).data, atol=1e-10)


@pytest.mark.parametrize("kind", ["choi", "kraus"])
def test_arrays_as_one_channel_a_product_and_an_ensemble(tmp_path, kind):
    whole, low, high = (
        np.array((Choi(c) if kind == "choi" else c).data) for c in (HIGH.tensor(LOW), LOW, HIGH)
    )
    np.save(tmp_path / "whole.npy", whole)
    np.savez(tmp_path / "product.npz", **{kind: [low, high], "notes": [1]})
    np.savez_compressed(tmp_path / "ensemble.npz", [[high, high], [low, high]])
    for name in ("whole.npy", "product.npz"):
        assert_same(rq.noise.from_file(tmp_path / name, kind), HIGH.tensor(LOW))
    assert_same(rq.noise.from_file(tmp_path / "ensemble.npz", kind)[1], HIGH.tensor(LOW))


def test_bad_array_files(tmp_path):
    np.savez(tmp_path / "two.npz", a=[1], b=[2])
    np.save(tmp_path / "pickled.npy", np.array([{}], object))
    np.save(tmp_path / "flat.npy", np.eye(2))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "flat.npy").read_bytes()[:-4])
    cases = {
        "two.npz": "Name the one",
        "pickled.npy": "plain",
        "flat.npy": "axes",
        "cut.npy": "truncated",
    }
    for name, message in cases.items():
        with pytest.raises(rq.InputError, match=message):
            rq.noise.from_file(tmp_path / name, "kraus")


def test_a_saved_noise_model(tmp_path):
    model = aer.NoiseModel()
    mixed = aer.depolarizing_error(0.1, 1).compose(aer.thermal_relaxation_error(50, 30, 4))
    model.add_all_qubit_quantum_error(mixed, "id")
    model.add_quantum_error(aer.QuantumError(HIGH), "id", [3], warnings=False)
    (tmp_path / "model.json").write_text(json.dumps(model.to_dict(serializable=True)), "utf-16")
    with pytest.warns(rq.NoiseWarning, match="no delay relaxation"):
        system = rq.noise.from_file(tmp_path / "model.json", "noise_model", qubits=[0, 3])
    assert_same(system, SuperOp(HIGH).tensor(SuperOp(mixed)))


def test_an_edited_noise_model_loses_no_error(tmp_path):
    model, path = aer.NoiseModel(), tmp_path / "model.json"
    model.add_all_qubit_quantum_error(aer.QuantumError(HIGH), " id ")
    text = json.dumps(model.to_dict(serializable=True))
    path.write_text(text)
    with pytest.warns(rq.NoiseWarning, match="no delay relaxation"):
        assert_same(rq.noise.from_file(path, "noise_model", qubits=[0]), SuperOp(HIGH))
    path.write_text(text.replace("qerror", "quantum"))
    with pytest.raises(rq.InputError, match=r"type.*quantum"):
        rq.noise.from_file(path, "noise_model", qubits=[0])
