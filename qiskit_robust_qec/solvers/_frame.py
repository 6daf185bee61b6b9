"""Gradient ascent over recoveries, in a basis that makes the problem well conditioned.

The ascent maximises the fidelity ``tr(M X)``. Here ``M`` is the fidelity matrix of the encoding and
the noise (see ``NoiseMap``), and ``X`` is the recovery's Choi matrix. An ensemble has one ``M`` for
each *member*, that is, for each alternative noise channel.

The recovery is stored as a *factor* of shape ``(n, d, rank)``, which ``core/_linalg.py`` defines.
Here ``n`` is the physical dimension, ``d`` is the logical dimension, and ``rank`` is the number of
Kraus operators. Read as an ``n x (d rank)`` matrix, the factor must have orthonormal rows, so that
the recovery preserves the trace. The Lagrange multiplier ``Y`` of that constraint is called the
*dual*, and gives an upper bound on the fidelity. The dual is *feasible* if ``M - Y ⊗ I`` has no
positive eigenvalue.

Let ``ρ`` be the partial trace of ``M`` over the logical index. It is proportional to the code's
state after the noise. Its eigenvalues ``ρ_i`` span many orders of magnitude, from the probability
of no error down to the probability of errors on many qubits.

The ascent works in the eigenbasis of ``ρ``. The *curvature* of row ``i`` of the factor says how
fast the fidelity's gradient changes with that row. It is ``Y_ii``, which lies between ``ρ_i / d``
and about ``d ρ_i``. Such unequal curvatures would make a plain ascent slow. To even them out, the
ascent scales each row by the square root of its curvature. The basis and the scales together form
the *frame*.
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

#: A function that combines the members' fidelities into one objective. It returns the objective's
#: value, and its derivative with respect to each fidelity.
Blend = Callable[[Array], tuple[float, Array]]

# The members' weights if there is only one member.
_ONE = np.ones(1)
# ``_spare_preconditioner`` adds this multiple of the identity to a matrix before inverting it. That
# limits how much a step is amplified. It also helps to keep the matrix positive definite while the
# dual is still infeasible.
_DAMPING = 0.2


class AscentState(NamedTuple):
    """One point of the ascent, in the frame's basis.

    Attributes:
        factor: The recovery.
        dual: The multiplier ``Y``.
        fidelities: The recovery's fidelity on each member.
        weights: The objective's derivative with respect to each of those fidelities.
    """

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
    """Orthonormalise the rows by Gram-Schmidt.

    The first rows matter most, because they belong to the likeliest states. Gram-Schmidt changes
    those rows least.
    """
    if rows.ndim > 2:
        return np.array([orthonormalize(block) for block in rows])
    square, cholesky, solve = _routines(rows.dtype)
    columns = rows.T
    gram = square(1.0, columns, trans=2)
    longest = gram.diagonal().real.copy()
    upper, failed = cholesky(gram, overwrite_a=True, clean=False)
    # The fast method is a Cholesky factorisation of the Gram matrix. It is inaccurate for nearly
    # dependent rows, which get the slower QR instead.
    if not failed and (upper.diagonal().real ** 2 > 1e-2 * longest).all():
        return np.asarray(solve(1.0, upper, columns, side=1).T)
    basis, upper = np.linalg.qr(columns)
    return np.ascontiguousarray((basis * np.where(upper.diagonal().real < 0, -1, 1)).T, rows.dtype)


class EigenFrame:
    """The members' fidelity matrices, written in the eigenbasis of the members' mean ``ρ``.

    Each fidelity matrix may be given as a stack of diagonal blocks. In that case ``is_split`` is
    True, ``n`` is the number of states in one block, and one ascent optimises all the blocks.
    """

    #: The typical ratio of the gap (upper bound minus fidelity) to the gradient's squared norm.
    gap_per_slope = 100

    def __init__(self, matrices: Array, d: int, floor: float) -> None:
        """Build the frame. The scales treat any ``ρ_i`` below ``floor`` as equal to ``floor``."""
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
        """Convert a factor from the computational basis to the frame's basis."""
        return (dagger(self.basis) @ as_rows(factor)).reshape(factor.shape)

    def leave(self, factor: Array) -> Array:
        """Convert a factor from the frame's basis to the computational basis."""
        return (self.basis @ as_rows(factor)).reshape(factor.shape)

    def mixed(self, weights: Array) -> Array:
        """The weighted mean of the fidelity matrices."""
        return self.matrices[0] if len(weights) == 1 else np.tensordot(weights, self.matrices, 1)

    def bound(self, detail: AscentState) -> float:
        """Return an upper bound on the members' mean fidelity under ``detail.weights``.

        The lowest fidelity is at most this mean, so the bound holds for the worst case too.
        """
        return upper_bound(self.mixed(detail.weights), detail.dual)

    def _whiten(self, matrix: Array) -> Array:
        """Divide each row and each column of a matrix by the square root of its curvature."""
        scale = np.repeat(self.curvature**-0.5, self.d, axis=-1)
        return matrix * (scale[..., None] * scale[..., None, :])

    def first_guess(self, rank: int) -> Array:
        """Return a starting factor that approximates the Petz recovery with ``rank`` operators.

        The rows of this factor are not yet orthonormal.
        """
        count = len(self.matrices)
        petz = self._whiten(self.mixed(np.full(count, 1 / count)))
        blocks = petz.astype(single(petz.dtype)).reshape(-1, *petz.shape[-2:])
        vectors = np.array([_leading_part(block, rank) for block in blocks])
        return vectors.reshape(*self.curvature.shape, self.d, rank)

    def _multiplier(self, dtype: np.dtype, shape: tuple[int, ...]) -> Callable[[Array], Array]:
        """Return a function that multiplies a factor of this ``shape`` by each fidelity matrix.

        The function takes the factor in the form that ``as_rows`` returns.
        """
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
        """Run L-BFGS from ``factor``, and yield the iterates. Each ``detail`` is an AscentState.

        Args:
            factor: The starting recovery, in the frame's basis.
            blend: The objective, as a function of the fidelities. Needed for several members.
            rough: Whether to use single precision, which is twice as fast.
            memory: The number of past steps that L-BFGS stores.
            long: Whether to use a preconditioner. That saves time only in a long ascent, and
                requires a single fidelity matrix.
            is_channel: Whether ``factor`` already preserves the trace.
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
            # Choose the dual ``Y`` so that a step along the scaled gradient keeps the rows
            # orthonormal, to first order. The upper bound uses this same ``Y``.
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
        """Rewrite a recovery so that its Kraus operators are in descending order of importance.

        An operator's *importance* is an estimate of its contribution to the fidelity.

        Returns:
            The new factor of the same recovery, and the importance of each operator.
        """
        vectors = as_vectors(detail.factor)
        weighted = vectors * np.repeat(self.curvature, self.d, axis=-1)[..., None]
        importance, rotation = np.linalg.eigh(dagger(vectors) @ weighted)
        return (vectors @ rotation[..., ::-1]).reshape(detail.factor.shape), importance[..., ::-1]

    def widen(self, detail: AscentState, max_rank: int) -> Array:
        """Return the factor with extra Kraus operators, up to ``max_rank`` operators in all.

        A gradient step cannot add operators, so they are added here. If ``M - Y ⊗ I`` has a
        positive eigenvalue, an operator along its eigenvector raises the fidelity. The new
        operators are the leading eigenvectors of that matrix, after it is scaled by the curvatures.
        """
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
    """Return ``rank`` vectors that approximately span the leading eigenvectors of ``petz``.

    The vectors are the first columns of a pivoted Cholesky factor, refined by two power iterations.
    """
    (pstrf,) = scipy.linalg.get_lapack_funcs(("pstrf",), (petz,))
    packed, pivots, found, _ = pstrf(petz, lower=True)
    kept = min(rank, found)
    # A small random term breaks ties, and avoids zero rows for states that the noise never reaches.
    shape = (len(petz), rank)
    vectors = 1e-4 * gaussian(np.random.default_rng(0), shape, real=True).astype(petz.dtype)
    leading = np.zeros((len(petz), kept), petz.dtype)
    leading[pivots - 1] = np.tril(packed[:, :kept])
    vectors[:, :kept] += petz @ (petz @ leading)
    return np.asarray(vectors)


def side_by_side(matrices: Array) -> Array:
    """Reshape a stack of matrices into one tall matrix, which is faster to multiply.

    If the matrices are split into blocks, the stack is returned unchanged.
    """
    return matrices if matrices.ndim > 3 else matrices.reshape(-1, matrices.shape[-1])


def shares(curvature: Array) -> Array:
    """Return the matrix of ``c_j / (c_i + c_j)``, for the curvatures ``c``.

    The entries ``s_ij`` of this matrix are the weights for making the dual Hermitian. From an
    estimate ``P`` that is not Hermitian, the dual is ``Y_ij = s_ij P_ij + s_ji conj(P_ji)``.
    """
    return np.asarray(curvature[..., None, :] / (curvature[..., None] + curvature[..., None, :]))


def _spare_preconditioner(matrix: Array, scales: Array, current: Iterate) -> Preconditioner | None:
    """Return a preconditioner for the *spare* Kraus operators, or None.

    A recovery needs ``n / d`` operators to preserve the trace, and any further operators are spare.
    The spare operators are the slowest to converge, because the fidelity is nearly flat along them.
    Their curvature is given by the smallest eigenvalues of ``Y ⊗ I - M``.

    Let ``S`` be ``Y ⊗ I - M``, scaled by the curvatures. The preconditioner multiplies each step of
    the spare operators by the inverse of ``S + _DAMPING * I``. This is cheap, because few operators
    are spare. The result is None if none are spare, or if that sum is not positive definite.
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
    """Return the single-precision type for ``dtype``: complex64 if it is complex, else float32."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def settle(steps: Iterator[Iterate], slope: float, limit: int) -> tuple[Iterate, int]:
    """Advance an ascent until the squared gradient is at most ``slope``, or for ``limit`` steps.

    Returns:
        The last iterate, and the number of steps taken.
    """
    count = 0
    for count, current in enumerate(steps):
        if current.slope <= slope or count >= limit:
            break
    return current, count
