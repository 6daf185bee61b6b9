"""The search of a whole device for the qubits and the circuits that best keep one qubit."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ..core._errors import without_warnings
from ..core._threads import one_thread
from ..devices._calibration import Qubits
from ..devices._patch import QubitPatch
from ..devices._readout import ReadoutConfusion
from ..devices._usable import UsableSubgraph
from ..schedules._conditions import NoiseConditions
from ..support._notes import Note, NoteKind
from ..support._summary import share_text
from ..support._workers import completed, progress_bar, workers
from ._selection import select_result
from ._trained import TrainedCircuits
from .search._candidates import Candidate, bare_candidates
from .search._clifford_costs import PauliCostTable
from .search._clifford_search import CliffordSearch
from .search._clifford_shortlist import AnnealingEffort
from .search._noisy_gates import require_trainable
from .search._unitary_search import UnitarySearch

#: The acceptances at which error is shown against shots kept, besides the one asked for.
_TRADEOFF_ACCEPTANCES = (1.0, 0.95, 0.9, 0.8, 0.7)
# The searches for other acceptances get this share of the effort.
_SIDE_EFFORT = 0.4
# From this many qubits on, the result varies with the seed. So the search for the acceptance asked
# for runs once more, and so does the hardest one, which keeps every shot.
_REPEATED_FROM = 5
# Only the most promising groups of a size are estimated.
_MOST_GROUPS = 2000
# The unitary search: its qubits, its gates and its trials.
_UNITARY_SIZE, _UNITARY_BUDGET, _UNITARY_TRIALS = 3, 8, 20
_STOP_NOTES = {
    "time_limit": "The search reached its time limit, so better circuits may exist.",
    "interrupted": "The search was interrupted, so better circuits may exist.",
}
GroupSearch = CliffordSearch | UnitarySearch


@dataclass(frozen=True, kw_only=True)
class ChipSearch:
    """One call of :func:`protect`, with its arguments checked."""

    conditions: NoiseConditions
    among: Sequence[int] | None
    max_qubits: int
    min_acceptance: float
    seed: int
    deadline: float

    def run(self, executor: Executor | None, progress: bool) -> TrainedCircuits:
        """Search, and select. However soon the search ends, the bare qubit is a candidate."""
        with without_warnings(), one_thread():  # Only the chosen qubits' warnings matter.
            usable = UsableSubgraph(self.conditions.chips, self.among)
            if not usable.qubits:
                raise usable.no_group(1)
            best_qubit, _ = self.conditions.best_bare_qubit(usable.qubits)
            bare = bare_candidates(self.conditions, best_qubit)
            tasks, remarks = self._tasks(usable)
            codes, stop_reason = self._run_tasks(tasks, executor, progress)
        with one_thread():
            result = select_result(
                self.conditions,
                [*bare, *codes],
                [code for code in codes if code.native.measured],
                self.min_acceptance,
                tradeoff_levels=self._acceptances,
                stop_reason=stop_reason,
                seed=self.seed,
            )
        if self.conditions.on_average and len(self.conditions.chips) > 1:
            remarks.append(
                f"The circuits keep at least {share_text(self.min_acceptance)} of the shots on "
                "average. Each share that is shown is that of the worst day."
            )
        notes = [*remarks, *result.notes]
        if stop_reason in _STOP_NOTES:
            notes.append(Note(_STOP_NOTES[stop_reason], NoteKind.STOPPED_EARLY))
        return replace(result, notes=tuple(notes))

    @property
    def _acceptances(self) -> list[float]:
        return list(dict.fromkeys([self.min_acceptance, *_TRADEOFF_ACCEPTANCES]))

    def _tasks(self, usable: UsableSubgraph) -> tuple[list[GroupSearch], list[str]]:
        """The searches, the most useful first, and remarks on those that cannot be run."""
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
        tasks: list[GroupSearch] = []
        for level in self._acceptances:
            main = level == self.min_acceptance
            for size in (size for size in sizes if groups[size]):
                effort = AnnealingEffort.usual(size, 1.0 if main or level == 1 else _SIDE_EFFORT)
                runs = 1 + (main + (level == 1) if size >= _REPEATED_FROM else 0)
                for seed in rng.integers(2**53, size=runs).tolist():
                    search = CliffordSearch(
                        conditions=conditions,
                        cost_table=cost_table,
                        groups=groups[size],
                        min_acceptance=level,
                        effort=effort,
                        seed=seed,
                        deadline=self.deadline,
                    )
                    tasks.append(search)
        if len(conditions.chips) > 1 and not conditions.on_average and self.min_acceptance < 1:
            tasks += self._on_average([task for task in tasks if isinstance(task, CliffordSearch)])
        remarks = []
        if sizes and not groups[2]:
            remarks.append(
                "The device has no usable readout figures for any coupled qubits, so only unitary "
                "recoveries were tried, and every shot is kept."
            )
        if _UNITARY_SIZE in sizes:
            no_error = dict.fromkeys(usable.qubits, ReadoutConfusion(0, 0))
            everywhere = self._cost_table(usable, len(readouts) * [no_error])
            for group in self._most_promising(everywhere, usable.groups(_UNITARY_SIZE))[:1]:
                unitary = UnitarySearch(
                    conditions,
                    group,
                    budget=_UNITARY_BUDGET,
                    trials=_UNITARY_TRIALS,
                    rng=rng.spawn(1)[0],
                    deadline=self.deadline,
                )
                tasks.append(unitary)
        return tasks, remarks

    def _on_average(self, tasks: list[CliffordSearch]) -> list[CliffordSearch]:
        """The largest search once more, to learn what keeping the shots only on average gains."""
        main = [task for task in tasks if task.min_acceptance == self.min_acceptance]
        return [replace(task, cost_table=task.cost_table.as_one_day()) for task in main[-1:]]

    def _cost_table(
        self, usable: UsableSubgraph, readouts: Sequence[dict[int, ReadoutConfusion]]
    ) -> PauliCostTable:
        table = PauliCostTable.of(self.conditions, usable, readouts)
        return table.as_one_day() if self.conditions.on_average else table

    @staticmethod
    def _most_promising(cost_table: PauliCostTable, groups: list[Qubits]) -> list[Qubits]:
        return sorted(filter(cost_table.covers, groups), key=cost_table.rough_cost)[:_MOST_GROUPS]

    def _run_tasks(
        self, tasks: list[GroupSearch], executor: Executor | None, progress: bool
    ) -> tuple[list[Candidate], str]:
        """The candidates, in an order that does not depend on who ran them, and why it ended."""
        found: dict[int, list[Candidate]] = {}
        stop_reason = "finished"
        seconds = sum(map(_rough_seconds, tasks))
        entries = _MOST_GROUPS * 4 ** min(self.max_qubits, 7)
        try:
            with (
                workers(executor, tasks=len(tasks), seconds=seconds, entries=entries) as pool,
                progress_bar(progress, len(tasks), "Training") as bar,
                completed(pool, _run, tasks) as results,
            ):
                for position, candidates in results:
                    found[position] = candidates
                    bar.update()
        except KeyboardInterrupt:
            stop_reason = "interrupted"
        if stop_reason == "finished" and time.time() > self.deadline:
            stop_reason = "time_limit"
        in_order = [candidate for position in sorted(found) for candidate in found[position]]
        return in_order, stop_reason


def _rough_seconds(task: GroupSearch) -> float:
    if isinstance(task, UnitarySearch):
        return 1.0
    return task.effort.rounds * task.effort.gates * 2 ** len(task.groups[0]) / 80_000


def _run(task: GroupSearch) -> list[Candidate]:
    if time.time() > task.deadline:
        return []
    with without_warnings(), one_thread():
        return task.run()
