"""The waits in a schedule, and which errors can harm a qubit in each."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from ..devices._wires import instructions
from ._error_flow import NOWHERE, ErrorFlow
from ._schedule import SPACERS
from ._time_spans import TimeSpans

# A conditional counts as short if it takes at most this share of the wait in which it runs.
_SHORT_FENCE = 1 / 8


class Harm(IntEnum):
    """The errors that can change the circuit's outcome."""

    FLIPS = 1
    ALL = 2


class Wait(NamedTuple):
    """A time in which nothing acts on a qubit.

    Attributes:
        rank: Its position in the circuit's order of instructions. Gates that are added in the wait
            take this position.
        holds_one: Whether the qubit is known to be in |1⟩.
        location: Its place in the flow of errors.
        exposure: The share of its error that changes the result, and that no check catches.
        is_random: Whether its bit is random anyway. A flip is then harmless, but relaxation still
            biases the outcomes towards 0.
    """

    qubit: int
    start: int
    end: int
    harm: Harm
    rank: float
    holds_one: bool = False
    location: int = NOWHERE
    exposure: float = 1.0
    is_random: bool = False

    @property
    def length(self) -> int:
        """Its ticks."""
        return self.end - self.start


def find_waits(flow: ErrorFlow) -> list[Wait]:
    """Every wait in which an error can change the outcome or fail a check, delays included."""
    schedule = flow.schedule
    # Each qubit's latest step: its location in the flow of errors, its end time, and its rank.
    last = {qubit: (location, 0, -1.0) for qubit, location in flow.first_locations.items()}
    gaps = []
    for step, _, _, first_location in flow.passages:
        # All qubits meet at an untimed step, so it ends the waits of the others too.
        others = [(last[q][0], q) for q in last if q not in step.qubits] if step.is_untimed else ()
        for new_location, qubit in (*enumerate(step.qubits, first_location), *others):
            location, start, rank = last[qubit]
            if step.start > start:
                gaps.append((qubit, start, step.start, rank + 0.5, location))
            last[qubit] = new_location, step.start + step.length, step.rank
    gaps += [
        (q, end, schedule.length, rank + 0.5, location) for q, (location, end, rank) in last.items()
    ]
    matters = flow.is_harmful | (flow.syndromes != 0)
    has_effect, phase_matters = matters.any(axis=1).tolist(), matters[:, 3].tolist()
    is_certain = (flow.changes_state[:, 3] == 0).tolist()
    waits = []
    for qubit, start, end, rank, location in sorted(gaps):
        # The noise model has no heating, so a qubit that is surely in |0⟩ is safe.
        is_zero = is_certain[location] and (rank < 0 or not flow.reference[location])
        if end > start and has_effect[location] and not is_zero:
            harm = Harm.ALL if phase_matters[location] else Harm.FLIPS
            waits.append(Wait(qubit, start, end, harm, rank, is_certain[location], location))
        elif end > start and flow.flips_random_bit[location] and not is_certain[location]:
            waits.append(
                Wait(qubit, start, end, Harm.FLIPS, rank, location=location, is_random=True)
            )
    return waits


def split_at_fences(waits: Sequence[Wait], fences: TimeSpans) -> tuple[list[Wait], list[Wait]]:
    """The parts of the waits that can be protected, and the parts in long conditionals.

    No pulse can run during a conditional on other qubits. Pulses can step around a short one.
    """
    free, held = [], []
    for wait in waits:
        start = wait.start
        for fence in fences.within(wait.start, wait.end):
            if fence.end - fence.start > _SHORT_FENCE * wait.length:
                first, last = max(fence.start, wait.start), min(fence.end, wait.end)
                free.append(wait._replace(start=start, end=first))
                held.append(wait._replace(start=first, end=last))
                start = last
        free.append(wait if start == wait.start else wait._replace(start=start))
    return [wait for wait in free if wait.length > 0], held


def waits_in_branches(flow: ErrorFlow) -> list[Wait]:
    """For each qubit of an ``if_else``, the time that it sits idle in its idlest branch."""
    clock, waits = flow.schedule.clock, []
    for step, _, _, first_location in flow.passages:
        if step.item.name != "if_else" or not step.length:
            continue
        busy = [[0] * len(step.qubits) for _ in range(2)]  # With no else, that branch is empty.
        for ticks, block in zip(busy, step.item.operation.blocks, strict=False):
            for operation, wires in instructions(block):
                qubits = tuple(step.qubits[wire] for wire in wires)
                for wire in () if operation.name in SPACERS else wires:
                    ticks[wire] += clock.ticks_of(operation.name, qubits)
        for position, qubit in enumerate(step.qubits):
            end, location = (
                step.end - min(ticks[position] for ticks in busy),
                first_location + position,
            )
            if flow.is_harmful[location].any() or flow.syndromes[location].any():
                waits.append(Wait(qubit, step.start, end, Harm.ALL, step.rank, location=location))
    return [wait for wait in waits if wait.length > 0]
