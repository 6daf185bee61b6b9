"""The plain search for a code, which is also the base class of the other searches.

The fidelity has many local optima, so the search uses basin hopping. A *local search* improves one
starting encoding by gradient ascent. A *hop* perturbs one of the best codes so far, and runs a
local search from the result. The argument ``restarts`` counts both random starts and hops.

1. Run local searches from the known codes, and from random isometries. The random starts use about
   a third of the restarts.
2. Use the other restarts for hops from the best three optima. A hop randomises the code's phases,
   rotates one qubit, or exchanges two qubits. A local search stops early if its code is improving
   too slowly to join the best three.
3. *Polish* the best code, which means running one more local search with a finer tolerance.

The noise is an ensemble of channels, called its *members*, and these steps use the members' mean.
If the objective is the lowest fidelity of any member, a second search follows. It starts from the
best codes for the mean.

The Petz recovery is cheap to compute, but is deliberately not used to choose promising starts.
A code that suits the Petz recovery need not suit the optimal recovery. On five qubits under
amplitude damping, optimising for Petz leads to a code that is 2% worse than the best.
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

# In each pair (n, r), noise with an output dimension of up to n gets r restarts by default.
_RESTARTS = (8, 24), (16, 48), (32, 72), (64, 24), (128, 8)
# The kinds of hop, which are used in this order and then repeated. `scrambled` defines them.
_HOPS = ("phases", "rotate", "phases", "exchange")


class JointSearch:
    """A search for a code under any noise. Subclasses override steps to exploit a symmetry.

    If the search is interrupted, :attr:`best` holds the best result so far. All random numbers are
    drawn in this class and not in the workers, so a seed gives the same result on any executor.
    """

    #: Whether the searched space contains the bare qubit's encoding. If so, that encoding is used
    #: as a start, and as a candidate for the result.
    holds_bare_qubit = True
    #: The number of past steps from which L-BFGS estimates the curvature.
    memory = MEMORY

    @staticmethod
    def default_restarts(noise: Ensemble) -> int:
        """The default number of restarts.

        Small dimensions get enough restarts to find the best known codes reliably. Large dimensions
        get fewer restarts, because each local search is slow.
        """
        return next((count for most, count in _RESTARTS if noise.output_dimension <= most), 2)

    @staticmethod
    def local_search_seconds(noise: Ensemble) -> float:
        """Estimate the time of one local search on one channel."""
        return 0.015 + noise.output_dimension**2 / 30_000

    @classmethod
    def rough_seconds(cls, noise: Ensemble, restarts: int) -> float:
        """Estimate the whole search's time on one core, to decide whether to start processes."""
        return (restarts + 3) * cls.local_search_seconds(noise) * (1 + len(noise) / 10)

    @staticmethod
    def default_codes(problem: DesignProblem) -> list[Array]:
        """The starting codes to use if there is neither a user's code nor a standard code."""
        return []

    def __init__(self, pool: OptimaPool, seed: int) -> None:
        self._problem, self._optima = pool.problem, pool
        self._rng = np.random.default_rng(seed)
        self._mean = objective_maps(self._problem.ensemble, "average", in_blocks=True)
        # Whether to draw only real starts. In a large space, complex starts would take minutes.
        self._real = self._problem.ensemble.output_dimension > 64
        #: The best result for the mean noise. It is set when the worst-case search begins.
        self.average: LocalOptimum | None = None

    @property
    def best(self) -> LocalOptimum | None:
        """The best result so far, or :attr:`average` while the worst-case search has no result."""
        return self._optima.best or self.average

    def run(self, known: Sequence[Array], restarts: int) -> None:
        """Search from the ``known`` encodings, and from ``restarts`` random starts and hops."""
        self._explore(known, restarts)
        if len(self._problem.search_maps) > 1:
            self._worst_case(known[0], restarts)

    def follow(self, codes: Sequence[Array]) -> None:
        """Search only from ``codes``, which are the optima for some similar noise."""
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
        """The polish's stopping rule: a squared gradient norm, and a maximum number of steps."""
        return FINE

    def _search_whole_space(self, known: Sequence[Array], restarts: int) -> None:
        """Search from the known codes and from random codes, and then hop from the best optima."""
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
        """Optimise the worst member's fidelity, starting from ``first`` and the best codes so far.

        The starts are first optimised for the worst case. The best result gives each member a
        weight, which is high where the code does worst. Hops follow, on the weighted mean of the
        members, because one channel is cheaper to search than several. Finally, the best codes from
        the hops are optimised for the worst case.
        """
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
        """Run a local search from the best code, with a finer tolerance."""
        coarse = self.best
        assert coarse is not None
        # An optimum among real codes can be a saddle point among complex codes. If complex codes
        # are affordable, add a small complex perturbation so that the search can leave that point.
        start = coarse.encoding if self._real else shaken(self._rng, coarse.encoding, 1e-3)
        task = self._optima.task(members, start, self._final_effort)
        self._optima.polish(replace(task, factor=coarse.factor, rival=0.0))
