"""Idle noise on many qubits that are coupled by ZZ.

Listing the Kraus operators of this noise is expensive. So each qubit's own channel is stored
separately from the couplings, and :class:`StaticZZ` gives the effect of the couplings by a formula.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from ._blocks import BlockMap
from ._flips import FlipNoise
from ._limits import require_memory
from ._linalg import Array, read_only
from ._maps import NoiseMap
from ._system import ErrorSystem
from ._zz import StaticZZ


class ZZSystem(ErrorSystem):
    """The relaxation of idle qubits, together with the ZZ that acts at the same time.

    Args:
        qubits: The Kraus operators that each qubit would have without ZZ.
        zz: The ZZ between the qubits.
        list_factors: A function that computes the Kraus operators with ZZ included. It is called on
            the first use of :attr:`factors`.
    """

    def __init__(
        self, qubits: Sequence[Array], zz: StaticZZ, list_factors: Callable[[], Sequence[Array]]
    ) -> None:
        super().__init__(qubits, [2] * len(qubits))
        self._zz, self._list_factors = zz, list_factors

    @cached_property
    def factors(self) -> tuple[Array, ...]:
        """The Kraus operators, including ZZ, of each independent group of consecutive qubits."""
        return tuple(map(read_only, self._list_factors()))

    def _apart_from_zz(self) -> tuple[tuple[Array, ...], StaticZZ]:
        """Each qubit's own Kraus operators, and the ZZ."""
        return self._factors, self._zz

    @cached_property
    def _map(self) -> NoiseMap:
        return ZZMap(self._factors, self._zz)

    def _own_entries(self) -> int:
        return _building_entries(len(self._factors))

    def _digest(self) -> bytes:
        figures = b"".join((part.astype("<f8") + 0.0).tobytes() for part in self._zz)
        return hashlib.sha256(b"zz" + figures + super()._digest()).digest()

    def __repr__(self) -> str:
        return f"<ErrorSystem on dims {self._dims}, joined by ZZ>"


def _building_entries(width: int) -> int:
    """Estimate the peak memory for building the superoperator, as a count of complex numbers.

    The superoperator has ``5**width`` non-zero entries, because one relaxing qubit has 5.
    """
    return int(7 * 5**width)


class ZZMap(NoiseMap):
    """The ``NoiseMap`` of a :class:`ZZSystem`. Its sparse superoperator is built on first use."""

    def __init__(self, qubits: Sequence[Array], zz: StaticZZ) -> None:
        self._qubits, self._zz = qubits, zz

    @cached_property
    def _one_block(self) -> BlockMap:
        width, size = len(self._qubits), 1 << len(self._qubits)
        require_memory(_building_entries(width), f"Applying the ZZ among {width} qubits")
        noise = FlipNoise.twirled([self._qubits], np.ones(1), [self._zz])
        rows, columns, sources, values = noise.on_states(np.arange(size))
        entries = values, (rows * size + columns, sources)
        return BlockMap(scipy.sparse.csc_array(entries, (size**2, size**2)), size)

    def fidelity_matrix(self, encoding: Array) -> Array:
        return np.asarray(self._one_block.fidelity_matrix(encoding)[0])

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        return self._one_block.encoding_matrix(choi, d)

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        # The qubits outside `chosen` stay in |0⟩. ZZ acts only on |11⟩, so they can be left out.
        kept = sorted(chosen)
        part = ZZMap([self._qubits[qubit] for qubit in kept], self._zz.among(kept))
        return part.fidelity_matrix(np.eye(1 << len(kept), d))

    def lift(self, encoding: Array) -> Array:
        return encoding
