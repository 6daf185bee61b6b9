"""``robust-qec evaluate``."""

from __future__ import annotations

from typing import Any

from . import _arguments, _device
from ._output import emit, loss
from ._sources import add_sources, read_source


def register(commands: Any) -> None:
    """Add the command."""
    example = (
        "robust-qec evaluate results/design.rqec --calibration today.csv --qubits 0-4 --idle 2us"
    )
    summary = "score a saved design on new noise"
    parser = _arguments.add_command(commands, "evaluate", run, summary, [example])
    parser.add_argument("design", help="a design.rqec file")
    parser.add_argument(
        "--seed", type=_arguments.count, default=0, help="seed of the --drift samples"
    )
    add_sources(parser)


def run(arguments: Any) -> None:
    """Print the design's fidelity on each channel, beside what a new recovery would reach."""
    from .. import load, optimize_recovery

    design, source = load(arguments.design), read_source(arguments)
    members, fidelity = design.evaluate_members(source.noise), design.evaluate(source.noise)
    fresh = optimize_recovery(source.noise, design.encoding, objective=design.objective)
    scope = f" ({design.objective} of {len(members)})" if len(members) > 1 else ""
    rows = [
        ("with perfect gates", "infidelity"),
        ("on the noise it was designed for", loss(design.fidelity)),
        (f"on this noise{scope}", loss(fidelity)),
        *((f"  channel {k}", loss(value)) for k, value in enumerate(members) if scope),
        ("same code, new recovery", loss(fresh.fidelity)),
        ("bare qubit", loss(fresh.bare_fidelity)),
    ]
    figures = {
        "fidelity": fidelity,
        "infidelity": 1 - fidelity,
        "objective": design.objective,
        "member_fidelities": members.tolist(),
        "designed_fidelity": design.fidelity,
        "new_recovery_fidelity": fresh.fidelity,
        "bare_fidelity": fresh.bare_fidelity,
    }
    figures |= _device.device_figures(source.backend, arguments.qubits)
    outcome = "beats" if fidelity > fresh.bare_fidelity + 1e-9 else "does not beat"
    emit(
        arguments,
        figures,
        [source.description, rows],
        [f"Here the design {outcome} the bare qubit."],
    )
