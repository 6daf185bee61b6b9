"""The search of a whole device for the qubits and the circuits that best keep one qubit."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ..core._errors import NoiseWarning
from ..core._threads import one_thread
from ..devices._calibration import Qubits
from ..devices._patch import Device
from ..devices._usable import WorkingPart
from ..schedules._conditions import Setting
from ..support._progress import progress_bar
from ..support._summary import share_text
from ..support._workers import completed, workers
from ._selection import selected, tradeoff
from ._trained import TrainedCircuits
from .search._candidates import Candidate, MeasuredSearch, bare_candidates
from .search._clifford_costs import Survey
from .search._clifford_shortlist import Effort
from .search._noisy_gates import require_trainable
from .search._unitary_search import UnitarySearch

#: The acceptances at which the trade is shown, besides the one that is asked for.
LEVELS = (1.0, 0.95, 0.9, 0.8, 0.7)
# The searches for other acceptances get this share of the effort.
_SIDE_EFFORT = 0.4
# From this size on, searches end in different places. The main one then runs once more, and so does
# the one that keeps every shot, which is the hardest.
_REPEATED_FROM = 5
# Only the most promising groups of a size are estimated.
_MOST_GROUPS = 2000
# The unitary search: its qubits, its gates and its trials.
_UNITARY_SIZE, _UNITARY_BUDGET, _UNITARY_TRIALS = 3, 8, 20
_STOPS = {
    "time_limit": "The search reached its time limit, so better circuits may exist.",
    "interrupted": "The search was interrupted, so better circuits may exist.",
}
Task = MeasuredSearch | UnitarySearch


@dataclass(frozen=True)
class Protection:
    """One call of :func:`protect`, with its arguments checked."""

    setting: Setting
    among: Sequence[int] | None
    max_qubits: int
    min_acceptance: float
    seed: int
    deadline: float

    def run(self, executor: Executor | None, progress: bool) -> TrainedCircuits:
        """Search, and select. However soon the search ends, the bare qubit is a candidate."""
        with warnings.catch_warnings(), one_thread():
            warnings.simplefilter("ignore", NoiseWarning)  # Only the chosen qubits' matter.
            working = WorkingPart(self.setting.chips, self.among)
            if not working.qubits:
                raise working.no_group(1)
            bare = bare_candidates(self.setting, self.setting.best_bare(working.qubits)[0])
            tasks, remarks = self._tasks(working)
            codes, stop_reason = self._results(tasks, executor, progress)
            points = tradeoff(self.setting, [*bare, *codes], self._levels)
        with one_thread():
            more = {"tradeoff": points, "stop_reason": stop_reason, "seed": self.seed}
            measured = [code for code in codes if code.scheme.measured]
            result = selected(self.setting, [*bare, *codes], measured, self.min_acceptance, **more)
        stop = [_STOPS[stop_reason]] if stop_reason in _STOPS else []
        if self.setting.on_average and len(self.setting.chips) > 1:
            remarks.append(
                f"The circuits keep at least {share_text(self.min_acceptance)} of the shots on "
                "average. Each share that is shown is that of the worst day."
            )
        return replace(result, notes=(*remarks, *result.notes, *stop))

    @property
    def _levels(self) -> list[float]:
        return list(dict.fromkeys([self.min_acceptance, *LEVELS]))

    def _tasks(self, working: WorkingPart) -> tuple[list[Task], list[str]]:
        """The searches, the most useful first, and remarks on those that cannot be run."""
        setting, rng = self.setting.detached(), np.random.default_rng(self.seed)
        sizes = range(2, min(self.max_qubits, len(working.qubits)) + 1)
        if self.max_qubits > 1 and not working.pairs:
            if self.among is None or len(self.among) > 1:
                raise working.no_group(2)
            return [], []
        if sizes:
            require_trainable(Device(self.setting.chip, working.pairs[0]))
        misreading = self.setting.misreading(working.qubits)
        survey = self._survey(working, misreading)
        groups = {size: self._leading(survey, working.groups(size)) for size in sizes}
        tasks: list[Task] = []
        for level in self._levels:
            main = level == self.min_acceptance
            for size in (size for size in sizes if groups[size]):
                effort = Effort.usual(size, 1.0 if main or level == 1 else _SIDE_EFFORT)
                runs = 1 + (main + (level == 1) if size >= _REPEATED_FROM else 0)
                for seed in rng.integers(2**53, size=runs).tolist():
                    search = setting, survey, groups[size], level, effort, seed
                    tasks.append(MeasuredSearch(*search, self.deadline))
        remarks = []
        if sizes and not groups[2]:
            remarks.append(
                "The device has no usable readout figures for any coupled qubits, so only unitary "
                "recoveries were tried, and every shot is kept."
            )
        if _UNITARY_SIZE in sizes:
            everywhere = self._survey(
                working, len(misreading) * [dict.fromkeys(working.qubits, 0.0)]
            )
            for group in self._leading(everywhere, working.groups(_UNITARY_SIZE))[:1]:
                effort_of = _UNITARY_BUDGET, _UNITARY_TRIALS, rng.spawn(1)[0]
                tasks.append(UnitarySearch(setting, group, *effort_of, self.deadline))
        return tasks, remarks

    def _survey(self, working: WorkingPart, misreading: Sequence[dict[int, float]]) -> Survey:
        setting = self.setting
        conditions = setting.model, setting.duration, misreading
        survey = Survey.of(setting.chips, working, *conditions, feed_forward=setting.feed_forward)
        return survey.as_one_day() if setting.on_average else survey

    @staticmethod
    def _leading(survey: Survey, groups: list[Qubits]) -> list[Qubits]:
        return sorted(filter(survey.covers, groups), key=survey.rough_cost)[:_MOST_GROUPS]

    def _results(
        self, tasks: list[Task], executor: Executor | None, progress: bool
    ) -> tuple[list[Candidate], str]:
        """The candidates, in an order that does not depend on who ran them, and why it ended."""
        found: dict[int, list[Candidate]] = {}
        stop_reason, seconds = "finished", sum(map(_rough_seconds, tasks))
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
        return [
            candidate for position in sorted(found) for candidate in found[position]
        ], stop_reason


def _rough_seconds(task: Task) -> float:
    if isinstance(task, UnitarySearch):
        return 1.0
    return task.effort.rounds * task.effort.gates * 2 ** len(task.groups[0]) / 80_000


def _run(task: Task) -> list[Candidate]:
    if time.time() > task.deadline:
        return []
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", NoiseWarning)
        return task.run()
