"""``robust-qec scan``."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from . import _arguments, _device
from ._output import emit, loss


def register(commands: Any) -> None:
    """Add the command."""
    example = "robust-qec scan --backend fake_marrakesh --idle 10us --size 3"
    summary = "rank a device's groups of qubits by what a code could gain"
    parser = _arguments.add_command(commands, "scan", run, summary, [example])
    _device.add_device(parser, with_qubits=False, need_idle=True)
    parser.add_argument(
        "--size", type=_arguments.count, default=3, help="qubits in a group (default: 3)"
    )
    parser.add_argument(
        "--top", type=_arguments.count, default=10, help="groups to list (default: 10)"
    )


def run(arguments: Any) -> None:
    """Print the best groups."""
    from .. import scan_device

    options = {"size": arguments.size, "duration": arguments.idle}
    (backend,), progress = _device.require_devices(arguments), _arguments.show_progress(arguments)
    scores = scan_device(backend, progress=progress, **options)[: arguments.top]
    rows = [("qubits", "bare qubit", "perfect gates", "gate error", "gain", "net gain")]
    for s in scores:
        figures = loss(s.bare_fidelity), loss(s.fidelity), f"{s.gate_error:.1e}"
        rows.append((",".join(map(str, s.qubits)), *figures, f"{s.gain:.2f}", f"{s.net_gain:.2f}"))
    groups = [{**asdict(s), "gain": s.gain, "net_gain": s.net_gain} for s in scores]
    note = (
        "A gain is the group's bare infidelity over its code's, and the net gain charges roughly "
        "for gates. Confirm a group with robust-qec design --max-two-qubit-gates."
    )
    emit(
        arguments,
        {"groups": groups, **_device.device_figures(backend, None)},
        [_device.describe(backend, None), rows],
        [note],
    )
