"""Small utilities for a circuit's instructions, and for the graph of couplings between qubits.

A *wire* is the index of a qubit in a circuit. It may differ from the qubit's number on the device.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ControlFlowOp, Instruction

from ..core._errors import InputError
from ._calibration import Pair, Qubits


def wires_of(circuit: QuantumCircuit, item: CircuitInstruction) -> Qubits:
    """The wires that an instruction acts on."""
    return tuple(circuit.find_bit(qubit).index for qubit in item.qubits)


def instructions(circuit: QuantumCircuit) -> Iterator[tuple[Instruction, Qubits]]:
    """Yield (operation, wires) for each instruction of a circuit.

    For control flow, the instructions inside its blocks are yielded instead.
    """
    for item in circuit.data:
        wires = wires_of(circuit, item)
        if not isinstance(item.operation, ControlFlowOp):
            yield item.operation, wires
            continue
        for block in item.operation.blocks:
            for operation, inner in instructions(block):
                yield operation, tuple(wires[wire] for wire in inner)


@lru_cache(maxsize=256)
def plain_name(name: str) -> str:
    """Map a variant such as ``measure_2`` or ``reset_2`` to ``measure`` or ``reset``.

    Any other name is returned unchanged.
    """
    second = re.fullmatch(r"(measure|reset)_\d+", name)
    return second[1] if second else name


def append_gates(circuit: QuantumCircuit, gates: Iterable[Instruction], wire: int) -> None:
    """Append one-qubit gates to a wire, in order."""
    for gate in gates:
        circuit.append(gate, [wire])


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    """The number of gates on two qubits."""
    return sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)


def graph_of(pairs: Iterable[Pair], width: int) -> rustworkx.PyGraph:
    """Return the graph of ``pairs`` on wires 0 to ``width - 1``. Higher wires are left out."""
    graph: rustworkx.PyGraph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(width))
    graph.add_edges_from_no_data([pair for pair in pairs if max(pair) < width])
    return graph


def require_connected(live: Iterable[Pair], dead: Iterable[Pair], qubits: Sequence[int]) -> None:
    """Raise ``InputError`` unless the working couplings connect all the wires.

    ``live`` holds the pairs of wires whose coupling works, and ``dead`` holds the pairs whose
    coupling is out of order. ``qubits`` gives each wire's number on the device, for the message.
    """
    live, dead = list(live), [pair for pair in dead if max(pair) < len(qubits)]
    parts = rustworkx.connected_components(graph_of(live, len(qubits)))
    if len(parts) == 1:
        return
    groups = sorted(sorted(qubits[wire] for wire in part) for part in parts)
    if rustworkx.is_connected(graph_of(live + dead, len(qubits))):
        named = ", ".join(f"{qubits[a]}-{qubits[b]}" for a, b in dead)
        raise InputError(
            f"The dead coupling {named} (gate error 1) splits qubits {list(qubits)} into {groups}. "
            "Choose other qubits: scan_device lists working groups."
        )
    raise InputError(
        f"Qubits {list(qubits)} are not connected by gates that entangle fully: they form the "
        f"groups {groups}. Choose neighbours: scan_device lists them."
    )
