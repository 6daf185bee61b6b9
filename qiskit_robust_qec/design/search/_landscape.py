"""The objective of the joint search, as a function of the encoding alone.

Alternating between encoding and recovery is slow, because its steps shrink with the noise. So the
recovery is solved again for each encoding, starting from the previous recovery. L-BFGS then
maximises ``-log(1 - F)``, whose scale does not depend on how weak the noise is. Here a *slope* is
the squared norm of a gradient.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array, add_on_code, as_rows, dagger, factor_to_choi, polar
from ...core._maps import NoiseMap, fidelity_matrices, mean_map
from ...solvers._frame import Blend, EigenFrame, settle
from ...solvers._lbfgs import Iterate, climb
from ...solvers._recovery import roomy_rank
from ...solvers._rejecting_frame import Quota, RejectingFrame, square_root
from .._energy import EnergyLimit

# Keeps the logarithm finite at a perfect code.
_FLOOR = 1e-13
#: The default number of past steps from which L-BFGS estimates the curvature.
MEMORY = 20
_LONGEST_STEP = 0.5
# When to stop solving the recovery. The first value is the final slope of the first solve. Later
# solves stop at a share of the infidelity: the second value caps that share, and the third ties it
# to the encoding's slope. The multipliers of the worst case and of rejection need `_TIGHT`.
_LOOSE = 1e-9, 1e-3, 1e-1
_TIGHT = 1e-12, 1e-5, 1e-3
#: Below this infidelity the landscape is so stiff that a loose recovery stalls the climb.
SMALL_INFIDELITY = 2e-5
# During the search a shortfall in acceptance is only penalised. The final recovery has none.
_QUOTA_STIFFNESS = 100.0


@dataclass(frozen=True)
class SearchLimits:
    """What a search must respect: the most recovery operators, the least acceptance, the energy.

    ``headroom`` multiplies the usual number of operators.
    """

    max_rank: int | None = None
    min_acceptance: float = 1.0
    energy: EnergyLimit | None = None
    headroom: float = 1.0


NO_LIMITS = SearchLimits()


class InnerRecovery(NamedTuple):
    """The recovery that goes with an encoding, and how it does on each member."""

    factor: Array
    fidelities: Array
    weights: Array
    at_energy_limit: bool = False


class _Effort(NamedTuple):
    """Where the recovery's ascent starts, and the slope and the steps at which it stops."""

    guess: Array | None
    rank: int
    slope: float
    steps: int


def infidelity(iterate: Iterate) -> float:
    """The infidelity that an iterate's value stands for."""
    return math.exp(-iterate.value)


def climb_best(
    members: Sequence[NoiseMap],
    start: Array,
    blend: Blend | None = None,
    factor: Array | None = None,
    limits: SearchLimits = NO_LIMITS,
    memory: int = MEMORY,
) -> Iterator[Iterate]:
    """Climb the fidelity under the best recovery, which is re-solved from the last at each step.

    At the best recovery, the gradient is that of the fidelity with the recovery held fixed.
    """
    lift, energy = members[0].lift, limits.energy
    size, d = lift(start).shape
    rank = min(int(limits.headroom * roomy_rank(size, d)), limits.max_rank or size * d)
    usual = _LOOSE if blend is None and limits.min_acceptance == 1 else _TIGHT

    def evaluate(point: Array, last: Iterate | None) -> Iterate:
        encoding, effort = polar(point), _Effort(factor, rank, usual[0], 40)
        if energy is not None:
            encoding = energy.enforced(encoding, exactly=bool(last and last.detail.at_energy_limit))
        if last is not None:
            guess = _rotated_recovery(last.detail.factor, lift(last.point), lift(encoding))
            error = infidelity(last)
            _, most, following = usual if error > SMALL_INFIDELITY else _TIGHT
            slope = max(error * min(most, following * last.slope * error**0.5), 1e-20)
            effort = _Effort(guess, rank, slope, 25)
        if limits.min_acceptance < 1:
            fidelity, half_grad, recovery = _solve_rejecting_recovery(
                members, encoding, blend, effort, limits.min_acceptance
            )
        else:
            fidelity, half_grad, recovery = _solve_recovery(members, encoding, blend, effort)
        error = max(1 - fidelity, 0.0) + _FLOOR
        # A rotation within the code space changes nothing, as the recovery can undo it.
        gradient = (half_grad - encoding @ (dagger(encoding) @ half_grad)) / error
        if energy is not None:
            gradient, binds = energy.along(encoding, gradient)
            recovery = recovery._replace(at_energy_limit=binds)
        return Iterate(encoding, -math.log(error), gradient, recovery)

    return climb(evaluate, start, resolution=1e-10, memory=memory, longest_step=_LONGEST_STEP)


def _solve_recovery(
    members: Sequence[NoiseMap], encoding: Array, blend: Blend | None, effort: _Effort
) -> tuple[float, Array, InnerRecovery]:
    """The objective under the best recovery, half its gradient, and that recovery."""
    frame = EigenFrame(fidelity_matrices(members, encoding), encoding.shape[1], floor=_FLOOR)
    guess = frame.first_guess(effort.rank) if effort.guess is None else frame.enter(effort.guess)
    steps = frame.ascend(guess, blend, is_channel=effort.guess is not None)
    inner, _ = settle(steps, effort.slope, effort.steps)
    detail = inner.detail
    recovery = InnerRecovery(frame.leave(detail.factor), detail.fidelities, detail.weights)
    half_grad = mean_map(members, detail.weights).pull_back(
        factor_to_choi(recovery.factor), encoding
    )
    return inner.value, half_grad, recovery


def _solve_rejecting_recovery(
    members: Sequence[NoiseMap],
    encoding: Array,
    blend: Blend | None,
    effort: _Effort,
    min_acceptance: float,
) -> tuple[float, Array, InnerRecovery]:
    """As :func:`_solve_recovery`, for a recovery that may reject shots."""
    d = encoding.shape[1]
    frame = RejectingFrame(fidelity_matrices(members, encoding), d, floor=_FLOOR)
    if effort.guess is None:
        kept, rejected = frame.opening(frame.first_guess(effort.rank), min_acceptance)
    else:
        rows = as_rows(kept := frame.enter(effort.guess))
        rejected = square_root(np.eye(frame.n) - rows @ dagger(rows))
    quota = Quota(min_acceptance, _QUOTA_STIFFNESS / (1 - min_acceptance), np.zeros(len(members)))
    steps = frame.ascend_under(quota, kept, rejected, blend)
    inner, _ = settle(steps, effort.slope, 2 * effort.steps)
    point = inner.detail
    kept, rejected = frame.leave(point.kept), frame.basis @ point.rejected
    right, lost = factor_to_choi(kept), d * rejected @ dagger(rejected)
    half_grad = sum(
        member.pull_back(add_on_code(on_right * right, on_rejected * lost, d), encoding)
        for member, on_right, on_rejected in zip(
            members, point.on_right, point.on_rejected, strict=True
        )
    )
    recovery = InnerRecovery(kept, point.fidelities - point.penalty, point.weights)
    return inner.value, np.asarray(half_grad), recovery


def _rotated_recovery(factor: Array, old: Array, new: Array) -> Array:
    """``factor`` under the least rotation that takes the old code space to the new."""
    if factor.ndim > 3:  # The code space lies in the first block.
        return np.concatenate([_rotated_recovery(factor[0], old, new)[None], factor[1:]])
    rows = as_rows(factor)
    middle = np.linalg.solve(np.eye(old.shape[1]) + dagger(new) @ old, dagger(old + new) @ rows)
    return (rows - (old + new) @ middle + 2 * new @ (dagger(old) @ rows)).reshape(factor.shape)
