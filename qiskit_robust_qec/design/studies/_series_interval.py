"""A confidence interval for the mean of a time series whose successive values are correlated."""

import math

import numpy as np
import scipy.fft
import scipy.stats

from ...core._linalg import Array

#: The minimum number of values for a finite interval. With fewer values, the correlation cannot be
#: estimated well enough.
SHORTEST = 8
# The cap on the estimated correlation of successive values. At 1, the interval would be infinite.
_MOST_CORRELATION = 0.95


def mean_interval(series: Array, confidence: float) -> tuple[float, float]:
    """Return a Student's t interval ``(low, high)`` for the mean of the series.

    The usual standard error is too small if successive values are correlated. This function uses
    the series' cosine transform instead. The series' mean is proportional to component 0, so the
    interval needs the variance of component 0. The next few components have nearly that variance,
    are nearly independent, and have an expected value of zero. The average of their squares
    therefore estimates the variance.

    With positive correlation, the variance falls somewhat as the frequency rises, which would make
    the estimate too low. Each squared component is therefore scaled up. The scale factors come from
    the spectrum of a first-order autoregression with the same correlation as the series.
    """
    count, mean = len(series), float(series.mean())
    if count < SHORTEST:
        return -math.inf, math.inf
    freedom = max(round(0.4 * count ** (2 / 3)), 2)
    centred = series - mean
    components = scipy.fft.dct(centred, norm="ortho")[1 : freedom + 1]
    measured = (centred[1:] @ centred[:-1]) / max(float(centred @ centred), 1e-300)
    # A short series gives a noisy estimate of the correlation, which is also too low on average. To
    # be safe, raise the estimate by its expected bias and by one standard error.
    bias, scatter = (1 + 3 * measured) / count, math.sqrt((1 - measured**2) / count)
    correlation = np.clip(measured + bias + scatter, 0, _MOST_CORRELATION)
    cosines = np.cos(np.pi * np.arange(1, freedom + 1) / count)
    shortfall = (1 + correlation**2 - 2 * correlation * cosines) / (1 - correlation) ** 2
    variance = np.mean(shortfall * components**2) / count
    half = float(scipy.stats.t.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance))
    return mean - half, mean + half
