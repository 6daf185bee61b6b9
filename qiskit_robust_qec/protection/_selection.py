"""From many candidates to one result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..schedules._conditions import NoiseConditions
from ..schedules._decoding import DecoderScore, decoder_from_paulis
from ._rescoring import rescored_fields
from ._trained import TradeoffPoint, TrainedCircuits
from .search._candidates import Candidate

# What a gate must gain in fidelity for the longer of two circuits to be chosen.
_WORTH_A_GATE = 1e-10


def best_candidate(
    conditions: NoiseConditions, candidates: Sequence[Candidate], min_acceptance: float
) -> tuple[Candidate, DecoderScore]:
    """The best candidate at this acceptance, with its decoder and its final figures."""
    scored = [(candidate, candidate.at(min_acceptance, conditions)) for candidate in candidates]
    candidate, found = max(
        scored, key=lambda pair: pair[1].fidelity - _WORTH_A_GATE * pair[0].native.two_qubit_gates
    )
    if candidate.native.feed_forward is not None:  # The corrections have errors of their own.
        native = replace(candidate.native, decoder=decoder_from_paulis(found.decoder))
        found = conditions.score(native)._replace(decoder=found.decoder)
    return candidate, found


def tradeoff_points(
    conditions: NoiseConditions, candidates: Sequence[Candidate], levels: Sequence[float]
) -> tuple[TradeoffPoint, ...]:
    """The best that the candidates do at each least acceptance, from the highest down."""
    points = []
    for level in sorted(levels, reverse=True):
        candidate, found = best_candidate(conditions, candidates, level)
        qubits, gates = candidate.native.qubits, candidate.native.two_qubit_gates
        points.append(TradeoffPoint(level, found.acceptance, found.fidelity, qubits, gates))
    return tuple(points)


def select_result(
    conditions: NoiseConditions,
    candidates: Sequence[Candidate],
    codes: Sequence[Candidate],
    min_acceptance: float,
    **more: Any,
) -> TrainedCircuits:
    """The best of ``candidates`` as a result. ``codes`` are those that really encode."""
    candidate, found = best_candidate(conditions, candidates, min_acceptance)
    native = replace(candidate.native, decoder=decoder_from_paulis(found.decoder))
    by_length: dict[int, list[Candidate]] = {}
    for option in candidates:
        by_length.setdefault(option.native.two_qubit_gates, []).append(option)
    curve = tuple(
        (count, best_candidate(conditions, by_length[count], min_acceptance)[1].fidelity)
        for count in sorted(by_length)
    )
    best_code = None
    if codes:
        code, figures = best_candidate(conditions, codes, min_acceptance)
        best_code = code.native.two_qubit_gates, figures.fidelity
    fields = rescored_fields(conditions, native) | more
    return TrainedCircuits(
        **fields,
        input_qubit=native.inputs[0],
        output_qubit=native.outputs[0],
        qubits=native.qubits,
        objective=conditions.objective,
        curve=curve,
        best_code=best_code,
        measured_qubits=native.measured,
        decoder=native.decoder,
    )
