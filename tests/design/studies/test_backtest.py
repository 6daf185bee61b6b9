"""Backtests on made-up histories whose drift is known."""

import numpy as np
import pytest
import scipy.signal
from qiskit.quantum_info import process_fidelity

import qiskit_robust_qec as rq
from qiskit_robust_qec.design.studies._series_interval import mean_interval

CODE = rq.codes.repetition(3)


def flips(chances):
    """Independent bit flips. With the repetition code, every figure has a closed form."""
    pairs = [[(1 - p) ** 0.5 * np.eye(2), p**0.5 * np.eye(2)[::-1]] for p in chances]
    return rq.noise.from_product(pairs)


def turned(angle):
    """Weak flips, and a logical phase that a recovery can undo only if it knows it."""
    low, *others = flips([0.02] * 3).factors
    shifted = [np.diag([1, np.exp(1j * angle / 3)]) @ factor for factor in (low, *others)]
    return rq.noise.from_product(shifted)


def idle_days(seed, count):
    t1 = np.random.default_rng(seed).uniform(60e-6, 200e-6, (count, 3))
    return [rq.noise.from_relaxation(day, 1.8 * day, duration=5e-6) for day in t1]


def test_no_later_day_affects_a_design_or_the_bare_qubit():
    earlier, options = idle_days(0, 3), {"train": 3, "restarts": 0, "seed": 1}
    first = rq.backtest(earlier + idle_days(1, 2), **options)
    (bare,) = first.bare_qubits
    t1 = np.where(np.arange(3) == bare, 5e-6, 1e-2)
    ruined = [rq.noise.from_relaxation(t1, t1, duration=5e-6)] * 4
    second = rq.backtest(rq.Ensemble(earlier + ruined, [1, 1, 1, 9, 9, 9, 9]), **options)
    assert second.bare_qubits == first.bare_qubits
    assert second.fidelities["bare"] == pytest.approx([(1 + 3 / np.e) / 4] * 4)
    for name in ("latest", "average", "worst"):
        assert second.designs[name].encoding == first.designs[name].encoding
        assert second.designs[name].recovery == first.designs[name].recovery


def test_the_figures_are_those_of_qiskits_channels():
    days, target = idle_days(2, 5), np.array([[0, 1], [1j, 0]])
    result = rq.backtest(days, train=3, fixed_code=CODE, target=target)
    assert set(result.fidelities) == {"latest", "average", "worst", "bare"}
    for name, design in result.designs.items():
        whole = [
            design.recovery.dot(day.to_channel()).dot(design.encoding.data) for day in days[3:]
        ]
        expected = [process_fidelity(channel, design.target) for channel in whole]
        assert result.fidelities[name] == pytest.approx(expected, abs=1e-12)
    alone = rq.optimize_recovery(days[2], CODE)
    assert result.designs["latest"].fidelity == pytest.approx(alone.fidelity)
    assert result.recommended is None
    assert "takes 8 later days, and there are 2" in str(result).replace("\n" + " " * 14, " ")


def test_after_a_lasting_change_the_latest_day_wins():
    angles = np.r_[np.zeros(9), np.full(21, 0.5)] + np.random.default_rng(0).normal(0, 0.01, 30)
    result = rq.backtest([turned(angle) for angle in angles], train=10, fixed_code=CODE)
    assert result.recommended == "latest"
    assert result.verdict.startswith("Use the latest day's design")


def test_among_passing_outliers_the_average_wins():
    angles = np.random.default_rng(1).normal(0, 0.02, 40)
    angles[[3, 19]] = 0.9, -0.3
    result = rq.backtest([turned(angle) for angle in angles], train=20, fixed_code=CODE)
    assert result.recommended == "average"
    # A recovery that is off by an angle loses the square of the sine of half of it.
    turn = np.sin((angles[20:] - angles[19]) / 2) ** 2
    assert 1 - result.fidelities["latest"] == pytest.approx(turn, rel=0.1)


def test_where_the_past_outlier_returns_to_stay_the_worst_case_wins():
    angles = np.r_[0.8, np.zeros(9), np.random.default_rng(2).normal(0.4, 0.02, 12)]
    result = rq.backtest([turned(angle) for angle in angles], train=10, fixed_code=CODE)
    assert result.recommended == "worst"


def test_where_the_code_does_harm_the_bare_qubit_wins():
    t2 = np.random.default_rng(3).uniform(40e-6, 50e-6, (16, 3))
    days = [rq.noise.from_relaxation([1e-3] * 3, day, duration=2e-6) for day in t2]
    assert rq.backtest(days, train=4, fixed_code=CODE).recommended == "bare"


def test_the_data_cannot_tell_designs_that_take_turns():
    angles = np.r_[np.zeros(9), 0.05, 0.0275 + 0.03 * np.sin(np.arange(20) / 2)]
    result = rq.backtest([turned(angle) for angle in angles], train=10, fixed_code=CODE)
    assert result.recommended is None
    assert "bare" not in result.contenders
    assert result.verdict.startswith("The data cannot tell")
    assert "clearly beats the bare qubit" in result.verdict


def test_a_design_that_discards_too_much_is_not_recommended():
    days = [flips([0.03] * 3)] * 2 + [flips([0.06 + k / 1000] * 3) for k in range(10)]
    result = rq.backtest(days, train=2, fixed_code=CODE, min_acceptance=0.92)
    assert result.recommended is None
    assert "fewer than were asked for" in result.verdict


def test_rejection_is_shown_with_its_acceptance():
    result = rq.backtest(idle_days(4, 4), train=2, fixed_code=CODE, min_acceptance=0.9)
    assert all(shares.max() < 1 for shares in result.acceptances.values())
    assert "of shots kept" in " ".join(str(result).split())
    labels = [line.get_label() for line in rq.report.plot_backtest(result).axes[0].lines]
    assert len(labels) == 4
    assert all("kept" in label for label in labels)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_intervals_allow_for_correlated_days(correlation):
    shocks = np.random.default_rng(5).standard_normal((600, 131))
    series = scipy.signal.lfilter([1], [1, -correlation], shocks)[:, 100:]
    low, high = np.array([mean_interval(row, 0.95) for row in series]).T
    assert 0.92 <= np.mean((low <= 0) & (high >= 0)) <= 0.985


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"train": 4}, "Too few days: there are 4, so train=4 leaves none"),
        ({"train": 1}, "train must be an integer of at least 2"),
        ({"train": 2, "fixed_code": CODE, "restarts": 2}, "option of this backtest.*'restarts'"),
        ({"train": 0.5}, "train must be an integer"),
        ({"train": 2, "objective": "worst"}, "tries both objectives"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.backtest(idle_days(0, 4), **options)
