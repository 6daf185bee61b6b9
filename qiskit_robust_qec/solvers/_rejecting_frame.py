"""The ascent for a recovery that may reject.

Such a recovery is a factor ``B`` for the kept shots and a matrix ``Q`` for the others. The rows of
``[B Q]`` are orthonormal, and a member with the noisy code state ``ρ`` rejects ``tr(Q† ρ Q)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core._linalg import Array, as_rows, as_vectors, dagger, hermitian_part, trace_logical
from ._certificate import violation
from ._frame import AscentState, Blend, EigenFrame, orthonormalize, shares, side_by_side
from ._lbfgs import Iterate, climb


class RejectingAscentState(NamedTuple):
    """What the ascent knows at a point, in the frame's basis.

    Attributes:
        kept: ``B``, with shape ``(n, d, rank)``.
        rejected: ``Q``.
        dual: The multiplier of the rows' constraint.
        fidelities: Each member's, on its kept shots.
        acceptances: Each member's share of kept shots.
        weights: The objective's derivative by each fidelity.
        on_right: Its derivative by each member's chance of a kept and right shot.
        on_rejected: Its derivative by each member's chance of a rejected shot.
        penalty: What the shortfalls in acceptance take from the objective.
    """

    kept: Array
    rejected: Array
    dual: Array
    fidelities: Array
    acceptances: Array
    weights: Array
    on_right: Array
    on_rejected: Array
    penalty: float


@dataclass(frozen=True)
class Quota:
    """The least acceptance as an augmented Lagrangian, with a price for each member."""

    least: float
    stiffness: float
    prices: Array

    def pressure(self, acceptances: Array) -> Array:
        """The penalty's slope, which is also each member's next price."""
        return np.maximum(self.prices + self.stiffness * (self.least - acceptances), 0)


class RejectingFrame(EigenFrame):
    """A frame that also knows each member's noisy code state."""

    def __init__(self, matrices: Array, d: int, floor: float) -> None:
        super().__init__(matrices, d, floor)
        self.states = np.stack([d * trace_logical(matrix, d) for matrix in self.matrices])

    def opening(self, factor: Array, acceptance: float) -> tuple[Array, Array]:
        """A recovery that rejects nothing, made to reject at random."""
        rows = orthonormalize(as_rows(factor).astype(np.result_type(factor, self.matrices)))
        identity = np.broadcast_to(np.eye(self.n, dtype=rows.dtype), self.basis.shape)
        rejected = np.sqrt(1 - acceptance) * identity
        return np.sqrt(acceptance) * rows.reshape(factor.shape), rejected

    def ascend_under(
        self, quota: Quota, kept: Array, rejected: Array, blend: Blend | None = None
    ) -> Iterator[Iterate]:
        """Climb the fidelity of the kept shots, less the quota's penalty."""
        count, cut, as_columns = len(self.matrices), as_rows(kept).shape[-1], as_vectors(kept).shape
        matrices, states = side_by_side(self.matrices), side_by_side(self.states)
        root, share = np.sqrt(self.curvature / quota.least)[..., None], shares(self.curvature)

        def evaluate(point: Array, _: Iterate | None) -> Iterate:
            rows = orthonormalize(point / root)
            vectors, others = rows[..., :cut].reshape(as_columns), rows[..., cut:].copy()
            images = (matrices @ vectors).reshape(count, -1)
            losses = (states @ others).reshape(count, -1)
            acceptances = np.maximum(1 - (losses @ others.conj().reshape(-1)).real, 1e-12)
            fidelities = (images @ vectors.conj().reshape(-1)).real / acceptances
            value, weights = (fidelities[0], np.ones(1)) if blend is None else blend(fidelities)
            pressure = quota.pressure(acceptances)
            penalty = float(pressure @ pressure) / (2 * quota.stiffness)
            on_right = weights / acceptances
            on_rejected = on_right * fidelities - pressure
            parts = on_right @ images, on_rejected @ losses
            pull = np.concatenate([part.reshape(*rows.shape[:-1], -1) for part in parts], axis=-1)
            dual = pull @ dagger(rows) * share
            dual = dual + dagger(dual)
            detail = RejectingAscentState(
                kept=vectors.reshape(kept.shape),
                rejected=others,
                dual=dual,
                fidelities=fidelities,
                acceptances=acceptances,
                weights=weights,
                on_right=on_right,
                on_rejected=on_rejected,
                penalty=penalty,
            )
            return Iterate(rows * root, float(value) - penalty, (pull - dual @ rows) / root, detail)

        start = np.concatenate([as_rows(kept), rejected], axis=-1) * root
        start = start.astype(np.result_type(start, self.matrices))
        resolution = 100 * float(np.finfo(float).eps)
        return climb(evaluate, start, resolution=resolution, memory=12 if blend is None else 25)

    def _violations(self, point: RejectingAscentState) -> tuple[Array, Array]:
        kept = violation(np.tensordot(point.on_right, self.matrices, 1), point.dual)
        return kept, np.tensordot(point.on_rejected, self.states, 1) - point.dual

    def proven(self, point: RejectingAscentState, least: float) -> tuple[float, float]:
        """A bound on the least fidelity of every recovery that keeps ``least`` on each member.

        With ``a`` and ``b`` the point's derivatives, the dual bounds ``Σ a f + b (1 - p)`` over all
        recoveries, for the chances ``f`` of a right shot and ``p`` of a kept one. A recovery with
        every ``f / p`` at least ``t`` reaches ``Σ b + (a t - b) p`` or more, which limits ``t``.

        Returns:
            The bound, and the part of it that is due to the dual not being feasible.
        """
        kept, rejected = map(np.linalg.eigvalsh, self._violations(point))
        # The two parts have n of trace between them, and eigenvalues of at most d and 1.
        values = np.concatenate([kept, rejected], axis=-1)
        order = np.argsort(-values)
        room = np.where(order < self.n * self.d, self.d, 1)
        used = np.clip(self.n - (np.cumsum(room, axis=-1) - room), 0, room)
        each_block = (used * np.take_along_axis(values, order, -1)).sum(axis=-1)
        excess = float(np.maximum(each_block, 0).sum())
        trace = float(np.einsum("...ii", point.dual).real.sum())
        rounding = 4 * self.n * np.finfo(float).eps * (abs(trace) + np.abs(point.on_rejected).sum())
        ceiling = trace + excess + rounding - point.on_rejected.sum()
        # The least that such a recovery reaches rises with t, in straight pieces between these.
        corners = point.on_rejected / np.maximum(point.on_right, 1e-200)
        trials = np.unique(np.clip([0, *corners, 1], 0, 1))
        slopes = np.outer(trials, point.on_right) - point.on_rejected
        reached = np.minimum(slopes, least * slopes).sum(axis=1)
        bound = float(np.interp(ceiling, reached, trials) + 4 * np.finfo(float).eps)
        return min(bound, 1.0), excess

    def loosened(self, point: RejectingAscentState, max_rank: int) -> tuple[Array, Array]:
        """Add the directions in which the dual is infeasible, since no step can raise a rank."""
        total = point.on_right.sum()
        detail = AscentState(
            point.kept, point.dual / total, point.fidelities, point.on_right / total
        )
        scale = self.curvature[..., None] ** -0.5
        values, vectors = np.linalg.eigh(self._violations(point)[1] * (scale * dagger(scale)))
        extra = vectors * scale
        extra *= (np.sqrt(np.clip(values, 0, 0.1)) / np.linalg.norm(extra, axis=-2))[..., None, :]
        both = np.concatenate([point.rejected, extra], axis=-1)
        return self.widen(detail, max_rank), square_root(both @ dagger(both))


def square_root(matrix: Array) -> Array:
    """A factor ``Q`` with ``Q Q†`` equal to a positive matrix, its largest columns first."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1])
