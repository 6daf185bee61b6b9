"""A job that runs protected circuits until each has kept the shots that were asked for."""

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

# A device discards more shots than its calibration predicts. The first job allows for this many
# times the predicted losses, and for this many standard deviations of shot noise.
_MORE_LOSSES, _DEVIATIONS = 1.2, 4
# Shots that are still missing are run again at most this often, and all those further jobs
# together take at most this many times the shots of the first.
_MOST_REPEATS, _MOST_FURTHER_SHOTS = 2, 1.0


@dataclass
class KeptShots:
    """A protected circuit, its sets of parameter values, and the good shots of each so far.

    Attributes:
        values: By set and parameter of the circuit.
        wanted: How many good shots each set should get.
        registers: The names of the user's registers.
        kept: By set, its good shots of each of those registers, as the rows of a ``BitArray``.
        executed: By set, the shots that were run.
    """

    circuit: QuantumCircuit
    values: Array
    wanted: int
    registers: Sequence[str]
    kept: list[dict[str, Array]] = field(init=False)
    counts: Array = field(init=False)
    executed: Array = field(init=False)

    def __post_init__(self) -> None:
        self.kept = [{} for _ in self.values]
        self.counts, self.executed = np.zeros((2, len(self.values)), int)

    @property
    def record(self) -> dict[str, Any]:
        """What was done to the circuit."""
        return self.circuit.metadata[PROTECTION]  # type: ignore[no-any-return]

    @property
    def acceptances(self) -> Array:
        """By set, the share of its shots that were good."""
        return np.asarray(self.counts / np.maximum(self.executed, 1))

    def next_run(self) -> tuple[Array, int]:
        """The sets that need more shots, and how many to run. None if more would not help."""
        short = np.flatnonzero(self.counts < self.wanted)
        if not self.executed.any():
            return short, _with_discards(self.wanted, self.record["acceptance"] ** _MORE_LOSSES)
        if not (short := short[self.counts[short] > 0]).size:
            return short, 0
        missing = self.wanted - self.counts[short]
        shots = max(map(_with_discards, missing.tolist(), self.acceptances[short].tolist()))
        allowed = int((1 + _MOST_FURTHER_SHOTS) * self.executed.min()) - self.executed[short].max()
        return short, min(shots, int(allowed))

    def add(self, sets: Array, result: SamplerPubResult) -> None:
        """Take in the shots of these sets."""
        masks = kept_shots(result, self.circuit).reshape(len(sets), -1)
        for name in self.registers:
            rows = result.data[name].array
            rows = rows.reshape(*masks.shape, rows.shape[-1])
            for index, own, mask in zip(sets.tolist(), rows, masks, strict=True):
                earlier = self.kept[index].get(name, own[:0])
                self.kept[index][name] = np.concatenate([earlier, own[mask]])
        self.counts[sets] += masks.sum(axis=1)
        self.executed[sets] += masks.shape[1]


def values_for(protected: QuantumCircuit, original: QuantumCircuit, bindings: Any) -> Array:
    """A pub's parameter values by set, for those parameters that transpiling has left."""
    table = bindings.as_array(original.parameters).reshape(bindings.size, original.num_parameters)
    position = {parameter: k for k, parameter in enumerate(original.parameters)}
    return np.asarray(table[:, [position[parameter] for parameter in protected.parameters]])


def _with_discards(wanted: int, acceptance: float) -> int:
    """The shots that are all but sure to leave ``wanted`` good ones."""
    spread = _DEVIATIONS * math.sqrt(wanted * (1 - acceptance))
    return math.ceil((wanted + spread) / acceptance)


@contextlib.contextmanager
def _failure_as_warning() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A sampler can fail in any way, and the first shots are paid for.
        warn(f"A job for missing shots failed ({error}). The earlier jobs' shots are kept.")


class KeptShotsJob(BasePrimitiveJob):
    """The sampler's jobs for some protected circuits. Its id and its status are theirs.

    Args:
        protector: Has the sampler.
        runs: What to run.
        finish: Makes the primitive's result once the runs have their shots.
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
        self._repeats_left, self._has_first_shots = _MOST_REPEATS, False
        self._result: PrimitiveResult | None = None
        try:
            self._submit()
        except Exception:
            self.cancel()  # The caller gets no job with which to collect the earlier ones.
            raise
        named = [job for job in self._jobs if callable(getattr(job, "job_id", None))]
        super().__init__(named[0].job_id() if named else "")

    def _submit(self) -> None:
        """Submit all missing shots. IBM takes one number of shots in a job."""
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
        """Take in the jobs' shots and submit any that are missing. A failed repeat loses none."""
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
        """Wait for the shots. A set of values that has kept too few is run again."""
        self._collect(waits=True)
        if self._result is None:
            metadata = {"version": 2, "simulated": self._protector.settings.simulates}
            self._result = PrimitiveResult(self._finish(), metadata)
        return self._result

    def status(self) -> Any:
        """The status of the first of the sampler's jobs that is not done, or else of the last."""
        self._collect(waits=False)
        unfinished = [job for job in self._jobs if not job.done()]
        return (unfinished or self._jobs[-1:])[0].status() if self._jobs else JobStatus.DONE

    def done(self) -> bool:
        """Whether the sampler's jobs have ended, and ``result`` needs no further one."""
        self._collect(waits=False)
        return not self._pending

    def running(self) -> bool:
        """Whether any of them is running."""
        return any(job.running() for job in self._jobs)

    def cancelled(self) -> bool:
        """Whether any of them was cancelled."""
        return any(job.cancelled() for job in self._jobs)

    def in_final_state(self) -> bool:
        """Whether they have all ended."""
        self._collect(waits=False)
        return all(job.in_final_state() for job in self._jobs)

    def cancel(self) -> None:
        """Cancel those that have not ended, and submit no more."""
        self._repeats_left = 0
        for job in self._jobs:
            if not job.in_final_state():
                job.cancel()
