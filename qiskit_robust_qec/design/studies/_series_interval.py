"""A confidence interval for the mean of a time series whose successive values are correlated."""

import math

import numpy as np
import scipy.fft
import scipy.stats

from ...core._linalg import Array

#: The minimum number of values for a finite interval. With fewer values, the correlation cannot be
#: estimated well enough.
SHORTEST = 8
# The cap on the estimated correlation of successive values. The interval's width diverges at 1.
_MOST_CORRELATION = 0.95


def mean_interval(series: Array, confidence: float) -> tuple[float, float]:
    """Return a Student's t interval ``(low, high)`` for the mean of the series.

    The usual standard error is too small if successive values are correlated. So the variance of
    the mean is estimated from the few lowest-frequency components of the series' cosine transform.
    Those components are nearly independent, and each has nearly the same variance as the
    zero-frequency component, which gives the mean.

    With positive correlation, the components still have somewhat less variance than the
    zero-frequency component. Each is therefore scaled up by the ratio that a first-order
    autoregression would have, given the correlation measured in this series.
    """
    count, mean = len(series), float(series.mean())
    if count < SHORTEST:
        return -math.inf, math.inf
    freedom = max(round(0.4 * count ** (2 / 3)), 2)
    centred = series - mean
    components = scipy.fft.dct(centred, norm="ortho")[1 : freedom + 1]
    measured = (centred[1:] @ centred[:-1]) / max(float(centred @ centred), 1e-300)
    # The correlation measured in a short series is biased low, and is noisy. To be safe, add the
    # bias and one standard error.
    bias, scatter = (1 + 3 * measured) / count, math.sqrt((1 - measured**2) / count)
    correlation = np.clip(measured + bias + scatter, 0, _MOST_CORRELATION)
    cosines = np.cos(np.pi * np.arange(1, freedom + 1) / count)
    shortfall = (1 + correlation**2 - 2 * correlation * cosines) / (1 - correlation) ** 2
    variance = np.mean(shortfall * components**2) / count
    half = float(scipy.stats.t.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance))
    return mean - half, mean + half
