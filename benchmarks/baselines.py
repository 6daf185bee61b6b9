"""The published methods that the package is measured against.

They get the package's own fast construction of the fidelity matrix, real arithmetic on real
problems, and by default the same tight certificate, so that the ratios measure the solvers alone.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from qiskit_robust_qec.core._linalg import (
    Array,
    as_vectors,
    change_code_basis,
    choi_to_factor,
    dagger,
    factor_to_choi,
    fidelities,
    hermitian_part,
    nearest_factor,
    polar,
    trace_logical,
)
from qiskit_robust_qec.core._maps import NoiseMap
from qiskit_robust_qec.solvers._baselines import repaired
from qiskit_robust_qec.solvers._certificate import upper_bound, violation


def cvxpy_gap(matrix: Array, d: int, solver: str, accuracy: float, limit: float) -> float:
    """Solve the SDP of Fletcher, Shor and Win, and return the certified gap of the result."""
    import cvxpy as cp

    n = len(matrix) // d
    real = not np.iscomplexobj(matrix)
    choi = cp.Variable(matrix.shape, symmetric=real, hermitian=not real)
    channel = cp.partial_trace(choi, (n, d), axis=1) == np.eye(n)
    overlap = cp.sum(cp.multiply(matrix.T, choi))
    program = cp.Problem(cp.Maximize(overlap if real else cp.real(overlap)), [choi >> 0, channel])
    if not _solved(program, solver, accuracy, limit):
        return np.inf
    fidelity = fidelities(matrix[None], repaired(choi_to_factor(choi.value, d)))[0]
    duals = (channel.dual_value, channel.dual_value.T, trace_logical(matrix @ choi.value, d))
    return float(min(upper_bound(matrix, hermitian_part(dual)) for dual in duals) - fidelity)


def cvxpy_rejecting(
    matrix: Array, d: int, least: float, solver: str, accuracy: float, limit: float
) -> float:
    """Solve the SDP of a recovery that keeps ``least`` of the shots, and return its own value."""
    import cvxpy as cp

    n, real = len(matrix) // d, not np.iscomplexobj(matrix)
    choi = cp.Variable(matrix.shape, symmetric=real, hermitian=not real)
    effect = cp.partial_trace(choi, (n, d), axis=1)
    pairs = (matrix, choi), (d * trace_logical(matrix, d), effect)
    right, kept = (cp.sum(cp.multiply(given.T, unknown)) for given, unknown in pairs)
    right, kept = (right, kept) if real else (cp.real(right), cp.real(kept))
    constraints = [choi >> 0, np.eye(n) - effect >> 0, kept == least]
    program = cp.Problem(cp.Maximize(right / least), constraints)
    return float(program.value) if _solved(program, solver, accuracy, limit) else np.inf


def _solved(program: Any, solver: str, accuracy: float, limit: float) -> bool:
    import cvxpy as cp

    options = {
        "SCS": {"eps": accuracy, "max_iters": 10**7, "time_limit_secs": limit},
        "CLARABEL": {
            **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy),
            "time_limit": limit,
            "max_threads": 1,
        },
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver=solver, **options[solver])
    except cp.SolverError:
        return False
    return program.variables()[0].value is not None


def _power_step(matrix: Array, choi: Array, d: int) -> Array:
    """``X ← S M X M S``, where ``S`` restores the trace condition."""
    choi = matrix @ choi @ matrix
    values, vectors = np.linalg.eigh(trace_logical(choi, d))
    values = np.maximum(values, np.finfo(float).eps * values[-1])
    return change_code_basis(choi, (vectors / np.sqrt(values)) @ dagger(vectors), d)


def _choi_steps(matrix: Array, d: int) -> Iterator[Callable[[], Array]]:
    choi = np.eye(len(matrix), dtype=matrix.dtype) / d
    while abs(choi.trace() * d / len(matrix) - 1) < 1e-2:
        choi = _power_step(matrix, choi, d)
        yield partial(np.array, choi)


def _root_steps(matrix: Array, d: int) -> Iterator[Callable[[], Array]]:
    root = np.eye(len(matrix), dtype=matrix.dtype).reshape(len(matrix) // d, d, -1)
    while True:
        root = nearest_factor((matrix @ as_vectors(root)).reshape(root.shape))
        yield partial(factor_to_choi, root)


def textbook_bound(matrix: Array, dual: Array) -> float:
    """The dual's value once ``Y`` is shifted by a multiple of the identity to be feasible."""
    shift = max(np.linalg.eigvalsh(violation(matrix, dual))[-1], 0.0)
    return float(dual.trace().real + len(dual) * shift)


def fixed_point_gap(
    matrix: Array,
    d: int,
    tol: float,
    limit: float,
    *,
    stable: bool,
    bound: Callable[[Array, Array], float] = upper_bound,
) -> float:
    """Run the iteration of Reimpell and Werner at full rank, and return its certified gap.

    The dual bound costs about half a step, and is checked at every fifth. The published form
    squares ``M``, and breaks down where that loses the least likely states to rounding. The
    ``stable`` form takes the same steps on a square root of the Choi matrix.
    """
    deadline = time.perf_counter() + limit
    for count, choi in enumerate((_root_steps if stable else _choi_steps)(matrix, d), 1):
        if count % 5 == 0:
            n = len(matrix) // d
            dual = hermitian_part(matrix.reshape(n, -1) @ dagger(choi().reshape(n, -1)))
            gap = bound(matrix, dual) - float(dual.trace().real)
            if gap <= tol or time.perf_counter() > deadline:
                return gap
    return np.inf


def alternation(noise: NoiseMap, encoding: Array, goal: float, limit: float) -> float:
    """Alternate fixed-point steps for recovery and encoding, and return the last infidelity."""
    deadline = time.perf_counter() + limit
    n, d = encoding.shape
    choi = np.eye(n * d) / d
    while True:
        matrix = noise.fidelity_matrix(encoding)
        choi = _power_step(matrix, choi, d)
        infidelity = 1 - float(np.vdot(choi, matrix).real)
        if infidelity <= goal or time.perf_counter() > deadline:
            return infidelity
        encoding = polar(noise.pull_back(choi, encoding))
