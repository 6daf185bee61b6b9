"""Linear algebra over GF(2), on integers that stand for sets of qubits."""

from collections.abc import Iterable, Sequence

import numpy as np

from ._linalg import Array

#: The most qubits whose basis states fit NumPy's integers.
MOST_QUBITS = 62


def span_of(basis: Sequence[int]) -> Array:
    """Every sum of ``basis``. Entry ``k`` sums the vectors at the set bits of ``k``."""
    sums = np.zeros(1, np.int64)
    for vector in basis:
        sums = np.concatenate([sums, sums ^ vector])
    return sums


def independent(vectors: Iterable[int]) -> tuple[int, ...]:
    """The vectors that are no sum of earlier ones."""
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
    """The bits that say which of the independent ``basis`` sum to each vector of their span."""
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
    """1 where an integer has an odd number of set bits, and 0 elsewhere."""
    for shift in (32, 16, 8, 4, 2, 1):
        values = values ^ values >> shift
    return values & 1
