"""The ZZ of coupled qubits, as few events.

ZZ is diagonal. It commutes with Z rotations and CZ gates, and an X pulse only swaps the states that
it acts on. So all the ZZ of a *stretch*, from one other instruction on the pair to the next, adds
up to one phase for each basis state, however many decoupling pulses lie between. Only a decay
within the stretch spoils that sum, so a long stretch is cut into slices, each of which acts at its
middle. A stretch is left out if it cannot change any reading.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from ...devices._calibration import Pair
from ._events import Event

DIAGONAL_GATES = frozenset({"rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "id", "cz", "cp", "rzz"})


def is_flip(event: Event) -> bool:
    """Whether an event swaps |0⟩ and |1⟩ in every shot."""
    if event.kind != "gate" or event.condition is not None:
        return False
    name, angles = event.operation.name, event.operation.params
    is_rotation = name in ("r", "rx", "ry") and isinstance(angles[0], float)
    return name in ("x", "y") or (is_rotation and math.isclose(abs(angles[0]), math.pi))


class _QubitHistory:
    """The events of one qubit that do not commute with Z, and its measurements."""

    def __init__(self, events: Sequence[Event], starts_in_ground: bool) -> None:
        events = [e for e in events if e.kind != "gate" or e.operation.name not in DIAGONAL_GATES]
        self._times = [event.time for event in events]
        # A measurement or a reset that only some shots have leaves the others coherent.
        kinds = ["gate" if event.condition else event.kind for event in events]
        self._kinds = ["reset" if starts_in_ground else "measure", *kinds, "measure"]
        self.flips = [event.time for event in events if is_flip(event)]
        self.edges = [
            event.time
            for event, before in zip(events, self._kinds, strict=False)
            if not is_flip(event) or before != "gate"
        ]

    def around(self, time: float) -> list[str]:
        """The kinds of the last event up to this time, and of the next one."""
        position = bisect.bisect_right(self._times, time)
        return self._kinds[position : position + 2]


def zz_events(
    events: Sequence[Event], zz: Mapping[Pair, float], often_excited: Collection[int], angle: float
) -> Iterator[Event]:
    """The slices of ZZ between a circuit's events.

    Args:
        events: In order of time.
        zz: In hertz, for pairs of qubits in use.
        often_excited: The qubits that start in |1⟩ too often for their ZZ to be left out then.
        angle: The most phase that a slice may gather without pulses, in radians.
    """
    own, joint = defaultdict(list), defaultdict(list)
    for event in events:
        for qubit in event.qubits:
            own[qubit].append(event)
        if len(event.qubits) == 2 and event.condition is None:
            joint[min(event.qubits), max(event.qubits)].append((event.start, event.end))
    histories = {qubit: _QubitHistory(own[qubit], qubit not in often_excited) for qubit in own}
    for pair, hertz in zz.items():
        both, rate = [histories[qubit] for qubit in pair], 2 * np.pi * hertz
        edges = sorted({*both[0].edges, *both[1].edges, events[-1].time})
        for start, end in itertools.pairwise(edges):
            states = [history.around(start) for history in both]
            if ["gate", "gate"] not in states or any(before == "reset" for before, _ in states):
                continue
            count = max(math.ceil(abs(rate) * (end - start) / angle), 1)
            for first, last in itertools.pairwise(np.linspace(start, end, count + 1).tolist()):
                seconds = _time_both_excited(first, last, [h.flips for h in both], joint[pair])
                if any(seconds):
                    yield Event("zz", (first + last) / 2, pair, -rate * np.array(seconds))


def _time_both_excited(
    start: float, end: float, flips: Sequence[list[float]], gates: list[tuple[float, float]]
) -> list[float]:
    """For each basis state at the middle of a slice, how long the pair spends in |11⟩.

    The time of the pair's own ``gates`` does not count, as they were calibrated with its ZZ.
    """
    inside = [own[bisect.bisect_right(own, start) : bisect.bisect_left(own, end)] for own in flips]
    near = gates[
        max(bisect.bisect_left(gates, (start,)) - 1, 0) : bisect.bisect_left(gates, (end,))
    ]
    at_middle = [bisect.bisect_right(own, (start + end) / 2) for own in inside]
    seconds = [0.0] * 4
    for first, last in itertools.pairwise(sorted({start, end, *inside[0], *inside[1]})):
        low, high = (
            (bisect.bisect_right(own, first) - count + 1) % 2
            for own, count in zip(inside, at_middle, strict=True)
        )
        busy = sum(max(min(last, until) - max(first, since), 0.0) for since, until in near)
        seconds[low + 2 * high] += last - first - busy
    return seconds
