""":class:`QubitPatch`: a few connected qubits of a device, and circuits in their native gates.

A patch renumbers its qubits from 0. A *wire* is a qubit in this local numbering, and a *qubit*
always has the device's own number.
"""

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

# The permutation of a 4×4 matrix's rows and columns that exchanges its two qubits.
_SWAPPED = [0, 2, 1, 3]


class QubitPatch:
    """Connected qubits of a backend. Wire ``i`` is the device's qubit ``qubits[i]``.

    Attributes:
        gates: Maps each coupled pair of wires to its working two-qubit gate. The two wires are in
            the order of the gate's arguments.
        dead: The pairs of wires whose gate is out of order.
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
        # Leave out the uncalibrated pairs, unless the patch needs them to stay connected. If an
        # uncalibrated pair is kept, asking for its noise will raise an error.
        calibrated = [on for on in working if inside[on].figures.usable]
        if rustworkx.is_connected(graph_of(calibrated, len(wire))):
            working = calibrated
        self.gates: dict[Pair, TwoQubitGate] = {on: inside[on].entangler for on in working}

    def on_day(self, chip: Chip) -> QubitPatch:
        """Return a patch with the same wires and gates, but with ``chip``'s calibration data."""
        other = QubitPatch.__new__(QubitPatch)
        other.chip, other.qubits, other.gates, other.dead = chip, self.qubits, self.gates, self.dead
        return other

    @property
    def width(self) -> int:
        """The number of wires."""
        return len(self.qubits)

    @property
    def pairs(self) -> list[Pair]:
        """The coupled pairs, each as (lower wire, higher wire)."""
        return [(min(on), max(on)) for on in self.gates]

    @cached_property
    def rotations(self) -> OneQubitRotations:
        """The way to build one-qubit unitaries from native gates on these qubits."""
        return self.chip.rotations(self.qubits)

    @cached_property
    def times(self) -> list[tuple[float, float]]:
        """Each wire's (T1, T2), in seconds."""
        return list(zip(*self.chip.times(self.qubits), strict=True))

    def physical(self, wires: Sequence[int]) -> Qubits:
        """Convert wires to the device's qubit numbers."""
        return tuple(self.qubits[wire] for wire in wires)

    def figures(self, name: str, wires: Sequence[int]) -> tuple[float, float]:
        """Return a gate's (error, duration). Raises ``InputError`` if either is unknown."""
        return self.chip.error_and_duration(name, self.physical(wires))

    def gate_errors(self) -> list[float]:
        """The error of each two-qubit gate."""
        return [self.chip.error(gate.name, self.physical(on)) for on, gate in self.gates.items()]

    def oriented(self, wires: Sequence[int], unitary: Array) -> tuple[Pair, Array]:
        """Reorder a two-qubit unitary to match the direction of the pair's native gate.

        Returns ``wires`` and ``unitary``, both with the qubits in the native gate's order.
        """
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
        """Translate a circuit on these wires into the device's native gates.

        No routing is done, so each two-qubit gate must already act on a coupled pair.
        """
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
        """Decompose a non-native two-qubit gate into native two-qubit gates and ``u`` gates.

        Returns a list of (operation, wires). A one-qubit or native instruction is left unchanged.
        """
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
        """For each wire, the names of its best mid-circuit measurement and reset."""
        return [self.chip.mid_circuit_names(qubit) for qubit in self.qubits]

    def midway(self, circuit: QuantumCircuit, names: Sequence[MidCircuitNames]) -> QuantumCircuit:
        """Return a copy of the circuit that uses other variants of ``measure`` and ``reset``.

        ``names[wire]`` names the variants for each wire, such as ``measure_2`` and ``reset_2``.
        """
        result = circuit.copy_empty_like()
        for item in circuit.data:
            operation = item.operation
            if item.name in MidCircuitNames():
                name = getattr(names[wires_of(circuit, item)[0]], item.name)
                operation = operation if name == item.name else self.chip.operation(name)
            result.append(operation, item.qubits, item.clbits)
        return result

    def path(self, start: int, end: int) -> list[int]:
        """Return the wires on a shortest path from ``start`` to ``end``, including both ends."""
        graph = graph_of(self.gates, self.width)
        return list(rustworkx.all_shortest_paths(graph, start, end)[0]) if start != end else [end]
