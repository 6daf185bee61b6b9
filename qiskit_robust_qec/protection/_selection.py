"""From many candidates to one result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..schedules._conditions import Setting
from ..schedules._decoding import Decoded
from ..schedules._native_circuits import decoder_of
from ._rescoring import rescored_fields
from ._trained import TradeoffPoint, TrainedCircuits
from .search._candidates import Candidate

# What a gate must gain in fidelity for the longer of two circuits to be chosen.
_WORTH_A_GATE = 1e-10


def best_of(
    setting: Setting, candidates: Sequence[Candidate], min_acceptance: float
) -> tuple[Candidate, Decoded]:
    """The best candidate at this acceptance, with its decoder and its final figures."""
    quota = min_acceptance, setting.weights, setting.on_average
    scored = [(candidate, candidate.at(*quota)) for candidate in candidates]
    candidate, found = max(
        scored, key=lambda pair: pair[1].fidelity - _WORTH_A_GATE * pair[0].scheme.two_qubit_gates
    )
    if candidate.scheme.feed_forward is not None:  # The corrections have errors of their own.
        final = setting.score(candidate.scheme, decoder_of(found.decoder))
        found = final._replace(decoder=found.decoder)
    return candidate, found


def tradeoff(
    setting: Setting, candidates: Sequence[Candidate], levels: Sequence[float]
) -> tuple[TradeoffPoint, ...]:
    """The best that the candidates do at each least acceptance, from the highest down."""
    points = []
    for level in sorted(levels, reverse=True):
        candidate, found = best_of(setting, candidates, level)
        size = candidate.scheme.qubits, candidate.scheme.two_qubit_gates
        points.append(TradeoffPoint(level, found.acceptance, found.fidelity, *size))
    return tuple(points)


def selected(
    setting: Setting,
    candidates: Sequence[Candidate],
    codes: Sequence[Candidate],
    min_acceptance: float,
    **more: Any,
) -> TrainedCircuits:
    """The best of ``candidates`` as a result. ``codes`` are those that really encode."""
    candidate, found = best_of(setting, candidates, min_acceptance)
    scheme, decoder = candidate.scheme, decoder_of(found.decoder)
    by_length: dict[int, list[Candidate]] = {}
    for option in candidates:
        by_length.setdefault(option.scheme.two_qubit_gates, []).append(option)
    curve = tuple(
        (count, best_of(setting, by_length[count], min_acceptance)[1].fidelity)
        for count in sorted(by_length)
    )
    best_code = None
    if codes:
        code, figures = best_of(setting, codes, min_acceptance)
        best_code = code.scheme.two_qubit_gates, figures.fidelity
    fields = rescored_fields(setting, scheme, decoder) | more
    return TrainedCircuits(
        **fields,
        input_qubit=scheme.ends[0],
        output_qubit=scheme.ends[1],
        qubits=scheme.qubits,
        objective=setting.objective,
        curve=curve,
        best_code=best_code,
        measured_qubits=scheme.measured,
        decoder=decoder,
        _model=setting.model,
        _pattern=scheme.pattern,
    )
