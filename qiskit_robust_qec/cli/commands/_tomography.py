"""``robust-qec tomography``: measure the noise by process tomography, and design a code for it."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ...core._errors import InputError
from ...support._summary import time_text
from ...support._verdicts import is_better
from .. import _arguments, _device, _output, _spending

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2


_COUNTS_FILE = "counts.rqec"


def register(commands: Any) -> None:
    """Add the command."""
    examples = [
        "robust-qec tomography --backend fake_manila --qubits 0-2 --idle 10us --out run",
        "robust-qec tomography --counts run/counts.rqec --objective worst --out again",
    ]
    summary = "measure the noise, design for it and validate on held-out shots"
    parser = _arguments.add_command(commands, "tomography", run, summary, examples)
    group = parser.add_argument_group("experiment", "The same command resumes an interrupted run.")
    _device.add_device(group)
    _spending.add_submit(group)
    add = group.add_argument
    about = "a circuit in OpenQASM 3 or QPY to characterise, in place of --idle"
    add("--circuit", type=Path, metavar="FILE", help=about)
    about = "the unit of the delays in a QPY file, which does not keep it (default: dt)"
    add("--delay-unit", choices=("dt", "ns", "us", "ms", "s"), help=about)
    add("--counts", type=Path, metavar="FILE", help="analyse saved counts, with no backend")
    _arguments.add_count(group, "--shots", "shots per circuit at first", 2000)
    _arguments.add_count(group, "--max-shots", "budget per circuit", 128_000)
    about = "relative precision at which to stop (default: 10%%)"
    add("--tolerance", type=_arguments.fraction, default=0.1, metavar="PERCENT", help=about)
    _arguments.add_search(parser)
    _output.add_output(parser, required=True)


def run(arguments: Any) -> None:
    """Measure the noise, or read saved ``--counts``. Then design a code and print its scores."""
    from ...design._wording import held_out_verdict
    from ...experiments.tomography._counts_file import CountsLog

    has_storage = arguments.circuit or arguments.idle is not None
    measuring = [arguments.backend or arguments.calibration, arguments.qubits, has_storage]
    if any(measuring) if arguments.counts else not all(measuring):
        raise InputError(
            "Give --backend or --calibration, --qubits, and --idle or --circuit. Or give --counts "
            "alone."
        )
    if arguments.counts and arguments.twirl:
        raise InputError("--counts measures nothing, so it takes no --twirl.")
    _output.claim_folder(arguments, [_output.DESIGN_FILE])
    figures: dict[str, Any] = {}
    notes: list[str] = []
    tables: list[_output.Rows] = []
    with _arguments.search_options(arguments, len(arguments.qubits or ())) as options:
        if arguments.counts:
            result = rq.design_from_counts(arguments.counts, **options)
            figures["simulated"] = CountsLog.load(arguments.counts).simulated
            if figures["simulated"]:
                notes.append("The saved shots were simulated.")
        else:
            result, figures, tables, notes = _measure(arguments, options)
    design = result.design
    design.save(arguments.out / _output.DESIGN_FILE)
    figures |= _output.attributes(result, "fitted_fidelity", "held_out_fidelity", "interval")
    figures |= _output.attributes(result, "held_out_bare_fidelity", "advantage_interval", "outcome")
    figures["bare_fidelity"] = design.bare_fidelity
    rows = [
        ("with perfect gates", "infidelity"),
        ("bare qubit, held-out shots", _output.loss(result.held_out_bare_fidelity)),
        ("optimised code, held-out shots", _output.loss(result.held_out_fidelity)),
        ("  95% interval", " to ".join(map(_output.loss, result.interval[::-1]))),
        ("optimised code, fitted (biased)", _output.loss(result.fitted_fidelity)),
    ]
    if is_better(design.fidelity, design.bare_fidelity):
        verdict = held_out_verdict(result.outcome, result.advantage_interval)
        notes.append(f"On the held-out shots, {verdict}, at 95% confidence.")
    else:
        notes.append("No code found beats the bare qubit, so the design is the bare qubit.")
    notes.append(f"The design is in {arguments.out}.")
    _output.emit(arguments, figures, [*tables, rows], notes)


def _measure(
    arguments: Any, options: dict[str, Any]
) -> tuple[rq.Validation, dict[str, Any], list[_output.Rows], list[str]]:
    """Run ``design_by_tomography`` on the device.

    Returns:
        The design's scores on shots that were not used to fit it, the values for the JSON output,
        the tables to print, and the notes to print.
    """
    from ...support._circuit_files import read_circuit

    real = _spending.wants_real_device(arguments)
    (backend,) = _device.require_devices(arguments)
    circuit, rows = None, _device.describe(backend, arguments.qubits)
    if arguments.circuit is not None:
        circuit = read_circuit(arguments.circuit, arguments.delay_unit)
        rows += (delays := _delays(circuit, backend))
        for label, text in delays:  # Print now, to reveal a wrong unit before any job runs.
            print(f"{label}: {text}", file=sys.stderr)
    elif arguments.delay_unit is not None:
        raise InputError("--delay-unit applies only to a --circuit.")
    sampler = None
    if real:
        sampler = _spending.approved_sampler(arguments, backend, _cost(arguments, backend, circuit))
    whole = rq.design_by_tomography(
        backend,
        arguments.qubits,
        duration=arguments.idle,
        circuit=circuit,
        shots=arguments.shots,
        max_shots=arguments.max_shots,
        tolerance=arguments.tolerance,
        counts_path=arguments.out / _COUNTS_FILE,
        sampler=sampler,
        **options,
    )
    shots, state = whole.history[-1][0], "settled" if whole.settled else "had not settled"
    figures = {"settled": whole.settled, "shots": shots, "simulated": not real}
    figures |= {"qubits": arguments.qubits, "duration": arguments.idle}
    figures |= _device.device_figures(backend, arguments.qubits)
    note = f"The result {state} after {shots} {'' if real else 'simulated '}shots per circuit."
    return whole.validation, figures, [rows], [note]


def _cost(arguments: Any, backend: BackendV2, circuit: QuantumCircuit | None) -> str:
    """Describe the remaining cost on a real device, if the run continues to ``--max-shots``."""
    from ...core._checks import integer
    from ...experiments.jobs._jobs import checked_shots
    from ...experiments.tomography._black_box import next_round_shots
    from ...experiments.tomography._counts_file import CountsLog
    from ...experiments.tomography._probes import TomographyCircuits

    probes = TomographyCircuits(backend, arguments.qubits, arguments.idle, circuit)
    log = CountsLog.opened(arguments.out / _COUNTS_FILE, probes.experiment)
    _spending.sampler_settings(arguments).require_same_kind(log.simulated, adds_shots=True)
    planner = _spending.job_planner(arguments, backend, probes.circuits)
    count, shots = len(probes.circuits), checked_shots(arguments.shots, 2)
    budget = integer(arguments.max_shots, "max_shots", shots)
    total = min(group.shots for group in log.pooled()) if log.rounds else 0
    paid, rounds = count * total, []
    if log.pending is not None:
        paid += log.pending.executions - log.pending.unpaid
        total += log.pending.executions // count
        rounds.append(log.pending.unsubmitted)
    while (more := next_round_shots(total, shots, budget)) > 0:
        rounds.append(planner.pubs(more))
        total += more
    pubs = [pub for each in rounds for pub in each]
    time = f"which take up to about {planner.qpu_time(pubs)}"
    if len(rounds) > 1:
        next_time = planner.qpu_time(rounds[0])
        time += f". The shots are taken in rounds, and the next round takes {next_time}"
    return (
        f"{count:,} circuits. Each gets {shots:,} shots at first, and may get up to {budget:,}. "
        f"So there are at most {sum(size for _, size in pubs):,} shots to submit, {time}."
        f"{_spending.earlier_shots(paid)}{_spending.repeats(planner, log.pending)}"
    )


def _delays(circuit: QuantumCircuit, backend: BackendV2) -> list[tuple[str, str]]:
    """Return a table row with each qubit's total delay, or no row if the circuit has no delays."""
    from ...devices._chip import Chip
    from ...devices._timing import delay_seconds
    from ...devices._wires import instructions

    totals = [0.0] * circuit.num_qubits
    for operation, wires in instructions(circuit):
        if operation.name == "delay":
            totals[wires[0]] += delay_seconds(operation, Chip(backend).dt)
    return [("delay by wire", ", ".join(map(time_text, totals)))] if any(totals) else []
