"""Optimise the encoding and the recovery together."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..codes._code import as_code
from ..codes._known import standard_code
from ..core import _checks
from ..core._linalg import Seed, gaussian, polar
from ..solvers._frame import settle
from ..solvers._landscape import climb_best
from ._design import Design
from ._problem import Problem


def optimize(
    noise: Any,
    *,
    code: Any = None,
    logical_qubits: int = 1,
    objective: str = "average",
    restarts: int | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    method: str = "fast",
    target: Any = None,
    tol: float | None = None,
    max_iterations: int = 5000,
    recovery_ancillas: int | None = None,
    progress: bool = False,
) -> Design:
    """Search for the best encoding and recovery together."""
    given = None if code is None else np.asarray(as_code(code))
    shape = (None, 2**logical_qubits) if given is None else (given.shape[0], given.shape[1])
    problem = Problem.checked(
        noise,
        shape,
        objective=objective,
        target=target,
        tol=tol,
        max_iterations=max_iterations,
        ancillas=recovery_ancillas,
    )
    rng, bare = _checks.generator(seed), problem.bare()
    known = standard_code(problem.ensemble[0].num_qubits) if problem.d == 2 else None
    found = [bare.encoding] + [np.asarray(c) for c in (given, known) if c is not None]
    size = bare.encoding.shape
    starts = [c + 0.01 * gaussian(rng, size) for c in found]
    starts += [polar(gaussian(rng, size)) for _ in range(4 if restarts is None else restarts)]
    mean = Problem(problem.ensemble, problem.d, "average", problem.target, 0, 0, None).maps
    found += [settle(climb_best(mean, c), 1e-9, 300)[0].point for c in starts]
    best = max(((c, problem.best_recovery(c)) for c in found), key=lambda pair: pair[1].fidelity)
    return problem.design(*best, method, bare=bare)
