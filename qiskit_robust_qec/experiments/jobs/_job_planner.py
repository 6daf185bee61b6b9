"""Estimate the QPU time of circuits, and divide the circuits into jobs that a device accepts.

A *pub* here is a request to run one circuit for some number of shots. An *execution* is one shot of
one circuit. A device limits a job's circuits, shots, executions and QPU time. IBM also limits a
job's *broadcasts*, each of which sends measured bits to the control electronics for feed-forward.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

from qiskit import QuantumCircuit

from ...core._errors import InputError
from ...devices._chip import Chip
from ...devices._dynamic_rules import MOST_BROADCASTS, broadcasts
from ...schedules._schedule import Schedule
from ...support._summary import time_text
from ._sampler_settings import SamplerSettings

#: The pair ``[position, shots]``, where the position is an index into the list of circuits.
Pub = list[int]
# The most QPU time that is planned for one job. IBM cancels a job after three hours. Half an hour
# is left for loading the job, because the loading time is not known in advance.
_MAX_JOB_SECONDS = 2.5 * 3600
# If the user sets ``max_execution_time``, a job is planned to take at most this fraction of it.
_USABLE_SHARE = 2.5 / 3
# At least this many seconds of the user's ``max_execution_time`` are left for IBM to load the job.
_LOADING_SECONDS = 2.0
# The most broadcasts in a job of several circuits. IBM's limit is approximate, hence the margin.
_MAX_SHARED_BROADCASTS = 0.9 * MOST_BROADCASTS
# The *repetition delay* is the pause between two executions. If neither the sampler nor the device
# states it, this many seconds are assumed. No IBM device pauses longer, so the estimate is safe.
_ASSUMED_REPETITION_DELAY = 4e-3
# The seconds that an instruction takes, if the device lists no duration for it. The value is
# deliberately long, so that a job's time on an IBM device is not underestimated.
_ASSUMED_DURATION = 1e-5


class JobPlanner:
    """Estimates the QPU time of a list of circuits, and divides their shots into jobs."""

    def __init__(
        self, chip: Chip, circuits: Sequence[QuantumCircuit], settings: SamplerSettings
    ) -> None:
        """Work out the limits on a job. Raises ``InputError`` if requested twirling would fail."""
        settings.require_twirlable(circuits)
        self._chip, self._circuits, self._settings = chip, circuits, settings
        self._limits, self._max_seconds = chip.job_limits, _MAX_JOB_SECONDS
        if (limit := settings.max_execution_time) is not None:
            self._max_seconds = min(
                _MAX_JOB_SECONDS, _USABLE_SHARE * limit, limit - _LOADING_SECONDS
            )
        # A local sampler, such as Aer's, has no limit on time. Lift the limit on shots too. If one
        # circuit's shots were split across jobs, a seeded simulator would repeat its samples.
        if settings.is_local:
            self._limits, self._max_seconds = self._limits._replace(shots=math.inf), math.inf

    def pubs(self, shots: int) -> list[Pub]:
        """One pub for each circuit, with ``shots`` shots."""
        return [[position, shots] for position in range(len(self._circuits))]

    def qpu_seconds(self, pubs: Iterable[Pub]) -> float:
        """The QPU time of the pubs, not counting the time to load their jobs.

        One execution takes the circuit's duration plus the repetition delay. Twirling can round the
        number of shots up, and those extra shots are counted.
        """
        executed = self._settings.executed
        return sum(executed(shots) * self._execution_seconds[position] for position, shots in pubs)

    def qpu_time(self, pubs: Sequence[Pub]) -> str:
        """The QPU time of the pubs as text, such as ``"7.8 minutes of QPU time"``."""
        seconds = self.qpu_seconds([pub for job in self.divided(pubs) for pub in job])
        for unit, length in (("hours", 3600), ("minutes", 60)):
            if seconds >= 2 * length:
                return f"{seconds / length:,.1f} {unit} of QPU time"
        return f"{seconds:.3g} seconds of QPU time"

    def fits(self, pubs: Sequence[Pub]) -> bool:
        """Whether one job of these pubs is within all the limits."""
        return (
            len(pubs) <= self._limits.circuits
            and all(shots <= self._limits.shots for _, shots in pubs)
            and sum(self._settings.executed(shots) for _, shots in pubs) <= self._limits.executions
            and (
                len(pubs) == 1
                or sum(self._broadcasts[p] for p, _ in pubs) <= _MAX_SHARED_BROADCASTS
            )
            and (self._settings.is_local or self.qpu_seconds(pubs) <= self._max_seconds)
        )

    def divided(self, pubs: Sequence[Pub]) -> list[list[Pub]]:
        """Divide the pubs into jobs that are within the limits, and return each job's pubs.

        A pub with too many shots for one job is first split into smaller pubs. Only pubs with equal
        numbers of shots share a job, because IBM gives all circuits of a job the same shots.
        """
        parts = {shots: self._split_shots(shots, pubs) for shots in {shots for _, shots in pubs}}
        by_size: dict[int, list[Pub]] = {}
        for position, shots in pubs:
            for size in parts[shots]:
                by_size.setdefault(size, []).append([position, size])
        jobs: list[list[Pub]] = []
        for size, same_size in by_size.items():
            executions = self._settings.executed(size)
            max_pubs = min(self._limits.circuits, self._limits.executions // executions)
            jobs.append([])
            job_seconds, job_broadcasts = 0.0, 0
            for pub in same_size:
                seconds = 0.0 if self._settings.is_local else self.qpu_seconds([pub])
                is_full = len(jobs[-1]) >= max_pubs or job_seconds + seconds > self._max_seconds
                if jobs[-1] and (
                    is_full or job_broadcasts + self._broadcasts[pub[0]] > _MAX_SHARED_BROADCASTS
                ):
                    jobs.append([])
                    job_seconds, job_broadcasts = 0.0, 0
                job_broadcasts += self._broadcasts[pub[0]]
                jobs[-1].append(pub)
                job_seconds += seconds
        return jobs

    def _split_shots(self, shots: int, pubs: Sequence[Pub]) -> list[int]:
        """Split ``shots`` into nearly equal parts, each small enough for one job.

        The parts are sized for the slowest circuit in ``pubs``.
        """
        slowest = pubs[0][0]
        if not self._settings.is_local:
            slowest = max(
                (position for position, _ in pubs), key=self._execution_seconds.__getitem__
            )
        if not self.fits([[slowest, 1]]):
            seconds = self.qpu_seconds([[slowest, 1]])
            time = time_text(seconds)
            if self._max_seconds < seconds <= _MAX_JOB_SECONDS:
                enough = math.ceil(max(seconds / _USABLE_SHARE, seconds + _LOADING_SECONDS))
                raise InputError(
                    f"Even the fewest shots of one circuit take {time}, and loading the job takes "
                    f"more. IBM would cancel it after {self._settings.max_execution_time:g} s, and "
                    "still charge for it. Raise sampler.options.max_execution_time to at least "
                    f"{enough}, or leave it unset."
                )
            raise InputError(
                f"Even the fewest shots of one circuit take {time}, which no job holds. Shorten "
                "the idle time, or twirl with fewer shots."
            )
        count = math.ceil(shots / min(self._limits.shots, self._limits.executions))
        while not self.fits([[slowest, math.ceil(shots / count)]]):
            count += 1
        return [(shots + k) // count for k in range(count)]

    @cached_property
    def _broadcasts(self) -> list[int]:
        """The number of broadcasts of each circuit, or zeros if IBM's limit does not apply."""
        is_limited = not self._settings.is_local and self._chip.is_ibm is not False
        return [broadcasts(circuit) if is_limited else 0 for circuit in self._circuits]

    @cached_property
    def _execution_seconds(self) -> list[float]:
        """The time of one execution of each circuit, including the repetition delay."""
        known = self._settings.repetition_delay, self._chip.repetition_delay
        pause = next((delay for delay in known if delay is not None), _ASSUMED_REPETITION_DELAY)
        return [pause + self._circuit_seconds(circuit) for circuit in self._circuits]

    def _circuit_seconds(self, circuit: QuantumCircuit) -> float:
        """The circuit's duration, assuming that every conditional takes its longer branch."""
        schedule = Schedule.as_written(self._chip, circuit, unknown=_ASSUMED_DURATION)
        return schedule.clock.seconds(schedule.length)
