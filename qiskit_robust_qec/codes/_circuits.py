"""Convert a user's circuit to a unitary circuit, and a unitary circuit to a matrix.

A user's circuit may contain sub-circuits, loops, measurements, resets and ``if_test`` blocks.
:func:`unrolled` expands the sub-circuits and loops. :func:`deferred` replaces the non-unitary
instructions with gates on extra qubits. :func:`first_columns` computes the matrix.

A *wire* is a qubit's index in its circuit, and wire 0 is the least significant bit. The argument
``name`` stands for the circuit in error messages, and is a text such as "The recovery".
"""

import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, BoxOp, Clbit, Delay, ForLoopOp, Gate, IfElseOp, Measure, Reset
from qiskit.circuit.library import CXGate, SwapGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from ..core._errors import InputError, warn
from ..core._limits import require_memory
from ..core._linalg import Array, complete_to_unitary
from ..devices._wires import wires_of

# The instructions that do not change the state of a noiseless circuit.
_INERT = ("barrier", "delay")


def unrolled(circuit: QuantumCircuit, name: str, widest: float = math.inf) -> QuantumCircuit:
    """Return the circuit with its sub-circuits and loops expanded, and nothing optimised.

    The only gates in the result are standard gates and ``UnitaryGate`` objects, on at most
    ``widest`` qubits each. Measurements, resets, barriers, delays, Kraus instructions and
    ``if_else`` are kept.
    """
    if circuit.parameters:
        names = [parameter.name for parameter in circuit.parameters]
        raise InputError(f"{name} has the unbound parameters {names}. Use assign_parameters.")
    layout = circuit.layout
    if layout is not None and (ends := layout.final_index_layout()) != list(range(len(ends))):
        warn(f"{name} was transpiled, and its qubits end on wires {ends}. It is read wire by wire.")
    result = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs, name=circuit.name)
    result.global_phase = circuit.global_phase
    for item in circuit.data:
        operation = item.operation
        is_gate = item.is_standard_gate() or isinstance(operation, UnitaryGate)
        if isinstance(operation, IfElseOp):
            blocks = [unrolled(block, name, widest) for block in operation.blocks]
            result.append(operation.replace_blocks(blocks), item.qubits, item.clbits)
        elif (is_gate and operation.num_qubits <= widest) or _is_basic(operation):
            result.append(item)
        else:
            for part in _parts(operation, name):
                result.compose(unrolled(part, name, widest), item.qubits, item.clbits, inplace=True)
    return result


def _is_basic(operation: Any) -> bool:
    """Whether an operation is one of the non-gate instructions that unrolling leaves unchanged."""
    if isinstance(operation, Barrier | Delay | Measure | Reset):
        return True
    return bool(operation.name == "kraus" and operation.definition is None)


def _parts(operation: Any, name: str) -> list[QuantumCircuit]:
    """Expand an operation by one level, into circuits that run one after another."""
    if isinstance(operation, ForLoopOp):
        indices, variable, body = operation.params
        bindings = [{variable: k} if variable in body.parameters else {} for k in indices]
        return [body.assign_parameters(binding) for binding in bindings]
    if isinstance(operation, BoxOp):
        return [operation.body]
    if isinstance(operation, Clifford):
        return [operation.to_circuit()]
    if getattr(operation, "definition", None) is not None:
        return [operation.definition]
    circuit = QuantumCircuit(operation.num_qubits)
    try:
        circuit.unitary(Operator(operation), circuit.qubits)
    except (QiskitError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} has a {operation.name} instruction, which cannot be written as gates, "
            "measurements, resets and if_test."
        ) from error
    return [circuit]


def require_unitary(circuit: QuantumCircuit, name: str) -> None:
    """Raise ``InputError`` unless an unrolled circuit has only gates, barriers and delays."""
    for item in circuit.data:
        if not isinstance(item.operation, Gate) and item.name not in _INERT:
            remedy = " Leave measurements out, as remove_final_measurements does."
            raise InputError(
                f"{name} must be a unitary circuit, but has a {item.name} instruction."
                + remedy * (item.name == "measure")
            )


def _matrix(gate: Gate) -> Array:
    """Return a gate's matrix. Where ``to_matrix`` works, it is much faster than ``Operator``."""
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
    """Return the first ``count`` columns of a unitary circuit's matrix.

    If only the lowest ``k`` wires hold input, and the others start in ``|0⟩``, only the first
    ``2**k`` columns are needed.
    """
    require_memory(4 * count << circuit.num_qubits, f"{name}, on {circuit.num_qubits} wires,")
    flat = unrolled(circuit, name)
    require_unitary(flat, name)
    flat.data = [item for item in flat.data if item.name not in _INERT]
    return evolve(flat, np.eye(1 << circuit.num_qubits, count, dtype=complex))


def deferred(circuit: QuantumCircuit, outputs: int) -> QuantumCircuit:
    """Make an unrolled circuit unitary, by the principle of deferred measurement.

    The lowest ``outputs`` wires hold the circuit's output. The new circuit leaves the same state on
    those wires as the old circuit. It may have extra wires at the top, which must start in ``|0⟩``.

    - A measurement becomes a CX onto a new wire, which then stores the measured bit. If the
      measured wire is not an output and is never used again, no CX is needed. The measured wire
      itself then stores the bit.
    - An ``if_else`` becomes a gate that is controlled by the wires that store the condition's bits.
    - A reset becomes a swap with a new wire.
    - A Kraus instruction becomes a unitary with enough new wires to index the Kraus operators.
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
        elif item.name == "kraus":
            extra = (len(item.params) - 1).bit_length()
            stacked = np.vstack(item.params)
            stacked = np.pad(stacked, ((0, (stacked.shape[1] << extra) - len(stacked)), (0, 0)))
            dilation = UnitaryGate(complete_to_unitary(stacked), check_input=False)
            gates.append((dilation, [*wires, *range(width, width + extra)]))
            width += extra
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
    """Convert an ``if_else`` to a controlled gate, and return the gate and its control wires.

    ``records`` maps each measured bit to the wire that stores it. The gate's qubits are the qubits
    of the ``if_else``, followed by the controls.
    """
    if not isinstance(branch.condition, tuple):
        raise InputError(
            "The recovery has a condition that is an expression. Write it as if_test((register, "
            "value)) or if_test((bit, value))."
        )
    subject, value = branch.condition
    bits = [subject] if isinstance(subject, Clbit) else list(subject)
    # A bit that has not been measured yet is 0, so it needs no control wire.
    known = [place for place, bit in enumerate(bits) if bit in records]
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
