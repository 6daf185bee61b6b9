"""Subspaces in which the search for a code is cheap, if the noise commutes with each qubit's Z.

Here a *stabiliser* is a product of Z operators on some qubits, and is stored as a bit mask. Its
value on a basis state is the parity of those qubits' bits. A *sector* is the span of the basis
states on which some stabilisers have given values. For example, the states with an even number of
ones span a sector with one stabiliser.

A *syndrome* is a choice of value for every stabiliser. Suppose that a code lies in a sector, and
that the noise commutes with each qubit's Z. The noisy state then has no coherence between
syndromes, so its density matrix splits into one *block* for each syndrome. With k stabilisers, a
step of the search is about 4ᵏ times cheaper than in the whole space.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, reduce
from operator import or_

import numpy as np
import scipy.linalg
import scipy.sparse

from ...core._bits import independent
from ...core._blocks import BlockMap
from ...core._channels import qubit_superoperator
from ...core._flips import FlipNoise
from ...core._linalg import Array
from ...core._system import ErrorSystem

# Marks the off-diagonal entries of a qubit's density matrix, when it is flattened by rows.
_COHERENT = np.array([0, 1, 1, 0])
# The default for `stray` in `Sector.nearest`.
_STRAY = 0.02
# The share of the sectors from `Sector.random` whose stabilisers get random values. In the other
# sectors, every parity is even.
_RANDOM_SIGN_SHARE = 0.15
# The number of random sets of stabilisers from which `Sector.spread` chooses.
_DRAWS = 40


def is_local_and_commutes(noise: ErrorSystem) -> bool:
    """Whether the noise is a product of one-qubit channels that each commute with Z."""
    factors, zz = noise._apart_from_zz()
    if zz is not None or any(factor.shape[1:] != (2, 2) for factor in factors):
        return False
    channels = np.array([qubit_superoperator(factor).reshape(4, 4) for factor in factors])
    return not channels[:, _COHERENT[:, None] != _COHERENT].any()


@cache
def _parities(width: int) -> Array:
    """A table whose entry ``[mask, state]`` is the parity of the bits of ``mask & state``."""
    return np.asarray(scipy.linalg.hadamard(2**width, np.int8) < 0)


@dataclass(frozen=True)
class Sector:
    """The basis states on which the ``stabilisers`` have the same values as on ``state``.

    Attributes:
        width: The number of qubits.
        stabilisers: The bit masks of independent stabilisers. With none, the sector is the whole
            space.
        state: The index of any one basis state in the sector.
    """

    width: int
    stabilisers: tuple[int, ...] = ()
    state: int = 0

    @classmethod
    def nearest(
        cls,
        encoding: Array,
        rng: np.random.Generator,
        fewest: int,
        most: int,
        stray: float = _STRAY,
    ) -> Sector:
        """A sector that contains a code, or nearly contains it.

        The code's most probable basis state sets the value of each stabiliser. A stabiliser's
        *violation* is the code's total probability on the states with the opposite value.
        A stabiliser qualifies for the sector if its violation does not exceed ``stray``.

        ``fewest`` and ``most`` limit the number of independent stabilisers. If too many qualify,
        the choice among them is random. If too few qualify, those with the next smallest violations
        are added.
        """
        width, weights = len(encoding).bit_length() - 1, (np.abs(encoding) ** 2).mean(axis=1)
        state = int(weights.argmax())
        broken = _parities(width) @ weights[np.arange(len(weights)) ^ state]
        found = len(independent(np.flatnonzero(broken <= stray).tolist()))
        ranked = np.argsort(np.maximum(broken, stray + 1e-300) * rng.uniform(1, 1.001, len(broken)))
        return cls(width, independent(ranked.tolist())[: np.clip(found, fewest, most)], state)

    @classmethod
    def random(cls, width: int, count: int, rng: np.random.Generator) -> Sector:
        """A sector with ``count`` random stabilisers.

        The draw favours the kind of sector that holds the best codes on few qubits. Most
        stabilisers act on an even number of qubits, usually two, and most sectors contain
        ``|0…0⟩``.
        """
        sizes = np.arange(2, width + 1)
        chances = np.where(sizes % 2, 1.0, 3.0)
        chances[0] = 1.2 * chances[1:].sum()
        stabilisers: tuple[int, ...] = ()
        while len(stabilisers) < count:
            qubits = rng.choice(width, rng.choice(sizes, p=chances / chances.sum()), replace=False)
            stabilisers = independent([*stabilisers, int((1 << qubits).sum())])
        state = int(rng.integers(2**width)) if rng.random() < _RANDOM_SIGN_SHARE else 0
        return cls(width, stabilisers, state)

    @classmethod
    def spread(cls, width: int, count: int, rng: np.random.Generator) -> Sector:
        """A sector with ``count`` random stabilisers of even weight, chosen to cover many qubits.

        A stabiliser detects the decay of any qubit that it covers. The aim is to imitate the best
        large codes, which can detect the decay of every qubit.
        """
        masks = rng.integers(2**width, size=(_DRAWS, count))
        masks ^= _parities(width)[-1][masks] << rng.integers(width, size=masks.shape)
        options = [drawn for drawn in map(independent, masks.tolist()) if len(drawn) == count]
        return cls(width, max(options, key=lambda drawn: reduce(or_, drawn).bit_count()))

    @cached_property
    def blocks(self) -> Array:
        """The indices of the basis states, with one row for each block. Row 0 is the sector."""
        shifted = np.arange(2**self.width) ^ self.state
        parities = _parities(self.width)[list(self.stabilisers)]
        labels = (1 << np.arange(len(self.stabilisers))) @ parities
        return np.argsort(labels[shifted], kind="stable").reshape(2 ** len(self.stabilisers), -1)

    def embedded(self, encoding: Array) -> Array:
        """Extend a code on the sector's basis states to the whole space."""
        whole = np.zeros((2**self.width, encoding.shape[1]), encoding.dtype)
        whole[self.blocks[0]] = encoding
        return whole

    def reduced(self, noise: FlipNoise) -> BlockMap:
        """The noise as a map from states in the sector to block-diagonal states."""
        size = self.blocks.shape[1]
        rows, columns, sources, values = noise.on_states(self.blocks[0])
        places = np.argsort(self.blocks.ravel())
        targets = places[rows] * size + places[columns] % size
        shape = 2**self.width * size, size**2
        matrix = scipy.sparse.csc_array((values, (targets, sources)), shape)
        return BlockMap(matrix, size)
