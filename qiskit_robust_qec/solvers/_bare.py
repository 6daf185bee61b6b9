"""The bare baseline: the best subsystems with no code, and the best correction on them alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core._linalg import Array
from ..core._maps import NoiseMap, bare_encoding, subsystem_states
from ._certificate import upper_bound
from ._recovery import Recovery, best_recovery, least_rank, rank_for


class Bare(NamedTuple):
    """The subsystems that hold the data, the fidelity, and the design on the whole code space."""

    subsystems: tuple[int, ...]
    fidelity: float
    encoding: Array
    factor: Array


def _choices(dims: Sequence[int], d: int) -> Iterator[tuple[int, ...]]:
    """The sets of subsystems that hold ``d`` levels with none to spare."""
    for size in range(1, min(len(dims), d.bit_length()) + 1):
        for chosen in itertools.combinations(range(len(dims)), size):
            levels = math.prod(dims[k] for k in chosen)
            if d <= levels < d * min(dims[k] for k in chosen):
                yield chosen


def best_bare(
    members: Sequence[NoiseMap], dims: Sequence[int], d: int, ancillas: int | None = None
) -> Bare:
    """The best place for unencoded data, while the other subsystems start in their ground state."""
    options = []
    for chosen in _choices(dims, d):
        stack = np.stack([member.bare_matrix(dims, chosen, d) for member in members])
        size = stack.shape[1] // d
        ceiling = min(upper_bound(matrix, np.zeros((size, size))) for matrix in stack)
        options.append((round(ceiling, 12), chosen, stack))
    found: list[tuple[tuple[int, ...], Recovery]] = []
    solved = set()
    for ceiling, chosen, stack in sorted(options, key=lambda option: -option[0]):
        if stack.tobytes() in solved or any(local.fidelity >= ceiling for _, local in found):
            continue
        solved.add(stack.tobytes())
        size = stack.shape[1] // d
        cap = None if ancillas is None else max(rank_for(ancillas, size, d), least_rank(size, d))
        found.append((chosen, best_recovery(stack, d, tol=1e-11, max_iterations=500, max_rank=cap)))
    chosen, local = max(found, key=lambda pair: round(pair[1].fidelity, 10))
    states, encoding = subsystem_states(dims, chosen), bare_encoding(dims, chosen, d)
    factor = np.zeros((states.size, d, states.shape[1], local.factor.shape[2]), local.factor.dtype)
    for rest, rows in enumerate(states.T):
        factor[rows, :, rest] = local.factor
    return Bare(chosen, local.fidelity, encoding, factor.reshape(states.size, d, -1))
