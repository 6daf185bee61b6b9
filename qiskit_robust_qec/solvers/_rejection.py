"""The best recovery that may reject shots, with a certificate that proves its optimality.

The task is to maximise the fidelity of the kept shots, while the acceptance stays at or above a
minimum, called the *quota*. If the noise is an ensemble, each *member* (each alternative channel)
must reach the quota, and the lowest fidelity is maximised.

The solver uses the method of multipliers, in *rounds*. Each round runs a gradient ascent with a
penalty for missing the quota (:class:`RejectingFrame`). It then updates the penalty, and computes
an upper bound on the fidelity. The *gap* is that bound minus the fidelity.

``matrices`` is the stack of the members' fidelity matrices (see ``NoiseMap``). A *factor* is the
array of a recovery's Kraus operators (see ``core/_linalg.py``). Here it holds only the operators
for the kept shots.
"""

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

# The largest number of rounds.
_ROUNDS = 200
# The largest number of ascent steps in one round.
_STEPS_PER_ROUND = 100
# The largest number of secant steps that ``_on_quota`` takes.
_SECANT_STEPS = 5
# The coefficient of the quadratic penalty starts at ``_STIFFNESS / (1 - quota)``.
_STIFFNESS = 3.0
# The coefficient of the quadratic penalty is never raised above this.
_STIFFEST = 1e7
# The first round ends when the gradient's squared norm falls to this threshold.
_FIRST_SLOPE = 1e-7
# Later rounds use lower thresholds than ``_FIRST_SLOPE``, but never lower than this.
_FINEST_SLOPE = 1e-28


def rejecting_figures(matrices: Array, factor: Array) -> tuple[Array, Array]:
    """Return the arrays ``(fidelity * acceptance, acceptance)``, with an entry for each member."""
    d, rows = factor.shape[-2], as_rows(factor)
    kept = [d * np.vdot(rows, trace_logical(matrix, d) @ rows).real for matrix in matrices]
    return fidelities(matrices, factor), np.array(kept)


def rejecting_ceiling(matrix: Array, d: int) -> float:
    """Return a fidelity that no recovery can exceed, however many shots it rejects."""
    values, vectors = np.linalg.eigh(d * trace_logical(matrix, d))
    whitening = vectors / np.sqrt(np.maximum(values, 1e-15))
    return float(np.linalg.eigvalsh(change_code_basis(matrix, whitening, d))[-1])


def with_flag(kept: Array) -> Array:
    """Extend the kept shots' Kraus operators into a whole channel, which also outputs a flag qubit.

    The flag is the most significant qubit of the output. It is 0 for a kept shot, and 1 for a
    rejected shot. ``kept`` has shape ``(rank, d, n)``, for the logical dimension ``d`` and the
    physical dimension ``n``. Each returned operator is ``2d x n``.
    """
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
    """The method of multipliers for one problem.

    Attributes:
        frame: The problem, in the basis in which the ascent runs.
        least: The quota.
        tol: The gap at which to stop.
        budget: The largest total number of ascent steps.
        bound: The lowest upper bound on the fidelity that has been proved so far.
        weights: The members' weights at the point that proved ``bound``.
        history: The lowest fidelity on any member, after each step.
    """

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
        """Run rounds until the gap is at most ``tol``.

        ``kept`` and ``rejected`` are the starting recovery, as in :class:`RejectingAscentState`. If
        ``max_rank`` is None, Kraus operators are added as needed. Otherwise none are added, and the
        rounds also end when progress stops.

        Returns:
            The best point that reaches the quota, and whether the solver converged. If no point
            reached the quota, the last point is returned.
        """
        count, blend = len(self.frame.matrices), None
        # The acceptance may converge to its target from below, and never quite reach it. So the
        # target is set slightly above the quota.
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
            # ``owed`` estimates how much the fidelity will fall when the acceptances reach ``aim``.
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
        """Run one round's ascent. Return the last point and the squared norm of its gradient."""
        for count, current in enumerate(self.frame.ascend_under(quota, kept, rejected, blend)):
            self.history.append(float(current.detail.fidelities.min()))
            is_spent = count >= _STEPS_PER_ROUND or len(self.history) > self.budget
            if current.slope <= goal or is_spent:
                return current.detail, current.slope
        return current.detail, 0.0  # No step improves the objective, so report a zero gradient.

    def _on_quota(
        self, point: RejectingAscentState, quota: Quota, blend: SmoothMinimum | None
    ) -> RejectingAscentState:
        """Return a point near ``point`` whose lowest acceptance is close to ``quota.least``.

        This is a shortcut, because the method of multipliers would need several more rounds to
        reach that acceptance. Multiplying ``point.rejected`` by a number changes the share of
        rejected shots, and the secant method finds the right number.
        """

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
    """Maximise the lowest fidelity of the kept shots, with every acceptance at least the quota.

    ``min_acceptance`` is the quota, and the other arguments are those of :func:`best_recovery`.
    Both ``start`` and the returned factor hold only the operators for the kept shots.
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
        # Under a rank limit the optimum can be complex, but an ascent from a real start stays real.
        kept = kept + 0.05j * np.roll(kept, 1, axis=2)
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
    """Drop the Kraus operators that contribute least to the fidelity, if that saves ancillas.

    Operators are dropped only if every member keeps a fidelity of at least ``enough`` and an
    acceptance of at least ``least``. The remaining operators are sorted by their contribution, the
    largest first. A factor that is split into blocks is returned unchanged.
    """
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
    """Adjust a factor so that every member's acceptance is at least ``least``.

    First the factor is scaled up until some input state is kept with probability 1. Scaling raises
    the acceptance without changing the fidelity of the kept shots. If the acceptance is still too
    low, new operators are added, which keep some of the shots that would have been rejected.
    """
    factor = factor / np.linalg.norm(as_rows(factor), 2, axis=(-2, -1)).max()
    acceptance = rejecting_figures(matrices, factor)[1].min()
    if acceptance >= least:
        return np.asarray(factor)
    n, d, _ = factor.shape[-3:]
    rows, share = as_rows(factor), min((least - acceptance) / (1 - acceptance) + 1e-14, 1.0)
    rest = np.sqrt(share) * square_root(np.eye(n) - rows @ dagger(rows))
    return np.concatenate([factor, np.tensordot(rest, decoding(np.eye(n, d)), 1)], axis=-1)
