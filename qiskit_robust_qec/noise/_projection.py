"""The channel nearest to an estimated Choi matrix."""

from __future__ import annotations

import math

import numpy as np

from ..core._channels import choi_to_kraus, trace_preserving
from ..core._errors import InputError
from ..core._linalg import Array, add_on_code, dagger, hermitian_part, split_indices, trace_logical


def check_convention(choi: Array, name: str) -> None:
    """Refuse a matrix that no amount of shot noise explains, naming the likely mistake."""
    size = math.isqrt(len(choi))
    if choi.shape != (size**2, size**2) or size < 2:
        raise InputError(f"{name} has shape {choi.shape}, but a Choi matrix is d² x d².")
    trace = choi.trace().real
    if abs(trace - 1) < 0.2:
        raise InputError(
            f"{name} has trace {trace:.3g}, like a normalised Choi state or a chi matrix. Qiskit's "
            f"Choi matrix has trace {size}: multiply a Choi state by {size}."
        )
    if abs(trace / size - 1) > 0.25 or np.abs(choi - dagger(choi)).max() > 0.3:
        raise InputError(
            f"{name} is not Hermitian with trace {size} (its trace is {trace:.3g}), so it is no "
            "Choi matrix. Convert a superoperator or a PTM with Qiskit's Choi()."
        )
    miss = np.abs(trace_logical(choi, size) - np.eye(size)).max()
    swapped_miss = np.abs(np.einsum("iaib->ab", split_indices(choi, size)) - np.eye(size)).max()
    if miss > (1e-6 if swapped_miss < 1e-9 else max(0.08, 3 * swapped_miss)):
        raise InputError(
            f"{name} seems to have its input and output factors swapped: it misses trace "
            f"preservation by {miss:.2g}, and would miss it by {swapped_miss:.2g} the other way "
            "round. Qiskit's Choi matrix has the input factor first."
        )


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
