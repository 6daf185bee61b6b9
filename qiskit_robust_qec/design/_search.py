"""The search over many starts, in generations that do not depend on who runs them."""

from __future__ import annotations

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._linalg import Array, real_if_possible
from ..core._maps import NoiseMap, mean_map
from ..noise._ensemble import member_maps
from ..solvers._local_search import PERFECT, Found, LocalSearch
from ..solvers._starts import fresh, hop, shaken
from ..support._workers import completed
from ._problem import Problem

_GENERATION = 8
_PARENTS = 3
# However many restarts are asked for, only so many starts exist at once, and so many optima stay.
_LARGEST_GENERATION, _KEPT = 64, 128
# Squared gradients of the log-infidelity, and step limits, for a start and for the winner.
_ROUGH = (1e-5, 200)
_FINE = (1e-9, 1500)


def default_restarts(dimension: int) -> int:
    """Enough starts to find the best known codes reliably, while each one is cheap."""
    for largest, restarts in ((8, 24), (16, 48), (32, 72), (64, 24), (128, 8)):
        if dimension <= largest:
            return restarts
    return 2


def rough_seconds(problem: Problem, restarts: int) -> float:
    """A guess at a search's time on one core, to decide whether processes pay."""
    n = problem.ensemble.output_dimension
    return (restarts + 3) * (0.04 + n**2 / 5000) * (1 + len(problem.ensemble) / 10)


class Search:
    """The state of one search. :attr:`best` is usable whenever the search is cut short.

    Every random number is drawn here, and a generation sees only the generations before it, so a
    seed gives the same result on any executor.
    """

    def __init__(
        self, problem: Problem, seed: int, executor: Executor, deadline: float, bar: Any
    ) -> None:
        self._problem, self._executor, self._deadline, self._bar = problem, executor, deadline, bar
        self._rng = np.random.default_rng(seed)
        self._mean = replace(problem, objective="average").maps
        self._pool: list[Found] = []
        #: The average-case winner, while the search goes on to the worst case.
        self.average: Found | None = None

    @property
    def best(self) -> Found | None:
        """The best result of the current stage."""
        return max(self._pool, key=lambda found: found.fidelity, default=self.average)

    def run(self, known: Sequence[Array], restarts: int) -> None:
        """Search from the ``known`` encodings and from ``restarts`` others."""
        problem, shape = self._problem, known[0].shape
        starts = [shaken(self._rng, real_if_possible(c), 0.1, real=self._real(1)) for c in known]
        count = min(restarts, max(restarts // 3, 4))
        for first in range(0, max(count, 1), _LARGEST_GENERATION):
            turns = range(first, min(first + _LARGEST_GENERATION, count))
            starts += [fresh(self._rng, shape, real=self._real(turn)) for turn in turns]
            self._generation(self._mean, starts)
            if self._is_perfect:
                break
            starts = []
        self._hops(self._mean, restarts - count)
        self._polish(self._mean)
        if len(problem.maps) > 1:
            self._worst_case(known[0], restarts)

    @property
    def _is_perfect(self) -> bool:
        return any(1 - found.fidelity < PERFECT for found in self._pool)

    def _real(self, turn: int) -> bool:
        """Every other start is real, and every one where complex starts would cost minutes."""
        return turn % 2 == 0 or self._problem.ensemble.output_dimension > 64

    def _worst_case(self, first: Array, restarts: int) -> None:
        """Refine the average-case winners, then look again under the weights that bind."""
        members, parents = self._problem.maps, self._parents()
        self.average, self._pool = self.best, []
        starts = [found.encoding for found in parents[: 1 + restarts // 8]]
        self._generation(members, [*starts, shaken(self._rng, first, 0.1)])
        if restarts and (leader := self.best) is not None:
            binding = [mean_map(member_maps(self._problem.ensemble), leader.weights)]
            side = Search(self._problem, 0, self._executor, self._deadline, self._bar)
            side._rng = self._rng
            side._generation(binding, [leader.encoding])
            side._hops(binding, restarts // 3)
            self._generation(members, [found.encoding for found in side._parents()[:2]])
        self._polish(members)

    def _parents(self) -> list[Found]:
        """The best few distinct optima."""
        parents: list[Found] = []
        for found in sorted(self._pool, key=lambda found: -found.fidelity):
            if not parents or 1 - found.fidelity > 1.0005 * (1 - parents[-1].fidelity):
                parents.append(found)
        return parents[:_PARENTS]

    def _hops(self, members: Sequence[NoiseMap], count: int) -> None:
        dims = self._problem.ensemble.dims
        for first in range(0, count, _GENERATION):
            if self._is_perfect:
                return
            parents = self._parents()
            turns = range(first, min(first + _GENERATION, count))
            chosen = [(turn, parents[turn % len(parents)].encoding) for turn in turns]
            self._generation(
                members, [hop(self._rng, c, dims, turn, real=self._real(1)) for turn, c in chosen]
            )

    def _task(
        self, members: Sequence[NoiseMap], start: Array, effort: tuple[float, int]
    ) -> LocalSearch:
        steps = min(effort[1], self._problem.max_iterations)
        return LocalSearch(members, start, self._problem.rules, effort[0], steps, self._deadline)

    def _generation(self, members: Sequence[NoiseMap], starts: Sequence[Array]) -> None:
        if self._is_perfect:
            return
        # The last parent sets the bar, since a runner-up may lead to the best optimum.
        rival = self._parents()[-1].fidelity if len(self._pool) >= _GENERATION else 0.0
        tasks = [replace(self._task(members, start, _ROUGH), rival=rival) for start in starts]
        self._bar.total = max(self._bar.total, self._bar.n + len(tasks))
        earlier, finished = self._pool, {}
        with completed(self._executor, LocalSearch.run, tasks) as results:
            for position, found in results:
                self._bar.update()
                if found is not None:
                    finished[position] = found
                    self._pool = earlier + [finished[k] for k in sorted(finished)]
                    self._check_interrupt(found)
        if len(self._pool) > 2 * _KEPT:
            self._pool = sorted(self._pool, key=lambda found: -found.fidelity)[:_KEPT]
        self._check_time()

    def _polish(self, members: Sequence[NoiseMap]) -> None:
        rough = self.best
        assert rough is not None
        # A real optimum can be a saddle among complex codes.
        start = rough.encoding if self._real(1) else shaken(self._rng, rough.encoding, 1e-3)
        task = replace(self._task(members, start, _FINE), factor=rough.factor)
        fine = task.run()
        if fine is not None:
            history = rough.history + [max(value, rough.fidelity) for value in fine.history]
            winner = fine if fine.fidelity >= rough.fidelity else rough
            self._pool.insert(0, replace(winner, history=history, stop_reason=fine.stop_reason))
            self._check_interrupt(fine)
        self._check_time()

    @staticmethod
    def _check_interrupt(found: Found) -> None:
        if found.stop_reason == "interrupted":
            raise KeyboardInterrupt

    def _check_time(self) -> None:
        if time.time() > self._deadline:
            raise TimeUp


class TimeUp(Exception):
    """The search reached its deadline."""
