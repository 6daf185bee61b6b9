"""From a memory experiment's counts to a fidelity and an acceptance, with intervals."""

import math

import numpy as np
import scipy  # Its stats are slow to import, and load on first use.

from ...core._errors import InputError
from ...core._linalg import Array
from ._circuits import STATES

ValueWithInterval = tuple[float, tuple[float, float]]
_MIN_CONTRAST = 0.05
_STEP = 1e-7


def _fidelity(frequencies: Array) -> float:
    """The fidelity of the normalised Choi state: ``(1 + Σ_P contrast_P / acceptance) / 4``.

    Each basis's contrast is divided by that of its references, which removes the readout error.
    """
    signed = frequencies[:, 0] - frequencies[:, 1]
    contrasts = (signed[::2] - signed[1::2]) / 2
    acceptance = frequencies[:STATES].sum() / STATES
    return float(1 + (contrasts[: STATES // 2] / contrasts[STATES // 2 :]).sum() / acceptance) / 4


def fidelity_estimate(counts: Array, shots: int | Array, level: float) -> ValueWithInterval:
    """The fidelity, from each circuit's kept zeros and ones. The interval is the delta method's.

    ``shots`` may differ between circuits, since twirling rounds those of each job up.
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
    # Without one extra count for each outcome, a count of zero would have zero variance.
    slopes, smoothed = slopes.reshape(counts.shape), (counts + 1) / (taken[:, None] + 2)
    variances = (slopes**2 * smoothed).sum(axis=1) - (slopes * smoothed).sum(axis=1) ** 2
    half = float(scipy.stats.norm.ppf((1 + level) / 2) * np.sqrt((variances / taken).sum()))
    return value, (value - half, value + half)


def acceptance_estimate(counts: Array, shots: Array, level: float) -> ValueWithInterval:
    """The share of the six states' shots that was kept, with Wilson's interval."""
    kept, taken = int(counts[:STATES].sum()), int(shots[:STATES].sum())
    return kept / taken, wilson_interval(kept, taken, level)


def wilson_interval(successes: int, trials: int, level: float) -> tuple[float, float]:
    """Wilson's confidence interval for a probability."""
    low, high = scipy.stats.binomtest(int(successes), trials).proportion_ci(level, method="wilson")
    return float(low), float(high)


def gain_interval(bare: ValueWithInterval, code: ValueWithInterval) -> tuple[float, float]:
    """Fieller's interval for the ratio of two infidelities, from the fidelities' own intervals.

    The interval starts at 0 if shot noise hides the bare qubit's error. It ends at infinity if shot
    noise hides the code's error.
    """
    top, bottom = (max(1 - fidelity, 0.0) for fidelity, _ in (bare, code))
    top_half, bottom_half = ((high - low) / 2 for _, (low, high) in (bare, code))
    top_clear, bottom_clear = top**2 - top_half**2, bottom**2 - bottom_half**2
    middle = top * bottom + math.sqrt(max((top * bottom) ** 2 - top_clear * bottom_clear, 0))
    return (
        top_clear / middle if top_clear > 0 and middle > 0 else 0.0,
        middle / bottom_clear if bottom_clear > 0 else math.inf,
    )
