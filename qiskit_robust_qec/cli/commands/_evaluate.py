"""``robust-qec evaluate``: score a saved design or saved circuits on new noise."""

from __future__ import annotations

from typing import Any

import qiskit_robust_qec as rq

from ...core._errors import InputError
from ...support._notes import warn_of
from ...support._summary import kept_text
from ...support._verdicts import is_better
from .. import _arguments, _device, _history
from .._output import emit, loss
from .._sources import add_sources, read_source
from ._protect import trained_figures, trained_rows

# The options that replace the device's own idle noise.
_OTHER_NOISE = ("t1", "t2", "choi", "kraus", "noise_model", "drift")
# The table for saved circuits already has rows with these labels. To avoid showing a row twice,
# these rows are dropped from the description of the noise.
_SHOWN_ANYWAY = ("device", "data from", "qubits", "idle time")


def register(commands: Any) -> None:
    """Add the command."""
    example = (
        "robust-qec evaluate results/design.rqec --calibration today.csv --qubits 0-4 --idle 2us"
    )
    later = "robust-qec evaluate results/circuits.rqec --calibration today.csv"
    summary = "score a saved design, or saved circuits, on new noise"
    parser = _arguments.add_command(commands, "evaluate", run, summary, [example, later])
    _arguments.add_saved(parser, "design", "a design.rqec or circuits.rqec file, or its folder")
    about = "seed of the --drift samples"
    parser.add_argument("--seed", type=_arguments.count, default=0, help=about)
    add_sources(parser)


def run(arguments: Any) -> None:
    """Load the saved design or circuits, and print their score on the new noise."""

    saved = _arguments.load_saved(arguments.design, arguments)
    if isinstance(saved, rq.Design):
        _evaluate_design(arguments, saved)
    else:
        _evaluate_circuits(arguments, saved)


def _evaluate_circuits(arguments: Any, trained: rq.TrainedCircuits) -> None:
    """Print how the saved circuits and their decoder perform on new calibration data or noise."""
    from ...schedules._subjects import native_circuits

    is_plain = native_circuits(trained).idle_model.is_plain
    if arguments.qubits not in (None, list(trained.qubits)):
        raise InputError(
            f"These circuits are for qubits {list(trained.qubits)}. Leave out --qubits."
        )
    duration = trained.duration if arguments.idle is None else arguments.idle
    arguments.qubits, arguments.idle = list(trained.qubits), duration
    devices, noise = _history.read_days(arguments), None
    given: list[tuple[str, str]] = []
    if (arguments.t1 or arguments.t2 or arguments.drift) and not is_plain:
        raise InputError(
            "--t1, --t2 and --drift would drop these circuits' pulses, ZZ and detuning from the "
            "results. Give one or several --calibration files."
        )
    if any(getattr(arguments, name) for name in _OTHER_NOISE):
        source = read_source(arguments)
        noise = source.noise
        given = [row for row in source.description if row[0] not in _SHOWN_ANYWAY]
    result = trained.evaluate(devices, duration=duration, noise=noise)
    warn_of(result.notes)
    date = f" on {trained.calibration_date:%Y-%m-%d}" if trained.calibration_date else ""
    if trained.daily_gains:
        date = f" as the {trained.objective} of {len(trained.daily_gains)} days"
    before = f"{trained.infidelity:.4e}{date}, with {kept_text(trained.acceptance)}"
    rows = [*_device.describe(devices[-1], result.qubits), *given, *trained_rows(result)]
    figures = trained_figures(result) | _device.device_figures(devices[-1], result.qubits)
    figures |= {"designed_fidelity": trained.fidelity, "designed_acceptance": trained.acceptance}
    emit(arguments, figures, [[*rows, ("as trained", before)]], [result.verdict])


def _evaluate_design(arguments: Any, design: rq.Design) -> None:
    """Print the design's infidelity on the new noise, and compare with a re-optimised recovery."""
    from ...design._wording import baseline_name

    source = read_source(arguments)
    members, fidelity = design.evaluate_members(source.noise), design.evaluate(source.noise)
    kept, least = design.evaluate_acceptance(source.noise), design.settings.get("min_acceptance", 1)
    # For a fair comparison, the new recovery and the bare qubit are allowed to reject the same
    # share of shots as the design does.
    least = min(kept, 1 - 1e-9) if least < 1 else 1
    fresh = rq.optimize_recovery(
        source.noise, design, objective=design.objective, min_acceptance=least
    )

    def shown(value: float, acceptance: float) -> str:
        return f"{loss(value)}, with {kept_text(acceptance)}" if least < 1 else loss(value)

    scope = f" ({design.objective} of {len(members)})" if len(members) > 1 else ""
    dates = getattr(source.noise, "dates", None)
    rows = [
        ("with perfect gates", "infidelity"),
        ("on the noise it was designed for", shown(design.fidelity, design.acceptance)),
        (f"on this noise{scope}", shown(fidelity, kept)),
    ]
    for k, member in enumerate(source.noise if scope else ()):
        label = f"  {dates[k]}" if dates else f"  channel {k}"
        rows.append((label, shown(members[k], design.evaluate_acceptance(member))))
    rows += [
        ("same code, new recovery", shown(fresh.fidelity, fresh.acceptance)),
        (baseline_name(fresh), shown(fresh.bare_fidelity, fresh.bare_acceptance)),
    ]
    figures = {
        "fidelity": fidelity,
        "infidelity": 1 - fidelity,
        "acceptance": kept,
        "objective": design.objective,
        "member_fidelities": members.tolist(),
        "designed_fidelity": design.fidelity,
        "new_recovery_fidelity": fresh.fidelity,
        "bare_fidelity": fresh.bare_fidelity,
    }
    figures |= _device.device_figures(source.backend, arguments.qubits)
    figures |= {"qubits": arguments.qubits, "duration": arguments.idle}
    outcome = "beats" if is_better(fidelity, fresh.bare_fidelity) else "does not beat"
    verdict = f"Here the design {outcome} the {baseline_name(fresh)}."
    emit(arguments, figures, [source.description, rows], [verdict])
