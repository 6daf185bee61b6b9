"""A quick estimate for many Clifford encoders at once, each undone and then read out.

With every error taken as a Pauli error, a Pauli only shrinks on its way through the circuit. The
factors of the logical operators and the stabilisers then give the chance of each outcome and each
logical error. One estimate takes microseconds.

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
import scipy.linalg

from ...core._linalg import Array
from ...core._transfer import SIGNS

#: The ways to permute X, Y and Z. Each row maps a Pauli to its image.
AXIS_ORDERS = np.array([[0, *order] for order in itertools.permutations((1, 2, 3))])
Z, FREE = 3, 0
#: A qubit with more readout error is a poor place for the data to end.
POOR_READOUT = 0.05
# A code whose data ends elsewhere may have this many times the error.
_WORTH_A_READOUT = 1.15


class GroupCosts(NamedTuple):
    """The noise on some groups of equal size. A cost is minus the logarithm of a Pauli's factor.

    Attributes:
        gate: By group and pair, in the order of :func:`all_pairs`. NaN for a pair with no gate.
        gate_time: The duration of each of those gates.
        pulse: The cost of a one-qubit pulse, by group and wire.
        pulse_time: Its duration.
        idle: The cost of a second of waiting, by group and wire.
        readout: The cost of a readout, by group and wire.
        waiting: By group and wire, for the data's wait during a readout.
        storage: The factor of each Pauli over the idle time, with shape ``(group, 4^wires)``.
        worst_day_ratio: By group, the errors of its worst day over those of these mean figures.
    """

    gate: Array
    gate_time: Array
    pulse: Array
    pulse_time: Array
    idle: Array
    readout: Array
    waiting: Array
    storage: Array
    worst_day_ratio: Array


@dataclass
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
        return CliffordBatch(*(getattr(self, field.name)[rows].copy() for field in fields(self)))

    def __setitem__(self, rows: Any, other: CliffordBatch) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @classmethod
    def joined(cls, *batches: CliffordBatch) -> CliffordBatch:
        """The batches as one."""
        return cls(*(np.concatenate([getattr(b, f.name) for b in batches]) for f in fields(cls)))

    @property
    def width(self) -> int:
        """The number of wires."""
        return int(self.turns.shape[1])

    @property
    def gate_counts(self) -> Array:
        """The two-qubit gates in each encoder."""
        return np.asarray((self.pairs < len(all_pairs(self.width))).sum(axis=1))


class EncoderEstimate(NamedTuple):
    """For each encoder: its figures, and whether it leaves the data whole on one wire."""

    infidelity: Array
    acceptance: Array
    bare: Array


@cache
def all_pairs(width: int) -> list[tuple[int, int]]:
    """Every pair of wires."""
    return list(itertools.combinations(range(width), 2))


@cache
def step_wires(width: int) -> Array:
    """The wires of each pair. A last row, on a spare wire, stands for a step with no gate."""
    return np.array([*all_pairs(width), (width, width)])


@cache
def _digits(width: int) -> Array:
    return np.asarray(np.arange(4**width)[:, None] >> 2 * np.arange(width) & 3)


@cache
def _gate_images(width: int) -> Array:
    """By pair, axes and Pauli: four times its image, plus a bit for each gate wire it is on."""
    paulis, digits = np.arange(4**width), _digits(width)
    table = np.tile(4 * paulis, (len(all_pairs(width)) + 1, 4, 4, 1))
    for (k, (a, b)), p, q in itertools.product(enumerate(all_pairs(width)), (1, 2, 3), (1, 2, 3)):
        gains_p, gains_q = SIGNS[digits[:, b], q] < 0, SIGNS[digits[:, a], p] < 0
        image = paulis ^ (gains_p * p << 2 * a) ^ (gains_q * q << 2 * b)
        table[k, p, q] = 4 * image + (digits[:, a] > 0) + 2 * (digits[:, b] > 0)
    return table.reshape(-1)


@cache
def _logicals_and_checks(width: int) -> Array:
    """By data wire: each logical Pauli, times each product of Z on the other wires."""
    table = []
    for data in range(width):
        others = np.array([wire for wire in range(width) if wire != data], int)
        bits = np.arange(2 ** len(others))[:, None] >> np.arange(len(others)) & 1
        table.append((np.arange(4)[:, None] << 2 * data) + bits @ (Z << 2 * others))
    return np.array(table).reshape(width, -1)


@cache
def _supports(width: int) -> tuple[Array, Array]:
    """Each Pauli's wires as a mask, and the bits of each mask."""
    bits = np.arange(2**width)[:, None] >> np.arange(width) & 1
    return (_digits(width) > 0) @ (1 << np.arange(width)), bits.astype(float)


@cache
def _to_probabilities(width: int) -> Array:
    return np.kron(SIGNS, scipy.linalg.hadamard(2 ** (width - 1))) / 2 ** (width + 1)


def estimate_encoders(
    costs: GroupCosts, encoders: CliffordBatch, min_acceptance: float, scale: float = 1.0
) -> EncoderEstimate:
    """Score each encoder with its best decoder. ``scale`` multiplies all but the storage's cost."""
    width, group, rows = encoders.width, encoders.group, np.arange(len(encoders))[:, None]
    masks, mask_bits = _supports(width)
    inputs = _logicals_and_checks(width)[encoders.data]
    paulis, spent, closing = _through_gates(costs, encoders, inputs)
    support = masks[paulis]
    spent += (closing @ mask_bits.T).reshape(-1)[(rows << width) + support]
    final = costs.readout[group]
    final[rows[:, 0], encoders.data] = costs.waiting[group, encoders.data]
    spent = 2 * spent + (final @ mask_bits.T).reshape(-1)[(rows << width) + masks[inputs]]
    place = group[:, None] << 2 * width
    for wire in range(width):
        letters = 4 * encoders.turns[:, wire, None] + (paulis >> 2 * wire & 3)
        place = place + (AXIS_ORDERS.reshape(-1) << 2 * wire)[letters]
    factors = np.exp(-scale * spent) * costs.storage.reshape(-1)[place]
    table = (factors @ _to_probabilities(width)).reshape(len(rows), 4, -1)
    on_one_wire = ((support & support - 1) == 0).reshape(table.shape)[:, 1:].any(axis=2)
    quotas = min_acceptance ** (1 / costs.worst_day_ratio[group])
    return EncoderEstimate(*_post_selected(table, quotas), on_one_wire.all(axis=1))


def _through_gates(
    costs: GroupCosts, encoders: CliffordBatch, paulis: Array
) -> tuple[Array, Array, Array]:
    """The Paulis after the gates, what each has cost, and each wire's cost to reach the storage."""
    width, group, count = encoders.width, encoders.group, len(encoders)
    rows = np.arange(count)[:, None]

    def with_spare(table: Array) -> Array:
        return np.concatenate([table[group], np.zeros((count, 1))], axis=1)

    pulse, pulse_time, idle = (
        with_spare(t).ravel() for t in (costs.pulse, costs.pulse_time, costs.idle)
    )
    gate, gate_time = (with_spare(t)[rows, encoders.pairs] for t in (costs.gate, costs.gate_time))
    first = rows * (width + 1)
    axis, clock, awake = np.full(pulse.size, Z), np.zeros(pulse.size), np.zeros(pulse.size)
    axis[first[:, 0] + encoders.data], awake[first[:, 0] + encoders.data] = FREE, 1

    def meet(wires: Array, wanted: Array) -> tuple[Array, Array]:
        """The wires' costs for turning to their axes and waiting, and when all are ready."""
        turned = (axis[wires] != wanted) & (axis[wires] != FREE)
        ready = clock[wires] + turned * pulse_time[wires]
        start = ready.max(axis=1, keepdims=True)
        return turned * pulse[wires] + (start - ready) * idle[wires] * awake[wires], start

    spent, by_support = np.zeros(paulis.shape), np.zeros((count, 4))
    moves = (16 * encoders.pairs + 4 * encoders.axes[..., 0] + encoders.axes[..., 1]) << 2 * width
    for step in range(encoders.pairs.shape[1]):
        wires = first + step_wires(width)[encoders.pairs[:, step]]
        own, start = meet(wires, encoders.axes[:, step])
        by_support[:, 1:3] = own + gate[:, step, None]
        by_support[:, 3] = by_support[:, 1] + own[:, 1]
        axis[wires], awake[wires] = encoders.axes[:, step], 1
        clock[wires] = start + gate_time[:, step, None]
        packed = _gate_images(width)[moves[:, step, None] + paulis]
        spent += by_support.reshape(-1)[4 * rows + (packed & 3)]
        paulis = packed >> 2
    stored_as_z = (AXIS_ORDERS == Z).argmax(axis=1)[encoders.turns]
    return paulis, spent, meet(first + np.arange(width), stored_as_z)[0]


def _post_selected(table: Array, quotas: Array) -> tuple[Array, Array]:
    """The infidelity and the acceptance, when the most trustworthy outcomes are kept."""
    right, chance = table.max(axis=1), table.sum(axis=1)
    if quotas.min() >= 1:
        return 1 - right.sum(axis=1), np.ones(len(table))
    rows = np.arange(len(table))
    order = np.argsort(-right / np.maximum(chance, 1e-12), axis=1)
    right, chance = (np.cumsum(values[rows[:, None], order], axis=1) for values in (right, chance))
    last = np.minimum((chance < quotas[:, None]).sum(axis=1), chance.shape[1] - 1)
    return 1 - right[rows, last] / chance[rows, last], chance[rows, last]


def output_handicap(readout_error: Any) -> Any:
    """The factor on a code's error by which searches avoid leaving data where it reads poorly."""
    return np.where(readout_error > POOR_READOUT, _WORTH_A_READOUT, 1.0)
