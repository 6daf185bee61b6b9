"""Codes that pass parity checks, under noise that commutes with Z on every qubit.

In the search for a code, a *check* is the parity of a set of qubits, stored as a bit mask. A
code lies in a *sector* if each check has the same value on all the basis states that the code uses.
Noise that commutes with each Z then leaves no coherence between different values of the checks, so
its output has one block for each. With k checks, a step of the search costs about 4⁻ᵏ as much.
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

# Whether each element of a qubit's state, by rows, is a coherence.
_COHERENT = np.array([0, 1, 1, 0])
# A code nearly passes a check if at most this share of its probability fails the check.
_STRAY = 0.02
# The share of random sectors whose checks get random parities instead of even ones, and the number
# of sets of checks that `spread` draws.
_RANDOM_SIGN_SHARE = 0.15
_DRAWS = 40


def is_local_and_commutes(noise: ErrorSystem) -> bool:
    """Whether the noise acts on each qubit alone, and commutes with its Z."""
    factors, zz = noise._apart_from_zz()
    if zz is not None or any(factor.shape[1:] != (2, 2) for factor in factors):
        return False
    channels = np.array([qubit_superoperator(factor).reshape(4, 4) for factor in factors])
    return not channels[:, _COHERENT[:, None] != _COHERENT].any()


@cache
def _parities(width: int) -> Array:
    """The parity of each basis state (column) under each check (row)."""
    return np.asarray(scipy.linalg.hadamard(2**width, np.int8) < 0)


@dataclass(frozen=True)
class Sector:
    """The basis states on which independent ``checks`` have the same parities as on ``state``."""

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
        """The sector of the checks that a code nearly passes.

        If there are more than ``most``, a random ``most`` of them are used. If there are fewer than
        ``fewest``, the checks that the code comes closest to passing are added.
        """
        width, weights = len(encoding).bit_length() - 1, (np.abs(encoding) ** 2).mean(axis=1)
        state = int(weights.argmax())
        broken = _parities(width) @ weights[np.arange(len(weights)) ^ state]
        found = len(independent(np.flatnonzero(broken <= stray).tolist()))
        ranked = np.argsort(np.maximum(broken, stray + 1e-300) * rng.uniform(1, 1.001, len(broken)))
        return cls(width, independent(ranked.tolist())[: np.clip(found, fewest, most)], state)

    @classmethod
    def random(cls, width: int, count: int, rng: np.random.Generator) -> Sector:
        """A sector of ``count`` random checks, which favour pairs and other even sets of qubits.

        The best codes on few qubits have such checks. Most of their sectors contain ``|0…0⟩``.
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
        """A sector of ``count`` even checks that cover as many qubits as they can.

        Larger codes do best when every decay fails some check.
        """
        masks = rng.integers(2**width, size=(_DRAWS, count))
        masks ^= _parities(width)[-1][masks] << rng.integers(width, size=masks.shape)
        options = [drawn for drawn in map(independent, masks.tolist()) if len(drawn) == count]
        return cls(width, max(options, key=lambda drawn: reduce(or_, drawn).bit_count()))

    @cached_property
    def blocks(self) -> Array:
        """The basis states by block. The first block is the sector itself."""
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
        """The noise from the sector to the blocks."""
        size = self.blocks.shape[1]
        rows, columns, sources, values = noise.on_states(self.blocks[0])
        places = np.argsort(self.blocks.ravel())
        targets = places[rows] * size + places[columns] % size
        shape = 2**self.width * size, size**2
        matrix = scipy.sparse.csc_array((values, (targets, sources)), shape)
        return BlockMap(matrix, size)
