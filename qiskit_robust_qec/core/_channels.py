"""Channels as stacks of Kraus operators, with shape ``(count, output, input)``."""

import numpy as np

from ._checks import ROUNDING
from ._errors import InputError
from ._linalg import Array, dagger, hermitian_part, real_if_possible

# What converting a qubit's channel between forms leaves of a zero.
_ZERO = 5e-15


def choi_to_kraus(choi: Array, input_dimension: int, name: str = "The map") -> Array:
    """Orthogonal Kraus operators, the largest first, keeping every one above rounding.

    Qiskit's own conversion drops eigenvalues under 1e-8, more than the infidelities of interest.
    """
    remedy = "If it is a measured estimate, project it with noise.from_tomography."
    skew = np.abs(choi - dagger(choi)).max()
    if skew > ROUNDING:
        raise InputError(
            f"{name} is not a channel: its Choi matrix misses being Hermitian by {skew:.2g}. "
            + remedy
        )
    values, vectors = np.linalg.eigh(hermitian_part(choi if choi.imag.any() else choi.real))
    if values[0] < -ROUNDING * max(values[-1] / 4, 1):
        raise InputError(
            f"{name} is not a channel: it is not completely positive, since its Choi matrix has "
            f"the eigenvalue {values[0]:.2g}. {remedy}"
        )
    keep = np.flatnonzero(values >= 2 * np.finfo(float).eps * values[-1])[::-1]
    columns = vectors[:, keep] * np.sqrt(np.abs(values[keep]))
    return columns.T.reshape(len(keep), input_dimension, -1).swapaxes(1, 2).astype(complex)


def trace_preserving(operators: Array, name: str) -> Array:
    """``operators`` with rounding removed from ``Σ E†E = I``. A larger miss is an error."""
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
    repaired = operators - operators @ excess / 2  # This squares the error.
    return trace_preserving(repaired, name) if error > 1e-8 else repaired


def relaxation_kraus(t1: float, t2: float, duration: float) -> Array:
    """Decay to the ground state and dephasing of one qubit, for ``t2 <= 2 t1``."""
    damping = -np.expm1(-duration / t1)
    dephasing = -np.expm1(-2 * duration * max(1 / t2 - 0.5 / t1, 0.0))
    survival = np.exp(-duration / t1)
    operators = np.zeros((3, 2, 2), complex)
    operators[0] = np.diag([1, np.sqrt(survival * (1 - dephasing))])
    operators[1, 0, 1] = np.sqrt(damping)
    operators[2, 1, 1] = np.sqrt(survival * dephasing)
    return operators[operators.any(axis=(1, 2))]


def qubit_superoperator(operators: Array) -> Array:
    """A qubit's channel, cleared of rounding, by the output's row and column and the input's."""
    tensor = np.einsum("eac,ebd->abcd", operators, operators.conj())
    tensor.real[np.abs(tensor.real) < _ZERO] = 0
    if np.iscomplexobj(tensor):
        tensor.imag[np.abs(tensor.imag) < _ZERO] = 0
    return real_if_possible(tensor)
