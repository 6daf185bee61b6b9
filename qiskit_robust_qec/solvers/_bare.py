"""The baseline that a code must beat: the data stored with no code, in the best subsystems.

Data that is stored with no code is called *bare*. It occupies a few subsystems (qubits or qudits),
and the other subsystems start in their ground state. The baseline gets the best recovery that acts
only on the occupied subsystems.

``dims`` holds the dimensions of all the subsystems, and ``d`` is the logical dimension. ``members``
are the possible noise channels, and the aim is to maximise the lowest of their fidelities. A
recovery is stored as a *factor*, the array of its Kraus operators that ``core/_linalg.py`` defines.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core._linalg import Array, qubit_count
from ..core._maps import NoiseMap, bare_encoding, subsystem_states
from ._baselines import decoding
from ._certificate import upper_bound
from ._recovery import RecoverySolution, best_recovery, least_rank, rank_for
from ._rejection import best_rejecting_recovery, rejecting_ceiling, rejecting_figures


class BareBaseline(NamedTuple):
    """The best way to store bare data.

    Attributes:
        subsystems: The indices of the subsystems that hold the data.
        fidelity: The lowest fidelity on any member. If shots may be rejected, this is an optimistic
            value (see :func:`bare_baseline`).
        encoding: The isometry that puts the data in those subsystems.
        factor: The recovery. It acts on the occupied subsystems, and discards the others.
        acceptance: The lowest acceptance on any member.
    """

    subsystems: tuple[int, ...]
    fidelity: float
    encoding: Array
    factor: Array
    acceptance: float = 1.0


def _choices(dims: Sequence[int], d: int) -> Iterator[tuple[int, ...]]:
    """Yield each minimal set of subsystems whose joint dimension is at least ``d``."""
    for size in range(1, min(len(dims), d.bit_length()) + 1):
        for chosen in itertools.combinations(range(len(dims)), size):
            levels = math.prod(dims[k] for k in chosen)
            if d <= levels < d * min(dims[k] for k in chosen):
                yield chosen


def bare_rivals(noise: NoiseMap, dims: Sequence[int], d: int) -> dict[tuple[int, ...], list[Array]]:
    """Map each set of subsystems that can hold the data to the factors of three recoveries.

    The recoveries are, in order: no correction, the best recovery without ancillas, and the best
    recovery of all. The simpler recoveries are included because ``noise`` may be only an estimate.
    A recovery that is fitted closely to an estimate can lose to a simpler one on the true noise.
    """
    rivals = {}
    for chosen in _choices(dims, d):
        stack = noise.bare_matrix(dims, chosen, d)[None]
        size = stack.shape[1] // d
        fitted = [
            best_recovery(stack, d, tol=1e-8, max_iterations=200, max_rank=cap)
            for cap in (least_rank(size, d), None)
        ]
        rivals[chosen] = [decoding(np.eye(size, d)), *(found.factor for found in fitted)]
    return rivals


def bare_wires(encoding: Array) -> tuple[int, ...] | None:
    """Return the qubits on which ``encoding`` puts bare data, or None for any other encoding."""
    width, logical = (qubit_count(size) for size in encoding.shape)
    if not width or not logical:
        return None
    rows = np.abs(encoding).argmax(axis=0)
    chosen = tuple(int(rows[1 << k]).bit_length() - 1 for k in range(logical))
    if min(chosen) < 0 or list(chosen) != sorted(set(chosen)):
        return None
    unencoded = bare_encoding([2] * width, chosen, len(rows))
    return chosen if np.array_equal(encoding, unencoded) else None


def moves_home(chosen: Sequence[int], *, swaps: bool) -> list[tuple[int, int]]:
    """Return the CX gates, as (control, target), that move qubit ``chosen[k]`` to qubit ``k``.

    With ``swaps``, each move is a full swap of three gates. Without ``swaps``, each move takes only
    two gates, but the destination qubit must start in |0⟩.
    """
    steps = [[(wire, home), (home, wire), (wire, home)] for home, wire in enumerate(chosen)]
    return [pair for step in steps if step[0][0] != step[0][1] for pair in step[: 2 + swaps]]


def plain_recoveries(
    members: Sequence[NoiseMap], dims: Sequence[int], encoding: Array
) -> Iterator[Array]:
    """Yield the factors of simple recoveries for bare data, the cheapest recovery first.

    If ``encoding`` does not put bare data on qubits, nothing is yielded. Each recovery moves the
    data to the lowest-numbered qubits, and may then apply one unitary to the data.
    """
    if set(dims) != {2} or (chosen := bare_wires(encoding)) is None:
        return
    n, d = encoding.shape
    stack = np.stack([member.bare_matrix(dims, chosen, d) for member in members])
    turn = best_recovery(stack, d, tol=1e-13, max_iterations=200, max_rank=1).factor[:, :, 0]
    for swaps, inverse in itertools.product((False, True), (np.eye(d), turn)):
        images = np.arange(n)
        for control, target in moves_home(chosen, swaps=swaps):
            images ^= (images >> control & 1) << target
        factor = np.zeros((n, d, n // d), inverse.dtype)
        factor[np.arange(n), :, images // d] = inverse[images % d]
        yield factor


def best_bare_place(
    members: Sequence[NoiseMap],
    dims: Sequence[int],
    d: int,
    ancillas: int | None = None,
    min_acceptance: float = 1.0,
    tol: float = 1e-9,
) -> tuple[tuple[int, ...], RecoverySolution, Array]:
    """Find the subsystems in which bare data has the highest fidelity.

    Returns:
        Three values: the indices of the subsystems, the best recovery that acts on them alone, and
        a stack of their fidelity matrices (see ``NoiseMap``), one for each member.
    """
    rejects = min_acceptance < 1
    solve: Callable[..., RecoverySolution] = partial(best_recovery, tol=1e-11, max_iterations=500)
    if rejects:
        solve = partial(
            best_rejecting_recovery, min_acceptance=min_acceptance, tol=tol, max_iterations=2000
        )
        ancillas = ancillas and ancillas - 1  # One ancilla is needed to flag rejected shots.
    options = []
    for chosen in _choices(dims, d):
        stack = np.stack([member.bare_matrix(dims, chosen, d) for member in members])
        size = stack.shape[1] // d
        if rejects:
            ceiling = min(rejecting_ceiling(matrix, d) for matrix in stack)
        else:
            ceiling = min(upper_bound(matrix, np.zeros((size, size))) for matrix in stack)
        options.append((round(ceiling, 12), chosen, stack))
    found: list[tuple[tuple[int, ...], RecoverySolution]] = []
    solved = set()
    for ceiling, chosen, stack in sorted(options, key=lambda option: -option[0]):
        if stack.tobytes() in solved or any(local.fidelity >= ceiling for _, local in found):
            continue
        solved.add(stack.tobytes())
        size = stack.shape[1] // d
        cap = None if ancillas is None else max(rank_for(ancillas, size, d), least_rank(size, d))
        found.append((chosen, solve(stack, d, max_rank=cap)))
    chosen, local = max(found, key=lambda pair: round(pair[1].fidelity, 10))
    return chosen, local, next(matrices for _, place, matrices in options if place == chosen)


def bare_baseline(
    members: Sequence[NoiseMap],
    dims: Sequence[int],
    d: int,
    ancillas: int | None = None,
    *,
    output_dims: Sequence[int] | None = None,
    min_acceptance: float = 1.0,
    tol: float = 1e-9,
) -> BareBaseline:
    """Find the best subsystems for bare data, and extend their recovery to all the subsystems.

    If ``min_acceptance`` is below 1, the baseline may reject shots, just as a design may. The
    decision to reject can use only the occupied subsystems. With rejection, the solver's fidelity
    can be up to ``tol`` below the optimum, which would make a code's gain look too high. So ``tol``
    is added to the reported fidelity, and the sum is capped at the proven upper bound.
    """
    rejects = min_acceptance < 1
    chosen, local, stack = best_bare_place(members, dims, d, ancillas, min_acceptance, tol)
    states, encoding = subsystem_states(output_dims or dims, chosen), bare_encoding(dims, chosen, d)
    factor = np.zeros((states.size, d, states.shape[1], local.factor.shape[2]), local.factor.dtype)
    for rest, rows in enumerate(states.T):
        factor[rows, :, rest] = local.factor
    kept = min(float(rejecting_figures(stack, local.factor)[1].min()), 1.0) if rejects else 1.0
    fidelity = min(local.upper_bound, local.fidelity + tol) if rejects else local.fidelity
    return BareBaseline(chosen, fidelity, encoding, factor.reshape(states.size, d, -1), kept)
