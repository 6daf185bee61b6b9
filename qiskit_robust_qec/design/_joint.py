"""``optimize``, which searches for the best encoding and recovery together.

The search itself is in ``design/search``. This module validates the arguments, chooses the starting
codes and runs the search. The code that was found, the known codes and the bare qubit then each get
their best recovery. The one with the highest fidelity is returned as a ``Design``.
"""

from __future__ import annotations

import math
import time
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ..codes._known import known_codes, standard_code
from ..core import _checks
from ..core._errors import InputError, warn
from ..core._linalg import Array, Seed
from ..core._system import ErrorSystem
from ..core._threads import one_thread
from ..noise._ensemble import NoiseLike, as_ensemble
from ..noise.models._lindblad import OperatorLike
from ..solvers._bare import BareBaseline
from ..solvers._recovery import RecoverySolution
from ..support._workers import progress_bar, workers
from ._arguments import CodeLike, TargetLike, fit_code_to_noise, given_code
from ._design import Design
from ._paper import RECOVERY_METHODS, SOLVER_TOL, check_solver, iterate
from ._problem import DesignProblem
from .search._joint_search import JointSearch
from .search._optima import OptimaPool, TimeUp
from .search._starts import WarmStarts
from .search._strategy import search_for

# An oscillator is modelled with a finite number of levels. A warning is given if the code's
# population in the two highest levels exceeds this fraction.
_LEANING = 0.005
# A quick solve in `_may_reach` rules out known codes that cannot beat the search's best code. The
# tolerance of that solve is this fraction of the best code's infidelity.
_ROUGH_GAP = 0.1


def optimize(
    noise: NoiseLike,
    *,
    code: CodeLike | None = None,
    logical_qubits: int = 1,
    objective: str = "average",
    restarts: int | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    method: str = "fast",
    solver: str | None = None,
    target: TargetLike | None = None,
    tol: float | None = None,
    max_iterations: int = 5000,
    recovery_ancillas: int | None = None,
    logical_dimension: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    min_acceptance: float = 1.0,
    energy: tuple[OperatorLike, float] | None = None,
) -> Design:
    """Search for the best encoding and recovery together.

    The problem is not convex, so the result is the best design found and not a proven optimum. The
    result is never worse than ``code``, the known codes on the same number of qubits, or the bare
    qubit, each with its best recovery. However, under :func:`noise.permutation_invariant` only
    symmetric codes are candidates, so the bare qubit may do better. Ctrl-C returns the best design
    so far.

    Args:
        noise: An error system, a Qiskit channel or an ensemble.
        code: A starting code, in any form that :func:`optimize_recovery` takes. The code's number
            of codewords sets the logical dimension.
        logical_qubits: The number of qubits to protect.
        objective: For an ensemble of channels, whether to maximise the ``"average"`` fidelity or
            the ``"worst"``.
        restarts: The number of random starts, including random changes to the best codes so far.
            The default depends on the dimension, and is 72 for five qubits. The search also starts
            from ``code``, from the bare qubit, and from the standard code on the same number of
            qubits. If the noise commutes with each qubit's Z, or nearly does so in some basis, a
            faster search may be used. That search multiplies ``restarts`` by a factor that depends
            on the number of qubits.
        seed: Makes the search repeatable, on any executor.
        executor: Runs the local searches. By default they run in local processes if the search is
            long enough to benefit.
        method: ``"fast"``, or one of the paper's recovery methods (see :func:`optimize_recovery`).
            Each of the paper's methods starts from one code, and alternates a recovery step with an
            encoding step. It stops when a pair of steps improves the fidelity by less than ``tol``
            (default 1e-6). These methods ignore ``restarts`` and ``time_limit``, and their result
            may be worse than a known code or the bare qubit.
        solver: The cvxpy solver, for a method that uses one.
        target: The unitary to apply to the data (the paper's L_S). The default is the identity.
        tol: The largest ``upper_bound - fidelity`` to accept for the final recovery, as for
            :func:`optimize_recovery`.
        max_iterations: The maximum number of steps in any one gradient ascent.
        recovery_ancillas: The maximum number of ancilla qubits that the recovery may use.
        logical_dimension: The dimension of data that is not qubits, such as 3 for a qutrit.
        time_limit: Seconds after which the search stops. The best code so far still gets its best
            recovery and a certificate, which takes additional time.
        progress: Whether to show a progress bar.
        min_acceptance: The minimum share of shots to keep, as for :func:`optimize_recovery`.
        energy: A pair ``(H, limit)``, where H is a Hermitian operator. The mean of H over the ``d``
            codewords, ``tr(C† H C) / d``, may not exceed the limit. ``code``, the known codes and
            the bare qubit are candidates only if they are within the limit.

    Returns:
        The best design found. If its ``stop_reason`` is not ``"converged"``, a warning says why.

    Raises:
        InputError: If the noise is not a channel, the code or the target does not fit the noise, or
            no code satisfies the energy limit. Also if an option is out of range or does not suit
            the method.
        TooLargeError: If the problem exceeds the memory limit, or is too large for cvxpy.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> design = rq.optimize(rq.noise.amplitude_damping(0.05, 3), seed=0)
        >>> print(f"{design.infidelity:.4e} against {1 - design.bare_fidelity:.4e}")
        1.2674e-02 against 2.5160e-02
    """
    began = time.time()
    _checks.choice(method, "method", ("fast", *RECOVERY_METHODS))
    check_solver(method, solver)
    if tol is None and method != "fast":
        tol = SOLVER_TOL
    ensemble, given = as_ensemble(noise), None
    if code is not None:
        stated = None if logical_qubits == 1 else logical_qubits
        given, ensemble = fit_code_to_noise(given_code(code, stated), ensemble)
    problem = DesignProblem.checked(
        ensemble,
        _logical_dimension(given, logical_qubits, logical_dimension),
        objective=objective,
        target=target,
        tol=tol,
        max_iterations=max_iterations,
        ancillas=recovery_ancillas,
        min_acceptance=min_acceptance,
        energy=energy,
    )
    problem.require_method(method)
    strategy = search_for(problem)
    if restarts is None:
        restarts = strategy.default_restarts(ensemble)
    restarts, seed = _checks.integer(restarts, "restarts"), _checks.integer_seed(seed)
    limit = math.inf if time_limit is None else _checks.number(time_limit, "time_limit")
    width = problem.ensemble[0].num_qubits if problem.d == 2 else None
    standard = standard_code(width)
    codes = [np.asarray(known) for known in (given, standard) if known is not None]
    codes = codes or strategy.default_codes(problem)
    rivals = [np.asarray(known) for known in known_codes(width)[1:]]
    if method != "fast":
        if not codes:
            raise InputError(f"method={method!r} needs a starting point. Pass code=.")
        return iterate(problem, codes[0], method, solver)

    seconds = strategy.rough_seconds(ensemble, restarts)
    stop_reason = None
    with one_thread():
        bare = problem.bare()
        starts = [*codes, bare.encoding] if strategy.holds_bare_qubit else codes
        with (
            workers(executor, tasks=restarts + 3, seconds=seconds, entries=problem.entries) as pool,
            progress_bar(progress, restarts + len(codes) + 1, "Searching") as bar,
        ):
            search = strategy(OptimaPool(problem, pool, began + limit, bar, strategy.memory), seed)
            try:
                if isinstance(code, WarmStarts):
                    search.follow(code.encodings)
                else:
                    search.run(starts, restarts)
            except TimeUp:
                stop_reason = "time_limit"
            except KeyboardInterrupt:
                stop_reason = "interrupted"
        encoding, solution = _winner(problem, search, [*codes, *rivals], bare)
    _warn_of_cutoff(ensemble[0], encoding, limited=energy is not None)
    settings = {"restarts": restarts, "time_limit": None if time_limit is None else limit}
    settings |= {"warm_start": True} if isinstance(code, WarmStarts) else {}
    return problem.design(
        encoding, solution, method, stop_reason=stop_reason, settings=settings, seed=seed, bare=bare
    )


def _warn_of_cutoff(noise: ErrorSystem, encoding: Array, *, limited: bool) -> None:
    """Warn if the code populates the highest levels of a truncated oscillator.

    The top two levels are counted together, because some codes use only even or only odd levels.
    ``limited`` says whether the user set an energy limit, which decides the advice in the warning.
    """
    populations = (np.abs(encoding) ** 2).mean(axis=1).reshape(noise.dims[::-1]).T
    for place in noise._oscillators:
        if (share := np.moveaxis(populations, place, 0)[-2:].sum()) > _LEANING:
            remedy = "Raise levels" if limited else "Limit its photons with energy="
            warn(
                f"The code reaches the cutoff: {share:.1%} of it is in the highest two of "
                f"{noise.dims[place]} levels, so more levels may change the result. {remedy}."
            )


def _logical_dimension(code: Array | None, qubits: int, dimension: int | None) -> int:
    """The number of codewords that the arguments ask for."""
    wanted = None if _checks.integer(qubits, "logical_qubits", 1) == 1 else 2**qubits
    if dimension is not None:
        if wanted not in (None, _checks.integer(dimension, "logical_dimension", 2)):
            raise InputError(f"logical_qubits={qubits} contradicts logical_dimension={dimension}.")
        wanted = int(dimension)
    if code is None:
        return int(wanted or 2)
    if wanted not in (None, code.shape[1]):
        raise InputError(
            f"The code has {code.shape[1]} codewords, but the logical dimension asked for is "
            f"{wanted}. Leave out logical_qubits, or start from another code."
        )
    return int(code.shape[1])


def _may_reach(problem: DesignProblem, code: Array, fidelity: float) -> bool:
    """Return False if no recovery for ``code`` can reach ``fidelity``, and True if one might.

    The test solves to a loose tolerance, which is much faster than a full solve and still gives a
    valid upper bound.
    """
    tol = _ROUGH_GAP * (1 - fidelity)
    if not fidelity or tol <= problem.tol:
        return True
    rough = replace(problem, tol=tol, tol_is_default=False, ancillas=None).best_recovery(code)
    return rough.upper_bound >= fidelity - 1e-13


def _winner(
    problem: DesignProblem, search: JointSearch, codes: list[Array], bare: BareBaseline
) -> tuple[Array, RecoverySolution]:
    """Return the encoding with the highest fidelity, and its best recovery.

    The candidates are the bare qubit, ``codes`` and the results of the search. A tie goes to the
    earlier candidate in that order, so that the simpler code is preferred.
    """
    energy = problem.energy
    if energy is not None:
        codes = [code for code in (*codes, energy.ground) if energy.allows(code)]
    candidates = []
    if (average := search.average) is not None:
        mean = replace(problem, objective="average").best_recovery(average.encoding, average.factor)
        candidates.append((average.encoding, problem.best_recovery(average.encoding, mean.factor)))
    if (found := search.best) is not None:
        solution = problem.best_recovery(found.encoding, found.factor)
        converged = solution.converged and found.stop_reason != "max_iterations"
        history = [*found.history, solution.fidelity]
        candidates.append((found.encoding, replace(solution, history=history, converged=converged)))
    searched = max((solution.fidelity for _, solution in candidates), default=0.0)
    contenders = [code for code in codes if _may_reach(problem, code, searched)]
    candidates = [*((code, problem.best_recovery(code)) for code in contenders), *candidates]
    best = max((solution.fidelity for _, solution in candidates), default=0.0)
    is_allowed = search.holds_bare_qubit and (energy is None or energy.allows(bare.encoding))
    if is_allowed and bare.fidelity >= best - problem.tol_at(best):
        candidates.insert(0, (bare.encoding, problem.best_recovery(bare.encoding, bare.factor)))
        best = max(best, candidates[0][1].fidelity)
    return next(pair for pair in candidates if pair[1].fidelity >= best - 1e-13)
