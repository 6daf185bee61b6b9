"""Noise whose output is block diagonal, so that a recovery can treat each block separately.

For example, let every qubit of a permutation-invariant code undergo the same channel. The output
space is then a direct sum of subspaces, one for each total spin. These subspaces are called
*parts*, and the noise leaves no coherence between them. NumPy is fastest on a stack of
matrices of one shape, so parts of different sizes are packed into *blocks* of equal size.

A recovery's *factor* is the array of its Kraus operators, as ``core/_linalg.py`` defines it. The
*fidelity matrix* is defined in ``core/_maps.py``.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._errors import InputError
from ._limits import require_memory
from ._linalg import Array, dagger, real_if_possible
from ._maps import NoiseMap


class BlockMap(NoiseMap):
    """A :class:`NoiseMap` whose fidelity matrix is a stack of diagonal blocks of equal size.

    Args:
        superoperator: The noise as a sparse or dense matrix. It has a column for each element
            ``|a⟩⟨b|`` of the input, and a row for each element of each block of the output.
        size: The number of states in a block. If no error happens, input state ``a`` becomes state
            ``a`` of the first block.
    """

    def __init__(self, superoperator: Any, size: int) -> None:
        self._superoperator, self._transposed, self._size = superoperator, superoperator.T, size
        self._n = math.isqrt(superoperator.shape[1])

    def __reduce__(self) -> tuple[Any, ...]:
        # The transpose is a view of the superoperator, so pickling it would store the data twice.
        return BlockMap, (self._superoperator, self._size)

    def fidelity_matrix(self, encoding: Array) -> Array:
        size, d = self._size, encoding.shape[1]
        state = encoding[:, None, :, None] * (encoding.conj() / d**2)[None, :, None, :]
        blocks = _product(self._superoperator, state.reshape(-1, d * d))
        return _interleaved(blocks.reshape(-1, size, size, d, d))

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        n, size = self._n, self._size
        choi = choi.reshape(-1, size * d, size * d)
        blocks = np.empty((len(choi), size, size, d, d), choi.dtype)
        for s, t in np.ndindex(d, d):
            np.conjugate(choi[:, s::d, t::d], out=blocks[..., s, t])
        image = _product(self._transposed, blocks.reshape(-1, d * d)).conj() / d**2
        return _interleaved(image.reshape(n, n, d, d))

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        raise InputError("This needs a bare qubit, which symmetric noise has no room for.")

    def lift(self, encoding: Array) -> Array:
        return encoding


def _interleaved(tensor: Array) -> Array:
    """Convert a tensor of shape ``(..., size, size, d, d)`` to matrices of ``size * d`` rows.

    Entry ``[a, b, s, t]`` moves to row ``a * d + s`` and column ``b * d + t``. The loop over slices
    is faster than NumPy's transpose, which is slow when the last axis is short.
    """
    size, d = tensor.shape[-3:-1]
    matrices = np.empty((*tensor.shape[:-4], size * d, size * d), tensor.dtype)
    for s, t in np.ndindex(d, d):
        matrices[..., s::d, t::d] = tensor[..., s, t]
    return matrices


def _product(matrix: Any, columns: Array) -> Array:
    """Return ``matrix @ columns``, without converting a real matrix to a complex matrix.

    If ``matrix`` is real, it multiplies the real and imaginary parts of ``columns`` separately.
    """
    if matrix.dtype.kind == "c" or columns.dtype.kind != "c":
        return np.asarray(matrix @ columns)
    return np.ascontiguousarray(matrix @ columns.view(float)).view(complex)


class BlockLayout:
    """The packing of parts into blocks of equal size. Small parts share a block."""

    def __init__(self, sizes: Sequence[int]) -> None:
        """``sizes`` holds the dimension of each part, in descending order."""
        self.sizes, self.size = tuple(sizes), sizes[0]
        filled: list[int] = []
        #: For each part, the index of its block and the slice of that block that the part occupies.
        self.places: list[tuple[int, slice]] = []
        for size in sizes:
            block = next((k for k, used in enumerate(filled) if used + size <= self.size), None)
            if block is None:
                block, filled = len(filled), [*filled, 0]
            self.places.append((block, slice(filled[block], filled[block] + size)))
            filled[block] += size
        self.count = len(filled)
        ends = np.cumsum(sizes).tolist()
        #: For each part, the slice of the whole output space that the part occupies.
        self.spans = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]

    def split(self, factor: Array) -> Array:
        """Split a recovery's factor into a stack with one factor for each block.

        The fidelity does not change, because the noise leaves no coherence between parts.
        """
        blocks = np.zeros((self.count, self.size, *factor.shape[1:]), factor.dtype)
        for place, span in zip(self.places, self.spans, strict=True):
            blocks[place] = factor[span]
        return blocks

    def joined(self, blocks: Array) -> Array:
        """Join a stack of the blocks' factors into one factor on the whole output space.

        Each Kraus operator of the result acts on a single part.
        """
        parts = [fewest_columns(blocks[place]) for place in self.places]
        ends = np.cumsum([part.shape[2] for part in parts])
        factor = np.zeros((sum(self.sizes), blocks.shape[2], max(ends[-1], 1)), blocks.dtype)
        for part, span, end in zip(parts, self.spans, ends, strict=True):
            factor[span, :, end - part.shape[2] : end] = part
        return factor


def fewest_columns(factor: Array) -> Array:
    """Return a factor of the same recovery whose Kraus operators are linearly independent."""
    vectors = real_if_possible(factor.reshape(-1, factor.shape[2]))
    _, values, right = np.linalg.svd(vectors, full_matrices=False)
    kept = vectors @ dagger(right[values > 1e-9])
    return kept.reshape(*factor.shape[:2], kept.shape[1])


class JoinedMap(NoiseMap):
    """A :class:`BlockMap` whose blocks are joined, for callers that need a single matrix."""

    def __init__(self, blocks: BlockMap, layout: BlockLayout) -> None:
        self._blocks, self._layout = blocks, layout

    def _pairs(self, d: int) -> list[tuple[tuple[int, slice, slice], tuple[slice, slice]]]:
        """Return where each part lies, as (index into the blocks, index into the joined matrix)."""
        pairs = []
        for (block, inside), span in zip(self._layout.places, self._layout.spans, strict=True):
            here, there = (slice(states.start * d, states.stop * d) for states in (inside, span))
            pairs.append(((block, here, here), (there, there)))
        return pairs

    def fidelity_matrix(self, encoding: Array) -> Array:
        d, blocks = encoding.shape[1], self._blocks.fidelity_matrix(encoding)
        size = sum(self._layout.sizes) * d
        require_memory(4 * size**2, "Joining the blocks of symmetric noise")
        matrix = np.zeros((size, size), blocks.dtype)
        for here, there in self._pairs(d):
            matrix[there] = blocks[here]
        return matrix

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        blocks = np.zeros((self._layout.count, *2 * (self._layout.size * d,)), choi.dtype)
        for here, there in self._pairs(d):
            blocks[here] = choi[there]
        return self._blocks.encoding_matrix(blocks, d)

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        return self._blocks.bare_matrix(dims, chosen, d)

    def lift(self, encoding: Array) -> Array:
        return np.pad(encoding, ((0, sum(self._layout.sizes) - len(encoding)), (0, 0)))
