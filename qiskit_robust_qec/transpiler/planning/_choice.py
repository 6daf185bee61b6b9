"""Share one budget of helpers and discarded shots between checks and the codes for waits.

Checks are added one at a time, each to the circuit that has the earlier ones. This order keeps the
helpers from ending up entangled. It also lets a check act on an earlier check's helper, so that
checks can form chains. Every check changes the schedule, so the circuit is analysed again before
the check is accepted. The codes are then planned for several numbers of checks, each time with the
helpers and shots that remain.

No shot is discarded unless the whole result gains from it.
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

#: Shots are discarded only if the total error falls by this share.
MIN_ERROR_REDUCTION = 0.05
# For how many different numbers of checks the codes are planned.
_MAX_CHECK_COUNTS = 5


class Choice(NamedTuple):
    """The chosen protection, the circuit with none, and the best estimate that was turned down."""

    protection: Protection
    unprotected: Analysis
    declined: Estimate | None = None


@collector_paused()
def choose_protection(circuit: QuantumCircuit, pauli: PauliNoise, options: Options) -> Choice:
    """The best protection that was found for a circuit on physical qubits."""
    circuit = with_rotations_folded(_without_empty_conditionals(circuit))
    unprotected = Analysis(CheckedCircuit(circuit, circuit), pauli, options)
    decoupled, before = Protection(unprotected), unprotected.estimate
    if not options.may_discard or (options.needs_outcomes and not unprotected.flow.has_outcomes):
        return Choice(decoupled, unprotected)
    # At the very best, every discarded shot is a wrong one.
    best_case = before._replace(error=max(before.error - options.budget, 0), loss=options.budget)
    if not _improves_enough(best_case, before):
        return Choice(decoupled, unprotected, best_case)
    only_codes = _with_codes(unprotected)
    found = [only_codes]
    if options.checks and not unprotected.schedule.untimed:
        # Try both priorities: checks may take any helper, or must leave the codes theirs.
        for reserved in dict.fromkeys([frozenset(), frozenset(only_codes.helpers)]):
            found += map(_with_codes, _evenly_spaced(list(_more_checks(unprotected, reserved))))
    within = [one for one in found if one.estimate.loss <= options.budget + 1e-9] or [decoupled]
    best = max(within, key=lambda one: one.estimate.worth(LOWEST_PRICE))
    if best.helpers and not _improves_enough(best.estimate, before):
        return Choice(decoupled, unprotected, best.estimate)
    return Choice(best, unprotected)


def _without_empty_conditionals(circuit: QuantumCircuit) -> QuantumCircuit:
    """Transpiling can leave an ``if_else`` on no qubit, whose time no barrier could pin."""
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
    """The circuit with the best codes for the helpers and the shots that its checks leave."""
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
    """A few of the stages, evenly spaced, with the last among them."""
    return list(stages[:: -math.ceil(len(stages) / _MAX_CHECK_COUNTS) or 1])


def _more_checks(analysis: Analysis, reserved: Collection[int]) -> Iterator[Analysis]:
    """The circuit after each further check, for as long as one pays.

    Adding a check seldom makes another check more valuable. So the worth of a helper's last offer
    serves as an upper bound, and the search for that helper is repeated only when its bound is the
    highest.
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
    """Each free qubit that could carry a check, with its neighbours in the circuit."""
    neighbours, placer = defaultdict(list), analysis.placer
    for qubit in filter(placer.can_encode, analysis.flow.first_locations):
        for helper in placer.free_neighbours(qubit):
            if helper not in reserved:
                neighbours[helper].append(qubit)
    return neighbours


def _with_check_if_better(analysis: Analysis, plan: CheckPlan, gates: SiteGates) -> Analysis | None:
    """The circuit with one more check, if the full estimate confirms that it gains."""
    checked = with_check(analysis.checked, analysis.flow, plan, gates)
    after = Analysis(checked, analysis.noise.pauli, analysis.options)
    if not after.flow.is_certain(after.flow.locations_of(checked.parities[-1])):
        return None  # The native gates of a site were not all Cliffords.
    improvement = after.estimate.worth(LOWEST_PRICE) - analysis.estimate.worth(LOWEST_PRICE)
    return after if improvement > 0 and after.estimate.loss <= analysis.options.budget else None
