import json

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from qiskit_robust_qec.experiments.recalibration._decay_fit import (
    Readings,
    fit_echo,
    fit_relaxation,
)

DELAYS, SHOTS = np.array([0, 3, 7, 17, 42, 105, 260, 650]) * 1e-6, 4000


def sampled(t1, t2, zero=0.004, one=0.02, thermal=0.0, copies=1, seed=0):
    """Counts of ground, excited and echo circuits, from the closed forms."""
    left, generator = np.exp(-DELAYS / t1), np.random.default_rng(seed)
    excited = [thermal * (1 - left), thermal + (1 - thermal) * left, (1 - np.exp(-DELAYS / t2)) / 2]
    chances = [zero + (1 - zero - one) * share for share in excited]
    size = copies, len(DELAYS)
    return [Readings(DELAYS, generator.binomial(SHOTS, p, size), np.array(SHOTS)) for p in chances]


def fitted(ground, excited, echo):
    relaxation = fit_relaxation(ground, excited)
    return [*relaxation, fit_echo(echo, relaxation)]


@given(st.floats(8e-6, 1e-3), st.floats(0.3, 2), st.floats(0, 0.05), st.floats(0, 0.1))
def test_any_qubit_is_found_within_its_error_bars(t1, ratio, zero, one):
    fits = fitted(*sampled(t1, ratio * t1, zero, one, thermal=0.02))
    for (value, error), truth in zip(fits, (t1, zero, one, ratio * t1), strict=True):
        assert value > 0
        assert abs(value - truth) < 5 * error


@pytest.mark.parametrize(("t1", "t2"), [(25e-6, 30e-6), (400e-6, 350e-6)])
def test_the_error_bars_are_the_scatter(t1, t2):
    fits = fitted(*sampled(t1, t2, copies=300))
    for (values, errors), truth in zip(fits, (t1, 0.004, 0.02, t2), strict=True):
        assert 0.75 < np.sqrt(np.mean(((values - truth) / errors) ** 2)) < 1.25
    assert np.median(fits[0].errors) < 0.03 * t1
    assert np.median(fits[3].errors) < 0.05 * t2


def test_the_fit_is_the_maximum_of_the_likelihood():
    ground, excited, _ = sampled(9e-5, 5e-5, thermal=0.03)

    def cost(guess):
        left, (end, *starts) = np.exp(-DELAYS / guess[0] * 1e4), guess[1:]
        pairs = zip((ground, excited), starts, strict=True)
        logpmf = scipy.stats.binom.logpmf
        return -sum(logpmf(r.ones[0], SHOTS, end + (s - end) * left).sum() for r, s in pairs)

    best = scipy.optimize.minimize(cost, [1, 0.03, 0.005, 0.98], method="Nelder-Mead").x
    assert fit_relaxation(ground, excited).t1.values[0] == pytest.approx(best[0] / 1e4, rel=2e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("qubit", "failed"),
    [
        ({"t1": 1e-7, "t2": 1e-7}, [True, False, False, True]),
        ({"t1": 1e-4, "t2": 1e-7}, [False, False, False, True]),
        ({"t1": 10.0, "t2": 10.0}, [True, False, False, True]),
        ({"t1": 1e-4, "t2": 1e-4, "zero": 0.5, "one": 0.5}, [True] * 4),
        ({"t1": 1e-4, "t2": 1e-4, "zero": 0.0, "one": 1.0}, [True] * 4),
    ],
)
def test_what_the_counts_do_not_show_is_no_figure(qubit, failed):
    fits = fitted(*sampled(**qubit, copies=20))
    assert [set(np.isnan(fit.values).tolist()) for fit in fits] == [{each} for each in failed]


def test_real_counts_of_kingston_give_their_published_times(measured_data):
    data = json.loads((measured_data / "hardware" / "kingston_t1_2026-06-11.json").read_text())

    def readings(prepared):
        ones = np.zeros((3, len(data["taus_us"])), int)
        for block in data["blocks"]:
            for point, delay in enumerate(data["taus_us"]):
                for bits, count in block["counts"][f"prep{prepared}_tau{delay:.0f}"].items():
                    ones[:, point] += count * np.array(list(bits[::-1]), int)
        return Readings(np.array(data["taus_us"]), ones, np.array(data["shots"] * data["n_blocks"]))

    times = fit_relaxation(readings(0), readings(1)).t1.values
    assert times == pytest.approx([283, 192, 100], rel=0.05)
