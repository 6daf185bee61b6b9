"""``score``, which evaluates a user's own code and recovery, and returns them as a ``Design``."""

from __future__ import annotations

from dataclasses import replace

from ..core._blocks import fewest_columns
from ..core._errors import InputError, warn
from ..core._linalg import Array, dagger, factor_to_kraus, kraus_to_factor
from ..noise._ensemble import NoiseLike
from ..solvers._baselines import decoding
from ._arguments import (
    CodeLike,
    RecoveryLike,
    TargetLike,
    checked_recovery,
    fit_code_to_noise,
    given_code,
    is_unitary_form,
    recovery_operators,
)
from ._design import Design
from ._pair_score import score_pair
from ._problem import DesignProblem

# A share of shots below this value is treated as zero, since it may be a rounding error.
_NEGLIGIBLE = 1e-9


def score(
    noise: NoiseLike,
    code: CodeLike,
    recovery: RecoveryLike,
    *,
    objective: str = "average",
    target: TargetLike | None = None,
    logical_qubits: int | None = None,
    decode: bool | None = None,
    allow_rejection: bool = False,
) -> Design:
    """Compute the fidelity of your own code and recovery.

    The ``gap`` of the result says how much fidelity the best recovery for that code would add.

    Args:
        noise: An error system, a Qiskit channel or an ensemble.
        code: A code, in any form that :func:`optimize_recovery` takes.
        recovery: A Qiskit channel, a list of Kraus operators, a design, a unitary or a circuit. A
            unitary or a circuit has the code's qubits first and any ancillas after them. By default
            it must leave the data on its lowest qubits. A circuit may measure, reset and use
            ``if_test``.
        objective: For an ensemble of channels, whether to report the ``"average"`` fidelity or the
            ``"worst"``.
        target: The unitary that the data should undergo. The default is the identity, or the
            target of a design that is given as the recovery.
        logical_qubits: The number of data qubits, if ``code`` is a circuit or a ``Clifford``.
        decode: Pass True if the recovery leaves the data encoded, so that ``score`` must undo the
            encoding afterwards. The default is True if the recovery is a channel or a list of Kraus
            operators, and its output is in the code's physical space. Otherwise it is False.
        allow_rejection: Whether the recovery's Kraus operators R may have a sum ``Σ R†R`` below the
            identity. The missing probability counts as rejected shots. The design's ``upper_bound``
            then holds for every recovery that keeps at least as many shots.

    Returns:
        A design with the given code and recovery, whose ``method`` is ``"given"``.

    Raises:
        InputError: If the code, the recovery or the target is not physical or does not fit the
            noise. Also if the recovery rejects shots without ``allow_rejection``, or rejects every
            shot.
        TooLargeError: If the problem exceeds the memory limit.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> from qiskit import QuantumCircuit
        >>> encoder = QuantumCircuit(3)
        >>> _ = encoder.cx(0, [1, 2])
        >>> design = rq.score(rq.noise.amplitude_damping(0.05, 3), encoder, encoder.inverse())
        >>> print(f"{design.infidelity:.3e}, of which a better recovery saves {design.gap:.3e}")
        4.953e-02, of which a better recovery saves 1.247e-02
    """
    encoding, ensemble = fit_code_to_noise(given_code(code, logical_qubits), noise)
    if isinstance(recovery, Design):
        target = recovery._target if target is None else target
        allow_rejection = allow_rejection or recovery._rejects
    problem = DesignProblem.checked(ensemble, encoding.shape[1], objective=objective, target=target)
    n, d = encoding.shape
    is_channel = not is_unitary_form(recovery)
    operators = recovery_operators(recovery, ensemble.output_dimension, n if decode else d)
    decodes = is_channel and operators.shape[1] == n != d if decode is None else decode
    factor, rejects = _factor(problem, encoding, operators, decodes, allow_rejection)
    if rejects:
        acceptance = score_pair(ensemble, objective, encoding, factor, rejects=True).acceptance
        if acceptance < _NEGLIGIBLE:
            raise InputError("The recovery rejects every shot of this code under this noise.")
        problem = replace(problem, min_acceptance=min(acceptance, 1 - _NEGLIGIBLE))
    solution = problem.scored(encoding, factor, needs_best=True)
    design = problem.design(encoding, solution, "given", settings={"decode": decodes})
    is_square = operators.shape[1] == n or not is_channel
    if decode is None and is_square and n == ensemble.output_dimension and n % d == 0:
        whole = recovery_operators(recovery, n, n)
        other, _ = _factor(problem, encoding, whole, not decodes, allow_rejection)
        if (loss := 1 - problem.figures(encoding, other).fidelity) < design.infidelity / 2 - 1e-9:
            where = "in the code space" if decodes else "on its lowest wires"
            warn(
                f"The recovery was taken to leave the data {where}. Did you mean "
                f"decode={not decodes}? That gives the infidelity {loss:.4g}."
            )
    return design


def _factor(
    problem: DesignProblem, encoding: Array, operators: Array, decode: bool, may_reject: bool
) -> tuple[Array, bool]:
    """Convert a recovery's Kraus operators to a factor, and say whether the recovery rejects shots.

    A *factor* is the solvers' form of a recovery (see ``core/_linalg.py``). The solvers expect a
    recovery to restore the data unchanged, so the factor ends by undoing the problem's target. With
    ``decode``, the factor also undoes the encoding. Linearly dependent operators are merged.
    """
    (n, d), m = encoding.shape, problem.ensemble.output_dimension
    if not decode and operators.shape[1] == n and n % d == 0:
        operators = operators.reshape(-1, d, operators.shape[2])
    if operators.shape[1:] != (n if decode else d, m):
        raise InputError(
            f"The recovery's operators have shape {operators.shape[1:]}, but must have {(d, m)} to "
            f"end in the logical space, or {(n, m)} to end in the physical space."
        )
    operators, rejects = checked_recovery(operators, may_reject=may_reject)
    if decode:
        undo = factor_to_kraus(decoding(encoding))
        operators = (undo[:, None] @ operators).reshape(-1, d, m)
    factor = kraus_to_factor(dagger(problem.target) @ operators)
    fewest = fewest_columns(factor)
    return fewest if 0 < fewest.shape[2] < factor.shape[2] else factor, rejects
