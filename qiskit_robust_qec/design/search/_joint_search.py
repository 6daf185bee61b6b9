"""The search over many starts, in generations that do not depend on who runs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core._linalg import Array, real_if_possible
from ...core._maps import NoiseMap
from ...noise._ensemble import Ensemble
from .._problem import DesignProblem
from ._local_search import LocalOptimum
from ._optima import FINE, GENERATION, LARGEST_GENERATION, OptimaPool
from ._sector_search import SectorSearch
from ._starts import fresh, scrambled, shaken
from ._symmetric_search import race

# By the largest dimension, or the most qubits of symmetric noise, that they serve.
_RESTARTS = (8, 24), (16, 48), (32, 72), (64, 24), (128, 8)
_SYMMETRIC_RESTARTS = (64, 14), (100, 6)
# On more qubits, a symmetric code improves for thousands of steps.
_SLOW_ABOVE = 24
_HOPS = ("phases", "rotate", "phases", "exchange")


def default_restarts(noise: Ensemble) -> int:
    """Enough starts to find the best known codes reliably, while each one is cheap."""
    if qubits := noise[0]._symmetric_qubits:
        return next((count for most, count in _SYMMETRIC_RESTARTS if qubits <= most), 3)
    return next((count for most, count in _RESTARTS if noise.output_dimension <= most), 2)


def rough_seconds(problem: DesignProblem, restarts: int) -> float:
    """A guess at a search's time on one core, to decide whether processes pay."""
    n, qubits = problem.ensemble.output_dimension, problem.symmetric_qubits
    climb = qubits**2 / 400 if qubits else 0.015 + n**2 / 30_000
    return (restarts + 3) * climb * (1 + len(problem.ensemble) / 10)


class JointSearch:
    """The state of one search. :attr:`best` is usable whenever the search is cut short.

    Every random number is drawn here, so a seed gives the same result on any executor.
    """

    def __init__(self, pool: OptimaPool, seed: int) -> None:
        self._problem, self._optima, self._rng = pool.problem, pool, np.random.default_rng(seed)
        self._mean = [self._problem.mean_map(self._problem.ensemble.weights)]
        # Complex starts would cost minutes from here on.
        self._real = self._problem.ensemble.output_dimension > 64
        #: The average-case winner, while the search goes on to the worst case.
        self.average: LocalOptimum | None = None

    @property
    def best(self) -> LocalOptimum | None:
        """The best result of the current stage."""
        return self._optima.best or self.average

    def run(self, known: Sequence[Array], restarts: int) -> None:
        """Search from the ``known`` encodings and from ``restarts`` others."""
        if not self._explore(known, restarts):
            self._polish(self._mean)
        if len(self._problem.search_maps) > 1:
            self._worst_case(known[0], restarts)

    def follow(self, codes: Sequence[Array]) -> None:
        """Search from the optima of similar noise alone."""
        codes = [real_if_possible(code) for code in codes]
        if (sectors := SectorSearch.of(self._optima, self._rng, self._mean)) is None:
            self._optima.climb(self._mean, codes)
        if sectors is None or not sectors.follow(codes):
            self._polish(self._mean)
        if len(self._problem.search_maps) > 1:
            self._worst_case(codes[0], 0)

    def _explore(self, known: Sequence[Array], restarts: int) -> bool:
        """Search in the way that suits the noise, and return whether the winner is polished."""
        sectors = SectorSearch.of(self._optima, self._rng, self._mean)
        if self._problem.symmetric_qubits:
            race(self._optima, self._rng, self._mean, known, restarts)
        elif sectors is None or not sectors.pay_with(restarts):
            self._everywhere(known, restarts)
        else:
            is_finished = sectors.search(known, restarts)
            if not sectors.leader_is_free:
                return is_finished
            self._everywhere([], (restarts + 1) // 2)
        return False

    def _everywhere(self, known: Sequence[Array], restarts: int) -> None:
        """A third of the restarts are fresh, every other one real, and the rest are hops."""
        rng, shape = self._rng, (self._problem.ensemble.dimension, self._problem.d)
        starts = [shaken(rng, real_if_possible(code), 0.1, real=self._real) for code in known]
        count = min(restarts, max(restarts // 3, 4))
        for first in range(0, max(count, 1), LARGEST_GENERATION):
            turns = range(first, min(first + LARGEST_GENERATION, count))
            starts += [fresh(rng, shape, real=self._real or turn % 2 == 0) for turn in turns]
            self._optima.climb(self._mean, starts)
            if self._optima.is_perfect:
                break
            starts = []
        self._hops(self._optima, self._mean, restarts - count)

    def _worst_case(self, first: Array, restarts: int) -> None:
        """Refine the average-case winners, then look again under the weights that bind."""
        members, parents = self._problem.search_maps, self._optima.parents()
        self.average, self._optima = self.best, self._optima.afresh()
        starts = [found.encoding for found in parents[: 1 + restarts // 8]]
        self._optima.climb(members, [*starts, shaken(self._rng, first, 0.1)])
        if restarts and (leader := self.best) is not None:
            binding, side = [self._problem.mean_map(leader.weights)], self._optima.afresh()
            side.climb(binding, [leader.encoding])
            self._hops(side, binding, restarts // 3)
            self._optima.climb(members, [found.encoding for found in side.parents()[:2]])
        self._polish(members)

    def _hops(self, pool: OptimaPool, members: Sequence[NoiseMap], count: int) -> None:
        for first in range(0, count, GENERATION):
            if pool.is_perfect:
                return
            parents, turns = pool.parents(), range(first, min(first + GENERATION, count))
            pool.climb(members, [self._hop(parents[t % len(parents)].encoding, t) for t in turns])

    def _hop(self, encoding: Array, turn: int) -> Array:
        dims, kind = self._problem.ensemble.dims, _HOPS[turn % len(_HOPS)]
        moved = scrambled(self._rng, encoding, dims, kind, real=self._real)
        return shaken(self._rng, moved, 0.1, real=self._real)

    def _polish(self, members: Sequence[NoiseMap]) -> None:
        rough = self.best
        assert rough is not None
        # A real optimum can be a saddle among complex codes.
        start = rough.encoding if self._real else shaken(self._rng, rough.encoding, 1e-3)
        is_slow = self._problem.symmetric_qubits > _SLOW_ABOVE
        effort = (FINE[0], self._problem.max_iterations) if is_slow else FINE
        task = self._optima.task(members, start, effort)
        self._optima.polish(replace(task, factor=rough.factor, rival=0.0))
