"""Errors that keep their size through a shot: detuning, and pulses that turn too far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...core._linalg import Array
from ...core._transfer import rotation_matrices
from ._decoupling import PulsePattern

# The axes to choose among, which repeat: X -X, XY4, X -X -X X, XY8 and plain X.
_SEQUENCES = ((0, 1), (0, 0.5, 0, 0.5), (0, 1, 1, 0), (0, 0.5, 0, 0.5, 0.5, 0, 0.5, 0), (0,))
# Sequences are compared at this pulse error, also where the model has none.
_PROBE_ERROR = 0.01
# The most wires whose detunings get every combination of signs.
_MOST_COMBINED = 7


class SteadyErrors(NamedTuple):
    """One wire's errors in each of a few *runs*, whose mean stands for that over unknown signs.

    Attributes:
        detuning: In hertz.
        pulse_error: The share of its angle by which a pulse turns too far.
    """

    detuning: Array
    pulse_error: Array

    @classmethod
    def corners(cls, detuning: float, pulse_error: float) -> SteadyErrors:
        """Every combination of signs, for a wire on its own."""
        return cls(detuning * np.array([1, 1, -1, -1]), pulse_error * np.array([1, -1, 1, -1]))

    def precession(self, seconds: float | Array) -> Array:
        """The transfer matrix of the detuning over this time, in each run."""
        return rotation_matrices((0, 0, 1), -2 * np.pi * seconds * self.detuning)

    def overshoot(self, angle: float, axis: float) -> Array:
        """The transfer matrix of what a pulse turns too far, in each run."""
        return rotation_matrices((math.cos(axis), math.sin(axis), 0), angle * self.pulse_error)

    def left_by(self, starts: Sequence[float], axes: Sequence[float], length: float) -> Array:
        """The turn that a wait with these pulses leaves in each run. Axes are in half turns."""
        gaps = np.diff([0.0, *starts, length])
        waits = self.precession(gaps[:, None])
        pulses = {
            axis: rotation_matrices(
                (math.cos(np.pi * axis), math.sin(np.pi * axis), 0), np.pi * (1 + self.pulse_error)
            )
            for axis in set(axes)
        }
        turn: Array = waits[0]
        for axis, wait in zip(axes, waits[1:], strict=True):
            turn = wait @ pulses[axis] @ turn
        return turn


def steady_runs(detuning: float, pulse_error: float, pattern: PulsePattern) -> list[SteadyErrors]:
    """Each wire's errors, in runs over which any two signs are independent.

    That gives the exact mean to second order in the small angles. A wire with no pulses gathers a
    large one, so the detunings then get every combination of signs.
    """
    width = len(pattern)
    varied = width * (bool(detuning) + bool(pulse_error))
    bits = varied.bit_length()
    if detuning and not all(pattern):
        bits = max(bits, min(width, _MOST_COMBINED))
    # No three columns of odd weight multiply to one, which also cancels the third order.
    columns = sorted(range(1, 2**bits), key=lambda k: (k.bit_count() % 2 == 0, k.bit_count()))
    signs = scipy.linalg.hadamard(2**bits)[:, columns[:varied] or [0] * width].T
    return [
        SteadyErrors(detuning * own, pulse_error * other)
        for own, other in zip(signs[:width], signs[-width:], strict=True)
    ]


def best_axes(starts: Sequence[float], length: float, detuning: float) -> list[float]:
    """The axes, in half turns, under which the errors of pulses at these times cancel best."""
    return list(_best_axes(tuple(starts), length, detuning))


@lru_cache(maxsize=256)
def _best_axes(starts: tuple[float, ...], length: float, detuning: float) -> list[float]:
    errors, count = SteadyErrors.corners(detuning, _PROBE_ERROR), len(starts)
    options = [
        list(cycle) * (count // len(cycle)) for cycle in _SEQUENCES if count % len(cycle) == 0
    ]

    def closeness(axes: list[Any]) -> float:
        return round(float(errors.left_by(starts, axes, length).mean(axis=0).trace()), 9)

    return max(options, key=closeness)
