"""A plan: the rounds in which waiting qubits are encoded, and when their helpers are read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...schedules._schedule import Schedule
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm, Wait
from ._codes import error_and_loss
from ._placing import PlacedCode

# Of the shots whose flag a second error or a decay takes back, about this share is wrong.
_WRONG_ONCE_UNFLAGGED = 0.25


class Round(NamedTuple):
    """One encoding and decoding, over a wait or a part of it.

    Attributes:
        bare_error: The error over this time with decoupling alone.
        gain_per_loss: The error that it saves, for the shots that it costs.
    """

    wait: Wait
    code: PlacedCode
    start: int
    end: int
    bare_error: float
    gain_per_loss: float


class Readout(NamedTuple):
    """A measurement of the helpers of the round ``after``."""

    after: Round
    start: int

    @property
    def end(self) -> int:
        """When the helpers are free again."""
        return self.start + self.after.code.readout_length


class Plan(NamedTuple):
    """Rounds with their readouts, the error that they save, and minus the log of the acceptance."""

    rounds: Sequence[Round] = ()
    readouts: Sequence[Readout] = ()
    gain: float = 0.0
    loss: float = 0.0

    @property
    def helpers(self) -> set[int]:
        """The borrowed qubits."""
        return {helper for readout in self.readouts for helper in readout.after.code.helpers}

    def worth(self, price: float) -> float:
        """The gain, less the discarded shots at this price."""
        return self.gain - price * self.loss


def plan_of(rounds: Iterable[Round], schedule: Schedule, noise: WaitNoise, price: float) -> Plan:
    """Place the readouts of these rounds, and estimate the whole.

    A flagged helper stays flagged through later rounds, and a kept shot needs no reset. So helpers
    are read after their last round, and before that only where it is worth the false alarms.
    """
    by_code: dict[PlacedCode, list[Round]] = defaultdict(list)
    for one in sorted(rounds, key=lambda one: one.start):
        by_code[one.code].append(one)
    readouts, gain, loss = [], 0.0, 0.0
    for code, own in by_code.items():
        costs = code.costs(np.array([one.end - one.start for one in own]))
        losses = error_and_loss(costs)[1].tolist()
        false_alarms = float(code.readout.max()) / 2
        decay = max(noise[helper].decay for helper in code.helpers) / 2
        # The rounds that follow a readout, and the chance of a flag that has yet to be read.
        firsts, unread = [0], 0.0
        for k, one in enumerate(own):
            unread += losses[k]
            readout = Readout(one, schedule.readout_start(one.end, code.readout_length))
            if k + 1 < len(own):
                decayed = _WRONG_ONCE_UNFLAGGED * unread * decay * (own[k + 1].start - one.end)
                at_risk = decayed + _WRONG_ONCE_UNFLAGGED * unread * losses[k + 1]
                fits = schedule.clock.chip.reads_midway and readout.end <= own[k + 1].start
                if not fits or at_risk < price * false_alarms:
                    gain -= decayed
                    continue
                firsts.append(k + 1)
            gain -= _WRONG_ONCE_UNFLAGGED * unread * decay * (readout.start - one.end)
            readouts.append(readout)
            unread = 0.0
        only_flips = [code.keeps_z and one.wait.harm is Harm.FLIPS for one in own]
        errors, chain_losses = error_and_loss(
            np.add.reduceat(costs, firsts) + code.readout, np.minimum.reduceat(only_flips, firsts)
        )
        gain += sum(one.bare_error - code.spill for one in own) - float(errors.sum())
        loss += float(chain_losses.sum())
    return Plan([one for own in by_code.values() for one in own], readouts, gain, loss)
