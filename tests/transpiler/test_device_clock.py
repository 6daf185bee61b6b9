"""Protected circuits keep their times under IBM's own scheduling passes, and with latency."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Instruction
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from waiting import (
    assert_ibm_moves_nothing,
    assert_native_and_aligned,
    assert_same_outcomes,
    bell,
    device,
    memory,
    placed,
    record,
    start_times,
)

import qiskit_robust_qec as rq
from benchmarks import rough


def unequal_readouts():
    target = device(7, dt=4e-9)
    for qubit in range(7):
        figures = InstructionProperties(1e-6 + 1.2e-7 * (qubit % 3), 5e-3)
        target.update_instruction_properties("measure", (qubit,), figures)
    return target


TARGETS = [device(7, dt=4e-9), unequal_readouts()]

KINDS = [
    "gates",
    "pair",
    "delay",
    "delay",
    "barrier",
    "measure",
    "reset",
    "if_z",
    "if_x",
    "if_else",
]


def dynamic_circuit(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 4)
    circuit.ry(1, range(3))
    for _ in range(12):
        qubit, bit = int(rng.integers(3)), int(rng.integers(2))
        kind = rng.choice(KINDS)
        if kind == "gates":
            for _ in range(rng.integers(1, 40)):
                circuit.sx(qubit)
        elif kind == "pair":
            circuit.cx(1, qubit // 2 * 2)
        elif kind == "delay":
            circuit.delay(rng.uniform(0.1, 15), qubit, unit="us")
        elif kind == "measure":
            circuit.measure(qubit, bit)
        elif kind == "reset":
            circuit.reset(qubit)
        elif kind == "barrier":
            circuit.barrier(1, qubit // 2 * 2)
        elif kind == "if_else":
            with circuit.if_test((bit, 0)) as otherwise:
                circuit.cx(1, qubit // 2 * 2)
            with otherwise:
                circuit.sx(1)
        else:
            with circuit.if_test((bit, 1)):
                circuit.rz(0.7, qubit) if kind == "if_z" else circuit.x(qubit)
    circuit.h([0, 2])
    circuit.measure([0, 2], [2, 3])
    return circuit


def assert_times_hold(seed, target):
    original = placed(dynamic_circuit(seed), target, [2, 3, 4], level=0)
    with warnings.catch_warnings():  # Of qubits with no free neighbour.
        warnings.simplefilter("ignore", rq.NoiseWarning)
        protected = rq.protect_circuit(original, target, min_acceptance=0.3)
    assert_native_and_aligned(protected, target)
    assert_ibm_moves_nothing(protected, target)
    return original, protected


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(TARGETS))
def test_ibms_passes_move_no_instruction(seed, target):
    assert_times_hold(seed, target)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(TARGETS))
def test_that_holds_for_many_more_circuits_and_their_outcomes_stay(seed, target):
    assert_same_outcomes(*assert_times_hold(seed, target), target)


def test_two_sets_of_helpers_are_not_read_together():
    target = TARGETS[0]
    protected = rq.protect_circuit(placed(memory(60), target, [3]), target, min_acceptance=0.3)
    assert len({time for _, time, name in start_times(protected, target) if name == "measure"}) > 2
    assert_ibm_moves_nothing(protected, target)


def test_an_early_last_measurement_stays_early_beside_qubits_that_never_rest():
    target, circuit = TARGETS[0], QuantumCircuit(7, 2)
    circuit.sx(0)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    for _ in range(100):
        circuit.sx(1)
    circuit.measure(1, 1)
    assert_ibm_moves_nothing(rq.protect_circuit(circuit, target, min_acceptance=1), target)


def test_aer_still_samples_a_circuit_whose_helpers_are_read_once():
    target = TARGETS[0]
    protected = rq.protect_circuit(placed(bell(), target, [3, 4]), target)
    assert AerSimulator().run(protected, shots=2).result().results[0].metadata["measure_sampling"]


def conditional_turn():
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    circuit.barrier()
    circuit.measure(1, 1)
    with circuit.if_test((1, 1)):
        circuit.z(0)
    with circuit.if_test((1, 1)):
        circuit.z(0)
    circuit.h(0)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize(("latency", "length"), [(None, 1.7e-6), (0, 1.1e-6), (5e-6, 6.1e-6)])
def test_the_wait_for_a_bit_is_planned_and_protected(latency, length):
    target = TARGETS[0]
    original = placed(conditional_turn(), target, [2, 1], level=0)
    found = record(rq.protect_circuit(original, target, feed_forward_latency=latency))
    (wait,) = found["waits"]
    assert wait["end"] - wait["start"] == pytest.approx(length) and wait["method"] != "plain"
    assert found["model"]["feed_forward_latency"] == pytest.approx(length - 1.1e-6, abs=1e-12)


def test_helpers_are_read_with_measure_2_until_the_end():
    target = device(7, dt=4e-9)
    quick = {(qubit,): InstructionProperties(6e-7, 8e-3) for qubit in range(6)}
    target.add_instruction(Instruction("measure_2", 1, 1, []), quick)
    original = placed(memory(60), target, [3])
    usual, protected = (
        rq.protect_circuit(original, target, min_acceptance=0.3, use_measure_2=choice)
        for choice in (False, True)
    )
    assert "measure_2" not in usual.count_ops()
    reads = [entry for entry in start_times(protected, target) if entry[2].startswith("measure")]
    last = max(time for _, time, _ in reads)
    for (qubit,), time, name in reads:  # Qubit 6 has no measure_2.
        assert (name == "measure_2") == (time < last and qubit != 6)
    assert_same_outcomes(original, protected, target)
    assert_native_and_aligned(protected, target)
    with pytest.raises(rq.InputError, match="offers no measure_2"):
        rq.protect_circuit(original, TARGETS[0], use_measure_2=True)


@pytest.mark.parametrize("name", ["measure", "reset"])
def test_what_ibm_refuses_in_a_branch_gets_a_warning(name):
    circuit = QuantumCircuit(7, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.measure(1, 0) if name == "measure" else circuit.reset(1)
    with pytest.warns(rq.NoiseWarning) as caught:
        rq.protect_circuit(circuit, TARGETS[0])
    assert any("IBM's devices refuse" in str(warning.message) for warning in caught)


def test_too_many_broadcasts_in_a_list_of_circuits_get_a_warning():
    circuit = QuantumCircuit(7, 1)
    for _ in range(420):
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.rz(1, 1)
    with pytest.warns(rq.NoiseWarning, match="divide the circuits among several jobs"):
        rq.protect_circuit([circuit] * 6, TARGETS[0], min_acceptance=1)


@pytest.fixture(scope="module")
def fakes():
    return pytest.importorskip("qiskit_ibm_runtime.fake_provider")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["FakeBoston", "FakePittsburgh"])
def test_a_long_wait_on_a_snapshot_keeps_its_times(fakes, name):
    backend = getattr(fakes, name)()
    assert_ibm_moves_nothing(
        rq.protect_circuit(memory(100), backend, max_helpers=6), backend.target
    )


@pytest.mark.slow
@pytest.mark.parametrize("latency", [0, 0.6e-6])
def test_the_fourier_transform_at_any_latency(fakes, measured_data, latency):
    backend, circuit = fakes.FakeBoston(), qasm3.load(measured_data / "circuits" / "fourier.qasm")
    options = {"initial_layout": [75, 107, 80, 22], "optimization_level": 2, "seed_transpiler": 1}
    laid_out = transpile(circuit, backend, **options)
    protected = rq.protect_circuit(laid_out, backend, min_acceptance=0.75, max_helpers=5)
    effects = rough.Effects(feed_forward_latency=latency)
    wrong, kept = rough.wrong_and_kept(protected, backend, "1011", effects=effects)
    assert wrong <= 0.028 and kept >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("dynamic_qft", 5), ("iqpe", 7), ("ghz_dynamic", 5)])
def test_dynamic_algorithms_still_gain_after_ibms_passes(fakes, name, size):
    pytest.importorskip("mqt.bench")
    from benchmarks.circuits import PAIRED, benchmark
    from benchmarks.ibm_passes import after_ibm_scheduling
    from benchmarks.judging import distance_and_kept

    backend = fakes.FakeBoston()
    circuit = transpile(benchmark(name, size), backend, optimization_level=2, seed_transpiler=0)
    ideal = rough.distribution(circuit, backend, effects=rough.NOISELESS)
    for method in ("asap", "alap"):
        decoupled, protected = (
            distance_and_kept(after_ibm_scheduling(one, backend, method), backend, ideal, PAIRED)[0]
            for one in (
                rq.protect_circuit(circuit, backend, min_acceptance=1),
                rq.protect_circuit(circuit, backend, min_acceptance=0.75, max_helpers=4),
            )
        )
        assert protected <= decoupled + 1e-9
