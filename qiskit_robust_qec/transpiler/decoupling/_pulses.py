"""Decoupling across a whole circuit: each wait's pulses, staggered against its neighbours'.

Each pulse reverses the sign with which a qubit gathers phase. Evenly spaced pulses cancel its
detuning wherever they begin. ZZ between two neighbours cancels only if their signs agree for as
long as they differ. That balance is taken over each *stretch* of time in which the neighbour keeps
its state. Pulses are chosen for one wait at a time, the longest first.
"""

from __future__ import annotations

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...core._linalg import Array
from ...schedules._steps import Step
from ...schedules._time_spans import TimeSpans
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Wait

# The candidate patterns: each number of pulses, with each shift of the first pulse. A shift of 0 is
# the wait's start, and 1 is the latest that lets the last pulse fit. Ties go to the first
# candidate, which is the symmetric echo.
_COUNTS, _SHIFTS = np.array(
    list(itertools.product((2, 4, 8, 16), (0.5, 1, 0, 0.25, 0.75, 0.125, 0.875, 0.375, 0.625)))
).T
# Errors this close are equal but for rounding.
_TIE = 1e-12


class _Signs:
    """One qubit's sign over time.

    Attributes:
        times: When it changes, or a new stretch begins.
        changes: For each of those, whether a stretch begins, and the sign from then on. The sign is
            zero in a wait that has yet to choose.
    """

    def __init__(self, segments: Mapping[int, int]) -> None:
        self.times = [-1.0, *sorted(segments)]
        self.changes = [(True, 1), *((True, segments[time]) for time in sorted(segments))]

    def choose(self, wait: Wait, pulse_centres: Sequence[float]) -> None:
        place = bisect.bisect_left(self.times, wait.start)
        self.times[place + 1 : place + 1] = pulse_centres
        flips = [(False, (-1) ** (k + 1)) for k in range(len(pulse_centres))]
        self.changes[place : place + 1] = [(True, 1), *flips]

    def during(self, wait: Wait) -> tuple[list[float], list[tuple[bool, int]]]:
        """The edges of its pieces within a wait, and each piece's entry of ``changes``."""
        first = bisect.bisect_right(self.times, wait.start)
        last = bisect.bisect_left(self.times, wait.end)
        changes = [(True, self.changes[first - 1][1]), *self.changes[first:last]]
        return [wait.start, *self.times[first:last], wait.end], changes


def choose_pulses(
    waits: Iterable[Wait], resets: Iterable[Step], noise: WaitNoise, fences: TimeSpans
) -> dict[Wait, list[int]]:
    """The starts of the pulses, for each wait that gains from any."""
    worthwhile = [wait for wait in waits if _may_benefit(wait, noise)]
    segments: dict[int, dict[int, int]] = defaultdict(dict)
    for step in resets:
        segments[step.qubits[0]][step.end] = 1
    for wait in worthwhile:
        segments[wait.qubit].setdefault(wait.end, 1)
        segments[wait.qubit][wait.start] = 0
    signs = {qubit: _Signs(segments[qubit]) for qubit in {*noise.used, *segments}}
    chosen = {}
    for wait in sorted(worthwhile, key=lambda wait: -wait.length):
        length = noise[wait.qubit].flip_length
        starts = _clear_of_fences(_best_starts(wait, signs, noise), length, wait, fences)
        half = length / 2
        signs[wait.qubit].choose(wait, [start + half for start in starts])
        if starts:
            chosen[wait] = starts
    return chosen


def _clear_of_fences(starts: list[int], length: int, wait: Wait, fences: TimeSpans) -> list[int]:
    """The pulses, moved as little as possible so that none crosses a fence.

    The two pulses of an echo move together where they can, because that keeps it balanced. An
    echo that fits nowhere is left out.
    """
    if not fences.first_within(wait.start, wait.end):
        return starts

    def shifts(start: int) -> list[int]:
        near = list(fences.within(start - length, start + 2 * length))
        return [0, *(f.end - start for f in near), *(f.start - length - start for f in near)]

    def is_clear(start: int) -> bool:
        return not fences.first_within(start, start + length)

    moved: list[int] = []
    for first, second in zip(starts[::2], starts[1::2], strict=True):
        free_from = moved[-1] + length if moved else wait.start
        options = [
            (abs(a - b), abs(a), first + a, second + b)
            for a, b in itertools.product({*shifts(first), *shifts(second)}, repeat=2)
            if free_from <= first + a <= second + b - length <= wait.end - 2 * length
            and is_clear(first + a)
            and is_clear(second + b)
        ]
        moved += min(options)[2:] if options else ()
    return moved


def _may_benefit(wait: Wait, noise: WaitNoise) -> bool:
    own = noise[wait.qubit]
    is_too_short = wait.length < 2 * (own.flip_length + noise.clock.grid)
    return not is_too_short and noise.wants_pulses(wait)


def _best_starts(wait: Wait, signs: Mapping[int, _Signs], noise: WaitNoise) -> list[int]:
    own = noise[wait.qubit]
    pulse = own.flip_length
    if wait.holds_one:
        return [wait.start, wait.end - pulse]
    if wait.is_random:
        quarter = noise.clock.rounded_down(max(wait.length / 4 - pulse / 2, 0))
        return [
            wait.start + quarter,
            wait.start + quarter + noise.clock.rounded_down(wait.length / 2),
        ]
    spacing = wait.length / _COUNTS
    first_start = _SHIFTS * (spacing - pulse)
    errors = np.where(spacing >= pulse + noise.clock.grid, _COUNTS * own.flip_error, np.inf)
    errors += _zz_errors(wait, signs, noise, first_start + pulse / 2, spacing)
    best = int((errors <= errors.min() + _TIE).argmax())
    if errors[best] >= noise.steady_error(wait):
        return []
    offsets = (first_start[best] + k * spacing[best] for k in range(int(_COUNTS[best])))
    return [wait.start + noise.clock.rounded_down(offset) for offset in offsets]


def _zz_errors(
    wait: Wait,
    signs: Mapping[int, _Signs],
    noise: WaitNoise,
    first_centre: Array,
    spacing: Array,
) -> Array | float:
    """The error that the neighbours' ZZ leaves under each pattern."""
    lefts: list[float] = []
    rights, weights, segment_starts = [], [], []
    for neighbour, zz in noise.zz[wait.qubit].items():
        if neighbour in signs:
            edges, changes = signs[neighbour].during(wait)
            segment_starts += [len(lefts) + k for k, (begins, _) in enumerate(changes) if begins]
            lefts += edges[:-1]
            rights += edges[1:]
            weights += [sign * zz / 4 for _, sign in changes]
    if not lefts:
        return 0.0
    # Up to a constant, the integral of the qubit's own sign is a triangle wave.
    since_first = np.array([lefts, rights])[..., None] - (wait.start + first_centre)
    left, right = np.abs((since_first + spacing) % (2 * spacing) - spacing)
    angles = np.add.reduceat((right - left) * np.array(weights)[:, None], segment_starts)
    return np.asarray((angles**2).sum(axis=0))


def pulse_steps(pulses: Iterable[tuple[Wait, int]], noise: WaitNoise) -> list[Step]:
    """The steps for pulses, each given as its wait and its start time.

    The pulses alternate between X and -X, so that their over-rotations cancel.
    """
    steps = []
    for count, (wait, start) in enumerate(pulses):
        for gate in noise[wait.qubit].flips[count % 2]:
            steps.append(gate.at(start, wait.rank))
            start += gate.length
    return steps
