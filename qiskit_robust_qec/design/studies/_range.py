"""Design a code for the worst case over a continuous range of noise parameters.

A *point* gives a value to every parameter, and so defines one channel. The optimisers take only a
finite ensemble of channels, so this module starts with three points. The first has every parameter
at its lowest value, the second at its middle value and the third at its highest. Each *round* makes
a worst-case design for the points so far. It then searches the range for points where that design
does worse, and adds those points to the ensemble.

Internally, each parameter is scaled to run from 0 to 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from ...core import _checks
from ...core._errors import ConvergenceWarning, InputError, warn
from ...core._linalg import Array, Seed
from ...core._threads import one_thread
from ...noise._ensemble import Ensemble
from ...noise.models._uncertainty import Model, Ranges, range_limits
from ...support._summary import Rows, Summarised, rows_of
from .._arguments import CodeLike
from .._design import Design
from ._forwarding import run_optimiser

# A point is added if the infidelity there exceeds the design's worst-case infidelity on the
# ensemble by more than this fraction.
_MARGIN = 1e-3
# The number of random points that are drawn in each round.
_PROBES = 64
# How many of the worst random points are used as starts of a local search.
_DESCENTS = 3


@dataclass(frozen=True, eq=False, repr=False)
class RangeDesign(Summarised):
    """A worst-case design for a range of parameters, with the worst parameters that were found.

    The search for those parameters is a heuristic, so worse parameters may exist.

    Attributes:
        design: The worst-case design for ``ensemble``.
        ensemble: The channels at ``points``.
        points: The parameters of each channel in ``ensemble``.
        worst_parameters: The parameters at which the last search found the design's lowest
            fidelity.
        worst_fidelity: The design's fidelity at ``worst_parameters``.
        settled: Whether the infidelity at ``worst_parameters`` is at most 0.1% above
            ``design.infidelity``.
    """

    design: Design
    ensemble: Ensemble
    points: tuple[Mapping[str, float], ...]
    worst_parameters: Mapping[str, float]
    worst_fidelity: float
    settled: bool

    def _summary(self) -> Rows:
        where = ", ".join(f"{name} = {value:.4g}" for name, value in self.worst_parameters.items())
        state = "settled" if self.settled else "not settled"
        return [
            *rows_of(self.design),
            ("worst found", f"{1 - self.worst_fidelity:.4e} at {where}"),
            ("search", f"{state} after {len(self.points)} points, which is not a proof"),
        ]


def optimize_over_range(
    model: Model,
    ranges: Ranges,
    *,
    fixed_code: CodeLike | None = None,
    max_rounds: int = 12,
    seed: Seed = None,
    **options: Any,
) -> RangeDesign:
    """Design a code for the worst case in a range of noise parameters.

    Each round optimises for a finite set of parameter values. It then searches the range for values
    at which the design does worse, and adds them to the set. Unlike a fixed grid, this search can
    find a worst case that lies between grid points. It is a local search from several starts, so it
    does not prove that no worse point exists.

    Args:
        model: A function from keyword parameters to a channel or an error system.
        ranges: The lowest and the highest value of each parameter.
        fixed_code: A code to keep, so that only the recovery is optimised.
        max_rounds: The maximum number of rounds.
        seed: Makes the searches repeatable.
        **options: Keyword arguments for :func:`optimize`, or for :func:`optimize_recovery` with a
            fixed code. If the code is not fixed, the second and later rounds start from the
            previous round's code, with no restarts.

    Returns:
        The design, with the worst parameters found. A warning is given if the last round still
        found parameters at which the design does worse.

    Raises:
        InputError: If the ranges are malformed, the objective is not ``"worst"``, or the optimiser
            refuses its input.
    """
    low, high = range_limits(ranges)
    if options.pop("objective", "worst") != "worst":
        raise InputError("A search over a range is for the worst case. Average with from_samples.")
    seed = _checks.integer_seed(seed)
    rng = np.random.default_rng(seed)

    def parameters(point: Array) -> dict[str, float]:
        values = np.clip(low + point * (high - low), low, high)
        return dict(zip(ranges, values.tolist(), strict=True))

    points = [np.full(len(low), place) for place in (0.0, 0.5, 1.0)]
    for _ in range(_checks.integer(max_rounds, "max_rounds", 1)):
        members = tuple(parameters(point) for point in points)
        ensemble = Ensemble([model(**member) for member in members])
        design = run_optimiser(ensemble, fixed_code, seed, objective="worst", **options)
        if fixed_code is None:
            options = {**options, "code": design, "restarts": 0}
        found = _worst_points(
            lambda x, d=design: 1 - d.evaluate(model(**parameters(x))), points, rng
        )
        limit = design.infidelity * (1 + _MARGIN) + 1e-12
        worse = {tuple(point.round(2)): point for loss, point in found[::-1] if loss > limit}
        if not worse or design.stop_reason in ("time_limit", "interrupted"):
            break
        points += worse.values()
    loss, point = found[0]
    if worse:
        remedies = {"time_limit": "Raise time_limit", "interrupted": "Let it finish"}
        remedy = remedies.get(design.stop_reason, "Raise max_rounds")
        warn(
            f"The search still finds worse parameters (infidelity {loss:.4g}, against "
            f"{design.infidelity:.4g} on the ensemble). {remedy}.",
            ConvergenceWarning,
        )
    return RangeDesign(design, ensemble, members, parameters(point), 1 - loss, not worse)


def _worst_points(
    loss: Any, known: list[Array], rng: np.random.Generator
) -> list[tuple[float, Array]]:
    """Search for the points at which ``loss``, a function that gives the infidelity, is highest.

    The searches start from the worst few random points, and from the worst of the ``known`` points.
    The result is a list of pairs ``(infidelity, point)``, with the highest infidelity first.
    """
    probes = rng.random((_PROBES, len(known[0])))
    probes[::2] = probes[::2].round()  # The worst case often has every parameter at 0 or 1.
    with one_thread():
        fresh = sorted(np.unique(probes, axis=0), key=loss, reverse=True)[:_DESCENTS]
        found = []
        for start in [*fresh, max(known, key=loss)]:
            result = scipy.optimize.minimize(
                lambda x: -np.log(loss(x) + 1e-12),
                start,
                method="L-BFGS-B",
                bounds=[(0, 1)] * len(start),
                options={"eps": 1e-6, "maxiter": 30},
            )
            found.append((float(loss(result.x)), result.x))
    return sorted(found, key=lambda pair: -pair[0])
