"""A named encoding, and its construction from stabilisers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, Pauli

from ..core import _checks
from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Array, qubit_count, read_only


class Code:
    """An encoding with a name, and its stabilisers if it has any.

    ``numpy.asarray(code)`` is the isometry C, whose columns are the codewords.

    Args:
        encoding: The isometry, as an array or an ``Operator``.
        name: What tables and plots call the code.
    """

    def __init__(self, encoding: Any, *, name: str = "code") -> None:
        self._matrix = read_only(_checks.isometry(encoding, "The code"))
        self._name = name
        self._stabilizers: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """What tables and plots call the code."""
        return self._name

    @property
    def encoding(self) -> Operator:
        """The encoding C."""
        return Operator(np.array(self._matrix))

    @property
    def stabilizers(self) -> tuple[str, ...]:
        """The stabiliser generators as Qiskit labels (qubit 0 last), or nothing."""
        return self._stabilizers

    @property
    def num_qubits(self) -> int | None:
        """The number of code qubits, or None if the code space is not made of qubits."""
        return qubit_count(len(self._matrix))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._matrix, dtype=dtype)

    def __repr__(self) -> str:
        return f"<Code {self._name!r} with shape {self._matrix.shape}>"


def as_code(code: Any) -> Code:
    """Whatever a ``code`` argument takes, as a code."""
    return code if isinstance(code, Code) else Code(code)


def from_stabilizers(
    stabilizers: Sequence[str], *, logical_x: Sequence[str] = (), name: str = "stabiliser code"
) -> Code:
    """Make the code that the given Pauli strings fix.

    The codewords are the projections of basis states onto the code space, taken in order.

    Args:
        stabilizers: Independent, commuting Qiskit labels such as ``"XZZXI"`` or ``"-ZZI"``. As in
            Qiskit, the last letter acts on qubit 0.
        logical_x: One label for each logical qubit. If given, codeword ``j`` is the first
            codeword with the operators for the bits of ``j`` applied.
        name: What tables and plots call the code.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> rq.codes.from_stabilizers(["XXXX", "ZZZZ"]).encoding.data.shape
        (16, 4)
    """
    paulis = _parse(stabilizers, "stabilizers")
    if not paulis:
        raise InputError("stabilizers is empty. Give at least one Pauli string.")
    flips = _parse(logical_x, "logical_x")
    qubits = paulis[0].num_qubits
    for position, pauli in enumerate(paulis + flips):
        if pauli.num_qubits != qubits:
            raise InputError(f"{pauli} and {paulis[0]} differ in length. Pad with I.")
        for other in paulis[:position]:
            if not pauli.commutes(other):
                raise InputError(f"{pauli} and {other} do not commute, so they share no code.")
    if len(paulis) >= qubits:
        raise InputError(f"{len(paulis)} stabilisers leave none of {qubits} qubits for data.")
    require_memory(3 * 4**qubits, f"A stabiliser code on {qubits} qubits")
    projector = np.eye(2**qubits, dtype=complex)
    for pauli in paulis:
        projector = (projector + pauli.to_matrix(sparse=True) @ projector) / 2
    if round(projector.trace().real) != 2 ** (qubits - len(paulis)):
        raise InputError(
            f"The stabilisers {list(stabilizers)} are dependent or contradict each other. "
            "Remove any that is a product of the others."
        )
    # Two columns are parallel or disjoint, so keep each one that starts on the diagonal.
    firsts = np.flatnonzero(
        ((projector != 0).argmax(axis=0) == np.arange(len(projector))) & projector.any(axis=0)
    )
    words = projector[:, firsts] / np.linalg.norm(projector[:, firsts], axis=0)
    if flips:
        words = words[:, :1]
        for pauli in flips:
            words = np.hstack([words, pauli.to_matrix(sparse=True) @ words])
        if words.shape[1] != len(firsts) or np.linalg.matrix_rank(words) != len(firsts):
            raise InputError(
                f"logical_x {list(logical_x)} does not span the code. Give one operator for each "
                f"of the {qubits - len(paulis)} logical qubit(s), or leave it out."
            )
    code = Code(words, name=name)
    code._stabilizers = tuple(pauli.to_label() for pauli in paulis)
    return code


def _parse(labels: Sequence[str], name: str) -> list[Pauli]:
    if isinstance(labels, str):
        raise InputError(f"{name} must be a list of Pauli strings, but is the string {labels!r}.")
    try:
        paulis = [Pauli(label) for label in labels]
    except (QiskitError, TypeError) as error:
        raise InputError(f"{name} must be strings of I, X, Y and Z, but is {labels!r}.") from error
    if any(pauli.phase % 2 for pauli in paulis):
        raise InputError(f"{name} must be Hermitian, with no factor of i, but is {labels!r}.")
    return paulis
