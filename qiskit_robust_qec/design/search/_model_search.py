"""The search in sectors on a model of the noise: the part that commutes with each qubit's Z.

The model has its own basis, so known codes are rotated into that basis and results are rotated
back. Sectors make the climbs cheap, and part of the time saved goes into more hops.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...core._linalg import Array, dagger, real_if_possible
from ._commuting_part import CommutingPart
from ._local_search import LocalOptimum
from ._optima import OptimaPool
from ._sector_search import PROGRESS_FACTOR, SectorSearch

# The extra hops for each restart, by number of qubits. Larger codes have enough hops already.
_MORE_HOPS = {5: 2 / 9, 6: 2 / 3, 7: 3}
_NEW_CODES = ("phases", "rotate", "restart", "phases", "rotate")
# With this many qubits there are many local optima but few starts, so the search runs twice.
_RUGGED_WIDTH = 7
# Rotations leave faint flips from 0 to 1, whose products would fill most of a superoperator. So
# climbs in sectors leave out very unlikely errors. The limit is this number times the probability
# of two faults.
_NEGLIGIBLE = 1e-6


class ModelSearch(SectorSearch):
    """A sector search under a model's noise, whose results start climbs under the true noise."""

    def __init__(self, pool: OptimaPool, seed: int, model: CommutingPart) -> None:
        pool = replace(pool.afresh(), problem=replace(pool.problem, objective="average"))
        cutoff = _NEGLIGIBLE * model.noise.least_error**2
        super().__init__(pool, seed, replace(model.noise, cutoff=cutoff))
        self._basis, self._mean = model.basis, [model.whole]

    def results(self) -> list[LocalOptimum]:
        """The best few codes so far, in the true noise's basis but with the model's fidelities."""
        return [
            replace(found, encoding=self._basis @ found.encoding, factor=None, history=[])
            for found in self._optima.parents()
        ]

    def run(self, known: Sequence[Array], restarts: int) -> None:
        """Search from the ``known`` codes, and from ``restarts`` random ones.

        The known codes are meant for the true noise, so they are rotated into the model's basis.
        """
        # Where complex climbs are slow, a real code is not rotated, so that it stays real.
        starts = [
            code if self._real and code.dtype.kind != "c" else dagger(self._basis) @ code
            for code in map(real_if_possible, known)
        ]
        super().run(starts, restarts)

    def _search_sectors(self, known: Sequence[Array], restarts: int) -> None:
        earlier: list[LocalOptimum] = []
        if self._width == _RUGGED_WIDTH:
            # Rearrangements of one good code soon fill the pool, so the second run gets a new pool.
            self._generations(self._sector_start, round(self._budget.starts * restarts))
            self._rearrange()
            self._hop_to_new_codes(round(self._budget.hops * restarts))
            earlier, self._optima = self._optima.parents(), self._optima.afresh()
        try:
            super()._search_sectors(known, restarts)
        finally:
            self._optima.adopt(earlier)
        self._hop_to_new_codes(round(_MORE_HOPS.get(self._width, 0) * restarts))

    def _hop_to_new_codes(self, count: int) -> None:
        """Hop in the ways that find new codes, and not by dropping checks."""
        before = self._optima.parents()[0].fidelity
        self._generations(lambda index: self._sector_hop(index, _NEW_CODES), count)
        if self._has_improved(before, PROGRESS_FACTOR):
            self._rearrange()
