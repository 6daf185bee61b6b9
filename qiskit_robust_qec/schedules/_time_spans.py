"""Find times at which instructions can be added to a schedule without breaking a device's rules.

``_device_rules`` has two rules that matter here. No instruction may cross a *fence*, which is a
time at which the device stops all qubits. Measurements and resets run in *layers*: the readouts of
one layer start together, and two layers never overlap. All times are in ticks of a ``Clock``.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from ._steps import Step


class Span(NamedTuple):
    """An interval of time, in ticks. Its length may be zero."""

    start: int
    end: int


class TimeSpans:
    """A sorted set of spans, such as fences. Spans that touch or overlap are merged."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self._spans: list[Span] = []
        for span in sorted(spans):
            if self._spans and span.start <= self._spans[-1].end:
                before = self._spans.pop()
                span = Span(before.start, max(before.end, span.end))
            self._spans.append(span)
        self._ends = [span.end for span in self._spans]

    def __len__(self) -> int:
        return len(self._spans)

    def within(self, start: int, end: int) -> Iterator[Span]:
        """Yield the spans that an instruction from ``start`` to ``end`` would overlap."""
        for position in range(bisect.bisect_right(self._ends, start), len(self._spans)):
            if self._spans[position].start >= end:
                return
            yield self._spans[position]

    def first_within(self, start: int, end: int) -> Span | None:
        """The first span that an instruction from ``start`` to ``end`` would overlap, or None."""
        return next(self.within(start, end), None)

    @cached_property
    def mirrored(self) -> TimeSpans:
        """The spans with time reversed, so that each time t becomes -t."""
        return TimeSpans(Span(-end, -start) for start, end in self._spans)

    def cleared(self, steps: Sequence[Step]) -> list[Step]:
        """Delay some of the ``steps`` (timed instructions), so that none overlaps a span.

        The spans are handled in order of time. A step stays where it is if it has ended by the
        start of the span. The remaining steps are all delayed by the same amount, just enough that
        none starts before the end of the span.
        """
        steps, end = list(steps), max(step.end for step in steps)
        time = min(step.start for step in steps)
        while span := self.first_within(time, end):
            late = [step.start for step in steps if step.end > span.start]
            shift = max(span.end - min(late), 0)
            steps = [s.at(s.start + shift) if s.end > span.start else s for s in steps]
            time, end = span.end, end + shift
        return steps


class ReadoutLayers:
    """A schedule's layers of readouts. A new measurement joins a layer, or forms a new layer."""

    def __init__(self, layers: Iterable[Span], fences: TimeSpans, circuit_end: int) -> None:
        self._layers, self._fences, self._circuit_end = list(layers), fences, circuit_end

    def first_free(self, earliest: int, length: int) -> Span:
        """The first layer, existing or new, that fits a measurement of this ``length``.

        The layer starts at ``earliest`` or later.
        """
        start = earliest
        while True:
            position = bisect.bisect_right(self._layers, start, key=lambda layer: layer.end)
            ahead = self._layers[position] if position < len(self._layers) else None
            if ahead is not None and ahead.start == start:
                # Only a layer that ends the circuit may be made longer. Lengthening any other layer
                # would delay the instructions that follow it.
                is_last = position == len(self._layers) - 1 and ahead.end >= self._circuit_end
                may_grow = is_last and not self._fences.first_within(start, start + length)
                if start + length <= ahead.end or may_grow:
                    return Span(start, max(start + length, ahead.end))
                start = ahead.end
            elif ahead is not None and ahead.start < start + length:
                start = ahead.start if ahead.start > start else ahead.end
            elif fence := self._fences.first_within(start, start + length):
                start = fence.end
            else:
                return Span(start, start + length)

    def book(self, layer: Span) -> None:
        """Store a layer from :meth:`first_free`, so that later calls of that method can see it."""
        position = bisect.bisect_left(self._layers, layer.start, key=lambda old: old.start)
        is_old = position < len(self._layers) and self._layers[position].start == layer.start
        self._layers[position : position + is_old] = [layer]
