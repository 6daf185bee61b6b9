"""Circuits that were trained from a table, taken to the device and to Aer."""

import re
from pathlib import Path

import made_up
import pytest
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit_aer import AerSimulator

import qiskit_robust_qec as rq

fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
TABLE = """\
Qubit,T1 (us),T2 (us),Readout assignment error,Readout length (ns),√x (sx) error,Pauli-X error,\
Single-qubit gate length (ns),ECR error,Gate time (ns)
0,380,30,0.01,1216,0.0002,0.0002,56.889,,
1,230,25,0.01,1216,0.0003,0.0003,56.889,1_0:0.004,1_0:533.333
"""


def test_the_documented_recipe_fits_the_time_grid_of_sherbrooke(tmp_path):
    from qiskit_ibm_runtime.utils.utils import is_isa_circuit

    device, backend = rq.load_device(made_up.written(tmp_path, TABLE)), fakes.FakeSherbrooke()
    result = rq.protect(device, duration=1e-5, min_acceptance=0.6, seed=0)
    assert result.two_qubit_gates
    page = (Path(__file__).parents[2] / "docs" / "protect.md").read_text("utf-8")
    (recipe,) = (
        code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "transpile(" in code
    )
    exec(recipe, names := {"result": result, "backend": backend})
    assert (names["kept"].sum(), names["bits"].sum()) == (100, 0)
    assert is_isa_circuit(names["compiled"], backend.target) == ""
    delays = [item.params[0] for item in names["compiled"].data if item.name == "delay"]
    assert {steps % 16 for steps in delays} == {0}
    assert 1.8e-5 < sum(delays) * backend.dt < 2.1e-5


def from_qpy(path):
    with open(path, "rb") as file:
        return qpy.load(file)[0]


def remarks_on_qpy(figures):
    return [text for text in figures["warnings"] if "QPY" in text]


def as_advised(figures, path):
    """The circuit of a QPY file, after the very call that the command's one remark names."""
    remarks = remarks_on_qpy(figures)
    assert len(remarks) == 1
    call = re.search(r"transpile\(.*?\)", remarks[0])[0]
    return eval(call, {"transpile": transpile, "circuit": from_qpy(path)})


def test_exported_circuits_run_on_aer_as_documented(command, tmp_path):
    table, simulator = made_up.written(tmp_path, TABLE), AerSimulator()
    figures = command(f"protect --calibration {table} --idle 10us --max-qubits 1 --out out --json")
    binary = as_advised(figures, "out/protected.qpy")
    for circuit in (binary, qasm3.load(tmp_path / "out" / "protected.qasm")):
        waits = [item.operation for item in circuit.data if item.name == "delay"]
        assert {wait.unit for wait in waits} == {"s"}
        saved = rq.load(tmp_path / "out").storage
        idle = sum(item.params[0] for item in saved.data if item.name == "delay")
        assert 9e-6 < idle <= 1e-5
        assert sum(wait.params[0] for wait in waits) == pytest.approx(idle)
        circuit.measure_all()
        assert simulator.run(circuit, shots=5).result().get_counts() == {"0": 5}


@pytest.mark.slow
def test_a_backend_beside_the_table_gives_qpy_that_runs_as_it_is(command, tmp_path):
    device = f"--calibration {made_up.written(tmp_path, made_up.NEWEST)} --backend fake_torino"
    figures = command(f"protect {device} --qubits 0 --idle 10us --out out --json")
    assert remarks_on_qpy(figures) == []
    circuit = from_qpy("out/protected.qpy")
    steps = sum(item.params[0] for item in circuit.data if item.name == "delay")
    assert 9e-6 < steps * 4e-9 <= 1e-5
    circuit.measure_all()
    assert AerSimulator().run(circuit, shots=5).result().get_counts() == {"0": 5}


def test_the_advice_on_qpy_holds_for_a_device_wider_than_aer(command, tmp_path):
    others = "".join(f"{q},90,30,0.01,1216,0.0003,0.0003,56.889,,\n" for q in range(2, 70))
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(10, unit="us")
    circuit.measure_all()
    Path("wait.qasm").write_text(qasm3.dumps(circuit))
    table = made_up.written(tmp_path, TABLE + others)
    line = f"protect-circuit wait.qasm --calibration {table} --max-helpers 0 --json"
    assert remarks_on_qpy(command(line)) == []
    runnable = as_advised(command(f"{line} --out wait.qpy"), "wait.qpy")
    assert runnable.num_qubits == 70
    assert AerSimulator().run(runnable, shots=5).result().get_counts() == {"1": 5}
