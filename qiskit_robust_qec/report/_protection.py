"""Build the HTML report of ``TrainedCircuits``, which are the result of ``protect``.

This module also holds ``write_report``, which chooses the right report for each kind of result.
"""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Sequence
from functools import partial

from ..core._errors import InputError
from ..devices._chip import BackendLike, Chip
from ..devices._wires import two_qubit_gates
from ..devices.formats._merging import figure_sources
from ..devices.formats._recalibrated import RecalibratedBackend
from ..experiments.memory._result import MemoryResult
from ..primitives._comparison import Comparison
from ..protection._assess import perfect_gate_limits
from ..protection._trained import TrainedCircuits
from ..support._files import FilePath, write_atomically
from ..support._summary import kept_text, rows_of, share_text
from ..support._verdicts import gain_over, outcome_of
from ._comparison import comparison_page
from ._device_plots import plot_chip, plot_idle_time, plot_tradeoff
from ._experiment import experiment_page, recalibration_steps
from ._html import HtmlPage

# The caveat about the noise model, which both the report and the command line show.
LEFT_OUT = (
    "Every result is simulated from a calibration. The model leaves out leakage, crosstalk between "
    "gates or readouts, neighbours that are not in their ground state, and noise that drifts "
    "within a shot."
)
# `cost_of_rejection` says how many shots remain after the circuits are used this many times.
_ROUNDS_SHOWN = 10
# `tradeoff_table` adds a row for a point if (previous row's error) / (point's error) exceeds this.
_STEEP = 1.25


def tradeoff_table(circuits: TrainedCircuits, *, whole: bool = False) -> list[Sequence[str]]:
    """Return a header row, and rows that show how the error falls as more shots are discarded.

    ``circuits.frontier`` lists the best circuits found at each acceptance, and
    ``circuits.tradeoff`` lists them at only a few acceptances. Every point of ``tradeoff`` gets a
    row. A point of ``frontier`` gets a row if its error is clearly below the previous row's, or if
    ``whole`` is true.
    """
    rows: list[Sequence[str]] = [
        ("keep at least", "kept", "infidelity", "gain", "outcome", "2q gates", "qubits")
    ]
    points, last = [], math.inf
    for point in sorted({*circuits.frontier, *circuits.tradeoff}, reverse=True):
        if whole or point in circuits.tradeoff or _STEEP * (1 - point.fidelity) < last:
            points.append(point)
            last = 1 - point.fidelity
    for point in points:
        gain = gain_over(circuits.device_bare_fidelity, point.fidelity)
        rows.append(
            (
                share_text(point.min_acceptance).replace(".0%", "%"),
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
    """Return a note on how few shots remain after repeated use, or no note if all are kept."""
    if circuits.acceptance >= 1:
        return []
    left = circuits.acceptance**_ROUNDS_SHOWN
    return [
        "This is error detection: the error is that of the kept shots alone. Losses compound, so "
        f"{_ROUNDS_SHOWN} such storages would keep about {100 * left:.2g}% of the shots."
    ]


def _add_perfect_limit(page: HtmlPage, circuits: TrainedCircuits, backend: BackendLike) -> None:
    """Add a section on the lowest infidelity that the same code could reach with perfect gates."""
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
    """Build the report of trained circuits. The caller may append to the page."""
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
        page.table(shown := tradeoff_table(circuits))
        if others := [row for row in tradeoff_table(circuits, whole=True) if row not in shown]:
            page.folded_table("The other points of the frontier", [shown[0], *others])
        caption = "Each point has its own circuits and decoder, which the saved result keeps."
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


def next_steps(saved: str, device: str) -> dict[str, str]:
    """Return the commands that a user may run next on the circuits saved at the path ``saved``.

    Each key is a sentence that explains a step, and its value is the step's command. ``device``
    holds the command-line options that name the device.
    """
    saved = shlex.quote(saved)
    return {
        "Test the circuits in a simulated experiment:": f"robust-qec memory {saved} {device}",
        "See what that would cost on a real device, which --submit then spends:": (
            f"robust-qec memory {saved} --backend ibm_NAME --out run"
        ),
        "Score them on a later day:": f"robust-qec evaluate {saved} --calibration today.csv",
    }


def write_report(
    circuits: TrainedCircuits | MemoryResult | Comparison, backend: BackendLike, path: FilePath
) -> None:
    """Write a result's report as one self-contained HTML file.

    For trained circuits, the report has the verdict, the plots, the circuits and the decoder. For a
    memory experiment, it shows the predicted results and syndromes beside the measured ones. For a
    comparison, it shows the errors of the plain, decoupled and protected circuits.

    Args:
        circuits: A result of :func:`protect`, :func:`optimize_circuits`,
            :func:`memory_experiment` or :func:`compare`.
        backend: The device that the result is for.
        path: The file, which is replaced atomically.

    Raises:
        InputError: If ``circuits`` is not one of these results, or does not fit the device.
        OSError: If the file cannot be written.
    """
    if isinstance(circuits, Comparison):
        write_atomically(path, comparison_page(circuits, backend).content())
        return
    if not isinstance(circuits, TrainedCircuits | MemoryResult):
        kind = type(circuits).__name__
        raise InputError(
            f"circuits must be TrainedCircuits or a MemoryResult or a Comparison, but is a {kind}."
        )
    chip, unsaved = Chip(backend), []
    device = ["--backend", chip.name or "NAME"]
    if chip.file is not None:
        device = ["--calibration", chip.origin.source]
    if isinstance(backend, RecalibratedBackend) and not os.path.exists(chip.origin.source):
        device[1] = "device.rqec"
        unsaved.append('Write the device\'s file first, with its save("device.rqec").')
    if isinstance(circuits, MemoryResult):
        page = experiment_page(circuits, backend)
        if circuits.agrees is False:
            steps = recalibration_steps(shlex.join(device), circuits, real=chip.is_remote)
            page.commands(None, steps)
            page.paragraphs(*unsaved)
    else:
        page = protection_page(circuits, backend)
        page.commands(None, next_steps("circuits.rqec", shlex.join(device)))
        page.paragraphs('Write that file first, with save("circuits.rqec").', *unsaved)
    write_atomically(path, page.content())
