"""Build the *record*, which is the dictionary in a protected circuit's ``metadata["protection"]``.

The record lists the codes, checks and decoupling that were added, with the estimated errors and
acceptance. It holds only plain Python data. ``docs/waits.md`` describes each key.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

from ...core._linalg import Array
from ...devices._wires import plain_name
from ...schedules._schedule import SPACERS
from ...schedules._waits import Wait
from ._analysis import Analysis
from ._choice import Choice
from ._protection import Protection
from ._remarks import remarks_of, warnings_of

#: The key of the record in a circuit's ``metadata``.
PROTECTION = "protection"
# The record omits short waits that are neither decoupled nor encoded. A wait counts as short if it
# takes less time than this many X gates.
_SHORTEST_LISTED = 16


def record_of(choice: Choice) -> dict[str, Any]:
    """Build the record. Times are in seconds, and errors are probabilities."""
    protection, plain, _ = choice
    analysis = protection.analysis

    def in_waits(of: Analysis, chances: Array) -> float:
        in_branches = of.exposed(of.in_branches, of.branch_chances)
        return float(of.exposed(of.waits, chances).sum() + in_branches.sum())

    errors = {
        "plain": in_waits(plain, plain.plain_chances),
        "decoupled": in_waits(plain, plain.wait_chances),
        "protected": in_waits(analysis, protection.unencoded_chances) + protection.plan.error_left,
        "gates": plain.gate_error,
    }
    totals = {
        "plain": plain.estimate_with(plain.plain_chances),
        "decoupled": plain.estimate,
        "protected": protection.estimate,
    }
    entries = (_wait_entry(wait, protection) for wait in analysis.waits)
    return {
        "min_acceptance": plain.options.min_acceptance,
        "acceptance": math.exp(-protection.estimate.loss),
        "estimated_error": {name: -math.expm1(-error) for name, error in errors.items()},
        "total_error": {name: total.error_chance for name, total in totals.items()},
        "helpers": sorted(protection.helpers),
        "model": plain.noise.pauli.model.as_arguments(),
        "duration": protection.schedule.clock.seconds(protection.length),
        "qubits": _spans_of_use(protection),
        "waits": [entry for entry in entries if entry is not None],
        "checks": _check_entries(analysis),
        "remarks": [*warnings_of(choice), *remarks_of(choice)],
    }


def _check_entries(analysis: Analysis) -> list[dict[str, Any]]:
    """Describe each check: its helper, its two-qubit gates, its bits and their expected parity."""
    checked, flow, seconds = analysis.checked, analysis.flow, analysis.schedule.clock.seconds
    pairs = [passage.step for passage in flow.passages if len(passage.step.qubits) == 2]
    entries = []
    for position, (helper, bits) in enumerate(zip(checked.helpers, checked.parities, strict=True)):
        # A gate between this helper and a later check's helper belongs to the later check.
        later = checked.helpers[position + 1 :]
        sites = [
            {"qubit": qubit, "time": seconds(step.start)}
            for step in pairs
            if helper in step.qubits
            for qubit in step.qubits
            if qubit != helper and qubit not in later
        ]
        places = [checked.circuit.find_bit(bit).registers[0] for bit in bits]
        entries.append(
            {
                "helper": helper,
                "sites": sites,
                "end": seconds(flow.last_writers[bits[0]].step.end),
                "bits": [[register.name, index] for register, index in places],
                "parity": int(flow.parity_of(flow.locations_of(bits))),
            }
        )
    return entries


def _wait_entry(wait: Wait, protection: Protection) -> dict[str, Any] | None:
    seconds = protection.schedule.clock.seconds
    rounds = protection.rounds_by_wait.get(wait, [])
    method = "encoded" if rounds else "decoupled" if wait in protection.pulsed_waits else "plain"
    is_short = wait.length < _SHORTEST_LISTED * protection.noise[wait.qubit].flip_length
    if method == "plain" and is_short:
        return None
    return {
        "qubit": wait.qubit,
        "start": seconds(wait.start),
        "end": seconds(wait.end),
        "method": method,
        "rounds": [
            {"start": seconds(one.start), "end": seconds(one.end), "helpers": [*one.code.helpers]}
            for one in rounds
        ],
    }


def _spans_of_use(protection: Protection) -> list[dict[str, Any]]:
    """List when each of the user's qubits is in use, and when it is measured and reset."""
    seconds = protection.schedule.clock.seconds
    readouts: dict[tuple[int, str], list[dict[str, float]]] = defaultdict(list)
    starts: dict[int, int] = {}
    ends: dict[int, int] = {}
    for step in protection.schedule.steps:
        for qubit in step.qubits if step.item.name not in SPACERS else ():
            starts.setdefault(qubit, step.start)
            ends[qubit] = step.start + step.length
            if (name := plain_name(step.item.name)) in ("measure", "reset"):
                span = {"start": seconds(step.start), "end": seconds(step.end)}
                readouts[qubit, name].append(span)
    return [
        {
            "qubit": q,
            "start": seconds(starts[q]),
            "end": seconds(ends[q]),
            "measurements": readouts[q, "measure"],
            "resets": readouts[q, "reset"],
        }
        for q in sorted(ends.keys() - protection.helpers)
    ]
