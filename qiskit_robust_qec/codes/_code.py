"""A named encoding, and its construction from stabilisers."""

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
    """A design, which this layer cannot import, or a code."""

    @property
    def encoding(self) -> Operator: ...


#: An isometry, a list of codewords, a circuit or a Clifford that encodes, or a design.
EncodingLike: TypeAlias = MatrixLike | QuantumCircuit | Clifford | HasEncoding


class Code:
    """An encoding with a name, and its stabilisers if it has any.

    ``numpy.asarray(code)`` is the isometry C, whose columns are the codewords.

    Args:
        encoding: The isometry, as an array or an ``Operator``. Or a list of the codewords as
            ``Statevector`` objects, a design, or a unitary circuit or a ``Clifford`` that encodes.
        name: What tables and plots call the code.
        logical_qubits: How many of its lowest wires a circuit, a ``Clifford`` or a square matrix
            takes data on. The others start in ``|0⟩``. The default is one, and for a matrix all.

    Raises:
        InputError: If the encoding is not an isometry or a unitary circuit, or has fewer wires than
            ``logical_qubits``.
    """

    def __init__(
        self, encoding: EncodingLike, *, name: str = "code", logical_qubits: int | None = None
    ) -> None:
        # A large code keeps only the basis states that it uses, until its matrix is asked for.
        sparse = getattr(encoding, "_sparse_encoding", encoding)
        if isinstance(sparse, SparseEncoding):
            self._sparse_encoding = sparse._replace(rows=_checks.isometry(sparse.rows, "The code"))
            self._shape = 1 << sparse.width, sparse.rows.shape[1]
        else:
            matrix = _checks.isometry(_codewords(encoding, logical_qubits), "The code")
            self._matrix, self._shape = read_only(matrix), (len(matrix), matrix.shape[1])
        self._name = name
        self._symmetric_qubits: int = getattr(encoding, "_symmetric_qubits", 0)
        # Whether the rows are known to be basis states of qubits, which an array's need not be.
        is_circuit = isinstance(encoding, QuantumCircuit | Clifford)
        self._is_on_qubits = is_circuit or hasattr(encoding, "noise_hash")
        self._stabilizers: tuple[str, ...] = ()

    @cached_property
    def _matrix(self) -> Array:
        return read_only(self._sparse_encoding.dense())

    def _sparse(self) -> SparseEncoding:
        """The encoding on the basis states that it uses. The code must be on qubits."""
        return getattr(self, "_sparse_encoding", None) or SparseEncoding.of(self._matrix)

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
        return None if self._symmetric_qubits else qubit_count(self._shape[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._matrix, dtype=dtype)

    def __repr__(self) -> str:
        return f"<Code {self._name!r} with shape {self._shape}>"


def _codewords(encoding: Any, logical_qubits: int | None) -> Array:
    """The matrix whose columns are the codewords."""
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
    """Whatever a ``code`` argument takes, as a code. ``logical_qubits`` is None unless stated."""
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
    """Make the code that the given Pauli strings fix.

    The codewords are the projections of basis states onto the code space, taken in order.

    Args:
        stabilizers: Commuting Paulis, as a ``PauliList`` or as labels such as ``"XZZXI"``,
            ``"-ZZI"`` or ``"+ZZ_"``. As in Qiskit, and unlike in Stim, the last letter acts on
            qubit 0. A ``stim.PauliString`` keeps Stim's own numbers for its qubits. One that is a
            product of others is dropped.
        logical_x: One label for each logical qubit. If given, codeword ``j`` is the first
            codeword with the operators for the bits of ``j`` applied.
        name: What tables and plots call the code.

    Returns:
        The code, with its independent stabilisers.

    Raises:
        InputError: If the strings are malformed, do not commute, contradict each other or leave no
            qubit for data, or ``logical_x`` does not span the code.
        TooLargeError: If so many qubits would exceed the memory limit.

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
    """Told by its attributes, which spares importing Stim."""
    return type(value).__name__ == "PauliString" and hasattr(value, "sign")


def _label(entry: Any, width: int) -> Any:
    """What Qiskit's ``Pauli`` takes. Stim writes qubit 0 first, and may omit the last idle ones."""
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
