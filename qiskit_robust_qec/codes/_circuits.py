"""Circuits as users write them: sub-circuits, measurements, resets and ``if_test``."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Clbit, Gate
from qiskit.circuit.library import CXGate, SwapGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Array
from ..devices._wires import wires_of

_INERT = ("barrier", "delay")


def unrolled(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """The circuit in standard gates on at most two qubits, or as matrices, with none optimised."""
    if circuit.parameters:
        names = [parameter.name for parameter in circuit.parameters]
        raise InputError(f"{name} has the unbound parameters {names}. Use assign_parameters.")
    standard = get_standard_gate_name_mapping()
    basis = [label for label, gate in standard.items() if gate.num_qubits <= 2]
    if {*circuit.count_ops()} <= {*basis, "barrier"}:
        return circuit
    options = {"optimization_level": 0, "qubits_initially_zero": False}
    try:
        return transpile(circuit, basis_gates=[*basis, "if_else"], **options)
    except QiskitError as error:
        raise InputError(
            f"{name} holds an instruction that is not made of gates: {error}"
        ) from error


def unitary_part(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """A circuit that must be unitary, as plain gates."""
    result = QuantumCircuit(circuit.num_qubits)
    is_plain = all(isinstance(item.operation, Gate) or item.name in _INERT for item in circuit.data)
    flat = circuit if is_plain and not circuit.parameters else unrolled(circuit, name)
    result.global_phase = flat.global_phase
    for item in flat.data:
        if isinstance(item.operation, Gate):
            result.append(item.operation, wires_of(flat, item))
        elif item.name not in _INERT:
            raise InputError(
                f"{name} must be a unitary circuit, but has a {item.name} instruction. Leave out "
                "measurements and resets, as remove_final_measurements does."
            )
    return result


def _matrix(gate: Gate) -> Array:
    """Asking for a standard gate's own matrix is many times quicker than an ``Operator``."""
    return np.asarray(gate.to_matrix() if hasattr(gate, "__array__") else Operator(gate).data)


def evolve(circuit: QuantumCircuit, states: Array) -> Array:
    """Apply a circuit of gates to each column of ``states``."""
    width = circuit.num_qubits
    tensor = states.reshape(*width * (2,), -1)
    for item in circuit.data:
        axes = [width - 1 - wire for wire in reversed(wires_of(circuit, item))]
        order = axes + [axis for axis in range(width + 1) if axis not in axes]
        moved = tensor.transpose(order)
        applied = _matrix(item.operation) @ moved.reshape(2 ** len(axes), -1)
        tensor = applied.reshape(moved.shape).transpose(np.argsort(order))
    return tensor.reshape(states.shape) * np.exp(1j * float(circuit.global_phase))


def first_columns(circuit: QuantumCircuit, count: int, name: str) -> Array:
    """What a unitary circuit makes of the first basis states: those of its lowest wires."""
    require_memory(4 * count << circuit.num_qubits, f"{name}, on {circuit.num_qubits} wires,")
    gates = unitary_part(circuit, name)
    try:
        return evolve(gates, np.eye(1 << circuit.num_qubits, count, dtype=complex))
    except QiskitError as error:
        raise InputError(f"{name} has a gate with no matrix: {error}") from error


def deferred(circuit: QuantumCircuit, outputs: int) -> QuantumCircuit:
    """A unitary circuit that acts as this one does on its lowest ``outputs`` wires.

    A measured bit lives on in a wire, which controls whatever depended on it. That is the measured
    wire itself if nothing uses it again, and otherwise a new one on top. A reset takes a new wire.
    """
    steps = [(item, wires_of(circuit, item)) for item in circuit.data if item.name not in _INERT]
    last_use = {wire: place for place, (_, wires) in enumerate(steps) for wire in wires}
    records: dict[Clbit, int] = {}
    gates, width = list[tuple[Any, list[int]]](), circuit.num_qubits
    for place, (item, wires) in enumerate(steps):
        if item.name == "measure" and wires[0] >= outputs and last_use[wires[0]] == place:
            records[item.clbits[0]] = wires[0]
        elif item.name == "measure":
            gates.append((CXGate(), [wires[0], width]))
            records[item.clbits[0]], width = width, width + 1
        elif item.name == "reset":
            gates.append((SwapGate(), [wires[0], width]))
            width += 1
        elif item.name == "if_else":
            gate, controls = _controlled(item.operation, records)
            gates.append((gate, [*wires, *controls]))
        else:
            gates.append((item.operation, list(wires)))
    result = QuantumCircuit(width)
    for operation, on in gates:
        result.append(operation, on)
    return result


def _controlled(branch: Any, records: dict[Clbit, int]) -> tuple[UnitaryGate, list[int]]:
    """An ``if_else`` as a gate on its own wires and then on those of its condition's bits."""
    if not isinstance(branch.condition, tuple):
        raise InputError(
            "The recovery has a condition that is an expression. Write it as if_test((register, "
            "value)) or if_test((bit, value))."
        )
    subject, value = branch.condition
    bits = [subject] if isinstance(subject, Clbit) else list(subject)
    known = [place for place, bit in enumerate(bits) if bit in records]  # The others are still 0.
    size = 1 << branch.num_qubits
    require_memory(3 * (size << len(known)) ** 2, "A condition on so many bits")
    bodies = [first_columns(b, size, "The body of an if_test") for b in branch.blocks]
    taken, otherwise = [*bodies, np.eye(size)][:2]
    matrix = np.kron(np.eye(1 << len(known), dtype=complex), otherwise)
    for state in range(1 << len(known)):
        if sum((state >> k & 1) << place for k, place in enumerate(known)) == int(value):
            block = slice(state * size, (state + 1) * size)
            matrix[block, block] = taken
    return UnitaryGate(matrix, check_input=False), [records[bits[place]] for place in known]
