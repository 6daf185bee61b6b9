"""Barriers that stop IBM's scheduling passes from changing a scheduled circuit's start times.

IBM's passes make all qubits wait for each other at certain points:

- before a reset that directly follows a measurement,
- after each reset,
- before and after each ``if_else``.

This can move delays. For example, one qubit's delay may be meant to run while another qubit is
reset. The passes would instead run the delay before or after the reset. A *pin* is a labelled
barrier that prevents such a move, and changes no start time itself.
"""

from collections.abc import Iterable

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction

_LABEL = "pin"


def append_pin(circuit: QuantumCircuit, wires: Iterable[int]) -> None:
    """Append a pin across the qubits with these indices."""
    circuit.barrier(*wires, label=_LABEL)


def is_pin(operation: Instruction) -> bool:
    """Whether an instruction is a pin, and not some other barrier."""
    return operation.name == "barrier" and operation.label == _LABEL


def without_padding(circuit: QuantumCircuit) -> QuantumCircuit:
    """Copy the circuit without the delays that only pad a qubit up to a barrier.

    A delay is removed if it directly follows a reset or a pin, and directly precedes a barrier or
    the end of the circuit. Such a delay only makes a helper wait for another qubit's reset or
    conditional gates, and the barrier already enforces that wait. If the delay stayed, IBM's passes
    would make the helper wait twice.
    """
    dropped = set()
    for wire in circuit.qubits:
        own = [(k, item.operation) for k, item in enumerate(circuit.data) if wire in item.qubits]
        following = [operation.name for _, operation in own[2:]] + ["barrier"]
        for (_, before), (position, operation), after in zip(own, own[1:], following, strict=False):
            is_padding = operation.name == "delay" and after == "barrier"
            if is_padding and (before.name == "reset" or is_pin(before)):
                dropped.add(position)
    result = circuit.copy_empty_like()
    for position, item in enumerate(circuit.data):
        if position not in dropped:
            result.append(item, copy=False)
    return result
