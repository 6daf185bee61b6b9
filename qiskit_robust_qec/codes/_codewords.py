"""The codewords of a stabiliser code, on the basis states that they use.

Gaussian elimination splits the stabilisers into those that flip qubits and those made of Z's alone.
The latter fix which basis states occur. Each of the former then doubles the states of a codeword.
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
    """``phase · X^x Z^z``, with ``x`` and ``z`` as sets of qubits."""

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
        return states ^ self.x, amplitudes * self.phase * (1 - 2 * parities(states & self.z))


def code_space(paulis: Sequence[Pauli]) -> tuple[SparseEncoding, list[Pauli]]:
    """The projections of basis states, in order, and the stabilisers that are independent."""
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
    """Generators that flip qubits and that do not, in echelon form, and the independent Paulis."""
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
    """Each codeword's lowest basis state, which is 0 on the highest qubit of each generator."""
    # Each equation is a set of qubits and its parity, solved for the set's highest qubit.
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
    """The first codeword, with every product of ``flips`` applied. They must keep the space."""
    rows = space.rows[:, :1]
    for pauli in flips:
        images, values = _BitPauli.of(pauli).applied(space.states[:, None], rows)
        rows = np.hstack([rows, values[np.argsort(images[:, 0])]])
    return space._replace(rows=rows)
