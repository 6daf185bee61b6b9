"""The function of the encoding alone that joint search climbs.

Alternating between encoding and recovery takes steps as small as the noise. Here the recovery
follows the encoding instead, and L-BFGS climbs ``-log(1 - F)``, whose scale does not depend on how
weak the noise is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core._linalg import (
    Array,
    dagger,
    factor_to_choi,
    polar,
)
from ..core._maps import NoiseMap, fidelity_matrices, mean_map
from ._frame import Blend, Frame, settle
from ._lbfgs import Iterate, climb
from ._recovery import roomy_rank

# Keeps the logarithm finite at a perfect code.
_FLOOR = 1e-13
_MEMORY = 20
_LONGEST_STEP = 0.5


class Follower(NamedTuple):
    """The recovery that goes with an encoding, and how it does on each member."""

    factor: Array
    fidelities: Array
    weights: Array


def infidelity(iterate: Iterate) -> float:
    """The infidelity that an iterate's value stands for."""
    return math.exp(-iterate.value)


def _iterate(encoding: Array, fidelity: float, pull: Array, detail: Follower) -> Iterate:
    loss = max(1 - fidelity, 0.0) + _FLOOR
    # A rotation within the code space changes nothing, as the recovery can undo it.
    gradient = (pull - encoding @ (dagger(encoding) @ pull)) / loss
    return Iterate(encoding, -math.log(loss), gradient, detail)


def climb_best(
    members: Sequence[NoiseMap],
    start: Array,
    blend: Blend | None = None,
    factor: Array | None = None,
    max_rank: int | None = None,
) -> Iterator[Iterate]:
    """Climb the fidelity under the best recovery, which is re-solved from the last at each step.

    At the best recovery, the gradient is that of the fidelity with the recovery held fixed.
    """
    n, d = start.shape
    rank = min(roomy_rank(n, d), max_rank or n * d)

    def evaluate(point: Array, last: Iterate | None) -> Iterate:
        encoding = polar(point)
        frame = Frame(fidelity_matrices(members, encoding), d, floor=_FLOOR)
        if last is None:
            guess = frame.first_guess(rank) if factor is None else frame.enter(factor)
            slope, limit = 1e-12, 40
        else:
            guess = frame.enter(_carried(last.detail.factor, last.point, encoding))
            loss = infidelity(last)
            slope, limit = max(loss * min(1e-5, 1e-3 * last.slope * loss**0.5), 1e-20), 25
        inner, _ = settle(frame.ascend(guess, blend), slope, limit)
        detail = inner.detail
        follower = Follower(frame.leave(detail.factor), detail.fidelities, detail.weights)
        noise = mean_map(members, detail.weights)
        pull = noise.pull_back(factor_to_choi(follower.factor), encoding)
        return _iterate(encoding, inner.value, pull, follower)

    return climb(evaluate, start, resolution=1e-10, memory=_MEMORY, longest_step=_LONGEST_STEP)


def _carried(factor: Array, old: Array, new: Array) -> Array:
    """``factor`` under the least rotation that takes the old code space to the new."""
    rows = factor.reshape(len(factor), -1)
    middle = np.linalg.solve(np.eye(old.shape[1]) + dagger(new) @ old, dagger(old + new) @ rows)
    return (rows - (old + new) @ middle + 2 * new @ (dagger(old) @ rows)).reshape(factor.shape)
