"""The fidelity of a shallow noisy circuit, and its gradient, in the Pauli basis.

Every map is a real Pauli transfer matrix, and for the logical map ``R`` the fidelity is
``F = (1 + Σ_P R_PP) / 4``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize
import scipy.special

from ...core._linalg import Array
from ...core._transfer import (
    DISCARDED,
    GROUND,
    FactoredChannel,
    apply_channel,
    apply_matrix,
    on_one_wire,
    relaxation,
)

Pair = tuple[int, int]
# The worst case is smoothed over this fraction of the infidelity.
_SOFTNESS = 0.005


@dataclass(frozen=True)
class NoisyGateSet:
    """The noisy operations of some wires.

    Attributes:
        times: T1 and T2 of each wire.
        gates: The matrix and the duration of each native gate, by its wires in order.
        pulses: By wire and by number of pulses (0 to 2), the three matrices that follow the Z
            rotations of a one-qubit gate, with shape ``(wires, 3, 3, 4, 4)``.
        lengths: The duration of those gates, with shape ``(wires, 3)``.
        ties: By number of pulses, the matrix from a slot's angles to its Z rotations.
        storage: For each member of the ensemble, what acts between encoder and recovery.
        weights: The members' weights, or None for the worst case.
    """

    times: Sequence[tuple[float, float]]
    gates: Mapping[Pair, tuple[Array, float]]
    pulses: Array
    lengths: Array
    ties: Array
    storage: Sequence[FactoredChannel]
    weights: Array | None


@dataclass(frozen=True)
class Ansatz:
    """An encoder and a recovery: two-qubit gates, with *slots* of one-qubit gates between.

    Slots ``2k`` and ``2k + 1`` come before gate ``k``. One slot for each wire then ends the
    encoder. One on the output and one on each measured wire end the recovery.

    Attributes:
        gates: The wires of each two-qubit gate.
        cut: How many of them are in the encoder.
        ends: The wires where the data enters and leaves.
        angles: The three Z rotations of each slot.
        pulses: The number of pulses in each slot.
        fidelity: The objective, once trained.
        measured: The wires that are read at the end.
    """

    gates: tuple[Pair, ...]
    cut: int
    ends: Pair
    angles: Array
    pulses: Array
    fidelity: float = 0.0
    measured: tuple[int, ...] = ()

    def slot_wires(self, width: int) -> list[int]:
        """The wire of each slot."""
        before_gates = [wire for gate in self.gates for wire in gate]
        return [*before_gates, *range(width), self.ends[1], *self.measured]


def without_gate(ansatz: Ansatz, k: int) -> Ansatz:
    """The plan with gate ``k`` and its two slots removed."""
    slots = [2 * k, 2 * k + 1]
    angles, pulses = np.delete(ansatz.angles, slots, axis=0), np.delete(ansatz.pulses, slots)
    gates = ansatz.gates[:k] + ansatz.gates[k + 1 :]
    return Ansatz(gates, ansatz.cut - (k < ansatz.cut), ansatz.ends, angles, pulses)


def slot_waits(gate_set: NoisyGateSet, ansatz: Ansatz) -> Array:
    """The idle time before each slot, when every two-qubit gate runs as early as it can."""
    width = len(gate_set.times)
    wires = ansatz.slot_wires(width)
    lengths = gate_set.lengths[wires, ansatz.pulses]
    result, clocks = np.zeros(len(wires)), np.zeros(width)

    closing = 2 * len(ansatz.gates) + width

    def meet(slots: range, duration: float) -> None:
        on = [wires[slot] for slot in slots]
        ready = clocks[on] + lengths[slots]
        result[slots], clocks[on] = ready.max() - ready, ready.max() + duration

    for k in range(len(ansatz.gates) + 1):
        if k == ansatz.cut:
            meet(range(2 * len(ansatz.gates), closing), 0.0)
        if k < len(ansatz.gates):
            meet(range(2 * k, 2 * k + 2), gate_set.gates[ansatz.gates[k]][1])
    meet(range(closing, len(wires)), 0.0)
    return result


class AnsatzMatrices:
    """A plan's maps as functions of its angles: each gate with its slots, and each lone slot.

    Attributes:
        wires: The wires of each block, the highest first.
        encoder: The positions of the encoder's blocks, in the order that they act.
        recovery: The same for the recovery.
    """

    def __init__(self, gate_set: NoisyGateSet, ansatz: Ansatz) -> None:
        width, count = len(gate_set.times), len(ansatz.gates)
        wires = ansatz.slot_wires(width)
        self._count, self._ties = count, gate_set.ties[ansatz.pulses]
        self._pulses = gate_set.pulses[wires, ansatz.pulses]
        idles = zip(wires, slot_waits(gate_set, ansatz), strict=True)
        self._idles = np.array([relaxation(*gate_set.times[w], time) for w, time in idles])
        self._gates = np.array([gate_set.gates[gate][0] for gate in ansatz.gates]).reshape(
            -1, 16, 16
        )
        self.wires = [gate[::-1] for gate in ansatz.gates] + [(w,) for w in wires[2 * count :]]
        self.encoder = [*range(ansatz.cut), *range(count, count + width)]
        self.recovery = [*range(ansatz.cut, count), *range(count + width, len(self.wires))]

    def at(self, angles: Array) -> tuple[list[Array], Callable[[list[Array]], Array]]:
        """The matrices, and a function from derivatives by them to the gradient by the angles."""
        angles, count = np.einsum("sij,sj->si", self._ties, angles.reshape(-1, 3)), self._count
        turns = np.zeros((len(angles), 3, 4, 4))
        turns[..., 0, 0] = turns[..., 3, 3] = 1
        turns[..., 1, 1] = turns[..., 2, 2] = np.cos(angles)
        turns[..., 2, 1] = np.sin(angles)
        turns[..., 1, 2] = -turns[..., 2, 1]
        slots, turned = self._idles, []
        for k in range(3):
            turned.append(turns[:, k] @ slots)
            slots = self._pulses[:, k] @ turned[-1]
        first, second = slots[0 : 2 * count : 2], slots[1 : 2 * count : 2]
        pairs = (second[:, :, None, :, None] * first[:, None, :, None, :]).reshape(-1, 16, 16)

        def gradient(pulls: list[Array]) -> Array:
            inner = self._gates.swapaxes(1, 2) @ np.array(pulls[:count]).reshape(-1, 16, 16)
            inner = inner.reshape(-1, 4, 4, 4, 4)
            pull = np.empty_like(slots)
            pull[0 : 2 * count : 2] = np.einsum("kbadc,kbd->kac", inner, second)
            pull[1 : 2 * count : 2] = np.einsum("kbadc,kac->kbd", inner, first)
            pull[2 * count :] = pulls[count:]
            slopes = np.empty_like(angles)
            for k in (2, 1, 0):
                pull = self._pulses[:, k].swapaxes(1, 2) @ pull
                slopes[:, k] = (pull[:, 2] * turned[k][:, 1] - pull[:, 1] * turned[k][:, 2]).sum(1)
                pull = turns[:, k].swapaxes(1, 2) @ pull
            return np.asarray(np.einsum("sij,si->sj", self._ties, slopes).reshape(-1))

        return [*(self._gates @ pairs), *slots[2 * count :]], gradient


def smoothed_objective(scores: Array, weights: Array | None) -> tuple[float, Array]:
    """The members' weighted mean, or else their smoothed least, with its derivative by each."""
    if weights is not None:
        return float(weights @ scores), weights
    logs = np.log(np.maximum(1 - scores, 1e-15))
    loss = np.exp(_SOFTNESS * scipy.special.logsumexp(logs / _SOFTNESS))
    return float(1 - loss), scipy.special.softmax(logs / _SOFTNESS) * loss / np.exp(logs)


class UnitaryObjective:
    """The objective of a plan with a unitary recovery, as a function of its angles."""

    def __init__(self, gate_set: NoisyGateSet, ansatz: Ansatz) -> None:
        width = len(gate_set.times)
        self._gate_set, self._blocks = gate_set, AnsatzMatrices(gate_set, ansatz)
        # The identity always comes back, so only the other three Paulis are carried.
        self._input = on_one_wire(width, ansatz.ends[0], GROUND)[..., 1:]
        self._output = on_one_wire(width, ansatz.ends[1], DISCARDED)[..., 1:] / 4

    def __call__(self, angles: Array) -> tuple[float, Array, Array]:
        """The smoothed objective, its gradient, and each member's fidelity."""
        matrices, gradient = self._blocks.at(angles)
        value, scores, pulls = self._sweep(matrices)
        return value, gradient(pulls), scores

    def _sweep(self, blocks: list[Array]) -> tuple[float, Array, list[Array]]:
        """Carry the input forwards and the output backwards, to meet at every block."""
        wires, encoder, recovery = self._blocks.wires, self._blocks.encoder, self._blocks.recovery
        ahead, behind = {}, {}
        state, costate = self._input, self._output
        for k in encoder:
            state, ahead[k] = apply_matrix(state, wires[k], blocks[k])
        for k in reversed(recovery):
            costate, behind[k] = apply_matrix(costate, wires[k], blocks[k].T)
        states = [apply_channel(state, member) for member in self._gate_set.storage]
        costates = [
            apply_channel(costate, member, backwards=True) for member in self._gate_set.storage
        ]
        scores = np.array([0.25 + np.vdot(costate, member) for member in states])
        value, weights = smoothed_objective(scores, self._gate_set.weights)
        state = np.asarray(sum(w * member for w, member in zip(weights, states, strict=True)))
        costate = np.asarray(sum(w * member for w, member in zip(weights, costates, strict=True)))
        for k in recovery:
            state, ahead[k] = apply_matrix(state, wires[k], blocks[k])
        for k in reversed(encoder):
            costate, behind[k] = apply_matrix(costate, wires[k], blocks[k].T)
        return value, scores, [behind[k] @ ahead[k].T for k in range(len(blocks))]


def optimize_angles(gate_set: NoisyGateSet, ansatz: Ansatz, steps: int) -> Ansatz:
    """The plan with its angles at a local optimum, after at most ``steps`` of L-BFGS."""
    objective = UnitaryObjective(gate_set, ansatz)

    def loss(angles: Array) -> tuple[float, Array]:
        value, gradient, _ = objective(angles)
        infidelity = max(1 - value, 0.0) + 1e-14
        return float(np.log(infidelity)), -gradient / infidelity

    angles = ansatz.angles
    if steps:
        options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-4 / steps**1.5, "gtol": 1e-8}
        found = scipy.optimize.minimize(
            loss, angles.reshape(-1), jac=True, method="L-BFGS-B", options=options
        )
        angles = found.x.reshape(-1, 3)
    scores = objective(angles)[2]
    fidelity = scores.min() if gate_set.weights is None else gate_set.weights @ scores
    return replace(ansatz, angles=angles, fidelity=float(fidelity))
