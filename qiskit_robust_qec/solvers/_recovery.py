"""The best recovery for a fixed encoding, with a certificate."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse.csgraph

from ..core._linalg import Array, real_if_possible, split_indices
from ._frame import AscentState, EigenFrame, settle
from ._worst import SmoothMinimum

# Below this code dimension, call overhead outweighs the arithmetic, and single precision,
# blocks and a preconditioner do not pay.
_SMALL = 64
# Rounding hides squared gradients below these, in single and in double precision.
_ROUGH_SLOPE = 3e-12
_FINE_SLOPE = 1e-28
_STEPS_PER_CHECK = 150
_ROUNDS = 80


@dataclass(frozen=True)
class RecoverySolution:
    """A solved recovery problem.

    Attributes:
        factor: The recovery, with shape ``(n, d, rank)``.
        fidelity: The least of the members' fidelities.
        upper_bound: No recovery of any rank has a higher one.
        weights: The mixture of the members that proves the bound.
        converged: Whether the gap closed or, under a binding rank limit, the gradient vanished.
        history: The fidelity after each step.
    """

    factor: Array
    fidelity: float
    upper_bound: float
    weights: Array
    converged: bool
    history: list[float] = field(default_factory=list)


def least_rank(n: int, d: int) -> int:
    """The fewest operators with which a recovery can preserve the trace."""
    return -(-n // d)


def roomy_rank(n: int, d: int) -> int:
    """A rank that holds most optimal recoveries, which lie a little above the least."""
    return min(least_rank(n, d) * 9 // 8 + 2, n * d)


def ancillas_for(rank: int, n: int, d: int) -> int:
    """The fewest ancilla qubits with which a unitary holds ``rank`` operators."""
    return max(0, math.ceil(math.log2(rank * d / n)))


def rank_for(ancillas: int, n: int, d: int) -> int:
    """The most operators that fit a unitary with this many ancilla qubits."""
    return min((n << ancillas) // d, n * d)


def best_recovery(
    matrices: Array,
    d: int,
    *,
    tol: float,
    max_iterations: int,
    max_rank: int | None = None,
    start: Array | None = None,
) -> RecoverySolution:
    """Maximise the least of ``tr(M_β X)`` over recoveries ``X``.

    Args:
        matrices: The stack of fidelity matrices. The average case passes their mean alone. Each
            may be a stack of blocks, and the factor then is one too.
        d: The logical dimension.
        tol: The gap between the bound and the fidelity at which to stop.
        max_iterations: The most ascent steps to take.
        max_rank: A limit on the number of operators, under which the optimum is only local.
        start: A factor to start from. The result is no worse than it.
    """
    matrices = real_if_possible(matrices)
    n = matrices.shape[-1] // d
    is_one_matrix = matrices.shape[:-2] == (1,)
    blocks = _blocks(matrices[0], d) if is_one_matrix and n > _SMALL else []
    if len(blocks) > 1 and start is None:
        free = _solve_blocks(matrices[0], d, blocks, tol, max_iterations)
        if free.factor.shape[2] == least_rank(n, d) or max_rank is None:
            return free
    frame = EigenFrame(matrices, d, floor=max(tol / (100 * n), 1e-15))
    given = None if start is None else frame.enter(start)
    guess = frame.first_guess(roomy_rank(n, d)) if given is None else given
    detail, result = certify(frame, guess, tol, max_iterations, n * d)
    detail = _shrink(frame, detail, result.upper_bound, tol, max_iterations)
    converged = result.converged
    if max_rank is not None and detail.factor.shape[2] > max_rank:
        starts = [frame.by_importance(detail)[0][:, :, :max_rank]]
        # A real start stays real, and a rank limit can make the optimum complex.
        starts.append(starts[0] + 0.05j * np.roll(starts[0], 1, axis=2))
        if given is not None and given.shape[2] <= max_rank:
            starts.append(given)
        runs = [_climb_locally(frame, s, tol, max_iterations) for s in starts]
        detail, stationary = max(runs, key=lambda run: run[0].fidelities.min())
        converged = converged and stationary
    if given is not None and given.shape[-1] <= (max_rank or n * d):
        # Dropping operators may spend some of the tolerance, but never below the start.
        first = _at(frame, given)
        if first.fidelities.min() > detail.fidelities.min() + 1e-14:
            detail = _shrink(frame, first, first.fidelities.min(), 1e-13, max_iterations)
    fidelity = float(detail.fidelities.min())
    bound = max(result.upper_bound, fidelity)
    factor = frame.leave(detail.factor)
    return RecoverySolution(factor, fidelity, bound, result.weights, converged, result.history)


def certify(
    frame: EigenFrame, factor: Array, tol: float, budget: int, max_rank: int
) -> tuple[AscentState, RecoverySolution]:
    """Climb, check the certificate, and climb on or widen the rank until the gap closes."""
    history: list[float] = []
    goal = tol / frame.gap_per_slope
    blend = None
    if len(frame.matrices) > 1:
        blend = SmoothMinimum.around(_at(frame, factor).fidelities)
        least_softness = blend.softness / 1000
    rough = large = blend is None and frame.n >= _SMALL and not frame.is_split
    memory = 25 if blend is not None else 5 if large else 8
    best = None
    bound, weights = math.inf, np.ones(1)
    last_excess = math.inf
    steps = None
    for _ in range(_ROUNDS):
        if steps is None:
            steps = frame.ascend(factor, blend, rough=rough, memory=memory, long=large)
        floor = _ROUGH_SLOPE if rough else _FINE_SLOPE
        stalled = True
        for count, current in enumerate(steps):
            factor = current.detail.factor
            history.append(float(current.detail.fidelities.min()))
            slope = current.slope
            if slope <= floor or len(history) > budget:
                break
            if slope <= goal or count >= _STEPS_PER_CHECK:
                stalled = False
                break
        detail: AscentState = _at(frame, factor, blend) if rough else current.detail
        if best is None or detail.fidelities.min() >= best.fidelities.min():
            best = detail
        proven = frame.bound(detail)
        if proven < bound:
            bound, weights = proven, detail.weights
        if bound - best.fidelities.min() <= tol or len(history) > budget:
            break
        excess = proven - float(detail.weights @ detail.fidelities)
        if stalled:
            steps, rough, factor = None, False, detail.factor
        if excess > tol / 2:
            # A gap that stays open while the gradient vanishes means that the rank is too small.
            if excess > 0.7 * last_excess and excess > 1e3 * slope:
                steps, factor, excess = None, frame.widen(detail, max_rank), math.inf
                goal = tol / frame.gap_per_slope
            else:
                goal = slope * min(max(tol / (3 * excess), 1e-3), 0.3)
        last_excess = excess
        if blend is not None:
            steps, blend = None, blend.tightened(detail.weights, least_softness)
    assert best is not None
    fidelity = float(best.fidelities.min())
    return best, RecoverySolution(
        best.factor, fidelity, bound, weights, bound - fidelity <= tol, history
    )


def _at(frame: EigenFrame, factor: Array, blend: SmoothMinimum | None = None) -> AscentState:
    """The state at ``factor``, made trace preserving in double precision."""
    if blend is None and len(frame.matrices) > 1:
        blend = SmoothMinimum.even(len(frame.matrices))
    detail: AscentState = next(frame.ascend(factor, blend)).detail
    return detail


def _climb_locally(
    frame: EigenFrame, factor: Array, tol: float, budget: int
) -> tuple[AscentState, bool]:
    """Climb at a fixed rank to a local optimum, and say whether one was reached."""
    slope = tol / frame.gap_per_slope
    if len(frame.matrices) == 1:
        current, count = settle(frame.ascend(factor), slope, budget)
        return current.detail, count < budget
    best = _at(frame, factor)
    blend = SmoothMinimum.around(best.fidelities)
    least_softness = blend.softness / 1000
    for _ in range(_ROUNDS):
        current, count = settle(frame.ascend(factor, blend, memory=25), slope, budget)
        detail: AscentState = current.detail
        best = max(best, detail, key=lambda found: found.fidelities.min())
        budget -= count
        if budget <= 0:
            break
        if detail.weights @ detail.fidelities - detail.fidelities.min() <= tol / 2:
            return best, True
        factor, blend = detail.factor, blend.tightened(detail.weights, least_softness)
    return best, False


def _shrink(
    frame: EigenFrame, detail: AscentState, bound: float, tol: float, budget: int
) -> AscentState:
    """Use as few ancillas as keep the gap within ``tol``, and, if cheap, as few operators."""
    n, d, rank = detail.factor.shape[-3:]
    fewest = least_rank(n, d)
    if rank == fewest or frame.is_split:
        return detail
    ordered, importance = frame.by_importance(detail)
    least = min(bound - tol, float(detail.fidelities.min()))
    smaller = {max(rank_for(a, n, d), fewest) for a in range(ancillas_for(rank, n, d))}
    if n <= _SMALL:
        smaller.add(max(fewest, int((importance > 1e-3 * tol).sum())))
    for cap in sorted(cap for cap in smaller if cap < rank):
        if n > _SMALL and importance[cap:].sum() > 10 * tol:
            continue
        factor = ordered[:, :, :cap]
        if len(frame.matrices) > 1:
            found = _climb_locally(frame, factor, tol, min(budget, 300))[0]
            if found.fidelities.min() >= least:
                return found
            continue
        for count, current in enumerate(frame.ascend(factor)):
            if current.value >= least:
                found = current.detail
                return found
            if least - current.value > 2 * frame.gap_per_slope * current.slope or count >= 40:
                break
    return detail


def _blocks(matrix: Array, d: int) -> list[Array]:
    """The sets of basis states that ``M`` never couples to each other."""
    if split_indices(matrix, d)[0].any(axis=(0, 2)).all():
        return []
    states = np.argwhere(matrix).T // d
    graph = scipy.sparse.csr_array((np.ones(states.shape[1]), states), 2 * (len(matrix) // d,))
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _solve_blocks(
    matrix: Array, d: int, blocks: list[Array], tol: float, budget: int
) -> RecoverySolution:
    """Solve each block alone. The fidelities add up, and so do the bounds."""
    tensor = split_indices(matrix, d)
    # A block that does not fill whole operators would waste rank, so those are solved as one.
    ragged = [states for states in blocks if len(states) % d]
    blocks = [states for states in blocks if len(states) % d == 0]
    blocks += [np.concatenate(ragged)] if ragged else []
    # Tiny blocks cost more in calls than in arithmetic, so they are solved together too.
    for k in reversed(range(1, len(blocks))):
        if len(blocks[k - 1]) + len(blocks[k]) <= _SMALL // 2:
            blocks[k - 1] = np.concatenate([blocks[k - 1], blocks.pop(k)])
    parts, ancilla_free = [], True
    for states in blocks:
        size, share = len(states), tol / len(blocks)
        block = tensor[states][:, :, states].reshape(1, size * d, size * d)
        frame = EigenFrame(block, d, floor=max(share / (100 * size), 1e-15))
        # Symmetry brings ties, which take more rank.
        guess = frame.first_guess(min(roomy_rank(size, d) * 3 // 2, size * d))
        detail, part = certify(frame, guess, share, budget, size * d)
        if ancilla_free:  # After one block that needs an ancilla, the others may use it too.
            detail = _shrink(frame, detail, part.upper_bound, share, budget)
            ancilla_free = detail.factor.shape[2] == least_rank(size, d)
        parts.append((frame.leave(detail.factor), float(detail.fidelities[0]), part))
    rank = sum(piece.shape[2] for piece, _, _ in parts)
    factor = np.zeros((len(tensor), d, rank), np.result_type(*(piece for piece, _, _ in parts)))
    column = 0
    for states, (piece, _, _) in zip(blocks, parts, strict=True):
        factor[states, :, column : column + piece.shape[2]] = piece
        column += piece.shape[2]
    fidelity = sum(value for _, value, _ in parts)
    bound = sum(part.upper_bound for _, _, part in parts)
    length = max(len(part.history) for _, _, part in parts)
    history = sum(np.pad(p.history, (0, length - len(p.history)), "edge") for _, _, p in parts)
    converged = bound - fidelity <= tol
    return RecoverySolution(
        factor, fidelity, bound, np.ones(1), converged, np.asarray(history).tolist()
    )
