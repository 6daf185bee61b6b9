"""What all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BARE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "label": "bare qubit"}


def axes_or_new(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(6, 3.8), layout="constrained")[1]
    return ax


def finished(ax: Axes, x_label: str | None, y_label: str | None) -> Figure:
    """The whole figure. Axes that have labels also get a grid and a legend."""
    if y_label is not None:
        ax.set(xlabel=x_label, ylabel=y_label)
        ax.grid(alpha=0.25)
        ax.legend(fontsize="medium")
    figure: Any = ax.figure
    return figure.figure
