"""The paper's methods for recovery, for encoding, and for the iteration between them."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Array, choi_to_factor, polar
from ..core._maps import fidelity_matrices, member_fidelities
from ..core._threads import one_thread
from ..solvers import _indirect, _programs
from ..solvers._baselines import repaired
from ..solvers._encoding import exchanged_matrices
from ._design import Design
from ._problem import DesignProblem

_DIRECT = {"primal": _programs.primal, "dual": _programs.dual}
RECOVERY_METHODS = (*_DIRECT, "gamma", "gamma_diagonal", "gamma_approximation")
ENCODING_METHODS = (*_DIRECT, "relaxed")
#: The methods that reach the optimal recovery, as far as their solver's accuracy goes.
EXACT_METHODS = (*_DIRECT, "gamma")
#: The accuracy that a generic solver can be held to.
SOLVER_TOL = 1e-6
# Eigenvalues of a solver's Choi matrix below this are taken as its error.
_CUTOFF = 1e-7
State = TypeVar("State")


def check_solver(method: str, solver: str | None) -> None:
    """Refuse a solver for a method that would ignore it."""
    if solver is not None and method not in (*EXACT_METHODS, "gamma_diagonal"):
        raise InputError(f"method={method!r} uses no cvxpy solver, but solver is {solver!r}.")


def recovery_step(
    problem: DesignProblem, method: str, solver: str | None
) -> Callable[[Array], Array]:
    """The function from an encoding to this method's recovery, as an exact channel."""
    n, d, maps = problem.ensemble.output_dimension, problem.d, problem.maps
    if method != "gamma_approximation":
        _programs.require_small(n * d, 1, solver)
    if method in _DIRECT:
        program = _DIRECT[method]
        return lambda c: _channel(program(fidelity_matrices(maps, c), d, solver), d)
    stacks = [] if method == "gamma" else _operators(problem)
    gammas = [_indirect.approximate_gamma(stack) for stack in stacks]

    def step(encoding: Array) -> Array:
        members = [stack @ encoding for stack in stacks]
        if method == "gamma_approximation":
            return _indirect.approximate_recovery(members, gammas)
        if method == "gamma":
            # A full γ is indifferent to the choice of operators, so take the fewest.
            roots = [choi_to_factor(m, d, 1e-14) for m in fidelity_matrices(maps, encoding)]
            members = [d * root.transpose(2, 0, 1) for root in roots]
        if len(members) > 1:
            return _channel(_programs.worst_gamma(members, method != "gamma", solver), d)
        gamma = _programs.gamma(members[0], method != "gamma", solver)
        return _indirect.recovery_from_gamma(members[0], gamma)

    return step


def _channel(choi: Array, d: int) -> Array:
    return repaired(choi_to_factor(choi, d, _CUTOFF))


def _operators(problem: DesignProblem) -> list[Array]:
    """Each member's operators as given or, for the average, all of them as ``√w E_βe``."""
    ensemble = problem.ensemble
    count = sum(member.num_operators for member in ensemble)
    require_memory(3 * count * ensemble.dimension**2, "This method, unlike method='fast',")
    if problem.objective == "worst":
        return [member.operators for member in ensemble]
    pairs = zip(ensemble.weights, ensemble, strict=True)
    return [np.concatenate([np.sqrt(weight) * member.operators for weight, member in pairs])]


def _leading(choi: Array, d: int) -> Array:
    """The isometry nearest the leading operator of an encoding channel."""
    return polar(np.linalg.eigh(choi)[1][:, -1].reshape(d, -1).T)


def encoding_for(
    problem: DesignProblem, factor: Array, method: str, solver: str | None, start: Array | None
) -> tuple[Array, bool]:
    """This method's encoding for a recovery, and whether the method finished."""
    n, d, maps = problem.ensemble.dimension, problem.d, problem.maps
    if method in _DIRECT:
        _programs.require_small(n * d, 1, solver)
        return _leading(_DIRECT[method](exchanged_matrices(maps, factor), n, solver), d), True

    def steps(encoding: Array) -> Iterator[tuple[float, Array]]:
        while True:
            yield float(member_fidelities(maps, encoding, factor).min()), encoding
            encoding = _indirect.relaxed_encoding(maps, factor, encoding)

    start = _leading(exchanged_matrices(maps, factor).mean(axis=0), d) if start is None else start
    encoding, _, converged = _until_settled(problem, steps(start))
    return encoding, converged


def iterate(problem: DesignProblem, start: Array, method: str, solver: str | None) -> Design:
    """Alternate between this method's recovery and its encoding, from ``start``."""
    recover, maps = recovery_step(problem, method, solver), problem.maps

    def steps(encoding: Array) -> Iterator[tuple[float, tuple[Array, Array]]]:
        while True:
            factor = recover(encoding)
            yield float(member_fidelities(maps, encoding, factor).min()), (encoding, factor)
            if method in _DIRECT:
                encoding = encoding_for(problem, factor, method, solver, None)[0]
            else:
                encoding = _indirect.relaxed_encoding(maps, factor, encoding)

    with one_thread():
        (encoding, factor), history, converged = _until_settled(problem, steps(start))
    solution = problem.scored(encoding, _indirect.without_dependent_operators(factor))
    solution = replace(solution, history=history, converged=converged)
    return problem.design(encoding, solution, method, settings={"solver": solver})


def _until_settled(
    problem: DesignProblem, steps: Iterator[tuple[float, State]]
) -> tuple[State, list[float], bool]:
    """The best state before a step gains less than ``tol``, the history, and whether one did."""
    fidelity, best = next(steps)
    history = [fidelity]
    for fidelity, state in itertools.islice(steps, problem.max_iterations):
        gain = fidelity - history[-1]
        if gain > 0:
            best = state
            history.append(fidelity)
        if gain <= problem.tol:
            return best, history, True
    return best, history, False
