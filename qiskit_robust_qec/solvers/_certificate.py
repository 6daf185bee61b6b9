"""Upper bounds on the fidelity of every recovery, from the dual of the recovery program."""

import numpy as np

from ..core._linalg import Array, add_on_code


def violation(matrix: Array, dual: Array) -> Array:
    """``M - Y ⊗ I``, which has no positive eigenvalue when ``Y`` is dual feasible."""
    copy = matrix.astype(np.result_type(matrix, dual))
    return add_on_code(copy, -dual, matrix.shape[-1] // dual.shape[-1])


def upper_bound(matrix: Array, dual: Array) -> float:
    """A bound on ``tr(M X)`` over all recoveries ``X``, true for any Hermitian ``Y``.

    ``tr(M X) = tr Y + tr((M - Y ⊗ I) X)``, and ``X`` has trace ``n`` and eigenvalues of at most
    ``d``. So the last term is at most ``d`` times the sum of the ``n / d`` largest eigenvalues.
    The bounds of blocks add up.
    """
    if matrix.ndim > 2:
        return sum(map(upper_bound, matrix, dual))
    n = len(dual)
    d = len(matrix) // n
    values = np.linalg.eigvalsh(violation(matrix, dual))[::-1]
    return bound_from_spectrum(values, float(dual.trace().real), n, d)


def bound_from_spectrum(values: Array, trace: float, n: int, d: int) -> float:
    """That bound, from the falling eigenvalues of ``M - Y ⊗ I`` and the trace of ``Y``."""
    whole, rest = divmod(n, d)
    excess = d * values[:whole].sum() + rest * values[whole : whole + 1].sum()
    rounding = 4 * n * np.finfo(float).eps * abs(trace)
    return trace + max(float(excess), 0.0) + float(rounding)
