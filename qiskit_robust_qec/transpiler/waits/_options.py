"""List the candidate plans for encoding the waits of one qubit.

A long wait can be cut into several *rounds*, each of which encodes the qubit and decodes it again.
Shorter rounds let fewer errors pass undetected, but each round adds gates and a readout.

A plan uses either one set of helpers, or two sets alternately. With one set, the qubit waits
unencoded between rounds while the helpers are measured. Two sets avoid that pause, because one set
is measured while the other is in use.

For each code and each number of rounds, this module tabulates the error and the *loss*, which is
minus the log of the acceptance. It chooses the entries with the highest *worth*,
``error_removed - price * loss``. The caller sets ``price``, and a higher price leads to fewer
discarded shots. Times are in ticks, the time unit of the schedule.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...schedules._schedule import Schedule
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm, Wait
from ._codes import error_and_loss
from ._placing import PlacedCode
from ._plan import Plan, Round, plan_of

# The numbers of rounds into which a wait may be cut.
_ROUND_COUNTS = np.array([1, 2, 3, 4, 5, 6, 8, 11, 16, 24, 32])
# A code is used only if its error is less than this share of the error with decoupling alone. The
# margin is needed because the estimate is approximate, and ignores the qubit's state.
_MAX_ERROR_LEFT = 0.7
# Plans with one set of helpers try this many sets of each size.
_SETS_PER_SIZE = 3
# For plans with two alternating sets of helpers, how many pairs of sets are tried.
_PAIRS = 3


class _Cuts(NamedTuple):
    """One code's estimates, with a row for each wait and a column for each number of rounds.

    Attributes:
        length: The duration of one round, in ticks.
        bare: The error that the qubit would have during the rounds if it were only decoupled.
        error: The error of the kept shots, summed over the rounds.
        loss: The loss, summed over the rounds.
    """

    length: Array
    bare: Array
    error: Array
    loss: Array

    def worth(self, price: float) -> Array:
        """Return the worth of each entry, or 0 where the code does not help enough."""
        worth = self.bare - self.error - price * self.loss
        return np.where(self.error < _MAX_ERROR_LEFT * self.bare, np.maximum(worth, 0), 0)


class QubitOptions:
    """Generates the candidate plans for one qubit's waits, for any given price."""

    def __init__(
        self,
        waits: Sequence[Wait],
        codes: Sequence[PlacedCode],
        schedule: Schedule,
        noise: WaitNoise,
    ) -> None:
        self._waits = waits
        self._schedule = schedule
        self._noise = noise
        self._lengths = np.array([[wait.length] for wait in waits])
        self._exposure = np.array([[wait.exposure] for wait in waits])
        self._bare = self._exposure * [[noise.decoupled_error(wait)] for wait in waits]
        self._only_flips = np.array([[wait.harm is Harm.FLIPS] for wait in waits])
        shortest = min(code.shortest_round for code in codes)
        most = max(self._lengths.max() // shortest, 1) if schedule.clock.chip.reads_midway else 1
        self._counts = _ROUND_COUNTS[most >= _ROUND_COUNTS]
        cuts = {code: self._cut(code, pause=0) for code in codes}
        # Both dictionaries map a code to its estimates. `_alternating` is for plans with two sets
        # of helpers, whose rounds follow each other directly. `_alone` is for plans with one set,
        # which pause between rounds. `_alone` is filled on demand.
        self._alternating = {code: found for code, found in cuts.items() if found.worth(0).any()}
        self._alone: dict[PlacedCode, _Cuts] = {}

    def _cut(self, code: PlacedCode, pause: int) -> _Cuts:
        """Tabulate a code's estimates for equal rounds, with ``pause`` ticks between rounds."""
        grid, counts = self._schedule.clock.grid, self._counts
        length = (self._lengths - (counts - 1) * pause) // counts // grid * grid
        costs = code.costs(length) + code.midway.costs + code.start / counts[:, None]
        error, loss = error_and_loss(costs, self._only_flips & code.keeps_z)
        error = np.where(length >= code.shortest_round, self._exposure * error, np.inf)
        bare = self._bare * counts * length / self._lengths
        return _Cuts(length, bare, counts * (error + code.spill), counts * loss)

    def plans(self, price: float, max_helpers: int) -> list[Plan]:
        """Return a few of the best plans at this price. Each has a positive worth."""
        worths = {
            code: cuts.worth(price).max(axis=1).sum() for code, cuts in self._alternating.items()
        }
        best_by_set: dict[frozenset[int], PlacedCode] = {}
        for code in sorted(worths, key=lambda code: -worths[code]):
            if worths[code] > 0:
                best_by_set.setdefault(frozenset(code.helpers), code)
        by_size = sorted(best_by_set.values(), key=lambda code: len(code.helpers))
        alone = [
            code
            for _, codes in itertools.groupby(by_size, key=lambda code: len(code.helpers))
            for code in itertools.islice(codes, _SETS_PER_SIZE)
        ]
        pairs = [
            (best_by_set[first], best_by_set[second])
            for first, second in itertools.combinations(best_by_set, 2)
            if not first & second and len(first | second) <= max_helpers
        ]
        pairs.sort(key=lambda pair: -worths[pair[0]] - worths[pair[1]])
        choices: list[tuple[PlacedCode, ...]] = [(code,) for code in alone]
        if self._schedule.clock.chip.reads_midway:
            choices += pairs[:_PAIRS]
        plans = [self._plan(codes, price) for codes in choices]
        return [plan for plan in plans if plan.worth(price) > 0]

    def _plan(self, codes: Sequence[PlacedCode], price: float) -> Plan:
        """Cut each wait into its best number of rounds, which use ``codes`` alternately."""
        # A single set of helpers is measured between rounds, while the qubit waits unencoded.
        pause = codes[0].midway.length if len(codes) == 1 else 0
        if pause and codes[0] not in self._alone:
            self._alone[codes[0]] = self._cut(codes[0], pause)
        tables = self._alone if pause else self._alternating
        cuts = _Cuts(*np.mean([tables[code] for code in codes], axis=0))
        worth, alternation, rounds = cuts.worth(price), itertools.cycle(codes), []
        for row in np.flatnonzero(worth.any(axis=1)).tolist():
            column = worth[row].argmax()
            wait, count = self._waits[row], int(self._counts[column])
            length, bare, error, loss = (float(table[row, column]) for table in cuts)
            for k in range(count):
                start = wait.start + k * (int(length) + pause)
                end = wait.end if k == count - 1 else start + int(length)
                removed_per_loss = (bare - error) / max(loss, 1e-12)
                rounds.append(
                    Round(wait, next(alternation), start, end, bare / count, removed_per_loss)
                )
        return plan_of(rounds, self._schedule, self._noise, price)
