"""A fast simulator for circuits that have only one-qubit instructions.

``recalibrate`` runs such circuits on a whole chip, which is too many noisy qubits for Aer. The
qubits never interact, so this module simulates each qubit separately, as a vector in the Pauli
basis.
"""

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
    """A stand-in for a sampler's job, with results that are already computed."""

    replies: list[SamplerPubResult]

    def result(self) -> list[SamplerPubResult]:
        return self.replies


class LoneQubitSampler:
    """A sampler that simulates each qubit separately, with the same noise model as Aer.

    The noise comes from the chip's calibration data. Each circuit must have one classical register,
    and must end with measurements that write the register's bits in order.
    """

    def __init__(self, chip: Chip, qubits: Sequence[int], seed: int) -> None:
        self._chip = chip
        self._times = dict(zip(qubits, zip(*chip.times(qubits), strict=True), strict=True))
        self._generator = np.random.default_rng(seed)
        self._gates: dict[tuple[object, ...], Array] = {}

    def run(self, circuits: Sequence[QuantumCircuit], *, shots: int) -> _FinishedJob:
        """Sample ``shots`` outcomes of each circuit."""
        replies = []
        for circuit in circuits:
            chances = self.chances_of_one(circuit)
            bits = np.column_stack([self._generator.random(shots) < chance for chance in chances])
            registers = {circuit.cregs[0].name: BitArray.from_bool_array(bits, order="little")}
            replies.append(SamplerPubResult(DataBin(**registers)))
        return _FinishedJob(replies)

    def chances_of_one(self, circuit: QuantumCircuit) -> list[float]:
        """The probability that each measurement gives 1, in the order of the measurements."""
        states, chances = dict.fromkeys(self._times, GROUND), []
        for operation, (qubit, *_) in instructions(circuit):
            if operation.name == "measure":
                chances.append(ReadoutConfusion.of(self._chip, qubit).effect(1) @ states[qubit])
            elif operation.name != "barrier" and qubit in states:
                states[qubit] = self._matrix(operation, qubit) @ states[qubit]
        return chances

    def _matrix(self, operation: Instruction, qubit: int) -> Array:
        """The Pauli transfer matrix of a gate or a delay on ``qubit``, including its noise."""
        times = self._times[qubit]
        if operation.name == "delay":
            return relaxation(*times, delay_seconds(operation, self._chip.dt))
        if (key := (operation.name, qubit, *operation.params)) not in self._gates:
            noise = gate_error([times], *self._chip.error_and_duration(operation.name, (qubit,)))
            self._gates[key] = noise @ transfer_matrix(Operator(operation).data)
        return self._gates[key]
