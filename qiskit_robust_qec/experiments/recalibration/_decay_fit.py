"""Fitting T1, T2 and the readout errors to counts, for many qubits at once.

The probability of measuring 1 decays exponentially with the delay, and the counts are binomial. The
fit maximises their likelihood by Fisher scoring, starting from the best of a grid of decay rates.
The inverse of the Fisher information gives the error bars.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, rel_entr

from ...core._linalg import Array

_ITERATIONS = 40
_GRID_SIZE = 48
# One step changes the logarithm of a rate, or of the odds of an outcome, by at most this much.
_MAX_STEP = 1.0
_MAX_PARAMETER = 25
_RIDGE = 0.1
# A fit fails if its relative error is above the first limit, or if the probabilities of measuring 1
# from |1⟩ and from |0⟩ differ by less than the second.
_MAX_RELATIVE_ERROR = 0.25
_MIN_CONTRAST = 0.1


class Readings(NamedTuple):
    """Counts after some delays.

    Attributes:
        delays: In seconds, ``[point]``.
        ones: How often each qubit was read as 1, ``[qubit, point]``.
        shots: The number of shots, in a shape that broadcasts to that of ``ones``.
    """

    delays: Array
    ones: Array
    shots: Array


class Estimates(NamedTuple):
    """One value for each qubit, with its standard error. Both are NaN where the fit failed."""

    values: Array
    errors: Array


class RelaxationFit(NamedTuple):
    """T1, and the chances of reading a 0 as 1 and a 1 as 0."""

    t1: Estimates
    misread_zero: Estimates
    misread_one: Estimates


def fit_relaxation(ground: Readings, excited: Readings) -> RelaxationFit:
    """Fit the decay of qubits that were prepared in 0 and in 1. Each needs a delay of zero.

    Both curves decay to the same fitted level, so a thermal population does not bias T1.
    """
    delays = np.concatenate([ground.delays, excited.delays])
    curve = np.repeat([0, 1], [len(ground.delays), len(excited.delays)])
    ones = np.hstack([ground.ones, excited.ones])
    shots = np.hstack([np.broadcast_to(part.shots, part.ones.shape) for part in (ground, excited)])
    time, starts = _fit_decay(Readings(delays, ones, shots), curve, None)
    (zero, one), (zero_error, one_error) = starts.values.T, starts.errors.T
    readable = one - zero >= _MIN_CONTRAST
    return RelaxationFit(
        _nan_unless(readable, time),
        _nan_unless(readable, Estimates(zero, zero_error)),
        _nan_unless(readable, Estimates(1 - one, one_error)),
    )


def fit_echo(echo: Readings, relaxation: RelaxationFit) -> Estimates:
    """Fit T2 to echoes, which end in 0 without dephasing, and in a random bit once dephased."""
    middle = (1 + relaxation.misread_zero.values - relaxation.misread_one.values) / 2
    curve = np.zeros(len(echo.delays), int)
    time, starts = _fit_decay(echo, curve, np.nan_to_num(middle, nan=0.5))
    return _nan_unless(middle - starts.values[:, 0] >= _MIN_CONTRAST / 2, time)


def _nan_unless(works: Array, estimates: Estimates) -> Estimates:
    return Estimates(*(np.where(works, part, np.nan) for part in estimates))


def _fit_decay(readings: Readings, curve: Array, end: Array | None) -> tuple[Estimates, Estimates]:
    """Fit ``end + (start[curve] - end) exp(-delay / time)`` by Fisher scoring.

    The parameters are the logarithm of the rate, and the logits of the starting levels. If ``end``
    is None, the logit of the final level is fitted too.

    Returns:
        The time ``[qubit]``, and the starts ``[qubit, curve]``.
    """
    shots = np.broadcast_to(readings.shots, readings.ones.shape)
    # Adding half a count to each outcome keeps an unseen outcome from having probability zero.
    observed = (readings.ones + 0.5) / (shots + 1)
    delays, on_curve = readings.delays, np.eye(curve.max() + 1)[curve]

    def chances_and_slopes(parameters: Array) -> tuple[Array, Array]:
        exponent = np.exp(parameters[:, :1]) * delays
        left, levels = np.exp(-exponent), expit(parameters[:, 1:])
        start = levels[:, curve]
        last = levels[:, -1:] if end is None else end[:, None]
        slopes = [-(start - last) * left * exponent]
        slopes += [start * (1 - start) * left * member for member in on_curve.T]
        if end is None:
            slopes.append(last * (1 - last) * (1 - left))
        return last + (start - last) * left, np.stack(slopes, axis=-1)

    def deviance(chances: Array) -> Array:
        divergence = rel_entr(observed, chances) + rel_entr(1 - observed, 1 - chances)
        return np.asarray(2 * (shots * divergence).sum(axis=1))

    first = [(observed * at).sum(axis=1) / at.sum() for at in on_curve.T * (delays == 0)]
    levels = logit(np.column_stack(first + first[:1] * (end is None)))
    shortest, longest = delays[delays > 0].min(), delays.max()
    rates = np.linspace(np.log(1e-3 / longest), np.log(30 / shortest), _GRID_SIZE)
    trials = np.array([np.insert(levels, 0, rate, axis=1) for rate in rates])
    best = np.argmin([deviance(chances_and_slopes(trial)[0]) for trial in trials], axis=0)
    parameters = trials[best, np.arange(len(best))]
    for _ in range(_ITERATIONS):
        chances, slopes = chances_and_slopes(parameters)
        weights = shots / (chances * (1 - chances))
        information = np.einsum("qp,qpi,qpj->qij", weights, slopes, slopes)
        # If the counts do not determine a parameter, the ridge keeps it from moving, and gives it a
        # huge error bar.
        covariance = np.linalg.inv(information + _RIDGE * np.eye(slopes.shape[-1]))
        step = np.einsum("qij,qp,qpj->qi", covariance, weights * (observed - chances), slopes)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP, 1)
        parameters = np.clip(parameters + step, -_MAX_PARAMETER, _MAX_PARAMETER)
    # Counts that stray from the curve, as under drift, widen the error bars.
    scatter = np.maximum(deviance(chances) / max(len(delays) - slopes.shape[-1], 1), 1)
    errors = np.sqrt(np.einsum("qii->qi", covariance) * scatter[:, None])
    time, columns = np.exp(-parameters[:, 0]), slice(1, 1 + on_curve.shape[1])
    works = (errors[:, 0] <= _MAX_RELATIVE_ERROR) & (np.abs(step[:, 0]) <= errors[:, 0])
    works &= time >= shortest / 2  # A quicker decay is over before the first delay.
    starts = expit(parameters[:, columns])
    return (
        _nan_unless(works, Estimates(time, time * errors[:, 0])),
        Estimates(starts, starts * (1 - starts) * errors[:, columns]),
    )
