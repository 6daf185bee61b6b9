"""Find the check that a helper should carry.

Every error is seen by a known set of sites, and a check catches it if it uses an odd number of
those. So the worth of a check is a weighted count over errors, less the cost of its gates. A hill
climb adds valid sets of sites to one another for as long as that worth rises.

The costs here are rough. The planner schedules the chosen check, and estimates it properly.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...schedules._error_flow import ErrorFlow
from ...schedules._error_tally import Errors
from ...schedules._wait_noise import WaitNoise
from ._bias import has_arbitrary_rotations, outcome_bias, shift_rate
from ._gates import CheckPlan, SiteGates
from ._sites import Site, SiteFlow, SiteKind, follow_sites, free_sites, gate_sites, packed, unpacked
from ._valid_sets import valid_sets

# Of the 15 errors of a site's two-qubit gate, 8 fail the check. About 5 of the others do harm.
_DETECTED_SHARE, _HARMFUL_SHARE = 8 / 15, 5 / 15
# About this share of a site's length holds up the other qubits.
_DELAY_SHARE = 0.5
# The most sites for one helper, and the number of climbs.
_MAX_GATE_SITES, _SEARCH_STARTS = 500, 6
# A large circuit is searched on a sample of this many errors, which is enough to rank its checks.
_SAMPLE_SIZE = 1500
# The chance that a check misses a given error, and the threshold below which the chance that a
# second error hides the first is ignored.
_MISS_CHANCE, _MIN_HIDING_CHANCE = 0.5, 0.01


class CheckOffer(NamedTuple):
    """A check, with the error that it saves and its loss (minus the log of its acceptance)."""

    plan: CheckPlan
    error_removed: float
    loss: float

    def worth(self, price: float) -> float:
        """The gain, less the discarded shots at this price."""
        return self.error_removed - price * self.loss


class CheckSearch:
    """Searches one scheduled circuit, which may hold earlier checks, for one more.

    Args:
        flow: The circuit's flow of errors.
        errors: Its errors, with those of its waits.
        noise: The device's noise.
        gates: The gates of a site.
        helpers: The helpers of the earlier checks.
    """

    def __init__(
        self,
        flow: ErrorFlow,
        errors: Errors,
        noise: WaitNoise,
        gates: SiteGates,
        helpers: Collection[int],
    ) -> None:
        self._flow, self._noise, self._gates = flow, noise, gates
        self._errors = _sampled(_uncaught(errors, flow))
        registered = {bit for register in flow.schedule.circuit.cregs for bit in register}
        self._free = free_sites(flow, registered)
        self._helpers, self._is_spread_out = helpers, has_arbitrary_rotations(flow)
        rates = [
            noise[q].decay + noise[q].dephasing for q in flow.first_locations if noise.knows(q)
        ]
        self._idle_rate = sum(rates) / 4

    def best(
        self, helper: int, neighbours: Sequence[int], price: float, budget: float
    ) -> CheckOffer | None:
        """The best check that was found for a helper, with a loss of at most ``budget``."""
        cheapest = {qubit: self._gates.cheapest_pauli(helper, qubit) for qubit in neighbours}
        gates = gate_sites(self._flow, cheapest)
        if len(gates) > _MAX_GATE_SITES:  # Those near the two ends can use the start or the bits.
            gates = gates[: _MAX_GATE_SITES // 4] + gates[-3 * _MAX_GATE_SITES // 4 :]
        if not gates:
            return None
        sites = [*gates, *self._free]
        followed = follow_sites(self._flow, sites)
        search = _LocalSearch(
            *self._columns(helper, gates, sites, followed), *self._helper_costs(helper, gates)
        )
        offers = []
        # A check may use the known initial state or the measured bits, but not both. With both, it
        # could post-select on the answer itself.
        for excluded in (SiteKind.START, SiteKind.BIT):
            free = [
                number
                for number, site in enumerate(self._free, len(gates))
                if site.kind is not excluded or site.qubit in self._helpers
            ]
            if sets := valid_sets(followed.signatures, range(len(gates)), free):
                chosen, error_removed, loss = search.best(
                    unpacked(packed(sets, len(sites)), len(sites)), price, budget
                )
                if chosen[: len(gates)].any():
                    plan = _plan(helper, sites, chosen, followed)
                    bias = outcome_bias(self._flow, self._noise, helper, plan.measurements)
                    offers.append(CheckOffer(plan, error_removed - bias, loss))
        return max(offers, key=lambda offer: offer.worth(price), default=None)

    def _columns(
        self, helper: int, gates: Sequence[Site], sites: Sequence[Site], followed: SiteFlow
    ) -> tuple[Array, Array, Array]:
        """The sites that see each column, with its gain and its loss.

        A column is a class of errors that the same sites see, or else the cost of one site's gates.
        """
        errors = self._errors
        detected_by = np.ascontiguousarray(errors.signatures(followed.detected_by))
        keys = detected_by.view(f"V{detected_by.shape[1]}").ravel()
        _, firsts, column = np.unique(keys, return_index=True, return_inverse=True)
        removed = np.bincount(column, errors.chances * errors.is_harmful)
        own_errors, lengths = np.array(
            [self._gates.cost(helper, s.qubit, s.pauli) for s in gates]
        ).T
        site_removed = -_HARMFUL_SHARE * own_errors - _DELAY_SHARE * self._idle_rate * lengths
        own_site = np.eye(len(gates), len(sites), dtype=np.uint8)
        members = np.vstack([unpacked(detected_by[firsts], len(sites)), own_site])
        return (
            np.packbits(members.T, axis=1, bitorder="little"),
            np.concatenate([removed, site_removed]),
            np.concatenate([np.bincount(column, errors.chances), _DETECTED_SHARE * own_errors]),
        )

    def _helper_costs(self, helper: int, gates: Sequence[Site]) -> tuple[Array, _HelperCosts]:
        passages, own = self._flow.passages, self._noise[helper]
        ends = [*(passage.step.start for passage in passages), self._flow.schedule.length]
        false_alarms = (
            self._noise.readout(helper).errors.mean
            + own.flip_error
            + self._noise.start_cost(helper) / 2
        )
        neighbours = {site.qubit for site in gates} if self._is_spread_out else ()
        harm_rate = own.decay / 4 + sum(shift_rate(self._noise, helper, q) for q in neighbours)
        costs = _HelperCosts(false_alarms, harm_rate, own.decay / 4 + own.dephasing / 2)
        return np.array([ends[site.before] for site in gates], float), costs


def _uncaught(errors: Errors, flow: ErrorFlow) -> Errors:
    """The errors that the earlier checks let through, each with the chance of that.

    An error that fails some checks still gets through if a second error fails the same ones. A new
    check that sees the first catches the pair, unless it sees the second too.
    """
    syndromes = errors.signatures(flow.syndromes)
    _, same = np.unique(syndromes, return_inverse=True)
    hidden = _MISS_CHANCE * np.bincount(same, errors.chances)[same]
    chances = errors.chances * np.where(syndromes == 0, 1, hidden * (hidden > _MIN_HIDING_CHANCE))
    return Errors(*(array[chances > 0] for array in errors._replace(chances=chances)))


def _sampled(errors: Errors) -> Errors:
    """A representative sample of the errors, drawn evenly along their cumulative probability."""
    if len(errors.chances) <= 2 * _SAMPLE_SIZE:
        return errors
    summed = np.cumsum(errors.chances)
    spacing = summed[-1] / _SAMPLE_SIZE
    # Each point is drawn within its own interval, or the same Paulis of each gate would be hit.
    points = (np.arange(_SAMPLE_SIZE) + np.random.default_rng(0).random(_SAMPLE_SIZE)) * spacing
    picked = np.searchsorted(summed, points)
    return Errors(errors.entries[picked], np.full(_SAMPLE_SIZE, spacing), errors.is_harmful[picked])


class _HelperCosts(NamedTuple):
    """A helper's false alarms, and for each tick that it waits, its harm and its loss."""

    false_alarms: float
    harm_rate: float
    loss_rate: float


class _LocalSearch(NamedTuple):
    """A hill climb over sums of valid sets. ``site_columns`` has each site's columns, as bytes."""

    site_columns: Array
    removed: Array
    losses: Array
    times: Array
    helper: _HelperCosts

    def best(self, moves: Array, price: float, budget: float) -> tuple[Array, float, float]:
        """The sites of the best sum of ``moves`` that was found, with its gain and its loss."""
        which, sites = np.nonzero(moves)
        firsts = np.searchsorted(which, np.arange(len(moves)))
        covers = np.bitwise_xor.reduceat(self.site_columns[sites], firsts)
        covers = unpacked(covers, len(self.removed)).astype(np.float32)
        weights = np.array([self.removed, self.losses], np.float32)
        first, last = self._ends(moves)

        def worths(totals: Array, spans: Array) -> Array:
            removed, losses = self._with_helper(totals, spans)
            return np.where(losses <= budget, removed - price * losses, -np.inf)

        alone = worths(weights @ covers.T, last - first)
        starts = np.argsort(-alone, kind="stable")[
            : _SEARCH_STARTS * _SEARCH_STARTS : _SEARCH_STARTS
        ]
        chosen, covered, reached = moves[starts], covers[starts], alone[starts]
        while True:
            # A move adds the columns that are not covered yet, and takes away those that are.
            signed = weights[:, None] * (1 - 2 * covered)
            changes = signed.reshape(-1, covers.shape[1]) @ covers.T
            totals = changes.reshape(2, len(starts), -1) + (weights @ covered.T)[..., None]
            own_first, own_last = self._ends(chosen)
            spans = np.maximum.outer(own_last, last) - np.minimum.outer(own_first, first)
            options = worths(totals, spans)
            picks = options.argmax(axis=1)
            better = options.max(axis=1) > reached + 1e-6
            if not better.any():
                break
            chosen[better] ^= moves[picks[better]]
            covered[better] = np.abs(covered[better] - covers[picks[better]])
            own_first, own_last = self._ends(chosen)
            reached = worths(weights @ covered.T, own_last - own_first)
        winner = int(reached.argmax())
        span = own_last[winner] - own_first[winner]
        error_removed, loss = self._with_helper(weights @ covered[winner], span)
        return chosen[winner] * np.isfinite(reached[winner]), float(error_removed), float(loss)

    def _with_helper(self, totals: Array, spans: Array) -> tuple[Array, Array]:
        removed, losses = totals
        false_alarms, harm_rate, loss_rate = self.helper
        return removed - harm_rate * spans, losses + false_alarms + loss_rate * spans

    def _ends(self, sets: Array) -> tuple[Array, Array]:
        """When each set's first gate runs, and its last."""
        has_gate = sets[:, : len(self.times)]
        return self.times[has_gate.argmax(axis=1)], self.times[::-1][
            has_gate[:, ::-1].argmax(axis=1)
        ]


def _plan(helper: int, sites: Sequence[Site], chosen: Array, followed: SiteFlow) -> CheckPlan:
    """The check with these sites. Two Paulis in one location become their product."""
    own = [site for site, is_chosen in zip(sites, chosen, strict=True) if is_chosen]
    by_location: dict[int, Site] = {}
    for site in (site for site in own if site.kind is SiteKind.GATE):
        earlier = by_location[site.location].pauli if site.location in by_location else 0
        by_location[site.location] = site._replace(pauli=site.pauli ^ earlier)
    gates = [site for site in by_location.values() if site.pauli]
    # Each Pauli that anticommutes with the product so far adds a factor of i.
    detected_by = unpacked(
        np.array([followed.detected_by[s.location, s.pauli] for s in gates], np.uint8).reshape(
            len(gates), -1
        ),
        len(sites),
    )
    is_imaginary = bool((detected_by & chosen).sum() % 2)
    measurements = [site.location for site in own if site.kind is SiteKind.BIT]
    return CheckPlan(helper, gates, measurements, is_imaginary)
