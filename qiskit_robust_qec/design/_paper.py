"""The methods of Kosut, Shabani and Lidar's paper, as baselines for the default solver.

The paper optimises the recovery for a fixed encoding, and the encoding for a fixed recovery. It
alternates the two steps to optimise both. The paper's *direct* methods maximise the fidelity with a
semidefinite program, in primal or dual form. The *indirect* methods minimise a distance from
perfect correction. Their recovery is derived from a matrix γ, which has a row and a column for each
Kraus operator of the noise. docs/algorithms.md lists the paper's equation for each method.

Recoveries are passed as *factors*, the arrays of Kraus operators that ``core/_linalg.py`` defines.
A *member* is one of the channels in an ensemble of noise.
"""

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
#: The methods that find the optimal recovery, to the accuracy of their cvxpy solver.
EXACT_METHODS = (*_DIRECT, "gamma")
#: The default tolerance in fidelity for the paper's methods. It is an accuracy that cvxpy reaches.
SOLVER_TOL = 1e-6
# In a Choi matrix from cvxpy, eigenvalues below this value are dropped as numerical error.
_CUTOFF = 1e-7
State = TypeVar("State")


def check_solver(method: str, solver: str | None) -> None:
    """Raise ``InputError`` if a cvxpy solver is given for a method that does not use one."""
    if solver is not None and method not in (*EXACT_METHODS, "gamma_diagonal"):
        raise InputError(f"method={method!r} uses no cvxpy solver, but solver is {solver!r}.")


def recovery_step(
    problem: DesignProblem, method: str, solver: str | None
) -> Callable[[Array], Array]:
    """Return a function that takes an encoding and computes its recovery by ``method``.

    The recovery preserves the trace exactly, even if the cvxpy solver is inaccurate.
    """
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
            # If γ need not be diagonal, every Kraus representation of the noise gives the same
            # result. So use the representation with the fewest operators.
            roots = [choi_to_factor(m, d, 1e-14) for m in fidelity_matrices(maps, encoding)]
            members = [d * root.transpose(2, 0, 1) for root in roots]
        if len(members) > 1:
            return _channel(_programs.worst_gamma(members, method != "gamma", solver), d)
        gamma = _programs.gamma(members[0], method != "gamma", solver)
        return _indirect.recovery_from_gamma(members[0], gamma)

    return step


def _channel(choi: Array, d: int) -> Array:
    """Convert a solver's approximate Choi matrix to an exactly trace-preserving recovery."""
    return repaired(choi_to_factor(choi, d, _CUTOFF))


def _operators(problem: DesignProblem) -> list[Array]:
    """Return the noise's Kraus operators, as the user gave them, in a list of arrays.

    For the worst case, each member has its own array. For the average, one array holds the
    operators of all members, each multiplied by the square root of its member's weight.
    """
    ensemble = problem.ensemble
    count = sum(member.num_operators for member in ensemble)
    require_memory(3 * count * ensemble.dimension**2, "This method, unlike method='fast',")
    if problem.objective == "worst":
        return [member.operators for member in ensemble]
    pairs = zip(ensemble.weights, ensemble, strict=True)
    return [np.concatenate([np.sqrt(weight) * member.operators for weight, member in pairs])]


def _leading(choi: Array, d: int) -> Array:
    """Take the largest Kraus operator of an encoding channel, and return the nearest isometry."""
    return polar(np.linalg.eigh(choi)[1][:, -1].reshape(d, -1).T)


def encoding_for(
    problem: DesignProblem, factor: Array, method: str, solver: str | None, start: Array | None
) -> tuple[Array, bool]:
    """Find an encoding for a fixed recovery. Return it, and whether ``method`` converged."""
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
    """Alternate the recovery and encoding steps of ``method``, from the encoding ``start``."""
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
    """Iterate, and stop when a step improves the fidelity by at most ``problem.tol``.

    ``steps`` yields pairs ``(fidelity, state)``.

    Returns:
        The best state, the history of improving fidelities, and whether the iteration converged
        within ``problem.max_iterations`` steps.
    """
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
