"""One local search: a task for an executor, which improves an encoding by gradient ascent.

Most local searches end at a poor optimum. So each search extrapolates its recent progress, and
stops early if it would still fall short of the best codes so far.

If the noise has several *members* (channels), the objective is the lowest of their fidelities. The
search then uses the method of multipliers, which works in *rounds*. Each round maximises a smoothed
minimum of the fidelities, and then updates the members' weights in that minimum.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ...core._flips import FlipNoise
from ...core._linalg import Array
from ...core._maps import NoiseMap
from ...core._threads import one_thread
from ...solvers._lbfgs import Iterate
from ...solvers._worst import SmoothMinimum
from ._landscape import MEMORY, SearchLimits, climb_best, infidelity
from ._sectors import Sector

#: An infidelity this small counts as perfect correction.
PERFECT = 1e-11
# The default number of recent steps over which a search measures its progress.
_WINDOW = 15
# A search stops if `fidelity + _PATIENCE * recent progress` is still below `LocalSearch.rival`.
_PATIENCE = 5
# A search on a single member stops if its last `_WINDOW` steps removed too small a share of the
# infidelity. The required share is this value or `LocalSearch.slope`, whichever is larger.
_STALL = 3e-7
# The maximum number of steps in one round of the method of multipliers.
_STEPS_PER_ROUND = 40


@dataclass(frozen=True)
class LocalOptimum:
    """The best point that a local search reached.

    Attributes:
        encoding: The code.
        factor: The recovery's Kraus operators (see ``core/_linalg.py``), or None if not kept.
        fidelity: The lowest fidelity of any member.
        weights: Each member's weight in the objective.
        history: The best fidelity so far, after each step.
        stop_reason: ``"time_limit"``, ``"max_iterations"``, ``"interrupted"``, or else
            ``"converged"``. A search that stops for slow progress also counts as converged.
    """

    encoding: Array
    factor: Array | None
    fidelity: float
    weights: Array
    history: list[float]
    stop_reason: str


@dataclass(frozen=True)
class LocalSearch:
    """A local search from one starting encoding.

    Attributes:
        members: The noise channels. The objective is the lowest of their fidelities.
        start: The starting encoding.
        limits: The constraints on the recovery and on the code.
        slope: The search stops when the squared norm of the gradient falls to this value. The
            gradient is that of ``log(infidelity)``.
        max_steps: The maximum number of steps.
        deadline: The ``time.time()`` at which to return the best point so far.
        rival: The fidelity to beat. The search stops early if it is too slow to reach this value.
        factor: A recovery for ``start``, if one is known.
        window: The number of recent steps over which progress towards ``rival`` is measured.
        memory: The number of past steps from which L-BFGS estimates the curvature.
    """

    members: Sequence[NoiseMap]
    start: Array
    limits: SearchLimits
    slope: float
    max_steps: int
    deadline: float = math.inf
    rival: float = 0.0
    factor: Array | None = None
    window: int = _WINDOW
    memory: int = MEMORY

    def run(self) -> LocalOptimum | None:
        """Run the search, or return None if the deadline has already passed.

        On Ctrl-C, the best point so far is returned.
        """
        if time.time() > self.deadline:
            return None
        best, history, reason = None, list[float](), "converged"
        try:
            with one_thread():
                for current in self._steps():
                    fidelity = float(current.detail.fidelities.min())
                    if not history or fidelity >= history[-1]:
                        best = current
                    history.append(max([fidelity, *history[-1:]]))
                    if 1 - fidelity < PERFECT or self._is_too_slow(history):
                        break
                    has_steps_left = len(history) <= self.max_steps
                    if time.time() > self.deadline or not has_steps_left:
                        reason = "time_limit" if has_steps_left else "max_iterations"
                        break
        except KeyboardInterrupt:
            if not history:
                raise
            reason = "interrupted"
        assert best is not None
        detail = best.detail
        return LocalOptimum(best.point, detail.factor, history[-1], detail.weights, history, reason)

    def _is_too_slow(self, history: list[float]) -> bool:
        """Whether the search has stalled, or is improving too slowly to reach ``rival``."""
        if len(self.members) == 1 and len(history) > 2 * _WINDOW:
            improvement = history[-1] - history[-_WINDOW]
            if improvement < max(self.slope, _STALL) * (1 - history[-1]):
                return True
        if len(history) <= 2 * self.window:
            return False
        return history[-1] + _PATIENCE * (history[-1] - history[-self.window]) < self.rival

    def _steps(self) -> Iterator[Iterate]:
        """Yield the iterates of all rounds. If the noise has one member, there is one round."""
        encoding, factor, blend = self.start, self.factor, None
        if len(self.members) > 1:
            even, free = SmoothMinimum.even(len(self.members)), replace(self.limits, max_rank=None)
            first = next(climb_best(self.members, encoding, even, limits=free))
            blend = SmoothMinimum.around(first.detail.fidelities)
        while True:
            steps = climb_best(self.members, encoding, blend, factor, self.limits, self.memory)
            settled = True
            for count, current in enumerate(steps):
                yield current
                if current.slope <= self.slope:
                    break
                if blend is not None and count >= _STEPS_PER_ROUND:
                    settled = False
                    break
            if blend is None:
                return
            encoding, (factor, fidelities, weights, _) = current.point, current.detail
            spread = weights @ fidelities - fidelities.min()
            if settled and spread <= self.slope**0.5 * infidelity(current) / 100:
                return
            blend = blend.tightened(weights, infidelity(current) / 20)


@dataclass(frozen=True)
class SectorLocalSearch:
    """A local search that is restricted to the basis states of a ``Sector``.

    The noise must commute with each qubit's Z.
    """

    search: LocalSearch
    sector: Sector
    noise: FlipNoise

    def run(self) -> LocalOptimum | None:
        """Run the search, and return its code as an encoding into the whole space.

        The recovery is dropped, because its layout is valid only for this sector.
        """
        if time.time() > self.search.deadline:
            return None
        found = replace(self.search, members=[self.sector.reduced(self.noise)]).run()
        return found and replace(found, encoding=self.sector.embedded(found.encoding), factor=None)
