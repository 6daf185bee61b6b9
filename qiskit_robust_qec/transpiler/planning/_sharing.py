"""Share the helpers and the discarded shots among the waits where they save the most error.

Post-selection trades shots for accuracy. The *price* is the least error that a plan must save for
each unit of loss, which is minus the log of the acceptance. At each price, every qubit offers its
plans, and the helpers go to the best offers. The price falls until the budget is overspent, and the
poorest rounds are then dropped.
"""

from __future__ import annotations

import bisect
import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from ...schedules._schedule import Schedule
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Wait
from ..waits._options import QubitOptions
from ..waits._placing import CodePlacer
from ..waits._plan import Plan, Round, plan_of

# A price is the number of wrong shots that a plan must remove for each shot that it discards. A
# code that detects every one-qubit error removes about 0.2. Below the lowest
# price, shots would be spent on next to nothing.
LOWEST_PRICE = 0.02
_PRICES = (0.35, 0.2, 0.12, 0.07, 0.04, LOWEST_PRICE)
# Once the chosen plans' loss exceeds the budget by this factor, a lower price cannot do better.
_MAX_BUDGET_RATIO = 2
# With this much error left, a state is all but lost, and errors no longer add up.
_LOST_STATE_ERROR = 0.3
# No budget reaches further than this many waits, so only the worst are considered.
_MAX_WAITS = 200
# No code can help a wait whose error is below this multiple of a two-qubit gate's error.
_MIN_ERROR_IN_GATES = 0.5


def best_plan(
    waits: Sequence[Wait],
    schedule: Schedule,
    noise: WaitNoise,
    placer: CodePlacer,
    *,
    budget: float,
    max_helpers: int,
) -> Plan:
    """The plan with the most gain that was found with a loss of at most ``budget``."""
    best = Plan()
    if budget <= 0 or max_helpers <= 0:
        return best
    lost = qubits_beyond_help(waits, noise, budget)
    worth_saving = [wait for wait in waits if wait.qubit not in lost]
    options = [
        QubitOptions(own, codes, schedule, noise)
        for qubit, own in _worst_waits(worth_saving, noise, placer).items()
        if (codes := placer.placements(qubit, max_helpers))
    ]
    for price in _PRICES:
        offers = [one.plans(price, max_helpers) for one in options]
        chosen = HelperAuction(offers, price, max_helpers).winners()
        estimate = partial(plan_of, schedule=schedule, noise=noise, price=price)
        plan = _within_budget(chosen, estimate, budget, schedule.clock.grid)
        if plan.worth(LOWEST_PRICE) > best.worth(LOWEST_PRICE):
            best = plan
        if sum(one.loss for one in chosen) > _MAX_BUDGET_RATIO * budget:
            break
    return best


def qubits_beyond_help(waits: Sequence[Wait], noise: WaitNoise, budget: float) -> set[int]:
    """The qubits whose state is all but lost in their waits, even with all shots spent on it."""
    errors: dict[int, float] = defaultdict(float)
    for wait in waits:
        errors[wait.qubit] += wait.exposure * noise.relaxation_error(wait)
    # Each discarded shot removes at most about half an error.
    return {qubit for qubit, error in errors.items() if error - budget / 2 >= _LOST_STATE_ERROR}


def _worst_waits(
    waits: Sequence[Wait], noise: WaitNoise, placer: CodePlacer
) -> dict[int, list[Wait]]:
    """By qubit and in order of time, the waits that a code might serve."""

    def exposed(wait: Wait) -> float:
        return wait.exposure * noise.relaxation_error(wait)

    least = {
        qubit: _MIN_ERROR_IN_GATES * noise.gate((qubit, placer.free_neighbours(qubit)[0])).cost
        for qubit in {wait.qubit for wait in waits}
        if placer.can_encode(qubit) and placer.free_neighbours(qubit)
    }
    long = [w for w in waits if w.qubit in least and exposed(w) > least[w.qubit]]
    by_qubit: dict[int, list[Wait]] = defaultdict(list)
    for wait in sorted(heapq.nlargest(_MAX_WAITS, long, key=exposed)):
        by_qubit[wait.qubit].append(wait)
    return by_qubit


class HelperAuction:
    """Assigns helpers to the waiting qubits, greedily.

    Each qubit bids for the plans that are better than the one it holds. The bid that adds the most
    worth per extra helper is granted first. A helper may serve several qubits, one after the other.
    """

    def __init__(self, offers: Sequence[Sequence[Plan]], price: float, max_helpers: int) -> None:
        self._offers = offers
        self._price = price
        self._max_helpers = max_helpers
        self._held = [Plan() for _ in offers]
        # By helper and bidder, the time for which it is taken.
        self._booked: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
        # A heap of: minus the worth for each added helper, the bidder, its offer, its gain so far.
        self._bids: list[tuple[float, int, int, float]] = []

    def winners(self) -> list[Plan]:
        """A plan for each qubit, which may be empty."""
        for bidder in range(len(self._offers)):
            self._bid(bidder)
        while self._bids:
            _, bidder, choice, removed_when_bid = heapq.heappop(self._bids)
            plan = self._offers[bidder][choice]
            is_current = removed_when_bid == self._held[bidder].error_removed
            if is_current and self._is_free(plan, bidder):
                self._grant(plan, bidder)
        return self._held

    def _bid(self, bidder: int) -> None:
        held = self._held[bidder]
        for choice, plan in enumerate(self._offers[bidder]):
            if (better_by := plan.worth(self._price) - held.worth(self._price)) > 0:
                added = max(len(plan.helpers) - len(held.helpers), 1)
                heapq.heappush(self._bids, (-better_by / added, bidder, choice, held.error_removed))

    def _is_free(self, plan: Plan, bidder: int) -> bool:
        first, last = _span(plan)
        for helper in plan.helpers:
            for holder, (start, end) in self._booked[helper].items():
                if holder != bidder and start < last and first < end:
                    return False
        of_others = {
            helper for helper, holders in self._booked.items() if holders.keys() - {bidder}
        }
        return len(of_others | plan.helpers) <= self._max_helpers

    def _grant(self, plan: Plan, bidder: int) -> None:
        for helper in self._held[bidder].helpers:
            del self._booked[helper][bidder]
        for helper in plan.helpers:
            self._booked[helper][bidder] = _span(plan)
        self._held[bidder] = plan
        self._bid(bidder)


def _span(plan: Plan) -> tuple[int, int]:
    return min(one.start for one in plan.rounds), max(readout.end for readout in plan.readouts)


def _within_budget(
    plans: Sequence[Plan], estimate: Callable[[Sequence[Round]], Plan], budget: float, grid: int
) -> Plan:
    """Merge the plans into one whose loss is within ``budget``.

    Rounds are kept in order of gain per loss. The first that does not fit may be shortened.
    """
    rounds = sorted((one for p in plans for one in p.rounds), key=lambda one: -one.removed_per_loss)
    if sum(plan.loss for plan in plans) <= budget:
        return estimate(rounds)
    counts = range(len(rounds))
    fitting = bisect.bisect_right(counts, budget, key=lambda k: estimate(rounds[:k]).loss) - 1
    kept, last = rounds[:fitting], rounds[fitting]
    length = last.end - last.start

    def with_part(ticks: int) -> Plan:
        part = last._replace(end=last.start + ticks, bare_error=last.bare_error * ticks / length)
        return estimate([*kept, part])

    parts = range(last.code.shortest_round, length, grid * max(length // grid // 32, 1))
    longest = bisect.bisect_right(parts, budget, key=lambda ticks: with_part(ticks).loss) - 1
    options = [estimate(kept), *([with_part(parts[longest])] if longest >= 0 else [])]
    return max(options, key=lambda plan: plan.worth(LOWEST_PRICE))
