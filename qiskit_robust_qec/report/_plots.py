"""Plots of designs, codes and backtests, and of how the error depends on the number of gates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._cosets import SparseEncoding
from ..core._errors import InputError
from ..design._arguments import CodeLike, given_code, sparse_if_larger
from ..design._design import Design
from ..design._fixed import optimize_recovery
from ..design.studies._backtest import Backtest
from ..noise._ensemble import NoiseLike
from ..support._summary import kept_text, share_text
from ._axes import BARE, axes_or_new, finished

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..protection._trained import TrainedCircuits

# Infidelities are raised to at least this value, so that a logarithmic axis can show them.
_SMALLEST = 1e-12
# With this many days or fewer, a date axis would show hours, so `plot_backtest` numbers the days.
_FEW_DAYS = 5

# Bars are slow to draw. If a code has more basis states than this, each nonzero amplitude is drawn
# as a vertical line instead.
_MOST_BARS = 2048


def _as_text(label: Any) -> str:
    """Escape the dollar signs in a user's label, which Matplotlib would read as mathematics."""
    return str(label).replace("$", r"\$")


def plot_sweep(
    strengths: Sequence[float],
    designs: Sequence[Design] | Mapping[str, Sequence[Design]],
    *,
    label: str = "noise strength",
    ax: Axes | None = None,
) -> Figure:
    """Plot infidelity against noise strength, with the bare baseline.

    Args:
        strengths: The value on the horizontal axis for each point.
        designs: A list with one design for each strength, such as :func:`sweep` returns. To draw
            several curves, pass a mapping from names to such lists. The bare qubit's fidelities are
            then taken from the designs of the last list.
        label: The name of the horizontal axis.
        ax: The axes to draw on.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If a list does not have one design for each strength.
    """
    curves = dict(designs) if isinstance(designs, Mapping) else {"design": designs}
    if not curves or any(len(curve) != len(strengths) or not curve for curve in curves.values()):
        raise InputError(f"Each list needs one design for each of the {len(strengths)} strengths.")
    ax = axes_or_new(ax)
    for name, curve in curves.items():
        kept = min(design.acceptance for design in curve)
        text = _as_text(name) + (f", {share_text(kept)} or more kept" if kept < 1 else "")
        ax.plot(strengths, [max(d.infidelity, _SMALLEST) for d in curve], "o-", label=text)
    ax.plot(strengths, [max(1 - d.bare_fidelity, _SMALLEST) for d in curve], **BARE)
    ax.set(xscale="log" if min(strengths) > 0 else "linear", yscale="log")
    return finished(ax, _as_text(label), "infidelity")


def plot_spread(
    designs: Design | Mapping[str, Design], noise: NoiseLike, *, ax: Axes | None = None
) -> Figure:
    """Plot each design's infidelity on every channel of an ensemble.

    Horizontal lines mark each design's mean and worst infidelity.

    Args:
        designs: A design, or a mapping from names to designs, such as a nominal and a robust
            design.
        noise: The ensemble.
        ax: The axes to draw on.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If the noise does not fit a design.
    """
    named = dict(designs) if isinstance(designs, Mapping) else {"design": designs}
    losses = [1 - design.evaluate_members(noise) for design in named.values()]
    ax = axes_or_new(ax)
    for place, values in enumerate(losses):
        ax.plot(place + np.linspace(-0.2, 0.2, len(values) + 2)[1:-1], values, "o", alpha=0.6, ms=4)
    places = np.arange(len(named))
    means = [1 - design.evaluate(noise, objective="average") for design in named.values()]
    ax.hlines(means, places - 0.3, places + 0.3, colors="0.2", label="mean")
    worst = [values.max() for values in losses]
    ax.hlines(worst, places - 0.3, places + 0.3, colors="0.2", linestyles=":", label="worst")
    shares = [design.evaluate_acceptance(noise, objective="worst") for design in named.values()]
    kept = [f"\n{share_text(share)} or more kept" if share < 1 else "" for share in shares]
    ax.set_xticks(places, [_as_text(name) + note for name, note in zip(named, kept, strict=True)])
    ax.set_xlim(-0.6, len(named) - 0.4)
    return finished(ax, "", "infidelity")


def plot_backtest(result: Backtest, *, ax: Axes | None = None) -> Figure:
    """Plot each strategy's infidelity on the days that a :func:`backtest` held out for scoring.

    Returns:
        The Matplotlib figure that holds the axes.
    """
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax, count = axes_or_new(ax), len(result.fidelities["bare"])
    dates = result.dates if count > _FEW_DAYS else None
    days: Any = dates or range(result.train + 1, result.train + count + 1)
    for name, fidelities in result.fidelities.items():
        style = {"marker": ".", **(BARE if name == "bare" else {"label": name})}
        if (kept := result.acceptances[name].min()) < 1:
            style["label"] += f", {share_text(kept)} or more kept"
        ax.plot(days, np.maximum(1 - fidelities, _SMALLEST), **style)
    if dates:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    ax.set_yscale("log")
    return finished(ax, "date" if dates else "day", "infidelity with perfect gates")


def plot_acceptance(
    code: CodeLike,
    noise: NoiseLike,
    *,
    acceptances: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot a code's lowest possible error against the share of shots kept, with perfect gates.

    Args:
        code: A code in any form, or a design. For a design, a star marks the result of the design's
            own recovery.
        noise: The noise that the recovery is optimised for at each point.
        acceptances: The values of ``min_acceptance`` to plot. By default they run from 1 down to
            0.7, or down to the design's acceptance if that is lower.
        ax: The axes to draw on.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If the code does not fit the noise, or an acceptance is outside (0, 1].
    """
    design = code if isinstance(code, Design) else None
    if acceptances is None:
        lowest = min(0.7, design.acceptance) if design else 0.7
        acceptances = (1 - (1 - lowest) * np.linspace(0, 1, 11) ** 2).tolist()
    shares, objective = sorted(acceptances), design.objective if design else "average"
    best = [optimize_recovery(noise, code, objective=objective, min_acceptance=p) for p in shares]
    ax, percent = axes_or_new(ax), 100 * np.array(shares)
    ax.plot(percent, [max(d.infidelity, _SMALLEST) for d in best], "o-", label="best recovery")
    ax.plot(percent, [max(1 - d.bare_fidelity, _SMALLEST) for d in best], **BARE)
    if design is not None:
        loss = max(1 - design.evaluate(noise), _SMALLEST)
        ax.plot(100 * design.evaluate_acceptance(noise), loss, "*", ms=15, label="this design")
    ax.set_yscale("log")
    return finished(ax, "shots kept (%)", "infidelity with perfect gates")


def plot_convergence(design: Design, *, ax: Axes | None = None) -> Figure:
    """Plot the infidelity at each step of the optimisation that produced ``design``.

    Returns:
        The Matplotlib figure that holds the axes.
    """
    ax = axes_or_new(ax)
    ax.plot(np.maximum(1 - np.array(design.history), _SMALLEST), ".-", label="optimiser")
    floor = max(1 - design.upper_bound, _SMALLEST)
    ax.axhline(floor, color="C1", linestyle=":", label="proven limit for the final code")
    ax.axhline(max(1 - design.bare_fidelity, _SMALLEST), **BARE)
    ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    if design.acceptance < 1:
        ax.set_title(f"The result has {kept_text(design.acceptance)}", fontsize="medium")
    return finished(ax, "step", "infidelity")


def plot_codewords(design: CodeLike, *, ax: Axes | None = None) -> Figure:
    """Plot the absolute values of each codeword's amplitudes, for a design or a code.

    In the labels of the basis states, qubit 0 is the rightmost bit.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If ``design`` is neither a design nor a code.
    """
    code = design if isinstance(design, np.ndarray) else given_code(design)
    ax, encoding = axes_or_new(ax), sparse_if_larger(code, _MOST_BARS)
    if isinstance(encoding, SparseEncoding):
        n = 2**encoding.width
        for k, word in enumerate(np.abs(encoding.rows).T):
            used = word > 0
            ax.vlines(encoding.states[used], 0, word[used], f"C{k}", label=f"codeword {k}")
    else:
        n, d = encoding.shape
        for k, word in enumerate(np.abs(encoding).T):
            ax.bar(np.arange(n) + 0.8 * ((k + 0.5) / d - 0.5), word, 0.8 / d, label=f"codeword {k}")
    if n <= 32:
        is_symmetric = not isinstance(design, np.ndarray) and given_code(design).num_qubits is None
        on_levels = is_symmetric or "dims" in getattr(design, "settings", ())
        binary = n & (n - 1) == 0 and not on_levels
        labels = [f"{k:0{n.bit_length() - 1}b}" if binary else str(k) for k in range(n)]
        ax.set_xticks(range(n), labels, rotation=90 if binary else 0, fontsize="small")
    ax.margins(y=0.25)
    return finished(ax, "basis state", "|amplitude|")


def plot_gate_budget(circuits: TrainedCircuits, *, ax: Axes | None = None) -> Figure:
    """Plot the best infidelity that training found for each number of two-qubit gates.

    Returns:
        The Matplotlib figure that holds the axes.
    """
    counts, fidelities = np.array(circuits.curve).T
    ax = axes_or_new(ax)
    ax.plot(counts, 1 - fidelities, "o", label="exactly this many")
    ax.step(counts, np.minimum.accumulate(1 - fidelities), where="post", label="at most this many")
    ax.axhline(1 - circuits.bare_fidelity, **BARE)
    ax.locator_params(axis="x", integer=True)
    if circuits.acceptance < 1:
        ax.set_title(f"The best has {kept_text(circuits.acceptance)}", fontsize="medium")
    return finished(ax, "two-qubit gates", "infidelity under simulated gate noise")
