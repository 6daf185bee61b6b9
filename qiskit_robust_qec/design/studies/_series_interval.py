"""A confidence interval for the mean of a series whose neighbours are correlated."""

import math

import numpy as np
import scipy.fft
import scipy.stats

from ...core._linalg import Array

#: A shorter series says too little about its own correlation to have an interval.
SHORTEST = 8
_MOST_CORRELATION = 0.95


def mean_interval(series: Array, confidence: float) -> tuple[float, float]:
    """Student's interval from the series' few slowest cosine components.

    Those are nearly independent, and vary about as much as the mean does. What they still miss is
    made up as for a first-order autoregression with the series' own correlation.
    """
    count, mean = len(series), float(series.mean())
    if count < SHORTEST:
        return -math.inf, math.inf
    freedom = max(round(0.4 * count ** (2 / 3)), 2)
    centred = series - mean
    components = scipy.fft.dct(centred, norm="ortho")[1 : freedom + 1]
    measured = (centred[1:] @ centred[:-1]) / max(float(centred @ centred), 1e-300)
    # A short series shows too little of its correlation, and with some scatter.
    bias, scatter = (1 + 3 * measured) / count, math.sqrt((1 - measured**2) / count)
    correlation = np.clip(measured + bias + scatter, 0, _MOST_CORRELATION)
    cosines = np.cos(np.pi * np.arange(1, freedom + 1) / count)
    shortfall = (1 + correlation**2 - 2 * correlation * cosines) / (1 - correlation) ** 2
    variance = np.mean(shortfall * components**2) / count
    half = float(scipy.stats.t.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance))
    return mean - half, mean + half
