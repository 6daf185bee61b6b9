"""SimulatedSampler follows Qiskit's contract for samplers, and refuses what it cannot run."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from reference import line_target

import qiskit_robust_qec as rq

QUIET = {"zz": False, "detuning": 0}


def perfect_line(width):
    return line_target([(1e9, 1e9)] * width, 0.0, dynamic=True)


def coin():
    circuit = QuantumCircuit(1, 1, metadata={"side": "heads"})
    circuit.sx(0)
    circuit.measure(0, 0)
    return circuit


def entangled_line(width, angle):
    """A GHZ state if the angle is π/2."""
    circuit = QuantumCircuit(width, width)
    circuit.sx(0)
    for qubit in range(1, width):
        circuit.sx(qubit)
        circuit.cz(qubit, qubit - 1)
        circuit.rz(2 * angle, qubit)
        circuit.sx(qubit)
    circuit.measure(range(width), range(width))
    return circuit


def test_shots_come_from_the_pub_then_the_call_then_the_default(chip):
    sampler = rq.SimulatedSampler(chip)
    own, given = sampler.run([(coin(), None, 7), coin()], shots=9).result()
    (default,) = sampler.run([coin()]).result()
    assert [result.data.c.num_shots for result in (own, given, default)] == [7, 9, 1024]
    assert own.metadata == {
        "shots": 7,
        "circuit_metadata": {"side": "heads"},
        "simulated": True,
        "method": "density_matrix",
        "pauli_approximation": False,
    }


def test_a_seed_repeats_a_sampler_but_no_pub_or_job_repeats_another(chip):
    def shots():
        sampler = rq.SimulatedSampler(chip, seed=3)
        jobs = [sampler.run([coin(), coin()], shots=64) for _ in range(2)]
        return [result.data.c.array.tobytes() for job in jobs for result in job.result()]

    assert shots() == shots() and len(set(shots())) == 4


def test_parameter_values_broadcast_and_registers_keep_their_bits():
    wide, narrow = ClassicalRegister(10, "wide"), ClassicalRegister(1, "narrow")
    circuit = QuantumCircuit(QuantumRegister(3), wide, narrow)
    for qubit, name in enumerate("ba"):
        circuit.sx(qubit)
        circuit.rz(np.pi * (1 - Parameter(name)), qubit)
        circuit.sx(qubit)
    circuit.x(2)
    circuit.measure([0, 1, 2], [wide[9], narrow[0], wide[1]])
    values = np.array([[[0, 0], [0, 1], [1, 1]], [[1, 0], [1, 1], [0, 0]]])
    job = rq.SimulatedSampler(perfect_line(3), **QUIET).run([(circuit, values)], shots=5)
    data = job.result()[0].data
    assert data.shape == (2, 3)
    for index in np.ndindex(2, 3):
        a, b = values[index]
        assert data.wide.get_int_counts(index) == {512 * b + 2: 5}
        assert data.narrow.get_int_counts(index) == {a: 5}


def test_a_swept_delay_relaxes_at_t1():
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.delay(Parameter("wait"), 0, "us")
    circuit.measure(0, 0)
    sampler = rq.SimulatedSampler(line_target([(1e-4, 1e-4)]), seed=0, **QUIET)
    bits = sampler.run([(circuit, [[30], [200]])], shots=40_000).result()[0].data.c
    assert bits.array.mean(axis=(1, 2)) == pytest.approx(np.exp([-0.3, -2]), abs=0.008)


def test_a_wide_clifford_circuit_goes_to_stim_and_says_so():
    sampler = rq.SimulatedSampler(perfect_line(60), seed=0, **QUIET)
    (result,) = sampler.run([entangled_line(60, np.pi / 2)], shots=50).result()
    assert result.metadata["method"] == "stabilizer" and result.metadata["pauli_approximation"]
    assert set(result.data.c.get_counts()) == {"0" * 60, "1" * 60}


@pytest.mark.parametrize(("width", "cause"), [(24, "minutes"), (60, "memory limit")])
def test_any_other_wide_circuit_is_refused_with_its_size(width, cause):
    with pytest.raises(rq.TooLargeError, match=f"{width} qubits.*{cause}"):
        rq.SimulatedSampler(perfect_line(width)).run([entangled_line(width, np.pi / 2 + 1e-4)])


def test_qubits_with_only_delays_and_barriers_need_no_figures():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.delay(1, 1, "us")
    circuit.barrier()
    circuit.measure(0, 0)
    sampler = rq.SimulatedSampler(line_target([(1e9, 1e9), (None, None)]), **QUIET)
    assert sampler.run([circuit], shots=3).result()[0].data.c.get_counts() == {"1": 3}
    circuit.measure(1, 0)
    with pytest.raises(rq.InputError, match="T1"):
        sampler.run([circuit])


def test_bad_input_is_refused_with_its_cause(chip):
    sampler = rq.SimulatedSampler(chip)
    foreign, far, looping, stored, swept = (QuantumCircuit(3, 1) for _ in range(5))
    with foreign.if_test((0, 1)):
        foreign.h(2)
    far.cz(2, 0)
    with looping.while_loop((0, 1)):
        looping.x(0)
    stored.store(stored.clbits[0], expr.lift(True))
    swept.rz(Parameter("angle"), 0)
    for pubs, cause in [
        ([foreign], "no h on qubit 2"),
        ([far], "no cz on"),
        ([looping], "while_loop"),
        ([stored], "store"),
        ([QuantumCircuit(5)], "5 qubits"),
        ([(swept, [np.nan])], "finite"),
        (coin(), "list of pubs"),
    ]:
        with pytest.raises(rq.InputError, match=cause):
            sampler.run(pubs)
    with pytest.raises(rq.InputError, match="shots"):
        sampler.run([coin()], shots=0)
