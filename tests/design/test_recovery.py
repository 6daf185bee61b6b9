import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Kraus, Operator, average_gate_fidelity
from reference import qiskit_fidelity, random_isometry, random_kraus, sdp_fidelity

import qiskit_robust_qec as rq
from qiskit_robust_qec.solvers._certificate import upper_bound

damping = rq.noise.amplitude_damping


def thermal(qubits):
    t1 = np.linspace(100, 250, qubits)
    return rq.noise.from_relaxation(t1, t1[::-1] * 0.6, duration=5)


@pytest.mark.parametrize(
    ("code", "gamma", "expected"),
    [
        (rq.codes.leung(), 0.1, 1.248329966e-2),
        (rq.codes.five_qubit(), 0.1, 1.182843012e-2),
        (rq.codes.shor(), 0.05, 3.107389057e-4),
    ],
)
def test_known_optima_under_damping(code, gamma, expected):
    design = rq.optimize_recovery(damping(gamma, code.num_qubits), code, tol=1e-11)
    assert design.infidelity == pytest.approx(expected, abs=2e-11)
    assert 0 <= design.gap <= 1e-11


@pytest.mark.parametrize(
    ("code", "method", "coefficient"),
    [
        (rq.codes.leung(), "fast", 1.25),
        (rq.codes.leung(), "petz", 1.75),
        (rq.codes.five_qubit(), "standard", 2.5),
        (rq.codes.five_qubit(), "fast", 1.1667),
    ],
)
def test_weak_damping_limits(code, method, coefficient):
    design = rq.optimize_recovery(damping(1e-4, code.num_qubits), code, method=method, tol=1e-12)
    assert design.infidelity / 1e-8 == pytest.approx(coefficient, rel=1e-3)


@pytest.mark.parametrize(
    ("n", "d", "count"), [(4, 2, 3), (8, 2, 9), (3, 2, 4), (7, 3, 5), (8, 4, 2)]
)
def test_agrees_with_an_sdp_on_random_complex_channels(n, d, count):
    operators, encoding = random_kraus(n, count, seed=n), random_isometry(n, d, seed=d)
    design = rq.optimize_recovery(rq.noise.from_kraus(operators), encoding)
    assert design.fidelity == pytest.approx(sdp_fidelity([operators], encoding), abs=1e-7)


@given(st.integers(2, 9), st.integers(1, 12), st.sampled_from([1, 0.1, 1e-4]), st.integers(0, 999))
def test_any_design_is_an_exact_channel_with_a_true_figure(n, count, strength, seed):
    d = 2 + seed % min(n - 1, 3)
    channel = Kraus(random_kraus(n, count, seed, strength))
    target = Operator(random_isometry(d, d, seed + 1))
    design = rq.optimize_recovery(channel, random_isometry(n, d, seed + 2), target=target)
    stacked = np.vstack(design.recovery.data)
    np.testing.assert_allclose(stacked.conj().T @ stacked, np.eye(n), atol=1e-12)
    assert design.fidelity == pytest.approx(qiskit_fidelity(design, channel), abs=1e-12)
    assert design.evaluate(channel) == pytest.approx(design.fidelity, abs=1e-12)
    assert 0 <= design.gap <= 1e-9
    unitary = design.recovery_unitary.data
    assert len(unitary) == n * 2**design.recovery_ancillas
    np.testing.assert_allclose(unitary.conj().T @ unitary, np.eye(len(unitary)), atol=1e-12)
    np.testing.assert_array_equal(unitary[: len(stacked), :n], stacked)


@given(st.integers(0, 999))
def test_the_bound_holds_for_any_dual(seed):
    noise, encoding = rq.noise.from_kraus(random_kraus(5, 4, seed)), random_isometry(5, 2, seed)
    dual = np.random.default_rng(seed).normal(size=(5, 5)) * 10.0 ** -(seed % 4)
    bound = upper_bound(noise._map.fidelity_matrix(encoding), dual + dual.T)
    assert bound >= rq.optimize_recovery(noise, encoding).fidelity


def test_blocks_and_single_precision_change_nothing():
    """A rotation of one qubit hides the Steane code's blocks, and makes the problem complex."""
    noise, code = thermal(7), np.asarray(rq.codes.steane())
    rotations = [random_isometry(2, 2, seed=k) for k in range(7)]
    hidden = rq.noise.from_product([u @ f for u, f in zip(rotations, noise.factors, strict=True)])
    plain, rotated = rq.optimize_recovery(noise, code), rq.optimize_recovery(hidden, code)
    assert plain.fidelity == pytest.approx(rotated.fidelity, abs=1e-9)
    assert plain.evaluate(noise) == pytest.approx(plain.fidelity, abs=1e-12)
    assert rotated.evaluate(hidden) == pytest.approx(rotated.fidelity, abs=1e-12)


def test_the_average_is_weighted():
    channels = [random_kraus(4, 2, seed) for seed in (1, 2)]
    encoding = random_isometry(4, 2, seed=3)
    design = rq.optimize_recovery(rq.Ensemble(map(Kraus, channels), [1, 3]), encoding)
    mixed = [np.sqrt(w) * op for w, ops in zip((0.25, 0.75), channels, strict=True) for op in ops]
    assert design.fidelity == pytest.approx(sdp_fidelity([mixed], encoding), abs=1e-7)
    expected = [qiskit_fidelity(design, Kraus(channel)) for channel in channels]
    assert design.member_fidelities == pytest.approx(expected, abs=1e-12)
    assert design.evaluate(list(map(Kraus, channels)), objective="worst") == pytest.approx(
        min(expected)
    )


def test_an_ancilla_cap_is_kept_and_its_cost_is_the_gap():
    noise, code = damping(0.1, 4), rq.codes.leung()
    free = rq.optimize_recovery(noise, code)
    capped = rq.optimize_recovery(noise, code, recovery_ancillas=0)
    assert (free.recovery_ancillas, capped.recovery_ancillas) == (1, 0)
    assert capped.gap == pytest.approx(free.fidelity - capped.fidelity, abs=2e-9)
    assert capped.gap > 1e-6
    assert capped.fidelity > rq.optimize_recovery(noise, code, method="standard").fidelity
    assert capped.fidelity == pytest.approx(qiskit_fidelity(capped, noise.to_channel()), abs=1e-12)


@pytest.mark.parametrize("code", [rq.codes.five_qubit(), rq.codes.steane()])
@pytest.mark.parametrize("p", [0, 0.1, 0.5])
def test_pauli_noise_needs_no_ancilla(code, p):
    flip = [np.sqrt(1 - p) * np.eye(2), np.sqrt(p) * np.eye(2)[::-1]]
    design = rq.optimize_recovery(rq.noise.from_product([flip] * code.num_qubits), code)
    assert design.recovery_ancillas == 0


def test_running_out_of_iterations_leaves_a_true_bound():
    noise, code = thermal(5), random_isometry(32, 2, seed=0)
    with pytest.warns(rq.ConvergenceWarning, match="max_iterations"):
        short = rq.optimize_recovery(noise, code, max_iterations=1)
    assert not short.converged
    assert short.fidelity < rq.optimize_recovery(noise, code).fidelity < short.upper_bound


def test_an_unreachable_tolerance_ends_with_a_warning():
    with pytest.warns(rq.ConvergenceWarning):
        design = rq.optimize_recovery(thermal(3), random_isometry(8, 2, seed=0), tol=1e-20)
    assert design.gap < 1e-11


def test_the_bare_baseline_is_the_best_qubit_with_its_rotation_undone():
    t1, t2 = np.array([50.0, 200, 90]), np.array([60.0, 150, 100])
    factors = list(rq.noise.from_relaxation(t1, t2, duration=2).factors)
    factors[1] = random_isometry(2, 2, seed=0) @ factors[1]
    design = rq.optimize_recovery(rq.noise.from_product(factors), rq.codes.repetition(3))
    expected = (1 + np.exp(-2 / 200) + 2 * np.exp(-2 / 150)) / 4
    assert (design.bare_qubits, design.beats_bare) == ((1,), False)
    assert design.bare_fidelity == pytest.approx(expected, abs=1e-10)


def test_a_design_is_frozen_and_converts_its_fidelity():
    channel = damping(0.2, 1).to_channel()
    design = rq.optimize_recovery(channel, np.eye(2), method="decode")
    assert design.average_gate_fidelity == pytest.approx(average_gate_fidelity(channel))
    design.encoding.data[:] = 0
    np.testing.assert_array_equal(design.encoding.data, np.eye(2))
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.fidelity = 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code": np.ones((8, 2))}, "not an isometry"),
        ({"code": np.eye(2, 8)}, "transpose"),
        ({"code": np.full((8, 2), np.nan)}, "NaN"),
        ({"code": np.eye(8, 1)}, "logical dimension"),
        ({"code": rq.codes.leung()}, "16.*does not fit.*8"),
        ({"target": np.eye(4)}, "2 x 2"),
        ({"target": np.ones((2, 2))}, "target is not an isometry"),
        ({"objective": "best"}, "'average', 'worst'"),
        ({"method": "magic"}, "'fast'"),
        ({"method": "standard"}, "stabilisers"),
        ({"tol": 0}, "positive"),
        ({"recovery_ancillas": -1}, "at least 0"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.optimize_recovery(damping(0.1, 3), **{"code": np.eye(8, 2), **options})


@pytest.mark.parametrize("seed", range(3))
def test_no_nearby_or_random_encoding_beats_the_optimised_one(seed):
    channel = Kraus(random_kraus(6, 3, seed, strength=0.3))
    target = random_isometry(2, 2, seed)
    first = rq.optimize_recovery(channel, random_isometry(6, 2, seed + 1), target=target)
    design = rq.optimize_encoding(channel, first.recovery, target=target)
    np.testing.assert_allclose(design.recovery.data, first.recovery.data, atol=1e-14)
    assert design.fidelity == pytest.approx(qiskit_fidelity(design, channel), abs=1e-12)
    assert first.fidelity < design.fidelity <= design.upper_bound
    for k in range(20):
        other = design.encoding.data + 10.0 ** -(k % 4) * random_isometry(6, 2, k)
        left, _, right = np.linalg.svd(other, full_matrices=False)
        rival = dataclasses.replace(design, _encoding=left @ right)
        assert qiskit_fidelity(rival, channel) < design.fidelity
