"""Candidates: the circuits that a search proposes, in native gates and scored exactly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from ...core._linalg import Array
from ...devices._patch import QubitPatch
from ...devices.idling._decoupling import PulsePattern
from ...schedules._conditions import StorageConditions
from ...schedules._decoding import DecoderScore, best_decoder, score_decoder
from ...schedules._native_circuits import FeedForward, NativeCircuits
from ._ansatz import Ansatz, ansatz_circuits

# A pattern with more decoupling pulses is chosen only if it lowers the error by at least 0.5%.
_MORE_PULSES_ERROR_RATIO = 0.995


@dataclass(frozen=True)
class Candidate:
    """Circuits with their exact table of outcomes, from which any decoder can be scored.

    For a given acceptance, the best decoder assigns each syndrome its likeliest Pauli. It keeps the
    syndromes whose correction is most often right, until it has kept enough shots. If ``corrects``
    is False, the decoder may only keep or reject, so the circuits need no feed-forward.
    """

    native: NativeCircuits
    table: Array
    corrects: bool = True

    @classmethod
    def of(
        cls, conditions: StorageConditions, patch: QubitPatch, ansatz: Ansatz, pattern: PulsePattern
    ) -> Candidate:
        """Build the ansatz in native gates, and score the resulting circuits."""
        native = native_circuits(patch, ansatz)
        if conditions.feed_forward and ansatz.measured:
            output, latency = ansatz.ends[1], conditions.model.feed_forward_latency
            feed = FeedForward.of(patch, output, ansatz.measured, like=pattern, latency=latency)
            native = replace(native, feed_forward=feed)
        return cls.scored(conditions, native, pattern)

    @classmethod
    def scored(
        cls, conditions: StorageConditions, native: NativeCircuits, pattern: PulsePattern
    ) -> Candidate:
        """Score the circuits with this pattern of decoupling pulses."""
        native = replace(native, pattern=pattern, idle_model=conditions.model)
        return cls(native, conditions.table(native))

    def only_detecting(self, conditions: StorageConditions) -> Candidate:
        """The same circuits with no feed-forward, and so with no wait for the readout."""
        native = replace(self.native, feed_forward=None)
        return Candidate(native, conditions.table(native), corrects=False)

    def at(self, min_acceptance: float, conditions: StorageConditions) -> DecoderScore:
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


def native_circuits(patch: QubitPatch, ansatz: Ansatz) -> NativeCircuits:
    """An ansatz in the patch's gates, as yet with no decoupling and no feed-forward."""
    encoder, recovery = ansatz_circuits(patch, ansatz)
    return NativeCircuits(
        qubits=tuple(patch.qubits),
        encoder=encoder,
        recovery=recovery,
        inputs=ansatz.ends[:1],
        outputs=ansatz.ends[1:],
        measured=ansatz.measured,
        dt=patch.chip.dt,
    )


def best_decoupled(
    conditions: StorageConditions,
    patterns: Sequence[PulsePattern],
    candidate_of: Callable[[PulsePattern], Candidate],
    min_acceptance: float = 1.0,
) -> Candidate:
    """The candidate with the best of the decoupling ``patterns``. Near ties go to fewer pulses."""
    best, least_error, fewest = None, np.inf, 0
    for pattern in sorted(patterns, key=_pulse_count):
        count = _pulse_count(pattern)
        if fewest and count > 2 * fewest:
            break  # Doubling the pulses did not help, so more will not.
        candidate = candidate_of(pattern)
        error = 1 - candidate.at(min_acceptance, conditions).fidelity
        if error < least_error * (_MORE_PULSES_ERROR_RATIO if count > fewest else 1):
            best, least_error, fewest = candidate, error, count
    assert best is not None
    return best


def _pulse_count(pattern: PulsePattern) -> int:
    return sum(map(len, pattern))


def bare_candidate(conditions: StorageConditions, qubit: int) -> Candidate:
    """One qubit that only waits, with an echo if that pays."""
    encoder, recovery = (QuantumCircuit(1, name=name) for name in ("encoder", "recovery"))
    bare = NativeCircuits(
        qubits=(qubit,), encoder=encoder, recovery=recovery, dt=conditions.chip.dt
    )
    patterns = conditions.patterns(QubitPatch(conditions.chip, [qubit]), [0])
    return best_decoupled(conditions, patterns, partial(Candidate.scored, conditions, bare))
