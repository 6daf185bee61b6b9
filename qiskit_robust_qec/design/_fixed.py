"""Optimise the recovery for a fixed code, or the encoding for a fixed recovery."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..codes._code import Code
from ..codes._recoveries import is_leung, leung_recovery, standard_recovery, syndrome_recovery
from ..core import _checks
from ..core._errors import InputError, warn
from ..core._linalg import Array, dagger, kraus_to_factor
from ..core._maps import member_fidelities
from ..noise._ensemble import NoiseLike, as_ensemble
from ..solvers import _baselines
from ..solvers._encoding import best_encoding
from ..solvers._indirect import without_dependent_operators
from . import _paper
from ._arguments import (
    CodeLike,
    RecoveryLike,
    TargetLike,
    checked_recovery,
    fit_code_to_noise,
    given_code,
    recovery_operators,
)
from ._block_route import code_in_blocks, design_in_blocks
from ._design import Design
from ._problem import DesignProblem

# The methods that build a conventional recovery without a solver, for comparison with the optimum.
_BASELINES = ("syndrome", "standard", "published", "decode", "petz")
# If the user gives no `tol`, a method in `_paper.EXACT_METHODS` must also meet a relative
# tolerance. Its result is marked "inaccurate" if `upper_bound - fidelity` exceeds this fraction of
# `1 - upper_bound`.
_SOLVER_SHARE = 0.05


def optimize_recovery(
    noise: NoiseLike,
    code: CodeLike,
    *,
    objective: str = "average",
    method: str = "fast",
    solver: str | None = None,
    target: TargetLike | None = None,
    tol: float | None = None,
    max_iterations: int = 5000,
    recovery_ancillas: int | None = None,
    min_acceptance: float = 1.0,
    logical_qubits: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Design:
    """Find the best recovery for a fixed code, with a proof that no recovery does better.

    From about 12 qubits, the problem is too large for dense matrices. It is then solved in blocks,
    one for each syndrome of the code's Z stabilisers. Solving in blocks needs a stabiliser code. It
    also needs noise that commutes with each qubit's Z, such as relaxation, ZZ and Pauli noise.
    Ctrl-C stops the work on blocks, and returns a design that covers the blocks solved so far.

    Args:
        noise: An error system, a Qiskit channel or an ensemble.
        code: Anything that :class:`codes.Code` takes, such as an isometry, a circuit or a design. A
            list of stabilisers and the path of a saved design are accepted too. If the noise acts
            on subsystems with more than two levels, each qubit of the code uses the two lowest
            levels of its subsystem.
        objective: For an ensemble of channels, whether to maximise the ``"average"`` fidelity or
            the ``"worst"``.
        method: ``"fast"`` finds the optimal recovery. Five other methods are baselines.
            ``"syndrome"`` measures the stabilisers, and applies the best Pauli correction for each
            syndrome. ``"standard"`` undoes the lowest-weight error of each syndrome.
            ``"published"`` is the recovery of Leung et al. for their code, and equals
            ``"standard"`` for any other code. ``"decode"`` only undoes the encoding, and ``"petz"``
            is the Petz map. The paper's methods are ``"primal"``, ``"dual"``, ``"gamma"``,
            ``"gamma_diagonal"`` and ``"gamma_approximation"``.
        solver: The cvxpy solver for the paper's programs. The default depends on the size.
        target: The unitary to apply to the data (the paper's L_S). The default is the identity.
        tol: The largest ``upper_bound - fidelity`` to accept. The default is
            ``min(1e-9, 1e-4 * infidelity)`` for ``"average"``, and ``min(1e-7, 1e-3 * infidelity)``
            for ``"worst"``. If shots may be rejected, 1e-3 replaces 1e-4. The methods ``"primal"``,
            ``"dual"`` and ``"gamma"`` instead use ``min(1e-6, 0.05 * infidelity)``. Because of
            rounding, ``"fast"`` never uses a default below about 1e-13.
        max_iterations: The maximum number of steps before returning with ``converged=False``.
        recovery_ancillas: The maximum number of ancilla qubits that the recovery may use. If the
            best recovery needs more, the result is only a local optimum. The design's ``gap`` then
            shows the fidelity that was given up.
        min_acceptance: The minimum share of shots to keep. If it is below 1, the recovery may
            reject shots, and the fidelity and its bound count only the kept shots. With
            ``objective="worst"``, this share must be kept on every channel of the ensemble.
        logical_qubits: The number of data qubits, if ``code`` is a circuit or a ``Clifford``. The
            data enters on the lowest qubits. The default is one.
        executor: Solves the blocks of a large code. By default they are solved in local processes
            if the job is long enough to benefit.
        progress: Whether to show a progress bar over the blocks of a large code.

    Returns:
        A design with this code. Its ``upper_bound`` holds for every recovery.

    Raises:
        InputError: If the noise is not a channel, or the code is not an isometry or does not fit
            the noise. Also if an option is out of range or does not suit the method, or if a cvxpy
            solver finds no solution.
        TooLargeError: If the problem exceeds the memory limit and cannot be split into small enough
            blocks, or is too large for cvxpy.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> design = rq.optimize_recovery(rq.noise.amplitude_damping(0.1, 4), rq.codes.leung())
        >>> print(f"{design.infidelity:.5e}", design.gap <= 1e-9)
        1.24833e-02 True
    """
    _checks.choice(method, "method", ("fast", *_BASELINES, *_paper.RECOVERY_METHODS))
    _paper.check_solver(method, solver)
    tol_is_default = tol is None
    if tol is None and method in _paper.EXACT_METHODS:
        tol = _paper.SOLVER_TOL
    code = given_code(code, logical_qubits)
    ensemble = as_ensemble(noise)
    if method == "syndrome" and objective == "worst" and len(ensemble) > 1:
        raise InputError(
            "method='syndrome' chooses each correction for the mean of an ensemble, so it needs "
            "objective='average'. Score its design with evaluate(noise, objective='worst')."
        )
    options: dict[str, Any] = {
        "objective": objective,
        "target": target,
        "tol": tol,
        "max_iterations": max_iterations,
        "ancillas": recovery_ancillas,
        "min_acceptance": min_acceptance,
    }
    if (cosets := code_in_blocks(code, ensemble, method, options)) is not None:
        problem = DesignProblem.checked(ensemble, cosets.d, block_size=cosets.words.size, **options)
        return design_in_blocks(problem, cosets, method, executor, progress)
    encoding, ensemble = fit_code_to_noise(code, ensemble)
    problem = DesignProblem.checked(ensemble, encoding.shape[1], **options)
    problem.require_method(method, wide=("petz", "primal", "dual"))
    if len(encoding) != len(np.asarray(code)):
        code = Code(encoding, name=code.name)
    if method == "fast":
        return problem.design(encoding, problem.best_recovery(encoding), method)
    if method in _BASELINES:
        factor = _baseline(problem, code, method)
    else:
        recover = _paper.recovery_step(problem, method, solver)
        factor = without_dependent_operators(recover(encoding))
    solution = problem.scored(encoding, factor)
    allowed, least_loss = problem.tol, 1 - solution.upper_bound
    if tol_is_default and least_loss > 0:
        allowed = min(allowed, _SOLVER_SHARE * least_loss)
    missed = method in _paper.EXACT_METHODS and solution.upper_bound - solution.fidelity > allowed
    reason = "inaccurate" if missed else None
    return problem.design(
        encoding, solution, method, stop_reason=reason, settings={"solver": solver}
    )


def _baseline(problem: DesignProblem, code: Code, method: str) -> Array:
    """Return a baseline method's Kraus operators, in the layout of ``core/_linalg.py``."""
    if is_leung(code) and method == "published":
        return leung_recovery(_mean_damping(problem))
    if is_leung(code) and method == "standard":
        warn(
            "The Leung code corrects no Pauli error, so undoing the lightest one is a poor "
            "baseline. Its authors' recovery is method='published'."
        )
    if method in ("standard", "published"):
        return standard_recovery(code)
    if method == "decode":
        return _baselines.decoding(np.asarray(code))
    (mean,) = replace(problem, objective="average").maps
    matrix = mean.fidelity_matrix(np.asarray(code))
    if method == "syndrome":
        return syndrome_recovery(code, matrix)
    return _baselines.petz(matrix, problem.d)


def _mean_damping(problem: DesignProblem) -> float:
    """Estimate the decay probability of a qubit, averaged over the qubits and the ensemble.

    The estimate is the mean fraction of qubits that the noise flips in the state ``|1…1⟩``.
    """
    (mean,), n = replace(problem, objective="average").maps, problem.ensemble.dimension
    populations = mean.fidelity_matrix(np.eye(n)[:, -1:]).diagonal().real
    excited = np.array([state.bit_count() for state in range(n)]) / (n - 1).bit_count()
    return float(np.clip(1 - populations @ excited, 0, 1))


def optimize_encoding(
    noise: NoiseLike,
    recovery: RecoveryLike,
    *,
    objective: str = "average",
    method: str = "fast",
    solver: str | None = None,
    target: TargetLike | None = None,
    tol: float | None = None,
    max_iterations: int = 5000,
) -> Design:
    """Find the best encoding for a fixed recovery.

    The design keeps the recovery as given. Its ``upper_bound`` says how well any recovery could do
    with the encoding that was found. It is not a bound on other encodings.

    Args:
        noise: An error system, a Qiskit channel or an ensemble.
        recovery: A Qiskit channel from the physical space to the logical space, or a list of its
            Kraus operators. It may also be a design, whose recovery and target are then used. A
            circuit or a unitary is assumed to leave a single data qubit on qubit 0.
        objective: For an ensemble of channels, whether to maximise the ``"average"`` fidelity or
            the ``"worst"``.
        method: ``"fast"``, or one of the paper's: ``"primal"``, ``"dual"`` or ``"relaxed"``.
        solver: The cvxpy solver for ``"primal"`` and ``"dual"``.
        target: The unitary to apply to the data (the paper's L_S). The default is the identity.
        tol: The accuracy in fidelity. The default is as for :func:`optimize_recovery`.
        max_iterations: The maximum number of steps before returning with ``converged=False``.

    Returns:
        A design with this recovery and the best encoding found.

    Raises:
        InputError: If the noise is not a channel, the recovery is not trace preserving or does not
            fit the noise, or an option is out of range or does not suit the method.
        TooLargeError: If the problem exceeds the memory limit, or is too large for cvxpy.
    """
    _checks.choice(method, "method", ("fast", *_paper.ENCODING_METHODS))
    _paper.check_solver(method, solver)
    start = None
    if isinstance(recovery, Design):
        start, target = recovery._encoding, recovery._target if target is None else target
    ensemble = as_ensemble(noise)
    operators = recovery_operators(recovery, ensemble.output_dimension, 2)
    operators, _ = checked_recovery(operators, may_reject=False)
    if operators.shape[2] != ensemble.output_dimension:
        raise InputError(
            f"The recovery starts from dimension {operators.shape[2]}, which does not fit noise "
            f"that ends in dimension {ensemble.output_dimension}."
        )
    problem = DesignProblem.checked(
        ensemble,
        operators.shape[1],
        objective=objective,
        target=target,
        tol=tol,
        max_iterations=max_iterations,
    )
    problem.require_method(method)
    factor = kraus_to_factor(dagger(problem.target) @ operators)
    if method == "fast":
        encoding, done = best_encoding(problem.maps, factor, problem.tol, max_iterations, start)
        reached = float(member_fidelities(problem.maps, encoding, factor).min())
        if (finer := problem.tol_at(reached)) < problem.tol:
            encoding, done = best_encoding(problem.maps, factor, finer, max_iterations, encoding)
    else:
        encoding, done = _paper.encoding_for(problem, factor, method, solver, start)
    solution = replace(problem.scored(encoding, factor), converged=done)
    return problem.design(encoding, solution, method, settings={"solver": solver}, plain=False)
