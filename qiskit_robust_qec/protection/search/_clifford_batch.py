"""Clifford encoders as arrays, and the noise that the quick estimate assumes for them.

A Pauli on several wires is an integer with one base-4 digit for each wire, wire 0 the lowest.

A two-qubit gate is described by two Paulis, its *axes*. The gate applies the second axis to the
second wire if the first wire is in the -1 eigenstate of the first axis. For example, a CX has the
axes Z and X, and a CZ has Z and Z. Every gate that equals a CX up to one-qubit Cliffords has this
form, between such Cliffords. A wire needs one pulse whenever its next gate has another axis than
its last.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...core._linalg import Array
from ...devices._calibration import Pair
from ...schedules._decoding import LETTERS

#: The ways to permute X, Y and Z. Each row maps a Pauli to its image.
AXIS_ORDERS = np.array([[0, *order] for order in itertools.permutations((1, 2, 3))])
Z = 3
# A seven-gate encoder of the five-qubit code on a line, in the notation of CliffordBatch.spelled.
_FIVE_QUBIT_GATES = "Y3Y4 Y2Y3 Y0X1 Z1X2 Z2X3 Y1X2 Y2Z3"


class GroupCosts(NamedTuple):
    """The noise on some groups of qubits, all of the same size.

    Pauli noise multiplies the expectation value of each Pauli by a *factor*. A *cost* is minus the
    logarithm of such a factor, so the costs of successive errors add up.

    Each array must be contiguous, since Numba compiles anew for each layout.

    Attributes:
        gate: By group and pair, in the order of :func:`all_pairs`. NaN for a pair with no gate.
        gate_time: The duration of each of those gates.
        pulse: The cost of a one-qubit pulse, by group and wire.
        pulse_time: Its duration.
        idle: The cost of a second of waiting, by group and wire.
        bias: The rate of Z errors minus the rate of X errors while waiting. It is set to 0 unless
            the native gates are diagonal, because only then is a gate's axis the qubit's physical
            Z.
        readout: The cost of a readout, by group and wire.
        waiting: By group and wire, the cost of holding the data there during a readout.
        storage: The factor of each Pauli over the idle time, with shape ``(group, 4^wires)``.
        worst_day_ratio: By group, the errors of its worst day divided by those of the mean day.
        false_alarms: By group and wire, the share of readout errors that read a 0 as 1.
        wrong_start: By group and wire, the probability that a helper there starts in |1⟩.
        drift: By group and wire, the rate of its unwanted Z rotation during gates, in radians per
            second. The real part is the detuning, and the imaginary part is the shift from ZZ with
            all its neighbours.
        zz: By group and pair, the shift that this pair's ZZ gives each wire, in the same unit.
    """

    gate: Array
    gate_time: Array
    pulse: Array
    pulse_time: Array
    idle: Array
    bias: Array
    readout: Array
    waiting: Array
    storage: Array
    worst_day_ratio: Array
    false_alarms: Array
    wrong_start: Array
    drift: Array
    zz: Array


@dataclass(eq=False)
class CliffordBatch:
    """A batch of encoders. The first axis of each array is the encoder.

    Attributes:
        group: The index of the group of qubits that the encoder is on.
        data: The wire where the data enters and leaves.
        pairs: Each step's pair, as an index into :func:`all_pairs`. The index one past the end
            marks a step with no gate.
        axes: Each step's two axes.
        turns: For each wire, the row of ``AXIS_ORDERS`` that is applied just before the storage.
    """

    group: Array
    data: Array
    pairs: Array
    axes: Array
    turns: Array

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, rows: Any) -> CliffordBatch:
        return CliffordBatch(*(array[rows].copy() for array in vars(self).values()))

    def __setitem__(self, rows: Any, other: CliffordBatch) -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(other, name)

    @classmethod
    def joined(cls, *batches: CliffordBatch) -> CliffordBatch:
        """The batches as one."""
        return cls(*(np.concatenate([getattr(b, f.name) for b in batches]) for f in fields(cls)))

    @classmethod
    def spelled(cls, gates: str, stored_as_z: str, data: int = 0, steps: int = 0) -> CliffordBatch:
        """One encoder, with room for at least ``steps`` gates.

        Args:
            gates: Each gate's axes and wires. ``Z0X1`` is a CX from wire 0 to wire 1.
            stored_as_z: For each wire, the axis that is rotated onto Z for the storage.
            data: The data's wire.
            steps: The least number of steps.
        """
        known, words = all_pairs(len(stored_as_z)), gates.split()
        spare = steps - len(words)
        pairs = [known.index((int(word[1]), int(word[3]))) for word in words] + [len(known)] * spare
        axes = [list(map(LETTERS.index, word[::2])) for word in words] + [[Z, Z]] * spare
        turns = [(AXIS_ORDERS[:, LETTERS.index(axis)] == Z).argmax() for axis in stored_as_z]
        return cls(*(np.array([row]) for row in (0, data, pairs, axes, turns)))

    @property
    def width(self) -> int:
        """The number of wires."""
        return int(self.turns.shape[1])

    @property
    def gates(self) -> list[tuple[Pair, list[int]]]:
        """The wires and the axes of each gate of the first encoder."""
        pairs, steps = all_pairs(self.width), zip(self.pairs[0], self.axes[0], strict=True)
        return [(pairs[pair], axes.tolist()) for pair, axes in steps if pair < len(pairs)]


class EncoderEstimate(NamedTuple):
    """The estimate for each encoder with its recovery.

    Attributes:
        infidelity: The infidelity of the kept shots.
        acceptance: The share of shots kept.
        bare: Whether the encoder leaves the data unencoded on one wire.
        gates: The number of two-qubit gates in the encoder and the recovery together.
    """

    infidelity: Array
    acceptance: Array
    bare: Array
    gates: Array


@cache
def all_pairs(width: int) -> list[tuple[int, int]]:
    """Every pair of wires."""
    return list(itertools.combinations(range(width), 2))


@cache
def step_wires(width: int) -> Array:
    """The wires of each pair. A last row, on a spare wire, stands for a step with no gate."""
    return np.array([*all_pairs(width), (width, width)])


def five_qubit_code(width: int, steps: int) -> CliffordBatch | None:
    """The five-qubit code on a line of wires, or None if there are too few wires or steps."""
    if width < 5 or steps < len(_FIVE_QUBIT_GATES.split()):
        return None
    return CliffordBatch.spelled(_FIVE_QUBIT_GATES, "Z" * width, data=2, steps=steps)
