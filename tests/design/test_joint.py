import itertools
import math

import numpy as np
import pytest
from qiskit.quantum_info import Kraus
from reference import qiskit_fidelity, random_isometry, random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.design.search import _landscape, _local_search
from qiskit_robust_qec.support._workers import InProcess

damping = rq.noise.amplitude_damping


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("qubits", "gamma", "record", "seed"),
    [
        (3, 0.05, 1.267447e-2, 1),
        (4, 0.1, 1.047186e-2, 1),
        *(slow(4, 0.01, 1.004980e-4, seed) for seed in (0, 1)),
        slow(4, 0.05, 2.561045e-3, 2),
        slow(5, 0.01, 7.372933e-5, 3),
        slow(5, 0.05, 1.990975e-3, 4),
        slow(6, 0.05, 9.881570e-4, 5),
    ],
)
def test_default_settings_reach_the_best_known_codes(qubits, gamma, record, seed):
    design = rq.optimize(damping(gamma, qubits), seed=seed)
    assert design.converged
    assert design.infidelity <= record * 1.001


@pytest.mark.slow
def test_very_weak_noise_does_not_stall_the_search():
    assert rq.optimize(rq.noise.amplitude_damping(1e-3, 5), seed=0).infidelity <= 1.001 * 7.27064e-7


@pytest.mark.slow
def test_eight_qubits_reach_the_record():
    assert rq.optimize(rq.noise.amplitude_damping(0.05, 8), seed=0).infidelity <= 2.398541e-4


@pytest.mark.slow
def test_seven_qubits_beat_six_and_the_steane_code():
    noise = damping(0.05, 7)
    steane = rq.optimize_recovery(noise, rq.codes.steane())
    assert rq.optimize(noise, seed=0).infidelity < min(9.881570e-4, steane.infidelity)


@pytest.mark.slow
def test_the_best_known_code_for_manila():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    noise = rq.noise.from_backend(FakeManilaV2(), range(5), duration=2e-6)
    assert rq.optimize(noise, seed=7).infidelity <= 4.017098e-3 * 1.001


def test_the_gradient_matches_finite_differences():
    maps = [rq.noise.from_kraus(random_kraus(6, 3, seed=1, strength=0.3))._map]
    start, direction = random_isometry(6, 2, seed=2), random_isometry(6, 2, seed=3)
    ahead, here, behind = (
        next(_landscape.climb_best(maps, start + step * direction)) for step in (1e-4, 0, -1e-4)
    )
    slope = 2 * np.vdot(here.gradient, direction).real
    assert (ahead.value - behind.value) / 2e-4 == pytest.approx(slope, rel=1e-4)


def test_the_bare_qubit_is_returned_when_it_wins():
    noise = rq.noise.from_relaxation([5, 1000, 5], [5, 1000, 5], duration=1)
    design = rq.optimize(noise, code=rq.codes.repetition(3), restarts=2, seed=0)
    assert design.fidelity >= design.bare_fidelity - 1e-13
    assert design.bare_qubits == (1,)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ancillas", [None, 0])
def test_never_worse_than_the_start_or_the_bare_qubit(seed, ancillas):
    noise = rq.noise.from_product([random_kraus(2, 3, seed + k, 0.1 + 0.2 * k) for k in range(2)])
    code, options = random_isometry(4, 2, seed), {"recovery_ancillas": ancillas}
    design = rq.optimize(noise, code=code, restarts=0, seed=seed, **options)
    start = rq.optimize_recovery(noise, code, **options)
    assert design.fidelity >= max(start.fidelity, design.bare_fidelity) - 1e-12
    assert ancillas is None or design.recovery_ancillas == 0


def test_two_logical_qubits_and_a_target():
    noise = rq.noise.from_product([random_kraus(2, 2, k, 0.05 * (k + 1)) for k in range(3)])
    target = random_isometry(4, 4, seed=0)
    design = rq.optimize(noise, logical_qubits=2, target=target, restarts=2, seed=0)
    assert (design.logical_qubits, len(design.bare_qubits)) == (2, 2)
    np.testing.assert_allclose(design.target.data, target)
    assert design.fidelity == pytest.approx(qiskit_fidelity(design, noise.to_channel()), abs=1e-12)


@pytest.mark.parametrize("logical", [2, 3])
def test_a_lossy_oscillator(logical):
    levels, loss = 7, 0.02
    operators = np.zeros((levels, levels, levels))
    for lost, level in itertools.combinations_with_replacement(range(levels), 2):
        chance = math.comb(level, lost) * loss**lost * (1 - loss) ** (level - lost)
        operators[lost, level - lost, level] = np.sqrt(chance)
    channel = Kraus(list(operators))
    design = rq.optimize(channel, logical_dimension=logical, restarts=4, seed=0)
    assert design.num_qubits is None
    assert design.beats_bare
    assert design.fidelity == pytest.approx(qiskit_fidelity(design, channel), abs=1e-12)


def test_noiseless_qubits_are_perfect():
    assert rq.optimize(damping(0, 3), seed=0).fidelity == pytest.approx(1, abs=1e-13)


def test_the_recorded_seed_repeats_the_search():
    first = rq.optimize(damping(0.1, 2), restarts=2, seed=np.random.default_rng(1))
    again = rq.optimize(damping(0.1, 2), restarts=2, seed=first.seed)
    np.testing.assert_array_equal(first.encoding.data, again.encoding.data)


def unequal_members(seed):
    return [
        rq.noise.from_product([random_kraus(2, 2, seed + 3 * m + k, 0.05 * m) for k in range(2)])
        for m in (1, 2, 3)
    ]


@pytest.mark.parametrize("seed", range(2))
def test_the_worst_case_design_is_never_worse_on_its_worst_member(seed):
    members, options = unequal_members(seed), {"restarts": 3, "seed": seed}
    average = rq.optimize(members, **options)
    worst = rq.optimize(members, objective="worst", **options)
    assert worst.fidelity >= min(average.member_fidelities) - 1e-12
    expected = [qiskit_fidelity(worst, member.to_channel()) for member in members]
    assert worst.member_fidelities == pytest.approx(expected, abs=1e-12)
    assert worst.gap <= 1e-7


def test_the_worst_case_moves_the_encoding_too():
    """On average the data hides on qubit 0, which one rare member ruins."""
    usual = rq.noise.from_relaxation([1000, 20], [1000, 20], duration=1)
    rare = rq.noise.from_relaxation([3, 20], [3, 20], duration=1)
    noise, options = rq.Ensemble([usual, rare], [0.98, 0.02]), {"restarts": 3, "seed": 0}
    average = rq.optimize(noise, **options)
    same_code = rq.optimize_recovery(noise, average.encoding, objective="worst")
    worst = rq.optimize(noise, objective="worst", **options)
    assert worst.infidelity < 0.5 * same_code.infidelity


def test_a_time_limit_keeps_the_best_so_far():
    noise = damping(0.05, 4)
    with pytest.warns(rq.ConvergenceWarning, match="time limit"):
        design = rq.optimize(noise, time_limit=0, seed=0)
    assert design.stop_reason == "time_limit"
    assert design.fidelity >= rq.optimize_recovery(noise, rq.codes.leung()).fidelity


def test_ctrl_c_in_mid_climb_keeps_the_best_so_far(monkeypatch):
    def interrupted(*arguments):
        yield from itertools.islice(_landscape.climb_best(*arguments), 12)
        raise KeyboardInterrupt

    monkeypatch.setattr(_local_search, "climb_best", interrupted)
    noise = damping(0.05, 4)
    with pytest.warns(rq.ConvergenceWarning, match="interrupted"):
        design = rq.optimize(noise, seed=0, executor=InProcess())
    assert design.stop_reason == "interrupted"
    assert design.fidelity > rq.optimize_recovery(noise, rq.codes.leung()).fidelity + 1e-5


def test_the_progress_bar_is_silent_by_default(capsys):
    rq.optimize(damping(0.1, 2), restarts=1, seed=0)
    assert capsys.readouterr() == ("", "")
    rq.optimize(damping(0.1, 2), restarts=1, seed=0, progress=True)
    assert "Searching" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"logical_qubits": 4}, "logical dimension"),
        ({"logical_qubits": 0}, "at least 1"),
        ({"logical_qubits": 2, "code": np.eye(8, 2)}, "2 codewords"),
        ({"logical_qubits": 2, "logical_dimension": 3}, "contradicts"),
        ({"restarts": -1}, "restarts"),
        ({"seed": "a"}, "seed"),
        ({"time_limit": -1}, "negative"),
        ({"executor": 4}, "Executor"),
        ({"solver": "SCS"}, "no cvxpy"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.optimize(damping(0.1, 3), **options)
