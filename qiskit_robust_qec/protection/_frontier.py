"""The frontier: the best candidate and decoder for every acceptance.

A decoder keeps or rejects each syndrome as a whole, so the lowest error is a step function of the
required acceptance. To find the steps, start from the lowest acceptance and take the best choice
there. Then ask for slightly more shots than that choice keeps, and repeat until every shot is kept.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..schedules._conditions import StorageConditions
from ..schedules._decoding import DecoderScore, decoder_from_paulis, member_figures
from ..schedules._native_circuits import NativeCircuits
from .search._candidates import Candidate
from .search._clifford_estimate import output_handicap

# To break ties, each two-qubit gate adds this much to a circuit's infidelity.
_GATE_TIE_BREAK = 1e-10
# Each step along the frontier raises the acceptance by this much, unless a level that was asked for
# comes first.
_ACCEPTANCE_STEP = 0.002
# A point that keeps fewer shots is listed only if it lowers the error by at least this factor.
_MIN_ERROR_RATIO = 1.01


class Choice(NamedTuple):
    """A candidate with a decoder.

    Attributes:
        candidate: The circuits.
        score: The decoder with its fidelity and acceptance, leaving out the errors of the
            correction gates of feed-forward.
        quota: The highest ``min_acceptance`` that this choice meets.
    """

    candidate: Candidate
    score: DecoderScore
    quota: float

    @classmethod
    def of(
        cls, conditions: StorageConditions, candidate: Candidate, min_acceptance: float
    ) -> Choice:
        """The candidate's best decoder for this acceptance."""
        score = candidate.at(conditions.with_margin(min_acceptance), conditions)
        quota = score.acceptance
        if conditions.on_average and quota < 1:
            each_day = member_figures(candidate.table, score.decoder)[1]
            quota = float(np.average(each_day, weights=conditions.weights))
        return cls(candidate, score, max(conditions.without_margin(quota), min_acceptance))

    @property
    def native(self) -> NativeCircuits:
        """The circuits with this decoder."""
        return replace(self.candidate.native, decoder=decoder_from_paulis(self.score.decoder))

    @property
    def error(self) -> float:
        """The infidelity, with ties broken in favour of fewer gates."""
        return 1 - self.score.fidelity + _GATE_TIE_BREAK * self.candidate.native.two_qubit_gates


def best_choice(
    conditions: StorageConditions, candidates: Iterable[Candidate], min_acceptance: float
) -> Choice:
    """The best of the candidates at one acceptance."""
    return _best_of(conditions, [Choice.of(conditions, c, min_acceptance) for c in candidates])


def _best_of(conditions: StorageConditions, choices: Sequence[Choice]) -> Choice:
    """The choice with the lowest error, preferring codes whose output qubit reads well."""

    def handicapped(choice: Choice) -> float:
        native = choice.candidate.native
        readout = conditions.chip.listed_error("measure", (native.qubits[native.outputs[0]],))
        return float(choice.error * output_handicap(readout or 0.0))

    # If a decoder corrects nothing, feed-forward only adds a wait. The same circuits are among the
    # choices without feed-forward, so skip the version that has it.
    useful = [
        c for c in choices if c.candidate.native.feed_forward is None or c.score.decoder.max() > 0
    ]
    ranked = sorted(useful or choices, key=lambda choice: choice.error)
    codes = itertools.takewhile(lambda choice: choice.candidate.native.two_qubit_gates, ranked)
    return min(codes, key=handicapped, default=ranked[0])


def frontier_of(
    conditions: StorageConditions, candidates: Sequence[Candidate], levels: Collection[float]
) -> list[Choice]:
    """The best choice for each acceptance, from the lowest acceptance to the highest.

    Points with nearly equal errors are merged, but the best choice for each of ``levels`` is kept.
    """
    level = min(_ACCEPTANCE_STEP, *levels)
    choices = [Choice.of(conditions, candidate, level) for candidate in candidates]
    walked = [_best_of(conditions, choices)]
    while (reached := walked[-1].quota) < 1:
        level = min(
            reached + _ACCEPTANCE_STEP, 1.0, *(asked for asked in levels if asked > reached)
        )
        # A decoder that still meets the acceptance is still its candidate's best.
        choices = [
            c if c.quota >= level else Choice.of(conditions, c.candidate, level) for c in choices
        ]
        walked.append(_best_of(conditions, choices))
    needed = {next(c.quota for c in walked if c.quota >= asked) for asked in levels}
    kept = [walked.pop()]
    for choice in reversed(walked):
        if choice.quota in needed or _MIN_ERROR_RATIO * choice.error < kept[-1].error:
            kept.append(choice)
    return kept[::-1]
