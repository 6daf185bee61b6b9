"""Cancel the odd angles that Qiskit's synthesis of two-qubit gates leaves in a Clifford circuit.

That synthesis may put ``rz(θ)`` before a gate and ``rz(-θ)`` after it. The pair does nothing, but
it looks like two rotations, which hide what is known of the state and rule out many checks. This
module follows each rotation's axis through the Clifford gates for as long as it stays on one qubit.
Rotations about the same axis are merged if their angles add up to a multiple of π/2.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.circuit.library import RZGate

from ...schedules._pauli_actions import CLIFFORD_TOLERANCE, action_of

_Z = 3
# One merge can bring two other rotations together, so the pass is repeated up to this often.
_MAX_PASSES = 3


class _Rotation(NamedTuple):
    """The ``rz`` gates at some positions, as one rotation about a Pauli at the present gate."""

    positions: tuple[int, ...]
    axis: int
    angle: float


def with_rotations_folded(circuit: QuantumCircuit) -> QuantumCircuit:
    """An equal circuit with the same pulses, in which only ``rz`` gates may have changed."""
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
    """By position, the new angle of each ``rz`` that takes part in a merge."""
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
    """A rotation after a gate, if the gate is a Clifford that keeps its axis on this one qubit."""
    tableau = action_of(item).tableau if item.is_standard_gate() else None
    if tableau is None:
        return None
    image = (tableau.x_output, tableau.y_output, tableau.z_output)[rotation.axis - 1](side)
    if image.weight > 1 or not image[side]:
        return None
    return _Rotation(rotation.positions, image[side], rotation.angle * image.sign.real)
