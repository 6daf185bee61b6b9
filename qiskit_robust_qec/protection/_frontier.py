"""Find the *frontier*: the best circuits and decoder for every required acceptance.

The circuits come from the searches as ``Candidate`` objects, which can be scored with any decoder.
A ``Choice`` is a candidate together with one decoder.

A decoder keeps either all or none of the shots with a given syndrome. Each candidate thus has
finitely many decoders, and the lowest error is a step function of the required acceptance. To find
the steps, first take the best choice for a very low acceptance. Then require a slightly higher
acceptance than that choice has, and take the best choice again. Repeat until every shot is kept.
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

# The infidelity that is added for each two-qubit gate, so that shorter circuits win a tie.
_GATE_TIE_BREAK = 1e-10
# After each choice, ``frontier_of`` raises the required acceptance to this much above that choice's
# acceptance. It takes a smaller step if it would otherwise skip one of its ``levels``.
_ACCEPTANCE_STEP = 0.002
# Let A and B be neighbours on the frontier, where A keeps fewer shots. A is worth listing only if
# (B's error) / (A's error) is above this ratio.
_MIN_ERROR_RATIO = 1.01


class Choice(NamedTuple):
    """A candidate with a decoder.

    Attributes:
        candidate: The circuits.
        score: The decoder, with its fidelity and acceptance. With feed-forward, this score leaves
            out the errors of the gates that apply the corrections.
        quota: The highest ``min_acceptance`` that this choice satisfies. This can be a little below
            the choice's acceptance, because ``StorageConditions.with_margin`` adds a safety margin
            to each request.
    """

    candidate: Candidate
    score: DecoderScore
    quota: float

    @classmethod
    def of(
        cls, conditions: StorageConditions, candidate: Candidate, min_acceptance: float
    ) -> Choice:
        """Pair the candidate with its best decoder that satisfies ``min_acceptance``."""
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
        """The infidelity, plus a tiny amount for each two-qubit gate to break ties."""
        return 1 - self.score.fidelity + _GATE_TIE_BREAK * self.candidate.native.two_qubit_gates


def best_choice(
    conditions: StorageConditions, candidates: Iterable[Candidate], min_acceptance: float
) -> Choice:
    """Return the best candidate and decoder that satisfy ``min_acceptance``."""
    return _best_of(conditions, [Choice.of(conditions, c, min_acceptance) for c in candidates])


def _best_of(conditions: StorageConditions, choices: Sequence[Choice]) -> Choice:
    """Return the choice with the lowest error, preferring an output qubit that reads out well.

    If the bare qubit has the lowest error, it wins. Otherwise only the codes that beat the bare
    qubit compete. In that competition, a code whose output qubit has a poor readout gets a penalty,
    which is the factor ``output_handicap`` on its error.
    """

    def handicapped(choice: Choice) -> float:
        native = choice.candidate.native
        readout = conditions.chip.listed_error("measure", (native.qubits[native.outputs[0]],))
        return float(choice.error * output_handicap(readout or 0.0))

    # Feed-forward makes the data wait for the readout, which is useless if the decoder corrects
    # nothing. Skip such choices, because ``choices`` also has their circuits without feed-forward.
    useful = [
        c for c in choices if c.candidate.native.feed_forward is None or c.score.decoder.max() > 0
    ]
    ranked = sorted(useful or choices, key=lambda choice: choice.error)
    codes = itertools.takewhile(lambda choice: choice.candidate.native.two_qubit_gates, ranked)
    return min(codes, key=handicapped, default=ranked[0])


def frontier_of(
    conditions: StorageConditions, candidates: Sequence[Candidate], levels: Collection[float]
) -> list[Choice]:
    """List the best choice for each acceptance, from the lowest acceptance to the highest.

    A choice is left out if another choice keeps more shots with nearly the same error. However, the
    best choice for each acceptance in ``levels`` is always listed.
    """
    level = min(_ACCEPTANCE_STEP, *levels)
    choices = [Choice.of(conditions, candidate, level) for candidate in candidates]
    walked = [_best_of(conditions, choices)]
    while (reached := walked[-1].quota) < 1:
        level = min(
            reached + _ACCEPTANCE_STEP, 1.0, *(asked for asked in levels if asked > reached)
        )
        # A candidate needs a new decoder only if its current decoder now keeps too few shots.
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
