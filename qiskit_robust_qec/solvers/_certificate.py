"""Upper bounds on the fidelity of every recovery, from the dual of the recovery's SDP.

A recovery with the Choi matrix ``X`` has the fidelity ``tr(M X)``, where ``M`` is the fidelity
matrix of the encoding and the noise (see ``NoiseMap``). Both matrices are ``nd x nd``, where ``n``
is the physical dimension and ``d`` is the logical dimension. The dual variable ``Y`` is a Hermitian
``n x n`` matrix.
"""

import numpy as np

from ..core._linalg import Array, add_on_code


def violation(matrix: Array, dual: Array) -> Array:
    """``M - Y ⊗ I``, which has no positive eigenvalue when ``Y`` is dual feasible."""
    copy = matrix.astype(np.result_type(matrix, dual))
    return add_on_code(copy, -dual, matrix.shape[-1] // dual.shape[-1])


def upper_bound(matrix: Array, dual: Array) -> float:
    """Return a bound on ``tr(M X)`` for all recoveries ``X``. Any Hermitian ``Y`` gives a bound.

    Let ``A = M - Y ⊗ I``, with the eigenvalues ``λ_1 ≥ λ_2 ≥ …``. Every recovery preserves the
    trace, so ``tr(M X) = tr Y + tr(A X)``. The eigenvalues of ``X`` lie between 0 and ``d``, and
    sum to ``n``. Write ``n = k d + r``, with ``r < d``. Then
    ``tr(A X) ≤ d (λ_1 + … + λ_k) + r λ_(k+1)``.

    If ``matrix`` and ``dual`` are stacks of diagonal blocks, the blocks' bounds are added.
    """
    if matrix.ndim > 2:
        return sum(map(upper_bound, matrix, dual))
    n = len(dual)
    d = len(matrix) // n
    values = np.linalg.eigvalsh(violation(matrix, dual))[::-1]
    return bound_from_spectrum(values, float(dual.trace().real), n, d)


def bound_from_spectrum(values: Array, trace: float, n: int, d: int) -> float:
    """Compute :func:`upper_bound` from ``tr Y`` and the eigenvalues of ``M - Y ⊗ I``.

    The eigenvalues must be in descending order. The result includes an allowance for rounding.
    """
    whole, rest = divmod(n, d)
    excess = d * values[:whole].sum() + rest * values[whole : whole + 1].sum()
    rounding = 4 * n * np.finfo(float).eps * abs(trace)
    return trace + max(float(excess), 0.0) + float(rounding)
