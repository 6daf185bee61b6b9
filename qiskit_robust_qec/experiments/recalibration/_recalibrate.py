"""``recalibrate``, which measures T1, T2 and the readout errors of a device again.

These calibration values drift fastest. ``_circuits`` builds the circuits, and ``_decay_fit`` fits
their counts. This module runs the jobs, and writes the fitted values into a copy of the device's
calibration data.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from ...core import _checks
from ...core._errors import InputError, warn, without_warnings
from ...core._linalg import Seed
from ...devices._calibration import MISREADINGS, CalibrationOrigin, Key, parse_date
from ...devices._chip import BackendLike, Chip
from ...devices.formats._instruction_set import InstructionSet
from ...devices.formats._merging import as_calibration
from ...devices.formats._recalibrated import Measurement, RecalibratedBackend, RecalibrationRecord
from ...simulation.sampling._sampler import SimulatedSampler
from ...support._files import FilePath
from ...support._summary import few, time_text
from ..jobs._job_planner import JobPlanner
from ..jobs._jobs import JobRunner, JobService, checked_shots, counts_name
from ..jobs._lone_qubits import LoneQubitSampler
from ..jobs._sampler_settings import SamplerSettings
from ._circuits import RecalibrationPlan
from ._decay_fit import Estimates, Readings, fit_echo, fit_relaxation
from ._file import RecalibrationLog

#: The fewest shots per circuit that ``recalibrate`` accepts.
LEAST_SHOTS = 100
# The most qubits in one circuit for Aer. Up to this width, Aer samples all shots from one density
# matrix. In a wider noisy circuit it simulates each shot separately, which is slow.
_SIMULATED_WIDTH = 6
# The QPU time above which a recalibration gives a warning. Superconducting chips need far less.
_LONG_PLAN_SECONDS = 1800


def recalibrate(
    backend: BackendLike,
    *,
    qubits: Sequence[int] | None = None,
    sampler: BaseSamplerV2 | None = None,
    seed: Seed = None,
    shots: int = 4000,
    counts_path: FilePath | None = None,
    service: JobService | None = None,
) -> RecalibratedBackend:
    """Measure T1, the echo T2 and both readout errors again, on all qubits in parallel.

    On a superconducting chip this takes one short job. Trapped ions need delays of seconds, so they
    take hours. If the jobs would need over half an hour of QPU time, you get a warning, even in a
    simulation.

    Gate errors, ZZ and the data of unmeasured qubits keep their old values. If a fit fails, the old
    value is kept too, with a warning. The result is a backend like those of :func:`load_device`.
    Its ``calibration_date`` is the time of the measurement, and it also has:

    - ``standard_errors``, which maps each qubit to the error bars of its measured values, under the
      keys ``"T1"``, ``"T2"``, ``"error of reading 0"`` and ``"error of reading 1"``;
    - ``notes``: the warnings of the measurement;
    - ``save(path)``, which writes a file for :func:`load_device` and ``--calibration``.

    Args:
        backend: The device, with its current calibration data.
        qubits: The physical qubits to measure. The default is every working qubit.
        sampler: Any ``BaseSamplerV2`` that runs circuits for ``backend``. None simulates the
            circuits from the calibration data, and is refused for a real IBM device. To simulate
            the full noise model, with ZZ and detuning, pass a :class:`SimulatedSampler`.
        seed: Makes the simulation repeatable, if ``sampler`` is None.
        shots: The shots for each circuit.
        counts_path: A file for the jobs' ids and counts. If it exists, the run resumes from it.
        service: The service from which a resumed run fetches its submitted jobs. The default is the
            backend's service.

    Returns:
        A backend with the new values, and with the original backend's instructions, time grid and
        limits. Its ``run`` method only simulates, and never submits a job.

    Raises:
        InputError: In any of these cases:

            - One of ``qubits`` does not exist, or has a gate that is out of order.
            - The device is real and no sampler is given.
            - The sampler adds its own decoupling, has ``init_qubits`` off, or has too short a
              ``max_execution_time``.
            - A simulation lacks calibration data that it needs.
            - ``counts_path`` is damaged, or belongs to another experiment.
            - A job returns no shots.
        OSError: If ``counts_path`` cannot be written.

    Example:
        With no sampler the shots are simulated, so the measured T1 is close to the listed one.

        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> fresh = rq.recalibrate(backend, qubits=[0], seed=0)
        >>> listed, measured = backend.qubit_properties(0).t1, fresh.qubit_properties(0).t1
        >>> abs(measured - listed) < 4 * fresh.standard_errors[0]["T1"]
        True
    """
    chip, settings = Chip(backend), SamplerSettings.checked(sampler)
    shots, seed = checked_shots(shots, LEAST_SHOTS), _checks.integer_seed(seed)
    if settings.decouples:
        raise InputError(
            "The sampler's dynamical decoupling would put pulses into the delays that measure T1 "
            "and T2. Set sampler.options.dynamical_decoupling.enable = False."
        )
    qubits = None if qubits is None else chip.qubit_list(qubits)
    simulates = sampler is None and not chip.is_remote
    # Whether one of this package's own simulators runs the circuits. Those simulators take circuits
    # of any width, but can only run qubits that have complete calibration data.
    rehearses = simulates or isinstance(sampler, SimulatedSampler)
    experiment = describe_recalibration(chip, qubits, shots, settings)
    log = RecalibrationLog.begun(counts_path, experiment)
    if log is None:
        width = _SIMULATED_WIDTH if settings.simulates and not rehearses else chip.num_qubits
        plan = RecalibrationPlan.of(chip, measurable(chip, qubits, simulates=rehearses), width)
    else:
        plan = log.plan
    runs_on: Any = sampler
    if simulates:
        # A listed T2 above 2 T1 needs no warning here, because it is about to be measured again.
        with without_warnings():
            runs_on = LoneQubitSampler(chip, plan.qubits, seed)
    runner, circuits = JobRunner(chip, runs_on, service), plan.circuits(chip)
    log = log or RecalibrationLog(experiment, plan, runner.plan(circuits, shots))
    if log.batch.unsubmitted:
        _warn_if_long(chip, plan, circuits, shots, settings)

    def save() -> None:
        if log.measured_at is None and not log.batch.unsubmitted and not log.batch.uncollected:
            # A job may be collected long after it ran, so date the data by when the jobs ended.
            ends = [
                parse_date(job.finished) or datetime.now(timezone.utc) for job in log.batch.jobs
            ]
            log.measured_at = max(ends).astimezone(timezone.utc).replace(microsecond=0)
        if counts_path is not None:
            log.save(counts_path)

    # Save first, so that an unwritable file fails before any job is submitted.
    save()
    readings = plan.readings(runner.run(log.batch, circuits, save))
    estimates = _fitted(readings)
    notes = _remarks_on_fits(plan, estimates)
    if left_out := sorted(set(as_calibration(chip).qubits) - set(plan.qubits)) * (qubits is None):
        notes.append(
            f"Qubit(s) {few(left_out)} have a dead gate{' or lack calibration data' * rehearses}, "
            "so they were not measured, and keep their old values."
        )
    if settings.twirls_measurements:
        notes.append("The measurements were twirled, so each readout error is the mean of the two.")
    for note in notes:
        warn(note)
    if simulated := bool(log.batch.is_simulated(settings.simulates)):
        notes.append("The shots were simulated.")
    source = f"the recalibration of {chip.name or 'device'}"
    origin = CalibrationOrigin(source, log.measured_at, simulated)
    return _with_estimates(chip, plan.qubits, estimates, origin, notes)


def describe_recalibration(
    chip: Chip, qubits: Sequence[int] | None, shots: int, settings: SamplerSettings
) -> dict[str, Any]:
    """The fields that identify a recalibration, so that a run resumes only from its own file."""
    chosen = None if qubits is None else sorted(chip.qubit_list(qubits))
    return {"backend": counts_name(chip, settings), "qubits": chosen, "shots": shots}


def measurable(chip: Chip, qubits: Sequence[int] | None, *, simulates: bool) -> list[int]:
    """The qubits to measure, in ascending order.

    A qubit is *measurable* if its one-qubit gates work. If ``simulates`` is true, the qubit also
    needs complete calibration data. If ``qubits`` is None, all measurable qubits are returned. If
    ``qubits`` is given, each of them must be measurable, or an ``InputError`` is raised.
    """
    found, first_error = [], None
    for qubit in sorted(as_calibration(chip).qubits if qubits is None else chip.qubit_list(qubits)):
        try:
            names = chip.rotations(chip.qubit_list([qubit])).names
            if simulates:
                with without_warnings():
                    chip.times([qubit])
                chip.error("measure", (qubit,))
                for name in names:
                    chip.error_and_duration(name, (qubit,))
        except InputError as error:
            if qubits is not None:
                raise
            first_error = first_error or error
        else:
            found.append(qubit)
    if not found:
        raise InputError(f"No qubit of {chip.origin.source} can be measured. {first_error}")
    return found


def _warn_if_long(
    chip: Chip,
    plan: RecalibrationPlan,
    circuits: Sequence[QuantumCircuit],
    shots: int,
    settings: SamplerSettings,
) -> None:
    """Warn if the jobs would take a long time on the real device.

    A simulation gives the same warning, so that the user learns the cost before submitting a job.
    """
    # For Aer, the qubits may be split over narrow circuits. A device would run full-width circuits.
    if plan.circuit_width < len(plan.qubits):
        circuits = dataclasses.replace(plan, circuit_width=chip.num_qubits).circuits(chip)
    planner = JobPlanner(chip, circuits, SamplerSettings() if settings.simulates else settings)
    if planner.qpu_seconds(pubs := planner.pubs(shots)) <= _LONG_PLAN_SECONDS:
        return
    remedy = "To spend nothing, keep the calibration that you have."
    if shots > LEAST_SHOTS:
        remedy = (
            f"Fewer qubits save little, so lower shots (--shots): {LEAST_SHOTS}, the fewest, take "
            f"{planner.qpu_time(planner.pubs(LEAST_SHOTS))}. Error bars widen, and fits may fail."
        )
    warn(
        f"On the real device, this recalibration takes about {planner.qpu_time(pubs)} in "
        f"{len(planner.divided(pubs))} job(s), with {shots:,} shots of delays of up to "
        f"{time_text(float(f'{max(plan.t1_delays + plan.t2_delays):.3g}'))}. {remedy}"
    )


def _fitted(readings: Mapping[str, Readings]) -> dict[str, Estimates]:
    """Fit the counts, and map the name of each calibration value to its estimates."""
    relaxation = fit_relaxation(readings["ground"], readings["excited"])
    t2 = fit_echo(readings["echo"], relaxation)
    # Shot noise can push T2 above 2 T1. Cap T2 here, or every later use of the result would warn.
    limit = 2 * relaxation.t1.values
    t2 = t2._replace(values=np.where(t2.values > limit, limit, t2.values))
    zero, one = MISREADINGS
    return {
        "T1": relaxation.t1,
        "T2": t2,
        zero: relaxation.misread_zero,
        one: relaxation.misread_one,
    }


def _remarks_on_fits(plan: RecalibrationPlan, estimates: Mapping[str, Estimates]) -> list[str]:
    """The warnings that name the qubits whose fits failed."""
    unreadable, notes = np.isnan(estimates[MISREADINGS[0]].values), []
    if failed := np.array(plan.qubits)[unreadable].tolist():
        notes.append(
            f"The readout of qubit(s) {few(failed, 10)} barely tells 0 from 1, so every fit "
            "failed, and they keep their old values. Avoid them."
        )
    for name, delays in (("T1", plan.t1_delays), ("T2", plan.t2_delays)):
        if failed := np.array(plan.qubits)[np.isnan(estimates[name].values) & ~unreadable].tolist():
            notes.append(
                f"The fit of {name} failed for qubit(s) {few(failed, 10)}, which keep the old "
                f"{name}. The counts show no clear decay between {time_text(delays[0])} and "
                f"{time_text(delays[-1])}. Take more shots, or avoid these qubits."
            )
    return notes


def _with_estimates(
    chip: Chip,
    qubits: Sequence[int],
    estimates: Mapping[str, Estimates],
    origin: CalibrationOrigin,
    notes: Sequence[str],
) -> RecalibratedBackend:
    """A copy of the device, with each successful estimate in place of the old value."""
    calibration, instructions = copy.deepcopy(as_calibration(chip)), InstructionSet.of(chip)
    figures = calibration.figures = instructions.figures_of(chip) | calibration.figures
    calibration.borrowed = dict.fromkeys(figures, str(chip.origin)) | calibration.borrowed
    calibration.name = chip.name or "device"
    calibration.origin = origin
    earlier = chip.backend.record if isinstance(chip.backend, RecalibratedBackend) else None
    measurements = {} if earlier is None else dict(earlier.measurements)

    def replace(key: Key, value: float) -> None:
        figures[key] = float(value)
        calibration.borrowed.pop(key, None)
        calibration.gaps.pop(key, None)

    for position, qubit in enumerate(qubits):
        on = (qubit,)
        for name, (values, errors) in estimates.items():
            if np.isnan(values[position]):
                continue
            previous = figures.get((name, on))
            # The package caps a listed T2 at 2 T1, so record the capped value as the previous T2.
            if name == "T2" and previous is not None:
                previous = min(previous, 2 * (chip.stated_times(qubit)[0] or math.inf))
            previous = None if previous == math.inf else previous
            measurements[name, on] = Measurement(float(errors[position]), previous)
            replace((name, on), values[position])
        if not np.isnan(total := sum(estimates[name].values[position] for name in MISREADINGS)):
            replace(("measure error", on), total / 2)
        if ("T2", on) in measurements:
            figures.pop(("echo T2", on), None)
    old_t2 = {on[0] for name, on in figures.keys() - measurements if name == "T2"}
    if calibration.ramsey_remark and old_t2.isdisjoint(measurable(chip, None, simulates=False)):
        # Every usable qubit now has a T2 that was measured with an echo. ``ramsey_remark`` would
        # still tell the user otherwise, so clear the two things that trigger it.
        calibration.t2_is_ramsey = False
        calibration.figures = {key: value for key, value in figures.items() if key[0] != "echo T2"}
    gates_from = str(chip.origin) if earlier is None else earlier.gates_from
    record = RecalibrationRecord(instructions, measurements, gates_from, tuple(notes))
    return RecalibratedBackend(calibration, record)
