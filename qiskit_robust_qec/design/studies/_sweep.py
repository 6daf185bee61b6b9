"""One design for each of many noise settings, stored as they finish."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator

from ...core import _checks
from ...core._errors import ConvergenceWarning, InputError, warn, without_warnings
from ...core._linalg import Seed
from ...core._threads import one_thread
from ...noise._ensemble import Ensemble, NoiseLike, as_ensemble, noise_hash
from ...support._files import FilePath
from ...support._workers import InProcess, completed, progress_bar, workers
from .._arguments import CodeLike, given_code, target_matrix
from .._design import Design
from .._fixed import optimize_recovery
from .._joint import optimize
from .._loading import load_design
from .._problem import DesignProblem
from ..search._starts import WarmStarts
from ..search._strategy import search_for
from ._forwarding import check_forwarded
from ._similar_noise import similar_stretches

# A point's second design replaces its first if the error falls by this factor.
_BETTER = 1 - 1e-5


def sweep(
    noises: Iterable[NoiseLike],
    *,
    fixed_code: CodeLike | None = None,
    store: FilePath | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    progress: bool = False,
    warm_start: bool = True,
    **options: Any,
) -> list[Design]:
    """Make one design for each noise setting, in parallel.

    Args:
        noises: The settings. Each is an error system, a Qiskit channel or an ensemble.
        fixed_code: A code to keep, so that each point is a call of :func:`optimize_recovery`.
            Without it, each point is a call of :func:`optimize`.
        store: A folder that receives each design as it finishes. A sweep that finds a design
            there for the same noise, options and seed loads it, and so resumes.
        seed: The seed of every point's search.
        executor: Where the points run. The default is local processes, where they pay.
        progress: Whether to show a progress bar.
        warm_start: Where six or more points in a row have similar noise, on five qubits or more,
            search only a few of them in full. The others then start from those few's codes.
        **options: Keyword arguments for the optimiser.

    Returns:
        The designs, in the order of ``noises``.

    Raises:
        InputError: If ``noises`` is not a list, an option is unknown, a stored design is damaged,
            or the optimiser refuses its input.
        OSError: If the store cannot be written.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> noises = [rq.noise.amplitude_damping(gamma, 4) for gamma in (0.01, 0.1)]
        >>> [f"{d.infidelity:.2e}" for d in rq.sweep(noises, fixed_code=rq.codes.leung())]
        ['1.25e-04', '1.25e-02']
    """
    if not isinstance(noises, Iterable):
        raise InputError(f"noises must be a list of settings, but is one {type(noises).__name__}.")
    points = [as_ensemble(noise) for noise in noises]
    check_forwarded(options, fixed_code, "sweep")
    options = _as_matrices(options)
    if fixed_code is None:
        drawn = _checks.integer_seed(seed)
        # With no seed given, a point stored under any drawn seed serves.
        identity = {**options, "seed": None if seed is None else drawn}
        identity |= {} if warm_start else {"warm_start": False}
        options = {**options, "seed": drawn}
    else:
        code = given_code(fixed_code, options.get("logical_qubits"))
        identity = {**options, "fixed_code": fixed_code if _is_matrix(fixed_code) else code}
        options = {**options, "code": code}

    paths = [None if store is None else Path(store, _name(p, identity)) for p in points]
    if store is not None:
        Path(store).mkdir(parents=True, exist_ok=True)
    designs = {k: load_design(path) for k, path in enumerate(paths) if path and path.exists()}
    todo = [k for k in range(len(points)) if k not in designs]
    seconds, entries = _cost([points[k] for k in todo], options)
    runs = similar_stretches(points) if warm_start and todo and _can_follow(options) else []
    runs = [run for run in runs if set(run.points) & set(todo)]
    led = {k for run in runs for k in run.points if k not in run.anchors}
    with (
        one_thread(),
        workers(executor, tasks=len(todo), seconds=seconds, entries=entries) as pool,
        progress_bar(progress, len(todo), "Sweeping") as bar,
        without_warnings(ConvergenceWarning),
    ):

        def solve_all(tasks: dict[int, dict[str, Any]], cut_short: str | None = None) -> None:
            """Solve some points, each with its options. A point keeps the better of two designs."""
            places = list(tasks)
            with completed(pool, _solve_task, [(points[k], tasks[k]) for k in places]) as results:
                for position, design in results:
                    if design.stop_reason == "interrupted":
                        raise KeyboardInterrupt
                    if (k := places[position]) not in designs:
                        bar.update()
                    elif design.infidelity >= _BETTER * designs[k].infidelity:
                        continue
                    designs[k] = replace(design, stop_reason=cut_short or design.stop_reason)
                    if path := paths[k]:
                        designs[k].save(path)

        solve_all({k: options for k in todo if k not in led})
        for run in runs:
            leads = WarmStarts([designs[k]._encoding for k in run.anchors])
            # A point is only as finished as the searches that lead it.
            reasons = (designs[k].stop_reason for k in run.anchors if not designs[k].converged)
            cut_short = next(reasons, None)
            wanted = [k for k in run.points if k in todo or k in run.anchors]
            solve_all({k: {**options, "code": leads, "restarts": 0} for k in wanted}, cut_short)
    if short := [k for k in range(len(points)) if not designs[k].converged]:
        message = f"The designs at positions {short} did not converge. See their stop_reason."
        warn(message, ConvergenceWarning)
    return [designs[k] for k in range(len(points))]


def _is_matrix(value: Any) -> bool:
    """Whether a value is None or a plain matrix, which is hashed for the store just as given."""
    if isinstance(value, list | tuple):
        return all(isinstance(row, list | tuple | np.ndarray) for row in value)
    return value is None or isinstance(value, np.ndarray | Operator)


def _as_matrices(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with circuits and the like as the matrices that they stand for."""
    result = dict(options)
    if not _is_matrix(options.get("code")):
        stated = options.get("logical_qubits", 1)
        result["code"] = given_code(options["code"], None if stated == 1 else stated)
    if not _is_matrix(options.get("target")):
        result["target"] = target_matrix(options["target"])
    return result


def _can_follow(options: dict[str, Any]) -> bool:
    """Whether each point would be a search from random starts alone."""
    is_search = "seed" in options and options.get("method", "fast") == "fast"
    return is_search and options.get("code") is None and options.get("restarts") != 0


def _solve_task(task: tuple[Ensemble, dict[str, Any]]) -> Design:
    return _solve(*task)


def _solve(noise: Ensemble, options: dict[str, Any]) -> Design:
    with one_thread():
        if "seed" in options:
            return optimize(noise, executor=InProcess(), **options)
        return optimize_recovery(noise, **options)


def _cost(points: list[Ensemble], options: dict[str, Any]) -> tuple[float, int]:
    """Rough seconds for all the points, and the memory for the largest. Refuses one too large."""
    seconds, entries = 0.0, 1
    for noise in points:
        objective = options.get("objective", "average")
        # A fixed code may be solved in blocks, so optimize_recovery judges its size.
        block_size = None if "seed" in options else noise.dimension
        problem = DesignProblem.checked(noise, 2, objective=objective, block_size=block_size)
        strategy, restarts = search_for(problem), options.get("restarts")
        restarts = strategy.default_restarts(noise) if restarts is None else restarts
        search = strategy.rough_seconds(noise, _checks.integer(restarts, "restarts"))
        seconds += search if "seed" in options else strategy.rough_seconds(noise, 0) / 50
        entries = max(entries, problem.entries)
    return seconds, entries


def _name(noise: Ensemble, identity: dict[str, Any]) -> str:
    """A file name that changes with anything that changes the design."""
    digest = hashlib.sha256(noise_hash(noise).encode())
    for key, value in sorted(identity.items()):
        if value is None:
            continue
        if key in ("code", "fixed_code", "target"):
            matrix = _checks.finite_array(value, key, 2)
            text = repr(matrix.shape).encode() + (matrix.astype("<c16") + 0.0).tobytes()
        elif key == "energy":
            operator = _checks.hermitian(value[0], "The energy operator").astype("<c16") + 0.0
            text = operator.tobytes() + repr(float(value[1])).encode()
        else:
            text = repr(value.item() if isinstance(value, np.generic) else value).encode()
        digest.update(key.encode() + b"=" + text + b";")
    return f"{digest.hexdigest()[:32]}.rqec"
