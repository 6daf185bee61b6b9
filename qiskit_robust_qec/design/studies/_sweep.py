"""``sweep``, which makes one design for each of many noise settings.

Each noise setting is called a *point*. The points are solved in parallel. If the user gives a
folder as the *store*, each design is saved there as it finishes, so that a sweep can be resumed.

A *stretch* is a sequence of consecutive points with similar noise (see ``_similar_noise.py``). To
save time, only a few points of a stretch, its *anchors*, get a full search. The first pass solves
the anchors, and every point outside a stretch. The second pass solves each point of a stretch with
*warm starts*, which means starting from the anchors' codes. The anchors are solved again in this
pass, because one anchor's code may lead to a better design at another anchor.
"""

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

# A point's design is replaced only if the new infidelity is below this multiple of the old.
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
        noises: The noise settings, which are called points. Each is an error system, a Qiskit
            channel or an ensemble.
        fixed_code: A code to keep, so that each point is a call of :func:`optimize_recovery`.
            Without it, each point is a call of :func:`optimize`.
        store: A folder in which each design is saved as it finishes. If the folder already has a
            design for the same noise, options and seed, that design is loaded and not computed
            again. An interrupted sweep can therefore be resumed.
        seed: The seed of every point's search.
        executor: Solves the points. By default they are solved in local processes if the sweep is
            long enough to benefit.
        progress: Whether to show a progress bar.
        warm_start: Whether to reuse codes between points with similar noise. Reuse needs at least
            six similar points in a row, and at least five qubits. Only a few of those points get a
            full search, and the other points start from the codes that those searches found.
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
        # `identity` holds the options that determine a stored file's name. If the user gave no
        # seed, the randomly drawn seed is left out, so that a later sweep can reuse the files.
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
            """Solve the points in ``tasks``, which maps each point's index to its options.

            If a point already has a design, the better design is kept. If ``cut_short`` is given,
            it replaces the ``stop_reason`` of each new design.
            """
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
            # If an anchor's search did not converge, the designs that start from the anchors' codes
            # are not counted as converged either.
            reasons = (designs[k].stop_reason for k in run.anchors if not designs[k].converged)
            cut_short = next(reasons, None)
            wanted = [k for k in run.points if k in todo or k in run.anchors]
            solve_all({k: {**options, "code": leads, "restarts": 0} for k in wanted}, cut_short)
    if short := [k for k in range(len(points)) if not designs[k].converged]:
        message = f"The designs at positions {short} did not converge. See their stop_reason."
        warn(message, ConvergenceWarning)
    return [designs[k] for k in range(len(points))]


def _is_matrix(value: Any) -> bool:
    """Whether a value is None or a plain matrix, and so needs no conversion before it is hashed."""
    if isinstance(value, list | tuple):
        return all(isinstance(row, list | tuple | np.ndarray) for row in value)
    return value is None or isinstance(value, np.ndarray | Operator)


def _as_matrices(options: dict[str, Any]) -> dict[str, Any]:
    """Convert the ``code`` and ``target`` options so that :func:`_name` can hash them."""
    result = dict(options)
    if not _is_matrix(options.get("code")):
        stated = options.get("logical_qubits", 1)
        result["code"] = given_code(options["code"], None if stated == 1 else stated)
    if not _is_matrix(options.get("target")):
        result["target"] = target_matrix(options["target"])
    return result


def _can_follow(options: dict[str, Any]) -> bool:
    """Whether the options allow warm starts.

    Warm starts need ``optimize``, with the fast method, random restarts and no starting code.
    ``options`` has a ``"seed"`` only if the sweep calls ``optimize``.
    """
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
    """Estimate the total time of all points, and the peak memory of the largest point.

    The time is in seconds on one core, and the memory is a count of complex numbers. Unless the
    code is fixed, a point that exceeds the memory limit raises ``TooLargeError`` here.
    """
    seconds, entries = 0.0, 1
    for noise in points:
        objective = options.get("objective", "average")
        # `options` has no "seed" if the code is fixed. A fixed code needs no memory test, because
        # `optimize_recovery` may split it into blocks that fit. Any `block_size` skips that test.
        block_size = None if "seed" in options else noise.dimension
        problem = DesignProblem.checked(noise, 2, objective=objective, block_size=block_size)
        strategy, restarts = search_for(problem), options.get("restarts")
        restarts = strategy.default_restarts(noise) if restarts is None else restarts
        search = strategy.rough_seconds(noise, _checks.integer(restarts, "restarts"))
        seconds += search if "seed" in options else strategy.rough_seconds(noise, 0) / 50
        entries = max(entries, problem.entries)
    return seconds, entries


def _name(noise: Ensemble, identity: dict[str, Any]) -> str:
    """Return a point's file name in the store, which is a hash of its noise and of ``identity``."""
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
