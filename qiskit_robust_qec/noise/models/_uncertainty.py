"""Build an ensemble of channels from a noise model whose parameters are uncertain.

Each channel of the ensemble, called a *member*, is the model at one set of parameter values.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...core import _checks
from ...core._errors import InputError, warn
from ...core._linalg import Array, Seed
from ...core._system import ErrorSystem
from ...devices._coherence import checked_times
from .._channel import ChannelLike
from .._ensemble import Ensemble
from .._relaxation import idle_noise

#: A function from keyword parameters to a channel.
Model = Callable[..., ChannelLike]
Ranges = Mapping[str, tuple[float, float]]


def from_grid(model: Model, axes: Mapping[str, Sequence[object]]) -> Ensemble:
    """Make an ensemble with a member for each combination of parameter values.

    The members are ordered so that the last parameter in ``axes`` changes fastest.

    Args:
        model: A function from keyword parameters to a channel or an error system.
        axes: The values of each parameter.

    Returns:
        An ensemble with equal weights.

    Raises:
        InputError: If ``axes`` is malformed, or the model does not give channels of one size.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> rq.noise.from_grid(lambda p: rq.noise.bit_flips(3, p), {"p": [0.1, 0.2]})
        <Ensemble of 2 channel(s) on dims (2, 2, 2)>
    """
    if not isinstance(axes, Mapping) or not all(np.iterable(axis) for axis in axes.values()):
        raise InputError(f"axes must map each parameter's name to its values, but is {axes!r}.")
    points = itertools.product(*axes.values())
    return Ensemble([model(**dict(zip(axes, point, strict=True))) for point in points])


def from_samples(model: Model, ranges: Ranges, *, samples: int = 20, seed: Seed = None) -> Ensemble:
    """Make an ensemble by drawing each parameter uniformly and independently from its range.

    Args:
        model: A function from keyword parameters to a channel or an error system.
        ranges: The lowest and the highest value of each parameter.
        samples: The number of members.
        seed: Makes the draw repeatable.

    Returns:
        An ensemble of ``samples`` members with equal weights.

    Raises:
        InputError: If ``ranges`` is malformed, or the model does not give channels of one size.
    """
    low, high = range_limits(ranges)
    shape = _checks.integer(samples, "samples", 1), len(low)
    points = _checks.generator(seed).uniform(low, high, shape).tolist()
    return Ensemble([model(**dict(zip(ranges, point, strict=True))) for point in points])


def from_drift(
    t1: Sequence[float],
    t2: Sequence[float],
    *,
    duration: float,
    drift: float,
    samples: int = 20,
    seed: Seed = None,
) -> Ensemble:
    """Make an ensemble of idle noise in which every T1 and T2 varies independently.

    Args:
        t1: Each qubit's nominal T1, in seconds.
        t2: Each qubit's nominal T2, in seconds.
        duration: The idle time, in seconds.
        drift: The largest relative change of each time, such as 0.2 for ±20%.
        samples: The number of members.
        seed: Makes the draw repeatable.

    Returns:
        An ensemble of ``samples`` members with equal weights.

    Raises:
        InputError: If a time is not positive, the qubits do not each have one T1 and one T2, or
            ``drift`` is not a fraction below 1.
    """
    model, ranges = drift_model(t1, t2, duration=duration, drift=drift)
    return from_samples(model, ranges, samples=samples, seed=seed)


def drift_model(
    t1: Sequence[float], t2: Sequence[float], *, duration: float, drift: float
) -> tuple[Model, Ranges]:
    """Return the model and the parameter ranges that :func:`from_drift` samples from.

    A few samples can miss the worst case, so use this function to search the whole ranges. The
    parameters are named ``t1_0``, ``t2_0``, ``t1_1`` and so on. For example, ``t1_0`` is the factor
    by which the nominal T1 of qubit 0 is multiplied.

    Returns:
        The model and its ranges, as :func:`optimize_over_range` takes them.

    Raises:
        InputError: If a time is not positive, the qubits do not each have one T1 and one T2, or
            ``drift`` is not a fraction below 1.
    """
    t1, t2 = checked_times(t1, t2)
    if _checks.number(drift, "drift") >= 1:
        raise InputError(f"drift must be a fraction below 1, such as 0.2 for 20%, but is {drift}.")
    count = len(t1)
    if tight := [k for k in range(count) if t2[k] * (1 + drift) > 2 * t1[k] * (1 - drift)]:
        warn(f"Drift can take T2 of code qubits {tight} above 2·T1. It is clamped where it does.")

    def model(**factors: float) -> ErrorSystem:
        first = [t1[k] * factors[f"t1_{k}"] for k in range(count)]
        second = [min(t2[k] * factors[f"t2_{k}"], 2 * first[k]) for k in range(count)]
        return idle_noise(first, second, duration)

    names = [f"{time}_{k}" for k in range(count) for time in ("t1", "t2")]
    return model, dict.fromkeys(names, (1 - drift, 1 + drift))


def range_limits(ranges: Ranges) -> tuple[Array, Array]:
    """Validate ``ranges``, and return an array of lower limits and an array of upper limits."""
    rule = "ranges must map each parameter's name to (low, high)"
    if not isinstance(ranges, Mapping):
        raise InputError(f"{rule}, but is {ranges!r}.")
    limits = _checks.finite_array(list(ranges.values()), "ranges", 2).real
    if limits.shape[1] != 2 or (limits[:, 0] > limits[:, 1]).any():
        raise InputError(f"{rule}, but is {dict(ranges)}.")
    return limits[:, 0], limits[:, 1]
