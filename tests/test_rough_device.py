"""The simulation that judges the package, against Aer, a master equation and closed forms."""

import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Delay, IfElseOp, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CXGate, CZGate, Measure, Reset, RZGate, SXGate, XGate
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import InstructionProperties, QubitProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeGuadalupeV2, FakeManilaV2
from scipy.linalg import expm

from benchmarks import rough
from benchmarks.ibm_passes import after_ibm_scheduling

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

    decoder = {"0": "I", "1": None}
    effects = rough.Effects(preparation_error=0)  # A helper in |1⟩ would add ZZ.
    figures = rough.memory_figures(circuit, (2, 3), 1, 1, decoder, BACKEND, effects=effects)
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


UP, DOWN, T1 = 0.01, 0.05, 1e-4
READOUT, SHORT_READOUT, GATE = 2e-6, 1e-6, 1e-6
ONLY_READOUT = rough.Effects(
    gate_errors=False, relaxation=False, zz=False, detuning=0, pulse_error=0
)
ONLY_ZZ = replace(rough.NOISELESS, zz=True)


def _device(*, t1=T1, gate=CZGate, error=(UP + DOWN) / 2, reset_error=None, zz=None, **listed):
    """Return a backend of two qubits whose one-qubit gates take no time."""
    target = Target(num_qubits=2, dt=1e-9, qubit_properties=[QubitProperties(t1=t1, t2=t1)] * 2)
    for operation, seconds, chance in [
        (XGate(), 0, 0),
        (SXGate(), 0, 0),
        (RZGate(Parameter("angle")), 0, 0),
        (Delay(Parameter("time")), None, None),
        (Measure(), READOUT, error),
        (MidCircuitMeasure(), SHORT_READOUT, 0.02),
        (Reset(), READOUT, reset_error),
    ]:
        target.add_instruction(
            operation, {(q,): InstructionProperties(seconds, chance) for q in (0, 1)}
        )
    target.add_instruction(gate(), {(1, 0): InstructionProperties(GATE, 0)})
    target.add_instruction(IfElseOp, name="if_else")
    listed = {"prob_meas1_prep0": UP, "prob_meas0_prep1": DOWN, **listed}
    properties = SimpleNamespace(
        qubit_property=lambda qubit: {name: (value, None) for name, value in listed.items()},
        general=[] if zz is None else [SimpleNamespace(name="zz_01", value=zz, unit="Hz")],
    )
    return SimpleNamespace(target=target, properties=lambda: properties)


def _read(prepared, backend, effects=ONLY_READOUT, *, times=1, reset=False, operation=None):
    circuit = QuantumCircuit(1, times)
    if prepared:
        circuit.x(0)
    if reset:
        circuit.reset(0)
    for bit in range(times):
        circuit.append(operation or Measure(), [0], [bit])
    return rough.distribution(circuit, backend, effects=effects)


@pytest.mark.parametrize(
    ("backend", "operation", "up", "down"),
    [
        (_device(), None, UP, DOWN),
        (_device(t1=1e-6), None, UP, DOWN),
        (_device(init_error=4e-3), None, UP, DOWN),
        (_device(error=UP + DOWN), None, 2 * UP, 2 * DOWN),
        (_device().target, None, 0.03, 0.03),
        (_device(), MidCircuitMeasure(), 0.02, 0.02),
    ],
)
def test_preparing_and_reading_gives_the_listed_errors(backend, operation, up, down):
    assert _read(0, backend, operation=operation)["1"] == pytest.approx(up, abs=1e-12)
    assert _read(1, backend, operation=operation)["0"] == pytest.approx(down, abs=1e-12)


@pytest.mark.parametrize(
    ("listed", "given", "p"),
    [
        ({}, None, 1e-3),
        ({"init_error": 4e-3}, None, 4e-3),
        ({"init_error": 4e-3}, 2e-3, 2e-3),
        ({"prob_meas1_prep0": 6e-4, "error": (6e-4 + DOWN) / 2}, None, 3e-4),
    ],
)
@pytest.mark.parametrize("t1", [T1, 1e-6])
def test_a_second_reading_undoes_neither_a_wrong_start_nor_a_decay(listed, given, p, t1):
    up = listed.get("prob_meas1_prep0", UP)
    u, total = np.array([up, DOWN]) - p * (1 - up - DOWN) / (1 - 2 * p)
    d = min(1 - np.exp(-READOUT / (2 * t1)), total)
    m = (total - d * (1 - u)) / (1 - d)
    twice_if_one = d * (1 - u) ** 2 + (1 - d) * m * total

    effects = replace(ONLY_READOUT, preparation_error=given)
    found = _read(1, _device(t1=t1, **listed), effects, times=2)
    assert found["00"] == pytest.approx(p * (1 - u) ** 2 + (1 - p) * twice_if_one, abs=1e-12)


def test_a_memory_has_wrong_starts_only_on_its_helpers():
    circuit = QuantumCircuit(2, 1)
    circuit.measure(1, 0)
    effects = replace(rough.NOISELESS, preparation_error=0.1)
    decoder = {"0": "I", "1": None}
    figures = rough.memory_figures(circuit, (0, 1), 0, 0, decoder, _device(), effects=effects)
    assert (figures.infidelity, figures.acceptance) == pytest.approx((0, 0.9))


@pytest.mark.parametrize(("own", "left"), [(None, (UP, DOWN)), (0.2, (0.2, 0.2))])
@pytest.mark.parametrize("prepared", [0, 1])
def test_a_reset_fails_as_a_readout_does_or_as_listed(own, left, prepared):
    backend = _device(reset_error=own)
    effects = replace(ONLY_READOUT, preparation_error=0)
    found = _read(prepared, backend, effects, reset=True)
    assert found["1"] == pytest.approx(UP + left[prepared] * (1 - UP - DOWN))
    perfect = _read(prepared, backend, replace(effects, reset_errors=False), reset=True)
    assert perfect["1"] == pytest.approx(UP)


@pytest.mark.parametrize(("busy", "tested"), [(0, 0), (2.3e-6, 0), (5e-6, 0), (0, 1)])
def test_feed_forward_waits_only_for_the_bits_that_it_tests(busy, tested):
    circuit = QuantumCircuit(2, 2)
    circuit.x(1)
    circuit.delay(busy, 1, unit="s")
    circuit.measure(0, 0)
    for _ in range(2):
        with circuit.if_test((tested, 0)):
            circuit.rz(1, 1)
    circuit.measure(1, 1)
    wait = busy if tested else max(busy, READOUT + 0.6e-6)

    effects = replace(ONLY_RELAXATION, feed_forward_latency=rough.ROUGH.feed_forward_latency)
    found = rough.distribution(circuit, _device(), effects=effects)
    assert found["10"] == pytest.approx(np.exp(-wait / T1))


def _ramsey(middle, *, excited=True):
    """Return a circuit whose qubit 1 reads 1 with the chance (1 + sin(2π ζ t)) / 2."""
    circuit = QuantumCircuit(2, 1)
    if excited:
        circuit.x(0)
    circuit.sx(1)
    circuit.delay(3, unit="us")
    middle(circuit)
    circuit.rz(np.pi / 2, 1)
    circuit.sx(1)
    circuit.measure(1, 0)
    return circuit


@pytest.mark.parametrize(
    ("backend", "zeta"),
    [
        (_device(), 4e3),
        (_device(zz=0), 4e3),
        (_device().target, 4e3),
        (_device(zz=-7e3), -7e3),
        (_device(gate=CXGate, zz=0), 60e3),
        (_device(gate=CXGate, zz=7e3), -7e3),
        (_device(t1=1.0), 0),
        (_device(t1=1.0, zz=7e3), 7e3),
    ],
)
def test_zz_that_is_not_listed_is_assumed(backend, zeta):
    found = rough.distribution(_ramsey(lambda circuit: None), backend, effects=ONLY_ZZ)
    assert found["1"] == pytest.approx((1 + np.sin(2 * np.pi * zeta * 3e-6)) / 2)


def test_a_likely_wrong_start_gathers_zz_before_its_first_gate():
    circuit = _ramsey(lambda circuit: circuit.x(0), excited=False)
    found = rough.distribution(circuit, _device(), effects=replace(ONLY_ZZ, preparation_error=0.2))
    assert found["1"] == pytest.approx((1 + 0.6 * 0.2 * np.sin(2 * np.pi * 4e3 * 3e-6)) / 2)


@pytest.mark.parametrize("branch", ["plain", "taken", "skipped"])
def test_a_pair_gathers_no_zz_in_its_own_gate(branch):
    def two_gates(circuit):
        block = QuantumCircuit(2)
        block.cz(1, 0)
        block.cz(1, 0)
        if branch == "plain":
            circuit.compose(block, inplace=True)
        else:
            circuit.if_test((0, branch == "skipped"), block, [0, 1], [])

    seconds = 3e-6 + 2 * GATE * (branch == "skipped")
    found = rough.distribution(_ramsey(two_gates), _device(), effects=ONLY_ZZ)
    assert found["1"] == pytest.approx((1 + np.sin(2 * np.pi * 4e3 * seconds)) / 2)


def test_a_pair_of_runs_has_opposite_signs_that_belong_to_the_qubits():
    effects = rough.Effects(runs="pair", seed=3)
    few, many = (rough.Device(BACKEND, active, effects) for active in ([1, 3], [0, 1, 3, 4]))
    assert few.runs == 2
    for qubit in (1, 3):
        assert sorted(few.detunings[qubit]) == [-8e3, 8e3]
        assert sorted(few.pulse_errors[qubit]) == [-0.01, 0.01]
        assert list(few.detunings[qubit]) == list(many.detunings[qubit])
        assert list(few.pulse_errors[qubit]) == list(many.pulse_errors[qubit])


def test_the_distribution_agrees_with_the_share_of_each_answer():
    circuit = QuantumCircuit(3, 3)
    circuit.sx([0, 1])
    circuit.measure(0, 2)
    with circuit.if_test((2, 1)):
        circuit.x(2)
    circuit.cx(1, 2)
    circuit.measure([0, 1, 2], [1, 2, 0])
    for answer, chance in rough.distribution(circuit, BACKEND).items():
        assert rough.wrong_and_kept(circuit, BACKEND, answer) == pytest.approx((1 - chance, 1))


@pytest.mark.parametrize("method", ["asap", "alap"])
def test_a_circuit_that_ibm_has_scheduled_keeps_its_qubits_and_flags(method):
    target = FakeBoston().target
    answer = ClassicalRegister(2, "answer")
    flags = ClassicalRegister(1, "flags")
    circuit = QuantumCircuit(QuantumRegister(target.num_qubits, "q"), answer, flags)
    circuit.x(80)
    circuit.sx(107)
    circuit.measure(80, answer[0])
    with circuit.if_test((answer[0], 1)):
        circuit.x(22)
    circuit.measure([22, 107], [answer[1], flags[0]])

    scheduled = after_ibm_scheduling(circuit, target, method)
    assert scheduled.count_ops()["delay"]
    assert {q for e in rough.Timeline(scheduled, target).events for q in e.qubits} == {22, 80, 107}
    found = rough.wrong_and_kept(scheduled, target, "11", effects=rough.NOISELESS)
    assert found == pytest.approx((0, 0.5))


@pytest.mark.parametrize(
    "bad",
    [
        {"readout": "usual"},
        {"runs": "all"},
        {"preparation_error": 0.5},
        {"feed_forward_latency": -1},
    ],
)
def test_impossible_effects_are_refused(bad):
    with pytest.raises(ValueError, match=repr(*bad.values())):
        rough.Effects(**bad)
