"""Estimate a fidelity and an acceptance, with intervals, from a memory experiment's counts.

The counts have one row, ``(zeros, ones)``, for the kept shots of each circuit. The first six rows
are for the stored states Z+, Z-, X+, X-, Y+ and Y-. The remaining rows are for *reference*
circuits, which prepare and measure with no storage. The references are either all six states, or
only Z+ and Z-. If there are only two references, they serve for all three bases.

A circuit's *mean* is ``(zeros - ones) / shots``, where ``shots`` includes the rejected shots. The
*contrast* of the Z basis is ``(mean of Z+ - mean of Z-) / 2``, and likewise for X and Y. With no
noise, each contrast is 1.
"""

import math

import numpy as np
import scipy  # scipy.stats is slow to import, so let SciPy load it on first use.

from ...core._errors import InputError
from ...core._linalg import Array
from ._circuits import STATES

# An estimate and its confidence interval, as ``(value, (low, high))``.
ValueWithInterval = tuple[float, tuple[float, float]]
# The lowest contrast that the references may have. The fidelity estimate divides by that contrast.
_MIN_CONTRAST = 0.05
# The step size for differentiating the fidelity numerically.
_STEP = 1e-7


def _fidelity(frequencies: Array) -> float:
    """The process fidelity of the kept shots, ``(1 + (r_Z + r_X + r_Y) / acceptance) / 4``.

    Each r is the stored states' contrast in one basis, divided by the references' contrast. The
    division removes the readout error. ``frequencies`` is ``counts / shots``.
    """
    signed = frequencies[:, 0] - frequencies[:, 1]
    contrasts = (signed[::2] - signed[1::2]) / 2
    acceptance = frequencies[:STATES].sum() / STATES
    return float(1 + (contrasts[: STATES // 2] / contrasts[STATES // 2 :]).sum() / acceptance) / 4


def fidelity_estimate(counts: Array, shots: int | Array, level: float) -> ValueWithInterval:
    """The process fidelity, with a confidence interval from the delta method.

    ``shots`` is either one number for all circuits, or an array with a number for each circuit. It
    includes the rejected shots.
    """
    taken = np.broadcast_to(shots, len(counts))
    frequencies = counts / taken[:, None]
    contrast = (frequencies[STATES::2, 0] - frequencies[STATES + 1 :: 2, 0]).min()
    if contrast < _MIN_CONTRAST:
        raise InputError(
            f"The readout barely tells 0 from 1 (contrast {contrast:.2g}). Choose other qubits. "
            f"The counts were {counts.tolist()}."
        )
    if not counts[:STATES].any():
        raise InputError("Every shot was rejected. Take more shots, or fewer rounds.")
    value, steps = _fidelity(frequencies), _STEP * np.eye(counts.size).reshape(-1, *counts.shape)
    slopes = np.array([_fidelity(frequencies + step) - value for step in steps]) / _STEP
    # Add one count to each outcome, because a count of zero would otherwise have zero variance.
    slopes, smoothed = slopes.reshape(counts.shape), (counts + 1) / (taken[:, None] + 2)
    variances = (slopes**2 * smoothed).sum(axis=1) - (slopes * smoothed).sum(axis=1) ** 2
    half = float(scipy.stats.norm.ppf((1 + level) / 2) * np.sqrt((variances / taken).sum()))
    return value, (value - half, value + half)


def acceptance_estimate(counts: Array, shots: Array, level: float) -> ValueWithInterval:
    """The share of shots that were kept, over the six stored states, with Wilson's interval."""
    kept, taken = int(counts[:STATES].sum()), int(shots[:STATES].sum())
    return kept / taken, wilson_interval(kept, taken, level)


def wilson_interval(successes: int, trials: int, level: float) -> tuple[float, float]:
    """Wilson's confidence interval for a probability."""
    low, high = scipy.stats.binomtest(int(successes), trials).proportion_ci(level, method="wilson")
    return float(low), float(high)


def gain_interval(bare: ValueWithInterval, code: ValueWithInterval) -> tuple[float, float]:
    """Fieller's confidence interval for the bare qubit's infidelity divided by the code's.

    Each argument is a fidelity with its interval. The lower end of the result is 0 if the bare
    qubit's error cannot be distinguished from zero. The upper end is infinite if the code's error
    cannot be distinguished from zero.
    """
    top, bottom = (max(1 - fidelity, 0.0) for fidelity, _ in (bare, code))
    top_half, bottom_half = ((high - low) / 2 for _, (low, high) in (bare, code))
    top_clear, bottom_clear = top**2 - top_half**2, bottom**2 - bottom_half**2
    middle = top * bottom + math.sqrt(max((top * bottom) ** 2 - top_clear * bottom_clear, 0))
    return (
        top_clear / middle if top_clear > 0 and middle > 0 else 0.0,
        middle / bottom_clear if bottom_clear > 0 else math.inf,
    )
