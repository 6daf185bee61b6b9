"""The HTML report of a memory experiment, which compares the predictions with the measurements."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..devices._chip import BackendLike, Chip
from ..devices.formats._merging import figure_sources
from ..experiments.memory._result import MemoryResult
from ..support._summary import interval_text, qubits_text, share_text, time_text
from ..support._verdicts import gain_over, gain_text
from ._axes import finished
from ._html import HtmlPage

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The plot shows only the most frequent syndromes, up to this many.
_SYNDROMES_DRAWN = 32


def recalibration_steps(device: str, result: MemoryResult, *, real: bool = False) -> dict[str, str]:
    """Return the commands to run when an experiment disagrees with its prediction.

    Each key is a sentence that explains a step, and its value is the step's command. ``device``
    holds the command-line options that name the device. ``real`` is true for real hardware.
    """
    fresh = "--calibration fresh/device.rqec"
    time = time_text(result.duration).replace(" ", "")
    kept = max(int(100 * result.predictions[0][1]), 1) if result.predictions else 100
    purpose = "Measure the device again"
    purpose += ". The command only prints the cost unless you add --submit:" if real else ":"
    return {
        purpose: f"robust-qec recalibrate {device} --out fresh",
        "Then train on the new calibration data:": (
            f"robust-qec protect {fresh} --idle {time} --min-acceptance {kept}% --out retrained"
        ),
    }


def comparison_table(result: MemoryResult) -> list[Sequence[str]]:
    """Return a header row, and rows that compare the main predicted and measured results."""
    predicted = ["none"] * 4
    if result.predictions and (bare := result.predicted_bare_fidelity) is not None:
        fidelity, acceptance = result.predictions[-1]
        gain = gain_over(bare, fidelity)
        predicted = [
            f"{1 - fidelity:.3e}",
            share_text(acceptance),
            f"{1 - bare:.3e}",
            f"{gain:.3g}",
        ]
    low, high = map(share_text, result.acceptance_interval)
    measured = {
        "infidelity of the code": interval_text(result.fidelity, result.interval),
        "shots kept": share_text(result.acceptance) + f" ({low} to {high})" * (low != high),
        f"infidelity of bare qubit {result.bare_qubit}": interval_text(
            result.bare_fidelity, result.bare_interval
        ),
        "gain": gain_text(result.gain, result.gain_interval),
    }
    rows = zip(measured, predicted, measured.values(), strict=True)
    return [("quantity", "predicted", "measured, with its interval"), *rows]


def _syndrome_table(result: MemoryResult, count: int) -> list[Sequence[str]]:
    """Tabulate the predicted and measured syndromes of the round with the index ``count``."""
    counts = result.syndrome_counts[count]
    shares = result.predicted_syndromes[count] if result.predicted_syndromes else {}
    rows: list[Sequence[str]] = [("syndrome", "action", "predicted shots", "measured shots")]
    for syndrome, seen in counts.items():
        letter = result.decoder.get(syndrome, "I")
        action = {None: "reject", "I": "keep"}.get(letter, f"apply {letter}")
        expected = f"{shares[syndrome] * sum(counts.values()):,.0f}" if shares else "none"
        rows.append((syndrome, action, expected, f"{seen:,}"))
    return rows


def _plot_syndromes(result: MemoryResult, ax: Axes) -> None:
    names = list(result.syndrome_counts[0])
    seen = np.sum([list(counts.values()) for counts in result.syndrome_counts], axis=0)
    shown = np.sort(np.argsort(-seen, kind="stable")[:_SYNDROMES_DRAWN])
    places = np.arange(len(shown))
    if result.predicted_syndromes:
        shares = np.mean([list(own.values()) for own in result.predicted_syndromes], axis=0)
        ax.bar(places, shares[shown], color="0.75", label="predicted")
    errors = np.sqrt(seen * (1 - seen / seen.sum())) / seen.sum()
    ax.errorbar(places, seen[shown] / seen.sum(), errors[shown], fmt="o", label="measured")
    ax.set_xticks(places, [names[k] for k in shown], rotation=90)
    ax.set_yscale("log")
    ax.set_ylim(max(seen[shown].min(), 1) / seen.sum() / 20, 1.5)
    finished(ax, "syndrome", "share of shots")


def experiment_page(result: MemoryResult, backend: BackendLike) -> HtmlPage:
    """Build the report of a memory experiment. The caller may append to the page."""
    page = HtmlPage("A memory experiment")
    page.lead(result.verdict)
    page.paragraphs(
        result.diagnosis,
        f"The code on {qubits_text(result.qubits)} stored each of six states for "
        f"{result.rounds} round(s) of {time_text(result.duration)}.",
        *result.notes,
    )
    page.heading("Predicted and measured")
    page.table(comparison_table(result))
    page.paragraphs(
        "The intervals cover shot noise alone. The prediction is a mean over detunings and pulse "
        "errors of either sign. The test of agreement also accepts a device without them."
    )
    if result.syndrome_counts:
        page.heading("Syndromes")
        caption = "The six states and all rounds together. The error bars are one standard error."
        page.plot(partial(_plot_syndromes, result), caption)
        if result.rounds == 1:
            page.table(_syndrome_table(result, 0))
        for count in range(result.rounds if result.rounds > 1 else 0):
            page.folded_table(f"Round {count + 1}", _syndrome_table(result, count))
    page.heading("Sources of the prediction")
    sources = figure_sources(Chip(backend), [*result.qubits, result.bare_qubit])
    page.table(list(sources.items()), head=False)
    return page
