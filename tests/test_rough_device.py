"""The simulation that judges the package, against Aer and a master equation."""

import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2
from scipy.linalg import expm

from benchmarks import rough

BACKEND = FakeManilaV2()
TARGET = BACKEND.target
ONLY_RELAXATION = replace(rough.NOISELESS, relaxation=True)


def test_it_imports_nothing_from_the_package():
    program = "import sys, benchmarks.rough; assert 'qiskit_robust_qec' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[1])


def test_gates_waits_and_readout_match_aer():
    random = np.random.default_rng(0)
    written = QuantumCircuit(3)
    padded = QuantumCircuit(3)
    for pair in [(0, 1), (2, 1), (1, 0), (1, 2)]:
        layer = QuantumCircuit(3)
        for qubit in range(3):
            layer.rz(random.uniform(0, 6), qubit)
            layer.sx(qubit)
        layer.cx(*pair)
        written.compose(layer, inplace=True)
        written.barrier()
        padded.compose(layer, inplace=True)
        padded.delay(round(TARGET["cx"][pair].duration / TARGET.dt), 3 - sum(pair))
    written.measure_all()
    padded.save_probabilities()
    aer = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(BACKEND))
    expected = aer.run(padded).result().data()["probabilities"]
    confusion = np.eye(1)
    for qubit in range(3):
        error = TARGET["measure"][qubit,].error
        confusion = np.kron([[1 - error, error], [error, 1 - error]], confusion)

    found = rough.distribution(written, BACKEND, effects=rough.SMOOTH)
    assert [found[f"{k:03b}"] for k in range(8)] == pytest.approx(confusion @ expected, abs=1e-7)


def _master_equation(zeta, detunings, pulse_errors):
    """Return the probabilities after the pulses and waits of the test below."""
    one = np.eye(4)
    numbers = [np.diag([0, 1, 0, 1]), np.diag([0, 0, 1, 1])]
    lowering = [np.kron(np.eye(2), [[0, 1], [0, 0]]), np.kron([[0, 1], [0, 0]], np.eye(2))]
    energy = zeta * numbers[0] @ numbers[1] + np.tensordot(detunings, numbers, 1)
    coherent = -2j * np.pi * (np.kron(energy, one) - np.kron(one, energy))
    decay = 0
    for qubit, figures in enumerate(TARGET.qubit_properties[:2]):
        dephasing = 2 / figures.t2 - 1 / figures.t1
        for jump in (lowering[qubit] / figures.t1**0.5, numbers[qubit] * dephasing**0.5):
            loss = jump.T @ jump
            decay = decay + np.kron(jump, jump) - (np.kron(loss, one) + np.kron(one, loss)) / 2
    length = TARGET["sx"][0,].duration
    half = expm(coherent * length / 2)
    state = np.eye(16)[0]
    for angles, wait in [((0.5, 0.5), 7e-6), ((1, 0.5), 4e-6), ((0.5, 0.5), 0)]:
        pulses = QuantumCircuit(2)
        for qubit in range(2):
            pulses.rz(0.7 + qubit, qubit)
            pulses.rx(np.pi * angles[qubit] * (1 + pulse_errors[qubit]), qubit)
        unitary = Operator(pulses).data
        state = half @ expm(decay * length) @ np.kron(unitary, unitary.conj()) @ half @ state
        state = expm((coherent + decay) * wait) @ state
    return state.reshape(4, 4).diagonal().real


def test_zz_detuning_and_pulse_errors_match_a_master_equation():
    circuit = QuantumCircuit(2)
    for first, wait in [(circuit.sx, 7), (circuit.x, 4), (circuit.sx, 0)]:
        circuit.rz(0.7, 0)
        circuit.rz(1.7, 1)
        first(0)
        circuit.sx(1)
        circuit.delay(wait, unit="us")
    circuit.measure_all()
    listed = next(entry.value for entry in BACKEND.properties().general if entry.name == "zz_01")
    runs = [
        _master_equation(-1e9 * listed, 8e3 * signs[:2], 0.01 * signs[2:])
        for signs in np.array(list(itertools.product([1, -1], repeat=4)))
    ]

    effects = rough.Effects(gate_errors=False, readout=None)
    found = rough.distribution(circuit, BACKEND, effects=effects)
    assert [found[f"{k:02b}"] for k in range(4)] == pytest.approx(np.mean(runs, axis=0), abs=3e-6)


@pytest.mark.parametrize("form", ["bit", "register", "expression"])
def test_feed_forward_and_flags_match_a_closed_form(form):
    answer = ClassicalRegister(1, "answer")
    flags = ClassicalRegister(1, "flags")
    circuit = QuantumCircuit(QuantumRegister(3), answer, flags)
    circuit.x(1)
    circuit.sx([0, 2])
    circuit.measure(0, answer[0])
    circuit.reset(0)
    conditions = {"bit": (answer[0], 1), "register": (answer, 1)}
    with circuit.if_test(conditions.get(form, expr.logic_not(expr.equal(answer, 0)))):
        circuit.delay(10, 1, unit="us")
    circuit.measure(1, answer[0])
    circuit.measure(2, flags[0])
    t1 = [figures.t1 for figures in TARGET.qubit_properties]
    pulse = TARGET["x"][1,].duration
    wait = pulse + TARGET["measure"][0,].duration + 10e-6

    wrong, kept = rough.wrong_and_kept(circuit, BACKEND, "1", effects=ONLY_RELAXATION)
    assert wrong == pytest.approx(1 - np.exp(-wait / t1[1]))
    assert kept == pytest.approx(1 - np.exp(-pulse / t1[2]) / 2)


def test_a_conditional_gate_has_the_noise_of_a_plain_one():
    found = []
    for conditional in (False, True):
        circuit = QuantumCircuit(2, 2)
        circuit.sx([0, 1])
        block = QuantumCircuit(circuit.qubits, circuit.clbits)
        block.cx(1, 0)
        block.sx(1)
        if conditional:
            other = QuantumCircuit(circuit.qubits, circuit.clbits)
            other.x(0)
            circuit.if_else((0, 1), other, block, [0, 1], [0, 1])
        else:
            circuit.compose(block, inplace=True)
        circuit.barrier()
        circuit.measure([0, 1], [0, 1])
        found.append(rough.distribution(circuit, BACKEND, effects=rough.Effects(zz=False)))
    assert found[1] == pytest.approx(found[0], abs=1e-12)


def test_a_bare_memory_matches_a_closed_form():
    circuit = QuantumCircuit(2, 1)
    circuit.delay(20, 1, unit="us")
    circuit.measure(0, 0)
    qubit = TARGET.qubit_properties[3]
    coherence = np.exp(-20e-6 / qubit.t2) * np.cos(2 * np.pi * 8e3 * 20e-6)

    figures = rough.memory_figures(circuit, (2, 3), 1, 1, {"0": "I", "1": None}, BACKEND)
    assert figures.infidelity == pytest.approx((3 - np.exp(-20e-6 / qubit.t1) - 2 * coherence) / 4)
    misread = BACKEND.properties().qubit_property(2)["prob_meas1_prep0"][0]
    assert figures.acceptance == pytest.approx(1 - misread)


def test_a_wide_circuit_without_noise_matches_its_state_vector():
    random = np.random.default_rng(1)
    backend = FakeGuadalupeV2()
    pairs = [pair for pair in backend.target["cx"] if set(pair) <= set(range(8))]
    circuit = QuantumCircuit(8)
    for pair in random.permutation(sorted(pairs) * 2).tolist():
        circuit.sx(pair)
        circuit.rz(random.uniform(0, 6), pair[0])
        circuit.cx(*pair)
    expected = Statevector(circuit).probabilities()
    circuit.measure_all()

    found = rough.distribution(circuit, backend, effects=rough.NOISELESS)
    assert [found.get(f"{k:08b}", 0) for k in range(256)] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("feed_forward", [False, True])
def test_a_teleported_qubit_is_corrected_once(feed_forward):
    circuit = QuantumCircuit(2, 1)
    circuit.cx(0, 1)
    circuit.rz(np.pi / 2, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    if feed_forward:
        with circuit.if_test((0, 1)):
            circuit.rz(np.pi, 1)

    figures = rough.memory_figures(
        circuit, (2, 1), 0, 1, {"0": "I", "1": "Z"}, BACKEND, effects=rough.NOISELESS
    )
    assert (figures.infidelity, figures.acceptance) == pytest.approx((0, 1), abs=1e-12)
