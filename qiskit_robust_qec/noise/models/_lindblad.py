"""Build a channel by solving a Lindblad master equation.

On qubits, the equation is split into blocks of consecutive qubits, such that no term acts on two
blocks. Each block is solved separately, and becomes one tensor factor of the ``ErrorSystem``. That
needs far less memory than one superoperator on all the qubits.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from qiskit.quantum_info import Operator, Pauli, PauliList, SparsePauliOp, SuperOp

from ...core import _checks
from ...core._channels import choi_to_kraus, trace_preserving
from ...core._errors import InputError
from ...core._limits import require_memory
from ...core._linalg import Array, MatrixLike, dagger
from ...core._system import ErrorSystem
from .._channel import checked_dims, from_qutip
from .._conventions import is_generator
from .._spans import spans_around

#: An operator as a sum of Paulis, or as a matrix.
OperatorLike: TypeAlias = SparsePauliOp | MatrixLike
# A Pauli term is dropped as rounding error if its coefficient is below this fraction of the
# operator's largest coefficient.
_NEGLIGIBLE = 1e-15


def from_lindblad(
    hamiltonian: OperatorLike | Sequence[OperatorLike] | None,
    jumps: Sequence[OperatorLike] | None,
    *,
    duration: float,
    dims: Sequence[int] | None = None,
) -> ErrorSystem:
    """Make the channel of ``dρ/dt = -i[H, ρ] + Σ (L ρ L† - {L†L, ρ}/2)``.

    If the qubits split into consecutive blocks that no term connects, each block is solved
    separately and becomes a separate factor of the result.

    Args:
        hamiltonian: H in radians per unit of time, or None. H may be an array, an ``Operator``, a
            ``SparsePauliOp``, a QuTiP operator, or a list of such terms to add up. A term may also
            be a Liouvillian, given as a ``SuperOp`` or a QuTiP superoperator. A Liouvillian is
            added directly to the right-hand side, and prevents the split into blocks.
        jumps: A list of the jump operators L, or None. Each L may have the same types as a term of
            H, and must already be multiplied by the square root of its rate.
        duration: The time for which the equation runs.
        dims: The dimension of each subsystem, the least significant first. By default, these come
            from an operator that records them, such as a QuTiP operator. If no operator does, a
            space of size 2ⁿ is taken as n qubits, and any other space as a single subsystem.

    Returns:
        The error system after ``duration``.

    Raises:
        InputError: In any of these cases:

            - The Hamiltonian is not Hermitian, or a Liouvillian does not generate a channel.
            - The operators differ in size, or do not fit ``dims``.
            - You give neither an operator nor ``dims``.

        TooLargeError: If solving one block would exceed the memory limit.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> import qiskit_robust_qec as rq
        >>> jumps = [SparsePauliOp("IIZ", 0.1), SparsePauliOp("ZII", 0.2)]
        >>> rq.noise.from_lindblad(SparsePauliOp("IXX", 0.3), jumps, duration=1.0)
        <ErrorSystem on dims (2, 2, 2), in 2 factor(s)>
    """
    time = _checks.number(duration, "duration")
    given = [_listed(hamiltonian), _listed(jumps)]
    liouvillians = [_liouvillian(part) for part in itertools.chain(*given) if _is_super(part)]
    terms = [_operator(term, "The Hamiltonian") for term in given[0] if not _is_super(term)]
    decays = [_operator(x, f"jumps[{k}]") for k, x in enumerate(given[1]) if not _is_super(x)]
    sizes = {_size(operator) for operator in (*terms, *decays)}
    sizes |= {size for liouvillian in liouvillians for size in liouvillian.dim}
    if len(sizes) > 1:
        raise InputError(f"The Hamiltonian and the jumps must have one size, not {sorted(sizes)}.")
    if not sizes and dims is None:
        raise InputError("The Hamiltonian and the jumps are both empty. Give one, or give dims.")
    if dims is None:
        dims = next(filter(None, map(_own_dims, itertools.chain(liouvillians, *given))), None)
    size = sizes.pop() if sizes else int(np.prod(dims or ()))
    if set(dims := checked_dims(dims, size)) == {2} and not liouvillians:
        return ErrorSystem(_local_factors(terms, decays, len(dims), time), dims)
    total = sum(map(_matrix, terms), np.zeros((size, size)))
    operators = _solved(total, [_matrix(jump) for jump in decays], time, liouvillians)
    return ErrorSystem([operators], dims)


def _is_super(value: Any) -> bool:
    return isinstance(value, SuperOp) or getattr(value, "issuper", False)


def _liouvillian(value: Any) -> SuperOp:
    """Convert a Liouvillian to a ``SuperOp``, and validate that its evolution keeps the trace."""
    if not isinstance(value, SuperOp) and not hasattr(value, "full"):
        raise InputError("The Liouvillian depends on time. Give a constant one.")
    result = value if isinstance(value, SuperOp) else SuperOp(from_qutip(value))
    if _checks.finite_array(result.data, "The Liouvillian", 2).any() and not is_generator(result):
        raise InputError(
            "The superoperator changes the trace, so it is no Liouvillian. If it is a channel "
            "already, pass it to noise.from_channel."
        )
    return result


def _own_dims(operator: Any) -> Sequence[int] | None:
    """Return the subsystem dimensions that an operator records, lowest first, or None.

    QuTiP lists the most significant subsystem first, so this function reverses QuTiP's list.
    """
    if hasattr(operator, "full"):
        return list(operator.dims[0][::-1])
    return operator.input_dims() if isinstance(operator, Operator | SuperOp) else None


def _listed(value: Any) -> list[Any]:
    """Convert None, a single operator or a sequence of operators to a list of operators."""
    if value is None:
        return []
    if isinstance(value, np.ndarray):
        return [value] if value.ndim == 2 else list(value)
    if isinstance(value, list | tuple):
        row = value[0] if value and isinstance(value[0], list | tuple) else ()
        is_one_matrix = bool(row) and np.isscalar(row[0])
        return [value] if is_one_matrix else list(value)
    return [value]


def _operator(value: Any, name: str) -> SparsePauliOp | Array:
    if isinstance(value, Pauli | SparsePauliOp):
        operator = SparsePauliOp(value)
        _checks.finite_array(operator.coeffs, name, 1)
        return operator
    matrix = _checks.finite_array(value.toarray() if hasattr(value, "toarray") else value, name, 2)
    if matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise InputError(f"{name} must be square and at least 2 x 2, but has shape {matrix.shape}.")
    return matrix


def _size(operator: SparsePauliOp | Array) -> int:
    return 1 << operator.num_qubits if isinstance(operator, SparsePauliOp) else len(operator)


def _matrix(operator: SparsePauliOp | Array) -> Array:
    return np.asarray(operator.to_matrix() if isinstance(operator, SparsePauliOp) else operator)


def _as_paulis(operator: SparsePauliOp | Array) -> SparsePauliOp:
    """Expand an operator in Paulis, dropping only terms that are tiny relative to the largest.

    Qiskit's default cutoffs are absolute, so they would drop the terms of a slow process.
    """
    if not isinstance(operator, SparsePauliOp):
        scale = np.abs(operator).max() or 1.0
        operator = scale * SparsePauliOp.from_operator(operator / scale, _NEGLIGIBLE, 0)
    if not len(operator):
        return SparsePauliOp("I" * operator.num_qubits, 0)
    return operator.simplify(_NEGLIGIBLE * np.abs(operator.coeffs).max(), 0)


def _support(operator: SparsePauliOp) -> list[int]:
    return np.flatnonzero((operator.paulis.x | operator.paulis.z).any(axis=0)).tolist()


def _local_factors(
    terms: Sequence[SparsePauliOp | Array],
    jumps: Sequence[SparsePauliOp | Array],
    width: int,
    time: float,
) -> list[Array]:
    """Split the qubits into independent blocks, and return each block's Kraus operators."""
    total = _as_paulis(sum(map(_as_paulis, terms), SparsePauliOp("I" * width, 0)))
    if np.abs(total.coeffs.imag).max() > _checks.ROUNDING * np.abs(total.coeffs).max():
        raise InputError("The Hamiltonian must be Hermitian, but has a complex Pauli coefficient.")
    parts = list(SparsePauliOp(total.paulis, total.coeffs.real))
    decays = [_as_paulis(jump) for jump in jumps]

    def within(span: range, operators: Sequence[SparsePauliOp]) -> list[Array]:
        matrices = []
        for op in operators:
            if _support(op) and _support(op)[0] in span:
                cut = PauliList.from_symplectic(op.paulis.z[:, span], op.paulis.x[:, span])
                matrices.append(SparsePauliOp(cut, op.coeffs).to_matrix())
        return matrices

    factors = []
    for span in spans_around(map(_support, (*parts, *decays)), width):
        require_memory(4 * 4 ** len(span), f"A Hamiltonian that joins {len(span)} qubits")
        energy = sum(within(span, parts), np.zeros(2 * (1 << len(span),)))
        factors.append(_solved(energy, within(span, decays), time))
    return factors


def _solved(
    hamiltonian: Array, jumps: Sequence[Array], time: float, liouvillians: Sequence[SuperOp] = ()
) -> Array:
    """Solve the master equation on one block, and return the channel's Kraus operators."""
    size = len(hamiltonian)
    drift = -1j * _checks.hermitian(hamiltonian, "The Hamiltonian")
    if not jumps and not liouvillians:
        return trace_preserving(scipy.linalg.expm(drift * time)[None], "The evolution")
    require_memory(10 * size**4, f"Solving a master equation on {size} joined levels")
    drift = drift - sum(dagger(jump) @ jump for jump in jumps) / 2
    generator = np.kron(drift, np.eye(size)) + np.kron(np.eye(size), drift.conj())
    generator += sum(np.kron(jump, jump.conj()) for jump in jumps)
    # A SuperOp flattens ρ by columns, but ``generator`` flattens it by rows, so swap the indices.
    for liouvillian in liouvillians:
        generator += (
            liouvillian.data.reshape(4 * (size,)).transpose(1, 0, 3, 2).reshape(size**2, -1)
        )
    by_rows = scipy.linalg.expm(generator * time).reshape(4 * (size,))
    choi = by_rows.transpose(2, 0, 3, 1).reshape(size**2, -1)
    return trace_preserving(choi_to_kraus(choi, size, "The evolution"), "The evolution")
