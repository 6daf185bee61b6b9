import copy

import numpy as np
import pytest
from qiskit.quantum_info import PTM, Chi, Choi, Kraus, Operator, Pauli, Stinespring, SuperOp
from qiskit_aer import noise as aer
from reference import random_isometry, random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.noise._channel import from_choi


def assert_same(system, channel):
    np.testing.assert_allclose(SuperOp(system.to_channel()).data, SuperOp(channel).data, atol=1e-13)


@pytest.mark.parametrize("kind", [Kraus, Choi, SuperOp, PTM, Chi, Stinespring])
def test_every_representation_gives_the_same_channel_and_stays_untouched(kind):
    original = Kraus(random_kraus(4, 3, seed=1))
    channel = kind(original)
    before = copy.deepcopy(channel.data)
    assert_same(rq.noise.from_channel(channel), original)
    np.testing.assert_array_equal(channel.data, before)


def test_a_unitary_operator():
    unitary = Operator(random_isometry(4, 4, seed=2))
    assert_same(rq.noise.from_channel(unitary), unitary)


@pytest.mark.parametrize(
    "error",
    [
        aer.thermal_relaxation_error(50, 70, 3).tensor(aer.depolarizing_error(0.1, 1)),
        aer.PauliError(["II", "XZ", "YI"], [0.7, 0.2, 0.1]),
        aer.PauliLindbladError(["XZI", "IYI", "ZII"], [0.1, 0.02, 0.3]),
    ],
)
def test_aer_errors(error):
    assert_same(rq.noise.from_channel(error), error.to_quantumchannel())


def test_a_pauli_lindblad_map_matches_its_exponential_and_stays_local():
    from qiskit import quantum_info
    from scipy.linalg import expm

    if not hasattr(quantum_info, "PauliLindbladMap"):
        pytest.skip("this Qiskit has no PauliLindbladMap")
    terms = [("IXY", 0.1), ("ZII", 0.05), ("IZI", 0.2)]
    system = rq.noise.from_channel(quantum_info.PauliLindbladMap.from_list(terms))
    generator = sum(r * (SuperOp(Operator(Pauli(p))).data - np.eye(64)) for p, r in terms)
    assert_same(system, SuperOp(expm(generator)))
    assert [factor.shape[1] for factor in system.factors] == [4, 2]


def test_weak_operators_survive_a_choi_matrix():
    exact = rq.noise.amplitude_damping(1e-3, 4).to_channel()
    system = rq.noise.from_channel(Choi(exact))
    assert system.num_operators == 16
    assert_same(system, exact)


def test_a_product_puts_its_first_channel_on_qubit_zero():
    low, middle, high = (Kraus(random_kraus(size, 2, seed=size)) for size in (2, 4, 3))
    system = rq.noise.from_product([low, middle, list(high.data)])
    assert system.dims == (2, 2, 2, 3)
    assert system.num_qubits is None
    assert_same(system, high.tensor(middle).tensor(low))


def test_a_product_choi_matrix_splits_into_its_factors():
    low, high = Kraus(random_kraus(4, 2, seed=1)), Kraus(random_kraus(2, 2, seed=2))
    system = from_choi(Choi(high.tensor(low)).data)
    assert [factor.shape[1] for factor in system.factors] == [4, 2]
    assert_same(system, high.tensor(low))


def test_kraus_operators_are_kept_as_given_and_copied():
    operators = random_kraus(3, 4, seed=3)
    expected = np.hstack(operators)
    system = rq.noise.from_kraus(operators)
    operators[0][:] = 0
    np.testing.assert_array_equal(system.matrix, expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rq.noise.from_kraus([np.full((2, 2), np.nan)]), "NaN"),
        (lambda: rq.noise.from_channel(SuperOp(np.full((4, 4), np.nan))), "NaN"),
        (lambda: rq.noise.from_kraus([np.eye(2), np.eye(3)]), "one shape"),
        (lambda: rq.noise.from_kraus([np.eye(2, 3)]), "square"),
        (lambda: rq.noise.from_kraus(np.eye(2)), "3 axes"),
        (lambda: rq.noise.from_kraus([]), "non-empty"),
        (lambda: rq.noise.from_kraus([np.eye(4)], dims=(2, 3)), "multiply"),
        (lambda: rq.noise.from_kraus([np.eye(2) * (1 + 1e-6)]), "trace preserving"),
        (lambda: rq.noise.from_channel(Choi(np.eye(4)[[0, 2, 1, 3]])), "completely positive"),
        (lambda: rq.noise.from_channel(np.eye(4)), "bare array"),
        (lambda: rq.noise.from_channel("damping"), "not a channel"),
        (lambda: rq.noise.from_channel(aer.NoiseModel()), "from_noise_model"),
        (lambda: rq.noise.from_channel(aer.PauliError(["I", "X"], [1.1, -0.1])), "-0.1"),
        (lambda: rq.noise.from_channel(aer.PauliLindbladError(["X"], [-0.1])), "rates"),
        (lambda: rq.noise.from_product([]), "empty"),
        (lambda: rq.noise.from_product([Operator(np.eye(2)), np.eye(2)]), r"channels\[1\]"),
    ],
)
def test_bad_noise_is_named(make, message):
    with pytest.raises(rq.InputError, match=message):
        make()
