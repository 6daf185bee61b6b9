"""Stretches of similar noise in a sweep, along which a few full searches can lead the rest."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...noise._ensemble import Ensemble, objective_maps
from ...noise._symmetric import symmetric_qubits, unencoded
from ..search._starts import fresh

# A distance is the log of the ratio of two strengths, plus this many times the change in kind.
_KIND_WEIGHT = 5.0
# The most between neighbours, and the most between two full searches.
_LONGEST_STEP, _LONGEST_GAP = 0.7, 1.5
_SHORTEST_RUN, _FEWEST_ANCHORS = 6, 3
# A full search on a smaller space is quick anyway.
_SMALLEST_SPACE = 32


class SimilarStretch(NamedTuple):
    """The positions of neighbouring points, and of those among them that get a full search."""

    points: range
    anchors: list[int]


def similar_stretches(points: Sequence[Ensemble]) -> list[SimilarStretch]:
    """The stretches of a sweep that are worth following."""
    if len(points) < _SHORTEST_RUN:
        return []
    effect = lru_cache(maxsize=2)(_effect)  # Each point is in two pairs.
    steps = np.array([_distance(a, b, effect) for a, b in itertools.pairwise(points)])
    ends = [0, *(np.flatnonzero(~(steps <= _LONGEST_STEP)) + 1).tolist(), len(points)]
    runs = []
    for low, high in itertools.pairwise(ends):
        if high - low >= _SHORTEST_RUN:
            # A trace of distance at each step spreads the anchors over equal points too.
            along = np.cumsum([0, *steps[low : high - 1] + 1e-9])
            count = max(math.ceil(along[-1] / _LONGEST_GAP) + 1, _FEWEST_ANCHORS)
            nearest = np.abs(along - np.linspace(0, along[-1], count)[:, None]).argmin(axis=1)
            runs.append(SimilarStretch(range(low, high), (low + np.unique(nearest)).tolist()))
    return runs


def _distance(first: Ensemble, second: Ensemble, effect: Callable[[Ensemble], Array]) -> float:
    spaces = {(n.dims, n.output_dims, len(n), symmetric_qubits(n)) for n in (first, second)}
    size = max(first.output_dimension, 2 ** symmetric_qubits(first))
    if len(spaces) > 1 or size < _SMALLEST_SPACE:
        return math.inf
    a, b = effect(first), effect(second)
    size_a, size_b = _trace_norm(a), _trace_norm(b)
    if min(size_a, size_b) < 1e-12:
        return math.inf
    return abs(math.log(size_a / size_b)) + _KIND_WEIGHT * _trace_norm(a / size_a - b / size_b)


def _effect(ensemble: Ensemble) -> Array:
    """What the mean noise changes in the fidelity matrix of one fixed random code."""
    ensemble = unencoded(ensemble, 2)
    (noise,) = objective_maps(ensemble, "average")
    probe = fresh(np.random.default_rng(0), (ensemble.dimension, 2), real=True)
    ideal = noise.lift(probe).reshape(-1) / 2
    return noise.fidelity_matrix(probe) - np.outer(ideal, ideal.conj())


def _trace_norm(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(matrix)).sum())
