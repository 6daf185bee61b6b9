"""A design and the bare qubit on data that neither was fitted to, with intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.stats

from ...core._linalg import Array, dagger, fidelities, hermitian_part, kraus_to_factor
from ...core._maps import LocalMap, NoiseMap
from ...core._system import ErrorSystem
from ...noise._ensemble import Ensemble, objective_maps
from ...noise.measured._tallies import TomographyCounts
from ...solvers._bare import bare_rivals
from .._design import Design

_BOOTSTRAPS = 200
Interval = tuple[float, float]


class HeldOutScore(NamedTuple):
    """The design's fidelity, the best bare qubit's, and intervals for the first and the gap."""

    fidelity: float
    interval: Interval
    bare_fidelity: float
    advantage_interval: Interval

    @property
    def outcome(self) -> str:
        """What the interval on the difference allows one to say."""
        low, high = self.advantage_interval
        return "better" if low > 1e-12 else "worse" if high < -1e-12 else "too close to tell"


class _DesignAndRivals:
    """The design, and then every way to use a bare qubit."""

    def __init__(self, design: Design, seen: Ensemble) -> None:
        self._encoding, self._dims = design._encoding, seen.dims
        self._factor = kraus_to_factor(dagger(design._target) @ design._recovery)
        (mean,) = objective_maps(seen, "average")
        self._rivals = bare_rivals(mean, seen.dims, len(design._target))

    def scores(self, noise: NoiseMap) -> Array:
        found = [fidelities(noise.fidelity_matrix(self._encoding)[None], self._factor)]
        for chosen, factors in self._rivals.items():
            matrix = noise.bare_matrix(self._dims, chosen, self._encoding.shape[1])
            found += [fidelities(matrix[None], factor) for factor in factors]
        return np.concatenate(found)


def _raw_map(chois: Sequence[Array]) -> LocalMap:
    """Estimates as they are. A fidelity is linear in each, and so is unbiased like them."""
    factors, weights = [], []
    for choi in chois:
        values, vectors = np.linalg.eigh(hermitian_part(choi))
        factors.append(vectors.T.reshape(len(values), math.isqrt(len(values)), -1).swapaxes(1, 2))
        weights.append(values)
    return LocalMap(factors, weights)


def on_shots(
    design: Design,
    seen: Ensemble,
    held: Sequence[TomographyCounts],
    level: float,
    rng: np.random.Generator,
) -> HeldOutScore:
    """Score on held-out counts, with errors from a bootstrap."""
    contestants = _DesignAndRivals(design, seen)
    scores = contestants.scores(_raw_map([group.choi() for group in held]))
    resampled = [
        contestants.scores(_raw_map([group.resampled(rng).choi() for group in held]))
        for _ in range(_BOOTSTRAPS)
    ]
    errors = _contrasts(np.array(resampled)).std(axis=0, ddof=1)
    return _judged(scores, errors, scipy.stats.norm(), level)


def on_runs(
    design: Design, seen: Ensemble, runs: Ensemble, unseen: Array, level: float
) -> HeldOutScore:
    """Score on held-out runs, with errors from the spread between runs.

    Two or three runs often lie close by chance, and Student's t allows for that only if they are
    normally distributed. So the spread of all runs serves where it is larger.
    """

    def unprojected(run: ErrorSystem) -> NoiseMap:
        return _raw_map(run._estimates) if run._estimates else run._map

    contestants = _DesignAndRivals(design, seen)
    scores = np.array([contestants.scores(unprojected(run)) for run in runs])
    weights = runs.weights[unseen] if runs.weights[unseen].any() else np.ones(len(unseen))
    weights = weights / weights.sum()
    contrasts = _contrasts(scores)
    spread = np.maximum(contrasts.std(axis=0, ddof=1), contrasts[unseen].std(axis=0, ddof=1))
    errors = spread * np.linalg.norm(weights)
    return _judged(weights @ scores[unseen], errors, scipy.stats.t(len(unseen) - 1), level)


def _contrasts(scores: Array) -> Array:
    """The design's score, and then its lead over each rival."""
    return np.concatenate([scores[..., :1], scores[..., :1] - scores[..., 1:]], axis=-1)


def _judged(
    scores: Array, errors: Array, law: scipy.stats.rv_continuous, level: float
) -> HeldOutScore:
    """The lead over the best rival is the least of the leads.

    To win, the design must beat every rival, which needs no correction for their number. To lose,
    any one will do, which needs Bonferroni's.
    """
    value, leads, tail = float(scores[0]), _contrasts(scores)[1:], (1 - level) / 2
    halves = law.isf(tail) * errors
    low = float((leads - halves[1:]).min())
    high = float((leads + law.isf(tail / len(leads)) * errors[1:]).min())
    interval = value - float(halves[0]), value + float(halves[0])
    return HeldOutScore(value, interval, float(scores[1:].max()), (low, high))
