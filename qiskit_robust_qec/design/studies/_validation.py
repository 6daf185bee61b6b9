"""``cross_validate``, which makes a design from some tomography data and tests it on other data.

A design that is optimised for an estimated channel also fits the statistical errors of the
estimate. The design's fidelity on that estimate is therefore too high. The *held-out* data, which
the optimiser is not given, provides an unbiased fidelity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import _checks
from ...core._errors import InputError, warn
from ...core._linalg import Seed
from ...core._threads import one_thread
from ...noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ...noise.measured._experiment_circuits import is_experiment
from ...noise.measured._experiments import read_counts
from ...noise.measured._tallies import TomographyCounts, is_counts
from ...noise.measured._tomography import TomographyLike, resampled
from ...support._summary import Rows, Summarised, interval_text
from .._arguments import CodeLike
from .._design import Design
from .._wording import held_out_verdict
from ._forwarding import run_optimiser
from ._held_out import on_runs, on_shots


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Summarised):
    """A design, with its fidelity on the data that it was fitted to and on held-out data.

    Attributes:
        design: The design, which was made from ``ensemble`` alone.
        ensemble: The channels estimated from the data that was not held out.
        held_out_fidelity: The design's mean fidelity on the held-out data.
        interval: A confidence interval for ``held_out_fidelity``.
        held_out_bare_fidelity: The best bare qubit's mean fidelity on the held-out data. The bare
            qubit is tried both with and without a correction.
        advantage_interval: A confidence interval for ``held_out_fidelity`` minus
            ``held_out_bare_fidelity``.
        outcome: ``"better"`` if ``advantage_interval`` is above zero, ``"worse"`` if it is below
            zero, and otherwise ``"too close to tell"``. ``design.beats_bare`` is True only for
            ``"better"``.
    """

    design: Design
    ensemble: Ensemble
    held_out_fidelity: float
    interval: tuple[float, float]
    held_out_bare_fidelity: float = math.nan
    advantage_interval: tuple[float, float] = (-math.inf, math.inf)
    outcome: str = "too close to tell"

    @property
    def fitted_fidelity(self) -> float:
        """The design's fidelity on the data that it was fitted to, which is biased upwards."""
        return self.design.fidelity

    def _summary(self) -> Rows:
        return [
            ("held out", f"infidelity {interval_text(self.held_out_fidelity, self.interval)}"),
            ("bare qubit", f"infidelity {1 - self.held_out_bare_fidelity:.3e}, on the same data"),
            ("outcome", held_out_verdict(self.outcome, self.advantage_interval)),
            ("fitted", f"infidelity {1 - self.fitted_fidelity:.3e}, which is biased"),
        ]


def cross_validate(
    data: TomographyLike | NoiseLike,
    *,
    holdout: float = 0.5,
    resamples: int = 20,
    confidence: float = 0.95,
    fixed_code: CodeLike | None = None,
    seed: Seed = None,
    **options: Any,
) -> Validation:
    """Make a robust design from part of the data, and measure its fidelity on the other part.

    The shots are first split into a training part and a held-out part. Only the training part is
    then resampled, to give the ensemble that the design is made for.

    A channel that is estimated from counts may be unphysical. Projecting it onto a physical channel
    would bias the fidelity, so held-out data is scored with no projection. A channel from
    :func:`noise.from_tomography` keeps its unprojected estimate for this purpose.

    Args:
        data: The ``ExperimentData`` of a process tomography, or its raw counts. For several
            neighbouring groups of qubits, give a list with one entry for each group. ``data`` may
            also be an ensemble of at least three channels from independent runs. Whole runs are
            then held out.
        holdout: The fraction of the shots, or of the runs, to hold out.
        resamples: The number of bootstrap resamples of the training shots. Each gives one channel
            of the ensemble.
        confidence: The confidence level of the intervals.
        fixed_code: A code to keep, so that only the recovery is optimised.
        seed: Makes the split, the resamples and the search repeatable.
        **options: Keyword arguments for :func:`optimize`, or for :func:`optimize_recovery` with a
            fixed code.

    Returns:
        The design, with its held-out fidelity and how that compares with the bare qubit's.

    Raises:
        InputError: If the data is neither Pauli counts nor three or more runs, the shots are too
            few to split, ``min_acceptance`` is below 1, or the optimiser refuses its input.
    """
    if options.get("min_acceptance", 1) != 1:
        raise InputError("Validation takes no recovery that rejects. Leave out min_acceptance.")
    holdout = _checks.number(holdout, "holdout", positive=True, maximum=0.99)
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    rng = _checks.generator(seed)
    parts: list[Any] = (
        list(data) if isinstance(data, list | tuple) and not is_counts(data) else [data]
    )
    if parts and all(
        isinstance(part, TomographyCounts) or is_experiment(part) or is_counts(part)
        for part in parts
    ):
        groups = parts if isinstance(parts[0], TomographyCounts) else read_counts(parts)
        seen, held = zip(*(group.split(holdout, rng) for group in groups), strict=True)
        ensemble = resampled(seen, resamples, rng)
        design = run_optimiser(ensemble, fixed_code, rng, **options)
        with one_thread():
            found = on_shots(design, ensemble, held, level, rng)
    else:
        runs = as_ensemble(data)
        if len(runs) < 3:
            raise InputError(
                f"Validation needs counts or at least 3 runs, but got {len(runs)} run(s)."
            )
        if any(run._is_resample for run in runs):
            warn(
                "These channels are resamples of the same shots, so none is unseen data, and the "
                "intervals and the outcome mean nothing. Pass the tomography's own result."
            )
        count = min(max(round(holdout * len(runs)), 2), len(runs) - 1)
        unseen, kept = np.split(rng.permutation(len(runs)), [count])
        ensemble = Ensemble([runs[k] for k in kept], runs.weights[kept])
        design = run_optimiser(ensemble, fixed_code, rng, **options)
        found = on_runs(design, ensemble, runs, unseen, level)
    record = {"outcome": found.outcome, "confidence": level, "fidelity": found.fidelity}
    record |= {"bare_fidelity": found.bare_fidelity, "advantage": list(found.advantage_interval)}
    design = replace(design, settings={**design.settings, "held_out": record})
    return Validation(
        design=design,
        ensemble=ensemble,
        held_out_fidelity=found.fidelity,
        interval=found.interval,
        held_out_bare_fidelity=found.bare_fidelity,
        advantage_interval=found.advantage_interval,
        outcome=found.outcome,
    )
