"""Run local searches for a code, and collect the optima that they find.

Local searches run in batches, called *generations*. The searches of one generation may run in
parallel. The best few distinct optima so far are the *parents*. A later generation can start from
perturbed copies of the parents.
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

#: The usual number of local searches in a generation. The parents are updated between generations.
GENERATION = 8
#: The maximum number of random starts in a generation. It bounds the memory if there are many
#: restarts.
LARGEST_GENERATION = 64
#: The stopping rule of an ordinary local search, as (tolerance, maximum number of steps). The
#: tolerance applies to the squared norm of the gradient of ``log(infidelity)``.
COARSE = 1e-5, 300
#: The same two limits for the final local search from the best code.
FINE = 1e-9, 1500
# The maximum number of parents.
_PARENTS = 3
# To bound its memory, a pool that grows beyond 2 * _KEPT optima keeps only the best _KEPT.
_KEPT = 128


class TimeUp(Exception):
    """The search reached its deadline."""


@dataclass
class OptimaPool:
    """Runs local searches on one objective, and holds their results.

    A generation depends only on the results of earlier generations, and its results are stored in
    the order of its tasks. The pool's contents are therefore the same on any executor.

    Attributes:
        problem: The problem, which supplies the constraints of each search.
        executor: Runs the searches.
        deadline: The ``time.time()`` after which :class:`TimeUp` is raised.
        bar: The progress bar, which counts the searches.
        memory: The number of past steps from which L-BFGS estimates the curvature.
    """

    problem: DesignProblem
    executor: Executor
    deadline: float
    bar: Any
    memory: int
    _found: list[LocalOptimum] = field(default_factory=list)

    def afresh(self) -> OptimaPool:
        """An empty pool with the same settings."""
        return replace(self, _found=[])

    @property
    def best(self) -> LocalOptimum | None:
        """The best result so far."""
        return max(self._found, key=lambda found: found.fidelity, default=None)

    @property
    def is_perfect(self) -> bool:
        """Whether some code already corrects the noise perfectly."""
        return any(1 - found.fidelity < PERFECT for found in self._found)

    def parents(self) -> list[LocalOptimum]:
        """The best few optima, best first. Optima within 0.05% in infidelity count as one."""
        parents: list[LocalOptimum] = []
        for found in sorted(self._found, key=lambda found: -found.fidelity):
            if not parents or 1 - found.fidelity > 1.0005 * (1 - parents[-1].fidelity):
                parents.append(found)
        return parents[:_PARENTS]

    def task(
        self, members: Sequence[NoiseMap], start: Array, effort: tuple[float, int] = COARSE
    ) -> LocalSearch:
        """Make a local search from ``start``. ``effort`` is a stopping rule, such as ``COARSE``.

        If the pool already holds at least ``GENERATION`` results, the search must compete with the
        worst parent. It stops early if it is improving too slowly to beat that parent.
        """
        problem, (slope, steps) = self.problem, effort
        limits = SearchLimits(problem.max_rank, problem.min_acceptance, problem.energy)
        rival = self.parents()[-1].fidelity if len(self._found) >= GENERATION else 0.0
        task = LocalSearch(members, start, limits, slope, min(steps, problem.max_iterations))
        return replace(task, deadline=self.deadline, rival=rival, memory=self.memory)

    def climb(self, members: Sequence[NoiseMap], starts: Sequence[Array]) -> None:
        """Run a generation with one local search from each start."""
        self.run([self.task(members, start) for start in starts])

    def run(self, tasks: Sequence[LocalSearch | SectorLocalSearch]) -> list[LocalOptimum]:
        """Run the tasks as one generation, and return their results."""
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
        """Add results from another pool."""
        self._found = [*self._found, *results]

    def polish(
        self, task: LocalSearch | SectorLocalSearch, min_improvement: float = -math.inf
    ) -> None:
        """Continue optimising the best code. ``task`` must start from that code.

        The better of the old code and the new code is added to the pool, with their two histories
        joined. If ``min_improvement`` is given, nothing is added unless the infidelity falls by at
        least that fraction.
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
