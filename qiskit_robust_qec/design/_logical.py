"""Analyse a logical channel: its fidelity, its worst input state and its Pauli error rates.

The *logical channel* is the combined effect of encoding, noise and recovery on the data, whose
dimension is ``d``. This module stores the channel as a *logical map*, a ``d² x d²`` superoperator
that acts on density matrices flattened row by row. If the recovery rejects shots, the map covers
only the kept shots, and does not preserve the trace.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from qiskit.quantum_info import Statevector, pauli_basis

from ..core._errors import InputError
from ..core._linalg import Array, dagger, gaussian, qubit_count, split_indices
from ..support._summary import Rows, Summarised, kept_text

# The number of random starts in the search for the worst input state.
_STARTS = 12


@dataclass(frozen=True, eq=False, repr=False)
class LogicalFigures(Summarised):
    """The error rates of a design's logical channel. Rejected shots are not counted.

    Attributes:
        rounds: The number of times that the sequence of encoding, noise and recovery is applied.
        fidelity: The process fidelity after all the rounds.
        acceptance: The share of shots that no round rejects.
        worst_state: The input state with the lowest fidelity found. It comes from a numerical
            search with several starts.
        worst_state_fidelity: The fidelity of ``worst_state``.
        pauli_rates: The probability of each logical Pauli error in the Pauli-twirled channel, keyed
            by label. Each error is taken to act after the target unitary. The identity's entry
            equals ``fidelity``. The mapping is empty if the data is not made of qubits.
    """

    rounds: int
    fidelity: float
    acceptance: float
    worst_state: Statevector
    worst_state_fidelity: float
    pauli_rates: Mapping[str, float]

    def _summary(self) -> Rows:
        errors = sorted(list(self.pauli_rates.items())[1:], key=lambda pair: -pair[1])[:3]
        rates = ", ".join(f"{label} {rate:.3e}" for label, rate in sorted(errors))
        return [
            ("rounds", str(self.rounds)),
            ("infidelity", f"{1 - self.fidelity:.4e}, with {kept_text(self.acceptance)}"),
            ("worst state", f"{1 - self.worst_state_fidelity:.4e}"),
            *([("Pauli errors", rates)] if rates else []),
        ]


def logical_map(matrix: Array, recovery: Array) -> Array:
    """Return the logical map for a recovery, given as Kraus operators of shape ``(rank, d, m)``.

    ``matrix`` is the fidelity matrix (see ``NoiseMap``), which describes the encoding followed by
    the noise.
    """
    d = recovery.shape[1]
    noisy = split_indices(matrix, d) * d**2
    tensor = np.einsum("rai,isjt,rbj->abst", recovery, noisy, recovery.conj(), optimize=True)
    return np.asarray(tensor.reshape(d * d, -1))


def choi_of(channel: Array) -> Array:
    """Return the Choi matrix of a logical map, in Qiskit's convention."""
    d = math.isqrt(len(channel))
    return channel.reshape(4 * (d,)).transpose(2, 0, 3, 1).reshape(d * d, -1)


def share_kept(channel: Array) -> float:
    """The acceptance of a logical map, for a maximally mixed input."""
    return float(choi_of(channel).trace().real) / math.isqrt(len(channel))


def overlap(channel: Array, unitary: Array) -> float:
    """Return the process fidelity between a logical map and a unitary, counting only kept shots."""
    if not (kept := share_kept(channel)) > 1e-290:
        raise InputError("So few shots are kept that their fidelity is undefined.")
    ideal = unitary.T.reshape(-1) / len(unitary)
    return float(np.clip((ideal.conj() @ choi_of(channel) @ ideal).real / kept, 0, 1))


def figures_of(channel: Array, target: Array, rounds: int, acceptance: float) -> LogicalFigures:
    """Analyse a logical map that should ideally apply the unitary ``target``.

    ``channel`` and ``target`` must already cover all the rounds. ``rounds`` and ``acceptance`` are
    only copied to the result.
    """
    qubits = qubit_count(len(target))
    rates = {
        pauli.to_label(): overlap(channel, pauli.to_matrix() @ target)
        for pauli in (pauli_basis(qubits) if qubits else ())
    }
    fidelity = overlap(channel, target)
    undone = np.kron(dagger(target), target.T) @ channel / share_kept(channel)
    state, least = _worst_state(undone, len(target))
    return LogicalFigures(rounds, fidelity, acceptance, Statevector(state), least, rates)


def _worst_state(channel: Array, d: int) -> tuple[Array, float]:
    """Search for the input state with the lowest fidelity. Return the state and its fidelity."""

    def state_at(point: Array) -> Array:
        return np.asarray(point.view(complex) / np.linalg.norm(point))

    def loss(point: Array) -> float:
        state = state_at(np.ascontiguousarray(point))
        output = (channel @ np.outer(state, state.conj()).reshape(-1)).reshape(d, d)
        kept = output.trace().real
        return (
            float(max(1 - (state.conj() @ output @ state).real / kept, 0)) if kept > 1e-9 else 0.0
        )

    starts = np.vstack([np.eye(d), gaussian(np.random.default_rng(0), (_STARTS, d))]).view(float)
    # The infidelity is divided by this scale, so that one gradient tolerance suits any noise
    # strength.
    scale = max(*map(loss, starts), 1e-12)
    options = {"jac": "3-point", "options": {"maxiter": 200, "gtol": 1e-7}}
    ends = [scipy.optimize.minimize(lambda x: -loss(x) / scale, s, **options).x for s in starts]
    worst = max(ends, key=loss)
    return state_at(worst), 1 - loss(worst)
