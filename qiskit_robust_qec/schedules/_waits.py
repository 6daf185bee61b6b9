"""Find the waits in a schedule, and which errors can harm the qubit in each wait.

An ``ErrorFlow`` tells which errors matter at each *location*, which is a place on a qubit between
two instructions. Each wait lies at one location. A *step* is an instruction with its start time and
length. Times are in ticks of the schedule's ``Clock``.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from ..devices._wires import instructions
from ._error_flow import NOWHERE, ErrorFlow
from ._schedule import SPACERS
from ._time_spans import TimeSpans

# A fence is a time in which the device stops all qubits. It counts as short if it lasts for at most
# this share of a wait.
_SHORT_FENCE = 1 / 8


class Harm(IntEnum):
    """Which errors matter in a wait: only bit flips (``FLIPS``), or phase errors too (``ALL``)."""

    FLIPS = 1
    ALL = 2


class Wait(NamedTuple):
    """A time in which no gate acts on a qubit.

    Attributes:
        qubit: The waiting qubit.
        start: The start time, in ticks.
        end: The end time, in ticks.
        harm: Which errors matter.
        rank: The wait's position among the circuit's instructions. For example, 3.5 is just after
            instruction 3. Gates that are added during the wait are inserted at this position.
        holds_one: Whether the qubit is known to be in |1⟩.
        location: The wait's location in the ``ErrorFlow``.
        exposure: The share of the wait's error that changes the result and fails no check.
        is_random: Whether the qubit holds a classical bit whose value is random even without noise.
            Flipping that bit is harmless, but relaxation still biases it towards 0.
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
        """The duration, in ticks."""
        return self.end - self.start


def find_waits(flow: ErrorFlow) -> list[Wait]:
    """Find every wait in which an error can change or bias the result, or make a check fail.

    The circuit's own delays count as waiting time.
    """
    schedule = flow.schedule
    # Map each qubit to three facts about its latest step: the location after the step, the step's
    # end time, and the step's rank.
    last = {qubit: (location, 0, -1.0) for qubit, location in flow.first_locations.items()}
    gaps = []
    for step, _, _, first_location in flow.passages:
        # A step of unknown length stops all qubits, so it also ends the other qubits' waits.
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
        # The noise model has no heating, so a qubit that is certain to be in |0⟩ has no error.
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
    """Split the waits at long fences. Return the parts outside those fences, and the parts inside.

    A *fence* is a time in which the device stops all qubits, such as for an ``if_else``. No
    decoupling pulse can run during a fence, so the parts inside cannot be protected. A short fence
    does not split a wait, because the pulses can be placed before and after the fence.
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
    """The waits inside each ``if_else``: for each qubit, its longest idle time in any branch."""
    clock, waits = flow.schedule.clock, []
    for step, _, _, first_location in flow.passages:
        if step.item.name != "if_else" or not step.length:
            continue
        busy = [[0] * len(step.qubits) for _ in range(2)]  # A missing else is an empty branch.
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
