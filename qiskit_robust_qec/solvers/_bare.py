"""The bare baseline: the best subsystems with no code, and the best correction on them alone."""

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
    """The subsystems that hold the data, the fidelity, and the design on the whole code space."""

    subsystems: tuple[int, ...]
    fidelity: float
    encoding: Array
    factor: Array
    acceptance: float = 1.0


def _choices(dims: Sequence[int], d: int) -> Iterator[tuple[int, ...]]:
    """The sets of subsystems that hold ``d`` levels with none to spare."""
    for size in range(1, min(len(dims), d.bit_length()) + 1):
        for chosen in itertools.combinations(range(len(dims)), size):
            levels = math.prod(dims[k] for k in chosen)
            if d <= levels < d * min(dims[k] for k in chosen):
                yield chosen


def bare_rivals(noise: NoiseMap, dims: Sequence[int], d: int) -> dict[tuple[int, ...], list[Array]]:
    """For each place for the data, the factors of no correction, the best plain one and the best.

    A correction that was fitted to an estimate can do worse on the true noise than none.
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
    """The qubits on which an encoding leaves its data as it is, or None if it does more."""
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
    """The CX gates that bring data to the lowest wires: two a qubit if those are 0, or a swap."""
    steps = [[(wire, home), (home, wire), (wire, home)] for home, wire in enumerate(chosen)]
    return [pair for step in steps if step[0][0] != step[0][1] for pair in step[: 2 + swaps]]


def plain_recoveries(
    members: Sequence[NoiseMap], dims: Sequence[int], encoding: Array
) -> Iterator[Array]:
    """For bare data, factors that only move it home and perhaps turn it, the cheapest first."""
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
    """The best subsystems for unencoded data, the recovery on them alone, and their matrices."""
    rejects = min_acceptance < 1
    solve: Callable[..., RecoverySolution] = partial(best_recovery, tol=1e-11, max_iterations=500)
    if rejects:
        solve = partial(
            best_rejecting_recovery, min_acceptance=min_acceptance, tol=tol, max_iterations=2000
        )
        ancillas = ancillas and ancillas - 1  # One is the flag.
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
    """The best place for unencoded data, while the other subsystems start in their ground state.

    It may reject as many shots as a design may, from what its own subsystems show. That solve is
    to within ``tol``, and the baseline is credited with the upper end of that range.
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
