"""Remove a user's own dynamical decoupling, if it is written with Qiskit's ``stretch`` delays.

A *stretched delay* is a delay whose duration contains a ``stretch``. A *stretch sequence* is a
series of stretched delays on one qubit, with pulses between them.

A protected circuit cannot contain a stretch sequence, for two reasons. Planning needs every
duration, but a stretch gets its value only on the device. The protected circuit also needs barriers
to fix its timing, but IBM allows no barrier inside a stretch sequence. So the user's sequences are
removed, and this package's decoupling takes their place.
"""

from __future__ import annotations

import operator
from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Qubit
from qiskit.circuit.classical import expr, types
from qiskit.quantum_info import Operator

from ...core._errors import InputError
from ...devices._timing import delay_seconds
from ...devices.gates._matrices import equivalent

_ARITHMETIC = {
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
}


def without_stretches(circuit: QuantumCircuit, dt: float | None) -> QuantumCircuit:
    """Set every stretch to zero, and remove the decoupling pulses between stretched delays.

    Pulses are removed only if their product is the identity. Control flow is left unchanged,
    including any stretches inside it.
    """
    if not circuit.num_stretches:
        return circuit
    needless = _pulses_between_stretches(circuit)
    result = circuit.copy_empty_like(vars_mode="drop")
    for variable in circuit.iter_input_vars():
        result.add_input(variable)
    for variable in circuit.iter_declared_vars():
        result.add_uninitialized_var(variable)
    for stretch in circuit.iter_stretches():
        if any(_uses_stretch(item, stretch) for item in circuit.data if item.is_control_flow()):
            result.add_stretch(stretch)
    for position, item in enumerate(circuit.data):
        if not _is_stretched(item):
            if position not in needless:
                result._append(item)
        elif (seconds := _fixed_part(item.operation.params[0], dt)) > 0:
            result.delay(seconds, item.qubits[0], unit="s")
    return result


def _is_stretched(item: CircuitInstruction) -> bool:
    is_expression = item.name == "delay" and item.operation.unit == "expr"
    return is_expression and any(expr.iter_identifiers(item.operation.params[0]))


def _uses_stretch(control_flow: CircuitInstruction, stretch: expr.Stretch) -> bool:
    length = getattr(control_flow.operation, "duration", None)  # Only a box has a duration.
    in_length = isinstance(length, expr.Expr) and stretch in expr.iter_identifiers(length)
    return in_length or any(block.has_stretch(stretch) for block in control_flow.operation.blocks)


def _pulses_between_stretches(circuit: QuantumCircuit) -> set[int]:
    """Find the groups of pulses in stretch sequences that multiply to the identity.

    The result holds the indices of those pulses in ``circuit.data``.
    """
    found: set[int] = set()
    # For each qubit in a stretch sequence, the pulses that have not yet multiplied to the identity.
    pulses: dict[Qubit, list[int]] = defaultdict(list)
    for position, item in enumerate(circuit.data):
        if _is_stretched(item):
            own, product = pulses[item.qubits[0]], np.eye(2)
            for earlier in own:
                product = Operator(circuit.data[earlier].operation).data @ product
            if equivalent(product, np.eye(2)):
                found.update(own)
                own.clear()
        elif item.is_standard_gate() and len(item.qubits) == 1 and not item.is_parameterized():
            if item.qubits[0] in pulses:
                pulses[item.qubits[0]].append(position)
        elif item.name != "delay":
            for qubit in item.qubits:
                pulses.pop(qubit, None)
    return found


def _fixed_part(length: expr.Expr, dt: float | None) -> float:
    """Evaluate an expression with every stretch set to zero. Durations are in seconds."""
    if isinstance(length, expr.Stretch):
        return 0.0
    if isinstance(length, expr.Value):
        is_time = length.type == types.Duration()
        return delay_seconds(Delay(length), dt) if is_time else float(length.value)
    if isinstance(length, expr.Cast):
        return _fixed_part(length.operand, dt)
    if isinstance(length, expr.Binary) and length.op.name in _ARITHMETIC:
        left, right = _fixed_part(length.left, dt), _fixed_part(length.right, dt)
        if right or length.op.name != "DIV":
            return float(_ARITHMETIC[length.op.name](left, right))
    raise InputError(f"The delay of {length} cannot be worked out. Give it a fixed length.")
