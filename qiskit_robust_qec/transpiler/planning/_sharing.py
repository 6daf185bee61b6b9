"""Decide which waits to encode, within the limits on helpers and on discarded shots.

A ``Plan`` is a list of *rounds*, each of which encodes a qubit for all or part of a wait. The
*loss* of a plan is minus the log of its acceptance, and the *budget* is the largest loss allowed. A
plan's *worth* is ``error_removed - price * loss``. The *price* sets how much error a plan must
remove to justify one unit of loss. A lower price leads to more discarded shots.

The search tries a decreasing series of prices. At each price, it lists candidate plans for every
qubit, and assigns the helpers to the plans with the highest worth. If the total loss exceeds the
budget, the rounds that remove the least error per unit of loss are dropped. The best result over
all prices is returned.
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

# The lowest price that is tried. At a lower price, shots would be discarded for almost no benefit.
# For comparison, error_removed / loss is about 0.2 for a code that detects every one-qubit error.
LOWEST_PRICE = 0.02
# The prices that the search tries, in order.
_PRICES = (0.35, 0.2, 0.12, 0.07, 0.04, LOWEST_PRICE)
# Once the total loss exceeds this multiple of the budget, the search tries no lower price. A lower
# price would only add more rounds that have to be dropped.
_MAX_BUDGET_RATIO = 2
# If at least this much error would remain on a qubit after post-selection, the qubit gets no code.
# The estimates simply add errors up, which is inaccurate for errors this large.
_LOST_STATE_ERROR = 0.3
# Only this many waits, those with the largest errors, are considered for encoding.
_MAX_WAITS = 200
# A wait is considered only if its error exceeds this multiple of the error of one two-qubit gate.
# In a shorter wait, a code's gates would add more error than the code removes.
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
    """Search for the best plan with a loss of at most ``budget``.

    The results at the different prices are compared by their worth at ``LOWEST_PRICE``.
    """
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
    """Return the qubits whose waits are too long to protect, even with the whole budget."""
    errors: dict[int, float] = defaultdict(float)
    for wait in waits:
        errors[wait.qubit] += wait.exposure * noise.relaxation_error(wait)
    # Each unit of loss removes at most about half a unit of error, so the whole budget can remove
    # about `budget / 2`.
    return {qubit for qubit, error in errors.items() if error - budget / 2 >= _LOST_STATE_ERROR}


def _worst_waits(
    waits: Sequence[Wait], noise: WaitNoise, placer: CodePlacer
) -> dict[int, list[Wait]]:
    """Map each qubit to its waits that are long enough to encode, in order of time.

    Only the ``_MAX_WAITS`` waits with the largest errors are included.
    """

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
    """Assigns helpers to the waiting qubits with a greedy auction.

    The bidders are the waiting qubits, and ``offers[k]`` lists the candidate plans of bidder k.
    Each bidder starts with an empty plan. It bids for every candidate whose worth is higher than
    that of its current plan. Bids are considered in order of the worth that they add per extra
    helper. If a bid's helpers are available, the candidate replaces the bidder's plan, and the
    bidder bids again. Several qubits may use the same helper at different times.
    """

    def __init__(self, offers: Sequence[Sequence[Plan]], price: float, max_helpers: int) -> None:
        self._offers = offers
        self._price = price
        self._max_helpers = max_helpers
        self._held = [Plan() for _ in offers]
        # `_booked[helper][bidder]` is the (start, end) of the time for which the helper is taken.
        self._booked: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
        # A heap of bids, each of the form (priority, bidder, index of the offer, stamp). The
        # priority is minus the added worth per extra helper. The stamp is the `error_removed` of
        # the plan that the bidder held when it bid. If the bidder's plan has changed since, the
        # stamp no longer matches and the bid is ignored.
        self._bids: list[tuple[float, int, int, float]] = []

    def winners(self) -> list[Plan]:
        """Run the auction, and return each bidder's final plan. A plan may be empty."""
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
    """Return the start of a plan's first round, and the end of its last readout."""
    return min(one.start for one in plan.rounds), max(readout.end for readout in plan.readouts)


def _within_budget(
    plans: Sequence[Plan], estimate: Callable[[Sequence[Round]], Plan], budget: float, grid: int
) -> Plan:
    """Merge the plans into one, and drop rounds until the loss is within ``budget``.

    The rounds that remove the most error per unit of loss are kept. The first round that does not
    fit in the budget may be shortened instead of dropped.

    ``estimate`` makes a plan from a list of rounds. ``grid`` is the spacing of the start times that
    the device allows.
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
