"""Compare a design with the bare qubit on held-out data, with confidence intervals.

Tomography data is split into two parts. The design was made for the noise estimated from one part.
That estimated noise is the argument ``seen`` of the functions below. The other part is the
*held-out* data.

A *rival* is one way to store the state with no code. It consists of a choice of bare qubits and a
correction, which is either trivial or fitted to ``seen``. The design's *lead* over a rival is the
design's fidelity minus the rival's fidelity.

Wherever a function takes ``level``, that is the confidence level of the intervals.
"""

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

# The number of bootstrap resamples from which the standard errors are estimated.
_BOOTSTRAPS = 200
Interval = tuple[float, float]


class HeldOutScore(NamedTuple):
    """The result of the comparison on held-out data.

    Attributes:
        fidelity: The design's fidelity.
        interval: The confidence interval for ``fidelity``.
        bare_fidelity: The fidelity of the best rival.
        advantage_interval: The confidence interval for the design's lead over the best rival.
    """

    fidelity: float
    interval: Interval
    bare_fidelity: float
    advantage_interval: Interval

    @property
    def outcome(self) -> str:
        """The verdict on the design: "better", "worse" or "too close to tell"."""
        low, high = self.advantage_interval
        return "better" if low > 1e-12 else "worse" if high < -1e-12 else "too close to tell"


class _DesignAndRivals:
    """A design and all its rivals, which can be scored together on any noise."""

    def __init__(self, design: Design, seen: Ensemble) -> None:
        self._encoding, self._dims = design._encoding, seen.dims
        self._factor = kraus_to_factor(dagger(design._target) @ design._recovery)
        (mean,) = objective_maps(seen, "average")
        self._rivals = bare_rivals(mean, seen.dims, len(design._target))

    def scores(self, noise: NoiseMap) -> Array:
        """Return the design's fidelity on this noise, followed by the fidelity of each rival."""
        found = [fidelities(noise.fidelity_matrix(self._encoding)[None], self._factor)]
        for chosen, factors in self._rivals.items():
            matrix = noise.bare_matrix(self._dims, chosen, self._encoding.shape[1])
            found += [fidelities(matrix[None], factor) for factor in factors]
        return np.concatenate(found)


def _raw_map(chois: Sequence[Array]) -> LocalMap:
    """Build the noise from the estimated Choi matrix of each group of qubits, with no projection.

    An estimate may have negative eigenvalues, but projecting it onto a physical channel would bias
    it. A fidelity is linear in each Choi matrix, so unbiased estimates give an unbiased fidelity.
    """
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
    """Score the design on held-out counts, with standard errors from a bootstrap.

    ``held`` has the counts of each group of qubits.
    """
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
    """Score the design on held-out runs, with standard errors from the spread between runs.

    A *run* is the channel from one independent experiment. ``unseen`` holds the indices of the
    held-out runs in ``runs``.

    Two or three held-out runs often agree closely by chance, which would make the interval too
    narrow. Student's t corrects for this only if the runs are normally distributed. As a safeguard,
    the standard deviation is computed both for the held-out runs and for all the runs, and the
    larger value is used.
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
    """Keep the design's fidelity first, and replace each rival's fidelity by the lead over it."""
    return np.concatenate([scores[..., :1], scores[..., :1] - scores[..., 1:]], axis=-1)


def _judged(
    scores: Array, errors: Array, law: scipy.stats.rv_continuous, level: float
) -> HeldOutScore:
    """Compute the confidence intervals from the fidelities and their standard errors.

    ``scores`` holds the design's fidelity and then each rival's fidelity. ``errors`` holds the
    standard errors of ``_contrasts(scores)``. ``law`` is the distribution of an estimate's error,
    in units of its standard error.

    Each lead gets a lower and an upper bound. The lead over the best rival is the smallest lead, so
    its interval is ``(min(lower bounds), min(upper bounds))``. The design loses if it loses to any
    one rival, so testing many rivals makes a false loss more likely. The upper bounds are therefore
    widened by Bonferroni's method. A win requires beating every rival, so the lower bounds need no
    widening.
    """
    value, leads, tail = float(scores[0]), _contrasts(scores)[1:], (1 - level) / 2
    halves = law.isf(tail) * errors
    low = float((leads - halves[1:]).min())
    high = float((leads + law.isf(tail / len(leads)) * errors[1:]).min())
    interval = value - float(halves[0]), value + float(halves[0])
    return HeldOutScore(value, interval, float(scores[1:].max()), (low, high))
