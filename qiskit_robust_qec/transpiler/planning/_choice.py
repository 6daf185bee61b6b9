"""Choose the checks and the codes for a circuit that is already on physical qubits.

The *loss* is minus the log of the acceptance, and the *budget* is the largest loss allowed. Checks
and codes share one budget, and compete for the same helpers. Candidates are compared by their
*worth*, ``error_removed - LOWEST_PRICE * loss``. ``LOWEST_PRICE`` is the least error that must be
removed to justify one unit of loss.

Checks are added one at a time. Two checks that were found independently could entangle their
helpers, which would make both outcomes random. So each search for a new check runs on the circuit
that already contains the earlier checks. That search treats the earlier helpers as qubits of the
circuit, so a new check may act on them too. Every check changes the schedule, so the circuit is
analysed again before the check is accepted.

The codes for waits are then planned several times, for circuits with different numbers of checks.
Each time, the codes get the helpers and the budget that the checks have left. If the best
combination lowers the total error by more than the share ``MIN_ERROR_REDUCTION``, it is used.
Otherwise the circuit is only decoupled.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit

from ...schedules._error_flow import MOST_CHECKS
from ...schedules._error_tally import Estimate
from ...schedules._pauli_noise import PauliNoise
from ...support._collector import collector_paused
from ..checks._gates import CheckedCircuit, CheckPlan, SiteGates, with_check
from ..checks._search import CheckSearch
from ._analysis import Analysis, Options
from ._folding import with_rotations_folded
from ._protection import Protection
from ._sharing import LOWEST_PRICE, best_plan

#: Codes and checks are used only if they lower the probability of error by more than this share.
MIN_ERROR_REDUCTION = 0.05
# A search for checks gives circuits with 1, 2, 3, ... checks. Codes are planned for at most this
# many of those circuits.
_MAX_CHECK_COUNTS = 5


class Choice(NamedTuple):
    """The outcome of planning the protection of a circuit.

    Attributes:
        protection: The chosen protection.
        unprotected: The analysis of the circuit with no checks and no codes.
        declined: None, unless codes and checks were left out because they would help too little. It
            is then the estimate for the best ones found. If even ideal error detection would help
            too little, no search runs, and this is the estimate for ideal detection.
    """

    protection: Protection
    unprotected: Analysis
    declined: Estimate | None = None


@collector_paused()
def choose_protection(circuit: QuantumCircuit, pauli: PauliNoise, options: Options) -> Choice:
    """Search for the best protection of a circuit that is on physical qubits."""
    circuit = with_rotations_folded(_without_empty_conditionals(circuit))
    unprotected = Analysis(CheckedCircuit(circuit, circuit), pauli, options)
    decoupled, before = Protection(unprotected), unprotected.estimate
    if not options.may_discard or (options.needs_outcomes and not unprotected.flow.has_outcomes):
        return Choice(decoupled, unprotected)
    # Skip the search if even ideal detection, which discards only wrong shots, helps too little.
    best_case = before._replace(error=max(before.error - options.budget, 0), loss=options.budget)
    if not _improves_enough(best_case, before):
        return Choice(decoupled, unprotected, best_case)
    only_codes = _with_codes(unprotected)
    found = [only_codes]
    if options.checks and not unprotected.schedule.untimed:
        # Search twice. First the checks may take any helper. Then they may take only the helpers
        # that `only_codes` does not use.
        for reserved in dict.fromkeys([frozenset(), frozenset(only_codes.helpers)]):
            found += map(_with_codes, _evenly_spaced(list(_more_checks(unprotected, reserved))))
    within = [one for one in found if one.estimate.loss <= options.budget + 1e-9] or [decoupled]
    best = max(within, key=lambda one: one.estimate.worth(LOWEST_PRICE))
    if best.helpers and not _improves_enough(best.estimate, before):
        return Choice(decoupled, unprotected, best.estimate)
    return Choice(best, unprotected)


def _without_empty_conditionals(circuit: QuantumCircuit) -> QuantumCircuit:
    """Remove each empty ``if_else`` that acts on no qubit.

    Transpiling can leave such an ``if_else`` behind. Barriers must fix the start time of every
    ``if_else``, but cannot hold an instruction that has no qubits.
    """
    if all(item.qubits for item in circuit.get_instructions("if_else")):
        return circuit
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.qubits or item.name != "if_else" or any(b.data for b in item.operation.blocks):
            result._append(item)
    return result


def _improves_enough(after: Estimate, before: Estimate) -> bool:
    return after.error_chance < (1 - MIN_ERROR_REDUCTION) * before.error_chance


def _helpers_left(analysis: Analysis) -> int:
    limit = analysis.options.max_helpers
    return (analysis.noise.chip.num_qubits if limit is None else limit) - len(
        analysis.checked.helpers
    )


def _with_codes(analysis: Analysis) -> Protection:
    """Add the best codes that fit in the helpers and the budget that the checks have left."""
    plan = best_plan(
        analysis.waits,
        analysis.schedule,
        analysis.noise,
        analysis.placer,
        budget=analysis.options.budget - analysis.estimate.loss,
        max_helpers=_helpers_left(analysis),
    )
    return Protection(analysis, plan)


def _evenly_spaced(stages: Sequence[Analysis]) -> list[Analysis]:
    """Pick at most ``_MAX_CHECK_COUNTS`` evenly spaced entries, including the last entry."""
    return list(stages[:: -math.ceil(len(stages) / _MAX_CHECK_COUNTS) or 1])


def _more_checks(analysis: Analysis, reserved: Collection[int]) -> Iterator[Analysis]:
    """Add checks one at a time while they help, and yield the analysis after each.

    The qubits in ``reserved`` are not used as helpers.

    Searching with every helper again after each new check would be slow. Instead, ``bounds`` holds
    the worth of the check that was last found for each helper. That worth seldom rises when other
    checks are added, so it serves as an upper bound. The search is repeated only for the helper
    with the highest bound. This is the lazy greedy algorithm.
    """
    gates, bounds = SiteGates(analysis.noise), dict[int, float]()
    while _helpers_left(analysis) and len(analysis.checked.helpers) < MOST_CHECKS:
        neighbours = _candidate_helpers(analysis, reserved)
        errors = analysis.errors_with(analysis.wait_chances)
        search = CheckSearch(analysis.flow, errors, analysis.noise, gates, analysis.checked.helpers)
        budget = analysis.options.budget - analysis.estimate.loss
        queue = sorted((-bounds.get(helper, math.inf), helper) for helper in neighbours)
        plans: dict[int, CheckPlan] = {}
        while True:
            if not queue or queue[0][0] >= 0:
                return
            _, helper = heapq.heappop(queue)
            if helper not in plans:
                offer = search.best(helper, neighbours[helper], LOWEST_PRICE, budget)
                bounds[helper] = 0.0 if offer is None else offer.worth(LOWEST_PRICE)
                if offer is not None:
                    plans[helper] = offer.plan
                    heapq.heappush(queue, (-bounds[helper], helper))
            elif checked := _with_check_if_better(analysis, plans[helper], gates):
                break
            else:
                bounds[helper] = 0.0
        yield (analysis := checked)


def _candidate_helpers(analysis: Analysis, reserved: Collection[int]) -> dict[int, list[int]]:
    """For each free qubit that could be a helper, list its neighbours that the circuit uses."""
    neighbours, placer = defaultdict(list), analysis.placer
    for qubit in filter(placer.can_encode, analysis.flow.first_locations):
        for helper in placer.free_neighbours(qubit):
            if helper not in reserved:
                neighbours[helper].append(qubit)
    return neighbours


def _with_check_if_better(analysis: Analysis, plan: CheckPlan, gates: SiteGates) -> Analysis | None:
    """Insert a check, and analyse the new circuit.

    If the new analysis shows no gain in worth, or a loss above the budget, return None.
    """
    checked = with_check(analysis.checked, analysis.flow, plan, gates)
    after = Analysis(checked, analysis.noise.pauli, analysis.options)
    if not after.flow.is_certain(after.flow.locations_of(checked.parities[-1])):
        return None  # The check's outcome is random, because one of its gates is not a Clifford.
    improvement = after.estimate.worth(LOWEST_PRICE) - analysis.estimate.worth(LOWEST_PRICE)
    return after if improvement > 0 and after.estimate.loss <= analysis.options.budget else None
