"""Build, validate and convert channels that are stored as Kraus operators.

A channel is an array of shape ``(number of operators, output dimension, input dimension)``.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ._checks import ROUNDING
from ._errors import InputError
from ._linalg import Array, dagger, hermitian_part, real_if_possible

# In a superoperator, real and imaginary parts below this value are treated as rounding error.
# Converting a qubit's channel between representations leaves errors of up to this size.
_ZERO = 5e-15
# A Choi matrix with at most this many rows (five qubits) is diagonalised in one piece. A larger
# matrix is first searched for diagonal blocks.
_SOLVED_WHOLE = 1024


def choi_to_kraus(choi: Array, input_dimension: int, name: str = "The map") -> Array:
    """Return orthogonal Kraus operators for a Choi matrix, in descending order of norm.

    Qiskit's own conversion drops all eigenvalues below 1e-8, which would distort very small
    infidelities. This function drops only eigenvalues that are as small as rounding error.
    """
    remedy = "If it is a measured estimate, project it with noise.from_tomography."
    skew = np.abs(choi - dagger(choi)).max()
    if skew > ROUNDING:
        raise InputError(
            f"{name} is not a channel: its Choi matrix misses being Hermitian by {skew:.2g}. "
            + remedy
        )
    values, vectors = _spectrum(hermitian_part(choi if choi.imag.any() else choi.real))
    if values[0] < -ROUNDING * max(values[-1] / 4, 1):
        raise InputError(
            f"{name} is not a channel: it is not completely positive, since its Choi matrix has "
            f"the eigenvalue {values[0]:.2g}. {remedy}"
        )
    keep = np.flatnonzero(values >= 2 * np.finfo(float).eps * values[-1])[::-1]
    columns = vectors[:, keep] * np.sqrt(np.abs(values[keep]))
    return columns.T.reshape(len(keep), input_dimension, -1).swapaxes(1, 2).astype(complex)


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    """Return ``np.linalg.eigh(matrix)``, but faster if the matrix is large and block diagonal.

    The blocks may be hidden by a permutation, as in the Choi matrix of qubits that idle under ZZ.
    """
    count = 1
    if len(matrix) > _SOLVED_WHOLE:
        count, labels = connected_components(matrix != 0, directed=False)
    if count == 1:
        return np.linalg.eigh(matrix)
    values, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
    for label in range(count):
        states = np.flatnonzero(labels == label)
        block = np.ix_(states, states)
        values[states], vectors[block] = np.linalg.eigh(matrix[block])
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def trace_preserving(operators: Array, name: str) -> Array:
    """Return the operators, corrected so that ``Σ E†E = I`` holds to double precision.

    A deviation above ``ROUNDING`` is too large to be rounding error, and raises ``InputError``.
    """
    stacked = operators.reshape(-1, operators.shape[2])
    excess = dagger(stacked) @ stacked - np.eye(operators.shape[2])
    error = np.abs(excess).max()
    if error > ROUNDING:
        raise InputError(
            f"{name} is not a channel: it is not trace preserving, since Σ E†E misses the identity "
            f"by {error:.2g} (at most {ROUNDING:g} is allowed). Check for a missing operator or "
            "a wrong scale, or project a measured estimate with noise.from_tomography."
        )
    if error <= 1e-14:
        return operators
    # This is one Newton step, which reduces a deviation ε to about ε².
    repaired = operators - operators @ excess / 2
    return trace_preserving(repaired, name) if error > 1e-8 else repaired


def relaxation_kraus(t1: float, t2: float, duration: float) -> Array:
    """Return the Kraus operators of one qubit's decay and dephasing. Requires ``t2 <= 2 t1``."""
    damping = -np.expm1(-duration / t1)
    dephasing = -np.expm1(-2 * duration * max(1 / t2 - 0.5 / t1, 0.0))
    survival = np.exp(-duration / t1)
    operators = np.zeros((3, 2, 2), complex)
    operators[0] = np.diag([1, np.sqrt(survival * (1 - dephasing))])
    operators[1, 0, 1] = np.sqrt(damping)
    operators[2, 1, 1] = np.sqrt(survival * dephasing)
    return operators[operators.any(axis=(1, 2))]


def qubit_superoperator(operators: Array) -> Array:
    """Return the superoperator of a one-qubit channel, with rounding errors set to zero.

    The indices are ``[output row, output column, input row, input column]``.
    """
    return without_rounding(np.einsum("eac,ebd->abcd", operators, operators.conj()))


def without_rounding(entries: Array) -> Array:
    """Set the real and imaginary parts that are only rounding error to zero, in place.

    The returned array is real if no imaginary part remains.
    """
    entries.real[np.abs(entries.real) < _ZERO] = 0
    if np.iscomplexobj(entries):
        entries.imag[np.abs(entries.imag) < _ZERO] = 0
    return real_if_possible(entries)
