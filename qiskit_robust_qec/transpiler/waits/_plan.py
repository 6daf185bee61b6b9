"""A plan: the rounds in which waiting qubits are encoded, and when their helpers are read."""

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

# A second error or a decay can clear a raised flag, and the shot is then kept. About this share of
# such shots have a wrong result.
_WRONG_ONCE_UNFLAGGED = 0.25


class Round(NamedTuple):
    """One encoding and decoding, over a wait or a part of it.

    Attributes:
        bare_error: The error that this time adds to the result, with decoupling alone.
        removed_per_loss: The error that it saves, divided by its loss, which is minus the log
            of its acceptance.
    """

    wait: Wait
    code: PlacedCode
    start: int
    end: int
    bare_error: float
    removed_per_loss: float


class Readout(NamedTuple):
    """A measurement of a code's helpers, which are free again at its ``end``."""

    code: PlacedCode
    reading: HelperReading
    start: int
    end: int


class Plan(NamedTuple):
    """Rounds of encoding, with the readouts of their helpers.

    ``error_removed`` is the error saved, and ``loss`` is minus the log of the acceptance.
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
        """The error of the kept shots in the time that the rounds cover."""
        return sum(one.bare_error for one in self.rounds) - self.error_removed

    def worth(self, price: float) -> float:
        """The net benefit, where ``price`` converts the loss of shots into units of error."""
        return self.error_removed - price * self.loss


def plan_of(rounds: Iterable[Round], schedule: Schedule, noise: WaitNoise, price: float) -> Plan:
    """Place the readouts of these rounds, and estimate the whole.

    A flagged helper stays flagged through later rounds, and a kept shot needs no reset. So helpers
    need only be read after their last round. An earlier readout catches flags before they can be
    cleared, but may reject good shots. It is added only where the benefit is larger.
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
    """Finds the times at which a device can read helpers, beside the circuit's own readouts."""

    def __init__(self, rounds: Sequence[Round], schedule: Schedule) -> None:
        self._schedule = schedule
        self.layers = ReadoutLayers(schedule.layers, schedule.fences, schedule.length)
        self._rounds_by_helper: dict[int, list[Round]] = defaultdict(list)
        for one in rounds:
            for helper in one.code.helpers:
                self._rounds_by_helper[helper].append(one)

    def first(self, code: PlacedCode, earliest: int) -> Readout:
        """The first readout that the device allows."""
        last_start = self._schedule.last_readout_start
        if not self._schedule.clock.chip.reads_midway:
            start = last_start if earliest <= last_start else self._schedule.length
            return Readout(code, code.last, start, start + code.last.length)
        layer = self.layers.first_free(earliest, code.midway.length)
        if layer.start < last_start:
            return Readout(code, code.midway, *layer)
        return Readout(code, code.last, *self.layers.first_free(layer.start, code.last.length))

    def final(self, code: PlacedCode, earliest: int) -> Readout:
        """The first readout at which no helper is serving another qubit."""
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
    """The rounds of one code on one set of helpers, and the readouts between them."""

    def __init__(self, rounds: Sequence[Round], noise: WaitNoise) -> None:
        self._rounds, self._code = rounds, rounds[0].code
        self._costs = self._code.costs(np.array([one.end - one.start for one in rounds]))
        self._costs[0] += self._code.start
        self._losses = error_and_loss(self._costs)[1].tolist()
        self._flag_decay = max(noise[helper].decay for helper in self._code.helpers) / 2
        self.readouts: list[Readout] = []
        self._ended = 0
        self._firsts = [0]  # The rounds that follow a readout.
        self._unread = 0.0  # The chance of a flag that has yet to be read.
        self._lost_flags = 0.0  # The error that flags add by decaying before they are read.

    def end_round(self, finder: _ReadoutFinder, price: float) -> None:
        """Decide whether to read the helpers after the next round."""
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
        """The error that all rounds save, and minus the log of their acceptance."""
        only_flips = [self._code.keeps_z and one.wait.harm is Harm.FLIPS for one in self._rounds]
        costs = np.add.reduceat(self._costs, self._firsts)
        costs += [readout.reading.costs for readout in self.readouts]
        errors, losses = error_and_loss(costs, np.minimum.reduceat(only_flips, self._firsts))
        saved = sum(one.bare_error - self._code.spill for one in self._rounds)
        # Only a share of a wait's errors changes the result. The same share is assumed for the
        # errors that get through the code.
        exposure = max(one.wait.exposure for one in self._rounds)
        return saved - exposure * (float(errors.sum()) + self._lost_flags), float(losses.sum())
