"""Running circuits in jobs that fit a device's limits, and that are never paid for twice."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BitArray

from ..core import _checks
from ..core._errors import InputError, warn
from ..devices._chip import Chip, JobLimits

_MOST_SHOTS = 10_000_000
_FAILED = ("ERROR", "CANCELLED")
_LOCAL_PACKAGES = ("qiskit", "qiskit_aer")
#: How often each outcome came. A circuit's first classical bit is an outcome's lowest.
Outcomes = Counter[int]


class JobService(Protocol):
    """Where a submitted job is collected, such as a ``QiskitRuntimeService``."""

    def job(self, job_id: str, /) -> Any: ...


def checked_shots(shots: int, least: int) -> int:
    """The shots for each circuit of one batch."""
    if _checks.integer(shots, "shots", least) > _MOST_SHOTS:
        raise InputError(
            f"shots must be at most {_MOST_SHOTS:,} for each circuit, which fills a whole job, but "
            f"is {shots:,}."
        )
    return int(shots)


@dataclass
class Job:
    """One submission.

    Attributes:
        pubs: The position and the shots of each circuit in it.
        id: The sampler's name for it, once it is submitted.
        outcomes: For each pub, pairs of an outcome and its count, once they are collected.
    """

    pubs: list[list[int]]
    id: str | None = None
    outcomes: list[list[list[int]]] | None = None


@dataclass
class JobBatch:
    """The jobs that give some circuits their shots. It saves as plain JSON."""

    jobs: list[Job]

    @classmethod
    def planned(cls, positions: range, shots: int, limits: JobLimits) -> JobBatch:
        """As few jobs as the limits allow. IBM takes only one number of shots in a job."""
        parts, jobs = math.ceil(shots / min(limits.shots, limits.executions)), []
        for size, copies in Counter((shots + k) // parts for k in range(parts)).items():
            per_job = int(min(limits.circuits, limits.executions // size))
            pubs = [[position, size] for position in positions for _ in range(copies)]
            jobs += [Job(pubs[k : k + per_job]) for k in range(0, len(pubs), per_job)]
        return cls(jobs)

    @classmethod
    def from_json(cls, entries: Any) -> JobBatch:
        """The batch that :meth:`to_json` described. Damage raises a TypeError or a ValueError."""
        batch = cls([Job(**entry) for entry in entries])
        for job in batch.jobs:
            for pair in (*job.pubs, *(pair for pub in job.outcomes or () for pair in pub)):
                _, _ = (_checks.integer(value, "A job's count") for value in pair)
            totals = [sum(count for _, count in pub) for pub in job.outcomes or ()]
            if job.outcomes is not None and (len(totals) != len(job.pubs) or not all(totals)):
                raise ValueError(f"the counts of job {job.id} do not fit its circuits")
        return batch

    def to_json(self) -> list[dict[str, Any]]:
        """Plain lists and dictionaries."""
        return [asdict(job) for job in self.jobs]

    @property
    def ids(self) -> list[str]:
        """The names of the jobs submitted."""
        return [job.id for job in self.jobs if job.id is not None]

    @property
    def begun(self) -> bool:
        """Whether anything would be lost by planning afresh."""
        return self.unpaid < self.executions

    @property
    def executions(self) -> int:
        """The shots of all circuits together."""
        return sum(shots for job in self.jobs for _, shots in job.pubs)

    @property
    def unpaid(self) -> int:
        """The executions that are still to be submitted."""
        waiting = [job for job in self.jobs if job.id is None and job.outcomes is None]
        return sum(shots for job in waiting for _, shots in job.pubs)

    def outcomes(self) -> list[Outcomes]:
        """Each circuit's counts over all jobs."""
        pooled: dict[int, Outcomes] = {}
        for job in self.jobs:
            for (position, _), pairs in zip(job.pubs, job.outcomes or (), strict=True):
                pooled.setdefault(position, Counter()).update({pair[0]: pair[1] for pair in pairs})
        return [pooled[position] for position in sorted(pooled)]


class JobRunner:
    """Submits jobs to the user's sampler, or else simulates them on the backend."""

    def __init__(self, chip: Chip, sampler: Any, service: Any = None, seed: int = 0) -> None:
        if sampler is None and chip.is_remote:
            raise InputError(
                f"{chip.name} is a real device, where jobs cost. To submit them, pass "
                "sampler=qiskit_ibm_runtime.SamplerV2(backend)."
            )
        if sampler is None and not hasattr(chip.backend, "run"):
            raise InputError("A Target cannot run circuits. Pass a backend, or a sampler for it.")
        self._chip, self._sampler, self._seed = chip, sampler, seed
        self._service: Any = service or getattr(chip.backend, "service", None)

    def plan(self, circuits: int, shots: int, *, unlike_from: int = 0) -> JobBatch:
        """The jobs for ``shots`` of each circuit.

        Circuits from the position ``unlike_from`` on get simulated jobs of their own. Aer picks a
        method for each circuit, and gives wrong counts for a density matrix that follows a state
        vector in one noisy job.
        """
        limits = self._chip.job_limits
        # A seeded simulator would repeat its samples in each part of a circuit's shots.
        if self._sampler is None or type(self._sampler).__module__.split(".")[0] in _LOCAL_PACKAGES:
            limits = limits._replace(shots=math.inf)
        cut = 0 if self._chip.is_remote else unlike_from
        parts = [
            JobBatch.planned(part, shots, limits) for part in (range(cut), range(cut, circuits))
        ]
        return JobBatch([job for part in parts for job in part.jobs])

    def run(
        self,
        batch: JobBatch,
        circuits: Sequence[QuantumCircuit],
        save: Callable[[], None],
        stream: int = 0,
    ) -> list[Outcomes]:
        """Finish a batch, calling ``save`` whenever it gains a job's id or its counts.

        Args:
            batch: New, or as an earlier run left it.
            circuits: What its jobs refer to.
            save: Stores the batch.
            stream: Tells this batch's simulated shots from those of others with the same seed.
        """
        if {position for job in batch.jobs for position, _ in job.pubs} != {*range(len(circuits))}:
            raise InputError("The saved jobs are for other circuits. Use another file.")
        for number, job in enumerate(batch.jobs):
            if job.outcomes is not None:
                continue
            if (handle := self._earlier(job, save)) is None:
                handle = self._submit(job, circuits, [stream, number] if number else [stream])
                save()
            results = self._results(job, handle, save)
            job.outcomes = [
                _outcome_pairs(result, circuits[position])
                for (position, _), result in zip(job.pubs, results, strict=True)
            ]
            save()
        return batch.outcomes()

    def _earlier(self, job: Job, save: Callable[[], None]) -> Any:
        """The job as an earlier run submitted it, or None if it must be submitted."""
        if job.id is None:
            return None
        if not callable(getattr(self._service, "job", None)):
            warn(f"Job {job.id} is run again, since there is no service to collect it from.")
            return None
        try:
            handle = self._service.job(job.id)
        except Exception as error:
            if "NotFound" not in type(error).__name__:
                raise
            lost, job.id = job.id, None
            save()
            raise InputError(
                f"The service does not know job {lost}, so its shots are lost. All other counts "
                "are kept. Run this again to submit that job anew."
            ) from error
        return None if _has_failed(handle) else handle

    def _submit(self, job: Job, circuits: Sequence[QuantumCircuit], stream: list[int]) -> Any:
        sampler = self._sampler
        if sampler is None:
            seed = int(np.random.default_rng([self._seed, *stream]).integers(2**31))
            sampler = BackendSamplerV2(backend=self._chip.backend, options={"seed_simulator": seed})
        handle = sampler.run([circuits[position] for position, _ in job.pubs], shots=job.pubs[0][1])
        named = self._sampler is not None and callable(getattr(handle, "job_id", None))
        job.id = str(handle.job_id()) if named else None
        return handle

    @staticmethod
    def _results(job: Job, handle: Any, save: Callable[[], None]) -> Any:
        try:
            return handle.result()
        except Exception:
            # After any other error, such as a lost connection, the job may still finish.
            if job.id is not None and _has_failed(handle):
                warn(f"Job {job.id} failed. Counts saved before it are kept, and it can be redone.")
                job.id = None
                save()
            raise


def _has_failed(handle: Any) -> bool:
    status = handle.status() if callable(getattr(handle, "status", None)) else None
    return getattr(status, "name", status) in _FAILED


def _outcome_pairs(result: Any, circuit: QuantumCircuit) -> list[list[int]]:
    registers = [getattr(result.data, register.name) for register in circuit.cregs]
    bits = registers[0] if len(registers) == 1 else BitArray.concatenate_bits(registers)
    return [[int(outcome), int(count)] for outcome, count in sorted(bits.get_int_counts().items())]
