"""Choose the best of the circuits that the searches found, and build the ``TrainedCircuits``.

The result also holds the best circuits for other acceptances, which ``_frontier`` finds. The
result's notes may include *tips*. A tip tells the user that a slightly different request would give
a much lower error.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from ..core._errors import without_warnings
from ..schedules._conditions import StorageConditions
from ..support._notes import Note, NoteKind
from ..support._summary import share_text
from ..support._verdicts import gain_over
from ._frontier import Choice, best_choice, frontier_of
from ._rescoring import Rescorer
from ._trained import TradeoffPoint, TrainedCircuits, fields_of
from .search._candidates import Candidate

# A tip recommends other circuits only if their error is lower by at least this factor.
_TIP_ERROR_RATIO = 1.5
# A tip recommends lowering min_acceptance by at most this amount.
_TIP_ACCEPTANCE_DROP = 0.06


def select_result(
    conditions: StorageConditions,
    candidates: Sequence[Candidate],
    codes: Sequence[Candidate],
    min_acceptance: float,
    *,
    tradeoff_levels: Sequence[float] = (),
    **shared_fields: Any,
) -> TrainedCircuits:
    """Return the best of ``candidates`` as a ``TrainedCircuits``.

    Args:
        conditions: The noise under which the candidates were scored.
        candidates: All circuits to choose among, including the bare qubit.
        codes: The candidates that really spread the data over several qubits. The best of these is
            reported as ``best_code``, even if a bare qubit wins.
        min_acceptance: The least share of shots to keep.
        tradeoff_levels: The acceptances to list in the result's ``tradeoff``.
        shared_fields: Values for fields of ``TrainedCircuits``. They are set on the result, and
            also on the circuits that the result holds for other acceptances.
    """
    scorer, levels = Rescorer(conditions), {min_acceptance, *tradeoff_levels}
    choices = frontier_of(conditions, candidates, levels)
    chosen = next(choice for choice in choices if choice.quota >= min_acceptance)

    def as_result(choice: Choice) -> TrainedCircuits:
        native = choice.native
        # Without feed-forward, reuse the candidate's table of outcome probabilities. With
        # feed-forward, compute a new table that includes the errors of the correcting gates.
        table = choice.candidate.table if native.feed_forward is None else None
        return TrainedCircuits(
            **(scorer.fields(native, table) | shared_fields),
            input_qubit=native.inputs[0],
            output_qubit=native.outputs[0],
            qubits=native.qubits,
            objective=conditions.objective,
            curve=(),
            best_code=None,
            measured_qubits=native.measured,
            decoder=native.decoder,
        )

    def best_fidelity(among: Iterable[Candidate]) -> tuple[int, float]:
        choice = best_choice(conditions, among, min_acceptance)
        native, score = choice.native, choice.score
        if native.feed_forward is not None:
            score = conditions.score(native)
        return native.two_qubit_gates, score.fidelity

    result = as_result(chosen)
    with without_warnings():  # Do not warn about circuits that were not chosen.
        others = tuple((choice.quota, fields_of(as_result(choice))) for choice in reversed(choices))
    result = replace(result, _alternatives=others)
    lengths = sorted({candidate.native.two_qubit_gates for candidate in candidates})
    by_length = ([c for c in candidates if c.native.two_qubit_gates == count] for count in lengths)
    remarks = _tips(conditions, candidates, min_acceptance, result)
    return replace(
        result,
        curve=tuple(map(best_fidelity, by_length)),
        best_code=best_fidelity(codes) if codes else None,
        tradeoff=tuple(TradeoffPoint.of(at, result.at(at)) for at in sorted(tradeoff_levels)[::-1]),
        notes=(*result.notes, *(Note(remark, NoteKind.TIP) for remark in remarks)),
    )


def _tips(
    conditions: StorageConditions,
    candidates: Sequence[Candidate],
    min_acceptance: float,
    result: TrainedCircuits,
) -> Iterator[str]:
    """Yield notes on how the user could do better with a slightly different request."""
    if conditions.feed_forward and result.measured_qubits and not result.feed_forward:
        yield "The best decoder only keeps or rejects, so these circuits need no feed-forward."
    if min_acceptance == 1:
        return
    nearby = result.at(max(min_acceptance - _TIP_ACCEPTANCE_DROP, min_acceptance / 2))
    if gain_over(result.fidelity, nearby.fidelity) >= _TIP_ERROR_RATIO:
        quota = next(p.min_acceptance for p in result.frontier if p.fidelity == nearby.fidelity)
        level = math.floor(1000 * quota) / 1000
        yield (
            f"Keeping {share_text(level)} of the shots gives a gain of {nearby.gain:.3g}, against "
            f"{result.gain:.3g} here. Those circuits are in this result, as at({level:g})."
        )
    if len(conditions.chips) > 1 and not conditions.on_average:
        relaxed = best_choice(replace(conditions, on_average=True), candidates, min_acceptance)
        if gain_over(result.fidelity, relaxed.score.fidelity) >= _TIP_ERROR_RATIO:
            gain = gain_over(result.device_bare_fidelity, relaxed.score.fidelity)
            yield (
                f"Keeping {share_text(min_acceptance)} of the shots on every day leaves a gain of "
                f"{result.gain:.3g}. Keeping as many on average gives about {gain:.3g}: ask for "
                "that with acceptance_on_average=True."
            )
