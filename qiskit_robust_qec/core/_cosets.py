"""A compact form for stabiliser codes, which stores only the basis states that the code uses.

Each stabiliser flips some qubits, those on which it has an X or a Y. These flips form a group. In a
suitable logical basis, each codeword uses only the basis states in one coset of that group. For
example, the stabilisers XXXX, ZZII and IIZZ give the group {0000, 1111}, and the codewords
|0000⟩ + |1111⟩ and |0011⟩ + |1100⟩. Any other code with this structure can use the same form.

A *Z stabiliser* contains only Z and I. A *block* is the set of all basis states with one syndrome
of the Z stabilisers. The code lies in block 0. After any bit-flip error, the codewords still share
one block. Each block consists of ``d`` cosets, where ``d`` is the number of codewords. These cosets
are the block's *parts*. In the example, flipping qubit 0 leads to the block whose parts are
{0001, 1110} and {0010, 1101}.

Blocks matter for noise that commutes with each qubit's Z. That noise leaves no coherence between
blocks, so a recovery can treat each block separately.

Basis states and sets of flipped qubits are both stored as integers, with one bit for each qubit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._bits import coordinates, independent, span_of
from ._limits import require_memory
from ._linalg import Array, dagger, real_if_possible

# An amplitude below this is treated as rounding error.
_ZERO = 1e-14


class SparseEncoding(NamedTuple):
    """The non-zero rows of an encoding isometry.

    Attributes:
        width: The number of qubits.
        states: The basis states that the codewords use.
        rows: The encoding's row for each of ``states``, with shape ``(len(states), d)``.
    """

    width: int
    states: Array
    rows: Array

    @classmethod
    def of(cls, encoding: Array) -> SparseEncoding:
        """Convert a dense encoding, by dropping the rows that are zero."""
        states = np.flatnonzero(np.abs(encoding).max(axis=1) > _ZERO)
        return cls(len(encoding).bit_length() - 1, states, encoding[states])

    def dense(self) -> Array:
        """Return the whole encoding isometry, with a row for every basis state."""
        d = self.rows.shape[1]
        require_memory(3 * d << self.width, f"Listing the codewords of {self.width} qubits")
        encoding = np.zeros((1 << self.width, d), complex)
        encoding[self.states] = self.rows
        return encoding


@dataclass(frozen=True, eq=False)
class CosetCode:
    """A code, written in the logical basis in which its codewords have no basis state in common.

    Attributes:
        width: The number of qubits.
        origin: The basis state whose amplitude is ``words[0, 0]``.
        flips: Independent bit masks. Applying every combination of them to ``origin`` gives all the
            code's basis states. The last ``log2(d)`` masks take a state from one codeword to
            another. The other masks keep a state within its codeword.
        words: The amplitudes, with one row for each codeword. Entry ``p`` of the flattened array
            belongs to ``origin`` with ``flips[k]`` applied for each set bit ``k`` of ``p``.
        rotation: The logical unitary U that restores the user's basis. The user's encoding is
            ``W U``, where the columns of W are the codewords in ``words``.
    """

    width: int
    origin: int
    flips: tuple[int, ...]
    words: Array
    rotation: Array

    @classmethod
    def of(cls, encoding: SparseEncoding) -> CosetCode | None:
        """Convert an encoding. Return None if no logical basis gives each codeword one coset."""
        width, states, rows = encoding
        d, directions, unassigned = rows.shape[1], [], rows
        for _ in range(d):
            longest = unassigned[np.linalg.norm(unassigned, axis=1).argmax()]
            directions.append(longest / np.linalg.norm(longest))
            unassigned = unassigned - np.outer(unassigned @ directions[-1].conj(), directions[-1])
        rotation = np.array(directions)
        turned = rows @ dagger(rotation)
        used = np.abs(turned) > _ZERO
        if (used.sum(axis=1) > 1).any():
            return None
        supports = [states[column] for column in used.T]
        origin = int(supports[0][0])
        within = independent(np.concatenate([own ^ own[0] for own in supports]).tolist())
        flips = independent([*within, *(int(own[0]) ^ origin for own in supports)])
        cosets = coordinates(np.array([own[0] ^ origin for own in supports]), flips) >> len(within)
        if sorted(cosets) != list(range(d)) or d << len(within) != 1 << len(flips):
            return None
        words = np.zeros(1 << len(flips), turned.dtype)
        words[coordinates(states ^ origin, flips)] = (turned * used).sum(axis=1)
        words = real_if_possible(words.reshape(d, -1))
        return cls(width, origin, flips, words, rotation[np.argsort(cosets)])

    def encoding(self) -> SparseEncoding:
        """The encoding in the user's logical basis."""
        rows = self.words[:, :, None] * self.rotation[:, None]
        return SparseEncoding(self.width, self.states, rows.reshape(-1, self.d))

    @property
    def d(self) -> int:
        """The logical dimension."""
        return len(self.words)

    @property
    def block_count(self) -> int:
        """The number of syndromes of the Z stabilisers."""
        return 1 << self.width - len(self.flips)

    @cached_property
    def states(self) -> Array:
        """The basis state of each entry of ``words``, flattened."""
        return span_of(self.flips) ^ self.origin

    @cached_property
    def _basis(self) -> tuple[int, ...]:
        """A basis of all bit masks: ``flips``, then one-qubit flips that lead to other blocks."""
        return independent([*self.flips, *(1 << qubit for qubit in range(self.width))])

    def masks(self, block: int) -> Array:
        """Return every set of flipped qubits that moves the code into ``block``.

        Each set is a bit mask, and the array has the shape of ``words``. Every mask in row ``c``
        takes codeword ``i`` to part ``i ^ c`` of the block.

        With the array flattened to ``masks``, the basis states of the block are
        ``block_states = states ^ masks[0]``. For all indices ``p`` and ``m``,
        ``states[p] ^ masks[m] == block_states[p ^ m]``.
        """
        steps = self._basis[len(self.flips) :]
        offset = sum(step for place, step in enumerate(steps) if block >> place & 1)
        return np.reshape(self.states ^ (self.origin ^ offset), self.words.shape)

    def blocks_of(self, masks: Array) -> Array:
        """Return, for each set of flipped qubits, the block into which it moves the code."""
        return coordinates(masks, self._basis) >> len(self.flips)
