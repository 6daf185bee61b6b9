"""Spans of time that added instructions must keep clear of, and where those can go instead."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from ._steps import Step


class Span(NamedTuple):
    """A stretch of time, in ticks. It may be a single moment."""

    start: int
    end: int


class TimeSpans:
    """Spans in order of time. Those that touch count as one."""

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
        """The spans that an instruction from ``start`` to ``end`` would run into."""
        for position in range(bisect.bisect_right(self._ends, start), len(self._spans)):
            if self._spans[position].start >= end:
                return
            yield self._spans[position]

    def first_within(self, start: int, end: int) -> Span | None:
        """The first of those spans."""
        return next(self.within(start, end), None)

    @cached_property
    def mirrored(self) -> TimeSpans:
        """The same spans, with time running backwards from zero."""
        return TimeSpans(Span(-end, -start) for start, end in self._spans)

    def cleared(self, steps: Sequence[Step]) -> list[Step]:
        """The steps, delayed so that any which has not ended before a span starts after it."""
        steps, end = list(steps), max(step.end for step in steps)
        time = min(step.start for step in steps)
        while span := self.first_within(time, end):
            late = [step.start for step in steps if step.end > span.start]
            shift = max(span.end - min(late), 0)
            steps = [s.at(s.start + shift) if s.end > span.start else s for s in steps]
            time, end = span.end, end + shift
        return steps


class ReadoutLayers:
    """The layers of readouts in a schedule, which more measurements can join or fit between."""

    def __init__(self, layers: Iterable[Span], fences: TimeSpans, circuit_end: int) -> None:
        self._layers, self._fences, self._circuit_end = list(layers), fences, circuit_end

    def first_free(self, earliest: int, length: int) -> Span:
        """The first layer, old or new, that a measurement can run in from ``earliest`` on."""
        start = earliest
        while True:
            position = bisect.bisect_right(self._layers, start, key=lambda layer: layer.end)
            ahead = self._layers[position] if position < len(self._layers) else None
            if ahead is not None and ahead.start == start:
                # Only the last layer may grow, because the qubits of any other go on at its end.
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
        """Record a layer that :meth:`first_free` has found."""
        position = bisect.bisect_left(self._layers, layer.start, key=lambda old: old.start)
        is_old = position < len(self._layers) and self._layers[position].start == layer.start
        self._layers[position : position + is_old] = [layer]
