"""The best encoding for a fixed recovery.

``vec(C)† N vec(C)`` under ``C† C = I`` is the recovery problem with the two spaces exchanged and
the rank held at one, so the recovery solver does the work.
"""

from collections.abc import Sequence

import numpy as np

from ..core._linalg import Array, factor_to_choi, split_indices
from ..core._maps import NoiseMap
from ._recovery import best_recovery


def exchanged_matrices(members: Sequence[NoiseMap], factor: Array) -> Array:
    """Each member's ``N(X)``, with the logical index first: a fidelity matrix for ``Cᵀ``."""
    d, choi = factor.shape[1], factor_to_choi(factor)
    stack = split_indices(np.stack([member.encoding_matrix(choi, d) for member in members]), d)
    return stack.transpose(0, 2, 1, 4, 3).reshape(len(members), d * stack.shape[1], -1)


def best_encoding(
    members: Sequence[NoiseMap], factor: Array, tol: float, budget: int, start: Array | None = None
) -> tuple[Array, bool]:
    """The isometry with the highest least fidelity, and whether the ascent converged.

    Where the best encoding *channel* is an isometry, as it usually is, this is the global optimum.
    Otherwise it is a local one, and no worse than ``start``.
    """
    matrices = exchanged_matrices(members, factor)
    found = best_recovery(
        matrices,
        matrices.shape[1] // factor.shape[1],
        tol=tol,
        max_iterations=budget,
        max_rank=1,
        start=None if start is None else start.T[:, :, None],
    )
    return np.ascontiguousarray(found.factor[:, :, 0].T), found.converged
