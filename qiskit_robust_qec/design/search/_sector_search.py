"""Search for a code within sectors, where a local search needs fewer and cheaper steps.

A *sector* is the subspace on which a few products of Z operators, its *stabilisers*, have fixed
values (see ``_sectors``). The best known codes for amplitude damping all lie in sectors, so most
local searches are restricted to a sector. The search handles five to ten qubits, in these steps:

1. Run local searches from random codes in random sectors, and from the known codes. On up to seven
   qubits, a few random starts use the whole space. On more qubits, such starts are too slow.
2. *Hop* from the best codes, which means changing a code and running a local search from the
   result. There are three kinds of change: moving the code to a larger sector, randomising the code
   partly, and replacing it by a random code in a nearby sector.
3. Try the best code with each pair of qubits exchanged, if their noise differs. The code may suit
   the qubits better in another order. These exchanges are also tried once before the hops.
4. *Polish* the best code in its sector, which means optimising it to a finer tolerance. Then run a
   local search from that code in the whole space. If the result lies in no sector, as is common
   under strong dephasing, also run the plain ``JointSearch`` with half the restarts.
5. On seven or more qubits, steps 1 to 4 use real codes for speed. Those steps can miss a better
   code that differs only in the signs of its amplitudes. A complex amplitude can change sign
   gradually, by rotating its phase. So add random phases to the best code, and run one last local
   search.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...core._flips import FlipNoise
from ...core._linalg import Array, polar, real_if_possible
from .._problem import DesignProblem
from ._joint_search import JointSearch
from ._landscape import SMALL_INFIDELITY
from ._local_search import LocalSearch, SectorLocalSearch
from ._optima import COARSE, FINE, GENERATION, OptimaPool
from ._sectors import Sector, is_local_and_commutes
from ._starts import dephased, fresh, scrambled, shaken

_Task = LocalSearch | SectorLocalSearch


class _RestartBudget(NamedTuple):
    """How many local searches of each kind to run, and in which sectors.

    ``starts``, ``whole_space_starts`` and ``hops`` are each multiplied by the user's ``restarts``.

    Attributes:
        starts: The number of random starts in random sectors.
        whole_space_starts: The number of random starts in the whole space.
        hops: The number of hops from the best optima.
        start_stabilisers: A random start draws its number of stabilisers from this tuple.
        hop_stabilisers: A hop draws its number of stabilisers from this tuple.
        spread_share: The share of the random sectors that come from ``Sector.spread``. The others
            come from ``Sector.random``.
    """

    starts: float
    whole_space_starts: float
    hops: float
    start_stabilisers: tuple[int, ...]
    hop_stabilisers: tuple[int, ...]
    spread_share: float = 0.0


# Maps the number of qubits to its budget. Sectors are not used on any other number of qubits.
_BUDGETS = {
    5: _RestartBudget(2 / 9, 1 / 12, 2 / 9, (1,), (1,)),
    6: _RestartBudget(2 / 3, 1 / 12, 2 / 3, (1, 2), (1, 1, 2)),
    7: _RestartBudget(2, 1 / 8, 2, (2, 2, 3), (2, 2, 1), 0.25),
    8: _RestartBudget(32, 0, 32, (2, 2, 3), (2, 2, 1, 3), 0.75),
    9: _RestartBudget(28, 0, 28, (3,), (2, 3, 3, 3), 0.75),
    10: _RestartBudget(16, 0, 16, (4,), (3, 4, 4, 4), 0.75),
}
# If `restarts` gives fewer random starts in sectors than this, the plain search runs instead.
_MIN_STARTS = 8
# The kinds of hop, which are used in this order and then repeated. `_sector_hop` defines them.
_HOPS = ("loosen", "restart", "phases", "rotate")
# The usual *window*, which is the number of recent steps over which a local search measures its
# progress. The search stops early if that progress is too slow.
_WINDOW = 8
# The window for quick trials. These start from a code with two qubits exchanged, or from a known
# code on more than seven qubits.
_SHORT_WINDOW = 2
# The window for the last local search, in `_vary_signs`.
_LONG_WINDOW = 15
# Up to this number of qubits, long local searches in the whole space are fast enough.
_MAX_WHOLE_SPACE_WIDTH = 7
#: Exchanges of qubits are worth trying again only on a better code. A code counts as better if the
#: ratio of the new infidelity to the old is below this value.
PROGRESS_FACTOR = 0.9995
# The maximum number of times in a row that all exchanges of qubits are tried.
_MAX_REARRANGEMENTS = 6
# After its polish in a sector, the best code gets a local search in the whole space. If the ratio
# of the new infidelity to the old is below this value, the new code is polished too.
_ESCAPE_FACTOR = 1 - 5e-5
# A code counts as lying exactly in a sector if it violates each stabiliser with at most this
# probability.
_ROUNDING = 1e-7
# During a polish, the recovery gets this many times the default number of Kraus operators. In a
# sector, each syndrome of the stabilisers has its own recovery, and some need more operators than
# others. Too few would lower the computed fidelity, and lead the search to a different code.
_HEADROOM = 1.25
# The number of past steps that L-BFGS remembers during a polish, or on more than seven qubits. Each
# step is slow in those cases, so a better estimate of the curvature saves time.
_LONG_MEMORY = 50
# The standard deviation of the random phases that `_vary_signs` adds, in radians.
_PHASE_SPREAD = 0.7
# `_vary_signs` has two uses for this value. Its sector may use any stabiliser that the code
# violates with at most this probability. Its local search stops early if the infidelity is falling
# too slowly to come within this fraction of the best so far.
_FAINT = 1e-4
# A complex code replaces the best real code only if it lowers the infidelity by this share.
_MIN_COMPLEX_IMPROVEMENT = 1e-6
# The limit on the number of entries in the superoperator that one local search builds.
_MAX_ENTRIES = 3e7


def allows_sectors(problem: DesignProblem, restarts: float = math.inf) -> bool:
    """Whether a problem's size and limits allow sectors, and ``restarts`` gives enough starts."""
    noise = problem.ensemble
    budget = _BUDGETS.get(noise[0].num_qubits or 0)
    if budget is None or problem.energy or problem.ancillas is not None:
        return False
    smallest = noise.dimension >> max(budget.start_stabilisers)
    return smallest >= 4 * problem.d and budget.starts * restarts >= _MIN_STARTS


def is_affordable(noise: FlipNoise) -> bool:
    """Whether the superoperator for the largest sector stays within ``_MAX_ENTRIES``."""
    return bool(noise.entries / 4 ** min(_BUDGETS[noise.width].hop_stabilisers) <= _MAX_ENTRIES)


def _own_noise(problem: DesignProblem) -> FlipNoise:
    """The problem's mean noise, in the sparse form that a search in a sector uses."""
    noise = problem.ensemble
    return FlipNoise.twirled([member.factors for member in noise], noise.weights)


class SectorSearch(JointSearch):
    """The search for noise that commutes with Z on every qubit."""

    def __init__(self, pool: OptimaPool, seed: int, noise: FlipNoise | None = None) -> None:
        """``noise`` is used for the searches in sectors. It defaults to the problem's noise."""
        super().__init__(pool, seed)
        self._noise = noise or _own_noise(self._problem)
        self._width = self._noise.width
        self._budget = _BUDGETS[self._width]

    @staticmethod
    def suits(problem: DesignProblem) -> bool:
        """Whether the noise is local and commutes with each Z, and the size allows sectors."""
        if not (allows_sectors(problem) and all(map(is_local_and_commutes, problem.ensemble))):
            return False
        return is_affordable(_own_noise(problem))

    @property
    def _leader(self) -> Array:
        """The best encoding so far."""
        return self._optima.parents()[0].encoding

    def _is_in_no_sector(self, code: Array) -> bool:
        return not Sector.nearest(code, self._rng, 0, 1).stabilisers

    def _explore(self, known: Sequence[Array], restarts: int) -> None:
        if not allows_sectors(self._problem, restarts):
            return super()._explore(known, restarts)
        self._search_sectors(known, restarts)
        is_finished = self._finish()
        if self._is_in_no_sector(self._leader):  # Sectors may not suit this noise.
            return super()._explore([], (restarts + 1) // 2)
        if not is_finished:
            self._polish(self._mean)
        if self._real and not self._problem.rejects:  # With rejection, this step is too slow.
            self._vary_signs()

    def _search_sectors(self, known: Sequence[Array], restarts: int) -> None:
        """Run the random starts, the known codes, the hops and the exchanges of qubits."""
        budget = self._budget
        self._generations(self._sector_start, round(budget.starts * restarts))
        self._rearrange()
        arranged = self._optima.parents()[0].fidelity
        window = _WINDOW if self._width <= _MAX_WHOLE_SPACE_WIDTH else _SHORT_WINDOW
        starts = [shaken(self._rng, real_if_possible(code), 0.1, real=self._real) for code in known]
        self._optima.run([self._task(Sector(self._width), start, window) for start in starts])
        self._generations(self._whole_space_start, round(budget.whole_space_starts * restarts))
        self._generations(self._sector_hop, round(budget.hops * restarts))
        if self._has_improved(arranged, PROGRESS_FACTOR):
            self._rearrange()

    def _refine(self, codes: Sequence[Array]) -> None:
        self._optima.run([self._inside(code) for code in codes])
        self._rearrange()
        if not self._finish():
            self._polish(self._mean)

    def _has_improved(self, fidelity: float, factor: float) -> bool:
        """Whether the best infidelity is now below ``factor * (1 - fidelity)``."""
        return 1 - self._optima.parents()[0].fidelity < factor * (1 - fidelity)

    def _generations(self, make: Callable[[int], _Task], count: int) -> None:
        """Run the tasks ``make(0)`` to ``make(count - 1)`` in batches. Stop at a perfect code."""
        for first in range(0, count, GENERATION):
            if self._optima.is_perfect:
                return
            self._optima.run([make(k) for k in range(first, min(first + GENERATION, count))])

    def _task(
        self,
        sector: Sector,
        start: Array,
        window: int = _WINDOW,
        effort: tuple[float, int] = COARSE,
        rival: float | None = None,
    ) -> _Task:
        """Make a local search in ``sector``. ``start`` has one row for each state of the sector."""
        search = self._optima.task(self._mean, start, effort)
        search = replace(search, window=window, rival=search.rival if rival is None else rival)
        if effort == FINE:
            search = replace(search, limits=replace(search.limits, headroom=_HEADROOM))
        if effort == FINE or self._width > _MAX_WHOLE_SPACE_WIDTH:
            search = replace(search, memory=_LONG_MEMORY)
        if not sector.stabilisers:
            return search
        return SectorLocalSearch(replace(search, members=()), sector, self._noise)

    def _random_code(self, sector: Sector, *, real: bool) -> Array:
        return fresh(self._rng, (sector.blocks.shape[1], self._problem.d), real=real)

    def _sector_start(self, index: int) -> _Task:
        draw = Sector.spread if self._rng.random() < self._budget.spread_share else Sector.random
        sector = draw(self._width, self._rng.choice(self._budget.start_stabilisers), self._rng)
        return self._task(sector, self._random_code(sector, real=self._real or index % 2 == 0))

    def _whole_space_start(self, _: int) -> _Task:
        everywhere = Sector(self._width)
        return self._task(everywhere, self._random_code(everywhere, real=self._real))

    def _sector_hop(self, index: int, kinds: Sequence[str] = _HOPS) -> _Task:
        """Make a hop from one of the best codes. ``index`` selects the code and the kind of hop.

        - ``"loosen"`` keeps the code, but uses the largest sector that ``hop_stabilisers`` allows.
        - ``"restart"`` draws a random code in the sector that is nearest to the selected code.
        - ``"phases"`` and ``"rotate"`` change the code with ``scrambled``, and use the sector that
          is nearest to the result.

        There is one exception, on up to seven qubits. If the selected code lies in no sector, the
        hop is always ``"phases"`` or ``"rotate"``, and searches the whole space.
        """
        parents, rng = self._optima.parents(), self._rng
        kind = kinds[index % len(kinds)]
        code = parents[index % len(parents)].encoding
        options = self._budget.hop_stabilisers
        count = min(options) if kind == "loosen" else rng.choice(options)
        if self._width <= _MAX_WHOLE_SPACE_WIDTH and self._is_in_no_sector(code):
            count, kind = 0, "phases" if kind in ("restart", "phases") else "rotate"
        if kind in ("phases", "rotate"):
            code = scrambled(rng, code, self._width * [2], kind, real=self._real)
        sector = Sector.nearest(code, rng, count, count)
        if kind == "restart":
            return self._task(sector, self._random_code(sector, real=self._real))
        return self._task(sector, shaken(rng, code[sector.blocks[0]], 0.1, real=self._real))

    def _inside(self, code: Array, effort: tuple[float, int] = COARSE) -> _Task:
        """Make a local search from an optimum, in a sector that already contains that code."""
        most = max(self._budget.start_stabilisers)
        sector = Sector.nearest(code, self._rng, 0, most, stray=_ROUNDING)
        return self._task(sector, polar(code[sector.blocks[0]]), effort=effort, rival=0.0)

    def _finish(self) -> bool:
        """Polish the best code in its sector, and then search from it in the whole space.

        Return True if leaving the sector brought no significant improvement.
        """
        self._optima.polish(self._inside(self._leader, FINE))
        polished = self._optima.parents()[0].fidelity
        start = shaken(self._rng, self._leader, 0.03, real=self._real)
        task = self._optima.task(self._mean, start)
        if 1 - polished < SMALL_INFIDELITY and self._width <= _MAX_WHOLE_SPACE_WIDTH:
            # Under very weak noise, the gradient that leads out of the sector is tiny. With the
            # usual tolerance, the search would stop before it had left the sector.
            task = replace(self._optima.task(self._mean, start, FINE), rival=0.0)
        self._optima.run([task])
        return not self._has_improved(polished, _ESCAPE_FACTOR)

    def _vary_signs(self) -> None:
        """Add random phases to the best real code, and optimise it as a complex code.

        The aim is to reach a better optimum whose amplitudes differ only in their signs.
        """
        most = max(self._budget.start_stabilisers)
        sector = Sector.nearest(self._leader, self._rng, 0, most, stray=_FAINT)
        if self._optima.is_perfect or not sector.stabilisers:
            return
        start = dephased(self._rng, polar(self._leader[sector.blocks[0]]), _PHASE_SPREAD)
        rival = self._optima.parents()[0].fidelity
        task = self._task(sector, start, _LONG_WINDOW, FINE, rival - _FAINT * (1 - rival))
        self._optima.polish(task, _MIN_COMPLEX_IMPROVEMENT)

    def _rearrange(self) -> None:
        """Optimise the best code after each exchange of two qubits, and repeat while that helps."""
        for _ in range(_MAX_REARRANGEMENTS):
            leader, tasks = self._optima.parents()[0], []
            for code in self._exchanges(leader.encoding):
                sector = Sector.nearest(code, self._rng, 0, max(self._budget.start_stabilisers))
                start = polar(code[sector.blocks[0]])
                tasks.append(self._task(sector, start, _SHORT_WINDOW, rival=leader.fidelity))
            self._optima.run(tasks)
            if not self._has_improved(leader.fidelity, PROGRESS_FACTOR):
                return

    def _exchanges(self, code: Array) -> Iterator[Array]:
        """Yield the code with two qubits exchanged, for each pair whose noise may differ."""
        tensor, top = code.reshape(*self._width * [2], -1), self._width - 1
        for a, b in itertools.combinations(range(self._width), 2):
            if self._noise.tells_apart(a, b):
                yield tensor.swapaxes(top - a, top - b).reshape(code.shape)
