"""What a search proposes: native circuits, scored exactly."""

from __future__ import annotations

from dataclasses import dataclass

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
    """A scheme with its exact table of outcomes, from which any acceptance can be had."""

    native: NativeCircuits
    table: Array

    @classmethod
    def of(
        cls, conditions: NoiseConditions, patch: QubitPatch, ansatz: Ansatz, pattern: PulsePattern
    ) -> Candidate:
        """A plan as native circuits, scored from those circuits."""
        encoder, recovery = ansatz_circuits(patch, noisy_gate_set(patch, [], None), ansatz)
        feed = None
        if conditions.feed_forward and ansatz.measured:
            feed = FeedForward.of(patch, ansatz.ends[1], ansatz.measured, echoed=any(pattern))
        qubits, dt = tuple(patch.qubits), patch.chip.dt
        native = NativeCircuits(
            qubits, encoder, recovery, ansatz.ends, ansatz.measured, pattern, dt, feed
        )
        return cls(native, conditions.table(native))

    def at(
        self, min_acceptance: float, weights: Array | None, on_average: bool = False
    ) -> DecoderScore:
        """The best decoder that keeps this share of the shots."""
        if not self.native.measured:
            return score_decoder(self.table, np.zeros(1, int), weights)
        return best_decoder(self.table, weights, min_acceptance, on_average=on_average)


def bare_candidates(conditions: NoiseConditions, qubit: int) -> list[Candidate]:
    """One qubit that only waits, with and without an echo."""
    patch, candidates = QubitPatch(conditions.chip, [qubit]), []
    for pattern in conditions.patterns(patch, [0]):
        encoder, recovery = (QuantumCircuit(1, name=name) for name in ("encoder", "recovery"))
        native = NativeCircuits(
            (qubit,), encoder, recovery, (0, 0), (), pattern, conditions.chip.dt
        )
        candidates.append(Candidate(native, conditions.table(native)))
    return candidates
