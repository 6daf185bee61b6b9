"""Array helpers, and the package's conventions for reshaping operators.

Let ``n`` be the dimension of the physical space, and ``d`` the logical dimension. ``vec`` flattens
an ``n x d`` matrix to a vector, row by row. An ``nd x nd`` matrix that acts on such vectors has the
indices ``(physical, logical, physical, logical)``. The main example is the *fidelity matrix* ``M``,
which combines the encoding and the noise (see ``NoiseMap`` in ``core/_maps.py``).

A recovery with the Kraus operators ``R_r`` is stored as its *factor* ``B``. The factor has shape
``(n, d, rank)``, where ``rank`` is the number of operators, and ``B[:, :, r] = R_r†``. It has two
useful views:

- As an ``nd x rank`` matrix, its columns are the vectors ``b_r = vec(R_r†)``. The recovery's *Choi
  matrix* is ``X = Σ b_r b_r†``, which is the complex conjugate of Qiskit's ``Choi``. The recovery's
  fidelity is ``tr(M X)``.
- As an ``n x (d rank)`` matrix, its rows are orthonormal exactly when the recovery preserves the
  trace.

If the output of the noise is block diagonal, factors and matrices have an extra first axis, which
runs over the blocks.
"""

import itertools
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | None
#: An array, nested lists, or a Qiskit or QuTiP operator that converts to an array.
MatrixLike: TypeAlias = ArrayLike


def dagger(matrix: Array) -> Array:
    """The conjugate transpose of a matrix, or of each matrix in a stack."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    """``(A + A†) / 2``."""
    return (matrix + dagger(matrix)) / 2


def real_if_possible(array: Array) -> Array:
    """Return a real array if every imaginary part is zero, because real arithmetic is faster."""
    if np.iscomplexobj(array) and not array.imag.any():
        return np.ascontiguousarray(array.real)
    return array


def read_only(array: Array) -> Array:
    """A copy that cannot be written to."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def polar(matrix: Array) -> Array:
    """The nearest matrix with orthonormal columns (or rows, if it is wide)."""
    try:
        left, _, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # The divide-and-conquer driver fails on rare inputs.
        left, _, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left @ right


def product_factors(unitary: Array) -> list[Array]:
    """Approximate a two-qubit unitary by a tensor product of one-qubit unitaries.

    The list holds the lower qubit's unitary, and then the higher qubit's unitary.
    """
    high, _, low = np.linalg.svd(unitary.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return [polar(low[0].reshape(2, 2)), polar(high[:, 0].reshape(2, 2))]


def complete_to_unitary(isometry: Array) -> Array:
    """A unitary whose first columns are exactly ``isometry``."""
    unitary = scipy.linalg.qr(isometry)[0]
    unitary[:, : isometry.shape[1]] = isometry
    return unitary


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], *, real: bool = False) -> Array:
    """Independent normal entries, complex unless ``real``."""
    values = rng.standard_normal(shape)
    return values if real else values + 1j * rng.standard_normal(shape)


def qubit_count(dimension: int) -> int | None:
    """The number of qubits with this dimension, or None if it is not a power of two."""
    count = dimension.bit_length() - 1
    return count if dimension == 1 << count else None


def as_rows(factor: Array) -> Array:
    """View a factor as the ``n x (d rank)`` matrix with the columns of all the ``R_r†``."""
    return factor.reshape(*factor.shape[:-2], -1)


def as_vectors(factor: Array) -> Array:
    """View a factor as the ``nd x rank`` matrix whose columns are the vectors ``b_r``."""
    return factor.reshape(*factor.shape[:-3], -1, factor.shape[-1])


def factor_to_kraus(factor: Array) -> Array:
    """The operators ``R_r`` of a factor, with shape ``(rank, d, n)``."""
    return np.ascontiguousarray(factor.conj().transpose(2, 1, 0))


def kraus_to_factor(operators: Array) -> Array:
    """The factor of the operators ``R_r``, given with shape ``(rank, d, n)``."""
    return np.ascontiguousarray(operators.conj().transpose(2, 1, 0))


def nearest_factor(factor: Array) -> Array:
    """The nearest factor that preserves the trace."""
    return polar(as_rows(factor)).reshape(factor.shape)


def factor_to_choi(factor: Array) -> Array:
    """``X = Σ b_r b_r†``, for which the fidelity is ``tr(M X)``."""
    vectors = as_vectors(factor)
    return vectors @ dagger(vectors)


def choi_to_factor(choi: Array, d: int, cutoff: float = 0.0) -> Array:
    """Return a factor of ``X``, with one operator for each eigenvalue above ``cutoff``.

    The operators are in descending order of their eigenvalues.
    """
    values, vectors = np.linalg.eigh(hermitian_part(choi))
    keep = np.flatnonzero(values > cutoff)[::-1]
    return (vectors[:, keep] * np.sqrt(values[keep])).reshape(len(choi) // d, d, len(keep))


def split_indices(matrix: Array, d: int) -> Array:
    """View ``nd x nd`` matrices with the indices ``(physical, logical, physical, logical)``."""
    n = matrix.shape[-1] // d
    return matrix.reshape(*matrix.shape[:-2], n, d, n, d)


def trace_logical(matrix: Array, d: int) -> Array:
    """The partial trace of an ``nd x nd`` matrix over its logical index."""
    return np.einsum("...isjs->...ij", split_indices(matrix, d))


def add_on_code(matrix: Array, term: Array, d: int) -> Array:
    """Add ``term ⊗ I_d`` to ``matrix`` in place, and return ``matrix``."""
    for s in range(d):
        matrix[..., s::d, s::d] += term
    return matrix


def change_code_basis(matrix: Array, basis: Array, d: int, traced: Array | None = None) -> Array:
    """Return ``(V ⊗ I)† M (V ⊗ I)``, for the Hermitian ``matrix`` M and the ``basis`` V.

    ``traced`` is an optional shortcut, which saves two matrix products. If the columns of ``V`` are
    the eigenvectors of ``trace_logical(M, d)``, pass their eigenvalues as ``traced``.
    """
    result, adjoint = np.empty(matrix.shape, np.result_type(matrix, basis)), dagger(basis)
    for s, t in itertools.combinations_with_replacement(range(d), 2):
        if s == d - 1 and traced is not None:
            diagonal = traced[..., None] * np.eye(traced.shape[-1], dtype=traced.dtype)
            block = diagonal - sum(result[..., k::d, k::d] for k in range(s))
        else:
            block = adjoint @ np.ascontiguousarray(matrix[..., s::d, t::d]) @ basis
        result[..., s::d, t::d] = block
        if s != t:
            result[..., t::d, s::d] = dagger(block)
    return result


def fidelities(matrices: Array, factor: Array) -> Array:
    """Return a recovery's fidelity ``Σ_r b_r† M b_r`` for each fidelity matrix ``M`` in a stack."""
    vectors = as_vectors(factor)
    return np.array([np.vdot(vectors, matrix @ vectors).real for matrix in matrices])
