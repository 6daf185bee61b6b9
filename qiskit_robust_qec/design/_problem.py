"""``DesignProblem``, which holds an optimiser's validated arguments and builds its ``Design``.

The noise is an ``Ensemble``, a weighted list of possible channels that are called its *members*.
The *objective* is the fidelity to maximise. It is either the members' weighted mean (``"average"``)
or the lowest fidelity of any member (``"worst"``).

An *encoding* is an isometry whose ``d`` columns are the codewords. A *factor* is the array in which
the solvers store a recovery's Kraus operators (see ``core/_linalg.py``). The *gap* is the
certificate's upper bound minus the fidelity that a recovery reaches.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core import _checks
from ..core._errors import ConvergenceWarning, InputError, warn
from ..core._limits import require_memory
from ..core._linalg import Array, factor_to_kraus
from ..core._maps import NoiseMap, fidelity_matrices, member_fidelities
from ..core._threads import threads_for
from ..noise._ensemble import OBJECTIVES, Ensemble, as_ensemble, noise_hash, objective_maps
from ..noise._symmetric import symmetric_qubits, unencoded
from ..solvers._bare import BareBaseline, bare_baseline, plain_recoveries
from ..solvers._recovery import RecoverySolution, ancillas_for, best_recovery, least_rank, rank_for
from ..solvers._rejection import best_rejecting_recovery
from ._arguments import target_matrix
from ._design import Design
from ._energy import EnergyLimit
from ._pair_score import PairScore, score_pair

# The default for the largest acceptable gap, for each objective.
_DEFAULT_TOL = {"average": 1e-9, "worst": 1e-7}
# If the user gives no tolerance, the gap must also be at most this fraction of the infidelity.
_RELATIVE_TOL = {"average": 1e-4, "worst": 1e-3}
# The default tolerance never falls below this value, because of floating-point rounding.
_LEAST_TOL = {"average": 1e-13, "worst": 1e-12}
# For each stop reason, the words that follow "The optimiser" in the convergence warning.
_REMEDIES = {
    "max_iterations": "ran out of iterations. Raise max_iterations or tol",
    "inaccurate": "fell short of tol. Use another solver, or method='fast'",
    "time_limit": "reached its time limit. Raise time_limit for a fuller search",
    "interrupted": "was interrupted. Pass its encoding as code= to go on from it",
}


def _entries(ensemble: Ensemble, d: int, objective: str) -> int:
    """Estimate a solver's peak memory, as a count of complex numbers.

    Most of the memory holds copies of the fidelity matrix, which ``NoiseMap`` defines.
    """
    copies = 14 if objective == "average" else 30 + 3 * len(ensemble)
    return copies * ensemble[0]._solver_entries(d) + len(ensemble) * ensemble[0]._own_entries()


def require_dense_memory(ensemble: Ensemble, d: int, objective: str) -> None:
    """Raise ``TooLargeError`` if the problem's dense matrices would exceed the memory limit."""
    _checks.choice(objective, "objective", OBJECTIVES)
    qubits = ensemble[0].num_qubits
    space = f"{qubits} qubits" if qubits else f"dimension {ensemble.dimension}"
    require_memory(_entries(ensemble, d, objective), f"Optimising on {space}")


def warn_unless_converged(design: Design, remedy: str | None = None) -> None:
    """If the optimiser did not converge, warn with the reason, the fidelity and the gap.

    ``remedy`` replaces the usual text from ``_REMEDIES``.
    """
    if not design.converged:
        warn(
            f"The optimiser {remedy or _REMEDIES[design.stop_reason]}. The design has fidelity "
            f"{design.fidelity:.9f}, and no recovery beats it by more than {design.gap:.2g}.",
            ConvergenceWarning,
        )


@dataclass(frozen=True)
class DesignProblem:
    """The noise, the objective, the constraints and the tolerance of one optimisation.

    Attributes:
        ensemble: The noise.
        d: The dimension of the data.
        objective: ``"average"`` or ``"worst"``.
        target: The unitary that encoding, noise and recovery together should apply to the data.
        tol: The largest acceptable gap.
        max_iterations: The maximum number of steps of a solver.
        ancillas: The maximum number of ancilla qubits in the recovery, or None for no limit.
        tol_is_default: Whether :meth:`tol_at` may tighten ``tol`` when the infidelity is small.
        min_acceptance: The minimum share of shots that the recovery must keep.
        energy: A limit on the code's mean energy, or None.
        block_size: None unless the code is so large that it is solved one syndrome at a time (see
            ``_block_route.py``). In that case, the number of basis states with each syndrome.
    """

    ensemble: Ensemble
    d: int
    objective: str
    target: Array
    tol: float
    max_iterations: int
    ancillas: int | None
    tol_is_default: bool = False
    min_acceptance: float = 1.0
    energy: EnergyLimit | None = None
    block_size: int | None = None

    @classmethod
    def checked(
        cls,
        noise: Any,
        d: int,
        *,
        objective: str = "average",
        target: Any = None,
        tol: float | None = None,
        max_iterations: int = 5000,
        ancillas: int | None = None,
        min_acceptance: float = 1.0,
        energy: Any = None,
        block_size: int | None = None,
    ) -> DesignProblem:
        """Validate the user's arguments, and build the problem from them."""
        ensemble = as_ensemble(noise)
        n, m = ensemble.dimension, ensemble.output_dimension
        _checks.choice(objective, "objective", OBJECTIVES)
        if not 2 <= d <= n:
            raise InputError(
                f"The logical dimension must be from 2 to the noise's dimension, {n}, but is {d}."
            )
        if block_size is None:
            require_dense_memory(ensemble, d, objective)
        unitary = np.eye(d) if target is None else target_matrix(target)
        if unitary.shape != (d, d):
            raise InputError(f"The target must be a {d} x {d} unitary, but is {unitary.shape}.")
        least = _checks.acceptance(min_acceptance)
        if ancillas is not None and symmetric_qubits(ensemble):
            raise InputError(
                "recovery_ancillas does not apply to symmetric noise, whose recovery acts on total "
                "spins. Expand the design, and cap a recovery for the ordinary noise."
            )
        if ancillas == 0 and least < 1:
            raise InputError("A recovery that may reject needs an ancilla as its flag. Allow one.")
        if ancillas is not None:
            fewest = ancillas_for(least_rank(m, d), m, d) + (least < 1)
            ancillas = _checks.integer(ancillas, "recovery_ancillas", fewest)
        return cls(
            ensemble=ensemble,
            d=d,
            objective=objective,
            target=unitary,
            tol=_checks.number(
                _DEFAULT_TOL[objective] if tol is None else tol, "tol", positive=True
            ),
            tol_is_default=tol is None,
            max_iterations=_checks.integer(max_iterations, "max_iterations"),
            ancillas=ancillas,
            min_acceptance=least,
            energy=None if energy is None else EnergyLimit(energy, n, d),
            block_size=block_size,
        )

    def require_method(self, method: str, wide: Collection[str] = ()) -> None:
        """Raise ``InputError`` if the problem needs a feature that ``method`` lacks.

        Only ``"fast"`` can reject shots or limit the energy. ``wide`` lists the methods, besides
        ``"fast"``, that accept noise whose output space is larger than its input space.
        """
        widens = self.ensemble.output_dimension != self.ensemble.dimension and method not in wide
        for name, wanted in (
            ("min_acceptance", self.rejects),
            ("energy", self.energy is not None),
            ("Noise into a larger space", widens),
        ):
            if wanted and method != "fast":
                raise InputError(f"{name} needs method='fast', but the method is {method!r}.")

    @property
    def rejects(self) -> bool:
        """Whether the recovery may reject shots."""
        return self.min_acceptance < 1

    def figures(self, encoding: Array, factor: Array) -> PairScore:
        """Return the fidelity and the acceptance of an encoding with a given recovery."""
        return score_pair(self.ensemble, self.objective, encoding, factor, rejects=self.rejects)

    @property
    def maps(self) -> list[NoiseMap]:
        """The noise in the solvers' form. A solver maximises the lowest fidelity on these maps.

        The list holds every member for ``"worst"``, and only the mean channel for ``"average"``.
        """
        return objective_maps(self.ensemble, self.objective)

    @property
    def search_maps(self) -> list[NoiseMap]:
        """The same as :attr:`maps`, but with block-diagonal outputs stored as separate blocks.

        For example, the output of permutation-invariant noise splits by total spin.
        """
        return objective_maps(self.ensemble, self.objective, in_blocks=True)

    @property
    def entries(self) -> int:
        """An estimate of a solver's peak memory, as a count of complex numbers."""
        return _entries(self.ensemble, self.d, self.objective)

    @property
    def max_rank(self) -> int | None:
        """The maximum number of Kraus operators that the limit on ancillas allows, or None."""
        if self.ancillas is None:
            return None
        besides_flag = min(self.ancillas, 64) - self.rejects
        return rank_for(besides_flag, self.ensemble.output_dimension, self.d)

    def tol_at(self, fidelity: float) -> float:
        """Return the largest acceptable gap for a recovery with this fidelity.

        A tolerance that the user gave is returned unchanged. The default tolerance shrinks in
        proportion to a small infidelity, until it reaches the level of rounding errors.
        """
        if not self.tol_is_default:
            return self.tol
        size = self.block_size or self.ensemble.output_dimension
        rounding = _LEAST_TOL[self.objective] + 16 * size * np.finfo(float).eps
        # Rejecting shots makes the rounding errors larger, for two reasons: the fidelity is divided
        # by the acceptance, and the upper bound is a difference of large terms.
        if self.rejects:
            rounding = 100 * rounding / self.min_acceptance
        share = _RELATIVE_TOL["worst" if self.rejects else self.objective]
        return min(self.tol, max(share * (1 - fidelity), float(rounding)))

    def best_recovery(self, encoding: Array, start: Array | None = None) -> RecoverySolution:
        """Solve for the best recovery of an encoding, with its certificate.

        ``start`` is a factor to start from. The default tolerance depends on the fidelity, so the
        solver may run again with a tighter tolerance once the fidelity is known.
        """
        solver: Callable[..., RecoverySolution] = best_recovery
        if self.rejects:
            solver = partial(best_rejecting_recovery, min_acceptance=self.min_acceptance)
        noise = self.ensemble[0]
        with threads_for(math.isqrt(noise._solver_entries(1))):
            matrices = fidelity_matrices(self.search_maps, encoding)
            if start is not None and start.ndim != matrices.ndim:
                # The fidelity matrices are stored as diagonal blocks, but `start` is not. Discard
                # `start`, because splitting it into blocks would give far too many Kraus operators.
                start = None
            limits = {"max_iterations": self.max_iterations, "max_rank": self.max_rank}
            solve = partial(solver, matrices, self.d, **limits)
            tol, solution = self.tol, solve(tol=self.tol, start=start)
            while solution.converged and (finer := self.tol_at(solution.fidelity)) < tol / 2:
                if solution.upper_bound - solution.fidelity <= finer:
                    break
                tol, solution = finer, solve(tol=finer, start=start)
            return replace(solution, factor=noise._joined(solution.factor))

    def scored(
        self, encoding: Array, factor: Array, *, needs_best: bool = False
    ) -> RecoverySolution:
        """Compute the fidelity of a given recovery, and an upper bound on all recoveries.

        The bound comes from solving for the best recovery of the same encoding. By default, the
        result is always marked as converged. With ``needs_best``, it is marked as converged only if
        the best recovery was found to within ``tol``.
        """
        n, d, rank = factor.shape
        if self.max_rank is not None and rank > self.max_rank:
            raise InputError(
                f"This method's recovery needs {ancillas_for(rank, n, d)} ancilla(s), more than "
                f"recovery_ancillas={self.ancillas}. Only method='fast' optimises under a cap."
            )
        fidelity = self.figures(encoding, factor).fidelity
        tight = replace(
            self, ancillas=None, tol=self.tol / 10, max_iterations=2000, tol_is_default=True
        )
        best = tight.best_recovery(encoding)
        converged = not needs_best or best.upper_bound - best.fidelity <= self.tol
        return replace(
            best, factor=factor, fidelity=fidelity, converged=converged, history=[fidelity]
        )

    def _plainest(self, encoding: Array, solution: RecoverySolution) -> RecoverySolution:
        """Simplify the recovery if the encoding only stores the data on bare qubits.

        The solver's recovery acts arbitrarily on states that the noise never produces, so its
        circuit has needless gates. This method tries simple recoveries, which only move the data to
        the lowest qubits and perhaps rotate it. The first one that matches the fidelity of
        ``solution``, within the tolerance, is returned. If none does, ``solution`` is returned.
        """
        for factor in plain_recoveries(self.maps, self.ensemble.dims, encoding):
            fidelity = float(member_fidelities(self.maps, encoding, factor).min())
            enough = min(solution.fidelity, solution.upper_bound - self.tol_at(solution.fidelity))
            if fidelity >= max(enough, solution.fidelity - self.tol_at(fidelity) / 10) - 1e-14:
                return replace(solution, factor=factor, fidelity=fidelity)
        return solution

    def bare(self) -> BareBaseline:
        """Return the best way to store the data with no code, under this problem's constraints."""
        noise = unencoded(self.ensemble, self.d)
        return bare_baseline(
            objective_maps(noise, self.objective),
            noise.dims,
            self.d,
            self.ancillas,
            output_dims=noise.output_dims,
            min_acceptance=self.min_acceptance,
            tol=self.tol / 10 if self.tol_is_default else self.tol,
        )

    def settings(self, fidelity: float, encoding: Array | None = None) -> dict[str, Any]:
        """Return the entries of ``Design.settings`` that describe this problem.

        ``encoding`` is needed only to record the code's mean energy under an energy limit.
        """
        noise = self.ensemble
        settings: dict[str, Any] = {
            "tol": self.tol_at(fidelity),
            "max_iterations": self.max_iterations,
            "recovery_ancillas": self.ancillas,
        }
        if set(noise.dims) != {2}:
            settings["dims"] = list(noise.dims)
        if noise.output_dims != noise.dims:
            settings["output_dims"] = list(noise.output_dims)
        if qubits := symmetric_qubits(noise):
            settings["symmetric_qubits"] = qubits
        if any(member.projection_distances for member in noise):
            settings["measured"] = True
        if self.rejects:
            settings["min_acceptance"] = self.min_acceptance
        if self.energy is not None and encoding is not None:
            settings["energy"] = {"mean": self.energy.mean(encoding), "limit": self.energy.limit}
        return settings

    def design(
        self,
        encoding: Array,
        solution: RecoverySolution,
        method: str,
        *,
        stop_reason: str | None = None,
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
        bare: BareBaseline | None = None,
        plain: bool = True,
    ) -> Design:
        """Build the :class:`Design` for a solution, and warn if the solver did not converge.

        The solvers find a recovery that restores the data unchanged. This method multiplies that
        recovery's Kraus operators by ``target``, which gives a recovery for the target with the
        same fidelity. If ``plain`` is set, :meth:`_plainest` may first simplify the recovery.
        """
        keeps_all = not self.rejects and self.ensemble.output_dims == self.ensemble.dims
        if method == "fast" and plain and keeps_all and not symmetric_qubits(self.ensemble):
            solution = self._plainest(encoding, solution)
        if len(self.ensemble) == 1 and not self.rejects:
            scores = np.clip([solution.fidelity], 0.0, 1.0)
            fidelity, acceptance = float(scores[0]), 1.0
        else:
            fidelity, acceptance, scores, _ = self.figures(encoding, solution.factor)
        weights = solution.weights if self.objective == "worst" else self.ensemble.weights
        bare = self.bare() if bare is None else bare
        design = Design(
            _encoding=encoding,
            _recovery=self.target @ factor_to_kraus(solution.factor),
            _target=self.target,
            fidelity=fidelity,
            upper_bound=max(min(float(solution.upper_bound), 1.0), fidelity),
            stop_reason=stop_reason or ("converged" if solution.converged else "max_iterations"),
            objective=self.objective,
            method=method,
            member_fidelities=tuple(scores.tolist()),
            weights=tuple(weights.tolist()),
            bare_fidelity=min(bare.fidelity, 1.0),
            bare_qubits=bare.subsystems,
            history=tuple(solution.history),
            settings=self.settings(fidelity, encoding) | dict(settings or {}),
            seed=seed,
            noise_hash=noise_hash(self.ensemble),
            acceptance=acceptance,
            bare_acceptance=bare.acceptance,
        )
        warn_unless_converged(design)
        return design
