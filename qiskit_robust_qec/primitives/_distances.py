"""How far sampled results are from the ideal ones, with intervals.

Shot noise alone makes a sample differ from its distribution, and it does so more where shots were
discarded. A plain distance would therefore count against protection, so it is corrected here.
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
    """An estimate, and the ends of its interval."""

    value: float
    low: float
    high: float


UNKNOWN = Distance(math.nan, 0.0, math.inf)


def total_variation(
    counts: Mapping[int, int], ideal: Mapping[int, float], level: float
) -> Distance:
    """The total variation distance of the distribution behind some counts from the ideal one.

    That distance is the largest shortfall of any set of outcomes from its ideal chance. If the same
    shots both choose the set and measure its shortfall, the distance is overstated. That gives the
    interval's upper end. If one half of the shots chooses the set and the other half measures it,
    the distance is understated. That gives the lower end. With one right answer, both are the ends
    of Wilson's interval.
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
    # If the two halves choose different sets, shot noise decided the choice. That can double the
    # variance.
    independent = shots if np.array_equal(*sets) else shots // 2
    most_found = wilson_interval(math.ceil(found * independent / shots), independent, level)[1]
    lowest = max(ideal_chance - most_found, 0.0)
    # Each difference loses the part of its square that shot noise explains.
    squares = (seen / shots - expected) ** 2 - expected * (1 - expected) / shots
    value = (np.sqrt(np.maximum(squares, 0)).sum() + 1 - seen.sum() / shots) / 2
    return Distance(float(np.clip(value, lowest, highest)), float(lowest), float(highest))


def root_mean_square(differences: Array, stds: Array, level: float) -> Distance:
    """The root mean square of the true differences, from measured ones with standard errors."""
    if np.isnan(differences).any() or np.isnan(stds).any():
        return UNKNOWN
    measured, noise = np.sqrt(np.mean(differences**2)), np.sqrt(np.mean(stds**2))
    value = math.sqrt(max(measured**2 - noise**2, 0))
    margin = scipy.stats.norm.ppf((1 + level) / 2) * noise
    return Distance(value, float(max(measured - margin, 0)), float(measured + margin))
