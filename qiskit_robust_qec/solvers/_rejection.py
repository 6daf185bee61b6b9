"""The best recovery that may reject shots, with a certificate."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core._linalg import (
    Array,
    as_rows,
    change_code_basis,
    dagger,
    fidelities,
    polar,
    real_if_possible,
    trace_logical,
)
from ._baselines import decoding
from ._frame import AscentState
from ._recovery import RecoverySolution, least_rank, rank_for, roomy_rank
from ._rejecting_frame import Quota, RejectingAscentState, RejectingFrame, square_root
from ._worst import SmoothMinimum

_ROUNDS, _STEPS_PER_ROUND, _SECANT_STEPS = 200, 100, 5
# The quota's first stiffness, over the share of shots that may go, and its largest.
_STIFFNESS, _STIFFEST = 3.0, 1e7
_FIRST_SLOPE, _FINEST_SLOPE = 1e-7, 1e-28


def rejecting_figures(matrices: Array, factor: Array) -> tuple[Array, Array]:
    """Each member's chance of a kept and right shot, and of a kept one."""
    d, rows = factor.shape[-2], as_rows(factor)
    kept = [d * np.vdot(rows, trace_logical(matrix, d) @ rows).real for matrix in matrices]
    return fidelities(matrices, factor), np.array(kept)


def rejecting_ceiling(matrix: Array, d: int) -> float:
    """The fidelity that no recovery exceeds, however many shots it rejects."""
    values, vectors = np.linalg.eigh(d * trace_logical(matrix, d))
    whitening = vectors / np.sqrt(np.maximum(values, 1e-15))
    return float(np.linalg.eigvalsh(change_code_basis(matrix, whitening, d))[-1])


def with_flag(kept: Array) -> Array:
    """Operators on the data and a flag above it, which is 1 for all that ``kept`` leaves out."""
    rank, d, size = kept.shape
    stacked = kept.reshape(-1, size)
    values, vectors = np.linalg.eigh(np.eye(size) - dagger(stacked) @ stacked)
    rows = dagger(vectors * np.sqrt(np.maximum(values, 0)))[values > 1e-13][::-1]
    count = max(rank, -(-len(rows) // d))
    parts = [np.pad(part, ((0, count * d - len(part)), (0, 0))) for part in (stacked, rows)]
    flagged = np.concatenate([part.reshape(count, d, size) for part in parts], axis=1)
    return polar(flagged.reshape(-1, size)).reshape(flagged.shape)


@dataclass
class _Ascent:
    """The method of multipliers, with the best recovery so far that meets the quota."""

    frame: RejectingFrame
    least: float
    tol: float
    budget: int
    bound: float = 1.0
    weights: Array = field(default_factory=lambda: np.ones(1))
    history: list[float] = field(default_factory=list)

    def run(
        self, kept: Array, rejected: Array, max_rank: int | None
    ) -> tuple[RejectingAscentState, bool]:
        """Climb until the gap closes or, with ``max_rank``, until nothing more is gained."""
        count, blend = len(self.frame.matrices), None
        # Aiming a little above the quota lets the iterates meet it.
        aim = min(self.least + self.tol * self.least / 4, (1 + self.least) / 2)
        quota = Quota(aim, _STIFFNESS / (1 - self.least), np.zeros(count))
        if count > 1:
            first = next(self.frame.ascend_under(quota, kept, rejected, SmoothMinimum.even(count)))
            blend = SmoothMinimum.around(first.detail.fidelities)
        softest = 0.0 if blend is None else blend.softness / 1000
        best = None
        goal = _FIRST_SLOPE
        last_miss = last_excess = math.inf
        for _ in range(_ROUNDS):
            point, slope = self._round(quota, kept, rejected, blend, goal)
            kept, rejected, prices = point.kept, point.rejected, quota.pressure(point.acceptances)
            proven, excess = self.frame.proven(point, self.least)
            if proven < self.bound:
                self.bound, self.weights = proven, point.weights
            # What the shortfall in acceptance is worth, to first order.
            owed = prices @ (aim - point.acceptances)
            is_close = self.bound - point.fidelities.min() + owed <= self.tol
            for option in (point, self._on_quota(point, quota, blend) if is_close else point):
                best = option if self._is_better(option, best) else best
            miss = float(np.abs(prices - quota.prices).max()) / quota.stiffness
            if best is not None and self.bound - best.fidelities.min() <= self.tol:
                return best, True
            spread = point.weights @ point.fidelities - point.fidelities.min()
            settled = max(miss, spread, 100 * slope) <= self.tol / 8
            if len(self.history) > self.budget or (max_rank is not None and settled and best):
                return best or point, max_rank is not None and settled
            if max_rank is None and excess > max(self.tol / 2, 0.7 * last_excess, 1e3 * slope):
                kept, rejected = self.frame.loosened(point, self.frame.n * self.frame.d)
                excess = math.inf
            stiffness = quota.stiffness
            if slope <= goal and miss > max(last_miss / 4, self.tol / 8):
                stiffness = min(4 * stiffness, _STIFFEST)
            if slope <= goal:
                quota, last_miss = Quota(aim, stiffness, prices), miss
                blend = None if blend is None else blend.tightened(point.weights, softest)
                goal = max(goal / 30, _FINEST_SLOPE)
            last_excess = excess
        return best or point, False

    def _round(
        self, quota: Quota, kept: Array, rejected: Array, blend: SmoothMinimum | None, goal: float
    ) -> tuple[RejectingAscentState, float]:
        for count, current in enumerate(self.frame.ascend_under(quota, kept, rejected, blend)):
            self.history.append(float(current.detail.fidelities.min()))
            is_spent = count >= _STEPS_PER_ROUND or len(self.history) > self.budget
            if current.slope <= goal or is_spent:
                return current.detail, current.slope
        return current.detail, 0.0  # No step helps any more.

    def _on_quota(
        self, point: RejectingAscentState, quota: Quota, blend: SmoothMinimum | None
    ) -> RejectingAscentState:
        """The point with its rejections scaled to meet the quota, which saves rounds of waiting."""

        def miss_of(trial: RejectingAscentState) -> float:
            return float(trial.acceptances.min()) - quota.least

        scale, miss, trial = 1.0, miss_of(point), point
        step = miss / (1 - quota.least)
        for _ in range(_SECANT_STEPS):
            if abs(miss) <= quota.least - self.least or not 0.5 < scale + step < 2:
                break
            scale += step
            steps = self.frame.ascend_under(quota, point.kept, scale * point.rejected, blend)
            trial = next(steps).detail
            before, miss = miss, miss_of(trial)
            step *= miss / (before - miss) if before != miss else 1.0
        return trial

    def _is_better(self, point: RejectingAscentState, best: RejectingAscentState | None) -> bool:
        if point.acceptances.min() < self.least:
            return False
        return best is None or bool(point.fidelities.min() > best.fidelities.min())


def best_rejecting_recovery(
    matrices: Array,
    d: int,
    *,
    min_acceptance: float,
    tol: float,
    max_iterations: int,
    max_rank: int | None = None,
    start: Array | None = None,
) -> RecoverySolution:
    """Maximise the least fidelity of the kept shots, while each member keeps ``min_acceptance``.

    The arguments are those of :func:`best_recovery`. The factor that is returned holds the
    operators of the kept shots alone, and so does ``start``.
    """
    matrices = real_if_possible(matrices)
    n = matrices.shape[-1] // d
    frame = RejectingFrame(matrices, d, floor=max(tol / (100 * n), 1e-15))
    ascent = _Ascent(frame, min_acceptance, tol, max_iterations)
    kept, rejected = frame.opening(frame.first_guess(roomy_rank(n, d)), min_acceptance)
    point, converged = ascent.run(kept, rejected, max_rank=None)
    kept = _fewest_operators(frame, point, ascent.bound - tol, min_acceptance)
    if max_rank is not None and kept.shape[2] > max_rank:
        kept = kept[:, :, :max_rank]
        kept = kept + 0.05j * np.roll(kept, 1, axis=2)  # A rank limit can make the optimum complex.
        point, settled = ascent.run(kept, point.rejected + 0.01 * np.eye(n), max_rank)
        kept, converged = point.kept, converged and settled
    options = [_within_quota(matrices, frame.leave(kept), min_acceptance)]
    if start is not None and start.shape[-1] <= (max_rank or n * d):
        options.append(_within_quota(matrices, start, min_acceptance))
    scored = [(float(np.divide(*rejecting_figures(matrices, f)).min()), f) for f in options]
    fidelity, best = max(scored, key=lambda pair: pair[0])
    bound = max(ascent.bound, fidelity)
    return RecoverySolution(best, fidelity, bound, ascent.weights, converged, ascent.history)


def _fewest_operators(
    frame: RejectingFrame, point: RejectingAscentState, enough: float, least: float
) -> Array:
    """The operators by importance, without those that only cost ancillas."""
    if frame.is_split:
        return point.kept
    n, d, rank = point.kept.shape
    state = AscentState(point.kept, point.dual, point.fidelities, point.weights)
    ordered, _ = frame.by_importance(state)
    caps = (max(rank_for(k, n, d), least_rank(n, d)) for k in range(d.bit_length() + 1))
    for cap in (cap for cap in caps if cap < rank):
        right, kept = rejecting_figures(frame.matrices, ordered[:, :, :cap])
        if kept.min() >= least and (right / kept).min() >= enough:
            return np.asarray(ordered[:, :, :cap])
    return np.asarray(ordered)


def _within_quota(matrices: Array, factor: Array, least: float) -> Array:
    """The factor scaled to keep all that it can at no cost, and then topped up if it must be."""
    factor = factor / np.linalg.norm(as_rows(factor), 2, axis=(-2, -1)).max()
    acceptance = rejecting_figures(matrices, factor)[1].min()
    if acceptance >= least:
        return np.asarray(factor)
    n, d, _ = factor.shape[-3:]
    rows, share = as_rows(factor), min((least - acceptance) / (1 - acceptance) + 1e-14, 1.0)
    rest = np.sqrt(share) * square_root(np.eye(n) - rows @ dagger(rows))
    return np.concatenate([factor, np.tensordot(rest, decoding(np.eye(n, d)), 1)], axis=-1)
