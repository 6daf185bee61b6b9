"""Project an estimated Choi matrix onto the nearest valid channel."""

import math

import numpy as np

from ...core._channels import choi_to_kraus, trace_preserving
from ...core._linalg import Array, add_on_code, dagger, hermitian_part, trace_logical


def shot_noise_limit(choi: Array, shots: int) -> float:
    """Return the largest Frobenius distance from a channel that shot noise plausibly explains.

    On k qubits, an estimate by linear inversion lies about ``3.3^k / √shots`` from the true
    channel. The nearest channel is at most that far away. To leave a margin, the limit is
    ``1.5 * 3.3^k / √shots``.
    """
    return 1.5 * 3.3 ** math.log(len(choi), 4) / math.sqrt(shots)


def nearest_channel(choi: Array) -> tuple[Array, float]:
    """Return the nearest channel's Kraus operators, and its Frobenius distance from ``choi``.

    For an estimate A, the nearest channel's Choi matrix is ``(A + Λ ⊗ I)₊``, where ``₊`` sets the
    negative eigenvalues to zero. Λ is the Lagrange multiplier for trace preservation, and is found
    by accelerated gradient ascent on the dual problem.
    """
    size, estimate = math.isqrt(len(choi)), hermitian_part(choi).astype(complex)
    multiplier = ahead = np.zeros((size, size), complex)
    streak = 0
    for _ in range(100_000):
        values, vectors = np.linalg.eigh(add_on_code(estimate.copy(), ahead, size))
        nearest = (vectors * np.maximum(values, 0)) @ dagger(vectors)
        shortfall = np.eye(size) - trace_logical(nearest, size)
        if np.abs(shortfall).max() < 1e-13 * size:
            break
        step = ahead + shortfall / size - multiplier
        streak = streak + 1 if np.vdot(shortfall, step).real > 0 else 0
        multiplier = multiplier + step
        ahead = multiplier + streak / (streak + 3) * step
    operators = trace_preserving(choi_to_kraus(nearest, size), "The projected estimate")
    return operators, float(np.linalg.norm(nearest - choi))
