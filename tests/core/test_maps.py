import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import random_isometry, random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._maps import DenseMap, LocalMap, MeanMap, TurnedMap

shapes = st.lists(st.sampled_from([2, 2, 3, 4]), min_size=2, max_size=3)


def local_and_listed(dims, seed):
    factors = [np.array(random_kraus(size, 2, seed + k)) for k, size in enumerate(dims)]
    listed = [np.eye(1)]
    for factor in factors:
        listed = [np.kron(high, low) for high in factor for low in listed]
    return LocalMap(factors), np.array(listed)


@given(shapes, st.integers(2, 3), st.integers(0, 1000))
def test_every_map_matches_the_definitions(dims, d, seed):
    local, listed = local_and_listed(dims, seed)
    n = listed.shape[1]
    encoding, vectors = random_isometry(n, d, seed), random_isometry(n * d, 3, seed + 1)
    choi = vectors @ vectors.conj().T
    images = [(operator @ encoding).ravel() / d for operator in listed]
    matrix = sum(np.outer(image, image.conj()) for image in images)
    wide = [np.kron(operator, np.eye(d)) / d for operator in listed]
    pulled = sum(operator.conj().T @ choi @ operator for operator in wide)
    turn = random_isometry(n, n, seed + 2)
    turned = TurnedMap(DenseMap(listed @ turn.conj().T), turn)
    for noise in (local, DenseMap(listed), MeanMap([local, DenseMap(listed)], [0.3, 0.7]), turned):
        np.testing.assert_allclose(noise.fidelity_matrix(encoding), matrix, atol=1e-13)
        np.testing.assert_allclose(noise.encoding_matrix(choi, d), pulled, atol=1e-13)
        gradient = noise.pull_back(choi, encoding).ravel()
        np.testing.assert_allclose(gradient, pulled @ encoding.ravel(), atol=1e-13)


@pytest.mark.parametrize("chosen", [(0,), (2,), (3,), (0, 2), (1, 3)])
def test_local_noise_has_the_same_marginals_as_dense(chosen):
    local, listed = local_and_listed([2, 4, 2], seed=5)
    arguments = (2, 2, 2, 2), chosen, 2 ** len(chosen)
    expected = DenseMap(listed).bare_matrix(*arguments)
    np.testing.assert_allclose(local.bare_matrix(*arguments), expected, atol=1e-13)


def test_forty_qubits_stay_local_and_are_refused_with_their_size():
    noise = rq.noise.amplitude_damping(0.1, 40)
    assert (noise.num_qubits, noise.num_operators) == (40, 2**40)
    for attempt in (lambda: rq.optimize(noise), lambda: noise.matrix, lambda: rq.sweep([noise])):
        with pytest.raises(rq.TooLargeError, match=r"about [\d.]+e\+\d+ GB.*limit of 8 GB"):
            attempt()
    with pytest.raises(rq.TooLargeError, match="40 qubits"):
        np.asarray(rq.codes.repetition(40))


def test_the_memory_limit_is_adjustable(monkeypatch):
    arguments = rq.noise.amplitude_damping(0.1, 5), rq.codes.five_qubit()
    monkeypatch.setenv("ROBUST_QEC_MEMORY_GB", "lots")
    with pytest.raises(rq.InputError, match="positive number"):
        rq.memory_limit()
    rq.set_memory_limit(1e-4)
    with pytest.raises(rq.TooLargeError, match="5 qubits"):
        rq.optimize_recovery(*arguments)
    rq.set_memory_limit(1)
    assert rq.optimize_recovery(*arguments).converged
