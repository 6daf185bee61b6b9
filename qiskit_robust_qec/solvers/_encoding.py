"""The best encoding for a fixed recovery.

For a fixed recovery ``X``, the fidelity of an encoding ``C`` is ``vec(C)† N(X) vec(C)``, where
``NoiseMap.encoding_matrix`` gives ``N``. The task is to maximise this fidelity subject to
``C† C = I``.

The recovery solver can do this task. If a recovery has a single Kraus operator ``R``, the solver
maximises a quadratic function of ``R`` subject to ``R† R = I``. The only difference is that ``R``
maps from the physical space and ``C`` maps into it. So this module exchanges the physical and
logical indices, and calls the recovery solver.

Throughout, ``factor`` is the fixed recovery (see ``core/_linalg.py``), and ``members`` are the
alternative noise channels.
"""

from collections.abc import Sequence

import numpy as np

from ..core._linalg import Array, factor_to_choi, split_indices
from ..core._maps import NoiseMap
from ._recovery import best_recovery


def exchanged_matrices(members: Sequence[NoiseMap], factor: Array) -> Array:
    """Return each member's ``N(X)``, reordered so that the logical index comes first.

    If the recovery solver gets these as its fidelity matrices, its solution is ``Cᵀ``.
    """
    d, choi = factor.shape[1], factor_to_choi(factor)
    stack = split_indices(np.stack([member.encoding_matrix(choi, d) for member in members]), d)
    return stack.transpose(0, 2, 1, 4, 3).reshape(len(members), d * stack.shape[1], -1)


def best_encoding(
    members: Sequence[NoiseMap], factor: Array, tol: float, budget: int, start: Array | None = None
) -> tuple[Array, bool]:
    """Find the isometry that maximises the lowest fidelity on any member.

    The solver first optimises over all encoding channels, which is a convex problem. Usually the
    best channel is an isometry, which is then the global optimum. Otherwise the solver returns a
    locally optimal isometry that is no worse than ``start``. ``budget`` limits the number of steps
    in each gradient ascent.

    Returns:
        The encoding, and whether the solver converged.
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
