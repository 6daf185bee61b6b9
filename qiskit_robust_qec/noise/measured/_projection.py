"""The channel nearest to an estimated Choi matrix."""

import math

import numpy as np

from ...core._channels import choi_to_kraus, trace_preserving
from ...core._linalg import Array, add_on_code, dagger, hermitian_part, trace_logical


def shot_noise_limit(choi: Array, shots: int) -> float:
    """How far from a channel shot noise can put an estimate, in Frobenius norm.

    Linear inversion errs by about ``3.3^k / √shots`` on k qubits, and projecting removes a part.
    """
    return 1.5 * 3.3 ** math.log(len(choi), 4) / math.sqrt(shots)


def nearest_channel(choi: Array) -> tuple[Array, float]:
    """The Kraus operators of the Frobenius-nearest channel, and the distance to it.

    The projection is ``(A + Λ ⊗ I)₊`` for the multiplier Λ that makes it preserve the trace. That
    is found by accelerated ascent on the dual.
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
