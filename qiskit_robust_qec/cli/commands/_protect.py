"""``robust-qec protect``: find the circuits that best store one qubit on a device."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import qiskit_robust_qec as rq

from ...support._files import CIRCUITS_FILE, write_atomically
from ...support._summary import rows_of
from .. import _arguments, _device, _history, _output
from .._advice import in_flags

EXAMPLE = "robust-qec protect --backend fake_boston --idle 20us --min-acceptance 80% --out results"
_CIRCUITS = ("encoder", "storage", "recovery", "protected")
_FILES = [CIRCUITS_FILE, "report.html", *(f"{c}.{e}" for c in _CIRCUITS for e in ("qpy", "qasm"))]


def register(commands: Any) -> None:
    """Add the command."""
    examples = [
        EXAMPLE,
        "robust-qec protect --calibration monday.csv friday.csv --idle 10us",
        "robust-qec protect --calibration today.csv --history history.csv --days 30 --idle 10us "
        "--min-acceptance 80% --acceptance-on-average",
    ]
    summary = "choose qubits and train circuits to beat the device's best qubit"
    parser = _arguments.add_command(commands, "protect", run, summary, examples)
    group = parser.add_argument_group("device", "--qubits limits the choice to those qubits.")
    _device.add_device(group, several="several are one device on several days", need_idle=True)
    _history.add_history(group)
    group = parser.add_argument_group("search")
    _arguments.add_acceptance(group)
    _arguments.add_noise_model(group)
    add = group.add_argument
    _arguments.add_count(group, "--max-qubits", "the most qubits to use", 5, metavar="N")
    about = "apply corrections with if_test, and pay for the wait (default: in software)"
    add("--feed-forward", action="store_true", help=about)
    _arguments.add_objective(group, "over several days")
    about = "ask for --min-acceptance as a mean over the days, and not on each: best for a history"
    add("--acceptance-on-average", action="store_true", help=about)
    _arguments.add_running(group)
    _output.add_output(parser)


def run(arguments: Any) -> None:
    """Find the circuits and print the result. With ``--out``, save the circuits and a report."""
    from ...report._protection import (
        LEFT_OUT,
        cost_of_rejection,
        next_steps,
        protection_page,
        tradeoff_table,
    )

    devices = _history.read_days(arguments)
    _output.claim_folder(arguments, _FILES)
    names = ("min_acceptance", "max_qubits", "qubits", "seed", "time_limit")
    switches = ("feed_forward", "objective", "acceptance_on_average")
    options = _output.attributes(arguments, *names, *switches, *_arguments.NOISE_MODEL)
    with _arguments.executor(arguments) as executor:
        progress = _arguments.show_progress(arguments)
        result = rq.protect(
            devices, duration=arguments.idle, executor=executor, progress=progress, **options
        )
    notes = [result.verdict, *cost_of_rejection(result), LEFT_OUT]
    next_command = None
    if folder := arguments.out:
        result.save(folder / CIRCUITS_FILE)
        for circuit in (result.encoder, result.storage, result.recovery, result.circuit()):
            _output.write_circuit(folder, circuit.name, circuit)
        shown = tuple(map(in_flags, result.notes))
        page = protection_page(replace(result, notes=shown), devices[-1])
        steps = next_steps(str(folder), _device.device_flags(arguments, devices[-1]))
        page.commands(arguments.command_line, steps)
        page.paragraphs(*(text for text in arguments.warnings if text not in shown))
        write_atomically(folder / "report.html", page.content())
        notes.append(f"{CIRCUITS_FILE}, the exported circuits and report.html are in {folder}.")
        next_command = next(iter(steps.values()))
    sources = _device.describe(devices[-1], result.qubits)
    figures = trained_figures(result) | _device.device_figures(devices[-1], result.qubits)
    tables: list[_output.Rows] = [[*sources, *trained_rows(result)], tradeoff_table(result)]
    _output.emit(arguments, figures, tables, notes, next_command)


def trained_rows(result: rq.TrainedCircuits) -> list[tuple[str, str]]:
    """Return the rows of the result's summary, without the verdict and the notes."""
    return [row for row in rows_of(result) if row[0] not in ("verdict", "note")]


def trained_figures(result: rq.TrainedCircuits) -> dict[str, Any]:
    """Return the result's values for the JSON output."""
    names = (
        *("verdict", "fidelity", "infidelity", "acceptance", "aer_fidelity", "gain"),
        *("device_bare_fidelity", "device_bare_qubit", "bare_fidelity", "qubits", "duration"),
        *("input_qubit", "output_qubit", "measured_qubits", "decoder", "feed_forward"),
        *("two_qubit_gates", "objective", "stop_reason", "seed", "notes", "daily_gains"),
    )
    figures = _output.attributes(result, *names)
    for name in ("tradeoff", "frontier"):
        figures[name] = [point._asdict() for point in getattr(result, name)]
    return figures
