"""Decompose the space of many qubits by total spin, adding one qubit at a time.

A *part* is a multiplet of total spin j, and is identified by its size, 2j + 1. A part may occur in
several copies. For example, three qubits have one part of size 4, and two copies of the part of
size 2. A part's states are sorted by how many qubits are in |1⟩, fewest first. The largest part is
the symmetric subspace, and its states are the Dicke states.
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
        One superoperator for each part, largest part first. Each takes a density matrix on the
        symmetric subspace, and gives the sum of the outputs in all copies of the part. The rows and
        columns stand for elements ``|a⟩⟨b|``. If the channel commutes with Z rotations, the
        superoperators are sparse.
    """
    channel, is_sparse = qubit_superoperator(operators), keeps_phases(operators)
    parts: dict[int, Any] = {
        1: scipy.sparse.csr_array(np.ones((1, 1))) if is_sparse else np.ones((1, 1))
    }
    bit_pairs = list(itertools.product((0, 1), repeat=2))
    for count in range(1, num_qubits + 1):
        # Split the new qubit off the input. A Dicke state of `count` qubits is α|D⟩|0⟩ + β|D'⟩|1⟩,
        # where D and D' are Dicke states of the earlier qubits. `parts` already holds the noise on
        # those qubits, so only the new qubit's channel remains to be applied.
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
    """Return :func:`coupling` as a superoperator, for a new qubit in ``|bits[0]⟩⟨bits[1]|``."""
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
