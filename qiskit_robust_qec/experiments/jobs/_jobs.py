"""Run circuits as jobs on a sampler, so that an interrupted run can resume.

A :class:`JobBatch` records the jobs of one list of circuits. :class:`JobRunner` submits those jobs
one after another, and saves the batch whenever a job's id or counts arrive. A resumed run collects
the jobs that were already submitted, so the user does not pay for them twice.

A *pub* here is the pair ``[position, shots]``: a circuit's index in the list, and the number of
shots to run. An *execution* is one shot of one circuit.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BitArray

from ...core import _checks
from ...core._errors import InputError, warn
from ...core._linalg import Array
from ...devices._calibration import parse_date
from ...devices._chip import Chip
from ...devices._dynamic_rules import refusals
from ...devices.formats._recalibrated import RecalibratedBackend
from ._job_planner import JobPlanner, Pub
from ._sampler_settings import SamplerSettings

# The most shots that a user may request for one circuit. This many executions fill a whole job.
_MAX_SHOTS = 10_000_000
# The statuses of a job that ended without a result.
_FAILED_STATUSES = ("ERROR", "CANCELLED")
#: The count of each outcome. An outcome is an integer whose lowest bit is the circuit's first
#: classical bit.
Outcomes = Counter[int]


class JobService(Protocol):
    """A service that finds a submitted job by its id, such as a ``QiskitRuntimeService``."""

    def job(self, job_id: str, /) -> Any: ...


def as_booleans(outcomes: Sequence[int], width: int) -> Array:
    """Unpack integers of ``width`` bits into booleans ``[outcome, bit]``, the lowest bit first."""
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(one.to_bytes(size, "little") for one in outcomes), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=width, bitorder="little") > 0


def checked_shots(shots: int, least: int) -> int:
    """Validate the user's ``shots`` argument, which must be at least ``least``, and return it."""
    if _checks.integer(shots, "shots", least) > _MAX_SHOTS:
        raise InputError(
            f"shots must be at most {_MAX_SHOTS:,} for each circuit, which fills a whole job, but "
            f"is {shots:,}."
        )
    return int(shots)


def counts_name(chip: Chip, settings: SamplerSettings) -> str:
    """The name that identifies the device in a file of counts.

    The name is normally ``chip.sampled_name``. For a device from a file or from ``recalibrate``,
    that name contains the word "simulated". But a recalibrated device can be paired with a sampler
    on real hardware, and then its plain name is used.
    """
    is_real = settings.is_remote and isinstance(chip.backend, RecalibratedBackend)
    return str(chip.name) if is_real else chip.sampled_name


@dataclass
class Job:
    """The record of one job, from its planning until its counts are collected.

    Attributes:
        pubs: The ``[position, shots]`` of each circuit in the job.
        id: The id that the sampler gave the job. None before submission, or if there is no id.
        outcomes: For each pub, a list of ``[outcome, count]`` pairs. None until they are collected.
        twirled: Whether the sampler twirled the job. None before submission, or if unknown.
        simulated: Whether the job ran on a simulator. None before submission, or if unknown.
        finished: When the job ended, in ISO 8601. None before collection, or if unknown.
    """

    pubs: list[Pub]
    id: str | None = None
    outcomes: list[list[list[int]]] | None = None
    twirled: bool | None = None
    simulated: bool | None = None
    finished: str | None = None

    def without_empty_replies(self) -> list[Job]:
        """Move the pubs that returned no shots into a new job, so that they are run again.

        Returns:
            This job with its remaining pubs, and then the new job. A job with no pubs is left out.
        """
        if self.outcomes is None:
            return [self]
        replies = list(zip(self.pubs, self.outcomes, strict=True))
        answered = [(pub, pairs) for pub, pairs in replies if any(count for _, count in pairs)]
        empty = [pub for pub, pairs in replies if not any(count for _, count in pairs)]
        kept = replace(self, pubs=[pub for pub, _ in answered], outcomes=[p for _, p in answered])
        return [job for job in (kept, Job(empty)) if job.pubs]


@dataclass
class JobBatch:
    """All the jobs of one list of circuits, in a form that can be saved as JSON."""

    jobs: list[Job]

    @classmethod
    def from_json(cls, entries: Any) -> JobBatch:
        """Rebuild a batch from :meth:`to_json`. Damaged entries raise a TypeError or ValueError."""
        batch = cls([Job(**entry) for entry in entries])
        for job in batch.jobs:
            for pair in (*job.pubs, *(pair for pub in job.outcomes or () for pair in pub)):
                _, _ = (_checks.integer(value, "A job's count") for value in pair)
            if job.outcomes is not None and len(job.outcomes) != len(job.pubs):
                raise ValueError(f"the counts of job {job.id} do not fit its circuits")
        return cls([part for job in batch.jobs for part in job.without_empty_replies()])

    def to_json(self) -> list[dict[str, Any]]:
        """The jobs as a list of plain dictionaries."""
        return [asdict(job) for job in self.jobs]

    @property
    def ids(self) -> list[str]:
        """The ids of the submitted jobs."""
        return [job.id for job in self.jobs if job.id is not None]

    @property
    def begun(self) -> bool:
        """Whether any job has been submitted. If so, replacing the batch would waste its shots."""
        return self.unpaid < self.executions

    @property
    def executions(self) -> int:
        """The total shots of all circuits."""
        return sum(shots for job in self.jobs for _, shots in job.pubs)

    @property
    def unpaid(self) -> int:
        """The number of executions that are still to be submitted."""
        return sum(shots for _, shots in self.unsubmitted)

    @property
    def unsubmitted(self) -> list[Pub]:
        """The pubs that are still to be submitted."""
        waiting = [job for job in self.jobs if job.id is None and job.outcomes is None]
        return [pub for job in waiting for pub in job.pubs]

    @property
    def uncollected(self) -> list[Pub]:
        """The submitted pubs that have no counts yet. They must run again if their job failed."""
        waiting = [job for job in self.jobs if job.id is not None and job.outcomes is None]
        return [pub for job in waiting for pub in job.pubs]

    def is_simulated(self, otherwise: bool | None) -> bool | None:
        """Whether any job ran on a simulator. If no job says where it ran, return ``otherwise``."""
        submitted = [job for job in self.jobs if job.id is not None or job.outcomes is not None]
        kinds = [job.simulated for job in submitted if job.simulated is not None]
        return any(kinds) if kinds else otherwise

    def require_same_twirling(self, twirls: bool) -> None:
        """Refuse to resume a batch if its submitted jobs had a different twirling setting.

        Some circuits measure the readout errors, in order to correct the results of other circuits.
        Twirling changes the readout errors, so all circuits must run with the same setting.
        """
        submitted = [job for job in self.jobs if job.id is not None or job.outcomes is not None]
        if any(job.twirled not in (None, twirls) for job in submitted):
            raise InputError(
                f"The saved jobs ran {'without' if twirls else 'with'} twirling, so the rest must "
                f"too. To resume, turn the sampler's twirling {'off' if twirls else 'on'}."
            )

    def outcomes(self) -> list[Outcomes]:
        """Each circuit's counts, summed over all jobs."""
        pooled: dict[int, Outcomes] = {}
        for job in self.jobs:
            for (position, _), pairs in zip(job.pubs, job.outcomes or (), strict=True):
                pooled.setdefault(position, Counter()).update({pair[0]: pair[1] for pair in pairs})
        return [pooled[position] for position in sorted(pooled)]


class JobRunner:
    """Submits jobs to the user's sampler, or to ``backend.run`` if the sampler is None."""

    def __init__(self, chip: Chip, sampler: Any, service: Any = None, seed: int = 0) -> None:
        if sampler is None and chip.is_remote:
            raise InputError(
                f"{chip.name} is a real device, where jobs cost. To submit them, pass "
                "sampler=qiskit_ibm_runtime.SamplerV2(backend)."
            )
        if sampler is None and not hasattr(chip.backend, "run"):
            raise InputError("A Target cannot run circuits. Pass a backend, or a sampler for it.")
        self._chip, self._sampler, self._seed = chip, sampler, seed
        self.settings = SamplerSettings.of(sampler, chip.backend)
        self._service: Any = (
            service or getattr(chip.backend, "service", None) or self.settings.service
        )

    def plan(
        self, circuits: Sequence[QuantumCircuit], shots: int, *, split_at: int = 0
    ) -> JobBatch:
        """Plan the jobs that run each circuit for ``shots`` shots.

        In a simulation, ``circuits[:split_at]`` never share a job with the later circuits. The
        split lets the caller avoid a bug in Aer, which picks a simulation method for each circuit.
        If a noisy job uses a state vector for one circuit and a density matrix for a later one, the
        later circuit's counts are wrong.
        """
        planner = JobPlanner(self._chip, circuits, self.settings)
        is_remote = self._chip.is_remote or self.settings.is_remote
        pubs, cut = planner.pubs(shots), 0 if is_remote else split_at
        return JobBatch(
            [Job(job) for part in (pubs[:cut], pubs[cut:]) for job in planner.divided(part)]
        )

    def run(
        self,
        batch: JobBatch,
        circuits: Sequence[QuantumCircuit],
        save: Callable[[], None],
        stream: int = 0,
    ) -> list[Outcomes]:
        """Submit or collect each unfinished job of a batch, and return each circuit's counts.

        A saved job may exceed the current limits. If that job has to be submitted, it is first
        divided into smaller jobs.

        Args:
            batch: A new batch, or a batch that an earlier run saved. It is updated in place.
            circuits: The circuits that the batch's pubs refer to.
            save: Saves the batch. It is called whenever a job's id or counts change.
            stream: A number that is mixed into the seed if the sampler is None, so that different
                batches get different samples.
        """
        if {position for job in batch.jobs for position, _ in job.pubs} != {*range(len(circuits))}:
            raise InputError("The saved jobs are for other circuits. Use another file.")
        is_unfinished = bool(batch.unsubmitted or batch.uncollected)
        self.settings.require_same_kind(batch.is_simulated(None), adds_shots=is_unfinished)
        planner = JobPlanner(self._chip, circuits, self.settings)
        is_validated = False
        for number, job in enumerate(batch.jobs):  # The list grows when a job is divided.
            if job.outcomes is not None:
                continue
            if (handle := self._earlier_handle(job, save)) is None:
                job.id = None
                # Validate only when about to submit. Collecting an old job works with any sampler.
                if not is_validated:
                    self._require_runnable(circuits)
                    is_validated = True
                batch.require_same_twirling(self.settings.twirls)
                if not planner.fits(job.pubs):
                    job.pubs, *others = planner.divided(job.pubs)
                    batch.jobs[number + 1 : number + 1] = map(Job, others)
                handle = self._submit(job, circuits, [stream, number] if number else [stream])
                save()
            job.outcomes = _outcomes_by_pub(self._results(job, handle, save), job, circuits)
            job.finished = _finish_time(handle)
            batch.jobs[number : number + 1] = parts = job.without_empty_replies()
            save()
            if parts[-1].outcomes is None:
                raise InputError(
                    f"Job {job.id or number} came back with no shots for {len(parts[-1].pubs)} of "
                    f"its {len(job.pubs)} circuits. Any file of counts keeps all the others. Run "
                    "this again to submit those anew."
                )
        return batch.outcomes()

    def _require_runnable(self, circuits: Sequence[QuantumCircuit]) -> None:
        """Refuse a sampler that does not reset the qubits, and circuits that IBM would refuse.

        If the sampler is not known to run on a real device, a bad circuit causes only a warning.
        """
        self.settings.require_reset()
        # Validate each circuit alone. IBM also limits the total feed-forward of a job's circuits,
        # but the planner has already divided the jobs to respect that limit.
        each = [sentence for circuit in circuits for sentence in refusals([circuit], self._chip)]
        # Drop repeated messages. Compare only up to the first comma, because a count may follow.
        sentences = {sentence.partition(",")[0]: sentence for sentence in each}.values()
        if sentences and self.settings.is_remote:
            raise InputError(f"{' '.join(sentences)} These circuits were not submitted.")
        for sentence in sentences:
            warn(sentence)

    def _earlier_handle(self, job: Job, save: Callable[[], None]) -> Any:
        """Fetch the job that an earlier run submitted. None means that ``job`` must be run anew."""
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
        job.twirled = self.settings.twirls
        is_known = self.settings.simulates or self.settings.is_remote
        job.simulated = self.settings.simulates if is_known else None
        return handle

    @staticmethod
    def _results(job: Job, handle: Any, save: Callable[[], None]) -> Any:
        """Wait for a job's results. If the job failed, clear its id so that it can be run again."""
        try:
            return handle.result()
        except Exception:
            # Keep the id unless the job itself failed. After a lost connection, for example, the
            # job may still finish.
            if job.id is not None and _has_failed(handle):
                warn(f"Job {job.id} failed. Counts saved before it are kept, and it can be redone.")
                job.id = None
                save()
            raise


def _has_failed(handle: Any) -> bool:
    status = handle.status() if callable(getattr(handle, "status", None)) else None
    return getattr(status, "name", status) in _FAILED_STATUSES


def _finish_time(handle: Any) -> str | None:
    try:
        date = parse_date(handle.metrics()["timestamps"]["finished"])
    except Exception:  # Only IBM's jobs have metrics, and an error here must not lose the counts.
        return None
    return None if date is None else date.isoformat()


def _outcomes_by_pub(
    results: Any, job: Job, circuits: Sequence[QuantumCircuit]
) -> list[list[list[int]]]:
    """For each pub of the job, a list of ``[outcome, count]`` pairs.

    If the sampler returned the wrong number of results, they cannot be matched to the pubs. Every
    list is then empty.
    """
    replies = [] if results is None else list(results)
    if len(replies) != len(job.pubs):
        return [[] for _ in job.pubs]
    return [
        _outcome_pairs(reply, circuits[position])
        for (position, _), reply in zip(job.pubs, replies, strict=True)
    ]


def _outcome_pairs(result: Any, circuit: QuantumCircuit) -> list[list[int]]:
    """One pub's ``[outcome, count]`` pairs, or an empty list if any register has no shots."""
    registers = [getattr(result.data, register.name, None) for register in circuit.cregs]
    if not all(register is not None and register.num_shots for register in registers):
        return []
    bits: Any = registers[0] if len(registers) == 1 else BitArray.concatenate_bits(registers)
    return [[int(outcome), int(count)] for outcome, count in sorted(bits.get_int_counts().items())]
