"""Clifford encoders stored as arrays, and the noise data from which their error is estimated.

An encoder acts on a connected *group* of qubits, which are numbered from 0 as *wires*. One wire
holds the data, and the others start in |0⟩. The numbers 0 to 3 stand for I, X, Y and Z. A Pauli on
several wires is an integer with one base-4 digit for each wire, and wire 0 has the lowest digit.

Each two-qubit gate is a controlled Pauli, described by two Paulis P and Q, its *axes*. If the first
wire is in the -1 eigenstate of P, the gate applies Q to the second wire. For example, a CX has the
axes Z and X, and a CZ has Z and Z.

Signs are ignored, so a one-qubit Clifford is just a permutation of X, Y and Z. It can be moved past
a controlled Pauli by permuting that gate's axis on the same wire. An encoder is stored with all its
one-qubit Cliffords moved to the end: first the two-qubit gates, then one permutation for each wire.

If two successive gates have different axes on a wire, the device must rotate that wire in between.
The rotation takes one *pulse*, which is a noisy one-qubit gate such as √X. The *storage* is the
idle time after the encoder.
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

#: The six permutations of X, Y and Z. Entry ``[row, p]`` is the image of Pauli ``p``.
AXIS_ORDERS = np.array([[0, *order] for order in itertools.permutations((1, 2, 3))])
Z = 3
# A seven-gate encoder of the five-qubit code on a line, in the notation of CliffordBatch.spelled.
_FIVE_QUBIT_GATES = "Y3Y4 Y2Y3 Y0X1 Z1X2 Z2X3 Y1X2 Y2Z3"


class GroupCosts(NamedTuple):
    """The noise on some groups of qubits of the same size, as ``estimate_encoders`` needs it.

    Pauli noise multiplies the expectation value of each Pauli by a *factor* f. The *cost* of the
    noise is -log(f), so the costs of successive errors add up.

    Unless stated otherwise, an array has the shape ``(groups, wires)``. Durations are in seconds.
    Each array must be contiguous, because Numba compiles again for each memory layout.

    Attributes:
        gate: The cost of each two-qubit gate, with shape ``(groups, pairs)``. The pairs are in the
            order of :func:`all_pairs`, and an uncoupled pair has NaN.
        gate_time: The duration of each two-qubit gate, with the same shape as ``gate``.
        pulse: The cost of a pulse.
        pulse_time: The duration of a pulse.
        idle: The cost of one second of waiting.
        bias: The rate of Z errors minus the rate of X errors while waiting. The estimate puts these
            extra Z errors on each gate's axis. That is right only for diagonal native gates such as
            CZ, whose axes are the physical Z. Devices with other gates get a bias of 0.
        readout: The cost of a readout.
        waiting: The cost of the data's wait for feed-forward, if the data is on this wire.
        storage: The factor of each Pauli over the idle time, with shape ``(groups, 4^wires)``.
        worst_day_ratio: Each group's error on its worst day divided by its mean error over all
            days, with shape ``(groups,)``.
        false_alarms: The share of readout errors in which a 0 is read as 1.
        wrong_start: The probability that a helper on this wire starts in |1⟩.
        drift: The rate of the wire's unwanted Z rotation during the encoder and the recovery, in
            radians per second. A complex number keeps the two causes apart. The real part is the
            detuning, and the imaginary part comes from ZZ with the wire's neighbours in the group.
        zz: For each pair, the amount that its ZZ adds to ``drift.imag`` on each of its two wires.
            The shape is that of ``gate``.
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
    """A batch of encoders. The first index of each array selects the encoder.

    Every encoder has the same number of *steps*. A step holds one two-qubit gate, or is empty.

    Attributes:
        group: The index of the group of qubits that the encoder is on.
        data: The wire where the data enters and leaves.
        pairs: Each step's pair of wires, as an index into :func:`all_pairs`. An index one past the
            end marks an empty step.
        axes: The two axes of each step's gate.
        turns: Each wire's last one-qubit Clifford, as a row index of ``AXIS_ORDERS``. If the row
            maps X to Z, for example, the encoder's X is the qubit's physical Z during the storage.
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
        """Concatenate the batches."""
        return cls(*(np.concatenate([getattr(b, f.name) for b in batches]) for f in fields(cls)))

    @classmethod
    def spelled(cls, gates: str, stored_as_z: str, data: int = 0, steps: int = 0) -> CliffordBatch:
        """Parse a batch of one encoder from text.

        Args:
            gates: The gates, separated by spaces. A gate is written as axis, wire, axis, wire, with
                the lower wire first. For example, ``Z0X1`` is a CX from wire 0 to wire 1.
            stored_as_z: One letter for each wire, which names the axis that is rotated onto Z for
                the storage.
            data: The data's wire.
            steps: The minimum number of steps. Empty steps are appended to reach this number.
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
    """The estimated performance of a batch, with one entry in each array for each encoder.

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
    """List every pair of wires ``(a, b)`` with ``a < b``, in lexicographic order."""
    return list(itertools.combinations(range(width), 2))


@cache
def step_wires(width: int) -> Array:
    """Return :func:`all_pairs` as an array, with an extra last row for an empty step.

    The extra row is ``(width, width)``, which names a wire that does not exist.
    """
    return np.array([*all_pairs(width), (width, width)])


def five_qubit_code(width: int, steps: int) -> CliffordBatch | None:
    """The five-qubit code on a line of wires, or None if there are too few wires or steps."""
    if width < 5 or steps < len(_FIVE_QUBIT_GATES.split()):
        return None
    return CliffordBatch.spelled(_FIVE_QUBIT_GATES, "Z" * width, data=2, steps=steps)
