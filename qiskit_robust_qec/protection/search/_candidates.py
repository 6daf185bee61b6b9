"""What a search proposes: native circuits, scored exactly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from qiskit import QuantumCircuit

from ...core._linalg import Array
from ...devices._patch import QubitPatch
from ...devices.idling._decoupling import PulsePattern
from ...schedules._conditions import NoiseConditions
from ...schedules._decoding import DecoderScore, best_decoder, score_decoder
from ...schedules._native_circuits import FeedForward, NativeCircuits
from ._ansatz import Ansatz, ansatz_circuits
from ._noisy_gates import noisy_gate_set


@dataclass(frozen=True)
class Candidate:
    """Circuits with their exact table of outcomes, which gives a decoder for any acceptance.

    One that never ``corrects`` only keeps or rejects, and so needs no feed-forward.
    """

    native: NativeCircuits
    table: Array
    corrects: bool = True

    @classmethod
    def of(
        cls, conditions: NoiseConditions, patch: QubitPatch, ansatz: Ansatz, pattern: PulsePattern
    ) -> Candidate:
        """An ansatz as native circuits, scored from those circuits."""
        encoder, recovery = ansatz_circuits(patch, noisy_gate_set(patch, [], None), ansatz)
        feed = None
        if conditions.feed_forward and ansatz.measured:
            feed = FeedForward.of(patch, ansatz.ends[1], ansatz.measured, like=pattern)
        native = NativeCircuits(
            qubits=tuple(patch.qubits),
            encoder=encoder,
            recovery=recovery,
            inputs=ansatz.ends[:1],
            outputs=ansatz.ends[1:],
            measured=ansatz.measured,
            feed_forward=feed,
            pattern=pattern,
            dt=patch.chip.dt,
        )
        return cls(native, conditions.table(native))

    def only_detecting(self, conditions: NoiseConditions) -> Candidate:
        """The same circuits with no feed-forward, and so with no wait for the readout."""
        native = replace(self.native, feed_forward=None)
        return Candidate(native, conditions.table(native), corrects=False)

    def at(self, min_acceptance: float, conditions: NoiseConditions) -> DecoderScore:
        """The best decoder that keeps this share of the shots."""
        weights = conditions.weights
        if not self.native.measured:
            return score_decoder(self.table, np.zeros(1, int), weights)
        return best_decoder(
            self.table,
            weights,
            min_acceptance,
            on_average=conditions.on_average,
            corrects=self.corrects,
        )


def bare_candidates(conditions: NoiseConditions, qubit: int) -> list[Candidate]:
    """One qubit that only waits, with and without an echo."""
    encoder, recovery = (QuantumCircuit(1, name=name) for name in ("encoder", "recovery"))
    bare = NativeCircuits(
        qubits=(qubit,), encoder=encoder, recovery=recovery, dt=conditions.chip.dt
    )
    patterns = conditions.patterns(QubitPatch(conditions.chip, [qubit]), [0])
    options = [replace(bare, pattern=pattern) for pattern in patterns]
    return [Candidate(native, conditions.table(native)) for native in options]
