import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector
from reference import line_target, random_isometry, random_kraus

import qiskit_robust_qec as rq


def controlled_output(gate, state):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, range(gate.num_qubits))
    flat = transpile(
        circuit, basis_gates=["u", "cx"], qubits_initially_zero=False, optimization_level=0
    )
    return Statevector(np.kron(state, [1, 1]) / np.sqrt(2)).evolve(flat).data.reshape(
        -1, 2
    ) * np.sqrt(2)


@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize(
    "code", [rq.codes.leung(), random_isometry(8, 2, 1)], ids=["leung", "random"]
)
def test_a_controlled_encoder_has_the_right_phase(code, annotated):
    n = len(np.asarray(code))
    design = rq.optimize_recovery(rq.noise.amplitude_damping(0.1, n.bit_length() - 1), code)
    state = np.eye(n, 2) @ [0.6, 0.8j]
    off, on = controlled_output(rq.EncoderGate(design).control(annotated=annotated), state).T
    np.testing.assert_allclose([off, on], [state, design.encoding.data @ state[:2]], atol=1e-7)


def test_a_controlled_recovery_is_the_controlled_unitary():
    design = rq.optimize_recovery(
        rq.noise.amplitude_damping(0.1, 3), random_isometry(8, 2, 1), recovery_ancillas=0
    )
    state = random_isometry(8, 1, 2)[:, 0]
    _, on = controlled_output(rq.RecoveryGate(design).control(annotated=False), state).T
    np.testing.assert_allclose(on, design.recovery_unitary.data @ state, atol=1e-7)


def test_an_encoder_for_a_device_keeps_its_phase():
    design = rq.optimize_recovery(rq.noise.amplitude_damping(0.1, 4), rq.codes.leung())
    encoder = rq.synthesize(design, backend=line_target([(1, 1)] * 5), method="clifford").encoder
    np.testing.assert_allclose(Operator(encoder).data[:, :2], design.encoding.data, atol=1e-9)


@pytest.mark.parametrize(("best", "gates"), [(0, 0), (1, 2), (2, 2)])
def test_the_bare_qubit_needs_only_its_moves(best, gates):
    times = np.where(np.arange(3) == best, 300.0, 10.0)
    noise = rq.noise.from_relaxation(times, times, duration=1)
    design = rq.optimize(noise, restarts=2, seed=0, target=random_isometry(2, 2, 0))
    circuits = rq.synthesize(design)
    assert (design.bare_qubits, design.beats_bare) == ((best,), False)
    assert (circuits.encoder_gates, circuits.recovery_gates) == (gates, gates)
    assert rq.verify(design, noise, circuits=circuits).fidelity == pytest.approx(
        design.bare_fidelity, abs=1e-9
    )


def test_a_noisy_home_wire_takes_a_swap():
    turn = random_isometry(2, 2, 3)
    good = [np.sqrt(0.99) * turn, np.sqrt(0.01) * turn @ np.diag([1, -1])]
    noise = rq.noise.from_product([random_kraus(2, 4, 0), good])
    design = rq.optimize_recovery(noise, np.eye(4)[:, [0, 2]])
    assert rq.synthesize(design).recovery_gates == 3
    assert rq.verify(design, noise).fidelity == pytest.approx(0.99)
