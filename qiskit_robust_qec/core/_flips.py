"""The part of qubit noise that commutes with Z on every qubit.

Such noise takes ``|a⟩⟨b|`` only to ``|a ⊕ m⟩⟨b ⊕ m|``, where the mask ``m`` names the qubits that
flip. So its superoperator is sparse, even where ZZ joins the qubits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._channels import without_rounding
from ._linalg import Array


class FlipFactor(NamedTuple):
    """One factor's superoperator, as its entries in the order of their input ``a·2^width + b``.

    Attributes:
        width: The qubits that it acts on.
        starts: Where the entries of each input begin, and where the last end.
        masks: The qubits that each entry flips.
        values: Each entry (row) in each member of an ensemble (column).
    """

    width: int
    starts: Array
    masks: Array
    values: Array

    @classmethod
    def twirled(cls, members: Sequence[Array]) -> FlipFactor:
        """What is left of each member's Kraus operators between equal random Z gates."""
        states = np.arange(members[0].shape[2])
        inputs, masks, values = [], [], []
        for mask in states:
            bands = [operators[:, states ^ mask, states] for operators in members]
            entries = np.stack([(band.T @ band.conj()).ravel() for band in bands], axis=1)
            entries = without_rounding(entries)
            inputs.append(np.flatnonzero(entries.any(axis=1)))
            masks.append(np.full(len(inputs[-1]), mask))
            values.append(entries[inputs[-1]])
        order = np.argsort(sources := np.concatenate(inputs), kind="stable")
        return cls(
            width=len(states).bit_length() - 1,
            starts=np.searchsorted(sources[order], np.arange(len(states) ** 2 + 1)),
            masks=np.concatenate(masks)[order],
            values=np.concatenate(values)[order],
        )


@dataclass(frozen=True)
class FlipNoise:
    """The weighted mean of an ensemble whose members all have factors on the same qubits.

    Entries of the superoperator below ``cutoff`` are left out.
    """

    factors: tuple[FlipFactor, ...]
    weights: Array
    cutoff: float = 0.0

    @classmethod
    def twirled(cls, members: Sequence[Sequence[Array]], weights: Array) -> FlipNoise:
        """The commuting part of each member, which is given as its factors' Kraus operators."""
        return cls(tuple(map(FlipFactor.twirled, zip(*members, strict=True))), weights)

    @property
    def width(self) -> int:
        """The number of qubits."""
        return sum(factor.width for factor in self.factors)

    @property
    def entries(self) -> int:
        """The numbers that :meth:`on_states` holds for all states."""
        return math.prod(len(factor.masks) for factor in self.factors) * len(self.weights)

    @property
    def least_error(self) -> float:
        """The infidelity per qubit of the factor that has the least."""
        errors = []
        for factor in self.factors:
            unflipped = factor.values[factor.masks == 0].sum(axis=0).real @ self.weights
            errors.append((1 - unflipped / 4**factor.width) / factor.width)
        return float(min(errors))

    def on_states(self, states: Array) -> tuple[Array, Array, Array, Array]:
        """The superoperator's entries for the inputs ``|states[i]⟩⟨states[j]|``.

        Returns:
            For each entry its output's row and column, its input ``i·len(states) + j``, and its
            value. They come in the order of the inputs.
        """
        size, low = len(states), 0
        rows, columns = np.repeat(states, size), np.tile(states, size)
        sources: Array = np.arange(size**2)
        values: Array = np.outer(np.ones(size**2), self.weights)
        for factor in self.factors:
            own = (1 << factor.width) - 1
            inputs = (rows >> low & own) << factor.width | columns >> low & own
            counts = np.diff(factor.starts)[inputs]
            earlier = np.repeat(np.arange(len(inputs)), counts)
            offsets = factor.starts[inputs] - (np.cumsum(counts) - counts)
            entries = np.arange(len(earlier)) + offsets[earlier]
            flipped = factor.masks[entries] << low
            rows, columns = rows[earlier] ^ flipped, columns[earlier] ^ flipped
            sources, values = sources[earlier], values[earlier] * factor.values[entries]
            low += factor.width
            if self.cutoff:
                kept = np.flatnonzero(np.abs(values).sum(axis=1) >= self.cutoff)
                rows, columns = rows[kept], columns[kept]
                sources, values = sources[kept], values[kept]
        return rows, columns, sources, values.sum(axis=1)

    def tells_apart(self, first: int, second: int) -> bool:
        """Whether exchanging two qubits may change the noise."""
        owners = [factor for factor in self.factors for _ in range(factor.width)]
        a, b = owners[first], owners[second]
        if a.width > 1 or b.width > 1 or not np.array_equal(a.starts, b.starts):
            return True
        return not (np.array_equal(a.masks, b.masks) and np.allclose(a.values, b.values, 0, 1e-12))
