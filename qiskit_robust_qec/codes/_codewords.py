"""Compute the codewords of a stabiliser code, storing only their nonzero amplitudes.

Gaussian elimination splits the stabiliser generators into two kinds. A *flipping* generator
contains an X or a Y, so it maps each basis state to a different basis state. A *Z generator*
contains only Z and I, so it fixes the parity of the qubits on which it has a Z. Variables named
``checks`` hold the Z generators.

To build a codeword, start from one basis state that satisfies all the Z generators. Then apply
``1 + S`` for each flipping generator S. Each of these steps doubles the number of basis states.

Basis states and sets of qubits are both stored as integers, in which bit ``k`` is qubit ``k``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli

from ..core._bits import MOST_QUBITS, parities, span_of
from ..core._cosets import SparseEncoding
from ..core._errors import InputError, TooLargeError
from ..core._limits import require_memory
from ..core._linalg import Array


class _BitPauli(NamedTuple):
    """The Pauli ``phase · X^x Z^z``, where ``x`` and ``z`` are bit masks of qubits."""

    x: int
    z: int
    phase: complex

    @classmethod
    def of(cls, pauli: Pauli) -> _BitPauli:
        x, z = (sum(1 << int(k) for k in np.flatnonzero(bits)) for bits in (pauli.x, pauli.z))
        return cls(x, z, (1, 1j, -1, -1j)[((x & z).bit_count() - int(pauli.phase)) % 4])

    def times(self, other: _BitPauli) -> _BitPauli:
        sign = (-1) ** (self.z & other.x).bit_count()
        return _BitPauli(self.x ^ other.x, self.z ^ other.z, sign * self.phase * other.phase)

    def applied(self, states: Array, amplitudes: Array) -> tuple[Array, Array]:
        """Apply this Pauli to basis states, and return the new states and their new amplitudes."""
        return states ^ self.x, amplitudes * self.phase * (1 - 2 * parities(states & self.z))


def code_space(paulis: Sequence[Pauli]) -> tuple[SparseEncoding, list[Pauli]]:
    """Return the encoding that these stabilisers define, and the independent stabilisers.

    The codewords are sorted by the lowest basis state that each contains.
    """
    width = paulis[0].num_qubits
    if width > MOST_QUBITS:
        raise TooLargeError(f"A code may have at most {MOST_QUBITS} qubits, but has {width}.")
    flipping, checks, independent = _eliminated(paulis)
    if len(independent) == width:
        raise InputError(f"{width} stabilisers leave none of {width} qubits for data.")
    d = 1 << width - len(independent)
    require_memory(4 * d * d << len(flipping), f"A stabiliser code on {width} qubits")
    states = _lowest_states(width, flipping, checks)[None]
    amplitudes = np.ones((1, d), complex)
    for stabilizer in flipping:
        images, values = stabilizer.applied(states, amplitudes)
        states, amplitudes = np.vstack([states, images]), np.vstack([amplitudes, values])
    rows = (amplitudes[:, :, None] * np.eye(d)).reshape(-1, d) / np.sqrt(len(states))
    order = np.argsort(states.ravel())
    return SparseEncoding(width, states.ravel()[order], rows[order]), independent


def _eliminated(paulis: Sequence[Pauli]) -> tuple[list[_BitPauli], list[_BitPauli], list[Pauli]]:
    """Reduce the stabilisers to echelon form by Gaussian elimination.

    Returns:
        The reduced flipping generators, the reduced Z generators, and the members of ``paulis``
        that are not products of earlier members.
    """
    flipping, checks, independent = list[_BitPauli](), list[_BitPauli](), []
    for pauli in paulis:
        rest = _BitPauli.of(pauli)
        for earlier in flipping:
            rest = rest.times(earlier) if rest.x ^ earlier.x < rest.x else rest
        for earlier in checks:
            rest = rest.times(earlier) if rest.z ^ earlier.z < rest.z else rest
        if rest.x or rest.z:
            (flipping if rest.x else checks).append(rest)
            independent.append(pauli)
        elif rest.phase != 1:
            raise InputError(
                f"The stabilisers contradict each other: those before {pauli} multiply to its "
                "negative, so no state is fixed by all. Check the signs."
            )
    return flipping, checks, independent


def _lowest_states(width: int, flipping: list[_BitPauli], checks: list[_BitPauli]) -> Array:
    """Return the lowest basis state of each codeword, in ascending order.

    These states are the solutions of two kinds of equation. Each Z generator requires a parity.
    Each flipping generator requires a 0 on the highest qubit that it flips. If that qubit were 1,
    applying the generator would give a lower state of the same codeword.
    """
    # An equation (qubits, parity) says that the state's bits on those qubits sum to that parity.
    # After elimination, each equation is solved for its highest qubit. The remaining qubits take
    # every combination of values.
    equations: list[tuple[int, int]] = []
    zeros = [(1 << stabilizer.x.bit_length() - 1, 0) for stabilizer in flipping]
    for qubits, parity in [*((check.z, int(check.phase != 1)) for check in checks), *zeros]:
        for earlier, earlier_parity in equations:
            if qubits ^ earlier < qubits:
                qubits, parity = qubits ^ earlier, parity ^ earlier_parity
        equations.append((qubits, parity))
    solved = {qubits.bit_length() - 1 for qubits, _ in equations}
    states = span_of([1 << qubit for qubit in range(width) if qubit not in solved])
    for qubits, parity in sorted(equations):
        states |= (parities(states & qubits) ^ parity) << qubits.bit_length() - 1
    return np.sort(states)


def with_logical_x(space: SparseEncoding, flips: Sequence[Pauli]) -> SparseEncoding:
    """Return a new basis for the same code, in which ``flips`` are the logical X operators.

    Codeword ``j`` is the first codeword of ``space``, with ``flips[k]`` applied for each bit ``k``
    that is set in ``j``. Each of ``flips`` must commute with the stabilisers.
    """
    rows = space.rows[:, :1]
    for pauli in flips:
        images, values = _BitPauli.of(pauli).applied(space.states[:, None], rows)
        rows = np.hstack([rows, values[np.argsort(images[:, 0])]])
    return space._replace(rows=rows)
