"""The exact action of native circuits under a device's noise, outcome by outcome."""

from collections.abc import Mapping

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit.quantum_info import Operator

from ..core._linalg import Array
from ..core._transfer import (
    DISCARDED,
    GROUND,
    FactoredChannel,
    apply_channel,
    apply_matrix,
    gate_error,
    on_one_wire,
    relaxation,
    transfer_matrix,
)
from ..devices._calibration import Pair, Qubits
from ..devices._patch import QubitPatch
from ..devices._readout import ReadoutError
from ..devices._timing import delay_seconds, length_of
from ..devices._wires import instructions, plain_name, wires_of


class ExactEvolution:
    """Carries the four logical Paulis through circuits, in Aer's model of the device."""

    def __init__(self, patch: QubitPatch, data: int) -> None:
        self._patch = patch
        self._errors: dict[tuple[str, Qubits], Array] = {}
        # The state for each value of the classical bits.
        self._branches = {0: on_one_wire(patch.width, data, GROUND)}

    def store(self, storage: FactoredChannel) -> None:
        """Apply the idle time's channel."""
        self._branches = {
            bits: apply_channel(state, storage) for bits, state in self._branches.items()
        }

    def run(self, circuit: QuantumCircuit) -> None:
        """Apply a circuit whose waits are all delays, and which writes no classical bit twice."""
        for item in circuit.data:
            wires = wires_of(circuit, item)
            if plain_name(item.name) == "measure":
                self._measure(item.name, wires[0], circuit.find_bit(item.clbits[0]).index)
            elif item.name == "if_else":
                self._conditional(circuit, item, wires)
            else:
                self._apply(item.operation, wires, list(self._branches))

    def run_under_zz(self, circuit: QuantumCircuit, zz: Mapping[Pair, float]) -> None:
        """Apply a scheduled circuit with no measurement, while each pair gathers its ZZ phase.

        A pair gathers none during its own gates, which were calibrated with it.
        """
        if not zz:
            self.run(circuit)
            return
        patch = self._patch
        clocks = [0.0] * patch.width
        steps = []
        for operation, wires in instructions(circuit):
            start = max(clocks[wire] for wire in wires)
            end = start + length_of(patch.chip, operation, patch.physical(wires))
            steps.append((start, end, operation, wires))
            for wire in wires:
                clocks[wire] = end
        since = dict.fromkeys(zz, 0.0)
        for start, end, operation, wires in sorted(steps, key=lambda step: step[0]):
            for pair in (pair for pair in zz if set(pair) & set(wires)):
                self._phase(pair, zz[pair] * (start - since[pair]))
                since[pair] = end if set(pair) == set(wires) else start
            self._apply(operation, wires, list(self._branches))
        for pair in zz:
            self._phase(pair, zz[pair] * (max(clocks) - since[pair]))

    def _phase(self, pair: Pair, cycles: float) -> None:
        self.store([(pair, transfer_matrix(np.diag([1, 1, 1, np.exp(-2j * np.pi * cycles)])))])

    def logical_maps(self, data: int) -> dict[int, Array]:
        """For each outcome, the transfer matrix from the input to the wire ``data``."""
        width = self._patch.width
        reading = on_one_wire(width, data, DISCARDED).reshape(-1, 4).T
        return {bits: reading @ state.reshape(-1, 4) for bits, state in self._branches.items()}

    def _apply(self, operation: Instruction, wires: Qubits, branches: list[int]) -> None:
        if operation.name != "barrier":
            matrix = self._matrix(operation, wires)
            for bits in branches:
                self._branches[bits] = apply_matrix(self._branches[bits], wires[::-1], matrix)[0]

    def _matrix(self, operation: Instruction, wires: Qubits) -> Array:
        patch = self._patch
        if operation.name == "delay":
            return relaxation(*patch.times[wires[0]], delay_seconds(operation, patch.chip.dt))
        if plain_name(operation.name) == "reset":
            return np.outer(GROUND, DISCARDED)
        if (key := (operation.name, wires)) not in self._errors:
            times = [patch.times[wire] for wire in wires]
            self._errors[key] = gate_error(times, *patch.figures(*key))
        return np.asarray(self._errors[key] @ transfer_matrix(Operator(operation).data))

    def _measure(self, name: str, wire: int, position: int) -> None:
        readout = ReadoutError.of(self._patch.chip, self._patch.qubits[wire], name=name)
        self._branches = {
            bits | bit << position: apply_matrix(state, (wire,), readout.collapse(bit))[0]
            for bits, state in self._branches.items()
            for bit in (0, 1)
        }

    def _conditional(
        self, circuit: QuantumCircuit, item: CircuitInstruction, wires: Qubits
    ) -> None:
        source, value = item.operation.condition
        clbits = source if isinstance(source, ClassicalRegister) else [source]
        places = [circuit.find_bit(clbit).index for clbit in clbits]
        taken = [
            bits
            for bits in self._branches
            if sum((bits >> place & 1) << k for k, place in enumerate(places)) == value
        ]
        others = [bits for bits in self._branches if bits not in taken]
        for block, branches in zip(item.operation.blocks, (taken, others), strict=False):
            for operation, inner in instructions(block):
                self._apply(operation, tuple(wires[wire] for wire in inner), branches)
