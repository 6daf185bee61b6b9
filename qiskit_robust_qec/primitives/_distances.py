"""Estimate the distance between sampled results and ideal results, with a confidence interval.

Shot noise alone makes a sample differ from its true distribution, so a naive distance is too large.
This bias is larger with fewer shots. A protected circuit keeps fewer shots than an unprotected
circuit, so a naive comparison would be unfair to protection. The estimates in this module correct
for the bias.

In each function, ``level`` is the confidence level of the interval, such as 0.95.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.stats

from ..core._linalg import Array
from ..experiments.memory._estimate import wilson_interval


class Distance(NamedTuple):
    """An estimated distance, and the lower and upper end of its confidence interval."""

    value: float
    low: float
    high: float


#: The result if there are too few shots for an estimate.
UNKNOWN = Distance(math.nan, 0.0, math.inf)


def total_variation(
    counts: Mapping[int, int], ideal: Mapping[int, float], level: float
) -> Distance:
    """Estimate the total variation distance between the sampled and the ideal distribution.

    For a set S of outcomes, let ``shortfall(S) = P_ideal(S) - P(S)``, where P is the distribution
    that the shots come from. The distance is the maximum of ``shortfall(S)`` over all S. The
    maximum is reached by the set of outcomes that are rarer than they should be. That set is
    unknown, so the shots must serve both to pick S and to estimate ``shortfall(S)``:

    - The interval's upper end uses the same shots for both steps, which tends to overestimate the
      distance.
    - The lower end picks S from one half of the shots, and estimates from the other half, which
      tends to underestimate the distance. The halves then swap roles, and the two results are
      averaged.

    If only one outcome is correct, the result is Wilson's interval for the share of wrong outcomes.
    """
    expected = np.array(list(ideal.values()))
    seen, shots = np.array([counts.get(outcome, 0) for outcome in ideal]), sum(counts.values())
    if shots < 2:
        return UNKNOWN
    is_short = seen <= expected * shots
    highest = expected[is_short].sum() - wilson_interval(seen[is_short].sum(), shots, level)[0]
    first = np.random.default_rng(0).multivariate_hypergeometric(
        [*seen, shots - seen.sum()], shots // 2
    )
    halves = [(first[:-1], shots // 2), (seen - first[:-1], shots - shots // 2)]
    ideal_chance, found, sets = 0.0, 0, []
    for (choosing, chosen_from), (measuring, size) in (halves, halves[::-1]):
        is_chosen = choosing <= expected * chosen_from
        ideal_chance += expected[is_chosen].sum() * size / shots
        found += int(measuring[is_chosen].sum())
        sets.append(is_chosen)
    # If both halves pick the same S, every shot counts as independent. Otherwise the two estimates
    # can be correlated, which at worst doubles the variance of their average. Counting only half
    # the shots widens the interval enough for that worst case.
    independent = shots if np.array_equal(*sets) else shots // 2
    most_found = wilson_interval(math.ceil(found * independent / shots), independent, level)[1]
    lowest = max(ideal_chance - most_found, 0.0)
    # The estimate itself is ``Σ |frequency - ideal probability| / 2``. To reduce its bias, each
    # difference is squared, and the variance of the shot noise is subtracted from the square.
    squares = (seen / shots - expected) ** 2 - expected * (1 - expected) / shots
    value = (np.sqrt(np.maximum(squares, 0)).sum() + 1 - seen.sum() / shots) / 2
    return Distance(float(np.clip(value, lowest, highest)), float(lowest), float(highest))


def root_mean_square(differences: Array, stds: Array, level: float) -> Distance:
    """Estimate the root mean square of the true differences from the ideal values.

    ``differences`` holds the measured differences, and ``stds`` their standard errors. The estimate
    subtracts the contribution of shot noise from the mean square.
    """
    if np.isnan(differences).any() or np.isnan(stds).any():
        return UNKNOWN
    measured, noise = np.sqrt(np.mean(differences**2)), np.sqrt(np.mean(stds**2))
    value = math.sqrt(max(measured**2 - noise**2, 0))
    margin = scipy.stats.norm.ppf((1 + level) / 2) * noise
    return Distance(value, float(max(measured - margin, 0)), float(measured + margin))
