"""Clifford encoders as arrays, and the noise under which they are estimated.

A Pauli on several wires is an integer with a base-4 digit for each, wire 0 the lowest. A gate is
written by its two *axes*: it applies the second one's Pauli where the first one's is -1. Any gate
like a CX is one of these between one-qubit Cliffords, and a change of axis costs a wire one pulse.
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
_FIVE_QUBIT_GATES = "Y3Y4 Y2Y3 Y0X1 Z1X2 Z2X3 Y1X2 Y2Z3"


class GroupCosts(NamedTuple):
    """The noise on some groups of equal size. A cost is minus the logarithm of a Pauli's factor.

    Each array must be contiguous, since Numba compiles anew for each layout.

    Attributes:
        gate: By group and pair, in the order of :func:`all_pairs`. NaN for a pair with no gate.
        gate_time: The duration of each of those gates.
        pulse: The cost of a one-qubit pulse, by group and wire.
        pulse_time: Its duration.
        idle: The cost of a second of waiting, by group and wire.
        bias: By how much Z errors exceed X errors in such a second. It is 0 unless the gates are
            diagonal, since only then is a gate's axis the qubit's own Z.
        readout: The cost of a readout, by group and wire.
        waiting: By group and wire, for the data's wait during a readout.
        storage: The factor of each Pauli over the idle time, with shape ``(group, 4^wires)``.
        worst_day_ratio: By group, the errors of its worst day over those of these mean figures.
        false_alarms: By group and wire, the share of the readout's errors that misread a 0.
        wrong_start: By group and wire, the chance that it starts in |1⟩ as a helper.
        drift: By group and wire, its turn in radians a second while gates run. The detuning is the
            real part, and the shift from the ZZ with all its neighbours the imaginary part.
        zz: By group and pair, the shift that its ZZ gives each wire then, in the same unit.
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
    """A batch of encoders. The first axis of each array runs over them.

    Attributes:
        group: The group that each is for.
        data: The wire where the data enters and leaves.
        pairs: Each step's pair, as a position in :func:`all_pairs`. One past its end is no gate.
        axes: Each step's two axes.
        turns: The row of ``AXIS_ORDERS`` that takes each wire into storage.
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
            stored_as_z: For each wire, the axis that is turned to Z for the wait.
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
    """The figures of each encoder with its recovery.

    Attributes:
        infidelity: Of the shots kept.
        acceptance: The share of shots kept.
        bare: Whether it leaves the data whole on one wire.
        gates: The two-qubit gates in both circuits.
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
    """The code that corrects any error on one of five wires in a line. None if it has no room."""
    if width < 5 or steps < len(_FIVE_QUBIT_GATES.split()):
        return None
    return CliffordBatch.spelled(_FIVE_QUBIT_GATES, "Z" * width, data=2, steps=steps)
