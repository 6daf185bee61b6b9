"""Candidates: the circuits that a search proposes, in native gates and with an exact score.

A search varies an ``Ansatz``, which is a parametrised encoder and recovery. This module builds the
ansatz in native gates, chooses its dynamical decoupling, and scores the result. A *pattern* lists
the decoupling pulses of each qubit during the idle time.
"""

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

# A pattern with more pulses replaces the best pattern so far only if (new error) / (best error) is
# below this ratio.
_MORE_PULSES_ERROR_RATIO = 0.995


@dataclass(frozen=True)
class Candidate:
    """Circuits with their exact table of outcomes, from which any decoder can be scored.

    A decoder maps each syndrome to a Pauli correction, or rejects the shot. :meth:`at` chooses the
    decoder, so one candidate can serve every ``min_acceptance``.

    Attributes:
        native: The circuits.
        table: The probability of each syndrome together with each Pauli error on the data. The
            shape is ``(member, syndrome, Pauli)``, where a member is one day's calibration or one
            channel of an ensemble.
        corrects: Whether the decoder may apply corrections. If False, the decoder only keeps or
            rejects shots, so the circuits need no feed-forward.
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
        """Return a copy with no feed-forward, whose decoder only keeps or rejects shots."""
        native = replace(self.native, feed_forward=None)
        return Candidate(native, conditions.table(native), corrects=False)

    def at(self, min_acceptance: float, conditions: StorageConditions) -> DecoderScore:
        """Return the best decoder that satisfies ``min_acceptance``, with its score."""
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
    """Build an ansatz in the patch's native gates, with no decoupling and no feed-forward."""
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
    """Return the candidate with the best of the decoupling ``patterns``.

    ``candidate_of`` builds and scores the candidate for one pattern. If two patterns nearly tie,
    the pattern with fewer pulses wins.
    """
    best, least_error, fewest = None, np.inf, 0
    for pattern in sorted(patterns, key=_pulse_count):
        count = _pulse_count(pattern)
        # ``fewest`` is the best pattern's number of pulses. If doubling it has not helped, give up.
        if fewest and count > 2 * fewest:
            break
        candidate = candidate_of(pattern)
        error = 1 - candidate.at(min_acceptance, conditions).fidelity
        if error < least_error * (_MORE_PULSES_ERROR_RATIO if count > fewest else 1):
            best, least_error, fewest = candidate, error, count
    assert best is not None
    return best


def _pulse_count(pattern: PulsePattern) -> int:
    return sum(map(len, pattern))


def bare_candidate(conditions: StorageConditions, qubit: int) -> Candidate:
    """Return the candidate in which one qubit just waits, with decoupling pulses if they help."""
    encoder, recovery = (QuantumCircuit(1, name=name) for name in ("encoder", "recovery"))
    bare = NativeCircuits(
        qubits=(qubit,), encoder=encoder, recovery=recovery, dt=conditions.chip.dt
    )
    patterns = conditions.patterns(QubitPatch(conditions.chip, [qubit]), [0])
    return best_decoupled(conditions, patterns, partial(Candidate.scored, conditions, bare))
