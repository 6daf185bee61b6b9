"""Describe what an instruction does to the Pauli errors that propagate through it.

A Clifford gate maps each Pauli to another Pauli. A non-Clifford gate is expanded as a sum of
Paulis, and each term is treated as the *axis* of a *rotation* by an unknown angle. A Pauli that
commutes with all the axes passes through the gate unchanged. An ``if_else`` gets the axes of all
the gates inside it. An instruction that cannot be analysed is *opaque*, and is assumed to commute
with no Pauli.

A Pauli on an instruction's qubits is written as a product of *components*. Component 2k is the X on
the instruction's k-th qubit, and component 2k + 1 is the Z. For example, Y on the first qubit has
the components 0 and 1.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import stim
from qiskit.circuit import CircuitInstruction, Clbit, Gate, Instruction, ParameterExpression
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import Pauli, SparsePauliOp

from ..core._linalg import Array
from ..core._transfer import transfer_matrix
from ..devices._wires import instructions, plain_name
from ..devices.gates._matrices import bound, matrix_of

#: The tolerance for treating a gate as a Clifford. It applies to the angle of an ``rz``, and to the
#: Pauli transfer matrix of any other gate.
CLIFFORD_TOLERANCE = 1e-7
# Angles in radians that are substituted for a gate's free parameters. They are arbitrary, but avoid
# special values such as π, at which a gate commutes with more Paulis than it does in general.
_GENERIC_ANGLES = (0.37, 1.1, -0.6, 0.83)


class Kind(Enum):
    """Whether an instruction measures, resets, does both, or does neither (``GATE``)."""

    GATE = auto()
    MEASURE = auto()
    RESET = auto()
    MEASURE_AND_RESET = auto()


class PauliAction(NamedTuple):
    """An instruction's effect on Paulis.

    Attributes:
        kind: Whether the instruction measures or resets.
        additions: A Clifford gate's linear map on components, as ``(target, source)`` pairs. To
            apply the map, do ``bits[target] ^= bits[source]`` for each pair in order.
        tableau: The Clifford gate as a Stim tableau, which also has the signs.
        axes: The components of each rotation's axis.
        keeps_z: The indices k of the instruction's qubits whose Z is preserved, up to its sign.
        is_opaque: Whether the instruction could not be analysed. It might measure or reset.
        flips_if: For an ``if_else`` that only applies an X, the classical bit that it tests and the
            value that triggers the X.
    """

    kind: Kind = Kind.GATE
    additions: tuple[tuple[int, int], ...] = ()
    tableau: stim.Tableau | None = None
    axes: tuple[tuple[int, ...], ...] = ()
    keeps_z: tuple[int, ...] = ()
    is_opaque: bool = False
    flips_if: tuple[Clbit, bool] | None = None


_READOUTS = {"measure": Kind.MEASURE, "reset": Kind.RESET, "measure_reset": Kind.MEASURE_AND_RESET}
_ANY_Z_ROTATION = PauliAction(axes=((1,),), keeps_z=(0,))
# A cache of the actions of standard gates that have no parameters, by name.
_fixed_gates: dict[str, PauliAction] = {}


def action_of(item: CircuitInstruction) -> PauliAction:
    """The action of any instruction. An instruction that cannot be analysed is opaque."""
    if (known := _fixed_gates.get(item.name)) is not None:
        return known
    if item.name == "rz":  # The commonest gate needs no matrix.
        (angle,) = item.params
        if isinstance(angle, ParameterExpression):
            return _ANY_Z_ROTATION
        quarters = round(2 * angle / math.pi)
        is_clifford = abs(angle - quarters * math.pi / 2) < CLIFFORD_TOLERANCE
        return _clifford_rz_action(quarters % 4) if is_clifford else _ANY_Z_ROTATION
    if item.name == "delay":
        return PauliAction(keeps_z=(0,))
    if item.name == "if_else":
        return _conditional(item)
    if kind := _READOUTS.get(plain_name(item.name.removesuffix("_2"))):
        return PauliAction(kind)
    action = _gate_action(item.operation)
    if item.is_standard_gate() and not item.params:
        _fixed_gates[item.name] = action
    return action


@cache
def _clifford_rz_action(count: int) -> PauliAction:
    """The action of a Z rotation by ``count`` times π/2."""
    return _gate_action(RZGate(count * math.pi / 2))


def _opaque(width: int) -> PauliAction:
    return PauliAction(axes=tuple((component,) for component in range(2 * width)), is_opaque=True)


def _generic_matrix(operation: Instruction) -> Array | None:
    """A gate's unitary, with ``_GENERIC_ANGLES`` for any free parameters.

    Return None unless the instruction is a gate on one or two qubits with a known matrix.
    """
    if not isinstance(operation, Gate) or operation.num_qubits > 2:
        return None
    return matrix_of(
        bound(operation, _GENERIC_ANGLES) if operation.is_parameterized() else operation
    )


def _gate_action(operation: Instruction) -> PauliAction:
    if (matrix := _generic_matrix(operation)) is None:
        return _opaque(operation.num_qubits)
    return _matrix_action(matrix.astype(complex).tobytes(), operation.num_qubits)


@lru_cache(maxsize=4096)
def _matrix_action(entries: bytes, width: int) -> PauliAction:
    """The action of a unitary, which is given as bytes so that the result can be cached."""
    matrix = np.frombuffer(entries, complex).reshape(2**width, -1)
    # The absolute values in a Clifford's transfer matrix sum to 4**width, because the matrix is a
    # signed permutation. For any other unitary, the sum is larger.
    if np.abs(transfer_matrix(matrix)).sum() > 4**width + CLIFFORD_TOLERANCE:
        return _rotations(_axes_of(matrix, range(width)), width)
    tableau = stim.Tableau.from_unitary_matrix(matrix, endian="little")
    images = [own(k) for k in range(width) for own in (tableau.x_output, tableau.z_output)]
    linear_map = np.array([np.ravel(image.to_numpy(), order="F") for image in images]).T
    is_kept = (linear_map == np.eye(2 * width)).all(axis=0)
    keeps_z = tuple(k for k in range(width) if is_kept[2 * k + 1])
    return PauliAction(additions=_as_additions(linear_map), tableau=tableau, keeps_z=keeps_z)


def _as_additions(linear_map: Array) -> tuple[tuple[int, int], ...]:
    """Decompose an invertible binary matrix into ``(target, source)`` row additions.

    Gaussian elimination reduces the matrix to the identity. The same additions in reverse order
    then build the matrix.
    """
    rows, undoing = linear_map.copy(), []

    def add(target: int, source: int) -> None:
        rows[target] ^= rows[source]
        undoing.append((target, source))

    for column in range(len(rows)):
        if not rows[column, column]:
            add(column, column + int(rows[column:, column].argmax()))
        for row in np.flatnonzero(rows[:, column]).tolist():
            if row != column:
                add(row, column)
    return tuple(reversed(undoing))


def _axes_of(matrix: Array, positions: range | tuple[int, ...]) -> set[tuple[int, ...]]:
    """Expand a unitary in Paulis, and return the components of each term except the identity.

    ``positions`` says which of the instruction's qubits the unitary acts on.
    """
    terms: list[Pauli] = SparsePauliOp.from_operator(matrix, atol=1e-12, rtol=0).paulis
    return {
        tuple(
            2 * k + side
            for k, *bits in zip(positions, term.x, term.z, strict=True)
            for side in (0, 1)
            if bits[side]
        )
        for term in terms
    } - {()}


def _rotations(axes: set[tuple[int, ...]], width: int) -> PauliAction:
    keeps_z = tuple(k for k in range(width) if not any(2 * k in axis for axis in axes))
    return PauliAction(axes=tuple(sorted(axes)), keeps_z=keeps_z)


def _conditional(item: CircuitInstruction) -> PauliAction:
    axes: set[tuple[int, ...]] = set()
    for block in item.operation.blocks:
        for operation, wires in instructions(block):
            if operation.name == "rz":
                axes.add((2 * wires[0] + 1,))
            elif operation.name not in ("barrier", "delay"):
                if (matrix := _generic_matrix(operation)) is None:
                    return _opaque(len(item.qubits))
                axes |= _axes_of(matrix, wires)
    return _rotations(axes, len(item.qubits))._replace(flips_if=_flip_condition(item))


def _flip_condition(item: CircuitInstruction) -> tuple[Clbit, bool] | None:
    """For an ``if_else`` that tests one bit and applies one X, the bit and its trigger value."""
    condition, blocks = item.operation.condition, item.operation.blocks
    is_flip = len(item.qubits) == len(blocks) == 1 and blocks[0].count_ops() == {"x": 1}
    if not is_flip or not isinstance(condition, tuple):
        return None
    bits = [condition[0]] if isinstance(condition[0], Clbit) else condition[0]
    return (bits[0], bool(condition[1])) if len(bits) == 1 and condition[1] < 2 else None
