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
from ._linalg import Array, gaussian
from ._zz import StaticZZ

# What rounding leaves of the part of a channel that does not commute.
_ROUNDING = 1e-14


def _bands(operators: Array) -> Array:
    """The operators' entries, by the qubits that flip, the operator and the input."""
    states = np.arange(operators.shape[2])
    return operators[:, states[:, None] ^ states, states].swapaxes(0, 1)


def flip_table(operators: Array) -> Array:
    """A channel's entry for each mask ``m`` and each input ``|a⟩⟨b|``, indexed ``[m, a, b]``."""
    bands = _bands(operators)
    return np.asarray(bands.swapaxes(1, 2) @ bands.conj())


def commutes_with_each_z(operators: Array) -> bool:
    """Whether a channel on qubits has no coherence between different masks.

    The Choi matrix may be large, so it is compared with its commuting part on a random vector.
    """
    bands = _bands(operators)
    probe = gaussian(np.random.default_rng(0), (len(bands), len(bands), 1)) / len(bands)
    overlaps = bands.conj() @ probe
    between_masks = bands.swapaxes(1, 2) @ (overlaps.sum(axis=0) - overlaps)
    return bool(np.abs(between_masks).max() < _ROUNDING)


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

    Attributes:
        factors: The members' factors, without any ZZ that is in ``zz``.
        weights: The members' weights.
        cutoff: Entries of the superoperator below this are left out.
        zz: Each member's ZZ in closed form or None, if any has one.
        undone: A ZZ that is undone, half before the noise and half after it. That leaves the
            entries nearly real.
        is_made_real: Whether only their real parts are then kept, which are a channel too.
    """

    factors: tuple[FlipFactor, ...]
    weights: Array
    cutoff: float = 0.0
    zz: tuple[StaticZZ | None, ...] = ()
    undone: StaticZZ | None = None
    is_made_real: bool = False

    @classmethod
    def twirled(
        cls, members: Sequence[Sequence[Array]], weights: Array, zz: Sequence[StaticZZ | None] = ()
    ) -> FlipNoise:
        """The commuting part of each member, which is given as its factors' Kraus operators."""
        factors = tuple(map(FlipFactor.twirled, zip(*members, strict=True)))
        return cls(factors, weights, zz=tuple(zz))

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
        if self.zz:
            return rows, columns, sources, self._with_zz(states, rows, columns, sources, values)
        return rows, columns, sources, values.sum(axis=1)

    def _with_zz(
        self, states: Array, rows: Array, columns: Array, sources: Array, values: Array
    ) -> Array:
        """The sum over the members of the entries in :meth:`on_states`, each under its ZZ."""
        left, right = np.divmod(sources, len(states))
        masks, total = rows ^ states[left], np.zeros(len(rows), complex)
        for own, zz in zip(values.T, self.zz, strict=True):
            total += own if zz is None else own * zz.on_entries(states, left, right, masks)
        if self.undone is None:
            return total
        half = self.undone.half_undone()
        total *= half[states][left] * half[rows]
        total *= (half[states][right] * half[columns]).conj()
        return total.real.copy() if self.is_made_real else total

    def tells_apart(self, first: int, second: int) -> bool:
        """Whether exchanging two qubits may change the noise."""
        owners = [factor for factor in self.factors for _ in range(factor.width)]
        a, b = owners[first], owners[second]
        if self.zz or a.width > 1 or b.width > 1 or not np.array_equal(a.starts, b.starts):
            return True
        return not (np.array_equal(a.masks, b.masks) and np.allclose(a.values, b.values, 0, 1e-12))
