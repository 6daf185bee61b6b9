"""``robust-qec tomography``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..core._errors import InputError
from . import _arguments, _output


def register(commands: Any) -> None:
    """Add the command."""
    examples = [
        "robust-qec tomography --backend fake_manila --qubits 0-2 --idle 10us --out run",
        "robust-qec tomography --counts run/counts.rqec --objective worst --out again",
    ]
    summary = "measure the noise, design for it and validate on held-out shots"
    parser = _arguments.add_command(commands, "tomography", run, summary, examples)
    group = parser.add_argument_group("experiment", "The same command resumes an interrupted run.")
    _arguments.add_device(group)
    add, count = group.add_argument, _arguments.count
    add(
        "--circuit",
        type=Path,
        metavar="FILE",
        help="a QPY circuit to characterise, in place of --idle",
    )
    add("--counts", type=Path, metavar="FILE", help="analyse saved counts, with no backend")
    add("--shots", type=count, default=2000, help="shots per circuit at first (default: 2000)")
    add("--max-shots", type=count, default=128_000, help="budget per circuit (default: 128000)")
    about = "relative precision at which to stop (default: 10%%)"
    add("--tolerance", type=_arguments.fraction, default=0.1, metavar="PERCENT", help=about)
    _arguments.add_search(parser)
    _output.add_output(parser, required=True)


def run(arguments: Any) -> None:
    """Run or resume the black box, or analyse its counts again."""
    from .. import design_by_tomography, design_from_counts

    measuring = [
        arguments.backend,
        arguments.qubits,
        arguments.circuit or arguments.idle is not None,
    ]
    if any(measuring) if arguments.counts else not all(measuring):
        raise InputError(
            "Give --backend, --qubits and --idle or --circuit. Or give --counts alone."
        )
    _output.claim_folder(arguments, [_output.DESIGN_FILE])
    figures: dict[str, Any] = {}
    with _arguments.search_options(arguments, len(arguments.qubits or ())) as options:
        options["progress"] = _arguments.show_progress(arguments)
        if arguments.counts:
            result, notes = design_from_counts(arguments.counts, **options), []
        else:
            whole = design_by_tomography(
                _arguments.backend(arguments.backend),
                arguments.qubits,
                duration=arguments.idle,
                circuit=arguments.circuit and _circuit(arguments.circuit),
                shots=arguments.shots,
                max_shots=arguments.max_shots,
                tolerance=arguments.tolerance,
                counts_path=arguments.out / "counts.rqec",
                **options,
            )
            result, shots = whole.validation, whole.history[-1][0]
            figures = {"settled": whole.settled, "shots": shots}
            state = "settled" if whole.settled else "had not settled"
            notes = [f"The result {state} after {shots} simulated shots per circuit."]
    design = result.design
    design.save(arguments.out / _output.DESIGN_FILE)
    figures |= {
        name: getattr(result, name) for name in ("fitted_fidelity", "held_out_fidelity", "interval")
    }
    figures["bare_fidelity"] = design.bare_fidelity
    rows = [
        ("with perfect gates", "infidelity"),
        ("bare qubit, fitted", _output.loss(design.bare_fidelity)),
        ("optimised code, fitted", _output.loss(result.fitted_fidelity)),
        ("optimised code, held-out shots", _output.loss(result.held_out_fidelity)),
        ("  95% interval", " to ".join(map(_output.loss, result.interval[::-1]))),
    ]
    if not design.beats_bare:
        notes.append("No code found beats the bare qubit, so the design is the bare qubit.")
    _output.emit(arguments, figures, [rows], [*notes, f"The design is in {arguments.out}."])


def _circuit(path: Path) -> Any:
    from qiskit import qpy

    with path.open("rb") as file:
        try:
            (circuit,) = qpy.load(file)
        except Exception as error:  # QPY's reader fails in many ways on a file of another kind.
            raise InputError(f"{path} is not a QPY file of one circuit ({error}).") from error
    return circuit
