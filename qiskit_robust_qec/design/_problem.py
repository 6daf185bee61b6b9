"""The checked arguments that all optimisers share, and the way from a solution to a design."""

from __future__ import annotations

from collections.abc import Mapping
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
from ..noise._ensemble import (
    OBJECTIVES,
    Ensemble,
    as_ensemble,
    member_maps,
    noise_hash,
    objective_maps,
    objective_value,
)
from ..solvers._bare import Bare, best_bare, plain_recoveries
from ..solvers._recovery import Recovery, ancillas_for, best_recovery, least_rank, rank_for
from ._design import Design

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
    return copies * (ensemble.dimension * d) ** 2


@dataclass(frozen=True)
class Problem:
    """What to optimise, and how closely."""

    ensemble: Ensemble
    d: int
    objective: str
    target: Array
    tol: float
    max_iterations: int
    ancillas: int | None
    tol_follows: bool = False

    @classmethod
    def checked(
        cls,
        noise: Any,
        shape: tuple[int | None, int],
        *,
        objective: str,
        target: Any,
        tol: float | None,
        max_iterations: int,
        ancillas: int | None = None,
    ) -> Problem:
        """Check the user's arguments. ``shape`` is the encoding's, as far as it is known."""
        ensemble = as_ensemble(noise)
        n, d = ensemble.dimension, shape[1]
        _checks.choice(objective, "objective", OBJECTIVES)
        if shape[0] not in (None, n):
            raise InputError(
                f"The code space has dimension {shape[0]}, which does not fit noise of dimension "
                f"{n}. Give noise on as many qubits as the code has."
            )
        if not 2 <= d <= n:
            raise InputError(
                f"The logical dimension must be from 2 to the noise's dimension, {n}, but is {d}."
            )
        space = f"{ensemble[0].num_qubits} qubits" if ensemble[0].num_qubits else f"dimension {n}"
        require_memory(_entries(ensemble, d, objective), f"Optimising on {space}")
        unitary = np.eye(d) if target is None else _checks.isometry(target, "The target")
        if unitary.shape != (d, d):
            raise InputError(f"The target must be a {d} x {d} unitary, but is {unitary.shape}.")
        if ancillas is not None:
            fewest = ancillas_for(least_rank(n, d), n, d)
            ancillas = _checks.integer(ancillas, "recovery_ancillas", fewest)
        follows = tol is None
        tol = _DEFAULT_TOL[objective] if tol is None else _checks.number(tol, "tol", positive=True)
        budget = _checks.integer(max_iterations, "max_iterations")
        return cls(ensemble, d, objective, unitary, tol, budget, ancillas, follows)

    @property
    def maps(self) -> list[NoiseMap]:
        """The maps whose least fidelity is the objective."""
        return objective_maps(self.ensemble, self.objective)

    @property
    def entries(self) -> int:
        """The complex numbers that a solve holds at its peak."""
        return _entries(self.ensemble, self.d, self.objective)

    @property
    def max_rank(self) -> int | None:
        """The most recovery operators that the ancilla cap allows."""
        n = self.ensemble.dimension
        return None if self.ancillas is None else rank_for(min(self.ancillas, 64), n, self.d)

    def tol_at(self, fidelity: float) -> float:
        """The gap to accept at this fidelity. The default shrinks with the infidelity."""
        if not self.tol_follows:
            return self.tol
        rounding = _LEAST_TOL[self.objective] + 16 * self.ensemble.dimension * np.finfo(float).eps
        return min(self.tol, max(_RELATIVE_TOL[self.objective] * (1 - fidelity), float(rounding)))

    def best_recovery(self, encoding: Array, start: Array | None = None) -> Recovery:
        """The certified recovery for an encoding."""
        with threads_for(len(encoding)):
            solve = partial(
                best_recovery,
                fidelity_matrices(self.maps, encoding),
                self.d,
                max_iterations=self.max_iterations,
                max_rank=self.max_rank,
            )
            tol, solution = self.tol, solve(tol=self.tol, start=start)
            while solution.converged and (finer := self.tol_at(solution.fidelity)) < tol / 2:
                if solution.upper_bound - solution.fidelity <= finer:
                    break
                tol, solution = finer, solve(tol=finer, start=start)
            return solution

    def scored(self, encoding: Array, factor: Array) -> Recovery:
        """Any method's recovery, with its fidelity computed afresh and the best one's bound."""
        n, d, rank = factor.shape
        if self.max_rank is not None and rank > self.max_rank:
            raise InputError(
                f"This method's recovery needs {ancillas_for(rank, n, d)} ancilla(s), more than "
                f"recovery_ancillas={self.ancillas}. Only method='fast' optimises under a cap."
            )
        fidelity = float(member_fidelities(self.maps, encoding, factor).min())
        tight = replace(
            self, ancillas=None, tol=self.tol / 10, max_iterations=2000, tol_follows=True
        )
        best = tight.best_recovery(encoding)
        return replace(best, factor=factor, fidelity=fidelity, converged=True, history=[fidelity])

    def _plainest(self, encoding: Array, solution: Recovery) -> Recovery:
        """The solver fills the states that the noise never reaches at random, which costs gates."""
        for factor in plain_recoveries(self.maps, self.ensemble.dims, encoding):
            fidelity = float(member_fidelities(self.maps, encoding, factor).min())
            enough = min(solution.fidelity, solution.upper_bound - self.tol_at(solution.fidelity))
            if fidelity >= max(enough, solution.fidelity - self.tol_at(fidelity) / 10) - 1e-14:
                return replace(solution, factor=factor, fidelity=fidelity)
        return solution

    def bare(self) -> Bare:
        """The bare baseline."""
        return best_bare(self.maps, self.ensemble.dims, self.d, self.ancillas)

    def design(
        self,
        encoding: Array,
        solution: Recovery,
        method: str,
        *,
        stop_reason: str | None = None,
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
        bare: Bare | None = None,
        plain: bool = True,
    ) -> Design:
        """Wrap a solution, warning if it did not converge.

        The solvers aim at the identity. A recovery absorbs any target at no cost, so the target
        is applied here. With ``plain``, a recovery of bare data gives way to a simpler equal.
        """
        if method == "fast" and plain:
            solution = self._plainest(encoding, solution)
        if len(self.ensemble) == 1:
            scores = np.clip([solution.fidelity], 0.0, 1.0)
        else:
            scores = member_fidelities(member_maps(self.ensemble), encoding, solution.factor)
        fidelity = objective_value(self.ensemble, self.objective, scores)
        weights = solution.weights if self.objective == "worst" else self.ensemble.weights
        bare = self.bare() if bare is None else bare
        common: dict[str, Any] = {
            "tol": self.tol_at(fidelity),
            "max_iterations": self.max_iterations,
            "recovery_ancillas": self.ancillas,
        }
        if set(self.ensemble.dims) != {2}:
            common["dims"] = list(self.ensemble.dims)
        if any(member.projection_distances for member in self.ensemble):
            common["measured"] = True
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
            settings={**common, **(settings or {})},
            seed=seed,
            noise_hash=noise_hash(self.ensemble),
        )
        if not design.converged:
            warn(
                f"The optimiser {_REMEDIES[design.stop_reason]}. The design has fidelity "
                f"{design.fidelity:.9f}, and no recovery beats it by more than {design.gap:.2g}.",
                ConvergenceWarning,
            )
        return design
