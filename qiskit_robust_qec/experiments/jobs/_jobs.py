"""Running circuits in jobs that fit a device's limits, and that are never paid for twice."""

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

_MAX_SHOTS = 10_000_000
_FAILED_STATUSES = ("ERROR", "CANCELLED")
#: How often each outcome came. A circuit's first classical bit is an outcome's lowest.
Outcomes = Counter[int]


class JobService(Protocol):
    """Where a submitted job is collected, such as a ``QiskitRuntimeService``."""

    def job(self, job_id: str, /) -> Any: ...


def as_booleans(outcomes: Sequence[int], width: int) -> Array:
    """Outcomes of any width, by outcome and by bit."""
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(one.to_bytes(size, "little") for one in outcomes), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=width, bitorder="little") > 0


def checked_shots(shots: int, least: int) -> int:
    """The shots for each circuit of one batch."""
    if _checks.integer(shots, "shots", least) > _MAX_SHOTS:
        raise InputError(
            f"shots must be at most {_MAX_SHOTS:,} for each circuit, which fills a whole job, but "
            f"is {shots:,}."
        )
    return int(shots)


def counts_name(chip: Chip, settings: SamplerSettings) -> str:
    """The device's name in a file of counts. A recalibration may stand for its real device."""
    is_real = settings.is_remote and isinstance(chip.backend, RecalibratedBackend)
    return str(chip.name) if is_real else chip.sampled_name


@dataclass
class Job:
    """One submission.

    Attributes:
        pubs: The position and the shots of each circuit in it.
        id: The sampler's name for it, once it is submitted.
        outcomes: For each pub, pairs of an outcome and its count, once they are collected.
        twirled: Whether the sampler twirled it, if it is submitted and that is known.
        simulated: Whether it ran on a simulator, in the same way.
        finished: When it ended, in ISO 8601, if it is collected and its service says so.
    """

    pubs: list[Pub]
    id: str | None = None
    outcomes: list[list[list[int]]] | None = None
    twirled: bool | None = None
    simulated: bool | None = None
    finished: str | None = None

    def without_empty_replies(self) -> list[Job]:
        """The job, with the circuits that came back with no shots split off to be run again."""
        if self.outcomes is None:
            return [self]
        replies = list(zip(self.pubs, self.outcomes, strict=True))
        answered = [(pub, pairs) for pub, pairs in replies if any(count for _, count in pairs)]
        empty = [pub for pub, pairs in replies if not any(count for _, count in pairs)]
        kept = replace(self, pubs=[pub for pub, _ in answered], outcomes=[p for _, p in answered])
        return [job for job in (kept, Job(empty)) if job.pubs]


@dataclass
class JobBatch:
    """The jobs that give some circuits their shots. It saves as plain JSON."""

    jobs: list[Job]

    @classmethod
    def from_json(cls, entries: Any) -> JobBatch:
        """The batch that :meth:`to_json` described. Damage raises a TypeError or a ValueError."""
        batch = cls([Job(**entry) for entry in entries])
        for job in batch.jobs:
            for pair in (*job.pubs, *(pair for pub in job.outcomes or () for pair in pub)):
                _, _ = (_checks.integer(value, "A job's count") for value in pair)
            if job.outcomes is not None and len(job.outcomes) != len(job.pubs):
                raise ValueError(f"the counts of job {job.id} do not fit its circuits")
        return cls([part for job in batch.jobs for part in job.without_empty_replies()])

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
        return sum(shots for _, shots in self.unsubmitted)

    @property
    def unsubmitted(self) -> list[Pub]:
        """The circuits and shots that are still to be submitted."""
        waiting = [job for job in self.jobs if job.id is None and job.outcomes is None]
        return [pub for job in waiting for pub in job.pubs]

    @property
    def uncollected(self) -> list[Pub]:
        """The submitted pubs that have no counts yet. They must run again if their job failed."""
        waiting = [job for job in self.jobs if job.id is not None and job.outcomes is None]
        return [pub for job in waiting for pub in job.pubs]

    def is_simulated(self, otherwise: bool | None) -> bool | None:
        """Whether any job ran on a simulator, or ``otherwise`` if none says where it ran."""
        submitted = [job for job in self.jobs if job.id is not None or job.outcomes is not None]
        kinds = [job.simulated for job in submitted if job.simulated is not None]
        return any(kinds) if kinds else otherwise

    def require_same_twirling(self, twirls: bool) -> None:
        """Refuse to resume a batch with different twirling.

        The reference circuits would then describe a different readout from that of the others.
        """
        submitted = [job for job in self.jobs if job.id is not None or job.outcomes is not None]
        if any(job.twirled not in (None, twirls) for job in submitted):
            raise InputError(
                f"The saved jobs ran {'without' if twirls else 'with'} twirling, so the rest must "
                f"too. To resume, turn the sampler's twirling {'off' if twirls else 'on'}."
            )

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
        self.settings = SamplerSettings.of(sampler, chip.backend)
        self._service: Any = (
            service or getattr(chip.backend, "service", None) or self.settings.service
        )

    def plan(
        self, circuits: Sequence[QuantumCircuit], shots: int, *, split_at: int = 0
    ) -> JobBatch:
        """The jobs for ``shots`` of each circuit.

        Circuits from the position ``split_at`` on get simulated jobs of their own. Aer picks a
        method for each circuit, and gives wrong counts for a density matrix that follows a state
        vector in one noisy job.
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
        """Finish a batch, calling ``save`` whenever it gains a job's id or its counts.

        A saved job that must be submitted, and that the device would not finish, is divided first.

        Args:
            batch: New, or as an earlier run left it.
            circuits: What its jobs refer to.
            save: Stores the batch.
            stream: Tells this batch's simulated shots from those of others with the same seed.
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
                if not is_validated:  # Jobs that are paid for can be collected with any sampler.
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
        """Refuse what would waste a device's time. A simulation warns of what IBM would refuse."""
        self.settings.require_reset()
        # Each circuit is judged alone, since the planner divides those that are too many together.
        each = [sentence for circuit in circuits for sentence in refusals([circuit], self._chip)]
        # Refusals for too many broadcasts differ only in the count, so only one is reported.
        sentences = {sentence.partition(",")[0]: sentence for sentence in each}.values()
        if sentences and self.settings.is_remote:
            raise InputError(f"{' '.join(sentences)} These circuits were not submitted.")
        for sentence in sentences:
            warn(sentence)

    def _earlier_handle(self, job: Job, save: Callable[[], None]) -> Any:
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
        job.twirled = self.settings.twirls
        is_known = self.settings.simulates or self.settings.is_remote
        job.simulated = self.settings.simulates if is_known else None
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
    return getattr(status, "name", status) in _FAILED_STATUSES


def _finish_time(handle: Any) -> str | None:
    try:
        date = parse_date(handle.metrics()["timestamps"]["finished"])
    except Exception:  # Only IBM's jobs have metrics, and asking for them must not cost the counts.
        return None
    return None if date is None else date.isoformat()


def _outcomes_by_pub(
    results: Any, job: Job, circuits: Sequence[QuantumCircuit]
) -> list[list[list[int]]]:
    """Each pub's outcomes.

    A reply with the wrong number of results counts as empty, because its results cannot be matched
    to the pubs.
    """
    replies = [] if results is None else list(results)
    if len(replies) != len(job.pubs):
        return [[] for _ in job.pubs]
    return [
        _outcome_pairs(reply, circuits[position])
        for (position, _), reply in zip(job.pubs, replies, strict=True)
    ]


def _outcome_pairs(result: Any, circuit: QuantumCircuit) -> list[list[int]]:
    registers = [getattr(result.data, register.name, None) for register in circuit.cregs]
    if not all(register is not None and register.num_shots for register in registers):
        return []
    bits: Any = registers[0] if len(registers) == 1 else BitArray.concatenate_bits(registers)
    return [[int(outcome), int(count)] for outcome, count in sorted(bits.get_int_counts().items())]
