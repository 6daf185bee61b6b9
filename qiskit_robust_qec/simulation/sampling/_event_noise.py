"""Build the noisy Pauli transfer matrix of each gate, wait and reset in a simulated circuit.

The signs of each qubit's detuning and pulse error are unknown, but constant during a shot. A *run*
is one choice of all those signs, and each shot uses a random run.

There are too many choices to simulate, so each run takes its signs from one row of a Hadamard
matrix. Across the rows, each sign averages to zero, and so does the product of any two signs. The
mean over the runs is therefore exact to second order in the error angles. That is not accurate
enough if a qubit's detuning builds up a large phase. So the runs also include every combination of
detuning signs for the qubits with a large phase, up to six qubits.

The first axis of a noisy matrix lists the runs, and has length one if all runs share the matrix. As
in Qiskit, the first qubit is the least significant in a matrix's indices.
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

# A detuning phase above this many radians counts as large.
_LARGE_PHASE = 0.3
# At most this many qubits with a large phase are guaranteed every combination of detuning signs.
_MOST_COMBINED = 6


def side_by_side(low: Array, high: Array) -> Array:
    """Return the Kronecker product ``high ⊗ low`` for each run."""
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
    """Return the transfer matrix of the two-qubit gate ``diag(exp(i * phases))``."""
    return transfer_matrix(np.diag(np.exp(1j * phases)))


class EventNoise:
    """The noise of the gates, measurements and resets (the *events*) of one ``QubitGroup``.

    The constructor raises an error if the device lacks calibration data that an event needs.

    Attributes:
        runs: The number of runs.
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
        """Return the transfer matrix that prepares a qubit's initial state, with its error."""
        return np.outer(bit_states([self.start_error(qubit)]), DISCARDED)[None]

    def wait(self, qubit: int, elapsed: float, relaxing: float) -> Array:
        """Return the transfer matrices of a qubit's wait between two events.

        The detuning acts for ``elapsed`` seconds, and relaxation acts for ``relaxing`` seconds.
        """
        if (key := (qubit, elapsed, relaxing)) not in self._waits:
            decay = relaxation(*self._times[qubit], relaxing)
            self._waits[key] = self._steady[qubit].precession(elapsed) @ decay
        return self._waits[key]

    def gate(self, event: Event) -> Array:
        """Return the transfer matrices of a gate with its pulse error and its calibrated error."""
        gate = event.operation
        if gate.name == "rz":  # Not cached, since a parameter sweep can have very many angles.
            return self._gate_error(event) @ ideal_matrix(gate)
        key = gate.name, event.qubits, event.condition is None, *gate.params
        if key not in self._gates:
            matrix = ideal_matrix(gate)
            if (drive := drive_of(gate)) and event.qubits != (SCRATCH,):
                matrix = self._steady[event.qubits[0]].overshoot(*drive) @ matrix
            if event.condition is not None and len(event.qubits) == 2:
                # The ZZ between the gate's qubits must not count twice. A shot may skip a
                # conditional gate, so a separate event applies the ZZ in every shot. But the gate's
                # calibrated error includes the ZZ too. So when the gate runs, it undoes that event.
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
            else:
                # A conditional gate gets only the depolarising part of its error. Its qubits relax
                # even in the shots that skip the gate, so ``wait`` applies the relaxation.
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
        """Return the probabilities that a reset ends in |1⟩, starting from |0⟩ and from |1⟩."""
        if event.qubits == (SCRATCH,):
            return 0.0, 0.0
        return self._model.reset_failures(self._chip, event.qubits[0], event.operation.name)

    def reset(self, event: Event) -> Array:
        """Return the transfer matrix of a reset, including its failures."""
        return np.asarray(bit_states(self.reset_failures(event)).T @ bit_states([0, 1]) / 2)[None]


def _steady_errors(model: DeviceNoise, group: QubitGroup) -> dict[int, SteadyErrors]:
    """Choose the runs, and map each qubit to its signed detuning and pulse error in every run."""
    phases = {q: 2 * np.pi * model.detuning * t for q, t in group.unechoed_times().items()}
    qubits = sorted(phases, key=lambda qubit: -phases[qubit])
    varied = len(qubits) * (bool(model.detuning) + bool(model.pulse_error))
    combined = sum(phase > _LARGE_PHASE for phase in phases.values())
    bits = max(varied.bit_length(), min(combined, _MOST_COMBINED))
    # Each sign takes its values from one column of the Hadamard matrix. Prefer columns whose index
    # has an odd number of 1 bits. The elementwise product of any three of them averages to zero. If
    # only these columns are used, the mean over the runs is exact to third order.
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
