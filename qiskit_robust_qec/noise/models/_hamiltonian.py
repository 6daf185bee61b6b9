"""Build noise by evolving a system together with a bath, and tracing out the bath."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...core import _checks
from ...core._errors import InputError
from ...core._limits import require_memory
from ...core._linalg import Array, MatrixLike, dagger
from ...core._system import ErrorSystem
from .._channel import from_kraus
from .._ensemble import Ensemble
from ._lindblad import OperatorLike


def from_hamiltonian(
    hamiltonian: OperatorLike | Callable[..., OperatorLike],
    parameters: Iterable[object] | None = None,
    *,
    bath_state: MatrixLike,
    time: float,
    weights: Sequence[float] | None = None,
) -> Ensemble:
    """Evolve the system and a bath under ``exp(-i H time)``, and trace the bath out.

    The system occupies the Hamiltonian's lowest qubits, and the bath occupies the higher qubits.

    Args:
        hamiltonian: A ``SparsePauliOp`` or an array. If the Hamiltonian depends on a parameter θ,
            pass a function from θ to such an operator, or a ``SparsePauliOp`` with Qiskit
            parameters.
        parameters: The values of θ. Each value gives one member of the ensemble. Leave this out for
            a fixed Hamiltonian, which gives a single member.
        bath_state: The bath's initial state vector or density matrix, as an array or a Qiskit
            object.
        time: The evolution time. Its unit must make ``H time`` an angle in radians.
        weights: The members' weights.

    Returns:
        An ensemble with the system's channel for each value of θ.

    Raises:
        InputError: If the Hamiltonian is not Hermitian or does not fit the bath, ``bath_state`` is
            not a state, or ``parameters`` is missing or not needed.
        TooLargeError: If the system and the bath would exceed the memory limit.
    """
    time, bath = _checks.number(time, "time"), _bath_vectors(bath_state)
    symbolic = bool(getattr(hamiltonian, "parameters", None))
    fixed = not symbolic and (hasattr(hamiltonian, "to_matrix") or not callable(hamiltonian))
    if fixed != (parameters is None):
        raise InputError("Give parameters exactly when the Hamiltonian depends on some.")
    given: Any = hamiltonian  # mypy cannot infer the type from the attribute tests above.
    make = given.assign_parameters if symbolic else given
    operators = [hamiltonian] if parameters is None else [make(theta) for theta in parameters]
    return Ensemble([_reduced(operator, bath, time) for operator in operators], weights)


def _bath_vectors(state: Any) -> Array:
    """Validate the bath's state, and return a matrix V for which V V† is the density matrix."""
    pure = np.ndim(state) == 1
    matrix = _checks.finite_array(state, "bath_state", 1 if pure else 2)
    matrix = np.outer(matrix, matrix.conj()) if pure else matrix
    is_square = matrix.shape[0] == matrix.shape[1]
    if is_square and np.abs(matrix - dagger(matrix)).max() < _checks.ROUNDING:
        values, vectors = np.linalg.eigh(matrix)
        if values[0] > -_checks.ROUNDING and abs(values.sum() - 1) < _checks.ROUNDING:
            return vectors[:, values > 1e-15] * np.sqrt(values[values > 1e-15])
    raise InputError(
        f"bath_state must be a unit vector or a density matrix, but has shape {np.shape(state)} "
        f"and trace {matrix.trace().real:.6g}, or is not positive."
    )


def _reduced(hamiltonian: Any, bath: Array, time: float) -> ErrorSystem:
    """Return the system's channel for one Hamiltonian. ``bath`` is from :func:`_bath_vectors`."""
    if hasattr(hamiltonian, "to_matrix"):
        require_memory(4 * hamiltonian.dim[0] ** 2, "Evolving the system and the bath")
        hamiltonian = hamiltonian.to_matrix()
    matrix = _checks.finite_array(hamiltonian, "The Hamiltonian", 2)
    n, remainder = divmod(len(matrix), len(bath))
    if matrix.shape[0] != matrix.shape[1] or remainder or n < 2:
        raise InputError(
            f"The Hamiltonian has shape {matrix.shape}, which does not hold a system beside a bath "
            f"of dimension {len(bath)}."
        )
    skew = np.abs(matrix - dagger(matrix)).max()
    if skew > _checks.ROUNDING * np.abs(matrix).max():
        raise InputError(
            f"The Hamiltonian is not Hermitian: it differs from its adjoint by {skew:.2g}. Pauli "
            "terms need real coefficients."
        )
    energies, states = np.linalg.eigh(matrix)
    unitary = (states * np.exp(-1j * energies * time)) @ dagger(states)
    blocks = unitary.reshape(len(bath), n, len(bath), n)
    return from_kraus(np.einsum("aibj,bk->akij", blocks, bath).reshape(-1, n, n))
