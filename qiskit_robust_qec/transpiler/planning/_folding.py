"""Merge ``rz`` gates whose non-Clifford angles cancel.

Qiskit's synthesis of two-qubit gates may put ``rz(θ)`` before a gate and ``rz(-θ)`` after it, even
in a Clifford circuit. The two rotations cancel, but the error analysis would treat each as a
non-Clifford gate. A check must commute with every non-Clifford gate that it spans, so the pair
would rule out many checks.

This module propagates each non-Clifford ``rz`` forwards through Clifford gates, which may change
its axis. If the rotation reaches another non-Clifford ``rz``, and the two have the same axis, their
angles are added. Then the sum propagates onwards. Once the sum is a multiple of π/2,
one ``rz`` replaces all the summed gates. A rotation that would spread to another qubit is not
followed any further.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.circuit.library import RZGate

from ...schedules._pauli_actions import CLIFFORD_TOLERANCE, action_of

_Z = 3
# The maximum number of passes over the circuit. One merge can make another possible, so a single
# pass may not be enough.
_MAX_PASSES = 3


class _Rotation(NamedTuple):
    """The combined rotation of some ``rz`` gates, propagated to the current instruction.

    Attributes:
        positions: The indices of the ``rz`` gates in ``circuit.data``.
        axis: 1, 2 or 3 for X, Y or Z.
        angle: The total rotation angle, in radians.
    """

    positions: tuple[int, ...]
    axis: int
    angle: float


def with_rotations_folded(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return an equivalent circuit in which only ``rz`` gates are changed or removed."""
    for _ in range(_MAX_PASSES):
        if not (angles := _merged_angles(circuit)):
            break
        folded = circuit.copy_empty_like()
        for position, item in enumerate(circuit.data):
            if position not in angles:
                folded._append(item)
            elif angles[position]:
                folded._append(item.replace(operation=RZGate(angles[position])))
        circuit = folded
    return circuit


def _merged_angles(circuit: QuantumCircuit) -> dict[int, float]:
    """Map the index of each merged ``rz`` to its new angle. An angle of 0 removes the gate."""
    angles: dict[int, float] = {}
    carried: dict[Qubit, _Rotation] = {}
    for position, item in enumerate(circuit.data):
        if item.name == "rz" and not item.is_parameterized() and not action_of(item).tableau:
            earlier = carried.get(item.qubits[0])
            if earlier is None or earlier.axis != _Z:
                earlier = _Rotation((), _Z, 0.0)
            total = earlier.angle + float(item.params[0])
            carried[item.qubits[0]] = _Rotation((*earlier.positions, position), _Z, total)
            if abs(math.remainder(total, math.pi / 2)) < CLIFFORD_TOLERANCE:
                angles |= dict.fromkeys(earlier.positions, 0.0) | {position: total}
                del carried[item.qubits[0]]
        elif carried:
            for side, qubit in enumerate(item.qubits):
                if (rotation := carried.pop(qubit, None)) and (
                    moved := _through(item, side, rotation)
                ):
                    carried[qubit] = moved
    return angles


def _through(item: CircuitInstruction, side: int, rotation: _Rotation) -> _Rotation | None:
    """Propagate a rotation through the gate ``item``. The rotation is on ``item.qubits[side]``.

    Return None if the gate is not a Clifford, or if it would spread the rotation to another qubit.
    """
    tableau = action_of(item).tableau if item.is_standard_gate() else None
    if tableau is None:
        return None
    image = (tableau.x_output, tableau.y_output, tableau.z_output)[rotation.axis - 1](side)
    if image.weight > 1 or not image[side]:
        return None
    return _Rotation(rotation.positions, image[side], rotation.angle * image.sign.real)
