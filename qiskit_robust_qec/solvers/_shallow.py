"""The fidelity of a shallow noisy circuit, and its gradient, in the Pauli basis.

Every map is a real Pauli transfer matrix. The state has one axis for each wire, and a last one for
the three logical Paulis, so that ``F = (1 + Σ_P R_PP) / 4``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
import scipy.optimize
import scipy.special

from ..core._linalg import Array

Pair = tuple[int, int]
#: Independent factors of one channel: the wires of each, the highest first, and its matrix.
Storage = Sequence[tuple[tuple[int, ...], Array]]
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# The worst case is smoothed over this fraction of the infidelity.
_SOFTNESS = 0.005


@dataclass(frozen=True)
class Hardware:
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
    storage: Sequence[Storage]
    weights: Array | None


@dataclass(frozen=True)
class Plan:
    """An encoder and a recovery: two-qubit gates, with *slots* of one-qubit gates between.

    Slots ``2k`` and ``2k + 1`` come before gate ``k``. One slot for each wire then ends the
    encoder, and the last slot ends the recovery.

    Attributes:
        gates: The wires of each two-qubit gate.
        cut: How many of them are in the encoder.
        ends: The wires where the data enters and leaves.
        angles: The three Z rotations of each slot.
        pulses: The number of pulses in each slot.
        fidelity: The objective, once trained.
    """

    gates: tuple[Pair, ...]
    cut: int
    ends: Pair
    angles: Array
    pulses: Array
    fidelity: float = 0.0

    def slot_wires(self, width: int) -> list[int]:
        """The wire of each slot."""
        return [*(wire for gate in self.gates for wire in gate), *range(width), self.ends[1]]


def without_gate(plan: Plan, k: int) -> Plan:
    """The plan with gate ``k`` and its two slots removed."""
    slots = [2 * k, 2 * k + 1]
    angles, pulses = np.delete(plan.angles, slots, axis=0), np.delete(plan.pulses, slots)
    gates = plan.gates[:k] + plan.gates[k + 1 :]
    return Plan(gates, plan.cut - (k < plan.cut), plan.ends, angles, pulses)


def transfer_matrix(unitary: Array) -> Array:
    """The Pauli transfer matrix of a unitary on one or two qubits."""
    paulis = PAULIS if len(unitary) == 2 else np.kron(PAULIS, PAULIS)
    turned = unitary @ paulis @ unitary.conj().T
    return np.einsum("pij,qji->pq", paulis, turned).real / len(unitary)


def relaxation(t1: float, t2: float, duration: float) -> Array:
    """The transfer matrix of one idling qubit."""
    population, coherence = np.exp(-duration / t1), np.exp(-duration / t2)
    matrix = np.diag([1, coherence, coherence, population])
    matrix[3, 0] = 1 - population
    return matrix


def gate_error(times: Sequence[tuple[float, float]], error: float, duration: float) -> Array:
    """Relaxation during a gate, after the depolarising that makes up its calibrated error.

    This is the model of Aer's ``NoiseModel.from_backend``.
    """
    decay = reduce(np.kron, [relaxation(*pair, duration) for pair in reversed(times)])
    size = 2 ** len(times)
    fidelity = (decay.trace() / size + 1) / (size + 1)
    excess = max(min(error, size / (size + 1)) - (1 - fidelity), 0.0)
    strength = min(size * excess / (size * fidelity - 1), size**2 / (size**2 - 1))
    return np.asarray(decay * np.array([1] + (size**2 - 1) * [1 - strength]))


def waits(hardware: Hardware, plan: Plan) -> Array:
    """The idle time before each slot, when every two-qubit gate runs as early as it can."""
    width = len(hardware.times)
    wires = plan.slot_wires(width)
    lengths = hardware.lengths[wires, plan.pulses]
    result, clocks = np.zeros(len(wires)), np.zeros(width)

    def meet(slots: range, duration: float) -> None:
        on = [wires[slot] for slot in slots]
        ready = clocks[on] + lengths[slots]
        result[slots], clocks[on] = ready.max() - ready, ready.max() + duration

    for k in range(len(plan.gates) + 1):
        if k == plan.cut:
            meet(range(len(wires) - width - 1, len(wires) - 1), 0.0)
        if k < len(plan.gates):
            meet(range(2 * k, 2 * k + 2), hardware.gates[plan.gates[k]][1])
    return result


@cache
def _orders(wires: tuple[int, ...], axes: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    order = (*wires, *(axis for axis in range(axes) if axis not in wires))
    return order, tuple(np.argsort(order).tolist())


def _apply(state: Array, wires: tuple[int, ...], matrix: Array) -> tuple[Array, Array]:
    """The new state, and the old one as the matrix that was multiplied."""
    order, inverse = _orders(wires, state.ndim)
    before = state.transpose(order).reshape(len(matrix), -1)
    return (matrix @ before).reshape(state.shape).transpose(inverse), before


class Simulation:
    """A plan's objective as a function of its angles."""

    def __init__(self, hardware: Hardware, plan: Plan) -> None:
        width, count = len(hardware.times), len(plan.gates)
        wires = plan.slot_wires(width)
        self._hardware, self._count = hardware, count
        self._pulses = hardware.pulses[wires, plan.pulses]
        self._ties = hardware.ties[plan.pulses]
        idles = zip(wires, waits(hardware, plan), strict=True)
        self._idles = np.array([relaxation(*hardware.times[w], time) for w, time in idles])
        self._gates = np.array([hardware.gates[gate][0] for gate in plan.gates]).reshape(-1, 16, 16)
        # Blocks are the gates with their slots, and then the lone slots.
        self._wires = [gate[::-1] for gate in plan.gates] + [(w,) for w in wires[2 * count :]]
        self._encoder = [*range(plan.cut), *range(count, count + width)]
        self._recovery = [*range(plan.cut, count), count + width]
        self._input = self._product(width, plan.ends[0], np.array([1.0, 0, 0, 1]))
        self._output = self._product(width, plan.ends[1], np.array([1.0, 0, 0, 0])) / 4

    @staticmethod
    def _product(width: int, data: int, others: Array) -> Array:
        columns = [[row if w == data else others for w in range(width)] for row in np.eye(4)[1:]]
        return np.stack([reduce(np.multiply.outer, column) for column in columns], axis=-1)

    def __call__(self, angles: Array) -> tuple[float, Array, Array]:
        """The smoothed objective, its gradient, and each member's fidelity."""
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
        value, scores, pulls = self._sweep([*(self._gates @ pairs), *slots[2 * count :]])

        inner = self._gates.swapaxes(1, 2) @ np.array(pulls[:count]).reshape(-1, 16, 16)
        inner = inner.reshape(-1, 4, 4, 4, 4)
        pull = np.empty_like(slots)
        pull[0 : 2 * count : 2] = np.einsum("kbadc,kbd->kac", inner, second)
        pull[1 : 2 * count : 2] = np.einsum("kbadc,kac->kbd", inner, first)
        pull[2 * count :] = pulls[count:]
        gradient = np.empty_like(angles)
        for k in (2, 1, 0):
            pull = self._pulses[:, k].swapaxes(1, 2) @ pull
            gradient[:, k] = (pull[:, 2] * turned[k][:, 1] - pull[:, 1] * turned[k][:, 2]).sum(1)
            pull = turns[:, k].swapaxes(1, 2) @ pull
        return value, np.einsum("sij,si->sj", self._ties, gradient).reshape(-1), scores

    def _sweep(self, blocks: list[Array]) -> tuple[float, Array, list[Array]]:
        """Carry the input forwards and the output backwards, to meet at every block."""
        ahead, behind = {}, {}
        state, costate = self._input, self._output
        for k in self._encoder:
            state, ahead[k] = _apply(state, self._wires[k], blocks[k])
        for k in reversed(self._recovery):
            costate, behind[k] = _apply(costate, self._wires[k], blocks[k].T)
        stored, unstored = [], []
        for factors in self._hardware.storage:
            stored.append(reduce(lambda s, f: _apply(s, *f)[0], factors, state))
            unstored.append(reduce(lambda s, f: _apply(s, f[0], f[1].T)[0], factors, costate))
        scores = np.array([0.25 + np.vdot(costate, member) for member in stored])
        if (weights := self._hardware.weights) is None:
            logs = np.log(np.maximum(1 - scores, 1e-15))
            loss = np.exp(_SOFTNESS * scipy.special.logsumexp(logs / _SOFTNESS))
            value, weights = 1 - loss, scipy.special.softmax(logs / _SOFTNESS) * loss / np.exp(logs)
        else:
            value = weights @ scores
        state = sum(w * member for w, member in zip(weights, stored, strict=True))
        costate = sum(w * member for w, member in zip(weights, unstored, strict=True))
        for k in self._recovery:
            state, ahead[k] = _apply(state, self._wires[k], blocks[k])
        for k in reversed(self._encoder):
            costate, behind[k] = _apply(costate, self._wires[k], blocks[k].T)
        return float(value), scores, [behind[k] @ ahead[k].T for k in range(len(blocks))]


def trained(hardware: Hardware, plan: Plan, steps: int) -> Plan:
    """The plan with its angles at a local optimum, after at most ``steps`` of L-BFGS."""
    simulation = Simulation(hardware, plan)

    def loss(angles: Array) -> tuple[float, Array]:
        value, gradient, _ = simulation(angles)
        infidelity = max(1 - value, 0.0) + 1e-14
        return float(np.log(infidelity)), -gradient / infidelity

    angles = plan.angles
    if steps:
        options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-4 / steps**1.5, "gtol": 1e-8}
        found = scipy.optimize.minimize(
            loss, angles.reshape(-1), jac=True, method="L-BFGS-B", options=options
        )
        angles = found.x.reshape(-1, 3)
    scores = simulation(angles)[2]
    fidelity = scores.min() if hardware.weights is None else hardware.weights @ scores
    return replace(plan, angles=angles, fidelity=float(fidelity))
