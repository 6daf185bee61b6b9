"""Coherent errors that stay constant during a shot: detuning and pulse errors.

A *pulse* is a physical rotation about an axis in the XY plane. A *pulse error* is an over-rotation
or under-rotation by a fixed fraction of the angle. A *wire* is a qubit of the simulated circuit.

The noise model gives the sizes of both errors, but their signs on each wire are unknown. Results
are therefore averaged over a few *runs*. Each run is one choice of all the signs. This module
chooses the runs, and also chooses the axes of decoupling pulses so that the errors cancel.
"""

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

# The candidates for the axes of decoupling pulses. Each is a cycle of angles from X, in units of π.
# In order, the candidates are (X, -X), XY4, (X, -X, -X, X), XY8 and X alone.
_SEQUENCES = ((0, 1), (0, 0.5, 0, 0.5), (0, 1, 1, 0), (0, 0.5, 0, 0.5, 0.5, 0, 0.5, 0), (0,))
# The candidates are always compared at this pulse error, and not at the noise model's own value.
_PROBE_ERROR = 0.01
# The most wires for which steady_runs tries every combination of the detunings' signs.
_MOST_COMBINED = 7


class SteadyErrors(NamedTuple):
    """The signed errors of one wire, as arrays with one entry per run.

    Attributes:
        detuning: The frequency offset, in hertz.
        pulse_error: The fraction of its angle by which a pulse over-rotates.
    """

    detuning: Array
    pulse_error: Array

    @classmethod
    def corners(cls, detuning: float, pulse_error: float) -> SteadyErrors:
        """Return the errors of a single wire in four runs, one for each combination of signs."""
        return cls(detuning * np.array([1, 1, -1, -1]), pulse_error * np.array([1, -1, 1, -1]))

    def precession(self, seconds: float | Array) -> Array:
        """Return each run's Pauli transfer matrix for the Z rotation that the detuning causes."""
        return rotation_matrices((0, 0, 1), -2 * np.pi * seconds * self.detuning)

    def overshoot(self, angle: float, axis: float) -> Array:
        """Return each run's Pauli transfer matrix for the over-rotation of one pulse.

        The pulse rotates by ``angle``, about an axis at the angle ``axis`` from X, both in radians.
        """
        return rotation_matrices((math.cos(axis), math.sin(axis), 0), angle * self.pulse_error)

    def left_by(self, starts: Sequence[float], axes: Sequence[float], length: float) -> Array:
        """Return each run's Pauli transfer matrix for a whole wait with imperfect π pulses.

        Args:
            starts: The time of each pulse, in seconds. The pulses are taken to be instantaneous.
            axes: The axis of each pulse, as an angle from X in units of π.
            length: The length of the wait, in seconds.
        """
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
    """Choose the runs, and return the errors of each wire of the decoupling ``pattern``.

    Trying every combination of signs would take too many runs. Instead, the signs come from a
    Hadamard matrix, with a row for each run and a column for each unknown sign. Each sign then
    averages to zero over the runs, and so does the product of any two signs. The same is true over
    all combinations, so the two averages agree to second order in the errors' rotation angles.

    Second order is not enough if a wire has no pulses, because its detuning builds up a large
    angle. The first ``_MOST_COMBINED`` wires then get every combination of their detunings' signs.
    """
    width = len(pattern)
    varied = width * (bool(detuning) + bool(pulse_error))
    bits = varied.bit_length()
    if detuning and not all(pattern):
        bits = max(bits, min(width, _MOST_COMBINED))
    # Prefer columns whose index has an odd number of 1 bits. If those columns suffice, the product
    # of any three signs also averages to zero, and the average is exact to third order.
    columns = sorted(range(1, 2**bits), key=lambda k: (k.bit_count() % 2 == 0, k.bit_count()))
    signs = scipy.linalg.hadamard(2**bits)[:, columns[:varied] or [0] * width].T
    return [
        SteadyErrors(detuning * own, pulse_error * other)
        for own, other in zip(signs[:width], signs[-width:], strict=True)
    ]


def best_axes(starts: Sequence[float], length: float, detuning: float) -> list[float]:
    """Return the axis of each pulse, chosen so that the detuning and the pulse errors cancel best.

    ``starts`` holds the times of the π pulses in a wait of ``length`` seconds. Each axis is an
    angle from X, in units of π.
    """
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
