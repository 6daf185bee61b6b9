"""Recoveries that may reject, against published values, cvxpy and Aer."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Choi, Kraus
from reference import kept_figures, random_isometry, random_kraus, sdp_rejecting

import qiskit_robust_qec as rq

GAMMA = 0.05
DUAL_RAIL = np.eye(4)[:, [1, 2]]
W_CODE = np.array([[0, 1, 1, 0, 1, 0, 0, 0] / np.sqrt(3), np.eye(8)[7]]).T
RELAXATION = rq.noise.from_relaxation([200] * 4, [100] * 4, duration=10)
NOISE = rq.noise.from_product([random_kraus(2, 2, seed, 0.1) for seed in range(3)])
CODE = random_isometry(8, 2, 5)


def damping(qubits):
    return rq.noise.amplitude_damping(GAMMA, qubits)


TABLE = [
    (DUAL_RAIL, damping(2), 1, 3.75e-2),
    (DUAL_RAIL, damping(2), 0.975, 1.923077e-2),
    (DUAL_RAIL, damping(2), 0.95, 0),
    (W_CODE, damping(3), 1, 2.5625e-2),
    (W_CODE, damping(3), 0.95, 1.903055e-3),
    (W_CODE, damping(3), (1 - GAMMA) ** 2 * (1 + GAMMA**2 / 2), 1 - 1 / (1 + GAMMA**2 / 2)),
    (rq.codes.leung(), damping(4), 0.995, 1.365048e-3),
    (rq.codes.leung(), damping(4), 0.98, 1.205545e-3),
    (rq.codes.leung(), damping(4), 0.9, 1.012507e-3),
    (rq.codes.leung(), RELAXATION, 1, 7.283182e-2),
    (rq.codes.leung(), RELAXATION, 0.9, 2.486308e-2),
    (rq.codes.leung(), RELAXATION, 0.8, 7.892496e-3),
]


@pytest.mark.parametrize(("code", "noise", "least", "infidelity"), TABLE)
def test_the_reference_values(code, noise, least, infidelity):
    design = rq.optimize_recovery(noise, code, min_acceptance=least)
    assert design.infidelity == pytest.approx(infidelity, abs=2e-8)
    assert design.acceptance >= least and design.gap <= 1e-9


@pytest.mark.parametrize(
    ("noise", "least", "infidelity"),
    [
        pytest.param(*row[1:], marks=[pytest.mark.slow] * (k != 1))
        for k, row in enumerate(TABLE)
        if row[2] < 1
    ],
)
def test_a_search_does_as_well_as_each_reference_code(noise, least, infidelity):
    design = rq.optimize(noise, min_acceptance=least, seed=0)
    assert design.infidelity <= 1.005 * infidelity + 1e-8 and design.acceptance >= least


@settings(max_examples=5)
@given(seed=st.integers(0, 999), least=st.floats(0.3, 0.99), size=st.sampled_from([3, 4, 6]))
def test_the_optimum_is_that_of_cvxpy(seed, least, size):
    operators, code = random_kraus(size, 3, seed, 0.3), random_isometry(size, 2, seed + 1)
    design = rq.optimize_recovery(rq.noise.from_kraus(operators), code, min_acceptance=least)
    optimum = sdp_rejecting([operators], code, least)
    assert design.fidelity == pytest.approx(optimum, abs=1e-6)
    assert design.upper_bound >= optimum - 1e-8  # The slack is the reference solver's own.
    assert kept_figures(design, operators) == pytest.approx((design.fidelity, design.acceptance))


def test_in_the_worst_case_every_member_meets_the_acceptance():
    members = [random_kraus(4, 2, k, 0.1 + 0.1 * k) for k in range(3)]
    code = random_isometry(4, 2, 9)
    noise = [rq.noise.from_kraus(member) for member in members]
    design = rq.optimize_recovery(noise, code, objective="worst", min_acceptance=0.8)
    fidelities, acceptances = np.transpose([kept_figures(design, member) for member in members])
    assert acceptances.min() == pytest.approx(design.acceptance) and design.acceptance >= 0.8
    assert fidelities == pytest.approx(design.member_fidelities)
    assert sdp_rejecting(members, code, 0.8, design.fidelity) == pytest.approx(0, abs=1e-6)
    assert design.gap <= 1e-7


def test_the_average_pools_the_kept_shots():
    members, weights = [random_kraus(8, 2, k, 0.1 + 0.2 * k) for k in range(2)], [0.7, 0.3]
    noise = rq.Ensemble([rq.noise.from_kraus(member) for member in members], weights)
    mixed = [np.sqrt(w) * e for w, member in zip(weights, members, strict=True) for e in member]
    design = rq.optimize_recovery(noise, CODE, min_acceptance=0.8)
    assert kept_figures(design, mixed) == pytest.approx((design.fidelity, design.acceptance))
    check = rq.verify(design, noise)
    assert check.fidelity == pytest.approx(design.fidelity, abs=1e-9)
    assert check.acceptance == pytest.approx(design.acceptance, abs=1e-9)


@pytest.mark.parametrize(
    ("noise", "code", "options"),
    [
        (NOISE, CODE, {"target": random_isometry(2, 2, 1)}),
        (NOISE, random_isometry(8, 4, 2), {"recovery_ancillas": 1}),
        (damping(2), DUAL_RAIL, {}),
        (damping(2), np.eye(4, 2), {}),
        (damping(1), np.eye(2), {}),
        (damping(4), rq.codes.leung(), {}),
    ],
)
def test_aer_confirms_the_fidelity_and_the_acceptance(noise, code, options):
    design = rq.optimize_recovery(noise, code, min_acceptance=0.9, **options)
    check = rq.verify(design, noise)
    assert check.fidelity == pytest.approx(design.fidelity, abs=1e-9)
    assert check.acceptance == pytest.approx(design.acceptance, abs=1e-9)
    assert "of shots kept" in str(design)


def test_the_flag_of_the_recovery_unitary_is_just_above_the_data():
    design = rq.optimize_recovery(NOISE, CODE, min_acceptance=0.85)
    assert design.flag_qubit == 1 and design.recovery_unitary.is_unitary()
    kept = design.recovery_unitary.data[:, :8].reshape(-1, 2, 2, 8)[:, 0]
    assert np.allclose(Choi(Kraus(list(kept))).data, Choi(design.recovery).data)


def test_a_sampled_memory_discards_the_flagged_shots(chip):
    noise = rq.noise.from_backend(chip, [0, 1], duration=5e-5)
    design = rq.optimize_recovery(noise, DUAL_RAIL, min_acceptance=0.9)
    verdict = rq.assess(design, chip, [0, 1, 2], duration=5e-5)
    result = rq.memory_experiment(design, None, chip, [0, 1, 2], duration=5e-5, seed=0)
    assert verdict.perfect_acceptance == pytest.approx(0.9, abs=1e-6)
    assert result.acceptance == pytest.approx(verdict.acceptance, abs=0.01)
    assert result.fidelity == pytest.approx(verdict.noisy_fidelity, abs=0.015)


def test_the_bare_qubit_may_reject_too():
    design = rq.optimize_recovery(rq.noise.erasure(0.1, 2), DUAL_RAIL, min_acceptance=0.9)
    assert design.bare_fidelity == pytest.approx(1, abs=1e-8) and not design.beats_bare
    assert design.bare_acceptance == pytest.approx(0.9)


def test_the_file_keeps_the_acceptance(tmp_path):
    design = rq.optimize_recovery(NOISE, CODE, min_acceptance=0.85)
    design.save(tmp_path / "design")
    loaded = rq.load(tmp_path / "design")
    assert str(loaded) == str(design) and loaded.recovery_unitary == design.recovery_unitary
    assert loaded.evaluate_acceptance(NOISE) == pytest.approx(design.acceptance)


def test_version_2_opens():
    design = rq.load(Path(__file__).parents[1] / "fixtures" / "design_v2.rqec")
    noise = rq.noise.erasure(0.2, 2)
    assert design.recovery.dim == (9, 2) and design.acceptance == pytest.approx(0.9)
    assert kept_figures(design, noise.operators) == pytest.approx((design.fidelity, 0.9))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_acceptance": 0}, "above 0"),
        ({"min_acceptance": 80}, "0.8 for 80%"),
        ({"min_acceptance": 0.9, "method": "petz"}, "needs method='fast'"),
        ({"min_acceptance": 0.9, "recovery_ancillas": 0}, "flag"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(rq.InputError, match=cause):
        rq.optimize_recovery(NOISE, CODE, **options)
