"""The result of an optimisation."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import Kraus, Operator

from ..core import _checks
from ..core._errors import InputError, warn
from ..core._limits import require_memory
from ..core._linalg import Array, complete_to_unitary, kraus_to_factor, qubit_count, read_only
from ..core._maps import member_fidelities
from ..noise._ensemble import OBJECTIVES, as_ensemble, member_maps, objective_value
from ..solvers._recovery import ancillas_for
from ..support._summary import Summarised
from ._storage import read_design, write_design

FITTED = (
    "The design was fitted to an estimate, which flatters it, so its lead over the bare qubit may "
    "be shot noise. Only held-out counts can tell: see cross_validate, or robust-qec tomography."
)


def is_better(fidelity: float, rival: float) -> bool:
    """Whether a fidelity is the higher one by more than the optimisers' default tolerance."""
    return fidelity > rival + min(1e-9, 1e-3 * (1 - rival) + 1e-12)


def held_out_verdict(outcome: str, advantage: Sequence[float]) -> str:
    """The outcome of a validation, with the interval that decided it."""
    words = outcome if outcome == "too close to tell" else f"the design is {outcome}"
    return (
        f"{words}: its fidelity less the bare qubit's is {advantage[0]:+.2e} to {advantage[1]:+.2e}"
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(Summarised):
    """An encoding and a recovery, with their figures. The optimisers and :func:`load` make one.

    Every fidelity is the paper's f_avg, which Qiskit calls ``process_fidelity``, and assumes
    perfect encoding and recovery gates.

    Attributes:
        fidelity: The objective's value: the weighted mean, or the least, of ``member_fidelities``.
        upper_bound: A proof that no recovery does better with this encoding. It says nothing of
            other encodings.
        converged: Whether the method met its stopping rule.
        stop_reason: Why it stopped: ``"converged"``, ``"max_iterations"``, ``"inaccurate"`` (a
            cvxpy solver), ``"time_limit"`` or ``"interrupted"``.
        objective: ``"average"`` or ``"worst"``.
        method: The method that made the design.
        member_fidelities: The fidelity on each member of the noise that it was designed for.
        weights: The mixture of members that proves ``upper_bound``. In the worst case, the
            members with a weight above zero are the ones that bind.
        bare_fidelity: The objective for the best unencoded qubit, with its best correction.
        bare_qubits: Where that baseline keeps the data.
        history: The fidelity after each step of the run that gave the design.
        settings: The options that the design was made with. ``"dims"`` is there if the code
            space is not made of qubits, ``"measured"`` if the noise is an estimate, and
            ``"held_out"`` if the design was validated.
        seed: The integer that repeats the search, or None if the method draws nothing.
        noise_hash: A SHA-256 digest of the noise.
    """

    _encoding: Array  # C, (n, d)
    _recovery: Array  # The R_r, (rank, d, n), with the target already applied.
    _target: Array  # L_S, (d, d)
    fidelity: float
    upper_bound: float
    stop_reason: str
    objective: str
    method: str
    member_fidelities: tuple[float, ...]
    weights: tuple[float, ...]
    bare_fidelity: float
    bare_qubits: tuple[int, ...]
    history: tuple[float, ...]
    settings: Mapping[str, Any]
    seed: int | None
    noise_hash: str

    def __post_init__(self) -> None:
        for name in ("_encoding", "_recovery", "_target"):
            object.__setattr__(self, name, read_only(getattr(self, name).astype(complex)))

    @property
    def converged(self) -> bool:
        """Whether the method met its stopping rule."""
        return self.stop_reason == "converged"

    @property
    def encoding(self) -> Operator:
        """The encoding C, an isometry whose columns are the codewords."""
        return Operator(np.array(self._encoding))

    @property
    def recovery(self) -> Kraus:
        """The recovery operators R_r, from the code space to the logical space."""
        return Kraus(list(np.array(self._recovery)))

    @property
    def recovery_unitary(self) -> Operator:
        """U_R = [R|W], where R stacks the R_r.

        Its ancillas sit above the code qubits and start in ``|0⟩``. The logical qubits leave on
        its lowest wires.
        """
        size = len(self._encoding) << self.recovery_ancillas
        require_memory(3 * size**2, "The recovery unitary")
        stacked = self._recovery.reshape(-1, len(self._encoding))
        return Operator(complete_to_unitary(np.pad(stacked, ((0, size - len(stacked)), (0, 0)))))

    @property
    def target(self) -> Operator:
        """The unitary L_S that encoding, noise and recovery together should apply."""
        return Operator(np.array(self._target))

    @property
    def recovery_ancillas(self) -> int:
        """The number of ancilla qubits in :attr:`recovery_unitary`."""
        rank, d, n = self._recovery.shape
        return ancillas_for(rank, n, d)

    @property
    def num_qubits(self) -> int | None:
        """The number of code qubits, or None if the code space is not made of qubits."""
        return qubit_count(self._encoding.shape[0])

    @property
    def logical_qubits(self) -> int | None:
        """The number of logical qubits, or None if the data is not made of qubits."""
        return qubit_count(self._encoding.shape[1])

    @property
    def infidelity(self) -> float:
        """``1 - fidelity``."""
        return 1 - self.fidelity

    @property
    def gap(self) -> float:
        """The most that another recovery could gain. Under an ancilla cap, the cap's cost."""
        return self.upper_bound - self.fidelity

    @property
    def average_gate_fidelity(self) -> float:
        """The fidelity averaged over pure input states, ``(d F + 1) / (d + 1)``."""
        d = len(self._target)
        return (d * self.fidelity + 1) / (d + 1)

    @property
    def indirect_distance(self) -> float:
        """The paper's d_ind at its best α, which is ``2 d (1 - √F)``."""
        return 2 * len(self._target) * (1 - math.sqrt(self.fidelity))

    @property
    def beats_bare(self) -> bool:
        """Whether the design does better than the bare baseline, by more than rounding.

        For a design that was validated, only the held-out data decides. For one that was fitted to
        measured noise and not validated, a win comes with a warning.
        """
        if (held_out := self.settings.get("held_out")) is not None:
            return bool(held_out["outcome"] == "better")
        better = is_better(self.fidelity, self.bare_fidelity)
        if better and self.settings.get("measured"):
            warn(FITTED)
        return better

    def evaluate(self, noise: Any, *, objective: str | None = None) -> float:
        """Return the fidelity on other noise.

        Args:
            noise: An error system, a Qiskit channel or an ensemble.
            objective: How to sum up an ensemble. The default is the design's own objective.
        """
        objective = self.objective if objective is None else objective
        _checks.choice(objective, "objective", OBJECTIVES)
        ensemble = as_ensemble(noise)
        return objective_value(ensemble, objective, self.evaluate_members(ensemble))

    def evaluate_members(self, noise: Any) -> Array:
        """Return the fidelity on each member of ``noise``."""
        ensemble = as_ensemble(noise)
        if ensemble.dimension != len(self._encoding):
            raise InputError(
                f"The noise has dimension {ensemble.dimension}, but the design's code space has "
                f"{len(self._encoding)}. Give noise on as many qubits as the design uses."
            )
        factor = kraus_to_factor(self._target.conj().T @ self._recovery)
        return member_fidelities(member_maps(ensemble), self._encoding, factor)

    def _summary(self) -> list[tuple[str, str]]:
        n, d = self._encoding.shape
        qubits = self.num_qubits and self.logical_qubits and "dims" not in self.settings
        size = (
            f"{self.logical_qubits} qubit(s) in {self.num_qubits}"
            if qubits
            else f"{d} levels in {n}"
        )
        members = len(self.member_fidelities)
        scope = f" ({self.objective} of {members} channels)" if members > 1 else ""
        bare = f"{1 - self.bare_fidelity:.4e} on {list(self.bare_qubits)}"
        if (held_out := self.settings.get("held_out")) is None:
            word = FITTED if self.settings.get("measured") else "the design is better"
            better = is_better(self.fidelity, self.bare_fidelity)
            comparison = [("bare qubit", f"{bare}: {word if better else 'encoding does not help'}")]
        else:
            losses = 1 - held_out["fidelity"], 1 - held_out["bare_fidelity"]
            comparison = [
                ("bare qubit", f"{bare}. Both figures are fitted, and so are biased."),
                ("held out", "{:.4e}, against {:.4e} for the bare qubit".format(*losses)),
                ("outcome", held_out_verdict(held_out["outcome"], held_out["advantage"])),
            ]
        return [
            ("code", f"{size}, with {self.recovery_ancillas} recovery ancilla(s)"),
            ("infidelity", f"{self.infidelity:.4e}{scope}, with perfect gates"),
            *comparison,
            ("proof", f"no recovery for this code gains more than {self.gap:.1e}"),
            ("method", f"{self.method}, {self.stop_reason}"),
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design to ``path``, atomically. :func:`load` reads it back."""
        write_design(vars(self), path)


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design that :meth:`Design.save` wrote, and check that it is whole and physical."""
    return Design(**read_design(path))
