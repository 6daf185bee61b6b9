"""The one rule for start times, against Qiskit's own scheduling."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from waiting import device, placed

from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.schedules._schedule import Schedule
from qiskit_robust_qec.schedules._writing import scheduled

TARGET = device(4, dt=4e-9)


def gate_starts(circuit, starts):
    timed = zip(circuit.data, starts, strict=True)
    found = [(item.name, [circuit.find_bit(q).index for q in item.qubits], t) for item, t in timed]
    return sorted(entry for entry in found if entry[0] != "delay")


@pytest.mark.parametrize(
    ("method", "make"), [("asap", Schedule.as_written), ("alap", Schedule.late)]
)
@given(seed=st.integers(0, 10**6))
def test_the_starts_are_qiskits(method, make, seed):
    circuit = placed(random_circuit(4, 4, max_operands=2, seed=seed), TARGET, [0, 1, 2, 3])
    theirs = transpile(circuit, target=TARGET, optimization_level=0, scheduling_method=method)
    ours = [step.start for step in make(Chip(TARGET), circuit).steps]
    assert gate_starts(circuit, ours) == gate_starts(theirs, theirs.op_start_times)


def test_the_gates_of_a_branch_run_side_by_side():
    circuit = QuantumCircuit(4, 1)
    with circuit.if_test((0, 1)):
        circuit.sx(range(4))
    assert Schedule.as_written(Chip(TARGET), circuit).length == 8
    assert Schedule.late(Chip(TARGET), circuit).length == 8
    assert "delay" not in scheduled(Chip(TARGET), circuit, range(4)).count_ops()
