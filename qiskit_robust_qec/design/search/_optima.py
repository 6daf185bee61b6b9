"""The optima that a search has found, and the running of more climbs.

Climbs run in batches, called *generations*, whose members may run in parallel. The best few
distinct optima so far are the *parents*, from which the next generation hops.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import Any

from ...core._linalg import Array
from ...core._maps import NoiseMap
from ...support._workers import completed
from .._problem import DesignProblem
from ._landscape import SearchLimits
from ._local_search import PERFECT, LocalOptimum, LocalSearch, SectorLocalSearch

#: The climbs that run between two choices of parents.
GENERATION = 8
#: The most starts that exist at once, which bounds the memory for many restarts.
LARGEST_GENERATION = 64
#: Squared gradients of the log-infidelity, and step limits, for a start and for the winner.
COARSE = 1e-5, 300
FINE = 1e-9, 1500
_PARENTS = 3
# The number of optima that remain when a large pool is pruned.
_KEPT = 128


class TimeUp(Exception):
    """The search reached its deadline."""


@dataclass
class OptimaPool:
    """The results of climbs on one objective.

    A generation sees only the generations before it, so the pool is the same on any executor.
    """

    problem: DesignProblem
    executor: Executor
    deadline: float
    bar: Any
    memory: int
    _found: list[LocalOptimum] = field(default_factory=list)

    def afresh(self) -> OptimaPool:
        """An empty pool that runs in the same way."""
        return replace(self, _found=[])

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
        self, members: Sequence[NoiseMap], start: Array, effort: tuple[float, int] = COARSE
    ) -> LocalSearch:
        """A climb that stops if it cannot beat the weakest parent, and so become a parent."""
        problem, (slope, steps) = self.problem, effort
        limits = SearchLimits(problem.max_rank, problem.min_acceptance, problem.energy)
        rival = self.parents()[-1].fidelity if len(self._found) >= GENERATION else 0.0
        task = LocalSearch(members, start, limits, slope, min(steps, problem.max_iterations))
        return replace(task, deadline=self.deadline, rival=rival, memory=self.memory)

    def climb(self, members: Sequence[NoiseMap], starts: Sequence[Array]) -> None:
        """Run a generation from these starts."""
        self.run([self.task(members, start) for start in starts])

    def run(self, tasks: Sequence[LocalSearch | SectorLocalSearch]) -> list[LocalOptimum]:
        """Run a generation, and return its results."""
        if self.is_perfect:
            return []
        self.bar.total = max(self.bar.total, self.bar.n + len(tasks))
        earlier, finished = self._found, {}
        with completed(self.executor, methodcaller("run"), tasks) as results:
            for position, found in results:
                self.bar.update()
                if found is not None:
                    finished[position] = found
                    self._found = earlier + [finished[k] for k in sorted(finished)]
                    _raise_if_interrupted(found)
        if len(self._found) > 2 * _KEPT:
            self._found = sorted(self._found, key=lambda found: -found.fidelity)[:_KEPT]
        self._raise_if_late()
        return [finished[k] for k in sorted(finished)]

    def adopt(self, results: Sequence[LocalOptimum]) -> None:
        """Add results that were found elsewhere."""
        self._found = [*self._found, *results]

    def polish(
        self, task: LocalSearch | SectorLocalSearch, min_improvement: float = -math.inf
    ) -> None:
        """Run a fine climb from the best result, and append its history to that result's.

        The climb is forgotten unless it lowers the error by the share ``min_improvement``.
        """
        coarse, fine = self.best, task.run()
        if coarse is not None and fine is not None:
            improvement = (fine.fidelity - coarse.fidelity) / max(1 - coarse.fidelity, PERFECT)
            if improvement >= min_improvement:
                history = coarse.history + [max(value, coarse.fidelity) for value in fine.history]
                winner = fine if improvement >= 0 else coarse
                polished = replace(winner, history=history, stop_reason=fine.stop_reason)
                self._found.insert(0, polished)
            _raise_if_interrupted(fine)
        self._raise_if_late()

    def _raise_if_late(self) -> None:
        if time.time() > self.deadline:
            raise TimeUp


def _raise_if_interrupted(found: LocalOptimum) -> None:
    if found.stop_reason == "interrupted":
        raise KeyboardInterrupt
