"""``robust-qec scan``: rank a device's groups of qubits by how well a code would do on each."""

from dataclasses import asdict
from typing import Any

import qiskit_robust_qec as rq

from ...support._summary import share_text
from ...support._verdicts import outcome_of
from .. import _arguments, _device
from .._output import attributes, emit, loss


def register(commands: Any) -> None:
    """Add the command."""
    example = "robust-qec scan --backend fake_marrakesh --idle 10us --size 4 --min-acceptance 80%"
    summary = "rank a device's groups of qubits by the error that a code would leave"
    parser = _arguments.add_command(commands, "scan", run, summary, [example])
    _device.add_device(parser, with_qubits=False, need_idle=True)
    _arguments.add_acceptance(parser)
    _arguments.add_idle_model(parser)
    _arguments.add_count(parser, "--size", "qubits in a group", 3)
    _arguments.add_count(parser, "--top", "groups to list", 10)


def run(arguments: Any) -> None:
    """Scan the device, and print the best groups of qubits."""

    options = attributes(arguments, "size", "min_acceptance", "zz", "detuning")
    (backend,) = _device.require_devices(arguments)
    progress = _arguments.show_progress(arguments)
    scores = rq.scan_device(backend, duration=arguments.idle, progress=progress, **options)
    best, scores = scores[0], scores[: arguments.top]
    rows = [("qubits", "infidelity", "kept", "net gain", "outcome", "perfect gates", "gate error")]
    for score in scores:
        rows.append(
            (
                ",".join(map(str, score.qubits)),
                loss(score.noisy_fidelity),
                share_text(score.acceptance),
                f"{score.net_gain:.2f}",
                outcome_of(score.net_gain),
                loss(score.fidelity),
                f"{score.gate_error:.1e}",
            )
        )
    notes = [
        "Each row is a simulated estimate for the best Clifford code found on those qubits. The "
        "net gain is over the device's best qubit, whose infidelity is "
        f"{loss(best.device_bare_fidelity)}. Confirm a group with robust-qec protect --qubits."
    ]
    if best.net_gain < 1:
        notes.append("Every net gain is under 1, so that bare qubit beats each code of this size.")
    groups = [{**asdict(s), "gain": s.gain, "net_gain": s.net_gain} for s in scores]
    figures = {"groups": groups, "duration": arguments.idle} | _device.device_figures(backend, None)
    emit(arguments, figures, [_device.describe(backend, None), rows], notes)
