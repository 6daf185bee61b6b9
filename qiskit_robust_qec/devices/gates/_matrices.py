"""Utilities to bind a gate's parameters, and to compare gates by their matrices.

Comparing matrices instead of names lets the package recognise a vendor's own gate classes.
"""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate, Instruction, ParameterExpression
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ...core._linalg import Array


def free_parameters(gate: Gate) -> int:
    """Count the gate's unbound parameters."""
    return sum(isinstance(value, ParameterExpression) for value in gate.params)


def bound(gate: Gate, angles: Sequence[float]) -> Gate:
    """Return the gate with its unbound parameters set to ``angles``, in order."""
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
    """Return the gate's unitary, or None if Qiskit cannot compute it, as for an opaque gate."""
    try:
        return np.asarray(Operator(gate).data)
    except (QiskitError, TypeError):
        return None


def equivalent(first: Array | None, second: Array, tolerance: float = 1e-12) -> bool:
    """Whether two unitaries are equal up to a global phase."""
    if first is None or first.shape != second.shape:
        return False
    overlap = np.vdot(second, first)
    return bool(np.abs(first - np.exp(1j * np.angle(overlap)) * second).max() <= tolerance)


def drive_of(operation: Instruction) -> tuple[float, float] | None:
    """Return (rotation angle, axis) for an ``r``, ``rx``, ``ry``, ``x`` or ``sx`` gate.

    These gates rotate about an axis in the XY plane. The axis is given as its angle from X, and
    both angles are in radians. Any other instruction gives None.
    """
    if operation.name == "r":
        return float(operation.params[0]), float(operation.params[1])
    if operation.name in ("rx", "ry"):
        return float(operation.params[0]), np.pi / 2 * (operation.name == "ry")
    return {"x": (np.pi, 0.0), "sx": (np.pi / 2, 0.0)}.get(operation.name)
