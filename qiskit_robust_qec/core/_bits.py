"""Linear algebra over GF(2), with each vector stored as the bits of an integer.

Bit ``k`` stands for qubit ``k``. The sum of two vectors is their exclusive or.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ._linalg import Array

#: The largest number of qubits whose basis states can be numbered by NumPy's 64-bit integers.
MOST_QUBITS = 62


def span_of(basis: Sequence[int]) -> Array:
    """Return every sum of vectors from ``basis``.

    Entry ``k`` is the sum of the vectors ``basis[i]`` for which bit ``i`` of ``k`` is set.
    """
    sums = np.zeros(1, np.int64)
    for vector in basis:
        sums = np.concatenate([sums, sums ^ vector])
    return sums


def independent(vectors: Iterable[int]) -> tuple[int, ...]:
    """Return the vectors in order, leaving out each vector that is a sum of earlier vectors."""
    kept, reduced = [], list[int]()
    for vector in vectors:
        rest = vector
        for earlier in reduced:
            rest = min(rest, rest ^ earlier)
        if rest:
            kept.append(vector)
            reduced.append(rest)
    return tuple(kept)


def coordinates(vectors: Array, basis: Sequence[int]) -> Array:
    """Return the coordinates of each vector in ``basis``, as the bits of an integer.

    The basis must be linearly independent, and each vector must be a sum of basis vectors. Bit
    ``i`` of the result is set if that sum includes ``basis[i]``.
    """
    reduced: list[tuple[int, int]] = []
    for place, vector in enumerate(basis):
        bits = 1 << place
        for earlier, earlier_bits in reduced:
            if vector ^ earlier < vector:
                vector, bits = vector ^ earlier, bits ^ earlier_bits
        reduced.append((vector, bits))
    found = np.zeros_like(vectors)
    for vector, bits in reduced:
        is_used = vectors ^ vector < vectors
        vectors, found = vectors ^ is_used * vector, found ^ is_used * bits
    return found


def parities(values: Array) -> Array:
    """Return 1 for each integer with an odd number of set bits, and 0 for the other integers."""
    for shift in (32, 16, 8, 4, 2, 1):
        values = values ^ values >> shift
    return values & 1
