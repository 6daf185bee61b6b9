"""A smooth approximation to the lowest fidelity on any member of an ensemble.

A *member* is one of the ensemble's possible noise channels. The minimum of the members' fidelities
is not differentiable where two of them are equal, so a gradient ascent cannot maximise it directly.
The method of multipliers maximises a sequence of smooth approximations instead.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core._linalg import Array


def project_to_simplex(values: Array) -> Array:
    """Return the probability vector that is nearest to ``values``."""
    ordered = np.sort(values)[::-1]
    levels = (np.cumsum(ordered) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - levels[ordered > levels][-1], 0)


@dataclass(frozen=True)
class SmoothMinimum:
    """The minimum of ``w·F + softness |w - centre|² / 2`` over probability vectors ``w``.

    ``F`` holds the members' fidelities. With a ``softness`` of zero, the minimum would be exactly
    the lowest fidelity. A positive ``softness`` pulls the weights ``w`` towards ``centre``, which
    makes the minimum smooth in ``F``. Call the object with ``F`` to get the minimum and its ``w``.

    A solver maximises this function, moves ``centre`` to the resulting ``w``, and repeats. The
    repetitions converge to the exact worst-case optimum, even if ``softness`` stays above zero. At
    convergence, only the members with the lowest fidelity have a non-zero weight.
    """

    centre: Array
    softness: float

    @classmethod
    def even(cls, count: int) -> SmoothMinimum:
        """Use equal weights, and a softness so large that the function is nearly the plain mean."""
        return cls(np.full(count, 1 / count), 1e3)

    @classmethod
    def around(cls, fidelities: Array) -> SmoothMinimum:
        """Use equal weights, and a softness comparable to the spread of ``fidelities``."""
        scale = max(float(np.ptp(fidelities)), 1e-2 * (1 - float(fidelities.min())), 1e-10)
        return cls(np.full(len(fidelities), 1 / len(fidelities)), scale)

    def __call__(self, fidelities: Array) -> tuple[float, Array]:
        weights = project_to_simplex(self.centre - (fidelities - fidelities.min()) / self.softness)
        shift = weights - self.centre
        return float(weights @ fidelities + self.softness * (shift @ shift) / 2), weights

    def tightened(self, weights: Array, least_softness: float) -> SmoothMinimum:
        """Return the next approximation, which is centred on ``weights``.

        The softness is divided by 4, but is not reduced below ``least_softness``.
        """
        return SmoothMinimum(weights, max(self.softness / 4, min(least_softness, self.softness)))
