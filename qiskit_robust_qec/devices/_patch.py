"""A few of a device's qubits, renumbered as wires."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction
from qiskit.quantum_info import Operator

from ..core._errors import InputError
from ..core._linalg import Array
from ._calibration import Pair, Qubits
from ._chip import BackendLike, Chip
from ._figures import MidCircuitNames
from ._wires import append_gates, graph_of, require_connected, wires_of
from .gates._matrices import equivalent, matrix_of
from .gates._one_qubit import OneQubitRotations
from .gates._two_qubit import TwoQubitGate

_SWAPPED = [0, 2, 1, 3]


class QubitPatch:
    """Connected qubits of a backend. Wire ``i`` is ``qubits[i]``.

    Attributes:
        gates: The working two-qubit gate of each pair, by its wires in the order that it takes.
        dead: The pairs whose gate is out of order.
    """

    def __init__(self, backend: BackendLike | Chip, qubits: Sequence[int]) -> None:
        self.chip = backend if isinstance(backend, Chip) else Chip(backend)
        self.qubits = self.chip.qubit_list(qubits)
        wire = {qubit: position for position, qubit in enumerate(self.qubits)}
        inside = {
            (wire[coupling.qubits[0]], wire[coupling.qubits[1]]): coupling
            for pair, coupling in self.chip.couplings.items()
            if wire.keys() >= set(pair)
        }
        self.dead = [(min(on), max(on)) for on, found in inside.items() if found.figures.dead]
        working = [on for on, found in inside.items() if not found.figures.dead]
        require_connected(working, self.dead, self.qubits)
        # A pair with no calibration serves only if it must. What needs its noise then refuses.
        calibrated = [on for on in working if inside[on].figures.usable]
        if rustworkx.is_connected(graph_of(calibrated, len(wire))):
            working = calibrated
        self.gates: dict[Pair, TwoQubitGate] = {on: inside[on].entangler for on in working}

    def on_day(self, chip: Chip) -> QubitPatch:
        """The same wires and gates, with the figures of another calibration."""
        other = QubitPatch.__new__(QubitPatch)
        other.chip, other.qubits, other.gates, other.dead = chip, self.qubits, self.gates, self.dead
        return other

    @property
    def width(self) -> int:
        """The number of wires."""
        return len(self.qubits)

    @property
    def pairs(self) -> list[Pair]:
        """The coupled wires, the lower first."""
        return [(min(on), max(on)) for on in self.gates]

    @cached_property
    def rotations(self) -> OneQubitRotations:
        """How one-qubit gates are made."""
        return self.chip.rotations(self.qubits)

    @cached_property
    def times(self) -> list[tuple[float, float]]:
        """Each wire's T1 and T2."""
        return list(zip(*self.chip.times(self.qubits), strict=True))

    def physical(self, wires: Sequence[int]) -> Qubits:
        """The qubits that these wires are."""
        return tuple(self.qubits[wire] for wire in wires)

    def figures(self, name: str, wires: Sequence[int]) -> tuple[float, float]:
        """A gate's error and duration, which must both be known."""
        return self.chip.error_and_duration(name, self.physical(wires))

    def gate_errors(self) -> list[float]:
        """The error of each two-qubit gate."""
        return [self.chip.error(gate.name, self.physical(on)) for on, gate in self.gates.items()]

    def oriented(self, wires: Sequence[int], unitary: Array) -> tuple[Pair, Array]:
        """A pair's wires in the order of its native gate, and ``unitary`` in that order."""
        a, b = wires
        if (a, b) in self.gates:
            return (a, b), unitary
        if (b, a) not in self.gates:
            raise InputError(
                f"The circuit has a gate on qubits {list(self.physical(wires))}, which no working "
                "coupling joins. Make the circuits for this device and these qubits."
            )
        return (b, a), unitary[_SWAPPED][:, _SWAPPED]

    def native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit that already fits the couplings, in the device's own gates."""
        steps = [(item.operation, wires_of(circuit, item)) for item in circuit.data]
        rotations = self.rotations
        result = QuantumCircuit(circuit.num_qubits, name=circuit.name)
        if all(self._is_native(*step) for step in steps):
            for operation, wires in steps:
                result.append(operation, wires)
            return result
        pending = [np.eye(2, dtype=complex)] * circuit.num_qubits

        def flush(wires: Sequence[int]) -> None:
            for wire in wires:
                append_gates(result, rotations.exact(pending[wire]), wire)
                pending[wire] = np.eye(2, dtype=complex)

        for operation, wires in (part for step in steps for part in self._expanded(*step)):
            if isinstance(operation, Gate) and len(wires) == 1:
                pending[wires[0]] = Operator(operation).data @ pending[wires[0]]
            else:
                flush(wires)
                result.append(operation, wires)
        flush(range(circuit.num_qubits))
        return result

    def _is_native(self, operation: Instruction, wires: Qubits) -> bool:
        if not isinstance(operation, Gate):
            return True
        if len(wires) == 1:
            found = self.chip.figures(operation.name, self.physical(wires))
            return found is not None and (found.usable or operation.name in self.rotations.names)
        own = self.gates.get((wires[0], wires[-1]))
        if own is None or own.name != operation.name:
            return False
        return not operation.params or equivalent(matrix_of(operation), own.matrix)

    def _expanded(self, operation: Instruction, wires: Qubits) -> list[tuple[Instruction, Qubits]]:
        """An instruction, with a foreign two-qubit gate turned into native ones and rotations."""
        if len(wires) == 1 or self._is_native(operation, wires):
            return [(operation, wires)]
        if len(wires) > 2:
            raise InputError(f"The {operation.name} gate on {len(wires)} qubits is not native.")
        pair, unitary = self.oriented(wires, Operator(operation).data)
        parts = self.gates[pair].decomposition(unitary)
        return [
            (item.operation, tuple(pair[wire] for wire in wires_of(parts, item)))
            for item in parts.data
        ]

    @property
    def mid_circuit_names(self) -> list[MidCircuitNames]:
        """Each wire's better measurement and reset in the middle of a circuit."""
        return [self.chip.mid_circuit_names(qubit) for qubit in self.qubits]

    def midway(self, circuit: QuantumCircuit, names: Sequence[MidCircuitNames]) -> QuantumCircuit:
        """The circuit with every measurement and reset in the form that its wire names."""
        result = circuit.copy_empty_like()
        for item in circuit.data:
            operation = item.operation
            if item.name in MidCircuitNames():
                name = getattr(names[wires_of(circuit, item)[0]], item.name)
                operation = operation if name == item.name else self.chip.operation(name)
            result.append(operation, item.qubits, item.clbits)
        return result

    def path(self, start: int, end: int) -> list[int]:
        """The wires along a shortest route."""
        graph = graph_of(self.gates, self.width)
        return list(rustworkx.all_shortest_paths(graph, start, end)[0]) if start != end else [end]
