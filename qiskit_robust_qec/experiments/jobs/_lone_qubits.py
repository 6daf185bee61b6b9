"""A simulator for circuits whose qubits never meet, which Aer cannot run on a whole chip."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.quantum_info import Operator

from ...core._linalg import Array
from ...core._transfer import GROUND, gate_error, relaxation, transfer_matrix
from ...devices._chip import Chip
from ...devices._readout import ReadoutConfusion
from ...devices._timing import delay_seconds
from ...devices._wires import instructions


class _FinishedJob(NamedTuple):
    replies: list[SamplerPubResult]

    def result(self) -> list[SamplerPubResult]:
        return self.replies


class LoneQubitSampler:
    """Samples each qubit on its own, under the calibration's noise as Aer models it.

    A circuit has one register, and ends by measuring into its bits in order.
    """

    def __init__(self, chip: Chip, qubits: Sequence[int], seed: int) -> None:
        self._chip = chip
        self._times = dict(zip(qubits, zip(*chip.times(qubits), strict=True), strict=True))
        self._generator = np.random.default_rng(seed)
        self._gates: dict[tuple[object, ...], Array] = {}

    def run(self, circuits: Sequence[QuantumCircuit], *, shots: int) -> _FinishedJob:
        """Take the shots of each circuit."""
        replies = []
        for circuit in circuits:
            chances = self.chances_of_one(circuit)
            bits = np.column_stack([self._generator.random(shots) < chance for chance in chances])
            registers = {circuit.cregs[0].name: BitArray.from_bool_array(bits, order="little")}
            replies.append(SamplerPubResult(DataBin(**registers)))
        return _FinishedJob(replies)

    def chances_of_one(self, circuit: QuantumCircuit) -> list[float]:
        """The chance that each measurement gives 1."""
        states, chances = dict.fromkeys(self._times, GROUND), []
        for operation, (qubit, *_) in instructions(circuit):
            if operation.name == "measure":
                chances.append(ReadoutConfusion.of(self._chip, qubit).effect(1) @ states[qubit])
            elif operation.name != "barrier" and qubit in states:
                states[qubit] = self._matrix(operation, qubit) @ states[qubit]
        return chances

    def _matrix(self, operation: Instruction, qubit: int) -> Array:
        times = self._times[qubit]
        if operation.name == "delay":
            return relaxation(*times, delay_seconds(operation, self._chip.dt))
        if (key := (operation.name, qubit, *operation.params)) not in self._gates:
            noise = gate_error([times], *self._chip.error_and_duration(operation.name, (qubit,)))
            self._gates[key] = noise @ transfer_matrix(Operator(operation).data)
        return self._gates[key]
