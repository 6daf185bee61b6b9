"""``Design``, the result that every optimiser of codes and recoveries returns.

The symbols are the paper's. C is the encoding, R_r are the recovery's Kraus operators, U_R is the
unitary that implements the recovery, and L_S is the target unitary on the data. The data has
dimension ``d``. The encoding maps the data into the *physical space*, which has dimension ``n``.
The noise's output has dimension ``m``.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.quantum_info import Kraus, Operator

from ..core import _checks
from ..core._channels import choi_to_kraus
from ..core._errors import InputError, warn
from ..core._limits import require_memory
from ..core._linalg import Array, complete_to_unitary, kraus_to_factor, qubit_count, read_only
from ..noise._ensemble import OBJECTIVES, Ensemble, NoiseLike, as_ensemble, objective_maps
from ..noise._symmetric import symmetric_qubits
from ..solvers._recovery import ancillas_for
from ..solvers._rejection import with_flag
from ..support._files import FilePath
from ..support._summary import Rows, Summarised
from ..support._verdicts import is_better
from . import _logical
from ._design_file import write_design
from ._expansion import expanded_encoding, expanded_recovery
from ._pair_score import PairScore, score_pair
from ._wording import FITTED, summary_rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(Summarised):
    """An encoding and a recovery, with their fidelity. The optimisers and :func:`load` return one.

    Every fidelity is the paper's f_avg, which Qiskit calls ``process_fidelity``, and assumes
    perfect encoding and recovery gates. If the recovery may reject shots, the fidelity counts only
    the kept shots. If the noise is an ensemble, its possible channels are called *members*.

    For a large code, the recovery is stored in *blocks*, one for each syndrome of the Z
    stabilisers. Such a design has all the attributes listed below. However, it raises
    :class:`TooLargeError` if you ask for :attr:`recovery`, :attr:`recovery_unitary`,
    :attr:`recovery_ancillas` or circuits.

    Attributes:
        fidelity: The weighted mean of ``member_fidelities`` if the objective is ``"average"``, and
            their minimum if it is ``"worst"``. If shots may be rejected, the mean also weights each
            member by its acceptance.
        upper_bound: A fidelity that no recovery for this encoding can exceed, as the certificate
            proves. It says nothing about other encodings.
        converged: Whether the method met its stopping rule.
        stop_reason: Why the method stopped: ``"converged"``, ``"max_iterations"``, ``"inaccurate"``
            (a cvxpy solver missed the tolerance), ``"time_limit"`` or ``"interrupted"``.
        objective: ``"average"`` or ``"worst"``.
        method: The method that made the design.
        member_fidelities: The fidelity on each member of the noise that the design was made for.
        weights: The certificate proves ``upper_bound`` for a mixture of the members, and these are
            the members' weights in that mixture. For ``"average"`` they are the ensemble's weights.
            For ``"worst"``, only the members that limit the fidelity have a weight above zero.
        bare_fidelity: The fidelity of the best bare qubit with its best correction, under the same
            objective.
        bare_qubits: The qubits on which that bare baseline stores the data.
        history: The fidelity after each step of the optimisation that found this design.
        settings: The options that the design was made with. Some keys are present only in special
            cases. ``"dims"`` is present if the physical space is not made of qubits. ``"measured"``
            marks noise that was estimated from measurements, and ``"held_out"`` marks a design from
            :func:`cross_validate`. ``"symmetric_qubits"`` is the number of qubits of a code that is
            written in Dicke states. ``"blocks"`` is the number of blocks of a large code.
        seed: The seed that repeats the search, or None if the method uses no random numbers.
        noise_hash: A SHA-256 digest of the noise.
        acceptance: The share of shots kept, for a maximally mixed input. It is the weighted mean
            over the members for ``"average"``, and the minimum for ``"worst"``.
        bare_acceptance: The share of shots that the bare baseline keeps. The baseline is given the
            same ``min_acceptance`` as the design.
    """

    _encoding: Array  # C, (n, d)
    _recovery: Array  # The R_r of the kept shots, (rank, d, m), with the target already applied.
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
    acceptance: float = 1.0
    bare_acceptance: float = 1.0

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
        """The recovery operators R_r, from the noise's output to the logical space.

        If the recovery may reject shots, only the operators of the kept shots are included.
        ``Σ R†R`` may then be less than the identity.
        """
        return Kraus(list(np.array(self._recovery)))

    @property
    def recovery_unitary(self) -> Operator:
        """The unitary U_R that implements the recovery on the code qubits and any ancillas.

        In the paper's notation U_R = [R|W], where R stacks the R_r and W completes the unitary. On
        input, the code occupies the lowest qubits, and the ancillas follow in ``|0⟩``. On output,
        the data occupies the lowest qubits. If there is a :attr:`flag_qubit`, it follows the data.
        """
        size = self._recovery.shape[2] << self.recovery_ancillas
        require_memory(3 * size**2, "The recovery unitary")
        return Operator(complete_to_unitary(stacked_recovery(self)[0]))

    @property
    def flag_qubit(self) -> int | None:
        """The output qubit of U_R that reads 1 for a rejected shot. None if no shot is rejected."""
        return self.logical_qubits if self._rejects else None

    @property
    def _rejects(self) -> bool:
        return bool(self.settings.get("min_acceptance", 1) < 1)

    @property
    def _symmetric_qubits(self) -> int:
        return int(self.settings.get("symmetric_qubits", 0))

    @property
    def _shape(self) -> tuple[int, int]:
        """The dimensions ``(n, d)`` of the physical space and of the data."""
        return len(self._encoding), len(self._target)

    @cached_property
    def _outcomes(self) -> Array:
        """Trace-preserving Kraus operators for the whole recovery, rejected shots included.

        If the recovery never rejects a shot, these operators are the R_r. Otherwise their output
        has one more qubit, the flag, which follows the data qubits.
        """
        return with_flag(self._recovery) if self._rejects else self._recovery

    @property
    def target(self) -> Operator:
        """The unitary L_S that encoding, noise and recovery together should apply."""
        return Operator(np.array(self._target))

    @property
    def recovery_ancillas(self) -> int:
        """The number of ancillas in :attr:`recovery_unitary`. Rejecting shots needs at least 1."""
        rank, outputs, size = self._outcomes.shape
        return max(ancillas_for(rank, size, outputs), int(self._rejects))

    @property
    def num_qubits(self) -> int | None:
        """The number of code qubits.

        It is None if the code is written in Dicke states, or if the dimension of the physical space
        is not a power of two.
        """
        return None if self._symmetric_qubits else qubit_count(self._shape[0])

    @property
    def logical_qubits(self) -> int | None:
        """The number of logical qubits, or None if the data is not made of qubits."""
        return qubit_count(self._shape[1])

    @property
    def infidelity(self) -> float:
        """``1 - fidelity``."""
        return 1 - self.fidelity

    @property
    def gap(self) -> float:
        """``upper_bound - fidelity``, the most that another recovery could add to the fidelity.

        If the ancillas were limited, the gap includes the fidelity lost to that limit.
        """
        return self.upper_bound - self.fidelity

    @property
    def average_gate_fidelity(self) -> float:
        """The fidelity averaged over pure input states, ``(d F + 1) / (d + 1)``."""
        d = len(self._target)
        return (d * self.fidelity + 1) / (d + 1)

    @property
    def indirect_distance(self) -> float:
        """The paper's distance d_ind from perfect correction, ``2 d (1 - √fidelity)``."""
        return 2 * len(self._target) * (1 - math.sqrt(self.fidelity))

    @property
    def beats_bare(self) -> bool:
        """Whether the design does better than the bare baseline, by more than rounding.

        A design for measured noise may seem better only because it fits the shot noise of the
        measurements. A design from :func:`cross_validate` is therefore judged on measurements that
        its optimisation did not use. For any other design for measured noise, a result of True
        comes with a warning.
        """
        if (held_out := self.settings.get("held_out")) is not None:
            return bool(held_out["outcome"] == "better")
        better = is_better(self.fidelity, self.bare_fidelity)
        if better and self.settings.get("measured"):
            warn(FITTED)
        return better

    def expand(self) -> Design:
        """Convert a symmetric design to an ordinary design with the same fidelity.

        A design for :func:`noise.permutation_invariant` is called symmetric, and is written in the
        basis of Dicke states. The expanded design is written in the computational basis of all the
        qubits. Only the expanded design can be synthesised, or scored on other kinds of noise.

        Returns:
            The expanded design. A design that is not symmetric is returned unchanged.

        Raises:
            TooLargeError: If the symmetric design has more than ten qubits.
        """
        if not self._symmetric_qubits:
            return self
        spaces = "symmetric_qubits", "dims", "output_dims"
        return replace(
            self,
            _encoding=expanded_encoding(self._encoding),
            _recovery=expanded_recovery(self._recovery, self._symmetric_qubits),
            settings={name: value for name, value in self.settings.items() if name not in spaces},
        )

    def evaluate(self, noise: NoiseLike, *, objective: str | None = None) -> float:
        """Return the design's fidelity on other noise.

        If the recovery may reject shots, call :meth:`evaluate_acceptance` too, because the
        acceptance also depends on the noise.

        Args:
            noise: An error system, a Qiskit channel or an ensemble.
            objective: ``"average"`` or ``"worst"``, to combine the members of an ensemble. The
                default is the design's own objective.

        Returns:
            The process fidelity of the kept shots, with perfect gates.

        Raises:
            InputError: If the noise is not a channel or does not fit the design's spaces, or the
                objective is unknown.
        """
        return self._figures(noise, objective).fidelity

    def evaluate_acceptance(self, noise: NoiseLike, *, objective: str | None = None) -> float:
        """Return the share of shots kept on other noise, with the arguments of :meth:`evaluate`.

        Returns:
            The share for a maximally mixed input. It is 1 if the recovery never rejects.

        Raises:
            InputError: If the noise is not a channel or does not fit the design's spaces, or the
                objective is unknown.
        """
        return self._figures(noise, objective).acceptance

    def evaluate_members(self, noise: NoiseLike) -> Array:
        """Return the fidelity on each member of ``noise``.

        Returns:
            An array of process fidelities, in the order of the members.

        Raises:
            InputError: If the noise is not a channel or does not fit the design's spaces.
        """
        return self._figures(noise, None).fidelities

    def logical_channel(self, noise: NoiseLike) -> Kraus:
        """Return the encoding, the noise and the recovery together, as one channel on the data.

        For an ensemble, the design's objective decides the result. ``"average"`` gives the weighted
        mean of the members' channels, and ``"worst"`` gives the channel of the worst member. If the
        recovery may reject shots, the channel covers only the kept shots, and so does not preserve
        the trace.

        Returns:
            A ``Kraus`` channel on the logical space.

        Raises:
            InputError: If the noise is not a channel or does not fit the design's spaces.
        """
        choi = _logical.choi_of(self._logical_map(noise, 1)[0])
        return Kraus(list(choi_to_kraus(choi, len(self._target))))

    def logical_figures(self, noise: NoiseLike, *, rounds: int = 1) -> _logical.LogicalFigures:
        """Return the fidelity, the worst input state and the Pauli error rates after some rounds.

        One round consists of the encoding, the noise and the recovery, so each round applies the
        target once. For an ensemble, each member is taken through all the rounds separately. The
        members' results are then combined as in :meth:`logical_channel`.

        Returns:
            The results for the kept shots, with perfect gates.

        Raises:
            InputError: If the noise is not a channel or does not fit the design's spaces,
                ``rounds`` is below 1, or almost every shot is rejected.
        """
        rounds = _checks.integer(rounds, "rounds", 1)
        channel, acceptance = self._logical_map(noise, rounds)
        target = np.linalg.matrix_power(self._target, rounds)
        return _logical.figures_of(channel, target, rounds, acceptance if self._rejects else 1.0)

    def _logical_map(self, noise: Any, rounds: int) -> tuple[Array, float]:
        """Return the superoperator on the data after ``rounds`` rounds, and the acceptance.

        The members are combined according to the design's objective.
        """
        ensemble, target = self._fitting(noise), np.linalg.matrix_power(self._target, rounds)
        maps = [np.linalg.matrix_power(one, rounds) for one in self._member_maps(ensemble)]
        if self.objective == "worst":
            worst = min(maps, key=lambda channel: _logical.overlap(channel, target))
            return worst, min(*map(_logical.share_kept, maps), 1.0)
        mean = np.tensordot(ensemble.weights, maps, 1)
        return mean, min(_logical.share_kept(mean), 1.0)

    def _member_maps(self, ensemble: Ensemble) -> list[Array]:
        """Return each member's superoperator on the data, for one round."""
        return [
            _logical.logical_map(member.fidelity_matrix(self._encoding), self._recovery)
            for member in objective_maps(ensemble, "worst")
        ]

    def _figures(self, noise: Any, objective: str | None) -> PairScore:
        objective = self.objective if objective is None else objective
        _checks.choice(objective, "objective", OBJECTIVES)
        return self._score(self._fitting(noise), objective)

    def _score(self, ensemble: Ensemble, objective: str) -> PairScore:
        factor = kraus_to_factor(self._target.conj().T @ self._recovery)
        return score_pair(ensemble, objective, self._encoding, factor, rejects=self._rejects)

    def _fitting(self, noise: Any) -> Ensemble:
        """Convert ``noise`` to an ensemble, and validate that its spaces match the design's."""
        ensemble = as_ensemble(noise)
        if self._symmetric_qubits and not symmetric_qubits(ensemble):
            raise InputError(
                "The design is symmetric, and the noise is not. Make the noise with "
                "noise.permutation_invariant, or use design.expand()."
            )
        self._require_dimension(ensemble)
        if ensemble.output_dimension != self._recovery.shape[2]:
            raise InputError(
                f"The noise ends in dimension {ensemble.output_dimension}, but the design's "
                f"recovery starts from {self._recovery.shape[2]}. Optimise a recovery for it."
            )
        return ensemble

    def _require_dimension(self, ensemble: Ensemble) -> None:
        if ensemble.dimension != self._shape[0]:
            raise InputError(
                f"The noise has dimension {ensemble.dimension}, but the design has "
                f"{self._shape[0]}. Give noise on as many qubits as the design uses."
            )

    def _summary(self) -> Rows:
        return summary_rows(self)

    def save(self, path: FilePath) -> None:
        """Write the design to ``path``, atomically. :func:`load` reads it back.

        Raises:
            OSError: If the file cannot be written.
        """
        write_design(vars(self), path)


def stacked_recovery(design: Design) -> tuple[Array, int]:
    """Return the pair ``(columns, outputs)``, which describes the recovery as an isometry.

    ``columns`` holds the columns of U_R in which all ancillas start in ``|0⟩``. It consists of the
    Kraus operators, stacked vertically and padded with rows of zeros. ``outputs`` is the number of
    rows in each operator, which is ``d``, or ``2 d`` if there is a flag qubit.
    """
    _, outputs, size = design._outcomes.shape
    stacked = design._outcomes.reshape(-1, size)
    spare_rows = (size << design.recovery_ancillas) - len(stacked)
    return np.pad(stacked, ((0, spare_rows), (0, 0))), outputs
