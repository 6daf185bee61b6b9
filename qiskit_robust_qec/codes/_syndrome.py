"""The textbook recovery of a stabiliser code."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.quantum_info import Pauli, PauliList

from ..core._errors import InputError
from ..core._linalg import Array
from ._code import Code


def _by_weight(qubits: int) -> Iterator[Pauli]:
    """Every Pauli by weight. Among equals, fewer Y come first, as decoding X and Z apart would."""
    for weight in range(qubits + 1):
        words = sorted(itertools.product("XZY", repeat=weight), key=lambda word: word.count("Y"))
        for word in words:
            for support in itertools.combinations(range(qubits), weight):
                letters = dict(zip(support, word, strict=True))
                yield Pauli("".join(letters.get(k, "I") for k in reversed(range(qubits))))


def syndrome_table(stabilizers: Sequence[str]) -> list[Pauli]:
    """The lightest error for each syndrome, whose bit ``k`` is set if generator ``k`` flips."""
    generators = PauliList(list(stabilizers))
    table: dict[int, Pauli] = {}
    for error in _by_weight(generators.num_qubits):
        table.setdefault(sum(1 << int(k) for k in generators.anticommutes_with_all(error)), error)
        if len(table) == 2 ** len(generators):
            break
    return [table[syndrome] for syndrome in range(len(table))]


def standard_recovery(code: Code) -> Array:
    """The factor that undoes the lightest error of each syndrome. Operator r is syndrome r."""
    if not code.stabilizers:
        raise InputError(
            f"The standard recovery needs stabilisers, and the {code.name} has none. Build the "
            "code with codes.from_stabilizers, or use method='decode'."
        )
    words = np.asarray(code)
    errors = syndrome_table(code.stabilizers)
    return np.stack([error.to_matrix(sparse=True) @ words for error in errors], axis=2)
