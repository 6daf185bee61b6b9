import numpy as np
import pytest
from qiskit.quantum_info import Kraus
from reference import qiskit_fidelity, random_isometry, random_kraus, sdp_fidelity

import qiskit_robust_qec as rq

FIVE = rq.codes.five_qubit()
FIGURE_1 = {
    0.1: (0.926471, 0.918963, 0.991896, 0.927066, 0.991896),
    0.3: (0.631148, 0.544995, 0.863498, 0.681496, 0.863498),
    0.5: (0.375000, 0.230769, 0.615385, 0.615385, 0.615385),
    0.7: (0.188742, 0.065242, 0.719573, 0.719573, 0.345670),
    0.9: (0.053738, 0.005647, 0.900565, 0.900565, 0.105082),
}


def flips(p, weight):
    return rq.noise.bit_flips(5, p, max_weight=weight)


def problem(seed, members=1, n=4):
    channels = [Kraus(random_kraus(n, 2 + k, seed + k, 0.5 + 0.1 * k)) for k in range(members)]
    return channels, random_isometry(n, 2, seed + 9)


@pytest.mark.parametrize("p", FIGURE_1)
def test_figure_1(p):
    average = rq.optimize_recovery([flips(x, 3) for x in np.arange(1, 20) / 20], FIVE)
    light = rq.optimize_recovery(flips(p, 2), FIVE)
    values = (
        rq.optimize_recovery(flips(p, 2), FIVE, method="standard").fidelity,
        rq.optimize_recovery(flips(p, 3), FIVE, method="standard").fidelity,
        rq.optimize_recovery(flips(p, 3), FIVE).fidelity,
        average.evaluate(flips(p, 3)),
        light.evaluate(flips(p, 3)),
    )
    assert values == pytest.approx(FIGURE_1[p], abs=1e-6)
    assert light.fidelity == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("members", "objective"), [(1, "average"), (2, "average"), (3, "worst")])
@pytest.mark.parametrize("n", [3, 4])
def test_exact_methods_agree_and_approximations_stay_below(members, objective, n):
    channels, code = problem(n, members, n)
    options = {"objective": objective, "target": random_isometry(2, 2, seed=1)}
    fast = rq.optimize_recovery(channels, code, **options)
    for method in ("primal", "dual", "gamma", "gamma_diagonal", "gamma_approximation", "petz"):
        design = rq.optimize_recovery(channels, code, method=method, **options)
        stacked = np.vstack(design.recovery.data)
        np.testing.assert_allclose(stacked.conj().T @ stacked, np.eye(n), atol=1e-12)
        each = [qiskit_fidelity(design, channel) for channel in channels]
        assert design.member_fidelities == pytest.approx(each, abs=1e-12)
        assert 0.25 < design.fidelity <= fast.upper_bound
        if method in ("primal", "dual", "gamma"):
            assert design.fidelity == pytest.approx(fast.fidelity, abs=1e-6)


@pytest.mark.parametrize("method", ["primal", "dual", "gamma", "gamma_diagonal"])
def test_real_problems_and_another_solver(method):
    arguments = rq.noise.bit_flips(3, 0.2), rq.codes.repetition(3)
    design = rq.optimize_recovery(*arguments, method=method, solver="SCS")
    assert design.fidelity == pytest.approx((0.512 + 0.384) / 0.992, abs=1e-6)


@pytest.mark.parametrize(("weight", "operators", "ancillas"), [(1, 16, 0), (2, 16, 0), (3, 26, 1)])
def test_both_cases_of_alpha(weight, operators, ancillas):
    design = rq.optimize_recovery(flips(0.2, weight), FIVE, method="gamma_approximation")
    assert (len(design.recovery.data), design.recovery_ancillas) == (operators, ancillas)
    assert weight == 3 or design.fidelity == pytest.approx(1, abs=1e-12)


def test_the_indirect_distance_is_the_papers_sum():
    (channel,), code = problem(0)
    design = rq.optimize_recovery(channel, code)
    products = np.array([r @ e @ code for r in design.recovery.data for e in channel.data])
    alpha = np.trace(products, axis1=1, axis2=2)
    ideal = (alpha / np.linalg.norm(alpha))[:, None, None] * np.eye(2)
    assert design.indirect_distance == pytest.approx(np.linalg.norm(products - ideal) ** 2)


@pytest.mark.parametrize(("members", "objective"), [(1, "average"), (3, "worst")])
@pytest.mark.parametrize("method", ["primal", "dual", "relaxed"])
def test_encoding_methods_agree(method, members, objective):
    channels, code = problem(1, members)
    recovery = rq.optimize_recovery(channels, code).recovery
    fast = rq.optimize_encoding(channels, recovery, objective=objective)
    design = rq.optimize_encoding(channels, recovery, objective=objective, method=method)
    loose = method == "relaxed" and objective == "worst"  # Its rounding ignores which member binds.
    assert design.fidelity == pytest.approx(fast.fidelity, abs=1e-2 if loose else 1e-6)


@pytest.mark.parametrize("objective", ["average", "worst"])
@pytest.mark.parametrize("method", ["dual", "gamma", "gamma_approximation"])
def test_the_iteration_improves_on_its_start(method, objective):
    channels, code = problem(2, members=2, n=3)
    options = {"method": method, "objective": objective}
    design = rq.optimize(channels, code=code, tol=2e-3, **options)
    assert design.fidelity > rq.optimize_recovery(channels, code, **options).fidelity + 1e-3
    assert design.history[-1] == pytest.approx(design.evaluate(channels), abs=1e-9)


def test_an_inaccurate_solver_is_reported():
    with pytest.warns(rq.ConvergenceWarning, match="another solver"):
        design = rq.optimize_recovery(*problem(0), method="primal", tol=1e-14)
    assert design.stop_reason == "inaccurate"


@pytest.mark.parametrize("method", ["primal", "dual", "gamma", "gamma_diagonal"])
def test_large_programs_are_refused(method):
    with pytest.raises(rq.TooLargeError, match="method='fast'"):
        rq.optimize_recovery(rq.noise.amplitude_damping(0.1, 9), rq.codes.shor(), method=method)


def test_an_unknown_solver_is_named():
    with pytest.raises(rq.InputError, match=r"CLARABEL.*'magic'"):
        rq.optimize_recovery(*problem(0), method="primal", solver="magic")


@pytest.mark.parametrize("seed", range(4))
def test_the_worst_case_agrees_with_an_sdp_and_its_weights_prove_it(seed):
    channels, code = problem(seed, members=4, n=3 + seed)
    design = rq.optimize_recovery(channels, code, objective="worst")
    expected = sdp_fidelity([channel.data for channel in channels], code)
    assert design.fidelity == pytest.approx(expected, abs=2e-7)
    weighted = rq.optimize_recovery(rq.Ensemble(channels, design.weights), code)
    assert weighted.fidelity == pytest.approx(expected, abs=2e-7)
    for weight, fidelity in zip(design.weights, design.member_fidelities, strict=True):
        assert weight < 1e-3 or fidelity == pytest.approx(expected, abs=1e-4)


def test_a_worst_case_optimum_that_is_a_mixture():
    """Against three rotations about one axis, no unitary reaches what a mixture does."""
    paulis = [np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])]
    rotations = [np.diag([1, np.exp(2j * np.pi * k / 3)]) for k in range(3)]
    for unitaries, expected in ((paulis, 0.25), (rotations, 0.5)):
        channels = [Kraus([np.array(unitary, complex)]) for unitary in unitaries]
        design = rq.optimize_recovery(channels, np.eye(2), objective="worst")
        assert design.fidelity == pytest.approx(expected, abs=1e-7)
        assert sdp_fidelity([c.data for c in channels], np.eye(2)) == pytest.approx(expected)
    assert design.recovery_ancillas == 1
    unitary = rq.optimize_recovery(channels, np.eye(2), objective="worst", recovery_ancillas=0)
    assert unitary.fidelity < 0.26


def test_twenty_drifting_channels_on_five_qubits():
    t1, t2 = [130, 210, 160, 180, 140], [100, 80, 25, 55, 40]
    noise = rq.noise.from_drift(t1, t2, duration=2, drift=0.2, seed=0)
    design = rq.optimize_recovery(noise, FIVE, objective="worst")
    assert len(design.member_fidelities) == 20
    assert design.gap <= 1e-7
    assert design.fidelity > min(rq.optimize_recovery(noise, FIVE).member_fidelities)


def rotation(angle):
    return rq.noise.from_product([[np.diag([1, np.exp(1j * angle)])]])


def test_a_range_search_finds_what_the_first_grid_misses():
    def model(x):
        return rotation(
            np.sin(np.pi * x) * np.sin(2 * np.pi * x) + 0.2 * np.sin(2 * np.pi * x) ** 2
        )

    result = rq.optimize_over_range(model, {"x": (0, 1)}, fixed_code=np.eye(2), seed=0)
    dense = [model(x) for x in np.linspace(0, 1, 301)]
    assert result.settled
    assert (
        0.1 < result.design.infidelity == pytest.approx(1 - result.design.evaluate(dense), rel=2e-3)
    )
    with pytest.warns(rq.ConvergenceWarning, match="max_rounds"):
        early = rq.optimize_over_range(model, {"x": (0, 1)}, fixed_code=np.eye(2), max_rounds=1)
    assert early.worst_fidelity < early.design.fidelity - 0.1


def test_a_joint_design_over_drift_holds_on_unseen_samples():
    times = {"t1": [300, 400, 350], "t2": [40, 50, 45], "duration": 4, "drift": 0.2}
    result = rq.optimize_over_range(*rq.noise.drift_model(**times), restarts=2, seed=0)
    assert result.design.evaluate(rq.noise.from_drift(**times, seed=1)) >= result.design.fidelity
    assert result.design.beats_bare


def test_a_range_search_that_runs_out_of_time_does_not_ask_for_more_rounds():
    def model(x):
        damping = 0.01 + 0.2 * np.sin(2 * np.pi * x) ** 2  # Weak at the three first points.
        return rq.noise.amplitude_damping(damping, 2)

    with pytest.warns(rq.ConvergenceWarning) as caught:
        rq.optimize_over_range(model, {"x": (0, 1)}, time_limit=0, seed=0)
    assert str(caught[-1].message).endswith("on the ensemble). Raise time_limit.")
