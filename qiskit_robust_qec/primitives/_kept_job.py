"""The job of ``ProtectedSampler`` and ``ProtectedEstimator``, which replaces rejected shots.

A shot is *good* if it raises no flag and fails no check. The user asks for a number of good shots
for each *set* of parameter values. The circuits run on an *inner* sampler, such as IBM's. The first
inner job runs extra shots, to allow for the predicted rejections. If a set still has too few good
shots, it is run again in a further inner job, called a *repeat*.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult, SamplerPubResult
from qiskit.providers import JobStatus

from ..core._errors import InputError, warn
from ..core._linalg import Array
from ..devices._dynamic_rules import refusals
from ..transpiler._kept_shots import kept_shots
from ..transpiler.planning._record import PROTECTION
from ._protector import Protector

# A device may reject more shots than its calibration data predicts. To allow for that, the first
# job assumes the lower acceptance ``predicted ** _ACCEPTANCE_POWER``.
_ACCEPTANCE_POWER = 1.2
# The number of good shots in a job is random. So each job aims above the number that it needs, by
# this many standard deviations.
_DEVIATIONS = 4
# The maximum number of repeats. All repeats together run no more shots than the first job.
_MAX_REPEATS = 2


@dataclass
class KeptShots:
    """Collects the good shots of one protected circuit, for each set of parameter values.

    Attributes:
        circuit: The protected circuit.
        values: The parameter values, ``[set, parameter]``.
        wanted: How many good shots each set should get.
        registers: The names of the classical registers to keep.
        kept: For each set, a mapping from a register's name to its good shots. The shots are packed
            as in ``BitArray.array``.
        counts: For each set, the number of good shots so far.
        executed: For each set, the number of shots that were run.
        first_shots: The number of shots that the first job ran for each set.
    """

    circuit: QuantumCircuit
    values: Array
    wanted: int
    registers: Sequence[str]
    kept: list[dict[str, Array]] = field(init=False)
    counts: Array = field(init=False)
    executed: Array = field(init=False)
    first_shots: int = field(init=False, default=0)

    def __post_init__(self) -> None:
        self.kept = [{} for _ in self.values]
        self.counts, self.executed = np.zeros((2, len(self.values)), int)

    @property
    def record(self) -> dict[str, Any]:
        """The circuit's metadata that describes its protection."""
        return self.circuit.metadata[PROTECTION]  # type: ignore[no-any-return]

    @property
    def acceptances(self) -> Array:
        """For each set, the share of its shots that were good."""
        return np.asarray(self.counts / np.maximum(self.executed, 1))

    def next_run(self) -> tuple[Array, int]:
        """The indices of the sets to run next, and the number of shots to run for each set.

        A set is not run again if all of its shots were rejected, because more shots would not help.
        """
        short = np.flatnonzero(self.counts < self.wanted)
        if not self.executed.any():
            return short, _with_discards(
                self.wanted, self.record["acceptance"] ** _ACCEPTANCE_POWER
            )
        if not (short := short[self.counts[short] > 0]).size:
            return short, 0
        missing = self.wanted - self.counts[short]
        shots = max(map(_with_discards, missing.tolist(), self.acceptances[short].tolist()))
        repeated = int(self.executed[short].max()) - self.first_shots
        return short, min(shots, self.first_shots - repeated)

    def add(self, sets: Array, result: SamplerPubResult) -> None:
        """Add the good shots of ``result``, which ran the sets with the indices ``sets``."""
        masks = kept_shots(result, self.circuit).reshape(len(sets), -1)
        for name in self.registers:
            rows = result.data[name].array
            rows = rows.reshape(*masks.shape, rows.shape[-1])
            for index, own, mask in zip(sets.tolist(), rows, masks, strict=True):
                earlier = self.kept[index].get(name, own[:0])
                self.kept[index][name] = np.concatenate([earlier, own[mask]])
        self.counts[sets] += masks.sum(axis=1)
        self.executed[sets] += masks.shape[1]
        self.first_shots = self.first_shots or masks.shape[1]


def values_for(protected: QuantumCircuit, original: QuantumCircuit, bindings: Any) -> Array:
    """A pub's parameter values for the protected circuit, ``[set, parameter]``.

    If transpiling removed a parameter of the original circuit, that parameter has no column.
    """
    table = bindings.as_array(original.parameters).reshape(bindings.size, original.num_parameters)
    position = {parameter: k for k, parameter in enumerate(original.parameters)}
    return np.asarray(table[:, [position[parameter] for parameter in protected.parameters]])


def _with_discards(wanted: int, acceptance: float) -> int:
    """The number of shots to run so that at least ``wanted`` are almost certain to be good."""
    spread = _DEVIATIONS * math.sqrt(wanted * (1 - acceptance))
    return math.ceil((wanted + spread) / acceptance)


@contextlib.contextmanager
def _failure_as_warning() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Whatever the sampler raises, keep the shots already collected.
        warn(f"A job for missing shots failed ({error}). The earlier jobs' shots are kept.")


class KeptShotsJob(BasePrimitiveJob):
    """One job for the user, which wraps all the inner sampler's jobs for some protected circuits.

    The job's id is the id of the first inner job.

    Args:
        protector: Supplies the inner sampler and the device.
        runs: One :class:`KeptShots` for each circuit to run.
        finish: Builds the result of each pub. It is called after all shots have been collected.
    """

    def __init__(
        self, protector: Protector, runs: Sequence[KeptShots], finish: Callable[[], list[Any]]
    ) -> None:
        self._protector, self._runs, self._finish = protector, runs, finish
        circuits = [run.circuit for run in runs]
        protector.require_suitable_sampler(circuits)
        for message in refusals(circuits, protector.chip):
            if protector.settings.is_remote:
                raise InputError(message)
            warn(message)
        self._jobs: list[Any] = []
        self._pending: list[tuple[Any, list[tuple[KeptShots, Array]]]] = []
        self._repeats_left, self._has_first_shots = _MAX_REPEATS, False
        self._result: PrimitiveResult | None = None
        try:
            self._submit()
        except Exception:
            # The caller will get no job object, so cancel any inner jobs that were submitted.
            self.cancel()
            raise
        named = [job for job in self._jobs if callable(getattr(job, "job_id", None))]
        super().__init__(named[0].job_id() if named else "")

    def _submit(self) -> None:
        """Submit jobs for the shots that are still missing.

        Circuits that want the same number of good shots share a job. IBM accepts only one number of
        shots for a job, so the job uses the largest number that any of its circuits needs.
        """
        by_wanted: dict[int, list[tuple[KeptShots, Array, int]]] = defaultdict(list)
        for run in self._runs:
            sets, shots = run.next_run()
            if sets.size and shots > 0 and run.circuit.num_clbits:
                by_wanted[run.wanted].append((run, sets, shots))
        for entries in by_wanted.values():
            pubs = [(run.circuit, run.values[sets]) for run, sets, _ in entries]
            job = self._protector.sampler.run(pubs, shots=max(shots for _, _, shots in entries))
            self._jobs.append(job)
            self._pending.append((job, [(run, sets) for run, sets, _ in entries]))

    def _collect(self, *, waits: bool) -> None:
        """Collect the inner jobs' shots, and submit a repeat if shots are still missing.

        If ``waits`` is false, return at the first job that is not done. If a repeat fails, the
        earlier shots are kept and a warning is given.
        """
        while self._pending:
            job, entries = self._pending[0]
            if not waits and not job.done():
                return
            with _failure_as_warning() if self._has_first_shots else contextlib.nullcontext():
                for (run, sets), reply in zip(entries, job.result(), strict=True):
                    run.add(sets, reply)
            self._pending.pop(0)
            if not self._pending and self._repeats_left:
                self._repeats_left, self._has_first_shots = self._repeats_left - 1, True
                with _failure_as_warning():
                    self._submit()

    def result(self) -> PrimitiveResult:
        """Wait for all inner jobs, including any repeats, and return the result."""
        self._collect(waits=True)
        if self._result is None:
            metadata = {"version": 2, "simulated": self._protector.settings.simulates}
            self._result = PrimitiveResult(self._finish(), metadata)
        return self._result

    def status(self) -> Any:
        """The status of the first unfinished inner job, or of the last job if all are done."""
        self._collect(waits=False)
        unfinished = [job for job in self._jobs if not job.done()]
        return (unfinished or self._jobs[-1:])[0].status() if self._jobs else JobStatus.DONE

    def done(self) -> bool:
        """Whether all inner jobs are done, and no repeat remains to be submitted."""
        self._collect(waits=False)
        return not self._pending

    def running(self) -> bool:
        """Whether any inner job is running."""
        return any(job.running() for job in self._jobs)

    def cancelled(self) -> bool:
        """Whether any inner job was cancelled."""
        return any(job.cancelled() for job in self._jobs)

    def in_final_state(self) -> bool:
        """Whether all inner jobs have ended."""
        self._collect(waits=False)
        return all(job.in_final_state() for job in self._jobs)

    def cancel(self) -> None:
        """Cancel the inner jobs that have not ended, and submit no more repeats."""
        self._repeats_left = 0
        for job in self._jobs:
            if not job.in_final_state():
                job.cancel()
