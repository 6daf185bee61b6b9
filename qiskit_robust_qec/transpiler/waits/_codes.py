"""The small codes that protect a wait, and where noise can reach each.

A code is a Clifford encoder, which is undone when the wait ends. Any helper that is then not in |0⟩
flags the shot. With every error taken as a Pauli error, each *observable*, a logical Pauli times a
product of the helpers' Z, only shrinks on its way. The factors by which the observables shrink give
the chance of a flag, and the chance of an undetected error.
"""

from __future__ import annotations

import itertools
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...core._transfer import SIGNS
from ...protection.search._clifford_batch import AXIS_ORDERS, CliffordBatch

_X, _Z = 1, 3


class Exposure(NamedTuple):
    """How often each source of noise in the encoder shrinks each observable (last axis).

    Attributes:
        gates: By two-qubit gate.
        pulses: By wire, for its one-qubit pulses.
        idle: By wire, in layers of gates that it sits out.
        awake: By wire, in layers that it spends in a superposition.
        stored: By wire, the observable's Pauli during the wait.
        read: By wire, whether its readout enters.
        layers: The encoder's depth in two-qubit gates.
    """

    gates: Array
    pulses: Array
    idle: Array
    awake: Array
    stored: Array
    read: Array
    layers: int

    def cost_of_gates(
        self, gate: Array, pulse: Array, decay: Array, dephasing: Array, layer: Array | float
    ) -> Array:
        """The cost of encoding, an echo and decoding, where each layer takes the time ``layer``.

        ``gate`` has the cost of each two-qubit gate, and the others each wire's figure.
        """
        idle = layer * (decay + 2 * dephasing) / 3
        encoder = gate @ self.gates + pulse @ self.pulses + idle @ self.idle
        return np.asarray(2 * encoder + 2 * pulse @ (self.stored > 0))

    def rate_in_storage(self, decay: Array, dephasing: Array) -> Array:
        """The cost of each unit of time between encoder and decoder, from 1/T1 and 1/T2 by wire."""
        return np.asarray(decay @ (self.stored == _Z) + dephasing @ (self.stored == _X))


@cache
def parents_of(code: CliffordBatch) -> tuple[int, ...]:
    """A code's couplings form a tree. For each helper, the earlier wire that it is joined to."""
    parent = {helper: earlier for (earlier, helper), _ in code.gates}
    return tuple(parent[wire] for wire in range(1, code.width))


@lru_cache(maxsize=256)
def exposure_of(code: CliffordBatch) -> Exposure:
    """Follow each observable through the encoder. The logical Pauli varies slowest."""
    start = np.array(list(itertools.product(range(4), *[(0, _Z)] * (code.width - 1)))).T
    paulis, layers = start.copy(), _layers(code)
    gates = []
    pulses, idle, awake = np.zeros((3, *paulis.shape))
    axis = [_Z] * code.width
    # The data waits from the start, and a helper from its first gate.
    free_from = {0: 0}
    for (wires, axes), layer in zip(code.gates, layers, strict=True):
        for wire, wanted in zip(wires, axes, strict=True):
            waited = layer - free_from.get(wire, layer)
            pulses[wire] += (axis[wire] != wanted) * (paulis[wire] > 0)
            idle[wire] += waited * (paulis[wire] > 0)
            awake[wire] += (waited + 1) * (paulis[wire] > 0)
            axis[wire], free_from[wire] = wanted, layer + 1
        (a, b), (p, q) = wires, axes
        gates.append((paulis[a] > 0) | (paulis[b] > 0))
        acquires_p, acquires_q = SIGNS[paulis[b], q] < 0, SIGNS[paulis[a], p] < 0
        paulis[a] ^= acquires_p * p
        paulis[b] ^= acquires_q * q
    for wire, wanted in enumerate((AXIS_ORDERS[code.turns[0]] == _Z).argmax(axis=1)):
        pulses[wire] += (axis[wire] != wanted) * (paulis[wire] > 0)
        idle[wire] += (max(layers) + 1 - free_from[wire]) * (paulis[wire] > 0)
        # X and Y fare alike in a wait, so both are written as X.
        paulis[wire] = np.where(paulis[wire] == wanted, _Z, _X * (paulis[wire] > 0))
    read = (start > 0) * (np.arange(code.width) > 0)[:, None]
    return Exposure(np.array(gates, float), pulses, idle, awake, paulis, read, max(layers) + 1)


def _layers(code: CliffordBatch) -> list[int]:
    """The layer of each gate, when each is as late as it can be."""
    depths, later = [], [0] * code.width
    for (a, b), _ in reversed(code.gates):
        later[a] = later[b] = max(later[a], later[b]) + 1
        depths.append(later[a])
    return [max(depths) - depth for depth in reversed(depths)]


def error_and_loss(costs: Array, only_flips: Array | bool = False) -> tuple[Array, Array]:
    """The kept shots' error and minus the log of the acceptance, from the observables' costs.

    With ``only_flips``, a logical Z is no error.
    """
    logs = np.log(np.exp(-costs) @ _chances(costs.shape[-1]))
    kept, unflipped, right = logs[..., 0], logs[..., 1], logs[..., 2]
    return kept - np.where(only_flips, unflipped, right), -kept


@cache
def _chances(count: int) -> Array:
    """The map from the observables' factors to three probabilities.

    They are those of no flag, of no flag and no bit flip, and of no flag and no error.
    """
    by_logical = np.array([[1, 0, 0, 0], [1 / 2, 0, 0, 1 / 2], [1 / 4] * 4]).T
    return np.repeat(by_logical, count // 4, axis=0) / (count // 4)


#: For each tree of up to three helpers, the best codes that `benchmarks/wait_codes.py` finds. The
#: data is on wire 0, and its first gate there acts along Z.
CODES = (
    CliffordBatch.spelled("Z0X1", "ZZ"),
    CliffordBatch.spelled("Z0Y1", "YY"),
    CliffordBatch.spelled("Z0X1 X0Z1", "XZ"),
    CliffordBatch.spelled("Z0Y2 Y0X1", "YZZ"),
    CliffordBatch.spelled("Z0Y1 X0Y2", "YYY"),
    CliffordBatch.spelled("Z0X2 Z0Y1", "XYX"),
    CliffordBatch.spelled("X1X2 Z0Y1", "ZYY"),
    CliffordBatch.spelled("Y1X2 Z0X1", "XZZ"),
    CliffordBatch.spelled("Z0Y1 Y1Y2 Y0Z1", "YYY"),
    CliffordBatch.spelled("Y1Y2 Z0X1 Y1Y2", "YYY"),
    CliffordBatch.spelled("Z0Y3 X0X2 Z0Y1 Y0Y3", "YYXY"),
    CliffordBatch.spelled("Z0Y2 Z0X1 Z0Y3", "XXYY"),
    CliffordBatch.spelled("X1Y3 Z0X1 X0Y2", "XZZX"),
    CliffordBatch.spelled("Z0Y1 X0Y2 Y1Y3", "YXYY"),
    CliffordBatch.spelled("Z0X2 X1X3 Z0Y1 X0X2", "ZYXX"),
    CliffordBatch.spelled("Z0Y1 Z0Y2 Y1Z3", "YYYX"),
    CliffordBatch.spelled("X1X3 Z0X1 Z1X2 X0Y1", "XYXX"),
    CliffordBatch.spelled("Z0Y1 Y1X3 X1Y2 X0Z1", "YZYX"),
    CliffordBatch.spelled("Z0X1 X1Y3 Y0Z1 Z1X2", "YZXY"),
    CliffordBatch.spelled("Y1X3 Z0X1 Y1Z2 Y1X3", "XYYX"),
    CliffordBatch.spelled("X1Y2 Z0Y1 X2Y3 X1Y2 X0Y1", "XXYY"),
    CliffordBatch.spelled("Z0Y1 Y2X3 Z1X2 X0Y1", "XYXX"),
    CliffordBatch.spelled("X1Y2 Z0Y1 Z1Z2 X2Z3", "YZXX"),
)
