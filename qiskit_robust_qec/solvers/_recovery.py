"""The best recovery for a fixed encoding, with a certificate that proves its optimality.

A recovery with the Choi matrix ``X`` has the fidelity ``tr(M X)``, where ``M`` is the fidelity
matrix of the encoding and the noise (see ``NoiseMap``). An ensemble has one ``M_β`` for each
*member* β, that is, for each alternative noise channel. The solver stores the recovery as a
*factor* of shape ``(n, d, rank)``, which ``core/_linalg.py`` defines. Here ``n`` is the physical
dimension, ``d`` is the logical dimension, and ``rank`` is the number of Kraus operators.

The solver starts with few operators, and runs a gradient ascent on the factor
(:class:`EigenFrame`). From time to time it computes an upper bound on the fidelity. The *gap* is
that bound minus the fidelity. If the gradient vanishes but the gap does not, the solver adds
operators. Once the gap is within the tolerance, the solver tries to remove operators again, so that
the recovery needs fewer ancillas.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse.csgraph

from ..core._linalg import Array, real_if_possible, split_indices
from ._frame import AscentState, EigenFrame, settle
from ._worst import SmoothMinimum

# Single precision, splitting into blocks and preconditioning save time only if ``n`` is about this
# large or larger. For smaller ``n``, Python's overhead outweighs the arithmetic.
_SMALL = 64
# In single precision, a squared gradient norm below this is only rounding error.
_ROUGH_SLOPE = 3e-12
# In double precision, a squared gradient norm below this is only rounding error.
_FINE_SLOPE = 1e-28
# The largest number of ascent steps between two evaluations of the upper bound.
_STEPS_PER_CHECK = 150
# The largest number of rounds in one solve. A round is a series of ascent steps, after which the
# solver tests for convergence and may change the rank or the members' weights.
_ROUNDS = 80


@dataclass(frozen=True)
class RecoverySolution:
    """A solved recovery problem.

    Attributes:
        factor: The recovery, with shape ``(n, d, rank)``.
        fidelity: The lowest fidelity on any member.
        upper_bound: A proven limit on the ``fidelity`` of every recovery, whatever its rank.
        weights: One weight for each member. ``upper_bound`` was proved for the members' mean
            fidelity under these weights.
        converged: Whether the gap fell within the tolerance. The solver first ignores ``max_rank``,
            and the gap is measured at that stage. If operators had to be dropped to obey
            ``max_rank``, the smaller recovery must also be a local optimum.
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
    """Return a rank a little above ``least_rank``, which is enough for most optimal recoveries."""
    return min(least_rank(n, d) * 9 // 8 + 2, n * d)


def ancillas_for(rank: int, n: int, d: int) -> int:
    """Return the number of ancilla qubits that a unitary needs to implement ``rank`` operators."""
    return max(0, math.ceil(math.log2(rank * d / n)))


def rank_for(ancillas: int, n: int, d: int) -> int:
    """Return the largest useful rank that a unitary with this many ancilla qubits can implement."""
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
    """Maximise ``min_β tr(M_β X)`` over recoveries ``X``.

    Args:
        matrices: The stack of the members' fidelity matrices. For the average case, pass a stack
            that holds only their mean. Each matrix may itself be a stack of diagonal blocks, and
            the returned factor then has the same blocks.
        d: The logical dimension.
        tol: The gap at which to stop.
        max_iterations: The largest number of steps in an ascent.
        max_rank: A limit on the number of operators. With a limit, the optimum may be only local.
        start: A factor to start from. If it obeys ``max_rank``, the result is at least as good.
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
        # With limited rank, even a real problem can have a complex optimum. An ascent from a real
        # factor stays real, so a complex start is tried too.
        starts.append(starts[0] + 0.05j * np.roll(starts[0], 1, axis=2))
        if given is not None and given.shape[2] <= max_rank:
            starts.append(given)
        runs = [_climb_locally(frame, s, tol, max_iterations) for s in starts]
        detail, stationary = max(runs, key=lambda run: run[0].fidelities.min())
        converged = converged and stationary
    if given is not None and given.shape[-1] <= (max_rank or n * d):
        # Dropping operators may have lowered the fidelity by up to tol. If the fidelity is now
        # below that of the start, go back to the start.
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
    """Improve ``factor`` until the gap is at most ``tol``, or for about ``budget`` steps.

    The solver alternates between ascent steps and evaluating the upper bound. It adds operators
    when they are needed, up to ``max_rank`` in all.

    Returns:
        The best state of the ascent, and the solution with its bound. Both hold the factor in the
        frame's basis.
    """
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
            # If the gradient has vanished but the gap has not, the recovery has too few operators.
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
    """Make ``factor`` trace preserving, and evaluate it in double precision."""
    if blend is None and len(frame.matrices) > 1:
        blend = SmoothMinimum.even(len(frame.matrices))
    detail: AscentState = next(frame.ascend(factor, blend)).detail
    return detail


def _climb_locally(
    frame: EigenFrame, factor: Array, tol: float, budget: int
) -> tuple[AscentState, bool]:
    """Run the ascent at a fixed rank. Return the state, and whether it is a local optimum."""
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
    """Drop Kraus operators to save ancillas, while the fidelity stays within ``tol`` of ``bound``.

    If the fidelity is already below ``bound - tol``, operators are dropped only at no further loss.
    If ``n ≤ _SMALL``, negligible operators can be dropped even if that saves no ancilla.
    """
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
    """Split the physical basis states into sets that make the fidelity matrix block diagonal.

    Return an empty list if the first state is coupled to every state, so that no split exists.
    """
    if split_indices(matrix, d)[0].any(axis=(0, 2)).all():
        return []
    states = np.argwhere(matrix).T // d
    graph = scipy.sparse.csr_array((np.ones(states.shape[1]), states), 2 * (len(matrix) // d,))
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _solve_blocks(
    matrix: Array, d: int, blocks: list[Array], tol: float, budget: int
) -> RecoverySolution:
    """Solve each of the uncoupled ``blocks`` separately, and add their fidelities and bounds."""
    tensor = split_indices(matrix, d)
    # A block of s states needs at least ceil(s / d) operators. To round up once instead of many
    # times, merge all the blocks whose size is not a multiple of d.
    ragged = [states for states in blocks if len(states) % d]
    blocks = [states for states in blocks if len(states) % d == 0]
    blocks += [np.concatenate(ragged)] if ragged else []
    # Tiny blocks are merged too, because the overhead of calls would outweigh their arithmetic.
    for k in reversed(range(1, len(blocks))):
        if len(blocks[k - 1]) + len(blocks[k]) <= _SMALL // 2:
            blocks[k - 1] = np.concatenate([blocks[k - 1], blocks.pop(k)])
    parts, ancilla_free = [], True
    for states in blocks:
        size, share = len(states), tol / len(blocks)
        block = tensor[states][:, :, states].reshape(1, size * d, size * d)
        frame = EigenFrame(block, d, floor=max(share / (100 * size), 1e-15))
        # Start with extra operators. Blocks arise from a symmetry, which also makes some errors
        # equally likely. The best recovery for equally likely errors tends to need more operators.
        guess = frame.first_guess(min(roomy_rank(size, d) * 3 // 2, size * d))
        detail, part = certify(frame, guess, share, budget, size * d)
        # Drop operators only while the whole recovery may still need no ancilla. Once one block
        # needs an ancilla, the later blocks can use that ancilla too.
        if ancilla_free:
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
