"""One block of the fidelity matrix, as a few columns.

Noise that commutes with each Z is a sum of completely positive maps, one for each set of flipped
qubits. So a block of M is a sum of positive terms, and leaving out the unlikely ones leaves out a
positive matrix. So does stopping a pivoted Cholesky factorisation early. What is left out therefore
adds at most its probability to any recovery's fidelity, and never lowers it.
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

# Neighbouring factors share a table up to this many qubits, which saves look-ups.
_MERGED_WIDTH = 5
# Each qubit makes a table eight times larger, which limits the qubits of one factor.
_WIDEST_RUN = 7
# The share of a block's allowance that goes to dropping unlikely sets of flips.
_MASK_SHARE = 0.05
# The copies of a block's columns that its solve holds.
_COPIES = 8


def class_slices(counts: Sequence[int]) -> list[slice]:
    """Where each class lies among columns that are ordered by class."""
    ends = itertools.accumulate(counts, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(ends)]


class BlockColumns(NamedTuple):
    """Errors on the code that end in one block. Their outer products sum to nearly M's block.

    Attributes:
        columns: The errors, by part of the block, state of that part and error.
        counts: How many of them, in turn, belong to each *class*. An error of class ``c`` takes
            codeword ``i`` to the part ``i ^ c``.
    """

    columns: Array
    counts: tuple[int, ...]

    @classmethod
    def of_classes(cls, by_class: Sequence[Array]) -> BlockColumns:
        """Each class's columns, side by side."""
        columns = np.ascontiguousarray(np.concatenate(by_class, axis=2))
        return cls(columns, tuple(own.shape[2] for own in by_class))

    @property
    def classes(self) -> list[slice]:
        """The columns of each class."""
        return class_slices(self.counts)

    @property
    def probability(self) -> float:
        """The chance of these errors, for a maximally mixed input."""
        return len(self.columns) * float(np.vdot(self.columns, self.columns).real)


def why_no_blocks(members: Sequence[ErrorSystem]) -> str | None:
    """What keeps this noise from being solved in blocks, as the end of a sentence, or None."""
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
    """Runs of neighbouring qubits, such that each factor of each member lies within one."""
    cuts = sorted(set.intersection(*(set(_cuts(member)) for member in members)))
    kept = [0]
    for cut, following in itertools.pairwise(cuts[1:]):
        if following - kept[-1] > _MERGED_WIDTH:
            kept.append(cut)
    return [range(low, high) for low, high in itertools.pairwise([*kept, cuts[-1]])]


def _cuts(member: ErrorSystem) -> list[int]:
    widths = (factor.shape[2].bit_length() - 1 for factor in member._apart_from_zz()[0])
    return list(itertools.accumulate(widths, initial=0))


class BlockNoise:
    """A code under the members of an ensemble, all of which commute with each Z."""

    def __init__(self, code: CosetCode, members: Sequence[ErrorSystem]) -> None:
        self.code, self.members, self._runs = code, tuple(members), _runs_of(members)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return BlockNoise, (self.code, self.members)  # The tables are quicker to make than to send.

    @cached_property
    def _tables(self) -> Array:
        """By member, run, flips, and the input's column and row. Short runs are padded."""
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
        """Each member's amplitudes, and then the three arrays that the kernel takes for ZZ."""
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
        """By member, run and flips: the chance of those flips on the input that has the highest."""
        return np.asarray(self._tables.diagonal(axis1=3, axis2=4).real.max(axis=3))

    def _digits(self, states: Array) -> Array:
        return np.array([states >> run.start & (1 << len(run)) - 1 for run in self._runs], np.uint8)

    @cached_property
    def _code_digits(self) -> Array:
        return self._digits(self.code.states)

    def block_chances(self, weights: Array) -> Array:
        """For each block, an upper limit on the chance that the weighted noise ends there."""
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
        """The errors of the weighted noise, but for some whose chances sum to under ``allowed``."""
        d, size = self.code.words.shape
        by_class = [
            self._class_columns(masks, own * size, weights, allowed / d)
            for own, masks in enumerate(self.code.masks(block))
        ]
        return BlockColumns.of_classes([own.T.reshape(d, size, len(own)) for own in by_class])

    def _class_columns(self, masks: Array, first: int, weights: Array, allowed: float) -> Array:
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
