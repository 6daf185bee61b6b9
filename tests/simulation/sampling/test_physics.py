"""Each method of SimulatedSampler against the rough device, and against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Instruction
from qiskit.circuit.classical import expr
from qiskit.transpiler import InstructionProperties
from reference import line_target

import qiskit_robust_qec as rq
from benchmarks import judging, rough
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.schedules._plain import plainly_scheduled
from qiskit_robust_qec.simulation.sampling._simulation import CircuitSimulation

MEASURE_2, RESET_2 = Instruction("measure_2", 1, 1, []), Instruction("reset_2", 1, 0, [])
MODEL = {"zz": {(0, 1): 3e4, (1, 2): -5e4}, "detuning": 2e4, "preparation_error": 0.02}


@pytest.fixture(scope="module")
def poor_chip():
    """Three unequal qubits, on which every effect is large enough to see."""
    times = [(4e-5, 3e-5), (9e-5, 1.2e-4), (6e-5, 2e-5)]
    figures = {"pulse": (32e-9, 3e-3), "length": 3e-7, "readout": (2e-6, 0.05)}
    target = line_target(times, 0.02, dynamic=True, **figures)
    for operation, error in (MEASURE_2, 0.11), (RESET_2, 0.08):
        target.add_instruction(
            operation, {(q,): InstructionProperties(1e-6, error) for q in range(3)}
        )
    return target


def sampled(circuit, target, method, shots, **model):
    """The share of each outcome, by the method named or else by the sampler's own choice."""
    with pytest.MonkeyPatch.context() as patch:
        if method is not None:
            patch.setattr(CircuitSimulation, "_method", lambda *_: method)
        job = rq.SimulatedSampler(target, seed=5, **model).run([circuit], shots=shots)
    counts = job.result()[0].join_data().get_counts()
    return {key: count / shots for key, count in counts.items()}


def assert_like_rough(circuit, target, method, shots, slack=2e-3, **model):
    plain = plainly_scheduled(circuit, Chip(target), 0.6e-6)
    expected = rough.distribution(plain, target, effects=rough.Effects(**model))
    found = sampled(circuit, target, method, shots, **model)
    for key in {*expected, *found}:
        chance = expected.get(key, 0.0)
        noise = 4 * np.sqrt(chance * (1 - chance) / shots)
        assert found.get(key, 0.0) == pytest.approx(chance, abs=noise + slack), key


def append(circuit, kind, qubit, angle):
    pair = max(qubit, 1), max(qubit, 1) - 1
    if kind == "turn":
        circuit.rz(angle, qubit)
        circuit.sx(qubit)
    elif kind == "cz":
        circuit.cz(*pair)
    elif kind == "echo":
        circuit.delay(round(500 * angle), qubit, "ns")
        circuit.x(qubit)
        circuit.delay(700, qubit, "ns")
    elif kind == "measure":
        circuit.append(MEASURE_2, [qubit], [3])
    elif kind == "reset":
        circuit.append(RESET_2, [qubit])
    else:
        with circuit.if_test((3, 1)) as otherwise:
            circuit.sx(qubit)
        with otherwise:
            circuit.cz(*pair)


KINDS = st.sampled_from(["turn", "cz", "echo", "measure", "reset", "branch"])
MOVES = st.lists(st.tuples(KINDS, st.integers(0, 2), st.floats(0.1, 3)), min_size=4, max_size=9)


def circuit_of(moves):
    circuit = QuantumCircuit(3, 4)
    circuit.sx(range(3))
    for move in moves:
        append(circuit, *move)
    circuit.sx(range(3))
    circuit.measure(range(3), [2, 0, 1])
    return circuit


@settings(max_examples=10)
@given(MOVES)
def test_the_density_matrix_agrees_with_the_rough_device(poor_chip, moves):
    assert_like_rough(circuit_of(moves), poor_chip, "density_matrix", 100_000, **MODEL)


@pytest.mark.slow
@settings(max_examples=12)
@given(MOVES)
def test_trajectories_agree_with_the_rough_device(poor_chip, moves):
    assert_like_rough(circuit_of(moves), poor_chip, "statevector", 20_000, **MODEL)


def overwriting_circuit():
    """Its block changes a bit of its own condition, and holds another condition."""
    circuit = QuantumCircuit(3, 4)
    circuit.sx([0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test(expr.greater(circuit.cregs[0], 1)) as otherwise:
        circuit.x(1)
        circuit.measure(1, 1)
        circuit.x(2)
    with otherwise, circuit.if_test((0, 0)):
        circuit.reset(0)
        circuit.x(0)
    circuit.measure([0, 2], [2, 3])
    return circuit


def test_a_block_may_overwrite_its_own_condition(poor_chip):
    assert_like_rough(overwriting_circuit(), poor_chip, None, 6000, slack=0.01, **MODEL)


@pytest.mark.parametrize("method", ["statevector", "stabilizer"])
def test_feed_forward_follows_the_misread_bit(method):
    target = line_target([(1e9, 1e9)] * 3, 0.0, readout=(0, 0.1), dynamic=True)
    model = {"zz": 0.0, "detuning": 0, "preparation_error": 0.03}
    assert_like_rough(overwriting_circuit(), target, method, 3000, **model)


@pytest.mark.parametrize("pulses", [0, 2])
def test_stim_keeps_the_dephasing_that_pulses_cannot_cancel(pulses):
    target = line_target([(1e3, 2e-4), (1e3, 5e-5), (1e3, 1e-4)], 0.03, pulse=(32e-9, 1e-3))
    circuit = QuantumCircuit(3, 3)
    circuit.sx([0, 1])
    for _ in range(2):
        circuit.delay(4, [0, 1], "us")
        for _ in range(pulses // 2):
            circuit.x([0, 1])
    circuit.sx([0, 1])
    circuit.cz(2, 1)
    circuit.measure(range(3), range(3))
    model = {"zz": {(0, 1): 1e4, (1, 2): 0.0}, "detuning": 1e4, "preparation_error": 0.0}
    assert_like_rough(circuit, target, "stabilizer", 50_000, slack=0.012, **model)


@pytest.mark.parametrize("method", ["density_matrix", "statevector"])
def test_detuning_has_a_random_sign_in_any_prefix_of_the_shots(method, monkeypatch):
    monkeypatch.setattr(CircuitSimulation, "_method", lambda *_: method)
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.delay(25, 0, "us")  # A quarter turn, one way or the other.
    circuit.rz(np.pi / 2, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    sampler = rq.SimulatedSampler(line_target([(1e9, 1e9)]), seed=1, detuning=1e4)
    bits = sampler.run([circuit], shots=4000).result()[0].data.c.array
    assert bits[:400].mean() == pytest.approx(0.5, abs=0.08)


def test_a_wait_costs_even_if_no_delay_spells_it_out():
    target = line_target([(1e9, 1e9), (1e-5, 1e-5)], 0.0, readout=(3e-6, 0), dynamic=True)
    circuit = QuantumCircuit(2, 2)
    circuit.x(1)
    circuit.cz(1, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    model = {"zz": False, "detuning": 0, "feed_forward_latency": 2e-6}
    assert sampled(circuit, target, None, 40_000, **model)["10"] == pytest.approx(
        np.exp(-0.5), abs=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bell", "fourier", "phase", "reuse"])
@pytest.mark.parametrize("options", [{"min_acceptance": 1}, {}, {"checks": True}], ids=str)
def test_protected_circuits_agree_with_the_rough_device(measured_data, name, options):
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeBoston()
    circuit = qasm3.load(measured_data / "circuits" / f"{name}.qasm")
    circuit = transpile(circuit, backend, optimization_level=2, seed_transpiler=1)
    protected = rq.protect_circuit(circuit, backend, max_helpers=3, **options)
    expected = judging.kept_distribution(protected, backend)
    answer, share = max(expected, key=expected.get), sum(expected.values())
    shots = 40_000 if name == "reuse" else 1_000_000
    (result,) = rq.SimulatedSampler(backend, seed=0).run([protected], shots=shots).result()
    keep = rq.kept_shots(result)
    own = result.join_data([register.name for register in circuit.cregs])
    wrong = np.mean(np.array(own.get_bitstrings())[keep] != answer.replace(" ", ""))
    for found, chance in (wrong, 1 - expected[answer] / share), (1 - keep.mean(), 1 - share):
        assert abs(found - chance) <= 0.05 * chance + 3 * np.sqrt(abs(chance) / shots) + 1e-9


@pytest.mark.slow
def test_the_checked_circuits_of_a_real_device_run(measured_data):
    pytest.importorskip("qiskit_ibm_runtime")
    from benchmarks.simulated_sampler import acceptance_rows

    _, *rows = acceptance_rows(measured_data / "flagged", 20_000)
    assert [row[0] for row in rows] == [1, 2, 3, 4, 5, 6, 7]
    assert all(row[3] == "stabilizer" and 0.7 < float(row[-1]) < 1.4 for row in rows)
