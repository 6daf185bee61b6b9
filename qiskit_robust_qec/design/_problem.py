"""The checked arguments that all optimisers share, and the way from a solution to a design."""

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

_DEFAULT_TOL = {"average": 1e-9, "worst": 1e-7}
# By default the gap is also within this share of the infidelity, as far as rounding allows.
_RELATIVE_TOL = {"average": 1e-4, "worst": 1e-3}
_LEAST_TOL = {"average": 1e-13, "worst": 1e-12}
_REMEDIES = {
    "max_iterations": "ran out of iterations. Raise max_iterations or tol",
    "inaccurate": "fell short of tol. Use another solver, or method='fast'",
    "time_limit": "reached its time limit. Raise time_limit for a fuller search",
    "interrupted": "was interrupted. Pass its encoding as code= to go on from it",
}


def _entries(ensemble: Ensemble, d: int, objective: str) -> int:
    """The complex numbers that a solve holds at its peak, as copies of the fidelity matrix."""
    copies = 14 if objective == "average" else 30 + 3 * len(ensemble)
    return copies * ensemble[0]._solver_entries(d) + len(ensemble) * ensemble[0]._own_entries()


def require_dense_memory(ensemble: Ensemble, d: int, objective: str) -> None:
    """Refuse a problem whose dense matrices would exceed the memory limit."""
    _checks.choice(objective, "objective", OBJECTIVES)
    qubits = ensemble[0].num_qubits
    space = f"{qubits} qubits" if qubits else f"dimension {ensemble.dimension}"
    require_memory(_entries(ensemble, d, objective), f"Optimising on {space}")


def warn_unless_converged(design: Design, remedy: str | None = None) -> None:
    """Say why an optimiser stopped short, and how good its design is."""
    if not design.converged:
        warn(
            f"The optimiser {remedy or _REMEDIES[design.stop_reason]}. The design has fidelity "
            f"{design.fidelity:.9f}, and no recovery beats it by more than {design.gap:.2g}.",
            ConvergenceWarning,
        )


@dataclass(frozen=True)
class DesignProblem:
    """What to optimise, and how closely."""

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
    #: The states in a block, if the problem is solved one block at a time.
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
        """Check the user's arguments. ``d`` is the logical dimension."""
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
        """Refuse what only the fast method can do. The ``wide`` ones take a larger space too."""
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
        """The fidelity and the acceptance of a pair."""
        return score_pair(self.ensemble, self.objective, encoding, factor, rejects=self.rejects)

    @property
    def maps(self) -> list[NoiseMap]:
        """The maps whose least fidelity is the objective."""
        return objective_maps(self.ensemble, self.objective)

    @property
    def search_maps(self) -> list[NoiseMap]:
        """:attr:`maps`, in blocks if the noise ends in blocks."""
        return objective_maps(self.ensemble, self.objective, in_blocks=True)

    @property
    def entries(self) -> int:
        """The complex numbers that a solve holds at its peak."""
        return _entries(self.ensemble, self.d, self.objective)

    @property
    def max_rank(self) -> int | None:
        """The most recovery operators that the ancilla cap allows."""
        if self.ancillas is None:
            return None
        besides_flag = min(self.ancillas, 64) - self.rejects
        return rank_for(besides_flag, self.ensemble.output_dimension, self.d)

    def tol_at(self, fidelity: float) -> float:
        """The gap to accept at this fidelity. The default shrinks with the infidelity."""
        if not self.tol_is_default:
            return self.tol
        size = self.block_size or self.ensemble.output_dimension
        rounding = _LEAST_TOL[self.objective] + 16 * size * np.finfo(float).eps
        if self.rejects:  # The fidelity is then a ratio, and its bound a difference of large terms.
            rounding = 100 * rounding / self.min_acceptance
        share = _RELATIVE_TOL["worst" if self.rejects else self.objective]
        return min(self.tol, max(share * (1 - fidelity), float(rounding)))

    def best_recovery(self, encoding: Array, start: Array | None = None) -> RecoverySolution:
        """The certified recovery for an encoding."""
        solver: Callable[..., RecoverySolution] = best_recovery
        if self.rejects:
            solver = partial(best_rejecting_recovery, min_acceptance=self.min_acceptance)
        noise = self.ensemble[0]
        with threads_for(math.isqrt(noise._solver_entries(1))):
            matrices = fidelity_matrices(self.search_maps, encoding)
            if start is not None and start.ndim != matrices.ndim:
                start = None  # Split into blocks, it would have far too many operators.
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
        """Any method's recovery, with its fidelity computed afresh and the best one's bound.

        With ``needs_best``, it has converged only if that bound is shown to be within reach.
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
        """An equally good recovery that only moves bare data, if there is one.

        The solver fills the states that the noise never reaches at random, which costs gates.
        """
        for factor in plain_recoveries(self.maps, self.ensemble.dims, encoding):
            fidelity = float(member_fidelities(self.maps, encoding, factor).min())
            enough = min(solution.fidelity, solution.upper_bound - self.tol_at(solution.fidelity))
            if fidelity >= max(enough, solution.fidelity - self.tol_at(fidelity) / 10) - 1e-14:
                return replace(solution, factor=factor, fidelity=fidelity)
        return solution

    def bare(self) -> BareBaseline:
        """The bare baseline."""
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
        """What a design records of the problem. Only an energy limit needs the encoding."""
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
        """Wrap a solution, warning if it did not converge.

        The solvers aim at the identity. A recovery absorbs any target at no cost, so the target
        is applied here. With ``plain``, a recovery of bare data gives way to a simpler equal.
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
