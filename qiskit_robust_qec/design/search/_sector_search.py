"""The joint search within sectors, where climbs are short and each step is cheap."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array, polar, real_if_possible
from ...core._maps import NoiseMap
from ._landscape import SMALL_LOSS
from ._local_search import LocalSearch, SectorClimb
from ._optima import FINE, GENERATION, ROUGH, OptimaPool
from ._sectors import Sector, qubit_channels
from ._starts import fresh, scrambled, shaken

_Task = LocalSearch | SectorClimb


class _RestartBudget(NamedTuple):
    """What one restart buys on some number of qubits.

    Attributes:
        starts: Fresh starts in random sectors.
        free_starts: Fresh starts with no checks.
        hops: Hops from the best optima.
        start_checks: The numbers of checks that a fresh start draws from.
        hop_checks: The same for a hop.
        spread_share: The share of the random sectors that are spread over all qubits.
    """

    starts: float
    free_starts: float
    hops: float
    start_checks: tuple[int, ...]
    hop_checks: tuple[int, ...]
    spread_share: float = 0.0


_BUDGETS = {
    5: _RestartBudget(2 / 9, 1 / 12, 2 / 9, (1,), (1,)),
    6: _RestartBudget(2 / 3, 1 / 12, 2 / 3, (1, 2), (1, 1, 2)),
    7: _RestartBudget(2, 1 / 8, 2, (2, 2, 3), (2, 2, 1), 0.25),
    8: _RestartBudget(32, 0, 32, (2, 2, 3), (2, 2, 1, 3), 0.75),
    9: _RestartBudget(28, 0, 28, (3,), (2, 3, 3, 3), 0.75),
    10: _RestartBudget(16, 0, 16, (4,), (3, 4, 4, 4), 0.75),
}
_FEWEST_STARTS = 8
_HOPS = ("loosen", "restart", "phases", "rotate")
# The steps over which a climb's hope is judged, and the same for one that starts at an optimum.
_WINDOW, _SHORT_WINDOW = 8, 2
# Up to these widths, complex codes and long climbs outside the sectors are affordable.
_COMPLEX_UP_TO, _FREE_UP_TO = 6, 7
# Rounds of exchanges go on while each lowers the error by this factor.
_MOST_REARRANGEMENTS, _DISTINCT = 6, 0.9995
# A code is finished unless leaving its sector lowers the error by this factor.
_FINISHED = 1 - 5e-5
# A code passes a check if only this share of it fails.
_ROUNDING = 1e-7
# The most entries of the superoperators that one climb may build.
_MOST_ENTRIES = 3e7


@dataclass(frozen=True)
class SectorSearch:
    """The search for noise that commutes with Z on every qubit.

    Attributes:
        pool: Where the climbs run.
        rng: The source of every choice.
        members: The mean noise, for climbs with no checks.
        channels: Each member's :func:`qubit_channels`.
    """

    pool: OptimaPool
    rng: np.random.Generator
    members: Sequence[NoiseMap]
    channels: Array

    @classmethod
    def of(
        cls, pool: OptimaPool, rng: np.random.Generator, members: Sequence[NoiseMap]
    ) -> SectorSearch | None:
        """None if the problem has no sectors, or they would not pay."""
        problem = pool.problem
        each = [qubit_channels(member) for member in problem.ensemble]
        if any(own is None for own in each) or problem.energy or problem.ancillas is not None:
            return None
        channels = np.array(each)
        if (budget := _BUDGETS.get(channels.shape[1])) is None:
            return None
        smallest = problem.ensemble.dimension >> max(budget.start_checks)
        entries = np.prod(channels.any(axis=0).sum(axis=(1, 2))) / 4 ** min(budget.hop_checks)
        fits = smallest >= 4 * problem.d and entries * len(channels) <= _MOST_ENTRIES
        return cls(pool, rng, members, channels) if fits else None

    @property
    def _width(self) -> int:
        return int(self.channels.shape[1])

    @property
    def _budget(self) -> _RestartBudget:
        return _BUDGETS[self._width]

    @property
    def _real(self) -> bool:
        return self._width > _COMPLEX_UP_TO

    @property
    def _leader(self) -> Array:
        return self.pool.parents()[0].encoding

    @property
    def leader_is_free(self) -> bool:
        """Whether the best code passes no check, which speaks against sectors for this noise."""
        return self._is_free(self._leader)

    def _is_free(self, code: Array) -> bool:
        return not Sector.nearest(code, self.rng, 0, 1).checks

    def pay_with(self, restarts: int) -> bool:
        """Whether there would be enough starts to meet a good sector."""
        return self._budget.starts * restarts >= _FEWEST_STARTS

    def search(self, known: Sequence[Array], restarts: int) -> bool:
        """Start inside the sectors and outside, and hop. Return whether the winner is finished."""
        budget = self._budget
        self._generations(self._fresh, round(budget.starts * restarts))
        self._rearrange()
        arranged = self.pool.parents()[0].fidelity
        window = _WINDOW if self._width <= _FREE_UP_TO else _SHORT_WINDOW
        starts = [shaken(self.rng, real_if_possible(code), 0.1, real=self._real) for code in known]
        self.pool.run([self._task(Sector(self._width), start, window) for start in starts])
        self._generations(self._free, round(budget.free_starts * restarts))
        self._generations(self._hop, round(budget.hops * restarts))
        if self._has_gained(arranged, _DISTINCT):
            self._rearrange()
        return self._finish()

    def follow(self, codes: Sequence[Array]) -> bool:
        """Climb from optima of similar noise, and return the same."""
        self.pool.run([self._inside(code) for code in codes])
        self._rearrange()
        return self._finish()

    def _has_gained(self, fidelity: float, factor: float) -> bool:
        return 1 - self.pool.parents()[0].fidelity < factor * (1 - fidelity)

    def _generations(self, make: Callable[[int], _Task], count: int) -> None:
        for first in range(0, count, GENERATION):
            if self.pool.is_perfect:
                return
            self.pool.run([make(turn) for turn in range(first, min(first + GENERATION, count))])

    def _task(
        self,
        sector: Sector,
        start: Array,
        window: int = _WINDOW,
        effort: tuple[float, int] = ROUGH,
        rival: float | None = None,
    ) -> _Task:
        search = self.pool.task(self.members, start, effort)
        search = replace(search, window=window, rival=search.rival if rival is None else rival)
        if not sector.checks:
            return search
        weights = self.pool.problem.ensemble.weights
        return SectorClimb(replace(search, members=()), sector, self.channels, weights)

    def _random_code(self, sector: Sector, *, real: bool) -> Array:
        return fresh(self.rng, (sector.blocks.shape[1], self.pool.problem.d), real=real)

    def _fresh(self, turn: int) -> _Task:
        draw = Sector.spread if self.rng.random() < self._budget.spread_share else Sector.random
        sector = draw(self._width, self.rng.choice(self._budget.start_checks), self.rng)
        return self._task(sector, self._random_code(sector, real=self._real or turn % 2 == 0))

    def _free(self, _: int) -> _Task:
        everywhere = Sector(self._width)
        return self._task(everywhere, self._random_code(everywhere, real=self._real))

    def _hop(self, turn: int) -> _Task:
        """Fewer checks, a fresh start under the same ones, or a scrambled code."""
        parents, kind, rng = self.pool.parents(), _HOPS[turn % len(_HOPS)], self.rng
        code, options = parents[turn % len(parents)].encoding, self._budget.hop_checks
        checks = min(options) if kind == "loosen" else rng.choice(options)
        if self._width <= _FREE_UP_TO and self._is_free(code):
            checks, kind = 0, "phases" if kind in ("restart", "phases") else "rotate"
        if kind in ("phases", "rotate"):
            code = scrambled(rng, code, self._width * [2], kind, real=self._real)
        sector = Sector.nearest(code, rng, checks, checks)
        if kind == "restart":
            return self._task(sector, self._random_code(sector, real=self._real))
        return self._task(sector, shaken(rng, code[sector.blocks[0]], 0.1, real=self._real))

    def _inside(self, code: Array, effort: tuple[float, int] = ROUGH) -> _Task:
        """A climb from an optimum, under the checks that it passes."""
        sector = Sector.nearest(code, self.rng, 0, max(self._budget.start_checks), stray=_ROUNDING)
        return self._task(sector, polar(code[sector.blocks[0]]), effort=effort, rival=0.0)

    def _finish(self) -> bool:
        """Polish the best code under its checks, which is cheap, and see that it needs no more."""
        self.pool.polish(self._inside(self._leader, FINE))
        polished = self.pool.parents()[0].fidelity
        start = shaken(self.rng, self._leader, 0.03, real=self._real)
        task = self.pool.task(self.members, start)
        if 1 - polished < SMALL_LOSS and self._width <= _FREE_UP_TO:
            # Under very weak noise, the way out of a sector is too flat for a rough climb.
            task = replace(self.pool.task(self.members, start, FINE), rival=0.0)
        self.pool.run([task])
        return not self._has_gained(polished, _FINISHED)

    def _rearrange(self) -> None:
        """Try the best code with any two unequal qubits exchanged, for as long as that helps."""
        for _ in range(_MOST_REARRANGEMENTS):
            leader, tasks = self.pool.parents()[0], []
            for code in self._exchanges(leader.encoding):
                sector = Sector.nearest(code, self.rng, 0, max(self._budget.start_checks))
                start = polar(code[sector.blocks[0]])
                tasks.append(self._task(sector, start, _SHORT_WINDOW, rival=leader.fidelity))
            self.pool.run(tasks)
            if not self._has_gained(leader.fidelity, _DISTINCT):
                return

    def _exchanges(self, code: Array) -> Iterator[Array]:
        tensor, top = code.reshape(*self._width * [2], -1), self._width - 1
        for a, b in itertools.combinations(range(self._width), 2):
            if not np.allclose(self.channels[:, a], self.channels[:, b], 0, 1e-12):
                yield tensor.swapaxes(top - a, top - b).reshape(code.shape)
