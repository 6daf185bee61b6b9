"""Simulate an ``Ansatz`` with Pauli transfer matrices, and find its gradient by backpropagation.

An ansatz is an encoder and a recovery, made of two-qubit gates with *slots* between them. Each slot
holds a one-qubit rotation, whose angles are trained.

A forward sweep applies the circuit's matrices to the state. A backward sweep applies the transposed
matrices, in reverse order, to the measured observable. That propagated observable is called the
*costate*. For any matrix ``M`` of the circuit, let ``s`` be the state before ``M``, and ``c`` the
costate after ``M``. The observable's expectation value is ``c.T @ M @ s``, and its gradient with
respect to ``M`` is ``c @ s.T``. The two sweeps give ``s`` and ``c`` for every matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.special

from ...core._linalg import Array
from ...core._transfer import apply_matrix, relaxation
from ...devices._calibration import Qubits
from ._ansatz import Ansatz, slot_waits
from ._noisy_gates import NoisyGateSet

# The minimum of several fidelities has no gradient where the lowest two are equal, so
# `smoothed_objective` smooths it. This is the width of the smoothing, as a share of the infidelity.
_SOFTNESS = 0.005


class AnsatzMatrices:
    """An ansatz's transfer matrices, as functions of its angles.

    There is one matrix for each *block*. Each two-qubit gate forms a block with the two slots
    before it. Each slot at the end of the encoder or of the recovery is a block by itself.

    Attributes:
        wires: The qubits that each block acts on. The first is the most significant in the block's
            matrix.
        encoder: The indices of the encoder's blocks, in the order that they act.
        recovery: The indices of the recovery's blocks, in the order that they act.
    """

    def __init__(self, gate_set: NoisyGateSet, ansatz: Ansatz) -> None:
        width, count = len(gate_set.times), len(ansatz.gates)
        wires = ansatz.slot_wires(width)
        self._count, self._ties = count, gate_set.ties[ansatz.pulses]
        self._pulses = gate_set.pulses[wires, ansatz.pulses]
        idles = zip(wires, slot_waits(gate_set, ansatz), strict=True)
        self._idles = np.array([relaxation(*gate_set.times[w], time) for w, time in idles])
        gates = [gate_set.gates[pair][0] for pair in ansatz.gates]
        self._gates = np.array(gates).reshape(-1, 16, 16)
        self.wires = [gate[::-1] for gate in ansatz.gates] + [(w,) for w in wires[2 * count :]]
        self.encoder = [*range(ansatz.cut), *range(count, count + width)]
        self.recovery = [*range(ansatz.cut, count), *range(count + width, len(self.wires))]

    def at(self, angles: Array) -> GradientSweep:
        """Compute the matrix of each block at these angles."""
        angles, count = np.einsum("sij,sj->si", self._ties, angles.reshape(-1, 3)), self._count
        rotations = np.zeros((len(angles), 3, 4, 4))
        rotations[..., 0, 0] = rotations[..., 3, 3] = 1
        rotations[..., 1, 1] = rotations[..., 2, 2] = np.cos(angles)
        rotations[..., 2, 1] = np.sin(angles)
        rotations[..., 1, 2] = -rotations[..., 2, 1]
        slots, rotated = self._idles, []
        for k in range(3):
            rotated.append(rotations[:, k] @ slots)
            slots = self._pulses[:, k] @ rotated[-1]
        first, second = slots[0 : 2 * count : 2], slots[1 : 2 * count : 2]
        pairs = (second[:, :, None, :, None] * first[:, None, :, None, :]).reshape(-1, 16, 16)

        def gradient(by_block: list[Array]) -> Array:
            inner = self._gates.swapaxes(1, 2) @ np.array(by_block[:count]).reshape(-1, 16, 16)
            inner = inner.reshape(-1, 4, 4, 4, 4)
            pull = np.empty_like(slots)
            pull[0 : 2 * count : 2] = np.einsum("kbadc,kbd->kac", inner, second)
            pull[1 : 2 * count : 2] = np.einsum("kbadc,kac->kbd", inner, first)
            pull[2 * count :] = by_block[count:]
            slopes = np.empty_like(angles)
            for k in (2, 1, 0):
                pull = self._pulses[:, k].swapaxes(1, 2) @ pull
                slopes[:, k] = (pull[:, 2] * rotated[k][:, 1] - pull[:, 1] * rotated[k][:, 2]).sum(
                    1
                )
                pull = rotations[:, k].swapaxes(1, 2) @ pull
            return np.asarray(np.einsum("sij,si->sj", self._ties, slopes).reshape(-1))

        return GradientSweep(self.wires, [*(self._gates @ pairs), *slots[2 * count :]], gradient)


def smoothed_objective(scores: Array, weights: Array | None) -> tuple[float, Array]:
    """Combine the fidelities of several days, or of an ensemble's channels, into one objective.

    The objective is the weighted mean of ``scores``, or their smoothed minimum if ``weights`` is
    None. Returns the objective, and its gradient with respect to ``scores``.
    """
    if weights is not None:
        return float(weights @ scores), weights
    logs = np.log(np.maximum(1 - scores, 1e-15))
    loss = np.exp(_SOFTNESS * scipy.special.logsumexp(logs / _SOFTNESS))
    return float(1 - loss), scipy.special.softmax(logs / _SOFTNESS) * loss / np.exp(logs)


@dataclass
class GradientSweep:
    """The blocks' matrices at fixed angles, with the states and costates that the gradient needs.

    Pass every block to both :meth:`forward` and :meth:`backward` before calling :meth:`gradient`.

    Attributes:
        wires: The wires of each block.
        matrices: The transfer matrix of each block.
        to_angles: Converts a gradient with respect to the matrices into a gradient with respect to
            the angles.
    """

    wires: Sequence[Qubits]
    matrices: Sequence[Array]
    to_angles: Callable[[list[Array]], Array]
    _states: dict[int, Array] = field(default_factory=dict)
    _costates: dict[int, Array] = field(default_factory=dict)

    def forward(self, state: Array, blocks: Sequence[int]) -> Array:
        """Return the state after these blocks, and record the state before each block."""
        for k in blocks:
            state, self._states[k] = apply_matrix(state, self.wires[k], self.matrices[k])
        return state

    def backward(self, costate: Array, blocks: Sequence[int]) -> Array:
        """Return the costate before these blocks, and record the costate after each block."""
        for k in reversed(blocks):
            costate, self._costates[k] = apply_matrix(costate, self.wires[k], self.matrices[k].T)
        return costate

    def gradient(self) -> Array:
        """Return the gradient of the observable's expectation value with respect to the angles."""
        return self.to_angles(
            [self._costates[k] @ self._states[k].T for k in range(len(self.wires))]
        )
