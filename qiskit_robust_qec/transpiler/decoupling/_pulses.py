"""Choose the dynamical decoupling pulses for all the waits of a circuit.

A qubit's *sign* s(t) is the direction in which it accumulates phase, +1 or -1. Each X pulse
reverses the sign. Detuning cancels over a wait if the integral of s(t) is zero. In a wait of length
T, an even number n of pulses achieves this if their spacing is T/n. ZZ between neighbours a and b
cancels if the integral of s_a(t)·s_b(t) is zero, so the pulses of neighbours must be staggered.

The ZZ phase also depends on the neighbour's state, so phases from before and after a change of that
state need not cancel. Each neighbour's time is therefore cut into *segments*, and the ZZ integral
must be zero within each segment. The cuts are at the neighbour's resets, and at both ends of each
wait in which the neighbour may get pulses.

A qubit that holds only a classical bit has no phase to protect, but it can still relax. If the bit
is known to be 1, two pulses park the qubit in |0⟩ for the wait. If the bit is uniformly random,
pulses stop relaxation from biasing it towards 0. Any other classical bit gets no pulses.

Pulses are chosen for one wait at a time, starting with the longest wait. Times are in ticks, the
time unit of the schedule.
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

# The candidate pulse patterns. Pattern k has `_COUNTS[k]` evenly spaced pulses, and `_SHIFTS[k]`
# slides them all within the wait. With a shift of 0, the first pulse starts the wait. With a shift
# of 1, the last pulse ends the wait. If patterns tie, the first in the list is chosen. The list
# starts with the centred pair of pulses, so that this pattern is preferred.
_COUNTS, _SHIFTS = np.array(
    list(itertools.product((2, 4, 8, 16), (0.5, 1, 0, 0.25, 0.75, 0.125, 0.875, 0.375, 0.625)))
).T
# Two patterns tie if their errors differ by at most this, which allows for rounding.
_TIE = 1e-12


class _Signs:
    """One qubit's sign as a function of time.

    Args:
        segments: Maps the start time of each segment to the sign at that time.

    Attributes:
        times: The times at which the sign changes or a new segment starts, in order.
        changes: For each entry of ``times``, the pair (whether a segment starts, the new sign). The
            sign is 0 during a wait whose pulses have not been chosen yet.
    """

    def __init__(self, segments: Mapping[int, int]) -> None:
        self.times = [-1.0, *sorted(segments)]
        self.changes = [(True, 1), *((True, segments[time]) for time in sorted(segments))]

    def choose(self, wait: Wait, pulse_centres: Sequence[float]) -> None:
        """Record the pulses that were chosen for one of this qubit's waits."""
        place = bisect.bisect_left(self.times, wait.start)
        self.times[place + 1 : place + 1] = pulse_centres
        flips = [(False, (-1) ** (k + 1)) for k in range(len(pulse_centres))]
        self.changes[place : place + 1] = [(True, 1), *flips]

    def during(self, wait: Wait) -> tuple[list[float], list[tuple[bool, int]]]:
        """Cut a neighbour's ``wait`` into pieces, at each of this qubit's ``times``.

        Returns:
            The n + 1 boundaries of the n pieces, and each piece's entry of ``changes``. The first
            piece always counts as the start of a segment.
        """
        first = bisect.bisect_right(self.times, wait.start)
        last = bisect.bisect_left(self.times, wait.end)
        changes = [(True, self.changes[first - 1][1]), *self.changes[first:last]]
        return [wait.start, *self.times[first:last], wait.end], changes


def choose_pulses(
    waits: Iterable[Wait], resets: Iterable[Step], noise: WaitNoise, fences: TimeSpans
) -> dict[Wait, list[int]]:
    """Map each wait that benefits from decoupling to the start times of its pulses.

    No pulse may overlap a *fence*, which is a time at which the device stops all qubits, such as
    during an ``if_else``.
    """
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
    """Move pulses out of the times at which the device stops all qubits (``fences``).

    The pulses are handled in pairs. Where possible, both pulses of a pair move by the same amount,
    so that detuning still cancels. That amount is made as small as possible. A pair that cannot be
    placed is dropped. The result is the new start times.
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
    """Return the start times of the best pulses for a wait, or [] if no pattern helps.

    A qubit that is known to be in |1⟩ is flipped to |0⟩ for the whole wait, so that it cannot
    decay. A qubit that holds a random classical bit is flipped for half of the wait, so that decay
    favours neither value. In all other cases, the candidate pattern with the least error is chosen.
    """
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
    """Estimate the error from ZZ with the qubit's neighbours, for each candidate pattern.

    For each pattern, ``first_centre`` is the time from the start of the wait to the centre of the
    first pulse, and ``spacing`` is the time between pulses.
    """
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
    # Integrate this qubit's sign over each piece of time in which a neighbour's sign is constant.
    # The sign is a square wave, so its antiderivative is the triangle wave below.
    since_first = np.array([lefts, rights])[..., None] - (wait.start + first_centre)
    left, right = np.abs((since_first + spacing) % (2 * spacing) - spacing)
    angles = np.add.reduceat((right - left) * np.array(weights)[:, None], segment_starts)
    return np.asarray((angles**2).sum(axis=0))


def pulse_steps(pulses: Iterable[tuple[Wait, int]], noise: WaitNoise) -> list[Step]:
    """Convert pulses, each given as ``(wait, start time)``, to timed native gates.

    The pulses alternate between X and -X, so that their over-rotations cancel.
    """
    steps = []
    for count, (wait, start) in enumerate(pulses):
        for gate in noise[wait.qubit].flips[count % 2]:
            steps.append(gate.at(start, wait.rank))
            start += gate.length
    return steps
