"""Plans for encoding waits: when each qubit is encoded, and when its helpers are measured.

A *round* encodes a waiting qubit with its helpers, stores the state, and decodes it again. A long
wait may be cut into several rounds. A *plan* is a list of rounds, with the measurements of their
helpers.

A plan removes error at the expense of discarded shots. Its *loss* is minus the log of its
acceptance. The *price* sets how much error a plan must remove to justify one unit of loss. Times
are in ticks, the time unit of the schedule.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...schedules._schedule import Schedule
from ...schedules._time_spans import ReadoutLayers, Span
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm, Wait
from ._codes import error_and_loss
from ._placing import HelperReading, PlacedCode

# A helper that has detected an error is "flagged", and is in |1⟩. If a decay or a second error
# returns it to |0⟩ before its readout, the shot is kept. About this share of those shots are wrong.
_WRONG_ONCE_UNFLAGGED = 0.25


class Round(NamedTuple):
    """One encoding and decoding, which covers a wait or a part of a wait.

    Attributes:
        bare_error: The error from ``start`` to ``end`` if the qubit is only decoupled.
        removed_per_loss: The error that the round removes, divided by the round's loss.
    """

    wait: Wait
    code: PlacedCode
    start: int
    end: int
    bare_error: float
    removed_per_loss: float


class Readout(NamedTuple):
    """A measurement of a code's helpers. The helpers can be used again from the time ``end``."""

    code: PlacedCode
    reading: HelperReading
    start: int
    end: int


class Plan(NamedTuple):
    """Rounds of encoding, with the readouts of their helpers.

    Attributes:
        error_removed: The error that the rounds remove, compared with decoupling alone.
        loss: Minus the log of the acceptance.
    """

    rounds: Sequence[Round] = ()
    readouts: Sequence[Readout] = ()
    error_removed: float = 0.0
    loss: float = 0.0

    @property
    def helpers(self) -> set[int]:
        """The borrowed qubits."""
        return {helper for readout in self.readouts for helper in readout.code.helpers}

    @property
    def error_left(self) -> float:
        """The error that the kept shots still accumulate during the rounds."""
        return sum(one.bare_error for one in self.rounds) - self.error_removed

    def worth(self, price: float) -> float:
        """Return the plan's net benefit: the error removed, minus ``price`` times the loss."""
        return self.error_removed - price * self.loss


def plan_of(rounds: Iterable[Round], schedule: Schedule, noise: WaitNoise, price: float) -> Plan:
    """Make a plan from rounds, by scheduling the helpers' readouts and estimating the result.

    The helpers need no reset or readout between rounds. If a round detects no error, it returns its
    helpers to |0⟩, ready for the next round. If a helper detects an error, it is left in |1⟩ and
    stays there through later rounds. So one readout after the last round is enough.

    Extra readouts between rounds can still help, because they record a 1 before a decay or a second
    error can clear it. But each readout may also misread a 0 and reject a good shot. So an extra
    readout is added only if ``error_removed >= price * loss`` holds for that readout.
    """
    rounds = sorted(rounds, key=lambda one: one.end)
    by_code: dict[PlacedCode, list[Round]] = defaultdict(list)
    for one in rounds:
        by_code[one.code].append(one)
    chains = {code: _Chain(own, noise) for code, own in by_code.items()}
    finder = _ReadoutFinder(rounds, schedule)
    for one in rounds:
        chains[one.code].end_round(finder, price)
    estimates = [chain.removed_error_and_loss() for chain in chains.values()]
    readouts = [readout for chain in chains.values() for readout in chain.readouts]
    return Plan(
        rounds,
        readouts,
        sum(error_removed for error_removed, _ in estimates),
        sum(loss for _, loss in estimates),
    )


class _ReadoutFinder:
    """Finds times at which helpers can be measured.

    The device runs readouts in *layers*. The readouts of one layer start together, and two layers
    never overlap. A helper's readout must either join a layer of the circuit or fit between two
    layers.
    """

    def __init__(self, rounds: Sequence[Round], schedule: Schedule) -> None:
        self._schedule = schedule
        self.layers = ReadoutLayers(schedule.layers, schedule.fences, schedule.length)
        self._rounds_by_helper: dict[int, list[Round]] = defaultdict(list)
        for one in rounds:
            for helper in one.code.helpers:
                self._rounds_by_helper[helper].append(one)

    def first(self, code: PlacedCode, earliest: int) -> Readout:
        """Return the first readout that the device allows at or after the time ``earliest``."""
        last_start = self._schedule.last_readout_start
        if not self._schedule.clock.chip.reads_midway:
            start = last_start if earliest <= last_start else self._schedule.length
            return Readout(code, code.last, start, start + code.last.length)
        layer = self.layers.first_free(earliest, code.midway.length)
        if layer.start < last_start:
            return Readout(code, code.midway, *layer)
        return Readout(code, code.last, *self.layers.first_free(layer.start, code.last.length))

    def final(self, code: PlacedCode, earliest: int) -> Readout:
        """Like :meth:`first`, but avoid the times when another round uses one of the helpers."""
        while True:
            readout = self.first(code, earliest)
            rounds = (one for helper in code.helpers for one in self._rounds_by_helper[helper])
            ends = [
                one.end for one in rounds if one.start < readout.end and readout.start < one.end
            ]
            if not ends:
                return readout
            earliest = max(ends)


class _Chain:
    """All the rounds that use one code on one set of qubits, with their helpers' readouts."""

    def __init__(self, rounds: Sequence[Round], noise: WaitNoise) -> None:
        self._rounds, self._code = rounds, rounds[0].code
        self._costs = self._code.costs(np.array([one.end - one.start for one in rounds]))
        self._costs[0] += self._code.start
        self._losses = error_and_loss(self._costs)[1].tolist()
        self._flag_decay = max(noise[helper].decay for helper in self._code.helpers) / 2
        self.readouts: list[Readout] = []
        self._ended = 0
        # The index of round 0, and of each round that follows a readout.
        self._firsts = [0]
        self._unread = 0.0  # The probability that a helper is flagged but not yet measured.
        self._lost_flags = 0.0  # The error from flagged helpers that decay before their readout.

    def end_round(self, finder: _ReadoutFinder, price: float) -> None:
        """Advance by one round, and add a readout after it if that is required or worthwhile."""
        one = self._rounds[self._ended]
        self._unread += self._losses[self._ended]
        self._ended += 1
        at_risk = _WRONG_ONCE_UNFLAGGED * self._unread
        if self._ended == len(self._rounds):
            readout = finder.final(self._code, one.end)
        else:
            readout, following = finder.first(self._code, one.end), self._rounds[self._ended]
            decayed = at_risk * self._flag_decay * (following.start - one.end)
            saved = decayed + at_risk * self._losses[self._ended]
            if readout.end > following.start or saved < price * readout.reading.false_alarms:
                self._lost_flags += decayed
                return
            self._firsts.append(self._ended)
        self._lost_flags += at_risk * self._flag_decay * (readout.start - one.end)
        self._unread = 0.0
        finder.layers.book(Span(readout.start, readout.end))
        self.readouts.append(readout)

    def removed_error_and_loss(self) -> tuple[float, float]:
        """Return the error that this chain's rounds remove, and their loss."""
        only_flips = [self._code.keeps_z and one.wait.harm is Harm.FLIPS for one in self._rounds]
        costs = np.add.reduceat(self._costs, self._firsts)
        costs += [readout.reading.costs for readout in self.readouts]
        errors, losses = error_and_loss(costs, np.minimum.reduceat(only_flips, self._firsts))
        saved = sum(one.bare_error - self._code.spill for one in self._rounds)
        # A wait's `exposure` is the share of its errors that change the result and fail no check.
        # The same share is assumed for the errors that the code does not detect.
        exposure = max(one.wait.exposure for one in self._rounds)
        return saved - exposure * (float(errors.sum()) + self._lost_flags), float(losses.sum())
