"""Search for a code under a simplified model of the noise.

The model is a ``CommutingPart``, which commutes with each qubit's Z. That symmetry allows the fast
``SectorSearch``, in which each local search stays in a small subspace called a *sector*. Part of
the time saved is used for extra *hops*, which are local searches from perturbed copies of the best
codes so far.

The model has its own basis. Known codes are rotated into that basis, and results are rotated back.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...core._linalg import Array, dagger, real_if_possible
from ._commuting_part import CommutingPart
from ._local_search import LocalOptimum
from ._optima import OptimaPool
from ._sector_search import PROGRESS_FACTOR, SectorSearch

# Maps the number of qubits to the number of extra hops, as a multiple of `restarts`. On more than
# seven qubits, `SectorSearch` runs enough hops already.
_MORE_HOPS = {5: 2 / 9, 6: 2 / 3, 7: 3}
# The kinds of hop that the extra hops cycle through (see `SectorSearch._sector_hop`).
_NEW_CODES = ("phases", "rotate", "restart", "phases", "rotate")
# On this number of qubits there are many local optima but few starts, so the search runs twice.
_RUGGED_WIDTH = 7
# To keep the model's superoperator sparse, searches in sectors drop its entries below
# `_NEGLIGIBLE * p**2`, where p is the smallest error rate per qubit. In the model's basis, each
# qubit can have a tiny chance of flipping from 0 to 1. With no cutoff, every combination of those
# flips would get its own entries.
_NEGLIGIBLE = 1e-6


class ModelSearch(SectorSearch):
    """A sector search under the model. Its results are starts for a search under the true noise."""

    def __init__(self, pool: OptimaPool, seed: int, model: CommutingPart) -> None:
        pool = replace(pool.afresh(), problem=replace(pool.problem, objective="average"))
        cutoff = _NEGLIGIBLE * model.noise.least_error**2
        super().__init__(pool, seed, replace(model.noise, cutoff=cutoff))
        self._basis, self._mean = model.basis, [model.whole]

    def results(self) -> list[LocalOptimum]:
        """The best few codes so far, rotated back to the basis of the true noise.

        Their fidelities are still those under the model.
        """
        return [
            replace(found, encoding=self._basis @ found.encoding, factor=None, history=[])
            for found in self._optima.parents()
        ]

    def run(self, known: Sequence[Array], restarts: int) -> None:
        """Search from the ``known`` codes, and from random codes in proportion to ``restarts``.

        The known codes are meant for the true noise, so they are rotated into the model's basis.
        """
        # The rotation could make a real code complex. So if complex codes are too slow (`_real`),
        # the real codes are left unrotated.
        starts = [
            code if self._real and code.dtype.kind != "c" else dagger(self._basis) @ code
            for code in map(real_if_possible, known)
        ]
        super().run(starts, restarts)

    def _search_sectors(self, known: Sequence[Array], restarts: int) -> None:
        earlier: list[LocalOptimum] = []
        if self._width == _RUGGED_WIDTH:
            # This is the first of two runs. Its best optima soon become copies of one code, with
            # the qubits permuted. They are set aside, so that the second run can find other codes.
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
        """Run ``count`` hops of the kinds in ``_NEW_CODES``.

        Each of these kinds changes the code. ``SectorSearch`` has one more kind, ``"loosen"``,
        which is left out because it only moves the same code to a larger sector.
        """
        before = self._optima.parents()[0].fidelity
        self._generations(lambda index: self._sector_hop(index, _NEW_CODES), count)
        if self._has_improved(before, PROGRESS_FACTOR):
            self._rearrange()
