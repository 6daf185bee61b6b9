"""What a logical channel does to the data: over many rounds, at worst, and as Pauli errors."""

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

_STARTS = 12


@dataclass(frozen=True, eq=False, repr=False)
class LogicalFigures(Summarised):
    """The figures of a design's logical channel. With rejection, they are those of the kept shots.

    Attributes:
        rounds: How often encoding, noise and recovery follow one another.
        fidelity: The process fidelity after them.
        acceptance: The share of shots that every round keeps.
        worst_state: The input that a search from several starts found to fare worst.
        worst_state_fidelity: That state's fidelity.
        pauli_rates: The chance of each logical Pauli error after the target, once the channel is
            twirled. Its ``"I"`` is ``fidelity``. Empty if the data is not made of qubits.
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
    """From a fidelity matrix, the logical channel as a matrix on states that are listed by rows."""
    d = recovery.shape[1]
    noisy = split_indices(matrix, d) * d**2
    tensor = np.einsum("rai,isjt,rbj->abst", recovery, noisy, recovery.conj(), optimize=True)
    return np.asarray(tensor.reshape(d * d, -1))


def choi_of(channel: Array) -> Array:
    """Qiskit's Choi matrix of a logical map."""
    d = math.isqrt(len(channel))
    return channel.reshape(4 * (d,)).transpose(2, 0, 3, 1).reshape(d * d, -1)


def share_kept(channel: Array) -> float:
    """The acceptance of a logical map, for a maximally mixed input."""
    return float(choi_of(channel).trace().real) / math.isqrt(len(channel))


def overlap(channel: Array, unitary: Array) -> float:
    """The process fidelity of a logical map's kept shots to a unitary."""
    if not (kept := share_kept(channel)) > 1e-290:
        raise InputError("So few shots are kept that their fidelity is undefined.")
    ideal = unitary.T.reshape(-1) / len(unitary)
    return float(np.clip((ideal.conj() @ choi_of(channel) @ ideal).real / kept, 0, 1))


def figures_of(channel: Array, target: Array, rounds: int, acceptance: float) -> LogicalFigures:
    """The figures of a logical map that should have applied ``target``."""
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
    scale = max(*map(loss, starts), 1e-12)  # Weak noise needs as fine a search as strong noise.
    options = {"jac": "3-point", "options": {"maxiter": 200, "gtol": 1e-7}}
    ends = [scipy.optimize.minimize(lambda x: -loss(x) / scale, s, **options).x for s in starts]
    worst = max(ends, key=loss)
    return state_at(worst), 1 - loss(worst)
