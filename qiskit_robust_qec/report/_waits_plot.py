"""Plot the schedule of a protected circuit, with its waits, codes and checks.

The plot is drawn from the *record*, the dictionary that ``protect_circuit`` stores in the circuit's
``metadata["protection"]``.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qiskit import QuantumCircuit

from ..core._errors import InputError
from ..support._summary import share_text
from ..transpiler.planning._record import PROTECTION
from ._axes import axes_or_new, finished

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    "gates": {"facecolor": "0.55"},
    "measurement": {"facecolor": "#54278f"},
    "reset": {"facecolor": "#e7ba52"},
    "plain wait": {"facecolor": "0.9"},
    "decoupled wait": {"facecolor": "#9ecae1"},
    "encoded wait": {"facecolor": "#e6550d", "edgecolor": "white"},
    "helper of a code": {"facecolor": "#fdae6b", "edgecolor": "white"},
    "helper of a check": {"facecolor": "#a1d99b"},
}
_MICROSECONDS = 1e6


def plot_waits(circuit: QuantumCircuit, *, ax: Axes | None = None) -> Figure:
    """Plot the schedule of a result of :func:`protect_circuit`, with a row for each qubit.

    Each row is a physical qubit. Its label names the qubit of your circuit that starts there. If
    routing leaves a different qubit there at the end, the label shows both, as in ``q0 → q2``.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If the circuit is not a protected one.
    """
    record = getattr(circuit, "metadata", {}).get(PROTECTION)
    if record is None:
        raise InputError("plot_waits needs a circuit that protect_circuit or its pass returned.")
    bars = _bars(record)
    qubits = list(dict.fromkeys(qubit for _, qubit, _ in bars))
    is_new = ax is None
    ax = axes_or_new(ax)
    for kind, style in _STYLES.items():
        if own := [(qubit, span) for of_kind, qubit, span in bars if of_kind == kind]:
            rows = [qubits.index(qubit) for qubit, _ in own]
            starts = [_MICROSECONDS * span["start"] for _, span in own]
            lengths = [_MICROSECONDS * (span["end"] - span["start"]) for _, span in own]
            ax.barh(rows, lengths, 0.7, starts, label=kind, **style)
    for position, (helper, site) in enumerate(_sites(record)):
        rows, label = [qubits.index(helper), qubits.index(site["qubit"])], "site of a check"
        times = [_MICROSECONDS * site["time"]] * 2
        ax.plot(times, rows, "o-", color="#238b45", ms=3, lw=0.8, label=None if position else label)
    ax.set_yticks(range(len(qubits)), _row_labels(circuit, qubits, record["helpers"]))
    ax.set(xlabel="time (µs)", ylabel="physical qubit", ylim=(len(qubits) - 0.4, -0.6))
    errors, where = record.get("total_error"), "total error"
    if errors is None:  # Older records hold only the error of the waits.
        errors, where = record["estimated_error"], "error in waits"
    ax.set_title(
        f"Estimated {where}: {errors['decoupled']:.2%} decoupled, {errors['protected']:.2%} "
        f"protected, {share_text(record['acceptance'])} of shots kept",
        fontsize="medium",
    )
    if bars:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure = finished(ax, None, None)
    if is_new:
        figure.set_size_inches(8.5, max(2.4, 1.2 + 0.2 * len(qubits)))
    return figure


def _row_labels(circuit: QuantumCircuit, qubits: list[int], helpers: list[int]) -> list[str]:
    """Label each physical qubit as a helper, or with the user's qubits that start and end on it."""
    roles = dict.fromkeys(helpers, "helper")
    if (layout := circuit.layout) is not None:
        starts = layout.initial_index_layout(filter_ancillas=True)
        ends = layout.final_index_layout()
        for qubit in {*starts, *ends}:
            held = [f"q{at.index(qubit)}" if qubit in at else "free" for at in (starts, ends)]
            roles.setdefault(qubit, " → ".join(dict.fromkeys(held)))
    return [f"{roles[qubit]} on {qubit}" if qubit in roles else str(qubit) for qubit in qubits]


def _bars(record: dict[str, Any]) -> list[tuple[str, int, dict[str, Any]]]:
    """Return (kind, qubit, span) for each bar, where the span has a ``start`` and an ``end``.

    The plot's rows appear in the order of this list. A code's helpers are listed just after the
    qubit that they protect, so that their rows are drawn near that qubit's row.
    """
    bars = []
    for used in record["qubits"]:
        qubit = used["qubit"]
        bars.append(("gates", qubit, used))
        bars += [("measurement", qubit, span) for span in used.get("measurements", [])]
        bars += [("reset", qubit, span) for span in used.get("resets", [])]
        for wait in (wait for wait in record["waits"] if wait["qubit"] == qubit):
            is_plain = wait["method"] == "plain"
            bars.append(("plain wait" if is_plain else "decoupled wait", qubit, wait))
            for one in wait["rounds"]:
                bars.append(("encoded wait", qubit, one))
                bars += [("helper of a code", helper, one) for helper in one["helpers"]]
    for check in record.get("checks", []):
        span = {"start": check["sites"][0]["time"], "end": check["end"]}
        bars.append(("helper of a check", check["helper"], span))
    return bars


def _sites(record: dict[str, Any]) -> list[tuple[int, dict[str, Any]]]:
    """Return (helper, site) pairs. A *site* is where and when a check's helper touches a qubit."""
    return [
        (check["helper"], site) for check in record.get("checks", []) for site in check["sites"]
    ]
