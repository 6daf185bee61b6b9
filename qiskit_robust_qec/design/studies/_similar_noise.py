"""Find the parts of a sweep in which the noise changes slowly.

A *point* is one noise setting of a sweep, and a *stretch* is a sequence of consecutive points with
similar noise. Similar noise has similar best codes. So only a few points of a stretch, its
*anchors*, need a full search for a code. The other points can start from the anchors' codes.

Similarity is measured on one fixed random code. The *effect* E of the noise is that code's fidelity
matrix (see ``NoiseMap``) with the noise, minus the same matrix without noise. The noise has the
*strength* ``s = ‖E‖`` and the *kind* ``K = E / s``, where ``‖·‖`` is the trace norm. The *distance*
between points 1 and 2 is ``|log(s₁ / s₂)| + _KIND_WEIGHT * ‖K₁ - K₂‖``.
"""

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

# The weight of a change of kind in the distance, relative to a change of strength.
_KIND_WEIGHT = 5.0
# The maximum distance between consecutive points of a stretch.
_LONGEST_STEP = 0.7
# Evenly spaced positions are marked along a stretch, at most this distance apart. The point nearest
# to each position becomes an anchor.
_LONGEST_GAP = 1.5
# The minimum number of points in a stretch.
_SHORTEST_RUN = 6
# The minimum number of anchors to spread along a stretch.
_FEWEST_ANCHORS = 3
# Below this dimension a full search is fast, so no stretches are formed.
_SMALLEST_SPACE = 32


class SimilarStretch(NamedTuple):
    """A stretch's points and its anchors, both as indices into the sweep."""

    points: range
    anchors: list[int]


def similar_stretches(points: Sequence[Ensemble]) -> list[SimilarStretch]:
    """Find the stretches of a sweep, and space each stretch's anchors evenly by distance."""
    if len(points) < _SHORTEST_RUN:
        return []
    effect = lru_cache(maxsize=2)(_effect)  # Each point is compared with both neighbours.
    steps = np.array([_distance(a, b, effect) for a, b in itertools.pairwise(points)])
    ends = [0, *(np.flatnonzero(~(steps <= _LONGEST_STEP)) + 1).tolist(), len(points)]
    runs = []
    for low, high in itertools.pairwise(ends):
        if high - low >= _SHORTEST_RUN:
            # Adding 1e-9 to each step spreads the anchors out even if all points are identical.
            along = np.cumsum([0, *steps[low : high - 1] + 1e-9])
            count = max(math.ceil(along[-1] / _LONGEST_GAP) + 1, _FEWEST_ANCHORS)
            nearest = np.abs(along - np.linspace(0, along[-1], count)[:, None]).argmin(axis=1)
            runs.append(SimilarStretch(range(low, high), (low + np.unique(nearest)).tolist()))
    return runs


def _distance(first: Ensemble, second: Ensemble, effect: Callable[[Ensemble], Array]) -> float:
    """Return the distance between two points, or infinity if they cannot share a stretch."""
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
    """Return the effect of the ensemble's mean channel."""
    ensemble = unencoded(ensemble, 2)
    (noise,) = objective_maps(ensemble, "average")
    probe = fresh(np.random.default_rng(0), (ensemble.dimension, 2), real=True)
    ideal = noise.lift(probe).reshape(-1) / 2
    return noise.fidelity_matrix(probe) - np.outer(ideal, ideal.conj())


def _trace_norm(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(matrix)).sum())
