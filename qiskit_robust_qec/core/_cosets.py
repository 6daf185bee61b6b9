"""Codes whose codewords lie on cosets of one group of bit flips, as a stabiliser code's do.

The X parts of a code's stabilisers form a group. In a suitable logical basis, each codeword uses
the basis states of one coset of that group. Flipping some qubits moves all the codewords to other
cosets, which together are a *block*: the states with one syndrome of the code's Z stabilisers. A
block has one *part* for each value of the logical Z operators. Noise that commutes with each Z
leaves no coherence between blocks, so a recovery can treat each alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._bits import coordinates, independent, span_of
from ._limits import require_memory
from ._linalg import Array, dagger, real_if_possible

# An amplitude below this is what rounding left of a zero.
_ZERO = 1e-14


class SparseEncoding(NamedTuple):
    """An encoding on ``width`` qubits, as the basis states that it uses and its rows there."""

    width: int
    states: Array
    rows: Array

    @classmethod
    def of(cls, encoding: Array) -> SparseEncoding:
        """The rows of a dense encoding that are not zero."""
        states = np.flatnonzero(np.abs(encoding).max(axis=1) > _ZERO)
        return cls(len(encoding).bit_length() - 1, states, encoding[states])

    def dense(self) -> Array:
        """The encoding C, with a row for every basis state."""
        d = self.rows.shape[1]
        require_memory(3 * d << self.width, f"Listing the codewords of {self.width} qubits")
        encoding = np.zeros((1 << self.width, d), complex)
        encoding[self.states] = self.rows
        return encoding


@dataclass(frozen=True, eq=False)
class CosetCode:
    """A code in the logical basis in which its codewords have no basis state in common.

    Attributes:
        width: The number of qubits.
        origin: The basis state of ``words[0, 0]``.
        flips: The bit flips that lead from there to the code's other states: first those within a
            codeword, and then those between codewords.
        words: The amplitudes, by codeword and by the flips within it.
        rotation: The logical unitary U for which the user's encoding is these codewords times U.
    """

    width: int
    origin: int
    flips: tuple[int, ...]
    words: Array
    rotation: Array

    @classmethod
    def of(cls, encoding: SparseEncoding) -> CosetCode | None:
        """The code in this form, or None if it has none."""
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
        """``flips``, and then the single qubits whose flips lead to the other blocks."""
        return independent([*self.flips, *(1 << qubit for qubit in range(self.width))])

    def masks(self, block: int) -> Array:
        """Every set of flipped qubits that leads to a block, shaped as ``words``.

        The mask at flat place ``m`` takes the code's state ``p`` to the block's state ``p ^ m``.
        So the masks of row ``c`` take codeword ``i`` to the part ``i ^ c``.
        """
        steps = self._basis[len(self.flips) :]
        offset = sum(step for place, step in enumerate(steps) if block >> place & 1)
        return np.reshape(self.states ^ (self.origin ^ offset), self.words.shape)

    def blocks_of(self, masks: Array) -> Array:
        """The block to which each set of flipped qubits leads."""
        return coordinates(masks, self._basis) >> len(self.flips)
