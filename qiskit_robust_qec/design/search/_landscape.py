"""Gradient ascent on the encoding, with the recovery optimised again at every step.

Optimising the encoding and the recovery alternately is slow under weak noise, because each step
then changes very little. Instead, the fidelity F is treated as a function of the encoding alone.
For each encoding, an *inner solve* finds the best recovery, starting from the previous recovery.
L-BFGS maximises ``-log(1 - F)``, whose scale does not depend on the strength of the noise.

A *slope* is the squared norm of a gradient. A *factor* is an array that holds a recovery's Kraus
operators (see ``core/_linalg.py``), and its *rank* is the number of operators. The *members* are
the noise channels. If there are several members, F is a smooth approximation to the lowest of their
fidelities. The function that computes this approximation is called a *blend*.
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

# This is added to the infidelity, to keep the logarithm finite for a perfect code.
_FLOOR = 1e-13
#: The default number of past steps from which L-BFGS estimates the curvature.
MEMORY = 20
# The limit on the norm of one step of the encoding.
_LONGEST_STEP = 0.5
# The usual tolerances of the inner solve, as (first, cap, scale). An inner solve stops when its own
# slope falls to a threshold. For the starting encoding, the threshold is `first`. After that it is
# `e * min(cap, scale * s * sqrt(e))`, where e is the infidelity and s is the slope with respect to
# the encoding. As the encoding converges, s shrinks, and so the recovery becomes more exact.
_LOOSE = 1e-9, 1e-3, 1e-1
# Tighter tolerances in the same form, for use with a blend or with rejected shots. In those cases
# the gradient depends on Lagrange multipliers, and an inexact recovery gives inaccurate
# multipliers.
_TIGHT = 1e-12, 1e-5, 1e-3
#: Below this infidelity the inner solve always uses `_TIGHT`. The problem is then ill-conditioned,
#: and an inexact recovery would stall the ascent.
SMALL_INFIDELITY = 2e-5
# The strength of the penalty on an acceptance below `min_acceptance`. A penalty is enough during
# the search, because the final recovery is solved separately under the exact constraint.
_QUOTA_STIFFNESS = 100.0


@dataclass(frozen=True)
class SearchLimits:
    """The constraints on the recovery and on the code.

    Attributes:
        max_rank: The maximum number of Kraus operators in the recovery, or None for no limit.
        min_acceptance: The share of shots that the recovery must keep.
        energy: The limit on the code's energy, or None.
        headroom: A multiplier on the default number of Kraus operators.
    """

    max_rank: int | None = None
    min_acceptance: float = 1.0
    energy: EnergyLimit | None = None
    headroom: float = 1.0


NO_LIMITS = SearchLimits()


class InnerRecovery(NamedTuple):
    """The result of the inner solve for one encoding.

    Attributes:
        factor: The recovery.
        fidelities: Each member's fidelity, minus any penalty for a shortfall in acceptance.
        weights: Each member's weight in the objective.
        at_energy_limit: Whether the energy limit is an active constraint at this encoding.
    """

    factor: Array
    fidelities: Array
    weights: Array
    at_energy_limit: bool = False


class _Effort(NamedTuple):
    """The settings of one inner solve.

    Attributes:
        guess: The recovery to start from, or None to build a first guess.
        rank: The rank of that first guess.
        slope: The slope at which to stop.
        steps: The maximum number of steps. A recovery that may reject shots gets twice as many.
    """

    guess: Array | None
    rank: int
    slope: float
    steps: int


def infidelity(iterate: Iterate) -> float:
    """Convert an iterate's value, ``-log(1 - F)``, back to the infidelity ``1 - F``."""
    return math.exp(-iterate.value)


def climb_best(
    members: Sequence[NoiseMap],
    start: Array,
    blend: Blend | None = None,
    factor: Array | None = None,
    limits: SearchLimits = NO_LIMITS,
    memory: int = MEMORY,
) -> Iterator[Iterate]:
    """Yield ever better encodings from ``start``, each with its ``InnerRecovery`` as ``detail``.

    ``factor`` is a recovery for ``start``, if one is known. The gradient is computed with the
    recovery held fixed. The recovery is optimal, so its own change has no first-order effect on the
    fidelity (the envelope theorem).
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
        # Remove the part of the gradient that only mixes the codewords with each other. The
        # recovery can undo such mixing, so the fidelity does not change.
        gradient = (half_grad - encoding @ (dagger(encoding) @ half_grad)) / error
        if energy is not None:
            gradient, binds = energy.along(encoding, gradient)
            recovery = recovery._replace(at_energy_limit=binds)
        return Iterate(encoding, -math.log(error), gradient, recovery)

    return climb(evaluate, start, resolution=1e-10, memory=memory, longest_step=_LONGEST_STEP)


def _solve_recovery(
    members: Sequence[NoiseMap], encoding: Array, blend: Blend | None, effort: _Effort
) -> tuple[float, Array, InnerRecovery]:
    """Run the inner solve. Return the objective, half its gradient, and the recovery.

    The gradient is taken with respect to the encoding.
    """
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
    """Like :func:`_solve_recovery`, for a recovery that may reject shots."""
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
    """Adapt a recovery for the encoding ``old`` to the encoding ``new``, as a starting guess.

    The recovery is transformed by the smallest rotation that takes the span of the old codewords to
    the span of the new codewords.
    """
    if factor.ndim > 3:  # The recovery is split into blocks, and only block 0 holds the codewords.
        return np.concatenate([_rotated_recovery(factor[0], old, new)[None], factor[1:]])
    rows = as_rows(factor)
    middle = np.linalg.solve(np.eye(old.shape[1]) + dagger(new) @ old, dagger(old + new) @ rows)
    return (rows - (old + new) @ middle + 2 * new @ (dagger(old) @ rows)).reshape(factor.shape)
