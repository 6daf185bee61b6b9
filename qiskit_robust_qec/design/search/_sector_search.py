"""The joint search within sectors, where climbs are short and each step is cheap.

``_sectors`` defines a sector and its parity checks. The best known codes for amplitude damping all
lie in sectors, so on five to ten qubits the search spends most of its restarts there:

1. Climb from random codes in random sectors, and from the known codes. On up to seven qubits, a few
   random starts have no checks. On more qubits, such climbs are too slow.
2. Hop from the best codes. A hop drops checks, starts afresh under a good code's checks, or
   scrambles the code.
3. Try the best code with each pair of unequal qubits exchanged, since a code's roles may suit the
   qubits better in another order. This is done after the random starts too.
4. Polish the best code in its sector, and then climb with no restriction to a sector. Under strong
   dephasing, the best code often ends in no sector. In that case, run the plain search with half
   the restarts.
5. From seven qubits on, the climbs use real codes for speed. Many real optima differ only in their
   signs, and complex codes connect them. So one last climb starts with the winner's phases changed.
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
    """How many climbs of each kind one restart stands for, on some number of qubits.

    Attributes:
        starts: Fresh starts in random sectors.
        whole_space_starts: Fresh starts with no checks.
        hops: Hops from the best optima.
        start_stabilisers: The numbers of checks that a fresh start draws from.
        hop_stabilisers: The numbers of checks that a hop draws from.
        spread_share: The share of the random sectors that are spread over all qubits.
    """

    starts: float
    whole_space_starts: float
    hops: float
    start_stabilisers: tuple[int, ...]
    hop_stabilisers: tuple[int, ...]
    spread_share: float = 0.0


_BUDGETS = {
    5: _RestartBudget(2 / 9, 1 / 12, 2 / 9, (1,), (1,)),
    6: _RestartBudget(2 / 3, 1 / 12, 2 / 3, (1, 2), (1, 1, 2)),
    7: _RestartBudget(2, 1 / 8, 2, (2, 2, 3), (2, 2, 1), 0.25),
    8: _RestartBudget(32, 0, 32, (2, 2, 3), (2, 2, 1, 3), 0.75),
    9: _RestartBudget(28, 0, 28, (3,), (2, 3, 3, 3), 0.75),
    10: _RestartBudget(16, 0, 16, (4,), (3, 4, 4, 4), 0.75),
}
_MIN_STARTS = 8
_HOPS = ("loosen", "restart", "phases", "rotate")
# A climb stops when its recent progress is too slow. These are the numbers of steps that count as
# recent: usually, for a quick trial, and for the last polish.
_WINDOW = 8
_SHORT_WINDOW = 2
_LONG_WINDOW = 15
# Up to this width, long climbs outside the sectors are affordable.
_MAX_WHOLE_SPACE_WIDTH = 7
#: Rounds of exchanges go on while each lowers the error by this factor.
PROGRESS_FACTOR = 0.9995
_MAX_REARRANGEMENTS = 6
# The search ends if a climb outside the sector does not bring the error below this share of its
# value.
_ESCAPE_FACTOR = 1 - 5e-5
# A code counts as having a parity if states of the other parity have at most this probability.
_ROUNDING = 1e-7
# A last climb in a sector gives the recovery this many times the usual operators. Some blocks need
# more operators than others. Without them the fidelity would be too low, and the climb would end at
# another code.
_HEADROOM = 1.25
# A longer L-BFGS memory pays where steps are slow: in last climbs, and on many qubits.
_LONG_MEMORY = 50
# `_vary_signs` changes phases by the angle `_PHASE_SPREAD`. It keeps each parity that fails with a
# probability below `_FAINT`. A complex code replaces the real one if it lowers the error by the
# share `_MIN_COMPLEX_IMPROVEMENT`.
_PHASE_SPREAD = 0.7
_FAINT = 1e-4
_MIN_COMPLEX_IMPROVEMENT = 1e-6
# The most entries of the superoperators that one climb may build.
_MAX_ENTRIES = 3e7


def allows_sectors(problem: DesignProblem, restarts: float = math.inf) -> bool:
    """Whether a problem's size and limits allow sectors, with enough starts to find good ones."""
    noise = problem.ensemble
    budget = _BUDGETS.get(noise[0].num_qubits or 0)
    if budget is None or problem.energy or problem.ancillas is not None:
        return False
    smallest = noise.dimension >> max(budget.start_stabilisers)
    return smallest >= 4 * problem.d and budget.starts * restarts >= _MIN_STARTS


def is_affordable(noise: FlipNoise) -> bool:
    """Whether each climb can build its own superoperator."""
    return bool(noise.entries / 4 ** min(_BUDGETS[noise.width].hop_stabilisers) <= _MAX_ENTRIES)


def _own_noise(problem: DesignProblem) -> FlipNoise:
    noise = problem.ensemble
    return FlipNoise.twirled([member.factors for member in noise], noise.weights)


class SectorSearch(JointSearch):
    """The search for noise that commutes with Z on every qubit."""

    def __init__(self, pool: OptimaPool, seed: int, noise: FlipNoise | None = None) -> None:
        """``noise`` is for the climbs in sectors. The default is the problem's own."""
        super().__init__(pool, seed)
        self._noise = noise or _own_noise(self._problem)
        self._width = self._noise.width
        self._budget = _BUDGETS[self._width]

    @staticmethod
    def suits(problem: DesignProblem) -> bool:
        """Whether the problem has sectors as it stands, and they would pay."""
        if not (allows_sectors(problem) and all(map(is_local_and_commutes, problem.ensemble))):
            return False
        return is_affordable(_own_noise(problem))

    @property
    def _leader(self) -> Array:
        return self._optima.parents()[0].encoding

    def _is_in_no_sector(self, code: Array) -> bool:
        return not Sector.nearest(code, self._rng, 0, 1).stabilisers

    def _explore(self, known: Sequence[Array], restarts: int) -> None:
        if not allows_sectors(self._problem, restarts):
            return super()._explore(known, restarts)
        self._search_sectors(known, restarts)
        is_finished = self._finish()
        if self._is_in_no_sector(self._leader):  # That speaks against sectors for this noise.
            return super()._explore([], (restarts + 1) // 2)
        if not is_finished:
            self._polish(self._mean)
        if self._real and not self._problem.rejects:  # With rejection, fine climbs are too long.
            self._vary_signs()

    def _search_sectors(self, known: Sequence[Array], restarts: int) -> None:
        """Start inside the sectors and outside, and hop."""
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
        return 1 - self._optima.parents()[0].fidelity < factor * (1 - fidelity)

    def _generations(self, make: Callable[[int], _Task], count: int) -> None:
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
        """Fewer checks, a fresh start under the same ones, or a scrambled code."""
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
        """A climb from an optimum, under the checks that it passes."""
        most = max(self._budget.start_stabilisers)
        sector = Sector.nearest(code, self._rng, 0, most, stray=_ROUNDING)
        return self._task(sector, polar(code[sector.blocks[0]]), effort=effort, rival=0.0)

    def _finish(self) -> bool:
        """Polish the best code in its sector. Return whether leaving the sector gains nothing."""
        self._optima.polish(self._inside(self._leader, FINE))
        polished = self._optima.parents()[0].fidelity
        start = shaken(self._rng, self._leader, 0.03, real=self._real)
        task = self._optima.task(self._mean, start)
        if 1 - polished < SMALL_INFIDELITY and self._width <= _MAX_WHOLE_SPACE_WIDTH:
            # Under very weak noise, the way out of a sector is too flat for a rough climb.
            task = replace(self._optima.task(self._mean, start, FINE), rival=0.0)
        self._optima.run([task])
        return not self._has_improved(polished, _ESCAPE_FACTOR)

    def _vary_signs(self) -> None:
        """Climb through complex codes, which join real optima that differ only in their signs."""
        most = max(self._budget.start_stabilisers)
        sector = Sector.nearest(self._leader, self._rng, 0, most, stray=_FAINT)
        if self._optima.is_perfect or not sector.stabilisers:
            return
        start = dephased(self._rng, polar(self._leader[sector.blocks[0]]), _PHASE_SPREAD)
        rival = self._optima.parents()[0].fidelity
        task = self._task(sector, start, _LONG_WINDOW, FINE, rival - _FAINT * (1 - rival))
        self._optima.polish(task, _MIN_COMPLEX_IMPROVEMENT)

    def _rearrange(self) -> None:
        """Try the best code with any two unequal qubits exchanged, for as long as that helps."""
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
        tensor, top = code.reshape(*self._width * [2], -1), self._width - 1
        for a, b in itertools.combinations(range(self._width), 2):
            if self._noise.tells_apart(a, b):
                yield tensor.swapaxes(top - a, top - b).reshape(code.shape)
