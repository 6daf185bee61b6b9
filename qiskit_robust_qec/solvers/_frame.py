"""The recovery problem in the basis where it is well conditioned.

The noisy code state ``ρ = tr_d M`` has eigenvalues as far apart as the probabilities of no error
and of many errors. The curvature along row ``i`` of the factor is the dual's entry ``Y_ii``, which
lies between ``ρ_i / d`` and about ``d ρ_i``. So the ascent runs in the eigenbasis of ``ρ``, on
rows scaled by the root of that curvature.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..core._linalg import (
    Array,
    as_rows,
    as_vectors,
    change_code_basis,
    dagger,
    gaussian,
    trace_logical,
)
from ._certificate import upper_bound, violation
from ._lbfgs import Iterate, Preconditioner, climb

#: Maps the members' fidelities to the objective's value and its derivative for each member.
Blend = Callable[[Array], tuple[float, Array]]

_ONE = np.ones(1)
# Bounds the preconditioner's gain, and keeps it positive while the dual is still infeasible.
_DAMPING = 0.2


class AscentState(NamedTuple):
    """What the ascent knows at a point, in the frame's basis."""

    factor: Array
    dual: Array
    fidelities: Array
    weights: Array


@cache
def _routines(dtype: np.dtype) -> tuple[Any, Any, Any]:
    names = ("herk" if dtype.kind == "c" else "syrk", "trsm")
    square, solve = scipy.linalg.get_blas_funcs(names, dtype=dtype)
    return square, scipy.linalg.get_lapack_funcs("potrf", dtype=dtype), solve


def orthonormalize(rows: Array) -> Array:
    """Gram-Schmidt on the rows, so that the likeliest states (the first) move the least."""
    if rows.ndim > 2:
        return np.array([orthonormalize(block) for block in rows])
    square, cholesky, solve = _routines(rows.dtype)
    columns = rows.T
    gram = square(1.0, columns, trans=2)
    longest = gram.diagonal().real.copy()
    upper, failed = cholesky(gram, overwrite_a=True, clean=False)
    # Cholesky squares the condition number, so nearly dependent rows take the slower route.
    if not failed and (upper.diagonal().real ** 2 > 1e-2 * longest).all():
        return np.asarray(solve(1.0, upper, columns, side=1).T)
    basis, upper = np.linalg.qr(columns)
    return np.ascontiguousarray((basis * np.where(upper.diagonal().real < 0, -1, 1)).T, rows.dtype)


class EigenFrame:
    """A stack of fidelity matrices, in the eigenbasis of their mean noisy code state.

    If each matrix is a stack of blocks, ``n`` is the size of one, and all climb together.
    """

    #: The certified gap is typically this many times the squared gradient.
    gap_per_slope = 100

    def __init__(self, matrices: Array, d: int, floor: float) -> None:
        """States less likely than ``floor`` are kept, and scaled as if they were that likely."""
        mean = matrices[0] if len(matrices) == 1 else matrices.mean(axis=0)
        values, vectors = np.linalg.eigh(trace_logical(mean, d))
        values, self.basis = values[..., ::-1], np.ascontiguousarray(vectors[..., ::-1])
        self.d, self.n, self.is_split = d, values.shape[-1], values.ndim > 1
        if len(matrices) == 1:
            self.matrices = change_code_basis(mean, self.basis, d, values)[None]
        else:
            self.matrices = np.stack([change_code_basis(m, self.basis, d) for m in matrices])
        self.curvature = d * np.maximum(values, floor)

    def enter(self, factor: Array) -> Array:
        """A factor in this frame's basis."""
        return (dagger(self.basis) @ as_rows(factor)).reshape(factor.shape)

    def leave(self, factor: Array) -> Array:
        """A factor in the computational basis."""
        return (self.basis @ as_rows(factor)).reshape(factor.shape)

    def mixed(self, weights: Array) -> Array:
        """The weighted mean of the fidelity matrices."""
        return self.matrices[0] if len(weights) == 1 else np.tensordot(weights, self.matrices, 1)

    def bound(self, detail: AscentState) -> float:
        """A bound on the weighted mean of the fidelities, and so on the least of them."""
        return upper_bound(self.mixed(detail.weights), detail.dual)

    def _whiten(self, matrix: Array) -> Array:
        scale = np.repeat(self.curvature**-0.5, self.d, axis=-1)
        return matrix * (scale[..., None] * scale[..., None, :])

    def first_guess(self, rank: int) -> Array:
        """The leading part of the Petz recovery, from a pivoted Cholesky factor."""
        count = len(self.matrices)
        petz = self._whiten(self.mixed(np.full(count, 1 / count)))
        blocks = petz.astype(single(petz.dtype)).reshape(-1, *petz.shape[-2:])
        vectors = np.array([_leading_part(block, rank) for block in blocks])
        return vectors.reshape(*self.curvature.shape, self.d, rank)

    def _multiplier(self, dtype: np.dtype, shape: tuple[int, ...]) -> Callable[[Array], Array]:
        """The product of each fidelity matrix with a factor of this shape, given as its rows."""
        stacked = side_by_side(self.matrices.astype(dtype, copy=False))
        as_columns = *shape[:-3], -1, shape[-1]
        return lambda rows: stacked @ rows.reshape(as_columns)

    def ascend(
        self,
        factor: Array,
        blend: Blend | None = None,
        *,
        rough: bool = False,
        memory: int = 8,
        long: bool = False,
        is_channel: bool = False,
    ) -> Iterator[Iterate]:
        """Climb from ``factor``.

        ``rough`` uses single precision, which is twice as fast. ``long`` is for a climb on one
        matrix that goes on long enough to repay a preconditioner. ``is_channel`` says that
        ``factor`` preserves the trace already.
        """
        dtype = np.result_type(self.matrices, factor)
        dtype = single(dtype) if rough else dtype
        real = np.finfo(dtype).dtype
        shape, multiply = factor.shape, self._multiplier(dtype, factor.shape)

        def score(rows: Array) -> tuple[Array, Array, float, Array, Array]:
            images = multiply(rows).reshape(len(self.matrices), -1)
            scores = images.view(real) @ rows.view(real).reshape(-1)
            value, weights = (float(scores[0]), _ONE) if blend is None else blend(scores)
            pull = images if blend is None else weights.astype(real) @ images
            return rows, pull.reshape(rows.shape), value, scores, weights

        start = as_rows(factor).astype(dtype)
        first = score(start if is_channel else orthonormalize(start))
        diagonal = np.einsum("...j,...j->...", first[1], first[0].conj()).real
        curvature = np.maximum(diagonal, self.curvature / min(self.d, 4) ** 2).astype(real)
        root = np.sqrt(curvature)[..., None]
        inverse_root = 1 / root
        share = shares(curvature)

        def evaluate(point: Array, last: Iterate | None) -> Iterate:
            rows, pull, value, scores, weights = (
                score(orthonormalize(point * inverse_root)) if last else first
            )
            # This multiplier makes the scaled gradient tangent, and is the dual certificate.
            dual = pull @ dagger(rows)
            dual *= share
            dual = dual + dagger(dual)
            gradient = dual @ rows
            np.subtract(pull, gradient, out=gradient)
            gradient *= inverse_root
            detail = AscentState(rows.reshape(shape), dual, scores, weights)
            return Iterate(rows * root, value, gradient, detail)

        resolution = 100 * float(np.finfo(dtype).eps * self.curvature.sum())
        shaper = None
        if long:
            matrix = self.matrices[0].astype(dtype, copy=False)
            shaper = partial(_spare_preconditioner, matrix, inverse_root)
        return climb(evaluate, first[0], resolution=resolution, memory=memory, precondition=shaper)

    def by_importance(self, detail: AscentState) -> tuple[Array, Array]:
        """The same recovery, its operators ordered by the fidelity that each one carries."""
        vectors = as_vectors(detail.factor)
        weighted = vectors * np.repeat(self.curvature, self.d, axis=-1)[..., None]
        importance, rotation = np.linalg.eigh(dagger(vectors) @ weighted)
        return (vectors @ rotation[..., ::-1]).reshape(detail.factor.shape), importance[..., ::-1]

    def widen(self, detail: AscentState, max_rank: int) -> Array:
        """Add the directions in which the dual is infeasible, since no step can raise the rank."""
        excess = self._whiten(violation(self.mixed(detail.weights), detail.dual))
        values, vectors = np.linalg.eigh(excess)
        values, vectors, rank = values[..., ::-1], vectors[..., ::-1], detail.factor.shape[-1]
        objections = int((values > max(values.max(), 0) / 100).sum(axis=-1).max())
        count = min(objections, max_rank - rank, max(2, rank // 8))
        extra = vectors[..., :count] / np.repeat(self.curvature**0.5, self.d, axis=-1)[..., None]
        sizes = np.sqrt(np.clip(values[..., None, :count], 0, 0.1))
        extra *= sizes / np.linalg.norm(extra, axis=-2, keepdims=True)
        extra = extra.reshape(*detail.factor.shape[:-1], count)
        return np.concatenate([detail.factor, extra], axis=-1)


def _leading_part(petz: Array, rank: int) -> Array:
    (pstrf,) = scipy.linalg.get_lapack_funcs(("pstrf",), (petz,))
    packed, pivots, found, _ = pstrf(petz, lower=True)
    kept = min(rank, found)
    # A faint random part fills the states that the noise never reaches, and breaks ties.
    shape = (len(petz), rank)
    vectors = 1e-4 * gaussian(np.random.default_rng(0), shape, real=True).astype(petz.dtype)
    leading = np.zeros((len(petz), kept), petz.dtype)
    leading[pivots - 1] = np.tril(packed[:, :kept])
    vectors[:, :kept] += petz @ (petz @ leading)
    return np.asarray(vectors)


def side_by_side(matrices: Array) -> Array:
    """A stack of matrices in the shape that multiplies fastest: one tall one, if not in blocks."""
    return matrices if matrices.ndim > 3 else matrices.reshape(-1, matrices.shape[-1])


def shares(curvature: Array) -> Array:
    """The weights ``c_j / (c_i + c_j)`` that make the multiplier Hermitian, for curvatures c."""
    return np.asarray(curvature[..., None, :] / (curvature[..., None] + curvature[..., None, :]))


def _spare_preconditioner(matrix: Array, scales: Array, current: Iterate) -> Preconditioner | None:
    """Apply the inverse of ``Y ⊗ I - M`` to the operators beyond the least rank.

    The trace condition hardly ties those, so they feel that matrix's smallest eigenvalues, and
    make the slow tail of a climb. They are few, so this costs little.
    """
    n, d, rank = current.detail.factor.shape
    if (spare := rank - n // d) <= 0:
        return None
    scales = np.repeat(scales, d)
    slack = violation(matrix, current.detail.dual)
    slack *= np.outer(scales, -scales)
    slack.flat[:: n * d + 1] += _DAMPING
    cholesky, solve = scipy.linalg.get_lapack_funcs(("potrf", "potrs"), (slack,))
    root, failed = cholesky(slack, lower=True, clean=False)
    if failed:
        return None
    vectors = current.point.reshape(n * d, rank)
    weakest = np.ascontiguousarray(np.linalg.eigh(dagger(vectors) @ vectors)[1][:, :spare])

    def apply(direction: Array) -> Array:
        part = direction.reshape(n * d, rank) @ weakest
        extra = (1 + _DAMPING) * solve(root, part, lower=True)[0] - part
        return direction + (extra @ dagger(weakest)).reshape(direction.shape)

    return apply


def single(dtype: np.dtype) -> np.dtype:
    """The same kind of number in single precision."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def settle(steps: Iterator[Iterate], slope: float, limit: int) -> tuple[Iterate, int]:
    """Take at most ``limit`` steps, until the slope is small. Return the last and the count."""
    count = 0
    for count, current in enumerate(steps):
        if current.slope <= slope or count >= limit:
            break
    return current, count
