"""The ``Code`` class, and the conversion of stabilisers, circuits and matrices to a ``Code``.

An *encoding* is an isometry C whose columns are the codewords. A *design* is a ``Design``, the
result of an optimiser, which holds an encoding and its recovery.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, Pauli, PauliList, SparsePauliOp, Statevector

from ..core import _checks
from ..core._cosets import SparseEncoding
from ..core._errors import InputError, warn
from ..core._linalg import Array, MatrixLike, qubit_count, read_only
from ._circuits import first_columns
from ._codewords import code_space, with_logical_x


class HasEncoding(Protocol):
    """A ``Code`` or a ``Design``. A protocol avoids a circular import of ``Design``."""

    @property
    def encoding(self) -> Operator: ...


#: An isometry, a list of codewords, a design, or an encoder given as a circuit or a Clifford.
EncodingLike: TypeAlias = MatrixLike | QuantumCircuit | Clifford | HasEncoding


class Code:
    """An encoding with a name, and its stabilisers if it has any.

    ``numpy.asarray(code)`` is the isometry C, whose columns are the codewords.

    Args:
        encoding: The isometry, as an array or an ``Operator``. It may also be a list of codewords
            as ``Statevector`` objects, a design, a unitary encoding circuit or a ``Clifford``.
        name: The code's name in tables and plots.
        logical_qubits: The number of data qubits, if ``encoding`` is a circuit, a ``Clifford`` or a
            square matrix. The data enters on the lowest qubits, and the other qubits start in
            ``|0⟩``. By default, a circuit or a ``Clifford`` has one data qubit, and a matrix
            has a codeword in every column.

    Raises:
        InputError: If the encoding is not an isometry or a unitary circuit, or has fewer qubits
            than ``logical_qubits``.
    """

    def __init__(
        self, encoding: EncodingLike, *, name: str = "code", logical_qubits: int | None = None
    ) -> None:
        # A sparse encoding stores only the nonzero rows of C. The dense matrix may be very large,
        # so `_matrix` builds it on first use.
        sparse = getattr(encoding, "_sparse_encoding", encoding)
        if isinstance(sparse, SparseEncoding):
            self._sparse_encoding = sparse._replace(rows=_checks.isometry(sparse.rows, "The code"))
            self._shape = 1 << sparse.width, sparse.rows.shape[1]
        else:
            matrix = _checks.isometry(_codewords(encoding, logical_qubits), "The code")
            self._matrix, self._shape = read_only(matrix), (len(matrix), matrix.shape[1])
        self._name = name
        self._symmetric_qubits: int = getattr(encoding, "_symmetric_qubits", 0)
        # The rows of C may stand for Dicke states or for computational basis states. A nonzero
        # `_symmetric_qubits` means Dicke states of that many qubits. Otherwise `_is_on_qubits`
        # tells whether the basis is known to be computational. That is known for a circuit or a
        # design, but not for a plain array. A design is recognised by its attribute `noise_hash`.
        is_circuit = isinstance(encoding, QuantumCircuit | Clifford)
        self._is_on_qubits = is_circuit or hasattr(encoding, "noise_hash")
        self._stabilizers: tuple[str, ...] = ()

    @cached_property
    def _matrix(self) -> Array:
        return read_only(self._sparse_encoding.dense())

    def _sparse(self) -> SparseEncoding:
        """Return the encoding with only its nonzero rows. The code must be on qubits."""
        return getattr(self, "_sparse_encoding", None) or SparseEncoding.of(self._matrix)

    @property
    def name(self) -> str:
        """The code's name in tables and plots."""
        return self._name

    @property
    def encoding(self) -> Operator:
        """The encoding C."""
        return Operator(np.array(self._matrix))

    @property
    def stabilizers(self) -> tuple[str, ...]:
        """The stabiliser generators as Qiskit labels (qubit 0 last). Empty if none are known."""
        return self._stabilizers

    @property
    def num_qubits(self) -> int | None:
        """The number of physical qubits.

        It is None if the code is written in Dicke states, or if the dimension of the physical space
        is not a power of two.
        """
        return None if self._symmetric_qubits else qubit_count(self._shape[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._matrix, dtype=dtype)

    def __repr__(self) -> str:
        return f"<Code {self._name!r} with shape {self._shape}>"


def _codewords(encoding: Any, logical_qubits: int | None) -> Array:
    """Convert any form of encoding to the matrix whose columns are the codewords."""
    count = None if logical_qubits is None else _checks.integer(logical_qubits, "logical_qubits", 1)
    if isinstance(encoding, Clifford):
        encoding = encoding.to_circuit()
    if isinstance(encoding, QuantumCircuit):
        if (count or 1) > encoding.num_qubits:
            raise InputError(f"logical_qubits={count} exceeds the {encoding.num_qubits} wires.")
        return first_columns(encoding, 1 << (count or 1), "The code")
    listed = encoding if isinstance(encoding, list | tuple) else ()
    if any(isinstance(word, Statevector) or getattr(word, "isket", False) for word in listed):
        words = [np.ravel(word.full() if hasattr(word, "full") else word) for word in listed]
        if len(sizes := {len(word) for word in words}) > 1:
            raise InputError(f"The codewords must have one length, but have {sorted(sizes)}.")
        encoding = np.transpose(words)
    elif isinstance(getattr(encoding, "encoding", None), Operator):
        encoding = encoding.encoding
    matrix = _checks.finite_array(encoding, "The code", 2)
    return matrix[:, : 1 << count] if count and len(matrix) == matrix.shape[1] else matrix


def as_code(code: Any, logical_qubits: int | None = None) -> Code:
    """Convert stabilisers, or anything that :class:`Code` accepts, to a :class:`Code`.

    If ``logical_qubits`` is given, the code must have that many logical qubits.
    """
    if isinstance(code, SparsePauliOp):
        if not np.isin(code.coeffs, (1, -1)).all():
            raise InputError(f"Stabilisers need the coefficients 1 or -1, not {code.coeffs}.")
        code = [("-" if sign == -1 else "") + label for label, sign in code.to_list()]
    listed = code if isinstance(code, list | tuple | PauliList) else ()
    if any(isinstance(entry, str | Pauli) or _is_stim_string(entry) for entry in listed):
        code = from_stabilizers(code)
    is_matrix = isinstance(code, Operator | np.ndarray) or hasattr(code, "full")
    result = code if isinstance(code, Code) else Code(code, logical_qubits=logical_qubits)
    n, d = result._shape
    if logical_qubits is not None and d != 1 << _checks.integer(
        logical_qubits, "logical_qubits", 1
    ):
        raise InputError(
            f"The code has {d} codewords, but logical_qubits={logical_qubits} needs "
            f"{1 << logical_qubits}. Leave out logical_qubits, or give another code."
        )
    if is_matrix and logical_qubits is None and n == d > 2 and qubit_count(n):
        warn(
            f"The code is a square matrix, so all {qubit_count(n)} qubits carry data, and none "
            "protects it. If it is an encoder's unitary, pass codes.Code(U, logical_qubits=1)."
        )
    return result


def from_stabilizers(
    stabilizers: Sequence[str] | PauliList,
    *,
    logical_x: Sequence[str] | PauliList = (),
    name: str = "stabiliser code",
) -> Code:
    """Make the code whose states are +1 eigenstates of the given Pauli strings.

    By default, each codeword is a computational basis state, projected onto the code and
    normalised. The codewords are sorted by the lowest basis state that each contains.

    Args:
        stabilizers: Commuting Paulis, as a ``PauliList`` or as labels such as ``"XZZXI"``,
            ``"-ZZI"`` or ``"+ZZ_"``. As in Qiskit, and unlike in Stim, the last letter of a label
            acts on qubit 0. You may also pass ``stim.PauliString`` objects, whose qubit ``k``
            stays qubit ``k``. A stabiliser that is a product of earlier stabilisers is dropped.
        logical_x: The label of the logical X operator of each logical qubit. If given, codeword
            ``j`` is made from the first codeword by applying ``logical_x[k]`` for each bit ``k``
            that is set in ``j``.
        name: The code's name in tables and plots.

    Returns:
        The code, with its independent stabilisers.

    Raises:
        InputError: If the strings are malformed, do not commute, contradict each other or leave no
            qubit for data. Also if the codewords made with ``logical_x`` do not span the code
            space.
        TooLargeError: If there are over 62 qubits, or the codewords would exceed the memory limit.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> rq.codes.from_stabilizers(["XXXX", "ZZZZ"]).encoding.data.shape
        (16, 4)
    """
    paulis = _parse(stabilizers, "stabilizers")
    if not paulis:
        raise InputError("stabilizers is empty. Give at least one Pauli string.")
    flips = _parse(logical_x, "logical_x", paulis[0].num_qubits)
    qubits = paulis[0].num_qubits
    for position, pauli in enumerate(paulis + flips):
        if pauli.num_qubits != qubits:
            raise InputError(f"{pauli} and {paulis[0]} differ in length. Pad with I.")
        for other in paulis[:position]:
            if not pauli.commutes(other):
                raise InputError(f"{pauli} and {other} do not commute, so they share no code.")
    space, paulis = code_space(paulis)
    if flips:
        d = space.rows.shape[1]
        space = with_logical_x(space, flips) if 2 ** len(flips) == d else space
        if 2 ** len(flips) != d or np.linalg.matrix_rank(space.rows) != d:
            raise InputError(
                f"logical_x {list(logical_x)} does not span the code. Give one operator for each "
                f"of the {qubits - len(paulis)} logical qubit(s), or leave it out."
            )
    code = Code(space, name=name)
    code._stabilizers = tuple(pauli.to_label() for pauli in paulis)
    return code


def _is_stim_string(value: Any) -> bool:
    """Whether a value is a ``stim.PauliString``. The test avoids importing Stim."""
    return type(value).__name__ == "PauliString" and hasattr(value, "sign")


def _label(entry: Any, width: int) -> Any:
    """Convert a user's Pauli string to a form that Qiskit's ``Pauli`` accepts.

    Unlike Qiskit, Stim lists qubit 0 first and may omit trailing identities. So a Stim string is
    padded to ``width`` qubits and then reversed.
    """
    if _is_stim_string(entry):
        letters = "".join("IXYZ"[entry[qubit]] for qubit in range(len(entry)))
        return {1: "", -1: "-", 1j: "i", -1j: "-i"}[entry.sign] + letters.ljust(width, "I")[::-1]
    return entry.replace("_", "I").replace(" ", "") if isinstance(entry, str) else entry


def _parse(labels: Sequence[str] | PauliList, name: str, width: int = 0) -> list[Pauli]:
    if isinstance(labels, str) or _is_stim_string(labels):
        raise InputError(f"{name} must be a list of Pauli strings, but is the string {labels!r}.")
    try:
        entries = list(labels)
        width = max([width, *(len(entry) for entry in entries if _is_stim_string(entry))])
        paulis = [Pauli(_label(entry, width)) for entry in entries]
    except (QiskitError, TypeError) as error:
        raise InputError(f"{name} must be strings of I, X, Y and Z, but is {labels!r}.") from error
    if any(pauli.phase % 2 for pauli in paulis):
        raise InputError(f"{name} must be Hermitian, with no factor of i, but is {labels!r}.")
    return paulis
