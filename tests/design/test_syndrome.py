import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, pauli_basis
from reference import qiskit_fidelity, random_kraus

import qiskit_robust_qec as rq

STABILIZERS = ["XYZ", "-ZZI"]


def uneven_noise(width):
    return rq.noise.from_product([random_kraus(2, 2, seed, 0.5) for seed in range(width)])


def test_each_syndrome_gets_the_best_of_all_paulis():
    code, noise = rq.codes.from_stabilizers(STABILIZERS), uneven_noise(3)
    words, best = np.asarray(code), {}
    for pauli in pauli_basis(3):
        syndrome = tuple(pauli.commutes(Pauli(label)) for label in STABILIZERS)
        traces = np.trace(words.conj().T @ pauli.to_matrix() @ noise.operators @ words, 0, 1, 2)
        best[syndrome] = max(best.get(syndrome, 0), (np.abs(traces) ** 2).sum() / 4)
    design = rq.optimize_recovery(noise, code, method="syndrome")
    assert design.fidelity == pytest.approx(sum(best.values()), abs=1e-13)
    assert design.fidelity == pytest.approx(qiskit_fidelity(design, noise.to_channel()))
    assert design.upper_bound == pytest.approx(rq.optimize_recovery(noise, code).fidelity, abs=1e-8)


def test_it_is_optimal_under_pauli_noise_and_beats_the_lightest_error():
    paulis = [Pauli(letter).to_matrix() for letter in "IXYZ"]
    chances = itertools.cycle([(0.85, 0.001, 0.009, 0.14), (0.9, 0.09, 0.006, 0.004)])
    qubits = [np.sqrt(next(chances))[:, None, None] * paulis for _ in range(5)]
    noise, code = rq.noise.from_product(qubits), rq.codes.five_qubit()
    design = rq.optimize_recovery(noise, code, method="syndrome")
    assert design.gap < 1e-9
    assert design.fidelity > rq.optimize_recovery(noise, code, method="standard").fidelity + 0.01


def test_aer_agrees():
    noise = rq.noise.from_relaxation(
        [9e-5, 2e-4, 1e-4, 3e-4], [5e-5, 9e-5, 2e-4, 4e-5], duration=9e-6
    )
    design = rq.optimize_recovery(noise, rq.codes.surface(2, 2), method="syndrome")
    assert rq.verify(design, noise).fidelity == pytest.approx(design.fidelity, abs=1e-9)


def test_it_needs_stabilisers_and_the_average():
    noises = [rq.noise.amplitude_damping(gamma, 4) for gamma in (0.1, 0.2)]
    with pytest.raises(rq.InputError, match="syndrome recovery needs stabilisers"):
        rq.optimize_recovery(noises[0], rq.codes.dfs4(), method="syndrome")
    with pytest.raises(rq.InputError, match="objective='average'"):
        rq.optimize_recovery(noises, rq.codes.leung(), method="syndrome", objective="worst")
