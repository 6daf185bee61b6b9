"""Plots of designs. Each takes an optional ``ax`` to draw on, and returns the figure."""

from ._plots import plot_codewords, plot_convergence, plot_gate_budget, plot_spread, plot_sweep

__all__ = ["plot_codewords", "plot_convergence", "plot_gate_budget", "plot_spread", "plot_sweep"]
