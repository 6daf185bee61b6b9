"""The steps of a schedule, and the rule that gives them their start times.

A *step* is an instruction with a start and a length. Both are in *ticks*, the integer time unit of
a ``Clock``.

A *wire* is any resource that a step uses: a qubit, a classical bit, or a made-up name that serves
only to keep steps apart. A step either *holds* a wire, for its exclusive use, or only *reads* it. A
step always holds its qubits. Two steps *conflict* if one holds a wire that the other holds or
reads.

The steps are given as a list. Each starts as soon as all conflicting steps before it in the list
have ended. This rule gives the earliest starts. On the reversed list, it gives the latest starts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ..devices._calibration import Qubits


class Step(NamedTuple):
    """An instruction in a schedule.

    Attributes:
        item: The ``CircuitInstruction``, or None for a step that only takes time.
        qubits: The qubits that the step acts on.
        length: The number of ticks for which the step holds its wires.
        padding: The idle ticks at the end of ``length``. They are added so that the next step
            starts at a time that the device allows.
        start: The start time, in ticks.
        rank: The step's position in the circuit. Steps that start together are ordered by rank.
        holds: The wires that the step holds besides its qubits, such as a measurement's bit.
        reads: The wires that the step only reads, such as the bit of a condition.
        alignment: The start must be a multiple of this number of ticks.
        is_untimed: Whether the true length is unknown.
    """

    item: Any
    qubits: Qubits
    length: int
    padding: int = 0
    start: int = 0
    rank: float = 0.0
    holds: tuple[Hashable, ...] = ()
    reads: tuple[Hashable, ...] = ()
    alignment: int = 1
    is_untimed: bool = False

    @property
    def end(self) -> int:
        """The time at which the step releases its wires."""
        return self.start + self.length

    def at(self, start: int, rank: float | None = None) -> Step:
        """A copy with a new start, and optionally a new rank."""
        return Step(*self[:4], start, self.rank if rank is None else rank, *self[6:])


def earliest_starts(steps: Sequence[Step], not_before: Mapping[int, int] = {}) -> list[int]:
    """The earliest start of each step.

    ``not_before[k]``, if present, is a time before which ``steps[k]`` may not start.
    """
    held: dict[Hashable, int] = defaultdict(int)
    read: dict[Hashable, int] = defaultdict(int)
    starts = []
    for position, step in enumerate(steps):
        start, wires = not_before.get(position, 0), step.qubits + step.holds
        if len(wires) == 1 == step.alignment and step.qubits and not step.reads:
            starts.append(start := max(start, held[wires[0]]))  # Fast path for one-qubit steps.
            held[wires[0]] = start + step.length
            continue
        for wire in wires + step.reads:
            start = max(start, held[wire])
        for wire in step.holds:
            start = max(start, read[wire])
        if step.alignment > 1:
            start += -start % step.alignment
        for wire in wires:
            held[wire] = start + step.length
        for wire in step.reads:
            read[wire] = max(read[wire], start + step.length)
        starts.append(start)
    return starts


def latest_starts(steps: Sequence[Step]) -> list[int]:
    """The latest time at which each step can start without making the whole schedule longer."""
    after_end = earliest_starts(steps[::-1])[::-1]
    to_the_end = [time + step.length for time, step in zip(after_end, steps, strict=True)]
    total = max(to_the_end, default=0)
    return [total - time for time in to_the_end]


def timed_early(steps: Sequence[Step]) -> list[Step]:
    """Schedule every step as early as possible."""
    return list(map(Step.at, steps, earliest_starts(steps)))


def timed_late(steps: Sequence[Step], early: set[int]) -> list[Step]:
    """Schedule the steps as late as possible, except for those whose indices are in ``early``.

    The steps in ``early`` start as soon as they can without moving the other steps. One kind of
    step stays late even if it is in ``early``: a one-qubit gate before its qubit's first
    multi-qubit gate or measurement. Keeping that gate late lets the qubit wait in |0⟩, where it is
    safest.
    """
    starts = latest_starts(steps)
    if not early:
        return list(map(Step.at, steps, starts))
    fixed = {k: start for k, start in enumerate(starts) if k not in early}
    starts = earliest_starts(steps, fixed)
    interacted: set[int] = set()
    opening = set()
    for position, step in enumerate(steps):
        if len(step.qubits) > 1 or step.holds:
            interacted.update(step.qubits)
        elif position in early and step.qubits[0] not in interacted:
            opening.add(position)
    if opening:
        ends = [start + step.length for start, step in zip(starts, steps, strict=True)]
        total, last = max(ends), len(steps) - 1
        after = {last - k: total - end for k, end in enumerate(ends) if k not in opening}
        after_ends = earliest_starts(steps[::-1], after)[::-1]
        starts = [total - time - step.length for time, step in zip(after_ends, steps, strict=True)]
    return list(map(Step.at, steps, starts))
