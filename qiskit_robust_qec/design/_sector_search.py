"""The joint search within sectors, where climbs are short and each step is cheap."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core._linalg import Array, polar, real_if_possible
from ..core._maps import NoiseMap
from ..core._sectors import Sector, qubit_channels
from ..solvers._local_search import LocalSearch, SectorSearch
from ..solvers._starts import fresh, scrambled, shaken
from ._field import FINE, GENERATION, ROUGH, Field


class _Plan(NamedTuple):
    """For one width: the climbs that a restart buys, and the checks of fresh starts and of hops."""

    climbs: float
    fresh_checks: tuple[int, ...]
    hop_checks: tuple[int, ...]
    spread_share: float = 0.0


_PLANS = {
    5: _Plan(0.5, (1,), (1,)),
    6: _Plan(4 / 3, (1, 2), (1, 1, 2)),
    7: _Plan(4, (2, 2, 3), (2, 2, 1), 0.25),
    8: _Plan(64, (2, 2, 3), (2, 2, 1, 3), 0.75),
    9: _Plan(56, (3,), (2, 3, 3, 3), 0.75),
    10: _Plan(32, (4,), (3, 4, 4, 4), 0.75),
}
_HOPS = ("loosen", "restart", "phases", "rotate", "exchange")
# The steps over which a climb's hope is judged, and the same for one that starts at an optimum.
_WINDOW, _SHORT_WINDOW = 8, 2
# Up to these widths, complex codes and climbs outside the sectors are affordable.
_COMPLEX_UP_TO, _FREE_UP_TO = 6, 7
# Rounds of exchanges go on while each lowers the error by this factor.
_MOST_REARRANGEMENTS, _DISTINCT = 6, 0.9995
# A code passes a check if only this share of it fails.
_ROUNDING = 1e-7
# If leaving the sectors lowers the error by more than this factor, they do not suit the noise.
_MISFIT = 0.95
# The most entries of the superoperators that one climb may build.
_MOST_ENTRIES = 3e7


@dataclass(frozen=True)
class Sectors:
    """The search for noise that commutes with Z on every qubit."""

    field: Field
    rng: np.random.Generator
    channels: Array

    @classmethod
    def of(cls, field: Field, rng: np.random.Generator) -> Sectors | None:
        """None if the problem has no sectors, or they would not pay."""
        problem = field.problem
        each = [qubit_channels(member) for member in problem.ensemble]
        if any(own is None for own in each) or problem.energy or problem.ancillas is not None:
            return None
        channels = np.array(each)
        if (plan := _PLANS.get(channels.shape[1])) is None:
            return None
        smallest = problem.ensemble.dimension >> max(plan.fresh_checks)
        entries = np.prod(channels.any(axis=0).sum(axis=(1, 2))) / 4 ** min(plan.hop_checks)
        fits = smallest >= 4 * problem.d and entries * len(channels) <= _MOST_ENTRIES
        return cls(field, rng, channels) if fits else None

    @property
    def _width(self) -> int:
        return int(self.channels.shape[1])

    @property
    def _plan(self) -> _Plan:
        return _PLANS[self._width]

    @property
    def _real(self) -> bool:
        return self._width > _COMPLEX_UP_TO

    def search(self, known: Sequence[Array], restarts: int, members: Sequence[NoiseMap]) -> bool:
        """Search, and say whether codes outside the sectors seem no better.

        Half of the climbs start afresh, and the others hop from the best optima.
        """
        count = max(round(self._plan.climbs * restarts), 2)
        starts = (count + 1) // 2
        for make, total in ((self._fresh, starts), (self._hop, count - starts)):
            for first in range(0, total, GENERATION):
                if self.field.is_perfect:
                    return True
                self.field.run(
                    [make(turn) for turn in range(first, min(first + GENERATION, total))]
                )
            self._rearrange()
        self._polish()
        confined = self.field.parents()[0].fidelity
        self.field.run(list(self._outside(known, members)))
        return 1 - self.field.parents()[0].fidelity >= _MISFIT * (1 - confined)

    def follow(self, codes: Sequence[Array]) -> None:
        """Climb from optima of similar noise, each under the checks that it passes."""
        self.field.run([self._inside(code) for code in codes])
        self._rearrange()
        self._polish()

    def _task(self, sector: Sector, start: Array, window: int = _WINDOW) -> SectorSearch:
        search = replace(self.field.task((), start), window=window)
        return SectorSearch(search, sector, self.channels, self.field.problem.ensemble.weights)

    def _fresh(self, turn: int) -> SectorSearch:
        is_spread = self.rng.random() < self._plan.spread_share
        draw = Sector.spread if is_spread else Sector.random
        sector = draw(self._width, self.rng.choice(self._plan.fresh_checks), self.rng)
        shape = sector.blocks.shape[1], self.field.problem.d
        return self._task(sector, fresh(self.rng, shape, real=self._real or turn % 2 == 0))

    def _near(self, code: Array, checks: int) -> SectorSearch:
        """A climb from close to a code, under so many of the checks that suit it best."""
        sector = Sector.nearest(code, self.rng, checks, checks)
        return self._task(sector, shaken(self.rng, code[sector.blocks[0]], 0.1, real=self._real))

    def _hop(self, turn: int) -> SectorSearch:
        parents, kind, rng = self.field.parents(), _HOPS[turn % len(_HOPS)], self.rng
        code, options = parents[turn % len(parents)].encoding, self._plan.hop_checks
        if kind not in ("loosen", "restart"):
            code = scrambled(rng, code, self._width * [2], kind, real=self._real)
        task = self._near(code, min(options) if kind == "loosen" else rng.choice(options))
        if kind == "restart":
            task = self._task(task.sector, fresh(rng, task.search.start.shape, real=self._real))
        return task

    def _inside(self, code: Array, effort: tuple[float, int] = ROUGH) -> SectorSearch:
        """A climb from an optimum, under the checks that it passes."""
        sector = Sector.nearest(code, self.rng, 0, max(self._plan.fresh_checks), stray=_ROUNDING)
        search = replace(self.field.task((), polar(code[sector.blocks[0]]), effort), rival=0.0)
        return SectorSearch(search, sector, self.channels, self.field.problem.ensemble.weights)

    def _rearrange(self) -> None:
        """Try the best code with any two unequal qubits exchanged, for as long as that helps."""
        fewest, most = min(self._plan.hop_checks), max(self._plan.fresh_checks)
        for _ in range(_MOST_REARRANGEMENTS):
            leader, tasks = self.field.parents()[0], []
            for code in self._exchanges(leader.encoding):
                sector = Sector.nearest(code, self.rng, fewest, most)
                task = self._task(sector, polar(code[sector.blocks[0]]), _SHORT_WINDOW)
                tasks.append(replace(task, search=replace(task.search, rival=leader.fidelity)))
            self.field.run(tasks)
            if 1 - self.field.parents()[0].fidelity > _DISTINCT * (1 - leader.fidelity):
                return

    def _polish(self) -> None:
        """Finish the best code here, where that is cheap and flat directions are few."""
        self.field.polish(self._inside(self.field.parents()[0].encoding, FINE))

    def _exchanges(self, code: Array) -> Iterator[Array]:
        tensor, top = code.reshape(*self._width * [2], -1), self._width - 1
        for a, b in itertools.combinations(range(self._width), 2):
            if not np.allclose(self.channels[:, a], self.channels[:, b], 0, 1e-12):
                yield tensor.swapaxes(top - a, top - b).reshape(code.shape)

    def _outside(
        self, known: Sequence[Array], members: Sequence[NoiseMap]
    ) -> Iterator[LocalSearch | SectorSearch]:
        """Climbs with no checks, from the best optimum and from the known codes."""
        leader = self.field.parents()[0].encoding
        yield self.field.task(members, shaken(self.rng, leader, 0.03, real=self._real))
        for code in map(real_if_possible, known):
            start = shaken(self.rng, code, 0.1, real=self._real)
            window = _WINDOW if self._width <= _FREE_UP_TO else _SHORT_WINDOW
            yield replace(self.field.task(members, start), window=window)
