"""The paper's semidefinite programs, solved with cvxpy.

The results are only as accurate as the solver, so the caller must still convert them to exact
channels. The *order* of a matrix inequality measures its size. The order is the number of rows for
a real matrix, and twice that number for a complex matrix.

``X`` is the recovery's Choi matrix, ``d`` is the logical dimension, and ``tr_d`` is the partial
trace over the logical index. Each *member* β of an ensemble is one possible noise channel, on which
the fidelity is ``tr(M_β X)``. ``solvers/_indirect.py`` defines the indirect method's α, γ and
``d_ind``.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ..core._errors import InputError, TooLargeError
from ..core._linalg import Array, dagger, real_if_possible

# The largest order that is allowed for each solver. A larger program would take hours.
_LARGEST = {"CLARABEL": 128, "SCS": 256}
_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"eps": 1e-9, "max_iters": 50_000}}


def require_small(order: int, count: int, solver: str | None) -> None:
    """Raise ``TooLargeError`` if ``count`` inequalities of this order would take too long."""
    largest = _LARGEST.get(str(solver).upper(), _LARGEST["SCS"])
    if order > largest or count * order**2 > 16 * largest**2:
        raise TooLargeError(
            f"This program has {count} matrix inequalities of order {order}, too large for cvxpy "
            f"(the limit is {largest}). Use method='fast'."
        )


@cache
def _takes_matrices(solver: str) -> bool:
    """Return whether the solver is installed and supports semidefinite constraints."""
    import cvxpy as cp

    trial = cp.Problem(cp.Minimize(0), [cp.Variable((2, 2), symmetric=True) >> 0])
    try:
        trial.get_problem_data(solver)
    except cp.SolverError:
        return False
    return True


def _solve(objective: Any, constraints: list[Any], order: int, solver: str | None) -> None:
    """Solve a program, which leaves the solution in its cvxpy variables.

    If ``solver`` is None, a large program goes to SCS. A small program goes to Clarabel first, and
    to SCS only if Clarabel fails.
    """
    import cvxpy as cp

    names = [str(solver).upper()] if solver else ["CLARABEL", "SCS"][order > 80 :]
    if solver and not _takes_matrices(names[0]):
        able = list(filter(_takes_matrices, cp.installed_solvers()))
        is_installed = names[0] in cp.installed_solvers()
        cause = "cannot take a semidefinite program" if is_installed else "is not installed"
        raise InputError(f"solver must be one of {able}, but is {solver!r}, which {cause}.")
    program = cp.Problem(objective, constraints)
    for name in names:
        with suppress(cp.SolverError), warnings.catch_warnings():
            # Ignore the solver's warnings about accuracy. The certificate measures the accuracy
            # later.
            warnings.simplefilter("ignore", UserWarning)
            program.solve(solver=name, **_OPTIONS.get(name, {}))
            if program.status in cp.settings.SOLUTION_PRESENT:
                return
    raise InputError(f"{' and '.join(names)} found no solution. Use another solver, or 'fast'.")


def _hermitian(size: int, real: bool) -> Any:
    import cvxpy as cp

    real = real or size == 1
    return cp.Variable((size, size), symmetric=real, hermitian=not real)


def _real(expression: Any) -> Any:
    import cvxpy as cp

    return cp.real(expression) if expression.is_complex() else expression


def _prepared(matrices: Array, solver: str | None) -> tuple[Array, bool, int]:
    """Return the matrices (real if possible), whether they are real, and their order.

    Raise ``TooLargeError`` if the order is too large for the solver.
    """
    matrices = real_if_possible(matrices)
    real = not np.iscomplexobj(matrices)
    require_small(order := matrices.shape[1] * (1 if real else 2), 1, solver)
    return matrices, real, order


def primal(matrices: Array, d: int, solver: str | None) -> Array:
    """Maximise ``min_β tr(M_β X)`` over ``X ⪰ 0`` with ``tr_d X = I``, and return ``X``."""
    import cvxpy as cp

    matrices, real, order = _prepared(matrices, solver)
    size = matrices.shape[1]
    choi, least = _hermitian(size, real), cp.Variable()
    constraints = [choi >> 0, cp.partial_trace(choi, (size // d, d), axis=1) == np.eye(size // d)]
    constraints += [_real(cp.sum(cp.multiply(m.T, choi))) >= least for m in matrices]
    _solve(cp.Maximize(least), constraints, order, solver)
    return np.asarray(choi.value)


def dual(matrices: Array, d: int, solver: str | None) -> Array:
    """Minimise ``tr Y`` subject to ``Y ⊗ I ⪰ Σ w_β M_β``, over ``Y`` and probabilities ``w``.

    Return the Lagrange multiplier of the inequality, which is the best recovery ``X``.
    """
    import cvxpy as cp

    matrices, real, order = _prepared(matrices, solver)
    size = matrices.shape[1]
    bound, weights = _hermitian(size // d, real), cp.Variable(len(matrices), nonneg=True)
    slack = cp.kron(bound, np.eye(d)) - sum(weights[k] * m for k, m in enumerate(matrices))
    # Write a complex inequality in real numbers by hand. If cvxpy did that, the layout of the
    # Lagrange multiplier would be unknown.
    if not real:
        slack = cp.bmat([[cp.real(slack), -cp.imag(slack)], [cp.imag(slack), cp.real(slack)]])
    feasible = slack >> 0
    _solve(cp.Minimize(_real(cp.trace(bound))), [feasible, cp.sum(weights) == 1], order, solver)
    value = np.asarray(feasible.dual_value)
    if real:
        return value
    upper, lower = (np.hsplit(half, 2) for half in np.vsplit(value, 2))
    return upper[0] + lower[1] + 1j * (lower[0] - upper[1])


def _gamma(count: int, real: bool, diagonal: bool, scales: Array) -> tuple[Any, list[Any]]:
    """Return a variable γ, and the constraints ``γ ⪰ 0`` and ``Σ scales[i] γ_ii = 1``."""
    import cvxpy as cp

    gamma = cp.diag(cp.Variable(count, nonneg=True)) if diagonal else _hermitian(count, real)
    unit_trace = _real(cp.sum(cp.multiply(np.diag(scales), gamma))) == 1
    return gamma, [unit_trace] if diagonal else [unit_trace, gamma >> 0]


def gamma(images: Array, diagonal: bool, solver: str | None) -> Array:
    """Return the density matrix γ that maximises ``tr √(E (γ ⊗ C C†) E†)``.

    ``images`` is the stack of the ``E_e C``, for the noise's Kraus operators ``E_e`` and the
    encoding ``C``. ``E`` is the matrix ``[E_1 E_2 …]``.
    """
    import cvxpy as cp

    images = real_if_possible(images)
    (count, n, d), real = images.shape, not np.iscomplexobj(images)
    order = max(2 * n, count // 8 if diagonal else count) * (1 if real else 2)
    require_small(order, 1, solver)
    # The entries of γ and of P = E (γ ⊗ C C†) E† span many orders of magnitude, which the solvers
    # cannot handle. So both matrices are rescaled to have entries of about 1, and P is restricted
    # to the states that the errors reach.
    basis, values, _ = np.linalg.svd(np.hstack(list(images)), full_matrices=False)
    basis, values = basis[:, values > 1e-7], values[values > 1e-7]
    n, sizes = len(values), np.linalg.norm(images, axis=(1, 2)) / np.sqrt(d) + 1e-9
    images = sizes[:, None, None] * (dagger(basis / values**2) @ images)
    variable, constraints = _gamma(count, real, diagonal, sizes**2)
    if diagonal:
        terms = np.einsum("eis,ejs->ije", images, images.conj()).reshape(n * n, count)
        mixed = cp.reshape(terms @ cp.diag(variable), (n, n), order="C")
    else:
        mixed = sum(images[:, :, s].T @ variable @ images[:, :, s].conj() for s in range(d))
    # tr √P is the maximum of Re tr Z over all Z with Z Z† ⪯ P.
    root = cp.Variable((n, n), complex=not real)
    constraints.append(cp.bmat([[mixed, root], [root.H, np.eye(n)]]) >> 0)
    _solve(cp.Maximize(_real(values**2 @ cp.diag(root))), constraints, order, solver)
    return np.asarray(variable.value).reshape(count, count) * np.outer(sizes, sizes)


def worst_gamma(members: Sequence[Array], diagonal: bool, solver: str | None) -> Array:
    """Solve the indirect problem for the worst case, with one γ for each member, and return ``X``.

    ``members`` holds each member's stack of ``E_e C``. The program minimises the largest ``d_ind``
    of any member. Each member has a constraint ``[[X, W], [W†, γ]] ⪰ 0``. The variable ``W`` stands
    for the product of the recovery's operators and the member's α, and ``d_ind`` is linear in
    ``W``.
    """
    import cvxpy as cp

    _, n, d = members[0].shape
    order = 2 * (n * d + max(len(images) for images in members))
    require_small(order, len(members), solver)
    choi, least = _hermitian(n * d, False), cp.Variable()
    constraints = [cp.partial_trace(choi, (n, d), axis=1) == np.eye(n)]
    for images in members:
        variable, rules = _gamma(len(images), False, diagonal, np.ones(len(images)))
        cross = cp.Variable((n * d, len(images)), complex=True)
        overlap = cp.real(cp.sum(cp.multiply(images.reshape(len(images), -1).T.conj(), cross)))
        gram = cp.bmat([[choi, cross], [cross.H, variable]])
        constraints += [*rules, gram >> 0, overlap >= least]
    _solve(cp.Maximize(least), constraints, order, solver)
    return np.asarray(choi.value)
