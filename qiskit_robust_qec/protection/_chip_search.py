"""Search a whole device for the qubits and the circuits that best store one qubit.

No single kind of circuit is best on every device, so several independent searches run, possibly in
parallel. Each search proposes *candidates*, which are circuits with an exact score. The module
``_selection`` then chooses among the candidates and the best bare qubit. The searches are
heuristics, so another seed may find better circuits.

A *group* is a connected set of qubits. The searches are:

1. For each size of group, a ``CliffordSearch`` looks for circuits that measure a syndrome, at the
   acceptance that the user asked for. If there are many groups, a guess from the calibration data
   picks the most promising ones.
2. For each size, a shorter search called a *survey* does the same for other acceptances. The
   surveys let the result show how the error depends on the acceptance.
3. A ``UnitarySearch`` looks for circuits with no measurement, on the most promising group of three
   qubits. This search is skipped if the group's best Clifford code would clearly lose to the bare
   qubit even with a perfect readout. Circuits with no measurement are then unlikely to win.
"""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core._errors import without_warnings
from ..core._threads import one_thread
from ..devices._calibration import Qubits
from ..devices._patch import QubitPatch
from ..devices._readout import ReadoutConfusion
from ..devices._usable import UsableSubgraph
from ..schedules._conditions import StorageConditions
from ..support._notes import Note, NoteKind
from ..support._summary import share_text
from ..support._workers import completed, progress_bar, workers
from ._selection import select_result
from ._trained import TrainedCircuits
from .search._candidates import Candidate, bare_candidate
from .search._clifford_annealing import EncoderAnnealer
from .search._clifford_costs import PauliCostTable
from .search._clifford_estimate import compile_estimate
from .search._clifford_search import CliffordSearch
from .search._clifford_shortlist import AnnealingEffort, best_of_each_group
from .search._noisy_gates import require_trainable
from .search._unitary_search import UnitarySearch

#: The result lists the best circuits for each of these acceptances, besides the requested one.
_TRADEOFF_ACCEPTANCES = (1.0, 0.95, 0.9, 0.8, 0.7)
# The maximum number of groups of each size to search. The most promising groups are chosen.
_MAX_GROUPS = 300
# A code is hopeless if (its estimated error) / (the bare qubit's error) is above this ratio. A
# survey drops hopeless codes, and the unitary search skips a group whose best code is hopeless.
_MAX_ERROR_RATIO = 1.15
# The number of qubits in the unitary search.
_UNITARY_SIZE = 3
# The maximum number of two-qubit gates in the unitary search's encoder and recovery together.
_UNITARY_BUDGET = 8
# The number of gate placements that the unitary search tries.
_UNITARY_TRIALS = 20
_STOP_NOTES = {
    "time_limit": "The search reached its time limit, so better circuits may exist.",
    "interrupted": "The search was interrupted, so better circuits may exist.",
}


class _Task(NamedTuple):
    """A search that can be sent to another process, with its expected run time and deadline."""

    search: Callable[[], list[Candidate]]
    seconds: float
    deadline: float


@dataclass(frozen=True, kw_only=True)
class ChipSearch:
    """The search for one call of :func:`protect`, whose arguments have been validated.

    Attributes:
        conditions: The device on each day, the idle time and the noise model.
        among: The physical qubits to choose among, or None for all qubits.
        max_qubits: The size of the largest group.
        min_acceptance: The least share of shots to keep.
        seed: Makes the search repeatable.
        deadline: The value of ``time.time()`` at which to stop.
    """

    conditions: StorageConditions
    among: Sequence[int] | None
    max_qubits: int
    min_acceptance: float
    seed: int
    deadline: float

    def run(self, executor: Executor | None, progress: bool) -> TrainedCircuits:
        """Run the searches, and select the result. The bare qubit is always a candidate."""
        with without_warnings(), one_thread():  # select_result warns about the chosen qubits.
            usable = UsableSubgraph(self.conditions.chips, self.among)
            if not usable.qubits:
                raise usable.no_group(1)
            best_qubit, _ = self.conditions.best_bare_qubit(usable.qubits)
            bare = bare_candidate(self.conditions, best_qubit)
            found: dict[int, list[Candidate]] = {}
            remarks: list[str] = []
            try:
                # Have Numba compile the quick error estimate here, so that each worker need not
                # compile it. The time limit excludes compiling.
                compiling = compile_estimate() if self.max_qubits > 1 else 0.0
                search = replace(self, deadline=self.deadline + compiling)
                tasks, remarks = search._tasks(usable, 1 - bare.at(1, self.conditions).fidelity)
                search._run_tasks(tasks, executor, progress, found)
                stop_reason = "time_limit" if time.time() > search.deadline else "finished"
            except KeyboardInterrupt:
                stop_reason = "interrupted"
        # The order of the candidates must not depend on which worker finished first.
        codes = [candidate for position in sorted(found) for candidate in found[position]]
        with one_thread():
            result = select_result(
                self.conditions,
                [bare, *codes],
                [code for code in codes if code.native.measured],
                self.min_acceptance,
                tradeoff_levels=self._acceptances,
                stop_reason=stop_reason,
                seed=self.seed,
            )
        if self.conditions.on_average and len(self.conditions.chips) > 1:
            remarks.append(
                f"The circuits keep at least {share_text(self.min_acceptance)} of the shots on "
                "average. Every acceptance that is shown is that of the worst day."
            )
        notes = [*remarks, *result.notes]
        if stop_reason in _STOP_NOTES:
            notes.append(Note(_STOP_NOTES[stop_reason], NoteKind.STOPPED_EARLY))
        return replace(result, notes=tuple(notes))

    @property
    def _acceptances(self) -> list[float]:
        return list(dict.fromkeys([self.min_acceptance, *_TRADEOFF_ACCEPTANCES]))

    def _tasks(self, usable: UsableSubgraph, bare_error: float) -> tuple[list[_Task], list[str]]:
        """Return the tasks, the most useful first, and notes on any search that cannot be run."""
        conditions = self.conditions.detached()
        rng = np.random.default_rng(self.seed)
        sizes = range(2, min(self.max_qubits, len(usable.qubits)) + 1)
        if self.max_qubits > 1 and not usable.pairs:
            if self.among is None or len(self.among) > 1:
                raise usable.no_group(2)
            return [], []
        if sizes:
            require_trainable(QubitPatch(self.conditions.chip, usable.pairs[0]))
        readouts = self.conditions.readouts(usable.qubits)
        cost_table = self._cost_table(usable, readouts)
        groups = {size: self._most_promising(cost_table, usable.groups(size)) for size in sizes}
        searches = [
            CliffordSearch(
                conditions=conditions,
                cost_table=cost_table,
                groups=groups[size],
                min_acceptance=self.min_acceptance,
                effort=AnnealingEffort.usual(size),
                seed=int(rng.integers(2**53)),
                deadline=self.deadline,
            )
            for size in sizes
            if groups[size]
        ]
        task = partial(_Task, deadline=self.deadline)
        tasks = [task(search.run, _expected_seconds(search)) for search in searches]
        for search in reversed(searches):
            survey = partial(
                search.survey, sorted(self._acceptances[1:]), _MAX_ERROR_RATIO * bare_error
            )
            tasks.append(task(survey, _expected_seconds(search) / 2))
        if len(conditions.chips) > 1 and not conditions.on_average and self.min_acceptance < 1:
            # Search the largest groups again, requiring only the mean acceptance over the days.
            # ``_selection`` uses these circuits to tell the user whether ``acceptance_on_average``
            # would help.
            for search in searches[-1:]:
                relaxed = replace(search, cost_table=cost_table.as_one_day())
                survey = partial(relaxed.survey, [self.min_acceptance], math.inf)
                tasks.append(task(survey, _expected_seconds(search) / 4))
        remarks = []
        if sizes and not groups[2]:
            remarks.append(
                "The device has no usable readout calibration for any coupled qubits, so only "
                "unitary recoveries were tried, and every shot is kept."
            )
        if _UNITARY_SIZE in sizes:
            no_error = dict.fromkeys(usable.qubits, ReadoutConfusion(0, 0))
            ideal_readout = self._cost_table(usable, len(readouts) * [no_error])
            for group in self._most_promising(ideal_readout, usable.groups(_UNITARY_SIZE))[:1]:
                # Skip the group if its best code is hopeless even with a perfect readout.
                if (
                    searches
                    and _least_error(ideal_readout, group, rng) > _MAX_ERROR_RATIO * bare_error
                ):
                    continue
                unitary = UnitarySearch(
                    conditions,
                    group,
                    budget=_UNITARY_BUDGET,
                    trials=_UNITARY_TRIALS,
                    rng=rng.spawn(1)[0],
                    deadline=self.deadline,
                )
                tasks.append(task(unitary.run, 1.0))
        return tasks, remarks

    def _cost_table(
        self, usable: UsableSubgraph, readouts: Sequence[dict[int, ReadoutConfusion]]
    ) -> PauliCostTable:
        table = PauliCostTable.of(self.conditions, usable, readouts)
        return table.as_one_day() if self.conditions.on_average else table

    @staticmethod
    def _most_promising(cost_table: PauliCostTable, groups: list[Qubits]) -> list[Qubits]:
        return sorted(filter(cost_table.covers, groups), key=cost_table.guessed_cost)[:_MAX_GROUPS]

    def _run_tasks(
        self,
        tasks: list[_Task],
        executor: Executor | None,
        progress: bool,
        found: dict[int, list[Candidate]],
    ) -> None:
        """Store each task's candidates in ``found`` as they arrive, so that Ctrl-C loses none."""
        seconds = sum(task.seconds for task in tasks)
        entries = _MAX_GROUPS * 4 ** min(self.max_qubits, 7)
        with (
            workers(executor, tasks=len(tasks), seconds=seconds, entries=entries) as pool,
            progress_bar(progress, len(tasks), "Training") as bar,
            completed(pool, _run, tasks) as results,
        ):
            for position, candidates in results:
                found[position] = candidates
                bar.update()


def _least_error(cost_table: PauliCostTable, group: Qubits, rng: np.random.Generator) -> float:
    """Estimate the error of a group's best code, with every shot kept and an instant readout."""
    costs = cost_table.costs([group])
    annealer = EncoderAnnealer(costs._replace(waiting=0 * costs.waiting), 1.0, rng, math.inf)
    best = best_of_each_group(annealer, [0.0], AnnealingEffort.usual(len(group)))
    return float(np.exp(annealer.energies(best)[0]))


def _expected_seconds(search: CliffordSearch) -> float:
    effort = search.effort
    return 0.2 + effort.rounds * effort.gates * (4 + effort.islands) / 15_000


def _run(task: _Task) -> list[Candidate]:
    if time.time() > task.deadline:
        return []
    with without_warnings(), one_thread():
        return task.search()
