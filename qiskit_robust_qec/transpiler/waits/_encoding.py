"""A placed code's encoder and decoder, as timed steps in the device's own gates."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache
from typing import NamedTuple

from qiskit.circuit import Instruction

from ...devices._calibration import Qubits
from ...devices._patch import QubitPatch
from ...devices._wires import instructions
from ...protection.search._ansatz import ansatz_circuits
from ...protection.search._clifford_ansatz import mirrored_ansatz
from ...schedules._clock import Clock
from ...schedules._steps import Step, timed_late
from ...schedules._time_spans import TimeSpans
from ...schedules._waits import Harm, Wait
from ._placing import PlacedCode
from ._plan import Round


class NativeCode(NamedTuple):
    """The steps of an encoder and of its decoder.

    :class:`CodeBuilder` times the encoder from zero on, and the decoder up to zero.
    """

    encoder: list[Step]
    decoder: list[Step]

    def in_round(self, one: Round, fences: TimeSpans) -> NativeCode:
        """The steps at the two ends of a round, moved inwards where they would cross a fence."""
        encoder = [step.at(one.start + step.start, one.wait.rank) for step in self.encoder]
        decoder = [step.at(one.end + step.start, one.wait.rank) for step in self.decoder]
        if fences.first_within(one.start, one.end):
            encoder = fences.cleared(encoder)
            decoder = _mirrored(fences.mirrored.cleared(_mirrored(decoder)))
        return NativeCode(encoder, decoder)

    def storage(self, rank: float) -> list[Wait]:
        """Each qubit's wait between the encoder and the decoder."""
        encoded = {qubit: step.end for step in self.encoder for qubit in step.qubits}
        decoding = {qubit: step.start for step in self.decoder[::-1] for qubit in step.qubits}
        return [Wait(q, start, decoding[q], Harm.ALL, rank) for q, start in encoded.items()]


def _mirrored(steps: list[Step]) -> list[Step]:
    """The steps with time running backwards from zero."""
    return [step.at(-step.end) for step in reversed(steps)]


class CodeBuilder:
    """Builds codes in a device's gates, each only once for all places with the same gates."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.build = cache(self._build)
        self._gates: dict[Hashable, list[list[tuple[Instruction, Qubits]]]] = {}

    def _build(self, placed: PlacedCode) -> NativeCode:
        """Time the code so that each qubit spends the least time between gates, with no echo."""
        patch = QubitPatch(self._clock.chip, placed.qubits)
        kind = placed.code, patch.rotations, frozenset(patch.gates.items())
        if kind not in self._gates:
            same_wires = {wire: wire for wire in range(patch.width)}
            ansatz = mirrored_ansatz(patch, placed.code, same_wires)
            circuits = ansatz_circuits(patch, ansatz)
            # The delays suit this one place and training's schedule. Ours is made below.
            self._gates[kind] = [
                [(gate, on) for gate, on in instructions(circuit) if gate.name != "delay"]
                for circuit in circuits
            ]
        encoder, decoder = (
            [self._clock.new_step(gate, patch.physical(on)) for gate, on in half]
            for half in self._gates[kind]
        )
        return NativeCode(_packed(encoder), _mirrored(_packed(decoder[::-1])))


def _packed(steps: list[Step]) -> list[Step]:
    """Start the steps late, but those after a qubit's last two-qubit gate early."""
    last = {q: k for k, step in enumerate(steps) if len(step.qubits) == 2 for q in step.qubits}
    return timed_late(steps, {k for k, step in enumerate(steps) if k > last[step.qubits[0]]})
