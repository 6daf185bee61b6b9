"""Barriers that keep a scheduled circuit's start times under IBM's scheduling passes.

Those passes make all qubits wait at a reset that directly follows a measurement, at the end of each
reset, and around each ``if_else``. A delay that was meant to run beside one of these would then run
before or after it. A *pin* is a barrier that prevents this, and moves nothing itself.
"""

from collections.abc import Iterable

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction

_LABEL = "pin"


def append_pin(circuit: QuantumCircuit, wires: Iterable[int]) -> None:
    """Append a pin across these wires."""
    circuit.barrier(*wires, label=_LABEL)


def is_pin(operation: Instruction) -> bool:
    """Whether an instruction is a pin, and not some other barrier."""
    return operation.name == "barrier" and operation.label == _LABEL


def without_padding(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit without the delays that lead from a reset or a pin to a barrier or the end.

    Such a delay only lets a helper wait for another qubit's reset or conditional gates. The barrier
    does that too, and IBM's passes would add the delay to that time.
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
