"""The plot and the HTML report for a result of ``compare``.

``compare`` runs a circuit in three ways: plain, with dynamical decoupling, and protected.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..core._errors import InputError
from ..devices._chip import BackendLike, Chip
from ..primitives._comparison import WAYS, Comparison, error_text
from ..support._summary import share_text
from ._axes import axes_or_new, finished
from ._html import HtmlPage
from ._waits_plot import plot_waits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("0.7", "#9ecae1", "#e6550d")
# The report lists at most this many outcomes or observables.
_MOST_ROWS = 16


def plot_comparison(comparison: Comparison, *, ax: Axes | None = None) -> Figure:
    """Plot the errors of the plain, decoupled and protected circuits, with confidence intervals.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If ``comparison`` is not a result of :func:`compare`.
    """
    if not isinstance(comparison, Comparison):
        raise InputError(
            f"plot_comparison needs a Comparison, but got a {type(comparison).__name__}."
        )
    ax = axes_or_new(ax)
    errors = np.array([comparison.errors[way] for way in WAYS])
    reaches = np.abs(np.transpose([comparison.intervals[way] for way in WAYS]) - errors)
    labels = [*WAYS[:2], f"protected,\n{share_text(comparison.acceptance)} of shots kept"]
    ax.bar_label(ax.bar(labels, errors, 0.6, yerr=reaches, color=_COLOURS, capsize=4), fmt="%.3g")
    ax.set_ylabel(f"{'simulated ' * comparison.simulated}{_error_name(comparison)}")
    ax.margins(y=0.1)
    return finished(ax, None, None)


def _error_name(comparison: Comparison) -> str:
    if not isinstance(comparison.ideal, dict):
        return "error of the expectation values"
    return "share of wrong answers" if len(comparison.ideal) == 1 else "total variation distance"


def comparison_page(comparison: Comparison, backend: BackendLike) -> HtmlPage:
    """Build the report, with the verdict, the errors, the results and the protected schedule."""
    page = HtmlPage(f"Does protection pay on {Chip(backend).name or 'this device'}?")
    page.lead(comparison.verdict)
    source = "All shots are simulated." if comparison.simulated else "The shots are the sampler's."
    page.paragraphs(
        f"{source} Each circuit got {comparison.shots:,} of them, on the same qubits. The "
        f"intervals are at {comparison.confidence:.0%}, and cover shot noise alone.",
        *comparison.notes,
    )
    kept = ["100%", "100%", share_text(comparison.acceptance)]
    rows = [
        (way, error_text(comparison, way), share) for way, share in zip(WAYS, kept, strict=True)
    ]
    page.table([("circuit", _error_name(comparison), "shots kept"), *rows])
    page.plot(partial(plot_comparison, comparison), "The error of each way to run the circuit.")
    page.heading("Results")
    page.table(_result_rows(comparison))
    page.heading("The protected circuit")
    first, *others = comparison.circuits["protected"]
    caption = (
        f"The schedule{' for the first basis' * bool(others)}, with the planner's own estimate."
    )
    page.plot(partial(plot_waits, first), caption)
    page.circuit(first, "The circuit")
    return page


def _result_rows(comparison: Comparison) -> list[tuple[str, ...]]:
    """Tabulate the ideal results beside the results of the three ways to run the circuit.

    For counts, the rows give the frequencies of the likeliest outcomes. For observables, the rows
    give the first few expectation values.
    """
    if not isinstance(comparison.ideal, dict):
        columns = [np.ravel(comparison.ideal), *(np.ravel(comparison.results[way]) for way in WAYS)]
        values = enumerate(np.transpose(columns)[:_MOST_ROWS])
        return [
            ("observable", "ideal", *WAYS),
            *((str(k), *(f"{v:.4f}" for v in row)) for k, row in values),
        ]
    shares = [comparison.ideal]
    for counts in (comparison.results[way] for way in WAYS):
        total = sum(counts.values())
        shares.append({outcome: count / total for outcome, count in counts.items()})
    outcomes = sorted(
        set().union(*shares), key=lambda key: (-max(s.get(key, 0) for s in shares), key)
    )
    rows = [(key, *(f"{s.get(key, 0):.4f}" for s in shares)) for key in outcomes[:_MOST_ROWS]]
    return [("outcome", "ideal", *WAYS), *rows]
