"""Represent the continuous ZZ between coupled qubits by as few instantaneous events as possible.

ZZ is diagonal, so it commutes with diagonal gates such as RZ and CZ. A *flip* (an X or Y gate, such
as a decoupling pulse) only changes which basis state acquires the ZZ phase. So across diagonal
gates and flips, a pair's ZZ adds up to one phase for each basis state.

A *stretch* is an interval whose ZZ is added up in this way. It ends when either qubit has a
measurement, a reset, or a gate that is neither diagonal nor a flip. A flip ends it only if the flip
is the qubit's first non-diagonal gate since a reset, a measurement or the circuit's start. A
stretch is left out if its ZZ cannot change any measurement result.

Adding up the phases assumes that neither qubit decays during the stretch. To limit the error of
that assumption, a long stretch is cut into *slices*. Each slice becomes one event at its midpoint.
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
    """Return whether an event is an unconditional gate that swaps |0⟩ and |1⟩."""
    if event.kind != "gate" or event.condition is not None:
        return False
    name, angles = event.operation.name, event.operation.params
    is_rotation = name in ("r", "rx", "ry") and isinstance(angles[0], float)
    return name in ("x", "y") or (is_rotation and math.isclose(abs(angles[0]), math.pi))


class _QubitHistory:
    """The times and kinds of one qubit's events, apart from its diagonal gates.

    Attributes:
        flips: The times of the qubit's flips.
        edges: The times at which the qubit's events end one stretch and begin the next.
    """

    def __init__(self, events: Sequence[Event], starts_in_ground: bool) -> None:
        events = [e for e in events if e.kind != "gate" or e.operation.name not in DIAGONAL_GATES]
        self._times = [event.time for event in events]
        # A conditional measurement or reset counts as a gate, because the qubit stays coherent in
        # the shots that skip it.
        kinds = ["gate" if event.condition else event.kind for event in events]
        self._kinds = ["reset" if starts_in_ground else "measure", *kinds, "measure"]
        self.flips = [event.time for event in events if is_flip(event)]
        self.edges = [
            event.time
            for event, before in zip(events, self._kinds, strict=False)
            if not is_flip(event) or before != "gate"
        ]

    def around(self, time: float) -> list[str]:
        """Return the kinds of the two events that surround ``time``, the earlier event first.

        An event exactly at ``time`` is the earlier one. If the qubit starts in |0⟩, the circuit's
        start counts as a reset, and otherwise as a measurement. The end counts as a measurement.
        """
        position = bisect.bisect_right(self._times, time)
        return self._kinds[position : position + 2]


def zz_events(
    events: Sequence[Event], zz: Mapping[Pair, float], often_excited: Collection[int], angle: float
) -> Iterator[Event]:
    """Yield one ZZ event for each slice of each coupled pair.

    Args:
        events: The circuit's events, in order of time.
        zz: Maps pairs of qubits that the circuit uses to their ZZ, in hertz.
        often_excited: The qubits that start in |1⟩ so often that their ZZ matters even before their
            first gate.
        angle: Sets the length of the slices. A slice of ``t`` seconds has ``2π |zz| t ≤ angle``.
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
            # Skip the stretch if its ZZ cannot change a result. For a phase to matter, some qubit
            # needs a gate before the stretch to create a superposition, and a gate after it to
            # reveal the phase. Also, ZZ acts only on |11⟩, so it has no effect just after either
            # qubit is reset.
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
    """Return the seconds that a pair spends in |11⟩ during a slice, as a list of four cases.

    Entry ``k`` assumes that the pair is in basis state ``k`` at the slice's midpoint, with the
    first qubit as the low bit. ``flips`` holds each qubit's flip times. ``gates`` holds the (start,
    end) times of the two-qubit gates on this pair. The time in those gates is not counted, because
    their calibration already includes the ZZ.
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
