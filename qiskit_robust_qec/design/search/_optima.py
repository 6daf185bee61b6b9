"""The optima that a search has found, and the running of more climbs."""

from __future__ import annotations

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from operator import methodcaller
from typing import Any

from ...core._linalg import Array
from ...core._maps import NoiseMap
from ...support._workers import completed
from .._problem import DesignProblem
from ._landscape import SearchLimits
from ._local_search import PERFECT, LocalOptimum, LocalSearch, SectorClimb

#: The climbs that run between two choices of parents.
GENERATION = 8
#: However many restarts are asked for, only so many starts exist at once.
LARGEST_GENERATION = 64
#: Squared gradients of the log-infidelity, and step limits, for a start and for the winner.
ROUGH, FINE = (1e-5, 300), (1e-9, 1500)
_PARENTS = 3
# However many restarts are asked for, only so many optima stay.
_KEPT = 128
# Symmetric codes have few parameters on very different scales, which a long memory learns.
_LONG_MEMORY = 100


class TimeUp(Exception):
    """The search reached its deadline."""


class OptimaPool:
    """The results of climbs on one objective.

    A generation sees only the generations before it, so the field is the same on any executor.
    """

    def __init__(
        self, problem: DesignProblem, executor: Executor, deadline: float, bar: Any
    ) -> None:
        self.problem, self._executor, self._deadline, self._bar = problem, executor, deadline, bar
        self._found: list[LocalOptimum] = []

    def afresh(self) -> OptimaPool:
        """An empty field that runs in the same way."""
        return OptimaPool(self.problem, self._executor, self._deadline, self._bar)

    @property
    def best(self) -> LocalOptimum | None:
        """The best result so far."""
        return max(self._found, key=lambda found: found.fidelity, default=None)

    @property
    def is_perfect(self) -> bool:
        """Whether nothing is left to gain."""
        return any(1 - found.fidelity < PERFECT for found in self._found)

    def parents(self) -> list[LocalOptimum]:
        """The best few distinct optima."""
        parents: list[LocalOptimum] = []
        for found in sorted(self._found, key=lambda found: -found.fidelity):
            if not parents or 1 - found.fidelity > 1.0005 * (1 - parents[-1].fidelity):
                parents.append(found)
        return parents[:_PARENTS]

    def task(
        self, members: Sequence[NoiseMap], start: Array, effort: tuple[float, int] = ROUGH
    ) -> LocalSearch:
        """A climb that gives up without hope of the parents, since a runner-up may lead further."""
        slope, steps = effort
        rival = self.parents()[-1].fidelity if len(self._found) >= GENERATION else 0.0
        stops = slope, min(steps, self.problem.max_iterations), self._deadline, rival
        limits = SearchLimits(
            self.problem.max_rank, self.problem.min_acceptance, self.problem.energy
        )
        task = LocalSearch(members, start, limits, *stops)
        return replace(task, memory=_LONG_MEMORY) if self.problem.symmetric_qubits else task

    def climb(self, members: Sequence[NoiseMap], starts: Sequence[Array]) -> None:
        """Run a generation from these starts."""
        self.run([self.task(members, start) for start in starts])

    def run(self, tasks: Sequence[LocalSearch | SectorClimb]) -> list[LocalOptimum]:
        """Run a generation, and return its results."""
        if self.is_perfect:
            return []
        self._bar.total = max(self._bar.total, self._bar.n + len(tasks))
        earlier, finished = self._found, {}
        with completed(self._executor, methodcaller("run"), tasks) as results:
            for position, found in results:
                self._bar.update()
                if found is not None:
                    finished[position] = found
                    self._found = earlier + [finished[k] for k in sorted(finished)]
                    _check_interrupt(found)
        if len(self._found) > 2 * _KEPT:
            self._found = sorted(self._found, key=lambda found: -found.fidelity)[:_KEPT]
        self._check_time()
        return [finished[k] for k in sorted(finished)]

    def polish(self, task: LocalSearch | SectorClimb) -> None:
        """Run a fine climb from the best result, which then carries on that one's history."""
        rough, fine = self.best, task.run()
        if rough is not None and fine is not None:
            history = rough.history + [max(value, rough.fidelity) for value in fine.history]
            winner = fine if fine.fidelity >= rough.fidelity else rough
            self._found.insert(0, replace(winner, history=history, stop_reason=fine.stop_reason))
            _check_interrupt(fine)
        self._check_time()

    def _check_time(self) -> None:
        if time.time() > self._deadline:
            raise TimeUp


def _check_interrupt(found: LocalOptimum) -> None:
    if found.stop_reason == "interrupted":
        raise KeyboardInterrupt
