import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    SparsePauliOp,
    partial_trace,
    random_density_matrix,
    random_statevector,
)
from scipy.linalg import expm

import qiskit_robust_qec as rq

ONE, TWO = (rq.noise.amplitude_damping(0.1, qubits) for qubits in (1, 2))


def hamiltonian(theta):
    return SparsePauliOp(["XYI", "ZIY", "IZX", "YII"], np.array([theta, 0.4, 0.7, 0.3]))


@pytest.mark.parametrize("bath", [random_density_matrix(2, seed=1), random_statevector(2, seed=2)])
@pytest.mark.parametrize(
    "given",
    [hamiltonian, lambda theta: hamiltonian(theta).to_matrix(), hamiltonian(Parameter("θ"))],
)
def test_a_hamiltonian_ensemble_matches_direct_evolution(given, bath):
    thetas = [0.2, 1.1]
    values = [[theta] for theta in thetas] if isinstance(given, SparsePauliOp) else thetas
    ensemble = rq.noise.from_hamiltonian(given, values, bath_state=bath, time=0.9)
    state = random_density_matrix(4, seed=3)
    for theta, member in zip(thetas, ensemble, strict=True):
        unitary = Operator(expm(-0.9j * hamiltonian(theta).to_matrix()))
        expected = partial_trace(DensityMatrix(bath).tensor(state).evolve(unitary), [2])
        np.testing.assert_allclose(
            state.evolve(member.to_channel()).data, expected.data, atol=1e-13
        )


def test_grids_and_samples():
    seen = []

    def model(a, b):
        seen.append((a, b))
        return ONE

    assert len(rq.noise.from_grid(model, {"a": [1, 2], "b": [3, 4]})) == 4
    assert seen == [(1, 3), (1, 4), (2, 3), (2, 4)]
    for _ in range(2):
        rq.noise.from_samples(model, {"a": (1, 2), "b": (-4, -3)}, samples=5, seed=0)
    assert seen[4:9] == seen[9:]
    assert all(1 < a < 2 and -4 < b < -3 for a, b in seen[4:])


def test_drift_stays_in_its_range_and_says_when_it_clamps():
    ensemble = rq.noise.from_drift([100], [50], duration=1, drift=0.2, samples=50, seed=0)
    t1 = [-1 / np.log(1 - abs(member.operators[1, 0, 1]) ** 2) for member in ensemble]
    assert 80 <= min(t1) < 85 < 115 < max(t1) <= 120
    with pytest.warns(rq.NoiseWarning, match="clamped"):
        rq.noise.from_drift([100], [190], duration=1, drift=0.2)


@pytest.mark.parametrize(
    ("draw", "composite"), [("qubit", True), ("shared", True), ("fresh", False), ("pattern", False)]
)
def test_random_unitary_errors(draw, composite):
    noise, other = (rq.noise.random_unitary_errors(5, p, draw=draw, seed=1) for p in (0.1, 0.5))
    assert noise.num_operators == 16
    assert noise.to_channel().is_cptp(atol=1e-13)
    first, second = (system.operators[7] for system in (noise, other))
    np.testing.assert_allclose(first / np.linalg.norm(first), second / np.linalg.norm(second))
    none, on_0, on_2, on_both = noise.operators[[0, 1, 3, 7]]
    assert np.allclose(on_0 @ on_2, on_both @ none) == composite
    assert np.isclose(on_0.trace(), on_2.trace()) == (draw == "shared")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rq.Ensemble([]), "empty"),
        (lambda: rq.optimize([]), "empty"),
        (lambda: rq.Ensemble([ONE, TWO]), "mixes dimensions.*2.*4"),
        (lambda: rq.Ensemble([ONE, ONE], [1]), "1 weights for 2"),
        (lambda: rq.Ensemble([ONE, ONE], [2, -1]), "not negative"),
        (lambda: rq.Ensemble([ONE, ONE], [0, 0]), "not all zero"),
        (lambda: rq.Ensemble([ONE, ONE], [1, np.nan]), "NaN"),
        (
            lambda: rq.noise.from_hamiltonian(hamiltonian(1j), bath_state=[1, 0], time=1),
            "Hermitian",
        ),
        (
            lambda: rq.noise.from_hamiltonian(hamiltonian(1), bath_state=[1, 1], time=1),
            "unit vector",
        ),
        (lambda: rq.noise.from_hamiltonian(np.eye(4), bath_state=[1, 0, 0], time=1), "bath of"),
        (lambda: rq.noise.from_hamiltonian(hamiltonian, bath_state=[1, 0], time=1), "parameters"),
        (lambda: rq.noise.from_drift([1], [1], duration=1, drift=20), "0.2 for 20%"),
        (lambda: rq.noise.from_samples(print, {"p": (2, 1)}), "low, high"),
        (lambda: rq.noise.bit_flips(5, 1.5), "at most 1"),
        (lambda: rq.noise.bit_flips(5, 1), "impossible"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(rq.InputError, match=message):
        make()
