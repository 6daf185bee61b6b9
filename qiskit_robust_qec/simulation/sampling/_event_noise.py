"""What each event does under a device's noise, as Pauli transfer matrices.

A qubit keeps the signs of its detuning and of its pulse error for a whole shot. A *run* is one
choice of all those signs, and each shot belongs to a random run. The runs are the rows of a
Hadamard matrix, so any two signs are independent, and the mean is exact to second order in the
small angles. Qubits that gather a large phase get every combination of their detunings.

A matrix has a first axis for the runs, which may be of length one. Its lowest digit is the first
qubit's, as in Qiskit.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Gate

from ...core._errors import InputError
from ...core._linalg import Array
from ...core._transfer import (
    DISCARDED,
    bit_states,
    depolarising_part,
    gate_error,
    relaxation,
    rotation_matrices,
    transfer_matrix,
)
from ...devices._calibration import Qubits
from ...devices._chip import Chip
from ...devices._readout import ReadoutConfusion
from ...devices.gates._matrices import drive_of, matrix_of
from ...devices.idling._device_noise import DeviceNoise
from ...devices.idling._steady import SteadyErrors
from ._events import SCRATCH, Event
from ._groups import QubitGroup

# A phase of this many radians is large, and at most this many detunings are fully combined.
_LARGE_PHASE, _MOST_COMBINED = 0.3, 6


def side_by_side(low: Array, high: Array) -> Array:
    """The Kronecker product in each run."""
    product = high[..., :, None, :, None] * low[..., None, :, None, :]
    size = low.shape[-1] * high.shape[-1]
    return np.asarray(product.reshape(*product.shape[:-4], size, size))


def ideal_matrix(gate: Gate) -> Array:
    """The transfer matrix of a perfect gate."""
    if gate.name == "rz":
        return rotation_matrices((0, 0, 1), np.array(float(gate.params[0])))
    if (unitary := matrix_of(gate)) is None:
        raise InputError(f"The gate {gate.name} has no matrix, so it cannot be simulated.")
    return transfer_matrix(unitary)


def phase_matrix(phases: Array) -> Array:
    """The transfer matrix that gives each basis state of two qubits a phase."""
    return transfer_matrix(np.diag(np.exp(1j * phases)))


class EventNoise:
    """The noise of one group's events. Making it refuses a device that lacks one of their figures.

    Attributes:
        runs: The number of choices of signs.
    """

    def __init__(self, chip: Chip, model: DeviceNoise, group: QubitGroup) -> None:
        self._chip, self._model = chip, model
        qubits = [qubit for qubit in group.qubits if qubit != SCRATCH]
        self._times = dict(zip(qubits, zip(*chip.times(qubits), strict=True), strict=True))
        self._steady = _steady_errors(model, group)
        self.runs = len(self._steady[qubits[0]].detuning)
        self._waits: dict[tuple[int, float, float], Array] = {}
        self._gates: dict[tuple[object, ...], Array] = {}
        self._errors: dict[tuple[str, Qubits, bool], Array] = {}
        self._readouts = {("measure", SCRATCH): ReadoutConfusion(0.0, 0.0)}
        for event in group.events:
            if event.kind == "gate":
                self._gate_error(event)
            elif event.kind == "measure":
                self.readout(event)

    def start_error(self, qubit: int) -> float:
        """The chance that a qubit starts in |1⟩."""
        return 0.0 if qubit == SCRATCH else self._model.start_error(self._chip, qubit)

    def start(self, qubit: int) -> Array:
        """The matrix that gives a qubit its first state."""
        return np.outer(bit_states([self.start_error(qubit)]), DISCARDED)[None]

    def wait(self, qubit: int, elapsed: float, relaxing: float) -> Array:
        """A qubit's detuning over one time, and its relaxation over another."""
        if (key := (qubit, elapsed, relaxing)) not in self._waits:
            decay = relaxation(*self._times[qubit], relaxing)
            self._waits[key] = self._steady[qubit].precession(elapsed) @ decay
        return self._waits[key]

    def gate(self, event: Event) -> Array:
        """A gate with its errors."""
        gate = event.operation
        if gate.name == "rz":  # A sweep has new angles without end, so they are not kept.
            return self._gate_error(event) @ ideal_matrix(gate)
        key = gate.name, event.qubits, event.condition is None, *gate.params
        if key not in self._gates:
            matrix = ideal_matrix(gate)
            if (drive := drive_of(gate)) and event.qubits != (SCRATCH,):
                matrix = self._steady[event.qubits[0]].overshoot(*drive) @ matrix
            if event.condition is not None and len(event.qubits) == 2:
                # ZZ acts all through a conditional block, so a gate that runs takes back its share.
                hertz = sum(self._model.acting_zz(self._chip, event.qubits).values())
                half = phase_matrix(np.array([0, 0, 0, np.pi * hertz * (event.end - event.start)]))
                matrix = half @ matrix @ half
            self._gates[key] = self._gate_error(event) @ matrix
        return self._gates[key]

    def _gate_error(self, event: Event) -> Array:
        if event.qubits == (SCRATCH,):
            return np.eye(4)[None]
        key = event.operation.name, event.qubits, event.condition is None
        if key not in self._errors:
            times = [self._times[qubit] for qubit in event.qubits]
            figures = self._chip.error_and_duration(*key[:2])
            if event.condition is None:
                self._errors[key] = gate_error(times, *figures)[None]
            else:  # The qubits relax through a conditional block whether or not it runs.
                shrinks = [depolarising_part(times, *figures)] * (4 ** len(times) - 1)
                self._errors[key] = np.diag([1.0, *shrinks])[None]
        return self._errors[key]

    def readout(self, event: Event) -> ReadoutConfusion:
        """The errors of a measurement."""
        name, (qubit,) = event.operation.name, event.qubits
        if (name, qubit) not in self._readouts:
            self._readouts[name, qubit] = self._model.readout(self._chip, qubit, name)
        return self._readouts[name, qubit]

    def reset_failures(self, event: Event) -> tuple[float, float]:
        """The chances that a reset leaves a 0, and a 1, in |1⟩."""
        if event.qubits == (SCRATCH,):
            return 0.0, 0.0
        return self._model.reset_failures(self._chip, event.qubits[0], event.operation.name)

    def reset(self, event: Event) -> Array:
        """A reset that may fail."""
        return np.asarray(bit_states(self.reset_failures(event)).T @ bit_states([0, 1]) / 2)[None]


def _steady_errors(model: DeviceNoise, group: QubitGroup) -> dict[int, SteadyErrors]:
    """Each qubit's detuning and pulse error in each run."""
    phases = {q: 2 * np.pi * model.detuning * t for q, t in group.unechoed_times().items()}
    qubits = sorted(phases, key=lambda qubit: -phases[qubit])
    varied = len(qubits) * (bool(model.detuning) + bool(model.pulse_error))
    combined = sum(phase > _LARGE_PHASE for phase in phases.values())
    bits = max(varied.bit_length(), min(combined, _MOST_COMBINED))
    # No three columns of odd weight multiply to one, which also cancels the third order.
    columns = sorted(range(1, 2**bits), key=lambda k: (k.bit_count() % 2 == 0, k.bit_count()))
    signs = np.array(
        [
            [(-1) ** (column & run).bit_count() for run in range(2**bits)]
            for column in columns[:varied] or [0] * len(qubits)
        ]
    )
    return {
        qubit: SteadyErrors(model.detuning * own, model.pulse_error * other)
        for qubit, own, other in zip(qubits, signs, signs[-len(qubits) :], strict=False)
    }
