"""A quick estimate for many Clifford encoders at once, each undone and then read out.

With every error taken as a Pauli error, each has a *class*: the logical Pauli and the outcome that
it would leave on its own. Classes combine by exclusive or, so a Hadamard transform turns the rates
of the errors into the chance of each class. One estimate takes microseconds.

Detuning and ZZ turn a wire about the axis that is its Z for the time being. Until its next pulse
those turns add up as angles, and so do their mirror images in the recovery. The errors of pulses
cancel against their mirror images, and so have no part here.

A Pauli on several wires is an integer with a base-4 digit for each, wire 0 the lowest. A gate is
written by its two *axes*: it applies the second one's Pauli where the first one's is -1. Any gate
like a CX is one of these between one-qubit Cliffords, and a change of axis costs a wire one pulse.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

from ...core._linalg import Array
from ...core._transfer import SIGNS
from ._clifford_batch import AXIS_ORDERS, CliffordBatch, EncoderEstimate, GroupCosts, Z, step_wires

FREE = 0
# By a stored Pauli and a row of AXIS_ORDERS, the axis that is stored so.
_STORED_AS = np.argsort(AXIS_ORDERS, axis=1).T
# One integer packs the classes of a wire's four Paulis. In a class, the outcome has the low bits.
_SHIFTS, _CLASS = 15 * np.arange(4), 2**15 - 1
_ANTICOMMUTING = (SIGNS < 0) @ (1 << _SHIFTS)
#: A qubit with more readout error is a poor place for the data to end.
POOR_READOUT = 0.05
# A code whose data ends elsewhere may have this many times the error.
_WORTH_A_READOUT = 1.15


@cache
def _read_wires(width: int) -> Array:
    """By data wire, the others."""
    return np.array([[wire for wire in range(width) if wire != data] for data in range(width)], int)


@cache
def _first_classes(width: int) -> Array:
    """By data wire and wire, the packed classes before any gate. The spare wire has none."""
    table = np.zeros((width, width + 1), np.int64)
    for data, others in enumerate(_read_wires(width)):
        table[data, data] = (np.arange(4) << width - 1 << _SHIFTS).sum()
        table[data, others] = _ANTICOMMUTING[Z] << np.arange(width - 1)
    return table


@cache
def _hadamard(size: int) -> Array:
    return np.asarray(scipy.linalg.hadamard(size, float))


@cache
def _touching(width: int) -> Array:
    """By pair and wire, 1 if the pair holds the wire."""
    return np.asarray((step_wires(width)[:-1, :, None] == np.arange(width)).sum(1), float)


def estimate_encoders(
    costs: GroupCosts,
    encoders: CliffordBatch,
    min_acceptance: float,
    scale: float = 1.0,
    *,
    stiffness: float | None = None,
) -> EncoderEstimate:
    """Score each encoder with its best decoder.

    ``scale`` multiplies all but the storage's cost. With a ``stiffness``, a decoder may keep too
    few shots, and its infidelity is then multiplied by ``exp(stiffness * shortfall)``.
    """
    width, group, count = encoders.width, encoders.group, len(encoders)
    rates, packed = _through_gates(costs, encoders)
    rates[:: 2 ** (width - 1)] += costs.waiting[group, encoders.data] / 4
    hadamard = _hadamard(len(rates))
    exponents = hadamard @ rates
    factors = np.exp(scale * (exponents - exponents[0]))
    factors *= costs.storage.take(_stored_paulis(encoders, packed))
    table = (hadamard @ factors).reshape(4, -1, count)

    read = group * width + _read_wires(width)[encoders.data].T
    errors = -np.expm1(-scale * costs.readout.take(read))
    zeros = errors * costs.false_alarms.take(read)
    for bit, (zero, one) in enumerate(zip(zeros, errors - zeros, strict=True)):
        halves = table.reshape(-1, 2, 2**bit, count)
        moved = zero * halves[:, 0] - one * halves[:, 1]
        halves[:, 0] -= moved
        halves[:, 1] += moved

    quotas = min_acceptance ** (1 / costs.worst_day_ratio[group])
    right, chance = table.max(axis=0) / len(rates), table.sum(axis=0) / len(rates)
    unseen = packed & (2 ** (width - 1) - 1) * (1 << _SHIFTS).sum() == 0
    return EncoderEstimate(*_post_selected(right, chance, quotas, stiffness), unseen.any(axis=0))


def _through_gates(costs: GroupCosts, encoders: CliffordBatch) -> tuple[Array, Array]:
    """Each class's rate in both circuits, and each wire's packed classes as it is stored.

    The last axis of every array runs over the encoders, since NumPy is slow along short ones.
    """
    width, group, count = encoders.width, encoders.group, len(encoders)
    columns, pairs, steps = np.arange(count), encoders.pairs.T, encoders.pairs.shape[1]

    def by_row(table: Array, places: Array) -> Array:
        """The entries of the encoders' own groups, with 0 for the spare wire or pair."""
        padded = np.zeros((table.shape[1] + 1, count), table.dtype)
        padded[:-1] = table.take(group, axis=0).T
        return np.asarray(padded.take(places))

    # After the gates, each wire takes a last step of its own into storage.
    on_gates = step_wires(width).take(pairs, axis=0).transpose(0, 2, 1).reshape(-1, count)
    wires = np.concatenate(
        [on_gates * count + columns, np.arange(width * count).reshape(-1, count)]
    )
    axes = np.concatenate(
        [encoders.axes.reshape(count, -1).T, _STORED_AS[Z].take(encoders.turns.T)]
    )
    pairs = pairs * count + columns
    gate_time, pulse_time = by_row(costs.gate_time, pairs), by_row(costs.pulse_time, wires)
    # The detuning is the real part and the ZZ the imaginary one, as their signs are independent.
    drift = by_row(costs.detuning + 1j * (costs.zz @ _touching(width)), wires)
    in_gate = drift[:-width].reshape(steps, 2, -1) - 1j * by_row(costs.zz, pairs)[:, None]
    in_gate *= gate_time[:, None]

    packed = np.ascontiguousarray(_first_classes(width)[encoders.data].T)
    axis, clock = np.full(packed.shape, Z), np.zeros(packed.shape)
    axis[encoders.data, columns] = FREE
    phase = np.zeros(packed.shape, complex)
    classes, last_axes = np.empty_like(wires), np.empty_like(wires)
    clocks, waits, held = np.empty(wires.shape), np.empty(wires.shape), np.empty_like(drift)
    shifts, flipped = _SHIFTS.take(axes), _ANTICOMMUTING.take(axes)
    for step in range(steps + 1):
        now = slice(2 * step, 2 * step + 2 if step < steps else None)
        on = wires[now]
        own = classes[now] = packed.take(on)
        last = last_axes[now] = axis.take(on)
        free = clocks[now] = clock.take(on)
        turned = (last != axes[now]) & (last != FREE)
        ready = free + turned * pulse_time[now]
        start = np.maximum(ready[0], ready[1]) if step < steps else ready.max(axis=0)
        waits[now] = start - ready
        angle = held[now] = phase.take(on) + drift[now] * (start - free)
        if step < steps:
            packed.put(on, own ^ flipped[now] * (own >> shifts[now] & _CLASS)[::-1])
            axis.put(on, axes[now])
            clock.put(on, start + gate_time[step])
            phase.put(on, angle * ~turned + in_gate[step])

    turned = (last_axes != axes) & (last_axes != FREE)
    awake = (clocks > 0) | (last_axes == FREE)
    own = (turned * by_row(costs.pulse, wires) + awake * waits * by_row(costs.idle, wires)) / 2
    left = classes >> _SHIFTS.take(last_axes) & _CLASS
    # A wire whose axis is a logical one turns before its wait.
    held -= drift * (waits * (turned & (left & 2 ** (width - 1) - 1 == 0)))
    turned[-width:] = True
    letters = classes[:, None] >> _SHIFTS[:, None] & _CLASS
    gates = np.empty((steps, 4, 4, count))
    gates[:] = by_row(costs.gate, pairs)[:, None, None] / 8
    gates[:, :, 0] += own[: 2 * steps : 2, None]
    gates[:, 0, :] += own[1 : 2 * steps : 2, None]
    errors = [
        (letters[: 2 * steps : 2, :, None] ^ letters[1 : 2 * steps : 2, None], gates),
        (letters[-width:], own[-width:].repeat(4, axis=0)),
        (left, turned * (held.real**2 + held.imag**2)),
    ]
    rates = np.zeros(count << width + 1)
    for found, weights in errors:
        np.add.at(rates, (found * count + columns).ravel(), weights.ravel())
    return rates.reshape(-1, count), packed[:width]


def _stored_paulis(encoders: CliffordBatch, packed: Array) -> Array:
    """For each row of the Hadamard matrix, the place in ``storage`` of the Pauli that it tests."""
    width = encoders.width
    bits = np.arange(width + 1)[:, None, None]
    x, z = (
        packed >> _SHIFTS.take(_STORED_AS[p].take(encoders.turns.T)) >> bits & 1 for p in (1, Z)
    )
    generators = ((z ^ Z * x) << 2 * np.arange(width)[:, None]).sum(axis=1)
    places = np.empty((2 << width, len(encoders)), int)
    places[0] = encoders.group << 2 * width
    for bit, generator in enumerate(generators):
        np.bitwise_xor(places[: 1 << bit], generator, out=places[1 << bit : 2 << bit])
    return places


def _post_selected(
    right: Array, chance: Array, quotas: Array, stiffness: float | None
) -> tuple[Array, Array]:
    """The infidelity and the acceptance, when the most trustworthy outcomes are kept.

    As in ``best_decoder``, the last may be any that fills the quota.
    """
    count = len(quotas)
    if quotas.min() >= 1:
        return 1 - right.sum(axis=0), np.ones(count)
    columns = np.arange(count)
    order = np.argsort((-right / np.maximum(chance, 1e-12)).T).T * count + columns
    right, chance = right.take(order), chance.take(order)
    short = np.tri(len(order)) @ chance < quotas
    short[-1] = False
    right_so_far, kept_so_far = (right * short).sum(axis=0), (chance * short).sum(axis=0)
    right, chance = right + right_so_far, chance + kept_so_far
    fills = ~short & (chance >= np.minimum(quotas, (chance * ~short).max(axis=0)))
    last = (fills * right / np.maximum(chance, 1e-12)).argmax(axis=0) * count + columns
    infidelity = 1 - right.take(last) / chance.take(last)
    if stiffness is not None:
        penalty = np.exp(np.minimum(stiffness * (quotas - kept_so_far), 100))
        too_few = (1 - right_so_far / np.maximum(kept_so_far, 1e-12)) * penalty
        infidelity = np.minimum(infidelity, too_few)
    return infidelity, chance.take(last)


def output_handicap(readout_error: Any) -> Any:
    """The factor on a code's error by which searches avoid leaving data where it reads poorly."""
    return np.where(readout_error > POOR_READOUT, _WORTH_A_READOUT, 1.0)
