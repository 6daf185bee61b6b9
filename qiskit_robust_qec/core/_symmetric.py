"""Noise that applies the same channel to every qubit of a permutation-invariant code.

Such a code lies in the symmetric subspace. The noise takes that subspace into a direct sum of
*parts*, with one part of 2j + 1 states for each total spin j. The map from the subspace to the
parts is called the *reduced channel*, and ``core/_spins.py`` computes it. The solvers need matrices
of one shape, so ``BlockLayout`` packs the parts into *blocks* of equal size.
"""

import hashlib
from functools import cached_property

import numpy as np
import scipy.sparse

from ._blocks import BlockLayout, BlockMap, JoinedMap
from ._channels import choi_to_kraus
from ._limits import require_memory
from ._linalg import Array, read_only
from ._spins import keeps_phases, part_sizes, reduced_channel
from ._system import ErrorSystem


def reduced_entries(operators: Array, num_qubits: int) -> int:
    """Estimate the peak memory for building the reduced channel, as a count of complex numbers."""
    n = num_qubits + 1
    elements = n * (n + 1) * (n + 2) // 6
    return 4 * elements * (n if keeps_phases(operators) else n * n)


class SymmetricSystem(ErrorSystem):
    """The reduced channel of ``num_qubits`` qubits. ``operators`` is one qubit's channel."""

    def __init__(self, operators: Array, num_qubits: int) -> None:
        task = f"Symmetric noise on {num_qubits} qubits"
        require_memory(reduced_entries(operators, num_qubits), task)
        self._qubit, self._symmetric_qubits = read_only(operators), num_qubits
        self._layout = BlockLayout(part_sizes(num_qubits))
        super().__init__((), [num_qubits + 1], output_dims=[sum(self._layout.sizes)])

    @property
    def num_qubits(self) -> None:
        """None, because the symmetric subspace is not a tensor product of qubits."""
        return None

    @cached_property
    def _solver_map(self) -> BlockMap:
        layout, parts = self._layout, reduced_channel(self._qubit, self._symmetric_qubits)
        rows = np.concatenate([self._rows(*place) for place in layout.places])
        shape = layout.count * layout.size**2, self.dimension**2
        if scipy.sparse.issparse(parts[0]):
            listed = scipy.sparse.vstack(parts, format="coo")
            entries = listed.data, (rows[listed.row], listed.col)
            return BlockMap(scipy.sparse.csr_array(entries, shape), layout.size)
        matrix = np.zeros(shape, parts[0].dtype)
        matrix[rows] = np.vstack(parts)
        return BlockMap(matrix, layout.size)

    def _rows(self, block: int, states: slice) -> Array:
        """Return the indices of one part's rows in the superoperator.

        The part occupies the slice ``states`` of block number ``block``.
        """
        size = self._layout.size
        return np.arange(size**2).reshape(size, size)[states, states].ravel() + block * size**2

    @cached_property
    def _map(self) -> JoinedMap:
        return JoinedMap(self._solver_map, self._layout)

    def _split(self, factor: Array) -> Array:
        return self._layout.split(factor)

    def _joined(self, factor: Array) -> Array:
        return self._layout.joined(factor)

    def _solver_entries(self, d: int) -> int:
        return self._layout.count * (self._layout.size * d) ** 2

    def _own_entries(self) -> int:
        """Count the entries of the reduced channel, and of a few copies of a whole recovery."""
        return reduced_entries(self._qubit, self._symmetric_qubits) + 6 * self.output_dimension**2

    @cached_property
    def factors(self) -> tuple[Array, ...]:
        """A tuple with one element: the Kraus operators of the reduced channel."""
        n, m, operators = self.dimension, self.output_dimension, []
        require_memory(2 * (n * m) ** 2, "Listing the Kraus operators of symmetric noise")
        parts = reduced_channel(self._qubit, self._symmetric_qubits)
        for part, size, span in zip(parts, self._layout.sizes, self._layout.spans, strict=True):
            dense = part.toarray() if scipy.sparse.issparse(part) else part
            choi = dense.reshape(size, size, n, n).transpose(2, 0, 3, 1).reshape(n * size, -1)
            padding = (0, 0), (span.start, m - span.stop), (0, 0)
            operators.append(np.pad(choi_to_kraus(choi, n), padding))
        return (read_only(np.concatenate(operators)),)

    def _digest(self) -> bytes:
        alone = ErrorSystem([self._qubit], [2])._digest()
        return hashlib.sha256(b"symmetric %d" % self._symmetric_qubits + alone).digest()

    def __repr__(self) -> str:
        return f"<ErrorSystem on the symmetric subspace of {self._symmetric_qubits} qubits>"
