"""Compute exactly what native circuits do to one stored qubit under a device's noise.

States are held in the Pauli basis, and every operation is a Pauli transfer matrix. The circuits act
on a ``QubitPatch``, whose qubits are numbered from 0 as *wires*. The data wire starts in each of I,
X, Y and Z. Evolving these four inputs gives the stored qubit's whole channel, for each outcome of
the measurements.

Detuning and the over-rotation of pulses are constant during a shot, but their signs are unknown. So
the evolution has several *runs* side by side, each with one choice of signs (see ``steady_runs``).
Callers average over the runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Instruction
from qiskit.quantum_info import Operator

from ..core._limits import require_memory
from ..core._linalg import Array
from ..core._transfer import (
    DISCARDED,
    FactoredChannel,
    apply_channel,
    bit_states,
    gate_error,
    on_one_wire,
    relaxation,
    transfer_matrix,
)
from ..devices._calibration import Pair, Qubits
from ..devices._patch import QubitPatch
from ..devices._timing import delay_seconds
from ..devices._wires import instructions, plain_name
from ..devices.gates._matrices import drive_of
from ..devices.idling._decoupling import PulsePattern
from ..devices.idling._device_noise import DeviceNoise
from ..devices.idling._steady import steady_runs
from ._schedule import Schedule

# Gates whose matrices can be cached, because the name and the parameters determine the gate.
_CACHED_GATES = frozenset({"rz", "sx", "x", "rx", "r", "cz", "cx", "ecr"})


class ExactEvolution:
    """Evolves the four input Paulis through circuits, in every run.

    There is one state for each value of the classical bits. Each state is an array of shape
    ``(run, 4, ..., 4, input Pauli)``, with one axis of size 4 for each wire.

    For speed, successive maps on one wire are multiplied together before they are applied. Their
    product stays *pending* until something needs the state, such as a two-qubit gate.

    Args:
        patch: The qubits, with their calibration.
        data: The wire that starts with the input Paulis.
        model: The noise besides relaxation and the gates' errors.
        pattern: The decoupling pulses of the idle time, which affect the choice of runs.
        starts: Each wire's initial state, as a row in the Pauli basis. The row of ``data`` is
            ignored. By default, the wires start in |0⟩ with the model's preparation error.
    """

    def __init__(
        self,
        patch: QubitPatch,
        data: int,
        model: DeviceNoise,
        pattern: PulsePattern,
        starts: Array | None = None,
    ) -> None:
        self._patch, self.model = patch, model
        #: Each wire's detuning and over-rotation, in each run.
        self.steady = steady_runs(model.detuning, model.pulse_error, pattern)
        self._precesses = model.during_gates and model.detuning > 0
        self._zz = model.acting_zz(patch.chip, patch.qubits) if model.during_gates else {}
        self._noise: dict[tuple[str, Qubits], Array] = {}
        self._matrices: dict[tuple[object, ...], Array] = {}
        self._identity = np.tile(np.eye(4), (len(self.steady[0].detuning), 1, 1))
        self._pending = [self._identity] * patch.width
        require_memory(6 * len(self._identity) * 4**patch.width, "Scoring these circuits")
        if starts is None:
            starts = model.start_states(patch.chip, patch.qubits)
        start = on_one_wire(patch.width, data, starts)
        # The state for each value of the classical bits.
        self._branches = {0: np.broadcast_to(start, (len(self._identity), *start.shape))}

    def apply_on_wire(self, wire: int, matrices: Array) -> None:
        """Apply a transfer matrix to one wire. ``matrices`` may hold one matrix for each run."""
        self._pending[wire] = matrices @ self._pending[wire]

    def store(self, storage: FactoredChannel) -> None:
        """Apply a channel that is the same in every run."""
        self._apply_pending()
        for bits, state in self._branches.items():
            runs_last = np.moveaxis(state, 0, -1)
            self._branches[bits] = np.moveaxis(apply_channel(runs_last, storage), -1, 0)

    def run(self, circuit: QuantumCircuit) -> None:
        """Apply a circuit whose waits are all delays, and which writes no classical bit twice.

        The ZZ phase of a pair of wires accumulates over time. It is applied just before each
        instruction that does not commute with ZZ, and at the end. No phase accumulates during the
        pair's two-qubit gates, because their calibration already includes the ZZ.
        """
        patch, since = self._patch, dict.fromkeys(self._zz, 0)
        # Without ZZ, only the order on each wire matters, so unknown durations can be taken as 0.
        schedule = Schedule.as_written(patch.chip, circuit, patch.qubits, None if since else 0.0)
        tick = schedule.clock.tick
        for item, wires, length, _, start, *_ in sorted(schedule.steps, key=lambda s: s.start):
            for pair in since if not _keeps_z(item.operation) else ():
                if set(pair) & set(wires):
                    self._apply_zz(pair, (start - since[pair]) * tick)
                    since[pair] = start
            if (own := tuple(sorted(wires))) in since and isinstance(item.operation, Gate):
                since[own[0], own[1]] += length
            if plain_name(item.name) == "measure":
                self._measure(item.name, wires[0], circuit.find_bit(item.clbits[0]).index)
            elif item.name == "if_else":
                self._conditional(circuit, item, wires)
            elif item.name != "barrier":
                self._apply_instruction(item.operation, wires)
        for pair, time in since.items():
            self._apply_zz(pair, (schedule.length - time) * tick)

    def one_wire_map(self, circuit: QuantumCircuit, wire: int) -> Array:
        """Each run's transfer matrix for a one-qubit circuit on ``wire``, without applying it."""
        result = self._identity
        for operation, _ in instructions(circuit):
            result = self._matrix(operation, (wire,)) @ result
        return result

    def logical_maps(
        self, data: int, read: Sequence[int] = (), ends: Array | None = None
    ) -> dict[int, Array]:
        """Measure the wires in ``read``, and return the stored qubit's channel for each outcome.

        The output is on the wire ``data``. Each channel has the shape ``(run, 4, 4)``, and is
        scaled by its outcome's probability. Bit k of an outcome comes from ``read[k]``, or from
        classical bit k if an earlier circuit made the measurements.

        By default, the remaining wires are traced out. If ``ends`` is given, each remaining wire is
        instead contracted with ``ends[wire]``, which is an observable in the Pauli basis.
        """
        self._apply_pending()
        chip, qubits, maps = self._patch.chip, self._patch.qubits, {}
        others = [wire for wire in range(self._patch.width) if wire != data and wire not in read]
        order = [0, *(1 + wire for wire in (*others, *reversed(read), data)), len(qubits) + 1]
        effects = np.ones((1, 1))
        for wire in read:
            error = self.model.readout(chip, qubits[wire])
            effects = np.kron(np.array([error.effect(0), error.effect(1)]), effects)
        rows = [DISCARDED if ends is None else ends[wire] for wire in others]
        weights: Array = reduce(np.kron, [np.ones(1), *rows])
        used = np.flatnonzero(weights)
        for bits, state in self._branches.items():
            parts = state.transpose(order).reshape(len(state), len(weights), -1, 16)
            kept = np.tensordot(weights[used], parts[:, used], (0, 1))
            for outcome, found in enumerate((effects @ kept).swapaxes(0, 1)):
                maps[bits | outcome] = found.reshape(-1, 4, 4)
        return maps

    def _apply_zz(self, pair: Pair, seconds: float) -> None:
        if seconds > 1e-15:
            phase = np.exp(-2j * np.pi * self._zz[pair] * seconds)
            self._apply(transfer_matrix(np.diag([1, 1, 1, phase])), pair)

    def _apply_instruction(self, operation: Instruction, wires: Qubits) -> None:
        if len(wires) == 1:
            self.apply_on_wire(wires[0], self._matrix(operation, wires))
        else:
            self._apply(self._matrix(operation, wires), wires)

    def _apply(self, matrices: Array, wires: Qubits) -> None:
        """Apply the wires' pending maps, then ``matrices``. ``wires[0]`` is least significant."""
        matrices = matrices @ _product([self._pending[wire] for wire in wires])
        for wire in wires:
            self._pending[wire] = self._identity
        for bits, state in self._branches.items():
            self._branches[bits] = _applied_by_run(state, wires, matrices)

    def _apply_pending(self) -> None:
        for wire, pending in enumerate(self._pending):
            if pending is not self._identity:
                self._apply(np.eye(4), (wire,))

    def _matrix(self, operation: Instruction, wires: Qubits) -> Array:
        """An instruction's noisy transfer matrix. Delays and the ``_CACHED_GATES`` are cached."""
        is_delay = operation.name == "delay"
        if not is_delay and operation.name not in _CACHED_GATES:
            return self._new_matrix(operation, wires)
        params = [delay_seconds(operation, self._patch.chip.dt)] if is_delay else operation.params
        if (key := (operation.name, wires, *params)) not in self._matrices:
            self._matrices[key] = self._new_matrix(operation, wires)
        return self._matrices[key]

    def _new_matrix(self, operation: Instruction, wires: Qubits) -> Array:
        """Compute an instruction's noisy transfer matrix.

        A gate is modelled as instantaneous, and is followed by the detuning over its duration.
        """
        patch = self._patch
        if plain_name(operation.name) == "reset":
            failures = self.model.reset_failures(patch.chip, patch.qubits[wires[0]], operation.name)
            return np.asarray(bit_states(failures).T @ bit_states([0, 1]) / 2)
        if operation.name == "delay":
            length = delay_seconds(operation, patch.chip.dt)
            matrix = relaxation(*patch.times[wires[0]], length)
        else:
            error, length = patch.figures(operation.name, wires)
            if (key := (operation.name, wires)) not in self._noise:
                self._noise[key] = gate_error([patch.times[wire] for wire in wires], error, length)
            matrix = transfer_matrix(Operator(operation).data)
            if (drive := drive_of(operation)) is not None:
                matrix = self.steady[wires[0]].overshoot(*drive) @ matrix
            matrix = self._noise[key] @ matrix
        if self._precesses and length:
            matrix = _product([self.steady[wire].precession(length) for wire in wires]) @ matrix
        return np.asarray(matrix)

    def _measure(self, name: str, wire: int, position: int) -> None:
        readout = self.model.readout(self._patch.chip, self._patch.qubits[wire], name)
        self._apply(np.eye(4), (wire,))
        self._branches = {
            bits | bit << position: _applied_by_run(state, (wire,), readout.collapse(bit))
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
        self._apply_pending()
        for block, branches in zip(item.operation.blocks, (taken, others), strict=False):
            for operation, inner in instructions(block):
                on = tuple(wires[wire] for wire in inner)
                for bits in branches if operation.name != "barrier" else ():
                    state = self._branches[bits]
                    self._branches[bits] = _applied_by_run(state, on, self._matrix(operation, on))


def _keeps_z(operation: Instruction) -> bool:
    """Whether an instruction is known to commute with ZZ, so that the ZZ can be applied later."""
    return plain_name(operation.name) in ("barrier", "delay", "measure", "rz", "cz", "rzz")


def _product(by_wire: Sequence[Array]) -> Array:
    """For each run, the tensor product of one or two maps. ``by_wire[0]`` is least significant."""
    if len(by_wire) == 1:
        return by_wire[0]
    low, high = by_wire
    return np.asarray(high[:, :, None, :, None] * low[:, None, :, None, :]).reshape(-1, 16, 16)


def _applied_by_run(state: Array, wires: Qubits, matrices: Array) -> Array:
    axes = [1 + wire for wire in reversed(wires)]
    order = [0, *axes, *(axis for axis in range(1, state.ndim) if axis not in axes)]
    rows = state.transpose(order).reshape(len(state), 4 ** len(wires), -1)
    return np.asarray(matrices @ rows).reshape(state.shape).transpose(np.argsort(order))
