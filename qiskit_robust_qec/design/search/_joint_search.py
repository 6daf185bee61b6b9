"""The plain search for a code, and the steps that every other kind of search shares.

The fidelity has many local optima, so the search uses basin hopping. A *climb* is one local
optimisation of the encoding. A *hop* perturbs one of the best codes so far, and climbs from there.

1. Climb from the known codes, and from random isometries. Those take a third of the restarts.
2. Spend the other restarts on hops from the best three optima. A hop scrambles the code's phases,
   rotates one qubit or exchanges two. A climb stops early if it has no hope of joining those three.
3. Climb once more from the best code, to a finer tolerance.

These steps use the mean noise. For the worst case, their best codes start a second search.

Starts are not screened by their Petz fidelity, because its optimum can lead to a worse code: 2%
worse than the best, on five qubits under amplitude damping.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core._linalg import Array, real_if_possible
from ...core._maps import NoiseMap, mean_map
from ...noise._ensemble import Ensemble, objective_maps
from .._problem import DesignProblem
from ._landscape import MEMORY
from ._local_search import LocalOptimum
from ._optima import FINE, GENERATION, LARGEST_GENERATION, OptimaPool
from ._starts import fresh, scrambled, shaken

# Pairs of a largest dimension and its default number of restarts.
_RESTARTS = (8, 24), (16, 48), (32, 72), (64, 24), (128, 8)
_HOPS = ("phases", "rotate", "phases", "exchange")


class JointSearch:
    """A search for a code that suits any noise. Subclasses replace steps, to use a symmetry.

    :attr:`best` is usable whenever the search is cut short. Every random number is drawn here, so
    a seed gives the same result on any executor.
    """

    #: Whether the code space holds the bare qubit, which is then a start and a candidate.
    holds_bare_qubit = True
    #: The number of past steps from which L-BFGS estimates the curvature.
    memory = MEMORY

    @staticmethod
    def default_restarts(noise: Ensemble) -> int:
        """Enough starts to find the best known codes reliably, while each one is cheap."""
        return next((count for most, count in _RESTARTS if noise.output_dimension <= most), 2)

    @staticmethod
    def local_search_seconds(noise: Ensemble) -> float:
        """A guess at one climb's time on one channel."""
        return 0.015 + noise.output_dimension**2 / 30_000

    @classmethod
    def rough_seconds(cls, noise: Ensemble, restarts: int) -> float:
        """A guess at a search's time on one core, to decide whether processes pay."""
        return (restarts + 3) * cls.local_search_seconds(noise) * (1 + len(noise) / 10)

    @staticmethod
    def default_codes(problem: DesignProblem) -> list[Array]:
        """Where to start if the user gives no code, and none is standard for this size."""
        return []

    def __init__(self, pool: OptimaPool, seed: int) -> None:
        self._problem, self._optima = pool.problem, pool
        self._rng = np.random.default_rng(seed)
        self._mean = objective_maps(self._problem.ensemble, "average", in_blocks=True)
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
        self._explore(known, restarts)
        if len(self._problem.search_maps) > 1:
            self._worst_case(known[0], restarts)

    def follow(self, codes: Sequence[Array]) -> None:
        """Search from the optima of similar noise alone."""
        codes = [real_if_possible(code) for code in codes]
        self._refine(codes)
        if len(self._problem.search_maps) > 1:
            self._worst_case(codes[0], 0)

    def _explore(self, known: Sequence[Array], restarts: int) -> None:
        """Find the best code for the mean noise."""
        self._search_whole_space(known, restarts)
        self._polish(self._mean)

    def _refine(self, codes: Sequence[Array]) -> None:
        """Find the best code for the mean noise, from codes that are nearly optimal already."""
        self._optima.climb(self._mean, codes)
        self._polish(self._mean)

    @property
    def _final_effort(self) -> tuple[float, int]:
        return FINE

    def _search_whole_space(self, known: Sequence[Array], restarts: int) -> None:
        """Use a third of the restarts for random codes, half of them real, and the rest to hop."""
        rng, shape = self._rng, (self._problem.ensemble.dimension, self._problem.d)
        starts = [shaken(rng, real_if_possible(code), 0.1, real=self._real) for code in known]
        count = min(restarts, max(restarts // 3, 4))
        for first in range(0, max(count, 1), LARGEST_GENERATION):
            indices = range(first, min(first + LARGEST_GENERATION, count))
            starts += [fresh(rng, shape, real=self._real or k % 2 == 0) for k in indices]
            self._optima.climb(self._mean, starts)
            if self._optima.is_perfect:
                break
            starts = []
        self._hops(self._optima, self._mean, restarts - count)

    def _worst_case(self, first: Array, restarts: int) -> None:
        """Refine the average-case winners, then hop under the worst case's member weights."""
        members, parents = self._problem.search_maps, self._optima.parents()
        self.average, self._optima = self.best, self._optima.afresh()
        starts = [found.encoding for found in parents[: 1 + restarts // 8]]
        self._optima.climb(members, [*starts, shaken(self._rng, first, 0.1)])
        if restarts and (leader := self.best) is not None:
            binding, side = [mean_map(members, leader.weights)], self._optima.afresh()
            side.climb(binding, [leader.encoding])
            self._hops(side, binding, restarts // 3)
            self._optima.climb(members, [found.encoding for found in side.parents()[:2]])
        self._polish(members)

    def _hops(self, pool: OptimaPool, members: Sequence[NoiseMap], count: int) -> None:
        for first in range(0, count, GENERATION):
            if pool.is_perfect:
                return
            parents, indices = pool.parents(), range(first, min(first + GENERATION, count))
            pool.climb(members, [self._hop(parents[k % len(parents)].encoding, k) for k in indices])

    def _hop(self, encoding: Array, index: int) -> Array:
        dims, kind = self._problem.ensemble.dims, _HOPS[index % len(_HOPS)]
        moved = scrambled(self._rng, encoding, dims, kind, real=self._real)
        return shaken(self._rng, moved, 0.1, real=self._real)

    def _polish(self, members: Sequence[NoiseMap]) -> None:
        coarse = self.best
        assert coarse is not None
        # A real optimum can be a saddle among complex codes.
        start = coarse.encoding if self._real else shaken(self._rng, coarse.encoding, 1e-3)
        task = self._optima.task(members, start, self._final_effort)
        self._optima.polish(replace(task, factor=coarse.factor, rival=0.0))
