"""The Matplotlib set-up and styles that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The style and the legend label of the line that shows the bare qubit's error.
BARE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "label": "bare qubit"}


def axes_or_new(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new figure if ``ax`` is None."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(6, 3.8), layout="constrained")[1]
    return ax


def finished(ax: Axes, x_label: str | None, y_label: str | None) -> Figure:
    """Finish a plot, and return the top-level Matplotlib figure that holds ``ax``.

    If ``y_label`` is given, the axis labels, a grid and a legend are added.
    """
    if y_label is not None:
        ax.set(xlabel=x_label, ylabel=y_label)
        ax.grid(alpha=0.25)
        ax.legend(fontsize="medium")
    figure: Any = ax.figure
    return figure.figure
