"""Gradient ascent over recoveries that may reject shots.

This module extends ``solvers/_frame.py``. The ascent runs in a scaled basis, called the *frame*.
Each *member* (each possible noise channel) has a fidelity matrix ``M``. The physical dimension is
``n``, and the logical dimension is ``d``.

The recovery is stored as two arrays. ``B`` holds the Kraus operators for the kept shots, as a
*factor* (see ``core/_linalg.py``). ``Q`` is a matrix such that ``Q Q†`` is the POVM element for
rejecting a shot. A shot is either kept or rejected, so the rows of ``[B Q]`` are orthonormal.

Let ``ρ`` be the code's state after a member's noise. The member's acceptance is
``p = 1 - tr(Q† ρ Q)``. Its *success probability* is ``f = Σ b† M b``, summed over the flattened
operators ``b`` of ``B``. A success is a shot that is both kept and correct, so the fidelity of the
kept shots is ``f / p``.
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
    """One point of the ascent, in the frame's basis.

    Attributes:
        kept: ``B``, with shape ``(n, d, rank)``.
        rejected: ``Q``.
        dual: The Lagrange multiplier ``Y`` of the constraint that the rows are orthonormal.
        fidelities: Each member's fidelity ``f / p``.
        acceptances: Each member's acceptance ``p``.
        weights: The objective's derivative with respect to each fidelity.
        on_right: The objective's derivative with respect to each success probability ``f``.
        on_rejected: The objective's derivative with respect to each rejection probability
            ``1 - p``.
        penalty: The amount that is subtracted from the objective to enforce the :class:`Quota`.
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
    """The constraint of a minimum acceptance, as the penalty term of an augmented Lagrangian.

    Attributes:
        least: The acceptance that each member must reach.
        stiffness: The coefficient of the quadratic penalty.
        prices: Each member's Lagrange multiplier.
    """

    least: float
    stiffness: float
    prices: Array

    def pressure(self, acceptances: Array) -> Array:
        """Return the rate at which the penalty rises as each member's acceptance falls.

        The method of multipliers uses these rates as the next ``prices``.
        """
        return np.maximum(self.prices + self.stiffness * (self.least - acceptances), 0)


class RejectingFrame(EigenFrame):
    """An :class:`EigenFrame` that also stores each member's ``ρ``, as ``states``."""

    def __init__(self, matrices: Array, d: int, floor: float) -> None:
        super().__init__(matrices, d, floor)
        self.states = np.stack([d * trace_logical(matrix, d) for matrix in self.matrices])

    def opening(self, factor: Array, acceptance: float) -> tuple[Array, Array]:
        """Return a starting ``(B, Q)``, which applies the recovery ``factor`` to the kept shots.

        Each shot is kept with probability ``acceptance``, regardless of its state.
        """
        rows = orthonormalize(as_rows(factor).astype(np.result_type(factor, self.matrices)))
        identity = np.broadcast_to(np.eye(self.n, dtype=rows.dtype), self.basis.shape)
        rejected = np.sqrt(1 - acceptance) * identity
        return np.sqrt(acceptance) * rows.reshape(factor.shape), rejected

    def ascend_under(
        self, quota: Quota, kept: Array, rejected: Array, blend: Blend | None = None
    ) -> Iterator[Iterate]:
        """Maximise the fidelity of the kept shots minus the quota's penalty. Yield the iterates.

        ``kept`` and ``rejected`` are the starting ``B`` and ``Q``. ``blend`` combines the
        fidelities of several members into one objective.
        """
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
        """Return ``Σ a M - Y ⊗ I`` and ``Σ b ρ - Y``, with ``a`` and ``b`` as in :meth:`proven`.

        The dual ``Y`` is *feasible* if neither matrix has a positive eigenvalue.
        """
        kept = violation(np.tensordot(point.on_right, self.matrices, 1), point.dual)
        return kept, np.tensordot(point.on_rejected, self.states, 1) - point.dual

    def proven(self, point: RejectingAscentState, least: float) -> tuple[float, float]:
        """Bound the worst-case fidelity of every recovery whose acceptances all reach ``least``.

        The dual can bound only a linear function of the recovery, but the fidelity ``f / p`` is a
        ratio. So this method first bounds the linear function ``S = Σ (a f + b (1 - p))``, summed
        over the members. The coefficients are ``a = point.on_right`` and ``b = point.on_rejected``.

        Suppose that a recovery has the fidelity ``f / p ≥ t`` on every member. Substituting
        ``f ≥ t p`` gives ``S ≥ Σ (b + (a t - b) p)``. This lower bound rises with ``t``, and cannot
        exceed the upper bound on ``S``. The largest possible ``t`` is where the two bounds meet.

        Returns:
            Two numbers. The first is the bound on the fidelity. The second is how much the upper
            bound on ``S`` was raised because the dual is infeasible.
        """
        kept, rejected = map(np.linalg.eigvalsh, self._violations(point))
        # The upper bound is ``S ≤ tr Y + excess``. Let X be the Choi matrix of B, and let A1 and A2
        # be the matrices from ``_violations``. Then ``S = tr Y + tr(A1 X) + tr(A2 Q Q†)``. Each
        # eigenvalue of X is at most d, each eigenvalue of ``Q Q†`` is at most 1, and they all sum
        # to n. ``excess`` spends this total of n on the largest eigenvalues of A1 and A2.
        values = np.concatenate([kept, rejected], axis=-1)
        order = np.argsort(-values)
        room = np.where(order < self.n * self.d, self.d, 1)
        used = np.clip(self.n - (np.cumsum(room, axis=-1) - room), 0, room)
        each_block = (used * np.take_along_axis(values, order, -1)).sum(axis=-1)
        excess = float(np.maximum(each_block, 0).sum())
        trace = float(np.einsum("...ii", point.dual).real.sum())
        rounding = 4 * self.n * np.finfo(float).eps * (abs(trace) + np.abs(point.on_rejected).sum())
        ceiling = trace + excess + rounding - point.on_rejected.sum()
        # Find the t at which the lower bound on S meets the upper bound. Each p is unknown, so use
        # the value in ``least ≤ p ≤ 1`` that makes the lower bound smallest. The lower bound is
        # then piecewise linear in t, with corners at ``t = b / a``.
        corners = point.on_rejected / np.maximum(point.on_right, 1e-200)
        trials = np.unique(np.clip([0, *corners, 1], 0, 1))
        slopes = np.outer(trials, point.on_right) - point.on_rejected
        reached = np.minimum(slopes, least * slopes).sum(axis=1)
        bound = float(np.interp(ceiling, reached, trials) + 4 * np.finfo(float).eps)
        return min(bound, 1.0), excess

    def loosened(self, point: RejectingAscentState, max_rank: int) -> tuple[Array, Array]:
        """Return ``(B, Q)``, each extended by the directions in which the dual is infeasible.

        A gradient step cannot raise the rank of ``B`` or of ``Q``, so this method does. The new
        directions are eigenvectors with positive eigenvalues, taken from the two matrices that
        :meth:`_violations` returns.
        """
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
    """Factorise a positive semidefinite matrix as ``Q Q†``. Return ``Q``, longest column first."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1])
