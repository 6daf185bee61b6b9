"""Plots and reports. Each plot takes an optional ``ax`` to draw on, and returns the figure."""

from ._device_plots import plot_chip, plot_idle_time, plot_tradeoff
from ._plots import (
    plot_acceptance,
    plot_backtest,
    plot_codewords,
    plot_convergence,
    plot_gate_budget,
    plot_spread,
    plot_sweep,
)
from ._protection import write_report

__all__ = [
    "plot_acceptance",
    "plot_backtest",
    "plot_chip",
    "plot_codewords",
    "plot_convergence",
    "plot_gate_budget",
    "plot_idle_time",
    "plot_spread",
    "plot_sweep",
    "plot_tradeoff",
    "write_report",
]
