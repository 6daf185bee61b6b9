"""What a gate does, told from its matrix and not from its name."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate, Instruction, ParameterExpression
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


def drive_of(operation: Instruction) -> tuple[float, float] | None:
    """The angle and the axis of a pulse on the equator, or None for any other instruction."""
    if operation.name == "r":
        return float(operation.params[0]), float(operation.params[1])
    if operation.name in ("rx", "ry"):
        return float(operation.params[0]), np.pi / 2 * (operation.name == "ry")
    return {"x": (np.pi, 0.0), "sx": (np.pi / 2, 0.0)}.get(operation.name)
