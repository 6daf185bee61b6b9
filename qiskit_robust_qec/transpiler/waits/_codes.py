"""The small error-detecting codes for waits, and a model of their noise.

A code is a Clifford encoder on a few *wires*. Wire 0 is the data qubit, and the other wires are
helpers, which start in |0⟩. When the wait ends, the *decoder* undoes the encoder. If any helper is
then measured as 1, the shot is rejected.

The model tracks a set of Paulis, called *observables*. Before encoding, each observable has I, X, Y
or Z on the data, and I or Z on each helper. A code with h helpers thus has 4·2^h observables.

All noise is approximated as Pauli noise, which multiplies each observable by a factor f. The *cost*
of the noise for that observable is -log(f), so the costs of successive errors add up. The total
costs of all observables determine the acceptance and the probability of an undetected error.
"""

from __future__ import annotations

import itertools
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...core._transfer import SIGNS
from ...protection.search._clifford_batch import AXIS_ORDERS, CliffordBatch

# The Paulis I, X, Y and Z are numbered 0 to 3.
_X, _Z = 1, 3


class Exposure(NamedTuple):
    """How much each source of noise in a code affects each observable.

    ``gates`` has the shape (two-qubit gates, observables), and the other arrays have the shape
    (wires, observables). Each observable is propagated through the encoder, gate by gate. Noise on
    a wire affects an observable only while the observable is X, Y or Z on that wire. The arrays
    below count only the gates and layers at which that holds.

    Attributes:
        gates: For each two-qubit gate of the encoder, 1 if its noise affects the observable.
        pulses: The number of the encoder's one-qubit gates that affect the observable.
        idle: The number of the encoder's layers in which the wire is idle.
        awake: The number of the encoder's layers in which detuning and ZZ rotate the wire. Unlike
            ``idle``, it includes the layers with a gate. It stops at the wire's last two-qubit
            gate, because the wire's decoupled wait begins there.
        stored: The observable's Pauli between the encoder and the decoder: 0 for I, 1 for X or Y,
            and 3 for Z.
        read: 1 if the wire is a helper on which the unencoded observable is Z, and otherwise 0.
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
        """Return each observable's cost from the encoder, two decoupling pulses and the decoder.

        Args:
            gate: The cost of each two-qubit gate.
            pulse: The cost of a one-qubit gate, for each wire.
            decay: 1/T1, for each wire.
            dephasing: 1/T2, for each wire.
            layer: The duration of one layer of gates.
        """
        idle = layer * (decay + 2 * dephasing) / 3
        encoder = gate @ self.gates + pulse @ self.pulses + idle @ self.idle
        return np.asarray(2 * encoder + 2 * pulse @ (self.stored > 0))

    def rate_in_storage(self, decay: Array, dephasing: Array) -> Array:
        """Return each observable's cost per unit of time between the encoder and the decoder.

        ``decay`` and ``dephasing`` hold 1/T1 and 1/T2 for each wire.
        """
        return np.asarray(decay @ (self.stored == _Z) + dephasing @ (self.stored == _X))


@cache
def parents_of(code: CliffordBatch) -> tuple[int, ...]:
    """Return the parent wire of each helper, in the tree that the code's couplings form.

    The root of the tree is wire 0. For example, ``(0, 1)`` is the line 0-1-2.
    """
    parent = {helper: earlier for (earlier, helper), _ in code.gates}
    return tuple(parent[wire] for wire in range(1, code.width))


@lru_cache(maxsize=256)
def exposure_of(code: CliffordBatch) -> Exposure:
    """Propagate each observable through the encoder, and count the noise that affects it.

    The observables are sorted by their Pauli on the data, in the order I, X, Y, Z.
    """
    start = np.array(list(itertools.product(range(4), *[(0, _Z)] * (code.width - 1)))).T
    paulis, layers = start.copy(), _layers(code)
    gates = []
    pulses, idle, awake = np.zeros((3, *paulis.shape))
    axis = [_Z] * code.width
    # The data qubit can decohere from the start. A helper is safe in |0⟩ until its first gate.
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
        # X and Y decay at the same rate during a wait, so both are recorded as X.
        paulis[wire] = np.where(paulis[wire] == wanted, _Z, _X * (paulis[wire] > 0))
    read = (start > 0) * (np.arange(code.width) > 0)[:, None]
    return Exposure(np.array(gates, float), pulses, idle, awake, paulis, read, max(layers) + 1)


def _layers(code: CliffordBatch) -> list[int]:
    """Return the layer of each two-qubit gate, with every gate scheduled as late as possible."""
    depths, later = [], [0] * code.width
    for (a, b), _ in reversed(code.gates):
        later[a] = later[b] = max(later[a], later[b]) + 1
        depths.append(later[a])
    return [max(depths) - depth for depth in reversed(depths)]


def error_and_loss(costs: Array, only_flips: Array | bool = False) -> tuple[Array, Array]:
    """Convert the observables' costs, on the last axis, to ``(error, loss)``.

    ``error`` is minus the log of the probability that a kept shot has no logical error. ``loss`` is
    minus the log of the acceptance. Where ``only_flips`` is true, a logical Z does not count as an
    error.
    """
    logs = np.log(np.exp(-costs) @ _chances(costs.shape[-1]))
    kept, unflipped, right = logs[..., 0], logs[..., 1], logs[..., 2]
    return kept - np.where(only_flips, unflipped, right), -kept


@cache
def _chances(count: int) -> Array:
    """Return the matrix M for which ``exp(-costs) @ M`` gives three probabilities.

    ``count`` is the number of observables. The probabilities are P(no flag), P(no flag and no
    logical bit flip), and P(no flag and no logical error), in that order.
    """
    by_logical = np.array([[1, 0, 0, 0], [1 / 2, 0, 0, 1 / 2], [1 / 4] * 4]).T
    return np.repeat(by_logical, count // 4, axis=0) / (count // 4)


#: The best codes that `benchmarks/wait_codes.py` finds. They cover every tree of couplings that
#: joins the data to at most three helpers. In the notation of `CliffordBatch.spelled`, "Z0X1" is a
#: CX from wire 0 to wire 1. In every code, the first gate on the data qubit is written with "Z0",
#: which means that the gate commutes with the data's Z.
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
