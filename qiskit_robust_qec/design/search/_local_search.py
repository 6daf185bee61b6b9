"""One local search for an encoding, which is the unit of work that an executor runs.

Most climbs end at a poor optimum. So a climb extrapolates its recent progress, and stops early if
it would still fall short of the best codes so far. For the worst case, the climb maximises a
smoothed minimum over the members, and updates their weights by the method of multipliers.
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
# A climb measures its progress over the last `_WINDOW` steps. It stops if `_PATIENCE` times that
# progress would still leave it below the best known fidelity.
_WINDOW = 15
_PATIENCE = 5
# Even the finest climb stops if `_WINDOW` steps remove less than this share of the infidelity.
_STALL = 3e-7
_STEPS_PER_ROUND = 40


@dataclass(frozen=True)
class LocalOptimum:
    """Where a local search ended. With several members, ``fidelity`` is the least."""

    encoding: Array
    factor: Array | None
    fidelity: float
    weights: Array
    history: list[float]
    stop_reason: str


@dataclass(frozen=True)
class LocalSearch:
    """A climb from one start.

    Attributes:
        members: The maps whose least fidelity is the objective.
        start: The first encoding.
        limits: The limits on the recovery and on the code.
        slope: The squared gradient of the log-infidelity at which to stop.
        max_steps: The most steps to take.
        deadline: The ``time.time()`` at which to return the best so far.
        rival: The best fidelity known. A climb too slow to reach it stops early.
        factor: A recovery for ``start``, if one is known.
        window: The steps over which its progress towards ``rival`` is measured.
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
        """Climb, keeping the best point on Ctrl-C. Return None if the time was already up."""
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
        if len(self.members) == 1 and len(history) > 2 * _WINDOW:
            improvement = history[-1] - history[-_WINDOW]
            if improvement < max(self.slope, _STALL) * (1 - history[-1]):
                return True
        if len(history) <= 2 * self.window:
            return False
        return history[-1] + _PATIENCE * (history[-1] - history[-self.window]) < self.rival

    def _steps(self) -> Iterator[Iterate]:
        """The iterates until the gradient vanishes, over every round of the multiplier method."""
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
    """A climb that stays in a sector, under noise that commutes with each qubit's Z."""

    search: LocalSearch
    sector: Sector
    noise: FlipNoise

    def run(self) -> LocalOptimum | None:
        """Climb, and return the code on the whole space. The recovery, in blocks, is dropped."""
        if time.time() > self.search.deadline:
            return None
        found = replace(self.search, members=[self.sector.reduced(self.noise)]).run()
        return found and replace(found, encoding=self.sector.embedded(found.encoding), factor=None)
