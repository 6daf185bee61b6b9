"""``robust-qec recalibrate``: measure T1, T2 and readout errors, and save the updated device."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ...support._summary import rows_of
from .. import _arguments, _device, _output, _spending

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

    from ...devices.formats._recalibrated import RecalibratedBackend

_DEVICE_FILE = "device.rqec"
_COUNTS_FILE = "recalibration.rqec"
# The largest number of qubits in the printed table. If more qubits were measured, the table shows
# only qubits whose T1 or T2 changed significantly, with the largest change first.
_QUBITS_SHOWN = 12


def register(commands: Any) -> None:
    """Add the command."""
    examples = [
        "robust-qec recalibrate --backend fake_boston --qubits 21-24 --out fresh",
        "robust-qec recalibrate --backend ibm_boston --out fresh --submit",
    ]
    summary = "measure T1, the echo T2 and both readout errors again, on all qubits at once"
    parser = _arguments.add_command(commands, "recalibrate", run, summary, examples)
    about = "The default is every qubit. The same command resumes an interrupted run."
    group = parser.add_argument_group("experiment", about)
    _device.add_device(group, with_idle=False)
    _spending.add_submit(group)
    _arguments.add_count(group, "--shots", "shots per circuit", 4000)
    _arguments.add_count(group, "--seed", "seed of the simulation", 0)
    _output.add_output(parser, required=True)


def run(arguments: Any) -> None:
    """Run the calibration circuits, fit the results, and save the device with the new values."""
    from ...devices._chip import Chip
    from ...devices.formats._merging import as_calibration
    from ...experiments.jobs._jobs import checked_shots
    from ...experiments.recalibration._recalibrate import LEAST_SHOTS, measurable

    real = _spending.wants_real_device(arguments, takes_recalibration=True)
    (backend,) = _device.require_devices(arguments)
    _output.claim_folder(arguments, [_DEVICE_FILE])
    saved, counts = arguments.out / _DEVICE_FILE, arguments.out / _COUNTS_FILE
    # A run writes its counts first and the device's file last. So if the device's file is at least
    # as new as the counts, the previous run finished, and this run measures again from the start.
    both_exist = saved.exists() and counts.exists()
    starts_anew = both_exist and saved.stat().st_mtime >= counts.stat().st_mtime
    sampler = None
    if real:
        cost = _cost(arguments, backend, None if starts_anew else counts)
        sampler = _spending.approved_sampler(arguments, backend, cost)
    if starts_anew:
        # Validate the arguments first, so that a refused command does not delete the old counts.
        checked_shots(arguments.shots, LEAST_SHOTS)
        measurable(Chip(backend), arguments.qubits, simulates=not real)
        counts.unlink()
    options = _output.attributes(arguments, "qubits", "shots", "seed")
    fresh = rq.recalibrate(backend, sampler=sampler, counts_path=counts, **options)
    fresh.save(saved)
    values = as_calibration(Chip(fresh)).figures
    figures = {
        **_device.device_figures(fresh, arguments.qubits),
        "measured": {
            qubit: {
                name: {"value": values[name, (qubit,)], "standard_error": error}
                for name, error in errors.items()
            }
            for qubit, errors in fresh.standard_errors.items()
        },
        "gate_errors_from": fresh.record.gates_from,
        "file": str(saved),
        "simulated": not real,
    }
    tables: list[_output.Rows] = [rows_of(fresh), *_qubit_table(fresh, arguments.qubits)]
    advice = f"Give --calibration {shlex.quote(str(saved))} to protect, or to any other command."
    _output.emit(arguments, figures, tables, [advice])


def _qubit_table(fresh: RecalibratedBackend, qubits: list[int] | None) -> list[_output.Rows]:
    from ...devices._calibration import MISREADINGS

    shown = qubits or sorted(fresh.standard_errors)
    if len(shown) > _QUBITS_SHOWN:
        shown = list(dict.fromkeys(qubit for _, qubit, _ in fresh.changed_times()))[:_QUBITS_SHOWN]
    rows = [
        (str(qubit), *(fresh.figure_text(name, qubit) for name in ("T1", "T2", *MISREADINGS)))
        for qubit in shown
    ]
    return [[("qubit", "T1", "echo T2", "0 read as 1", "1 read as 0"), *rows]] if rows else []


def _cost(arguments: Any, backend: BackendV2, path: Path | None) -> str:
    """Describe the cost on a real device, not counting the submitted jobs that ``path`` lists."""
    from ...devices._chip import Chip
    from ...experiments.jobs._jobs import checked_shots
    from ...experiments.recalibration._circuits import RecalibrationPlan
    from ...experiments.recalibration._file import RecalibrationLog
    from ...experiments.recalibration._recalibrate import (
        LEAST_SHOTS,
        describe_recalibration,
        measurable,
    )

    chip, shots = Chip(backend), checked_shots(arguments.shots, LEAST_SHOTS)
    settings = _spending.sampler_settings(arguments)
    experiment = describe_recalibration(chip, arguments.qubits, shots, settings)
    if (log := RecalibrationLog.begun(path, experiment)) is None:
        qubits = measurable(chip, arguments.qubits, simulates=False)
        plan = RecalibrationPlan.of(chip, qubits, chip.num_qubits)
    else:
        plan = log.plan
    return _spending.batch_cost(arguments, backend, plan.circuits(chip), log.batch if log else None)
