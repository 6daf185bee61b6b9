"""The report on trained circuits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ..core._errors import InputError
from ..devices._chip import BackendLike, Chip
from ..devices._wires import two_qubit_gates
from ..devices.formats._merging import figure_sources
from ..protection._assess import perfect_gate_limits
from ..protection._trained import TrainedCircuits
from ..support._files import FilePath, write_atomically
from ..support._summary import kept_text, rows_of, share_text
from ..support._verdicts import gain_over, outcome_of
from ._device_plots import plot_chip, plot_idle_time, plot_tradeoff
from ._html import HtmlPage

LEFT_OUT = (
    "Every figure is simulated from a calibration. The model leaves out leakage, crosstalk between "
    "gates or readouts, ZZ during the encoder and the recovery, neighbours that are not in their "
    "ground state, noise that drifts within a shot, and the readout's bias between 0 and 1."
)
_ROUNDS_SHOWN = 10


def tradeoff_table(circuits: TrainedCircuits) -> list[Sequence[str]]:
    """The trade between error and shots kept, with its head."""
    rows: list[Sequence[str]] = [
        ("keep at least", "kept", "infidelity", "gain", "outcome", "2q gates", "qubits")
    ]
    for point in circuits.tradeoff:
        gain = gain_over(circuits.device_bare_fidelity, point.fidelity)
        rows.append(
            (
                f"{100 * point.min_acceptance:g}%",
                share_text(point.acceptance),
                f"{1 - point.fidelity:.3e}",
                f"{gain:.2f}",
                outcome_of(gain) if point.two_qubit_gates else "bare qubit",
                str(point.two_qubit_gates),
                ", ".join(map(str, point.qubits)),
            )
        )
    return rows


def cost_of_rejection(circuits: TrainedCircuits) -> list[str]:
    """What error detection costs over many rounds, if the circuits reject anything."""
    if circuits.acceptance >= 1:
        return []
    left = circuits.acceptance**_ROUNDS_SHOWN
    return [
        "This is error detection: the error is that of the kept shots alone. Losses compound, so "
        f"{_ROUNDS_SHOWN} such storages would keep about {100 * left:.2g}% of the shots."
    ]


def _add_perfect_limit(page: HtmlPage, circuits: TrainedCircuits, backend: BackendLike) -> None:
    shares = sorted({1.0, circuits.acceptance, *(p.min_acceptance for p in circuits.tradeoff)})
    if not (limits := perfect_gate_limits(circuits, backend, shares)):
        return
    page.heading("The limit with perfect gates")
    own = limits[shares.index(circuits.acceptance)]
    page.paragraphs(
        f"With {kept_text(circuits.acceptance)}, these circuits have the infidelity "
        f"{circuits.infidelity:.3e}. With a perfect encoder and the same calibrated storage, "
        f"no recovery for their code goes below {1 - own.upper_bound:.3e}. The rest is the "
        "cost of gates, of readout and of a short recovery."
    )
    rows = [
        (share_text(share), f"{1 - limit.upper_bound:.3e}")
        for share, limit in zip(shares, limits, strict=True)
    ]
    page.table([("keep at least", "least infidelity of this code, proven"), *rows[::-1]])


def protection_page(circuits: TrainedCircuits, backend: BackendLike) -> HtmlPage:
    """The report, to which a caller may add."""
    page = HtmlPage("Protecting one qubit")
    page.lead(circuits.verdict)
    page.paragraphs(*cost_of_rejection(circuits), LEFT_OUT)
    page.heading("Result")
    page.table([row for row in rows_of(circuits) if row[0] != "verdict"], head=False)
    caption = "The chosen qubits, and the gates that join them."
    page.plot(partial(plot_chip, circuits, backend), caption)
    caption = "The same circuits at other idle times, with the share of shots that they keep."
    page.plot(partial(plot_idle_time, circuits, backend), caption)
    if circuits.tradeoff:
        page.heading("Error against shots kept")
        page.table(tradeoff_table(circuits))
        caption = "Each point has its own qubits and circuits."
        page.plot(partial(plot_tradeoff, circuits), caption)
    _add_perfect_limit(page, circuits, backend)
    page.heading("Circuits")
    wires = ", ".join(f"q_{wire} is qubit {qubit}" for wire, qubit in enumerate(circuits.qubits))
    page.paragraphs(f"Wire {wires}.")
    for circuit in (circuits.encoder, circuits.storage, circuits.recovery):
        summary = f"{circuit.name}: {two_qubit_gates(circuit)} two-qubit gates"
        page.circuit(circuit, summary, show_drawing=True)
    if circuits.measured_qubits:
        page.heading("Decoder")
        order = ", ".join(f"q_{wire}" for wire in reversed(circuits.measured_qubits))
        outcomes: dict[str, list[str]] = {}
        for outcome, letter in sorted(circuits.decoder.items()):
            action = {None: "reject the shot", "I": "keep"}.get(letter, f"apply {letter}")
            outcomes.setdefault(action, []).append(outcome)
        rows = [(action, " ".join(listed)) for action, listed in outcomes.items()]
        page.table([("action", f"readings of {order}"), *rows])
    page.heading("Sources")
    page.table(list(figure_sources(Chip(backend), circuits.qubits).items()), head=False)
    return page


def write_report(circuits: TrainedCircuits, backend: BackendLike, path: FilePath) -> None:
    """Write one HTML file with the verdict, the plots, the circuits and the decoder.

    Args:
        circuits: A result of :func:`protect` or :func:`optimize_circuits`.
        backend: The device that they are for.
        path: The file, which is replaced atomically.

    Raises:
        InputError: If ``circuits`` is not a result of training, or does not fit the device.
        OSError: If the file cannot be written.
    """
    if not isinstance(circuits, TrainedCircuits):
        raise InputError(f"circuits must be TrainedCircuits, but is a {type(circuits).__name__}.")
    write_atomically(path, protection_page(circuits, backend).content())
