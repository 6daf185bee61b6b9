"""Sparse superoperators for noise that commutes with Z on every qubit.

Such noise takes ``|a⟩⟨b|`` only to elements ``|a ⊕ m⟩⟨b ⊕ m|``, so its superoperator is sparse. The
*mask* ``m`` is an integer whose set bits are the qubits that flip. Relaxation is an example, with
or without ZZ between the qubits. To get the *commuting part* of any channel, keep the entries of
its superoperator that take ``|a⟩⟨b|`` to some ``|a ⊕ m⟩⟨b ⊕ m|``, and set the rest to zero.

The noise is a tensor product of *factors*, which are independent channels on consecutive qubits. An
*ensemble* is a weighted set of alternatives for the whole noise. Each alternative is a *member*.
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

# A channel counts as commuting if it differs from its commuting part by less than this.
_ROUNDING = 1e-14


def _bands(operators: Array) -> Array:
    """Return the entries ``⟨a ⊕ m|E_e|a⟩`` of the Kraus operators, indexed ``[m, e, a]``."""
    states = np.arange(operators.shape[2])
    return operators[:, states[:, None] ^ states, states].swapaxes(0, 1)


def flip_table(operators: Array) -> Array:
    """Return the coefficient with which a channel takes ``|a⟩⟨b|`` to ``|a ⊕ m⟩⟨b ⊕ m|``.

    The array is indexed ``[m, a, b]``.
    """
    bands = _bands(operators)
    return np.asarray(bands.swapaxes(1, 2) @ bands.conj())


def commutes_with_each_z(operators: Array) -> bool:
    """Return whether a channel on qubits equals its commuting part.

    The test compares the Choi matrices of the channel and of its commuting part. Those matrices may
    be large, so only their products with one random vector are computed.
    """
    bands = _bands(operators)
    probe = gaussian(np.random.default_rng(0), (len(bands), len(bands), 1)) / len(bands)
    overlaps = bands.conj() @ probe
    between_masks = bands.swapaxes(1, 2) @ (overlaps.sum(axis=0) - overlaps)
    return bool(np.abs(between_masks).max() < _ROUNDING)


class FlipFactor(NamedTuple):
    """The non-zero entries of one factor's superoperator, for every member of an ensemble.

    The entries are sorted by their input ``|a⟩⟨b|``, which has the index ``a·2^width + b``.

    Attributes:
        width: The number of qubits that the factor acts on.
        starts: The entries of input ``i`` are those from ``starts[i]`` up to ``starts[i + 1]``.
        masks: The mask of each entry.
        values: The values, with a row for each entry and a column for each member.
    """

    width: int
    starts: Array
    masks: Array
    values: Array

    @classmethod
    def twirled(cls, members: Sequence[Array]) -> FlipFactor:
        """Build one factor's commuting part, by twirling the factor over all products of Z gates.

        ``members[i]`` holds the factor's Kraus operators in member ``i``.
        """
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
    """The weighted mean of an ensemble's members.

    Every member must divide the qubits into factors in the same way.

    Attributes:
        factors: The factors, starting at the lowest qubits. They exclude the ZZ that is in ``zz``.
        weights: The members' weights.
        cutoff: The smallest magnitude of a superoperator's entry that is kept.
        zz: Each member's ZZ couplings, or None for a member without ZZ. If no member has ZZ, the
            tuple may be empty.
        undone: ZZ couplings to cancel, such as the mean of ``zz``. Cancelling their phases can make
            the superoperator nearly real. Half of their evolution is undone before the noise, and
            half after. If ``zz`` is empty, this field is ignored.
        is_made_real: Whether to drop the small imaginary parts that remain after ``undone`` is
            cancelled. The real parts alone still form a channel.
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
        """Build the commuting part of an ensemble.

        ``members[i][k]`` holds the Kraus operators of factor ``k`` in member ``i``.
        """
        factors = tuple(map(FlipFactor.twirled, zip(*members, strict=True)))
        return cls(factors, weights, zz=tuple(zz))

    @property
    def width(self) -> int:
        """The number of qubits."""
        return sum(factor.width for factor in self.factors)

    @property
    def entries(self) -> int:
        """An upper bound on the entries that :meth:`on_states` builds, counted once per member."""
        return math.prod(len(factor.masks) for factor in self.factors) * len(self.weights)

    @property
    def least_error(self) -> float:
        """The infidelity per qubit of the least noisy factor, averaged over the members."""
        errors = []
        for factor in self.factors:
            unflipped = factor.values[factor.masks == 0].sum(axis=0).real @ self.weights
            errors.append((1 - unflipped / 4**factor.width) / factor.width)
        return float(min(errors))

    def on_states(self, states: Array) -> tuple[Array, Array, Array, Array]:
        """Return the superoperator's entries for the inputs ``|states[i]⟩⟨states[j]|``.

        Returns:
            Four arrays with one element for each entry: the output's row, the output's column, the
            input's index ``i·len(states) + j``, and the value. The entries are sorted by input.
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
        """Multiply each member's entries by the effect of its ZZ, and sum over the members."""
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
        """Return whether exchanging the qubits ``first`` and ``second`` may change the noise."""
        owners = [factor for factor in self.factors for _ in range(factor.width)]
        a, b = owners[first], owners[second]
        if self.zz or a.width > 1 or b.width > 1 or not np.array_equal(a.starts, b.starts):
            return True
        return not (np.array_equal(a.masks, b.masks) and np.allclose(a.values, b.values, 0, 1e-12))
