"""A smooth stand-in for the least fidelity of an ensemble: the method of multipliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core._linalg import Array


def project_to_simplex(values: Array) -> Array:
    """The nearest vector of probabilities."""
    ordered = np.sort(values)[::-1]
    levels = (np.cumsum(ordered) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - levels[ordered > levels][-1], 0)


@dataclass(frozen=True)
class SmoothMinimum:
    """``min_w  w·F + softness |w - centre|² / 2`` over probability vectors ``w``.

    Maximising this and then moving the centre to the minimising ``w`` converges to the exact
    worst case while the softness stays finite. Members that do not bind get a weight of zero.
    """

    centre: Array
    softness: float

    @classmethod
    def even(cls, count: int) -> SmoothMinimum:
        """So soft that it is nearly the plain mean."""
        return cls(np.full(count, 1 / count), 1e3)

    @classmethod
    def around(cls, fidelities: Array) -> SmoothMinimum:
        """Equal weights, and a softness on the scale of these fidelities' spread."""
        scale = max(float(np.ptp(fidelities)), 1e-2 * (1 - float(fidelities.min())), 1e-10)
        return cls(np.full(len(fidelities), 1 / len(fidelities)), scale)

    def __call__(self, fidelities: Array) -> tuple[float, Array]:
        weights = project_to_simplex(self.centre - (fidelities - fidelities.min()) / self.softness)
        shift = weights - self.centre
        return float(weights @ fidelities + self.softness * (shift @ shift) / 2), weights

    def tightened(self, weights: Array, least_softness: float) -> SmoothMinimum:
        """The next round's objective."""
        return SmoothMinimum(weights, max(self.softness / 4, min(least_softness, self.softness)))
