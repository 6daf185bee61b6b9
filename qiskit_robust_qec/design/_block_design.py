"""The ``Design`` of a stabiliser code that is too large for dense matrices.

A *block* is the set of basis states with one syndrome of the code's Z stabilisers. The recovery
measures that syndrome, and then acts within the block, so each block has its own small recovery.
``core/_cosets.py`` describes the blocks.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core._cosets import CosetCode, SparseEncoding
from ..core._errors import InputError, TooLargeError
from ..core._linalg import Array, dagger, read_only
from ..noise._ensemble import Ensemble, as_ensemble, objective_value
from ..solvers.large._block_noise import why_no_blocks
from ..solvers.large._logical_channel import logical_choi
from ..solvers.large._recoveries import BlockRecovery
from . import _logical
from ._design import Design
from ._pair_score import PairScore


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BlockDesign(Design):
    """A :class:`Design` that stores one recovery for each block, and a sparse form of the code."""

    _encoding: Array = field(init=False)
    _recovery: Array = field(init=False)
    _code: CosetCode
    _blocks: Mapping[int, BlockRecovery]

    def __post_init__(self) -> None:
        object.__setattr__(self, "_target", read_only(self._target.astype(complex)))

    def __getattr__(self, name: str) -> Any:
        """Handle the dense fields ``_encoding`` and ``_recovery``, which this class does not store.

        The encoding is built on demand. Asking for the recovery raises ``TooLargeError``, which
        gives one clear message for all the inherited methods that need a dense recovery.
        """
        if name == "_encoding":
            return self._sparse_encoding.dense()
        if name == "_recovery":
            raise TooLargeError(
                f"The recovery of this {self._code.width}-qubit code is kept in blocks, because it "
                "is too large for one matrix. So it has no operators, unitary or circuits. You can "
                "still use fidelity, evaluate, logical_channel, logical_figures and save."
            )
        raise AttributeError(f"'Design' object has no attribute {name!r}")

    @property
    def _sparse_encoding(self) -> SparseEncoding:
        return self._code.encoding()

    @property
    def _shape(self) -> tuple[int, int]:
        return 1 << self._code.width, self._code.d

    def _title(self) -> str:
        return Design.__name__

    def _member_maps(self, ensemble: Ensemble) -> list[Array]:
        before = self._code.rotation
        after = self._target @ dagger(before)
        maps, is_pauli = [], self.method == "syndrome"
        for member in ensemble:
            choi = logical_choi(self._code, self._blocks, member, is_pauli=is_pauli)
            own = choi.swapaxes(1, 2).reshape(self._code.d**2, -1)
            maps.append(np.kron(after, after.conj()) @ own @ np.kron(before, before.conj()))
        return maps

    def _score(self, ensemble: Ensemble, objective: str) -> PairScore:
        maps = self._member_maps(ensemble)
        scores = np.array([_logical.overlap(own, self._target) for own in maps])
        return PairScore(
            objective_value(ensemble, objective, scores), 1.0, scores, np.ones(len(maps))
        )

    def _fitting(self, noise: Any) -> Ensemble:
        ensemble = as_ensemble(noise)
        self._require_dimension(ensemble)
        if cause := why_no_blocks(ensemble.members):
            raise InputError(f"A design in blocks cannot be scored on this noise, which {cause}")
        return ensemble
