"""The circuits of a memory experiment, and what they should give."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from ..core._errors import InputError
from ..core._linalg import Array, dagger
from ..core._transfer import SIGNS, transfer_matrix
from ..design._design import Design
from ..devices._chip import BackendLike
from ..devices._patch import Device
from ..devices._timing import allowed_delay
from ..devices._usable import WorkingPart
from ..devices.idling._model import IdleModel, no_pulses, storage_circuit
from ..noise.measured._tallies import BASES, PREPARATIONS
from ..protection._trained import TrainedCircuits
from ..schedules._conditions import Setting
from ..schedules._exact_evolution import Interpreter
from ..schedules._native_circuits import LETTERS, Scheme, waiting
from ..simulation._program import Program, code_width
from ..synthesis._synthesis import Circuits

STATES = 6
# Beyond this many wires, the exact prediction would take longer than the experiment.
_MOST_PREDICTED_WIRES = 7


class MemoryCircuits:
    """Six states and their references for the code, and the same for the bare qubit.

    Attributes:
        device: The code's qubits.
        duration: The idle time of one round, on the time grid.
        bare_qubit: The qubit to compare with.
        circuits: The code's circuits, and then as many for the bare qubit.
        decoder: What software must do with one round's outcome.
    """

    def __init__(
        self,
        subject: Design | TrainedCircuits,
        backend: BackendLike,
        qubits: Sequence[int] | None,
        duration: float | None,
        rounds: int,
        circuits: Circuits | None,
    ) -> None:
        program, self.device = Program.on_device(subject, backend, qubits, circuits)
        if len(program.inputs) > 1:
            raise InputError(
                f"The experiment stores one qubit, and the design has {len(program.inputs)}."
            )
        chip, width = self.device.chip, self.device.width
        if rounds > 1 and width > 1 and not chip.offers("reset"):
            raise InputError("Several rounds need a reset instruction, and this backend has none.")
        ends, model = (program.inputs[0], program.outputs[0]), IdleModel()
        parts = program.encoder, program.recovery
        self._scheme = Scheme(
            tuple(self.device.qubits), *parts, ends, program.measured, no_pulses(width), chip.dt
        )
        if isinstance(subject, TrainedCircuits):
            self._scheme, model = subject._scheme.on(self.device), subject._model
            duration = subject.duration if duration is None else duration
        if duration is None:
            raise InputError("A design has no idle time of its own. Give the duration.")
        self.duration, self.rounds = allowed_delay(chip, duration), rounds
        self._program, self._setting = program, Setting((chip,), self.duration, model)
        self.decoder = self._scheme.software_decoder(program.decoder)
        # Circuits that read wires or decouple aim at errors so small that the gates which prepare
        # and measure would show. They get a reference for each basis, and the device's best rival.
        self._fine = bool(program.measured) or not model.is_plain
        self._own = self._code_circuits()
        self.compare_with(self._rival(self.device.qubits[: code_width(subject)]))

    @property
    def measures_midway(self) -> bool:
        """Whether the code's circuits go on after a measurement or a reset."""
        dynamic = self._scheme.feed_forward is not None or self._scheme.recovery.num_clbits > 0
        return dynamic or self.rounds > 1

    def compare_with(self, qubit: int) -> None:
        """Make this the bare qubit."""
        self.bare_qubit = qubit
        self.circuits: list[QuantumCircuit] = [*self._own, *self._bare_circuits()]

    def _rival(self, own: list[int]) -> int:
        readable = (
            self._setting.misreading(WorkingPart(self._setting.chips).qubits) if self._fine else []
        )
        qubit = self._setting.best_bare(list(readable[0]) if any(readable) else own)[0]
        self.device.chip.times({*own, qubit})  # Warns of any clamped T2.
        return qubit

    def _closing(self, count: int) -> QuantumCircuit:
        """All of a round after its storage. In the last, software lets the data be read at once."""
        device, scheme, last = self.device, self._scheme, count == self.rounds - 1
        readout = scheme.readout(self._program.decoder, f"syndrome{count}")
        circuit = QuantumCircuit(device.width)
        circuit.add_register(*scheme.recovery.cregs, *readout.cregs)
        circuit.compose(scheme.recovery, range(scheme.recovery.num_qubits), inplace=True)
        circuit.barrier()
        if not last or scheme.feed_forward is not None:
            circuit.compose(readout, clbits=readout.clbits, inplace=True)
        if not last and device.width > 1:
            circuit.compose(self._resetting(), inplace=True)
        return circuit

    def _resetting(self) -> QuantumCircuit:
        """The data back on its first wire, waiting for as long as the others take to be reset."""
        device, scheme, (start, end) = self.device, self._scheme, self._scheme.ends
        moves, others = QuantumCircuit(device.width), [w for w in range(device.width) if w != start]
        for a, b in itertools.pairwise(device.path(end, start)):
            moves.swap(a, b)
        circuit = device.native(moves)
        reading = scheme.measured if scheme.feed_forward is None else ()
        if not reading:
            circuit.barrier()
        circuit.reset(others)

        def length(name: str, wire: int) -> float:
            return device.chip.duration(name, device.physical([wire]))

        busy = [length("reset", w) + (length("measure", w) if w in reading else 0) for w in others]
        wait = waiting(device, start, max(busy), echoed=any(scheme.pattern))
        return circuit.compose(wait, [start])

    def _code_circuits(self) -> list[QuantumCircuit]:
        device, scheme = self.device, self._scheme
        storage = storage_circuit(device.chip, device.qubits, self.duration, scheme.pattern)
        body = QuantumCircuit(device.width)
        for count in range(self.rounds):
            for part in (scheme.encoder, storage, self._closing(count)):
                body.add_register(*(r for r in part.cregs if r not in body.cregs))
                body.compose(part, range(part.num_qubits), part.clbits, inplace=True)
                body.barrier()
        ideal = np.linalg.matrix_power(self._program.target, self.rounds)
        unread = scheme.measured if scheme.feed_forward is None else ()
        return self._around(device, body, scheme.ends, ideal, unread)

    def _bare_circuits(self) -> list[QuantumCircuit]:
        device = Device(self.device.chip, [self.bare_qubit])
        body = waiting(device, 0, self.rounds * self.duration, echoed=self._fine)
        body.barrier()
        return self._around(device, body, (0, 0), np.eye(2), ())

    def _around(
        self,
        device: Device,
        body: QuantumCircuit,
        ends: tuple[int, int],
        ideal: Array,
        unread: Sequence[int],
    ) -> list[QuantumCircuit]:
        """Six circuits around ``body``, and references that only prepare and read."""
        bits, output = PREPARATIONS[:2], Device(device.chip, device.physical(ends[1:]))
        states = [
            _experiment(device, body, ends, (basis @ bit, dagger(ideal @ basis)), unread)
            for basis in BASES
            for bit in bits
        ]
        references = [
            _experiment(output, QuantumCircuit(1), (0, 0), (basis @ bit, dagger(basis)), ())
            for basis in (BASES if self._fine else BASES[:1])
            for bit in bits
        ]
        return states + references

    def decoded(self, position: int, outcome: int) -> int | None:
        """The corrected bit of one shot of a circuit, or None if it is rejected."""
        bit, size = outcome >> self.circuits[position].num_clbits - 1, len(self._scheme.measured)
        for count in range(self.rounds if size and position < STATES else 0):
            letter = self.decoder[f"{outcome >> count * size & 2**size - 1:0{size}b}"]
            if letter is None:
                return None
            bit ^= letter not in ("I", "ZXY"[position // 2])
        return bit

    def predictions(self) -> tuple[tuple[float, float], ...]:
        """The exact fidelity and acceptance after one round, two, and so on.

        Software corrections are kept as a Pauli frame, since the noise does not commute with them.
        """
        if self.device.width > _MOST_PREDICTED_WIRES:
            return ()
        last = self._round_maps(self.rounds - 1)
        inner = self._round_maps(0) if self.rounds > 1 else last
        frames, found = np.array([np.eye(4), *np.zeros((3, 4, 4))]), []
        for count in range(1, self.rounds + 1):
            logical = (SIGNS[:, :, None] * _advanced(frames, last)).sum(axis=0)
            ideal = transfer_matrix(np.linalg.matrix_power(self._program.target, count))
            kept = float(logical[0, 0]) if None in self.decoder.values() else 1.0
            found.append((float(np.vdot(ideal, logical)) / 4 / kept, kept))
            frames = _advanced(frames, inner)
        return tuple(found)

    def _round_maps(self, count: int) -> Array:
        """For each Pauli that software would apply, the map of the outcomes that call for it."""
        scheme, closing, last = self._scheme, self._closing(count), count == self.rounds - 1
        interpreter = Interpreter(self.device, scheme.ends[0])
        interpreter.run(self.device.scheduled(scheme.encoder))
        interpreter.store(self._setting.members(self.device, scheme.pattern)[0][1])
        interpreter.run(self.device.scheduled(closing))
        if last and scheme.feed_forward is None:
            interpreter.run(scheme.readout({}))
        maps, size = np.zeros((4, 4, 4)), len(scheme.measured)
        for outcome, matrix in interpreter.logical_maps(scheme.ends[last]).items():
            if (letter := self.decoder[f"{outcome:0{size}b}"[:size]]) is not None:
                maps[LETTERS.index(letter)] += matrix
        return maps


def _advanced(frames: Array, maps: Array) -> Array:
    """The map for each total correction, after one more round."""
    return np.array(
        [sum(maps[new] @ frames[new ^ total] for new in range(4)) for total in range(4)]
    )


def _experiment(
    device: Device,
    body: QuantumCircuit,
    ends: tuple[int, int],
    turns: tuple[Array, Array],
    unread: Sequence[int],
) -> QuantumCircuit:
    """A turn, the body, a turn and the readout, scheduled on the physical qubits."""
    circuit = QuantumCircuit(device.width)
    circuit.add_register(*body.cregs, memory := ClassicalRegister(1, "memory"))

    def turn(wire: int, unitary: Array) -> None:
        for gate in device.rotations.exact(unitary):
            circuit.append(gate, [wire])
        circuit.barrier()

    turn(ends[0], turns[0])
    circuit.compose(body, range(device.width), body.clbits, inplace=True)
    turn(ends[1], turns[1])
    if unread:
        circuit.measure(unread, body.cregs[-1])
    circuit.measure(ends[1], memory)
    physical = QuantumCircuit(QuantumRegister(device.chip.num_qubits, "q"), *circuit.cregs)
    return physical.compose(device.scheduled(circuit), device.qubits)
