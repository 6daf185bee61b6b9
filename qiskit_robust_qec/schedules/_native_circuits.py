"""Circuits that keep one qubit on a device, with all that is needed to run them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from ..core._linalg import Array
from ..core._transfer import PAULIS, FactoredChannel
from ..devices._calibration import Pair, Qubits
from ..devices._patch import QubitPatch
from ..devices._timing import retimed
from ..devices._wires import two_qubit_gates
from ..devices.idling._decoupling import (
    PulsePattern,
    wait_circuit,
)
from ._decoding import REJECT, outcome_table
from ._exact_evolution import ExactEvolution

LETTERS = "IXYZ"
#: Each outcome's correction, or None to reject it. The first measured wire is written last.
Decoder = Mapping[str, str | None]


def decoder_from_paulis(choices: Array) -> dict[str, str | None]:
    """A decoder as users see it."""
    size = len(choices).bit_length() - 1
    return {
        f"{outcome:0{size}b}"[:size]: None if choice == REJECT else LETTERS[choice]
        for outcome, choice in enumerate(choices.tolist())
    }


def paulis_from_decoder(decoder: Decoder) -> Array:
    """A decoder as the solvers see it."""
    letters = [decoder[outcome] for outcome in sorted(decoder)]
    return np.array([REJECT if letter is None else LETTERS.index(letter) for letter in letters])


@dataclass(frozen=True)
class FeedForward:
    """Circuits on the output wire: its wait for the readout, and each Pauli in native gates."""

    wait: QuantumCircuit
    paulis: Mapping[str, QuantumCircuit]

    @classmethod
    def of(
        cls, patch: QubitPatch, output: int, measured: Sequence[int], *, echoed: bool
    ) -> FeedForward:
        """The wait lasts as long as the slowest readout."""
        longest = max(patch.chip.duration("measure", patch.physical([w])) for w in measured)
        paulis = {letter: QuantumCircuit(1) for letter in LETTERS[1:]}
        for letter, circuit in paulis.items():
            for gate in patch.rotations.exact(PAULIS[LETTERS.index(letter)]):
                circuit.append(gate, [0])
        return cls(wait_circuit(patch.chip, patch.qubits[output], longest, echoed=echoed), paulis)


@dataclass(frozen=True)
class NativeCircuits:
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
    pattern: PulsePattern
    dt: float | None
    feed_forward: FeedForward | None = None

    @property
    def two_qubit_gates(self) -> int:
        """The number in both circuits together."""
        return two_qubit_gates(self.encoder) + two_qubit_gates(self.recovery)

    def on(self, patch: QubitPatch) -> NativeCircuits:
        """The scheme in this device's gates and time step, with every wait as a delay."""
        encoder, recovery = (
            patch.scheduled(patch.native(retimed(patch.chip, part, self.dt)))
            for part in (self.encoder, self.recovery)
        )
        feed = None
        if self.feed_forward is not None:
            feed = FeedForward.of(patch, self.ends[1], self.measured, echoed=any(self.pattern))
        qubits, dt = tuple(patch.qubits), patch.chip.dt
        return NativeCircuits(
            qubits, encoder, recovery, self.ends, self.measured, self.pattern, dt, feed
        )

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
        patch: QubitPatch,
        storage: FactoredChannel,
        decoder: Decoder | None = None,
        zz_in_gates: Mapping[Pair, float] | None = None,
    ) -> Array:
        """The chance of each outcome and Pauli error, after any feed-forward of ``decoder``."""
        placed, evolution = self.on(patch), ExactEvolution(patch, self.ends[0])
        evolution.run_under_zz(placed.encoder, zz_in_gates or {})
        evolution.store(storage)
        evolution.run_under_zz(placed.recovery, zz_in_gates or {})
        evolution.run(placed.readout(decoder or {}))
        maps = evolution.logical_maps(self.ends[1])
        return outcome_table(np.array([maps[outcome].diagonal() for outcome in sorted(maps)]))
