"""Circuits that keep one qubit on a device, with all that is needed to run them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from ..core._linalg import Array
from ..core._transfer import PAULIS, Storage
from ..devices._calibration import Pair, Qubits
from ..devices._patch import Device
from ..devices._timing import retimed
from ..devices._wires import two_qubit_gates
from ..devices.idling._model import Pattern, echo, fits, no_pulses, storage_circuit
from ._decoding import REJECT, table_of
from ._exact_evolution import Interpreter

LETTERS = "IXYZ"
#: Each outcome's correction, or None to reject it. The first measured wire is written last.
Decoder = Mapping[str, str | None]


def decoder_of(choices: Array) -> dict[str, str | None]:
    """A decoder as users see it."""
    size = len(choices).bit_length() - 1
    return {
        f"{outcome:0{size}b}"[:size]: None if choice == REJECT else LETTERS[choice]
        for outcome, choice in enumerate(choices.tolist())
    }


def choices_of(decoder: Decoder) -> Array:
    """A decoder as the solvers see it."""
    letters = [decoder[outcome] for outcome in sorted(decoder)]
    return np.array([REJECT if letter is None else LETTERS.index(letter) for letter in letters])


def waiting(device: Device, wire: int, seconds: float, *, echoed: bool) -> QuantumCircuit:
    """A wait of one wire, with an echo if that is wanted and fits."""
    qubit = device.physical([wire])
    pattern = echo() if echoed and fits(device.chip, qubit, seconds, echo()) else no_pulses(1)
    return storage_circuit(device.chip, qubit, seconds, pattern)


@dataclass(frozen=True)
class FeedForward:
    """Circuits on the output wire: its wait for the readout, and each Pauli in native gates."""

    wait: QuantumCircuit
    paulis: Mapping[str, QuantumCircuit]

    @classmethod
    def of(
        cls, device: Device, output: int, measured: Sequence[int], *, echoed: bool
    ) -> FeedForward:
        """The wait lasts as long as the slowest readout."""
        longest = max(device.chip.duration("measure", device.physical([w])) for w in measured)
        paulis = {letter: QuantumCircuit(1) for letter in LETTERS[1:]}
        for letter, circuit in paulis.items():
            for gate in device.rotations.exact(PAULIS[LETTERS.index(letter)]):
                circuit.append(gate, [0])
        return cls(waiting(device, output, longest, echoed=echoed), paulis)


@dataclass(frozen=True)
class Scheme:
    """An encoder, a recovery and what surrounds them.

    Attributes:
        qubits: The physical qubit of each wire.
        encoder: In native gates.
        recovery: The same, with no measurement.
        ends: The wires where the data enters and leaves.
        measured: The wires that are read after the recovery.
        pattern: The decoupling pulses of the idle time.
        dt: The time step of the circuits' delays.
        feed_forward: Set if corrections are applied by gates, and not in software.
    """

    qubits: Qubits
    encoder: QuantumCircuit
    recovery: QuantumCircuit
    ends: Pair
    measured: Qubits
    pattern: Pattern
    dt: float | None
    feed_forward: FeedForward | None = None

    @property
    def two_qubit_gates(self) -> int:
        """The number in both circuits together."""
        return two_qubit_gates(self.encoder) + two_qubit_gates(self.recovery)

    def on(self, device: Device) -> Scheme:
        """The scheme in this device's gates and time step, with every wait as a delay."""
        encoder, recovery = (
            device.scheduled(device.native(retimed(device.chip, part, self.dt)))
            for part in (self.encoder, self.recovery)
        )
        feed = None
        if self.feed_forward is not None:
            feed = FeedForward.of(device, self.ends[1], self.measured, echoed=any(self.pattern))
        qubits, dt = tuple(device.qubits), device.chip.dt
        return Scheme(qubits, encoder, recovery, self.ends, self.measured, self.pattern, dt, feed)

    def readout(self, decoder: Decoder, name: str = "syndrome") -> QuantumCircuit:
        """The measurements and, under feed-forward, the wait and the corrections."""
        circuit, output = QuantumCircuit(len(self.qubits), name="readout"), self.ends[1]
        if not self.measured:
            return circuit
        circuit.add_register(syndrome := ClassicalRegister(len(self.measured), name))
        circuit.measure(self.measured, syndrome)
        if self.feed_forward is not None:
            circuit.compose(self.feed_forward.wait, [output], inplace=True)
            for outcome, letter in sorted(decoder.items()):
                if letter is not None and letter in self.feed_forward.paulis:
                    with circuit.if_test((syndrome, int(outcome, 2))):
                        circuit.compose(self.feed_forward.paulis[letter], [output], inplace=True)
        return circuit

    def software_decoder(self, decoder: Decoder) -> Decoder:
        """What is left for software to do, once any feed-forward has acted."""
        if self.feed_forward is None:
            return decoder
        return {outcome: None if letter is None else "I" for outcome, letter in decoder.items()}

    def table(
        self,
        device: Device,
        storage: Storage,
        decoder: Decoder | None = None,
        zz_in_gates: Mapping[Pair, float] | None = None,
    ) -> Array:
        """The chance of each outcome and Pauli error, after any feed-forward of ``decoder``."""
        placed, interpreter = self.on(device), Interpreter(device, self.ends[0])
        interpreter.run_under_zz(placed.encoder, zz_in_gates or {})
        interpreter.store(storage)
        interpreter.run_under_zz(placed.recovery, zz_in_gates or {})
        interpreter.run(placed.readout(decoder or {}))
        maps = interpreter.logical_maps(self.ends[1])
        return table_of(np.array([maps[outcome].diagonal() for outcome in sorted(maps)]))
