"""What was done to a circuit and what to expect of it, as plain data for its ``metadata``."""

from __future__ import annotations

import math
from typing import Any

from ...devices._calibration import name_qubits
from ...schedules._schedule import SPACERS
from ...schedules._waits import Wait
from ...support._summary import few
from ._protection import WaitProtection
from ._sharing import is_beyond_help

#: The key of the record in a circuit's ``metadata``.
PROTECTION = "protection"
# A wait with no pulses is listed only if it is as long as this many of them.
_SHORTEST_LISTED = 16


def record_of(protection: WaitProtection) -> dict[str, Any]:
    """The record. Times are in seconds, and errors are chances."""
    noise, plan, waits = protection.noise, protection.plan, protection.waits
    plain = math.fsum(map(noise.plain_error, waits + protection.in_branches))
    errors = {
        "plain": plain,
        "decoupled": protection.decoupled_error,
        "protected": protection.decoupled_error - plan.gain,
        "gates": protection.gate_error,
    }
    entries = (_wait_entry(wait, protection) for wait in waits)
    return {
        "min_acceptance": protection.options.min_acceptance,
        "acceptance": math.exp(-plan.loss),
        "estimated_error": {name: -math.expm1(-error) for name, error in errors.items()},
        "helpers": sorted(plan.helpers),
        "model": noise.pauli.model.as_arguments(),
        "duration": protection.schedule.clock.seconds(protection.length),
        "qubits": _spans_of_use(protection),
        "waits": [entry for entry in entries if entry is not None],
        "remarks": [
            *warnings_of(protection),
            *_remarks_on_gain(protection),
            *_remarks_on_estimate(protection),
        ],
    }


def _wait_entry(wait: Wait, protection: WaitProtection) -> dict[str, Any] | None:
    seconds = protection.schedule.clock.seconds
    rounds = protection.rounds_by_wait.get(wait, [])
    method = "encoded" if rounds else "decoupled" if wait in protection.pulses else "plain"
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


def _spans_of_use(protection: WaitProtection) -> list[dict[str, Any]]:
    """For each of the circuit's qubits, the start of its first step and the end of its last."""
    starts: dict[int, int] = {}
    ends: dict[int, int] = {}
    for step in protection.schedule.steps:
        for qubit in step.qubits if step.item.name not in SPACERS else ():
            starts.setdefault(qubit, step.start)
            ends[qubit] = step.start + step.length
    seconds = protection.schedule.clock.seconds
    return [
        {"qubit": q, "start": seconds(starts[q]), "end": seconds(ends[q])} for q in sorted(ends)
    ]


def warnings_of(protection: WaitProtection) -> list[str]:
    """What spoils the circuit, or kept some of its waits from being protected."""
    schedule, noise, placer = protection.schedule, protection.noise, protection.placer
    found = []
    if dead := [f"{name} on {name_qubits(qubits)}" for name, qubits in protection.dead_gates]:
        found.append(
            f"The device lists {few(dead)} as out of order (error 1), so expect random outcomes. "
            "Choose another layout, or pass the circuit without one."
        )
    if names := sorted({step.item.name for step in schedule.untimed}):
        hint = " Bind a delay's parameter first, to have it protected." if "delay" in names else ""
        found.append(
            f"The length of {', '.join(names)} is not known in advance, so it is left as it is. "
            f"Waits inside it and beside it are neither protected nor counted.{hint}"
        )
    if long := sorted({wait.qubit for wait in protection.in_branches if noise.wants_pulses(wait)}):
        found.append(
            f"No pulse can protect a qubit during an if_test, and qubits {few(long)} wait long in "
            "one. Shorten its branches, for example by moving their delays in front of it."
        )
    if unknown := protection.uncalibrated_qubits:
        found.append(
            f"{noise.gaps[unknown[0]]} The waits of qubits {few(unknown)} are neither protected "
            "nor counted."
        )
    waiting = {wait.qubit for wait in protection.waits}
    if not waiting or not protection.options.may_encode:
        return found
    if not placer.has_gates or not any(map(placer.can_encode, waiting)):
        found.append(
            "The waits are only decoupled. Codes need a Clifford gate like a CX, and one-qubit "
            "gates that training can use, which this device lacks."
        )
    elif not any(map(placer.free_neighbours, waiting)):
        found.append(
            f"The waits are only decoupled, since the waiting qubits {few(sorted(waiting))} have "
            "no free neighbour with a working, calibrated gate and readout."
        )
    return found


def _remarks_on_gain(protection: WaitProtection) -> list[str]:
    has_long_branch = any(map(protection.noise.wants_pulses, protection.in_branches))
    if protection.schedule.untimed or has_long_branch:
        return []  # A warning says why, and waits that were not counted may be long.
    if not protection.all_waits:
        return ["No qubit waits while an error on it could change the outcome."]
    options, placer = protection.options, protection.placer
    served = [wait for wait in protection.waits if placer.free_neighbours(wait.qubit)]
    if not options.may_encode or not served:
        return []
    lost = [w for w in served if is_beyond_help(w, protection.noise, options.min_acceptance)]
    if lost:
        return [
            f"Waits on qubits {few(sorted({wait.qubit for wait in lost}))} are too long to save, "
            "so they are only decoupled. Most of the error would stay, even after discarding as "
            "many shots as min_acceptance allows."
        ]
    if not protection.plan.rounds:
        return [
            "No wait is encoded: none beside a free qubit is long enough to pay for a code's gates "
            "within these limits."
        ]
    return []


def _remarks_on_estimate(protection: WaitProtection) -> list[str]:
    names = [f"{name} on {name_qubits(qubits)}" for name, qubits in protection.uncalibrated_gates]
    if not names:
        return []
    return [f"The estimated error of the gates is too low, since none is listed for {few(names)}."]
