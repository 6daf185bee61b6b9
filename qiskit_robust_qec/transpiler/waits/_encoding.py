"""Build the encoder and the decoder for a wait, as timed gates that are native to the device.

The *decoder* is the inverse of the encoder. The input is a ``PlacedCode``, which is a code on given
physical qubits. The output is a list of ``Step`` objects for the encoder, and another for the
decoder. A step is an instruction with a start time and a duration.
"""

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

    As built by :class:`CodeBuilder`, the encoder starts at time 0, and the decoder ends at time 0.
    :meth:`in_round` shifts both to their times in the circuit.
    """

    encoder: list[Step]
    decoder: list[Step]

    def in_round(self, one: Round, fences: TimeSpans) -> NativeCode:
        """Shift the encoder to the start of the given round, and the decoder to its end.

        A round is the time for which a qubit is encoded. No gate may overlap a *fence*, which is a
        time at which the device stops all qubits. To avoid the ``fences``, the encoder's gates may
        move later, and the decoder's gates may move earlier.
        """
        encoder = [step.at(one.start + step.start, one.wait.rank) for step in self.encoder]
        decoder = [step.at(one.end + step.start, one.wait.rank) for step in self.decoder]
        if fences.first_within(one.start, one.end):
            encoder = fences.cleared(encoder)
            decoder = _mirrored(fences.mirrored.cleared(_mirrored(decoder)))
        return NativeCode(encoder, decoder)

    def storage(self, rank: float) -> list[Wait]:
        """Return each qubit's wait between the encoder and the decoder.

        Each ``Wait`` gets this ``rank``, which decides where its pulses go among the circuit's
        instructions.
        """
        encoded = {qubit: step.end for step in self.encoder for qubit in step.qubits}
        decoding = {qubit: step.start for step in self.decoder[::-1] for qubit in step.qubits}
        return [Wait(q, start, decoding[q], Harm.ALL, rank) for q, start in encoded.items()]


def _mirrored(steps: list[Step]) -> list[Step]:
    """Reverse the steps in time, so that each time t becomes -t."""
    return [step.at(-step.end) for step in reversed(steps)]


class CodeBuilder:
    """Translates placed codes into native gates.

    Translations are cached. Two sets of qubits share a translation if their native gates match.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.build = cache(self._build)
        self._gates: dict[Hashable, list[list[tuple[Instruction, Qubits]]]] = {}

    def _build(self, placed: PlacedCode) -> NativeCode:
        """Build and schedule the encoder and the decoder, without any decoupling pulses."""
        patch = QubitPatch(self._clock.chip, placed.qubits)
        kind = placed.code, patch.rotations, frozenset(patch.gates.items())
        if kind not in self._gates:
            same_wires = {wire: wire for wire in range(patch.width)}
            ansatz = mirrored_ansatz(patch, placed.code, same_wires)
            circuits = ansatz_circuits(patch, ansatz)
            # Drop the delays that `ansatz_circuits` adds, because they fit only these particular
            # qubits. `_packed` below schedules the gates separately for each set of qubits.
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
    """Schedule the steps as late as possible, except for each qubit's final one-qubit gates.

    The final one-qubit gates run as soon as the qubit's last two-qubit gate has ended.
    """
    last = {q: k for k, step in enumerate(steps) if len(step.qubits) == 2 for q in step.qubits}
    return timed_late(steps, {k for k, step in enumerate(steps) if k > last[step.qubits[0]]})
