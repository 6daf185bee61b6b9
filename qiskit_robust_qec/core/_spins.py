"""Decompose the space of many qubits by total spin, adding one qubit at a time.

A *part* is the space of one total spin j, and is identified by its size, 2j + 1. The space of the
qubits may hold several copies of a part. Within a part, the states are in ascending order of their
number of qubits in |1⟩. The largest part is the symmetric subspace, and its states are the Dicke
states.
"""

import itertools
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from ._channels import qubit_superoperator
from ._linalg import Array

# Entries of a sparse superoperator that are smaller than this are dropped.
_NEGLIGIBLE = 1e-22


def part_sizes(num_qubits: int) -> range:
    """The size of each part, in descending order."""
    return range(num_qubits + 1, 0, -2)


def coupling(old: int, new: int, bit: int) -> Any:
    """Return the Clebsch-Gordan coefficients for adding a qubit in state ``bit`` to a part.

    The part has size ``old``, and becomes a part of size ``new``, which is ``old ± 1``. The result
    is a sparse matrix of shape ``(new, old)``.
    """
    ones = np.arange(old)
    if new > old:
        rows, squares = ones + bit, (ones + 1 if bit else old - ones)
    else:
        rows, squares = ones + bit - 1, (old - 1 - ones if bit else ones)
    sign = -1 if new < old and not bit else 1
    inside = (rows >= 0) & (rows < new)
    entries = sign * np.sqrt(squares[inside] / old), (rows[inside], ones[inside])
    return scipy.sparse.csr_array(entries, shape=(new, old))


def keeps_phases(operators: Array) -> bool:
    """Whether a qubit's channel commutes with Z rotations, as damping and dephasing do."""
    charges = np.array([0, -1, 1, 0])
    tensor = qubit_superoperator(operators).reshape(4, 4)
    return not tensor[charges[:, None] != charges].any()


def reduced_channel(operators: Array, num_qubits: int) -> list[Any]:
    """Apply a one-qubit channel to every qubit, for inputs in the symmetric subspace.

    Returns:
        For each part, the superoperator from the symmetric subspace into that part, summed over the
        part's copies. Its rows and columns are the elements ``|a⟩⟨b|``. The superoperators are
        sparse if the channel commutes with Z rotations.
    """
    channel, is_sparse = qubit_superoperator(operators), keeps_phases(operators)
    parts: dict[int, Any] = {
        1: scipy.sparse.csr_array(np.ones((1, 1))) if is_sparse else np.ones((1, 1))
    }
    bit_pairs = list(itertools.product((0, 1), repeat=2))
    for count in range(1, num_qubits + 1):
        # A Dicke state is a sum of two terms, with the last qubit in |0⟩ or in |1⟩. In each term,
        # the other qubits are in a Dicke state too.
        splits = [_on_elements(count, count + 1, bits).T for bits in bit_pairs]
        grown: dict[int, Any] = {}
        for bits in bit_pairs:
            weights = channel[bits].reshape(-1)
            noisy: Any = sum(weight * split for weight, split in zip(weights, splits, strict=True))
            noisy.eliminate_zeros()
            for old, part in parts.items():
                image = part @ noisy
                for new in (size for size in (old + 1, old - 1) if size):
                    term = _on_elements(old, new, bits) @ image
                    grown[new] = grown[new] + term if new in grown else term
        parts = grown
    for part in parts.values() if is_sparse else ():
        part.data[np.abs(part.data) < _NEGLIGIBLE] = 0
        part.eliminate_zeros()
    return [parts[size] for size in part_sizes(num_qubits)]


@lru_cache(maxsize=1024)
def _on_elements(old: int, new: int, bits: tuple[int, ...]) -> Any:
    """Return :func:`coupling` as a superoperator. ``bits`` is the new qubit's (row, column)."""
    return scipy.sparse.kron(*(coupling(old, new, bit) for bit in bits), format="csr")


def spin_bases(num_qubits: int) -> list[Array]:
    """Return each part's states in the computational basis, for all copies of the part.

    Each array has shape ``(copies, 2**num_qubits, size)``.
    """
    parts = {1: np.ones((1, 1, 1))}
    for _ in range(num_qubits):
        grown: dict[int, list[Array]] = {}
        for old, copies in parts.items():
            for new in (size for size in (old + 1, old - 1) if size):
                halves = [copies @ coupling(old, new, bit).toarray().T for bit in (0, 1)]
                grown.setdefault(new, []).append(np.concatenate(halves, axis=1))
        parts = {size: np.concatenate(copies) for size, copies in grown.items()}
    return [parts[size] for size in part_sizes(num_qubits)]


def dicke_states(num_qubits: int) -> Array:
    """The isometry whose column k is the Dicke state with k ones."""
    ones = np.array([state.bit_count() for state in range(2**num_qubits)])
    states = ones[:, None] == np.arange(num_qubits + 1)
    return np.asarray(states / np.sqrt(states.sum(axis=0)))
