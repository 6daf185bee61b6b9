"""The likely errors in one block of a large code, which give the block's fidelity matrix.

A *block* is the set of basis states with one syndrome of the code's Z stabilisers. Its states
divide into ``d`` equal sets, called *parts*, where ``d`` is the number of codewords (see
``core/_cosets.py``). The fidelity matrix ``M`` (see ``NoiseMap``) is block diagonal. This module
approximates one block of ``M`` by ``V V†``, where ``V`` has few columns. Each column acts as one
error on the code.

The noise must commute with each qubit's Z. A block of ``M`` is then a sum of positive semidefinite
terms, one for each *mask* (a set of flipped qubits). The terms of unlikely masks are dropped. ``V``
is the first few columns of a pivoted Cholesky factorisation of the remaining sum. What is left out,
``M - V V†``, is positive semidefinite. So using ``V V†`` can only underestimate a recovery's
fidelity, and by at most the probability of the omitted errors.

Each *member* of an ensemble is one possible noise channel. A member is a tensor product of
*factors*, which are channels on one or a few qubits. The qubits are divided into *runs* of
consecutive qubits, without cutting through any factor. Each run's noise is stored as one table.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ...core._cosets import CosetCode
from ...core._errors import TooLargeError
from ...core._flips import commutes_with_each_z, flip_table
from ...core._limits import memory_limit, require_memory
from ...core._linalg import Array, real_if_possible
from ...core._system import ErrorSystem

# Neighbouring factors are merged into runs of up to this many qubits, which saves look-ups.
_MERGED_WIDTH = 5
# The largest number of qubits in a run. Each extra qubit makes the run's table eight times larger.
_WIDEST_RUN = 7
# ``BlockNoise.columns`` omits errors with a total probability of up to ``allowed``. This fraction
# of ``allowed`` is spent on dropping masks, and the rest on truncating the Cholesky factor.
_MASK_SHARE = 0.05
# The number of copies of a block's columns that the solver is assumed to hold in memory.
_COPIES = 8


def class_slices(counts: Sequence[int]) -> list[slice]:
    """Return the slice of columns for each class of errors, given the size of each class."""
    ends = itertools.accumulate(counts, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(ends)]


class BlockColumns(NamedTuple):
    """The errors that move the code into one block, as the columns of ``V``.

    The errors fall into ``d`` *classes*. An error of class ``c`` takes codeword ``i`` to part
    ``i ^ c``. ``columns`` has no index for the input codeword, because an amplitude in part ``a``
    always comes from codeword ``a ^ c``.

    Attributes:
        columns: The amplitudes, indexed ``[part, state within the part, error]``. The errors are
            sorted by class.
        counts: The number of errors in each class.
    """

    columns: Array
    counts: tuple[int, ...]

    @classmethod
    def of_classes(cls, by_class: Sequence[Array]) -> BlockColumns:
        """Join the columns of the classes, which are given as one array for each class."""
        columns = np.ascontiguousarray(np.concatenate(by_class, axis=2))
        return cls(columns, tuple(own.shape[2] for own in by_class))

    @property
    def classes(self) -> list[slice]:
        """The slice of the errors that belongs to each class."""
        return class_slices(self.counts)

    @property
    def probability(self) -> float:
        """The total probability of these errors, for a maximally mixed logical input."""
        return len(self.columns) * float(np.vdot(self.columns, self.columns).real)


def why_no_blocks(members: Sequence[ErrorSystem]) -> str | None:
    """Return the reason why this noise cannot be solved in blocks, or None if it can be.

    The reason is worded to follow "The noise", as in "does not take qubits to qubits."
    """
    if any({*member.dims, *member.output_dims} != {2} for member in members):
        return "does not take qubits to qubits."
    if (widest := max(map(len, _runs_of(members)))) > _WIDEST_RUN:
        return (
            f"joins {widest} qubits by Kraus operators, where at most {_WIDEST_RUN} can be. "
            "Give it as independent factors, with noise.from_product."
        )
    for member in members:
        for qubit, factor in zip(_cuts(member), member._apart_from_zz()[0], strict=False):
            if not commutes_with_each_z(factor):
                return (
                    f"does not commute with each qubit's Z, in the factor that starts at qubit "
                    f"{qubit}. Relaxation, ZZ and Pauli noise do."
                )
    return None


def _runs_of(members: Sequence[ErrorSystem]) -> list[range]:
    """Divide the qubits into runs, such that every factor of every member lies within one run."""
    cuts = sorted(set.intersection(*(set(_cuts(member)) for member in members)))
    kept = [0]
    for cut, following in itertools.pairwise(cuts[1:]):
        if following - kept[-1] > _MERGED_WIDTH:
            kept.append(cut)
    return [range(low, high) for low, high in itertools.pairwise([*kept, cuts[-1]])]


def _cuts(member: ErrorSystem) -> list[int]:
    """Return the first qubit of each factor, followed by the total number of qubits."""
    widths = (factor.shape[2].bit_length() - 1 for factor in member._apart_from_zz()[0])
    return list(itertools.accumulate(widths, initial=0))


class BlockNoise:
    """A code, and an ensemble whose members all commute with each qubit's Z."""

    def __init__(self, code: CosetCode, members: Sequence[ErrorSystem]) -> None:
        self.code, self.members, self._runs = code, tuple(members), _runs_of(members)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # The tables are not pickled, because a worker rebuilds them faster than it receives them.
        return BlockNoise, (self.code, self.members)

    @cached_property
    def _tables(self) -> Array:
        """The coefficient with which a run's noise takes ``|a⟩⟨b|`` to ``|a ⊕ m⟩⟨b ⊕ m|``.

        The array is indexed ``[member, run, m, b, a]``. Short runs are padded with zeros.
        """
        shape = len(self.members), len(self._runs), *3 * [1 << max(map(len, self._runs))]
        require_memory(2 * int(np.prod(shape)), f"The noise on {self.code.width} qubits")
        tables = np.zeros(shape, complex)
        for own, member in zip(tables, self.members, strict=True):
            starts = list(zip(_cuts(member), member._apart_from_zz()[0], strict=False))
            for padded, run in zip(own, self._runs, strict=True):
                parts = [flip_table(factor) for start, factor in starts if start in run]
                size = 1 << len(run)
                padded[:size, :size, :size] = reduce(np.kron, parts[::-1]).swapaxes(1, 2)
        has_zz = any(member._apart_from_zz()[1] for member in self.members)
        return tables if has_zz or np.iscomplexobj(self.code.words) else real_if_possible(tables)

    @cached_property
    def _zz_terms(self) -> tuple[Array, Array, Array, Array]:
        """The arguments ``words``, ``shifts``, ``turns`` and ``decay_terms`` of ``factorize``.

        ``words`` does not yet include the members' weights.
        """
        code, dtype = self.code, self._tables.dtype
        couplings = [member._apart_from_zz()[1] for member in self.members]
        width = code.width if any(couplings) else 0
        words = np.tile(code.words.ravel() / code.d, (len(couplings), 1)).astype(dtype)
        shifts = np.zeros((len(couplings), width, words.shape[1]), dtype)
        decay_terms = np.zeros((len(couplings), width, 3))
        for member, zz in enumerate(couplings):
            if zz is not None:
                words[member] *= zz.phases(code.states)
                shifts[member] = 1j * zz.shifts(code.states)
                scales = zz.decays / np.maximum(-np.expm1(-zz.decays), np.finfo(float).tiny)
                decay_terms[member] = np.transpose([zz.decays, np.exp(-zz.decays), scales])
        return words, shifts, np.exp(shifts), decay_terms

    @cached_property
    def _flip_chances(self) -> Array:
        """The probability that a run's noise flips the qubits in a mask, for the worst input state.

        The array is indexed ``[member, run, mask]``.
        """
        return np.asarray(self._tables.diagonal(axis1=3, axis2=4).real.max(axis=3))

    def _digits(self, states: Array) -> Array:
        """Return the bits of each state on each run, as integers indexed ``[run, state]``."""
        return np.array([states >> run.start & (1 << len(run)) - 1 for run in self._runs], np.uint8)

    @cached_property
    def _code_digits(self) -> Array:
        return self._digits(self.code.states)

    def block_chances(self, weights: Array) -> Array:
        """Return an upper bound on each block's probability, for the members' weighted mean."""
        blocks, total = np.arange(self.code.block_count), np.zeros(self.code.block_count)
        for weight, by_run in zip(weights, self._flip_chances, strict=True):
            chances = weight * (blocks == 0)
            for run, own in zip(self._runs, by_run, strict=True):
                flips, before, chances = np.flatnonzero(own), chances, np.zeros(len(blocks))
                steps = self.code.blocks_of(flips << run.start)
                for chance, step in zip(own[flips], steps, strict=True):
                    chances += chance * before[blocks ^ step]
            total += chances
        return total

    def columns(self, block: int, weights: Array, allowed: float) -> BlockColumns:
        """Return the errors in ``block``, for the members' weighted mean.

        Unlikely errors are omitted, up to a total probability of ``allowed``.
        """
        d, size = self.code.words.shape
        by_class = [
            self._class_columns(masks, own * size, weights, allowed / d)
            for own, masks in enumerate(self.code.masks(block))
        ]
        return BlockColumns.of_classes([own.T.reshape(d, size, len(own)) for own in by_class])

    def _class_columns(self, masks: Array, first: int, weights: Array, allowed: float) -> Array:
        """Return the errors of one class, with one error in each row.

        ``CosetCode.masks`` returns a table of masks, with one row for each class. ``masks`` is the
        row for this class, and ``first`` is the number of masks in the earlier rows.
        """
        from ._kernel import factorize  # Importing Numba takes a while.

        size, mask_digits = self.code.words.size, self._digits(masks)
        by_run = self._flip_chances[:, np.arange(len(self._runs))[:, None], mask_digits]
        chances = weights @ by_run.prod(axis=1)
        rising = np.argsort(chances)
        kept = rising[np.cumsum(chances[rising]) > _MASK_SHARE * allowed]
        room = int(memory_limit() * 1e9 / (16 * _COPIES * self.code.d * size))
        vectors = np.empty((min(size, room), size), self._tables.dtype)
        words, *zz_terms = self._zz_terms
        found = np.zeros(1, int)
        factorize(
            self._tables,
            self._code_digits,
            words * np.sqrt(weights)[:, None],
            kept + first,
            masks[kept],
            np.ascontiguousarray(mask_digits[:, kept]),
            *zz_terms,
            (1 - _MASK_SHARE) * allowed / self.code.d,
            vectors,
            found,
        )
        if found[0] < 0:
            raise TooLargeError(
                f"A block of {size} states has more likely errors than fit the memory limit of "
                f"{memory_limit():g} GB. Raise tol, or the limit with set_memory_limit()."
            )
        return vectors[: found[0]]
