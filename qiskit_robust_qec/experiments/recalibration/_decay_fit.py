"""Fit T1, T2 and the readout errors to counts, for many qubits at once.

The probability of measuring 1 relaxes exponentially with the delay, from a starting level to a
final level. The counts are binomial. The fit first picks the best decay rate on a grid. It then
maximises the likelihood by Fisher scoring, which is Newton's method with the Fisher information in
place of the Hessian. The inverse of the Fisher information gives the error bars.

The fitted parameters are the logarithm of the decay rate, and the logits of the levels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, rel_entr

from ...core._linalg import Array

# The number of steps of Fisher scoring.
_ITERATIONS = 40
# The number of decay rates on the starting grid.
_GRID_SIZE = 48
# The most that one step may change a parameter.
_MAX_STEP = 1.0
# The largest absolute value of a parameter. The bound keeps the levels from reaching 0 or 1.
_MAX_PARAMETER = 25
# The ridge regularisation, which is added to the diagonal of the Fisher information.
_RIDGE = 0.1
# A fit fails if the standard error of its T1 or T2 is more than this fraction of the value.
_MAX_RELATIVE_ERROR = 0.25
# A qubit's fits fail if its readout contrast, P(1 | prepared 1) - P(1 | prepared 0), is below this.
# An echo decays only halfway, to a random bit, so its curve need span only half of this value.
_MIN_CONTRAST = 0.1


class Readings(NamedTuple):
    """The counts of one kind of circuit, at several delays.

    Attributes:
        delays: The delays in seconds, ``[delay]``.
        ones: How often each qubit was read as 1, ``[qubit, delay]``.
        shots: The number of shots, in a shape that broadcasts to the shape of ``ones``.
    """

    delays: Array
    ones: Array
    shots: Array


class Estimates(NamedTuple):
    """One value for each qubit, with its standard error. Both are NaN where the fit failed."""

    values: Array
    errors: Array


class RelaxationFit(NamedTuple):
    """The estimates of T1 and of both readout errors. ``misread_zero`` is P(read 1 | state 0)."""

    t1: Estimates
    misread_zero: Estimates
    misread_one: Estimates


def fit_relaxation(ground: Readings, excited: Readings) -> RelaxationFit:
    """Fit T1 and the readout errors to the counts of qubits prepared in |0⟩ and in |1⟩.

    Both ``ground`` and ``excited`` must include a delay of zero. Both decay towards the same final
    level. That level is fitted too, so that a thermal population does not bias T1.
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
    """Fit T2 to the counts of Hahn echoes.

    After full dephasing an echo gives a random bit, so the final level is known and is not fitted.
    That level is 1/2, adjusted for the readout errors in ``relaxation``.
    """
    middle = (1 + relaxation.misread_zero.values - relaxation.misread_one.values) / 2
    curve = np.zeros(len(echo.delays), int)
    time, starts = _fit_decay(echo, curve, np.nan_to_num(middle, nan=0.5))
    return _nan_unless(middle - starts.values[:, 0] >= _MIN_CONTRAST / 2, time)


def _nan_unless(works: Array, estimates: Estimates) -> Estimates:
    return Estimates(*(np.where(works, part, np.nan) for part in estimates))


def _fit_decay(readings: Readings, curve: Array, end: Array | None) -> tuple[Estimates, Estimates]:
    """Fit ``end + (start[curve] - end) exp(-delay / time)`` to each qubit's frequency of 1.

    Several curves can be fitted together. They share the decay time and the final level, but each
    curve has a separate starting level.

    Args:
        readings: The counts of all curves, joined along the axis of the delays.
        curve: For each delay, the index of the curve that it belongs to.
        end: Each qubit's final level, or None to fit the final level too.

    Returns:
        The decay times ``[qubit]``, and the starting levels ``[qubit, curve]``.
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
        # If the counts do not determine a parameter, the Fisher information is singular. The ridge
        # makes it invertible, and that parameter then gets a large error bar.
        covariance = np.linalg.inv(information + _RIDGE * np.eye(slopes.shape[-1]))
        step = np.einsum("qij,qp,qpj->qi", covariance, weights * (observed - chances), slopes)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP, 1)
        parameters = np.clip(parameters + step, -_MAX_PARAMETER, _MAX_PARAMETER)
    # Widen the error bars if the counts deviate from the curve by more than shot noise, as they do
    # when a qubit drifts.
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
