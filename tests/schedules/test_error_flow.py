"""Which errors are harmless, against state vectors with the error put in."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_clifford_circuit
from qiskit.quantum_info import Statevector
from waiting import device, placed

from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.schedules._error_flow import ErrorFlow
from qiskit_robust_qec.schedules._schedule import Schedule


def flow_of(circuit, target):
    return ErrorFlow(Schedule.late(Chip(target), circuit))


@given(st.integers(0, 10**6), st.sampled_from(["cz", "ecr", "cx"]))
def test_a_harmless_error_changes_no_outcome_and_a_certain_bit_is_right(seed, gate):
    target, rng, circuit = device(3, gate=gate), np.random.default_rng(seed), QuantumCircuit(3, 2)
    for _ in range(2):
        circuit.compose(random_clifford_circuit(3, 3, seed=rng), inplace=True)
        getattr(circuit, rng.choice(["rx", "rz"]))(0.9, rng.integers(3))
    circuit.measure([0, 2], [0, 1])
    flow = flow_of(native := placed(circuit, target, [0, 1, 2]), target)
    read = [passage.step.qubits[0] for passage in flow.passages if passage.measures]
    gates = [passage for passage in flow.passages if not passage.measures]

    def after(state, passages):
        for passage in passages:
            state = state.evolve(passage.step.item.operation, passage.step.qubits)
        return state

    state = Statevector.from_int(0, 2**native.num_qubits)
    ideal = after(state, gates).probabilities(read)
    for position, passage in enumerate(gates):
        state = after(state, [passage])
        for location, qubit in enumerate(passage.step.qubits, passage.location):
            if location in flow.reference:
                assert state.probabilities([qubit])[int(flow.reference[location])] > 1 - 1e-9
            for pauli in np.flatnonzero(~flow.is_harmful[location])[1:][:1]:
                error = QuantumCircuit(1)
                getattr(error, "ixyz"[pauli])(0)
                struck = after(state.evolve(error, [qubit]), gates[position + 1 :])
                np.testing.assert_allclose(struck.probabilities(read), ideal, atol=1e-9)


def test_each_kind_of_harmless_error_is_found():
    circuit = QuantumCircuit(3, 1)
    circuit.sx(0)  # Y is a stabiliser, and Z does not reach the measurement.
    circuit.sx(1)
    circuit.rz(0.4, 1)  # Qubit 1 is never read.
    circuit.x(2)
    circuit.cz(2, 0)
    circuit.measure(0, 0)
    flow = flow_of(circuit, device(3, all_pairs=True))
    assert not flow.is_harmful[[p.location for p in flow.passages if not p.measures]].any()
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.rz(0.4, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    flow = flow_of(circuit, device(1))
    harmful = flow.is_harmful[[passage.location for passage in flow.passages[:3]]]
    assert harmful.tolist() == [[0, 1, 0, 1], [0, 1, 0, 1], [0, 1, 1, 0]]
