"""Find the best check that a given helper can perform on a circuit.

A check is a set of *sites*. A site is a Pauli on one qubit at one place in the circuit (see
``_sites``). At a *gate site*, the helper controls that Pauli with a two-qubit gate. A *free site*
is a Z whose value is known without a gate, because the qubit is measured there or is in |0⟩. A site
*detects* an error if the site's Pauli, propagated forwards to the error, anticommutes with the
error. A check detects an error if an odd number of its sites do.

The search maximises a check's *worth*, ``error_removed - price * loss``:

- ``error_removed`` is the probability of the harmful errors that the check detects, minus the error
  that the check itself adds.
- ``loss`` is minus the log of the acceptance.
- ``price`` is the error that a check must remove for each unit of loss.

A set of sites is *valid* if it gives a check that always passes without noise. ``_valid_sets``
lists some valid sets. The XOR (symmetric difference) of two valid sets is also valid. A local
search uses XOR to combine the listed sets, for as long as the worth rises.

The estimates here are approximate. ``planning/_choice.py`` inserts the chosen check, and then
estimates the whole circuit again. Times are in ticks, the time unit of the schedule.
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

# Of the 15 Pauli errors of a site's own two-qubit gate, 8 make the check fail.
_DETECTED_SHARE = 8 / 15
# Of the 15 Pauli errors of a site's own two-qubit gate, about 5 change the result undetected.
_HARMFUL_SHARE = 5 / 15
# A site's gates delay the circuit's other qubits by about this share of the gates' duration.
_DELAY_SHARE = 0.5
# The maximum number of gate sites that are considered for one helper.
_MAX_GATE_SITES = 500
# The number of starting points for the local search.
_SEARCH_STARTS = 6
# The number of errors that are sampled from a large circuit. This many are enough to rank checks.
_SAMPLE_SIZE = 1500
# The assumed probability that a new check does not detect a given error.
_MISS_CHANCE = 0.5
# If an earlier check detects an error, `_uncaught` multiplies the error's probability by a weight.
# An error whose weight is at most this value is ignored.
_MIN_HIDING_CHANCE = 0.01


class CheckOffer(NamedTuple):
    """A candidate check, with estimates of the error that it removes and of its loss."""

    plan: CheckPlan
    error_removed: float
    loss: float

    def worth(self, price: float) -> float:
        """Return the error removed, minus ``price`` times the loss."""
        return self.error_removed - price * self.loss


class CheckSearch:
    """Searches for one more check on a scheduled circuit, which may already contain checks.

    Args:
        flow: Describes how Pauli errors propagate through the circuit.
        errors: All possible errors of the circuit, including the errors during waits.
        noise: The device's noise.
        gates: Gives the error and the duration of each gate site.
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
        """Search for the check with the highest worth and a loss of at most ``budget``.

        ``neighbours`` lists the circuit's qubits that are coupled to ``helper``. The result is None
        if no check is found.
        """
        cheapest = {qubit: self._gates.cheapest_pauli(helper, qubit) for qubit in neighbours}
        gates = gate_sites(self._flow, cheapest)
        if len(gates) > _MAX_GATE_SITES:
            # Keep the earliest and the latest sites, because they are nearest to the free sites at
            # the start and at the end of the circuit.
            gates = gates[: _MAX_GATE_SITES // 4] + gates[-3 * _MAX_GATE_SITES // 4 :]
        if not gates:
            return None
        sites = [*gates, *self._free]
        followed = follow_sites(self._flow, sites)
        search = _LocalSearch(
            *self._columns(helper, gates, sites, followed), *self._helper_costs(helper, gates)
        )
        offers = []
        # There are two kinds of free site: a known |0⟩ (`START`) and a measured bit (`BIT`). A
        # check that used both kinds could simply compare the circuit's output with its ideal
        # output. To prevent that, search twice, and exclude one kind each time. Free sites on the
        # helpers of earlier checks are never excluded.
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
        """Build the table from which the local search scores a set of sites.

        The table has a row of bits for each site, and a column for each group of errors. A column
        counts towards a check if an odd number of the check's sites have a 1 in that column. The
        column then adds fixed amounts to the check's ``error_removed`` and ``loss``. There are two
        kinds of column:

        - Errors of the circuit that are all detected by the same sites. The column has a 1 for each
          of those sites.
        - The errors that one gate site adds. The column has a 1 for that site only, and its
          ``error_removed`` is negative.

        Returns:
            The table with its rows packed into bytes, each column's ``error_removed``, and each
            column's ``loss``.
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
        """Return the time of each gate site, and the errors that the helper itself adds."""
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
    """Return the errors that the earlier checks leave for a new check to detect.

    An error that fails no earlier check keeps its full probability. Any other error E survives only
    if a second error F has the same syndrome, so that the two syndromes cancel. If a new check
    detects both E and F, the two detections cancel, and the shot is kept. So the probability of E
    is multiplied by the weight P(some F occurs) × ``_MISS_CHANCE``.
    """
    syndromes = errors.signatures(flow.syndromes)
    _, same = np.unique(syndromes, return_inverse=True)
    hidden = _MISS_CHANCE * np.bincount(same, errors.chances)[same]
    chances = errors.chances * np.where(syndromes == 0, 1, hidden * (hidden > _MIN_HIDING_CHANCE))
    return Errors(*(array[chances > 0] for array in errors._replace(chances=chances)))


def _sampled(errors: Errors) -> Errors:
    """Replace a long list of errors with a sample of ``_SAMPLE_SIZE`` equally weighted errors.

    This is stratified sampling: the cumulative probability is cut into equal intervals, and one
    error is drawn from each interval.
    """
    if len(errors.chances) <= 2 * _SAMPLE_SIZE:
        return errors
    summed = np.cumsum(errors.chances)
    spacing = summed[-1] / _SAMPLE_SIZE
    # Each point is random within its interval. Evenly spaced points could pick the same Pauli error
    # from every gate.
    points = (np.arange(_SAMPLE_SIZE) + np.random.default_rng(0).random(_SAMPLE_SIZE)) * spacing
    picked = np.searchsorted(summed, points)
    return Errors(errors.entries[picked], np.full(_SAMPLE_SIZE, spacing), errors.is_harmful[picked])


class _HelperCosts(NamedTuple):
    """The errors that a check's helper adds, apart from the errors of the sites' gates.

    Attributes:
        false_alarms: The probability that the helper's preparation or readout fails the check.
        harm_rate: The error that the helper adds to the result, per tick between the check's first
            and last gates.
        loss_rate: The loss that the helper adds, per tick between the check's first and last gates.
    """

    false_alarms: float
    harm_rate: float
    loss_rate: float


class _LocalSearch(NamedTuple):
    """A local search for the XOR of valid sets that has the highest worth.

    Attributes:
        site_columns: The table from ``CheckSearch._columns``, with a row of bytes for each site.
        removed: The error removed, for each column of the table.
        losses: The loss, for each column of the table.
        times: The time of each gate site.
        helper: The errors that the helper adds.
    """

    site_columns: Array
    removed: Array
    losses: Array
    times: Array
    helper: _HelperCosts

    # BLAS can flag an invalid operation in a small single-precision product, even though all the
    # inputs are finite. NumPy would pass that flag on to the user as a warning.
    @np.errstate(invalid="ignore")
    def best(self, moves: Array, price: float, budget: float) -> tuple[Array, float, float]:
        """Return the best set of sites that is found, the error that it removes, and its loss.

        Each row of ``moves`` is a valid set, with a 0 or a 1 for each site. Each step of the search
        XORs one row into the current set. The returned set is also a row of 0s and 1s. If every set
        that is tried has a loss above ``budget``, the returned row is all zeros.
        """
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
            # `covered` marks the table's columns that count towards each current set, and `covers`
            # does the same for each move. XOR with a move toggles the move's columns. So a column's
            # value is subtracted if the column is covered already, and added otherwise.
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
        """Return the time of each set's first gate, and the time of each set's last gate."""
        has_gate = sets[:, : len(self.times)]
        return self.times[has_gate.argmax(axis=1)], self.times[::-1][
            has_gate[:, ::-1].argmax(axis=1)
        ]


def _plan(helper: int, sites: Sequence[Site], chosen: Array, followed: SiteFlow) -> CheckPlan:
    """Convert the chosen sites to a ``CheckPlan``. Paulis at the same location are multiplied."""
    own = [site for site, is_chosen in zip(sites, chosen, strict=True) if is_chosen]
    by_location: dict[int, Site] = {}
    for site in (site for site in own if site.kind is SiteKind.GATE):
        earlier = by_location[site.location].pauli if site.location in by_location else 0
        by_location[site.location] = site._replace(pauli=site.pauli ^ earlier)
    gates = [site for site in by_location.values() if site.pauli]
    # The product of the check's Paulis has a phase. Multiplying two anticommuting Paulis gives ±i.
    # So a gate contributes ±i if its Pauli anticommutes with the propagated product of the earlier
    # sites. The total phase is imaginary if an odd number of gates contribute.
    detected_by = unpacked(
        np.array([followed.detected_by[s.location, s.pauli] for s in gates], np.uint8).reshape(
            len(gates), -1
        ),
        len(sites),
    )
    is_imaginary = bool((detected_by & chosen).sum() % 2)
    measurements = [site.location for site in own if site.kind is SiteKind.BIT]
    return CheckPlan(helper, gates, measurements, is_imaginary)
