"""Design on one part of the data, and score on the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array, Seed, dagger, fidelities, hermitian_part, kraus_to_factor
from ..core._maps import LocalMap
from ..core._threads import one_thread
from ..noise._ensemble import Ensemble, as_ensemble
from ..noise._experiments import is_experiment, tallies
from ..noise._tallies import Tally
from ..noise._tomography import resampled
from ..support._summary import Rows, Summarised, interval_text
from ._design import Design
from ._fixed import optimize_recovery
from ._joint import optimize

_BOOTSTRAPS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Summarised):
    """A design, with its fidelity on the data that it saw and on data that it did not.

    Attributes:
        design: Made from ``ensemble`` alone.
        ensemble: The part of the data that the design saw.
        held_out_fidelity: The mean fidelity on the other part.
        interval: A confidence interval for it.
    """

    design: Design
    ensemble: Ensemble
    held_out_fidelity: float
    interval: tuple[float, float]

    @property
    def fitted_fidelity(self) -> float:
        """The design's own figure."""
        return self.design.fidelity

    def _summary(self) -> Rows:
        return [
            ("held out", f"infidelity {interval_text(self.held_out_fidelity, self.interval)}"),
            ("fitted", f"infidelity {1 - self.fitted_fidelity:.3e}, which is biased"),
        ]


def cross_validate(
    data: Any,
    *,
    holdout: float = 0.5,
    resamples: int = 20,
    confidence: float = 0.95,
    fixed_code: Any = None,
    seed: Seed = None,
    **options: Any,
) -> Validation:
    """Make a robust design from part of the data, and measure it on the rest.

    The shots are split first, and only then is the designer's part resampled. The held-out part is
    not projected, since a projection would bias the score.

    Args:
        data: The ``ExperimentData`` of a process tomography, or a list of them for neighbouring
            groups of qubits. Or an ensemble of at least three independent runs, which is split by
            members.
        holdout: The fraction of the shots, or of the runs, to keep from the design.
        resamples: The number of resamples that the design is made for.
        confidence: The level of the interval.
        fixed_code: A code to keep, so that only the recovery is optimised.
        seed: Makes the split, the resamples and the search repeatable.
        **options: Keyword arguments for :func:`optimize`, or for :func:`optimize_recovery` with a
            fixed code.
    """
    holdout = _checks.number(holdout, "holdout", positive=True, maximum=0.99)
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    rng = _checks.generator(seed)
    parts = list(data) if isinstance(data, list | tuple) else [data]
    if parts and all(isinstance(part, Tally) or is_experiment(part) for part in parts):
        groups = parts if isinstance(parts[0], Tally) else tallies(parts)
        seen, held = zip(*(tally.split(holdout, rng) for tally in groups), strict=True)
        ensemble = resampled(seen, resamples, rng)
        design = _design(ensemble, fixed_code, rng, options)
        with one_thread():
            value = _linear_fidelity(design, held)
            scores = [
                _linear_fidelity(design, [t.resampled(rng) for t in held])
                for _ in range(_BOOTSTRAPS)
            ]
        half = scipy.stats.norm.ppf((1 + level) / 2) * np.std(scores, ddof=1)
    else:
        runs = as_ensemble(data)
        if len(runs) < 3:
            raise InputError(
                f"Validation needs counts or at least 3 runs, but got {len(runs)} run(s)."
            )
        count = min(max(round(holdout * len(runs)), 2), len(runs) - 1)
        unseen, kept = np.split(rng.permutation(len(runs)), [count])
        ensemble = Ensemble([runs[k] for k in kept], runs.weights[kept])
        design = _design(ensemble, fixed_code, rng, options)
        scores = design.evaluate_members([runs[k] for k in unseen]).tolist()
        value = float(np.mean(scores))
        half = scipy.stats.t.ppf((1 + level) / 2, count - 1) * scipy.stats.sem(scores)
    return Validation(design, ensemble, value, (value - float(half), value + float(half)))


def _design(
    noise: Ensemble, code: Any, rng: np.random.Generator, options: dict[str, Any]
) -> Design:
    if code is None:
        return optimize(noise, seed=rng, **options)
    return optimize_recovery(noise, code, **options)


def _linear_fidelity(design: Design, groups: Sequence[Tally]) -> float:
    """The fidelity on the raw estimates. It is linear in each, and so is unbiased like them."""
    factors: list[Array] = []
    weights: list[Array] = []
    for tally in groups:
        values, vectors = np.linalg.eigh(hermitian_part(tally.choi()))
        factors.append(vectors.T.reshape(len(values), 2 ** len(tally.qubits), -1).swapaxes(1, 2))
        weights.append(values)
    matrix = LocalMap(factors, weights).fidelity_matrix(design._encoding)
    return float(
        fidelities(matrix[None], kraus_to_factor(dagger(design._target) @ design._recovery))[0]
    )
