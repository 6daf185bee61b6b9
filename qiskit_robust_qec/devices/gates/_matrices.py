"""What a gate does, told from its matrix and not from its name."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate, ParameterExpression
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ...core._linalg import Array


def free_parameters(gate: Gate) -> int:
    """The number of angles that a circuit may choose."""
    return sum(isinstance(value, ParameterExpression) for value in gate.params)


def bound(gate: Gate, angles: Sequence[float]) -> Gate:
    """The gate with its free parameters set."""
    if not angles:
        return gate
    result, remaining = gate.to_mutable(), iter(angles)
    result.params = [
        float(next(remaining)) if isinstance(value, ParameterExpression) else value
        for value in gate.params
    ]
    result.definition = None
    return result


def matrix_of(gate: Gate) -> Array | None:
    """The gate's unitary, or None if it is opaque."""
    try:
        return np.asarray(Operator(gate).data)
    except (QiskitError, TypeError):
        return None


def equivalent(first: Array | None, second: Array, tolerance: float = 1e-12) -> bool:
    """Whether two unitaries differ only by a phase."""
    if first is None or first.shape != second.shape:
        return False
    overlap = np.vdot(second, first)
    return bool(np.abs(first - np.exp(1j * np.angle(overlap)) * second).max() <= tolerance)
