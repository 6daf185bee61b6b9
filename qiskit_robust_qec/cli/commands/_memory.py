"""``robust-qec memory``: test saved circuits by storing a qubit, on a device or in simulation."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ...core._errors import InputError
from ...support._files import write_atomically
from ...support._summary import rows_of, share_text
from .. import _arguments, _device, _output, _spending

if TYPE_CHECKING:
    from qiskit.providers import BackendV2


_COUNTS_FILE = "memory.rqec"
# The name is not report.html, because --out may already hold the report.html of the saved circuits.
_REPORT_FILE = "memory.html"
# The result's attributes that are copied to the JSON output.
_FIGURES = (
    *("fidelity", "interval", "acceptance", "acceptance_interval", "predictions"),
    *("bare_fidelity", "bare_interval", "bare_qubit", "duration", "rounds", "counts", "notes"),
    *("verdict", "gain", "agrees", "suspects", "diagnosis"),
    *("syndrome_counts", "predicted_syndromes", "predicted_bare_fidelity"),
)


def register(commands: Any) -> None:
    """Add the command."""
    examples = [
        "robust-qec memory results/circuits.rqec --backend fake_boston --shots 20000",
        "robust-qec memory results/circuits.rqec --backend ibm_boston --out run --submit",
    ]
    summary = "store a qubit with saved circuits, and measure it beside the best bare qubit"
    parser = _arguments.add_command(commands, "memory", run, summary, examples)
    _arguments.add_saved(parser, "circuits", "a circuits.rqec or design.rqec file, or its folder")
    group = parser.add_argument_group("experiment", "Only a design needs --qubits and --idle.")
    _device.add_device(group)
    _spending.add_submit(group)
    _arguments.add_count(group, "--rounds", "storages in a row", 1)
    _arguments.add_count(group, "--shots", "shots per circuit", 4000)
    _arguments.add_count(group, "--seed", "seed of the simulation", 0)
    about = "folder for the report, the jobs and their counts; the same command resumes from it"
    group.add_argument("--out", type=Path, metavar="DIR", help=about)


def run(arguments: Any) -> None:
    """Run the memory experiment, and print the measured results beside the predictions."""
    from ...report._experiment import experiment_page, recalibration_steps

    subject = _arguments.load_saved(arguments.circuits, arguments)
    real = _spending.wants_real_device(arguments, takes_recalibration=True)
    if isinstance(subject, rq.Design) and (arguments.qubits is None or arguments.idle is None):
        raise InputError(f"{arguments.circuits} is a design, which needs --qubits and --idle.")
    if real and arguments.out is None:
        raise InputError("A real device needs --out, where the jobs' ids and counts are kept.")
    (backend,) = _device.require_devices(arguments)
    path = None if arguments.out is None else arguments.out / _COUNTS_FILE
    sampler = None
    if real:
        cost = _cost(arguments, subject, backend, path)
        sampler = _spending.approved_sampler(arguments, backend, cost)
    options = _output.attributes(arguments, "qubits", "rounds", "shots", "seed")
    result = rq.memory_experiment(
        subject, sampler, backend, duration=arguments.idle, counts_path=path, **options
    )
    used = arguments.qubits or getattr(subject, "qubits", None)
    with_rival = [*result.qubits, result.bare_qubit]
    summary = [row for row in rows_of(result) if row[0] != "next"]
    tables: list[_output.Rows] = [[*_device.describe(backend, with_rival), *summary]]
    if len(result.predictions) > 1:
        rows = [
            (str(count), _output.loss(fidelity), share_text(acceptance))
            for count, (fidelity, acceptance) in enumerate(result.predictions, 1)
        ]
        tables.append([("rounds", "predicted infidelity", "kept"), *rows])
    notes = ["The intervals are at 95%, and cover shot noise alone."]
    if not real:
        notes.append("The shots are simulated on Aer, whose model has no ZZ and no detuning.")
    steps = {}
    if result.agrees is False:
        steps = recalibration_steps(_device.device_flags(arguments, backend), result, real=real)
    if arguments.out is not None:
        page = experiment_page(result, backend)
        page.commands(arguments.command_line, steps)
        write_atomically(arguments.out / _REPORT_FILE, page.content())
        notes.append(f"The report is {arguments.out / _REPORT_FILE}.")
    figures = _output.attributes(result, *_FIGURES)
    figures["gain_interval"] = [end if end < math.inf else None for end in result.gain_interval]
    figures["next_commands"] = list(steps.values())
    figures |= {
        "simulated": not real,
        "qubits": used,
        **_device.device_figures(backend, with_rival),
    }
    _output.emit(arguments, figures, tables, notes)
    for purpose, command in steps.items() if not arguments.json else ():
        print(f"{purpose}\n  {command}")


def _cost(
    arguments: Any, subject: rq.Design | rq.TrainedCircuits, backend: BackendV2, path: Path | None
) -> str:
    """Describe the cost on a real device, not counting the submitted jobs that ``path`` lists."""
    from ...core._checks import integer
    from ...experiments.jobs._jobs import checked_shots
    from ...experiments.memory._circuits import MemoryCircuits
    from ...experiments.memory._experiment import predictions_and_notes
    from ...experiments.memory._file import describe_experiment, saved_batch

    rounds = integer(arguments.rounds, "--rounds", 1)
    planned = MemoryCircuits(subject, backend, arguments.qubits, arguments.idle, rounds, None)
    shots, settings = checked_shots(arguments.shots, 1), _spending.sampler_settings(arguments)
    saved = saved_batch(path, describe_experiment(planned, shots, settings))
    if saved is not None:
        planned.rebuild(saved.bare_qubit, saved.mid_circuit_names)
    # Call this only for its warnings, which the user should read before deciding to submit.
    predictions_and_notes(planned)
    return _spending.batch_cost(
        arguments, backend, planned.circuits, saved.batch if saved else None
    )
