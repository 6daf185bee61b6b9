"""Instructions with a start and a length, and the one rule by which they get their starts.

A step occupies its *wires*, which are its qubits and anything else that it holds. It starts once
the earlier steps on those wires have ended. Run on the reversed list, the same rule gives the
latest starts.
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
        qubits: The qubits that it acts on.
        length: For how many ticks it occupies its wires.
        padding: The ticks of that length which only round it up to the grid.
        start: When it starts.
        rank: Its place among the steps of no length that start together.
        holds: The other wires that it occupies, such as the bit that a measurement writes.
        reads: Wires that it only reads. Steps that read one wire need not wait for each other.
        alignment: Its start must be a multiple of this.
        is_untimed: Whether its true length is unknown.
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
        """When the next step may start."""
        return self.start + self.length

    def at(self, start: int, rank: float | None = None) -> Step:
        """A copy for another time."""
        return Step(*self[:4], start, self.rank if rank is None else rank, *self[6:])


def earliest_starts(steps: Sequence[Step], not_before: Mapping[int, int] = {}) -> list[int]:
    """When each step can start. ``not_before`` holds some back, by their positions."""
    held: dict[Hashable, int] = defaultdict(int)
    read: dict[Hashable, int] = defaultdict(int)
    starts = []
    for position, step in enumerate(steps):
        start, wires = not_before.get(position, 0), step.qubits + step.holds
        if len(wires) == 1 == step.alignment and step.qubits and not step.reads:
            starts.append(start := max(start, held[wires[0]]))  # The usual step, quickly.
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
    """When each step must start, if the whole is to take no longer than it needs."""
    after_end = earliest_starts(steps[::-1])[::-1]
    to_the_end = [time + step.length for time, step in zip(after_end, steps, strict=True)]
    total = max(to_the_end, default=0)
    return [total - time for time in to_the_end]


def timed_early(steps: Sequence[Step]) -> list[Step]:
    """The steps, each as early as it can be."""
    return list(map(Step.at, steps, earliest_starts(steps)))


def timed_late(steps: Sequence[Step], early: set[int]) -> list[Step]:
    """The steps, each as late as it can be, apart from those at the positions ``early``.

    An ``early`` step is not moved if its qubit has yet to interact with another. It stays just
    before the next step, because the qubit is safest in |0⟩ until then.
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
