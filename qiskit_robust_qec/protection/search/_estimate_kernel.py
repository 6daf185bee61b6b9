"""Estimate the error of Clifford encoders, in loops that Numba compiles.

The circuits are an encoder, an idle time called the *storage*, the encoder run backwards as the
recovery, and a measurement of the helpers. The qubits are numbered from 0 as *wires*. Each
two-qubit gate is a controlled Pauli with one *axis* on each wire, such as Z and X for a CX. The
estimate assumes that a gate's axis must lie on the qubit's physical Z, as for a native CZ. Putting
a different axis on Z takes a *pulse*, which is a noisy one-qubit gate. The module
``_clifford_batch`` defines the arrays that hold the encoders and the noise.

Every error is treated as a Pauli error. After the recovery, a single error has become a logical
Pauli on the data and a syndrome on the helpers. The error's *class* is an integer with that
syndrome in its low bits, and that logical Pauli in its top two bits. If two errors occur, their
classes combine by exclusive or.

The kernel walks through the encoder, and sums the *rate* of each class, which is the expected
number of errors in that class. The recovery mirrors the encoder, so the same walk also adds the
recovery's errors. Hadamard transforms then convert the rates into the probability distribution of a
shot's combined class.

The estimate also includes:

- Separate probabilities of misreading 0 and of misreading 1.
- On a device with diagonal native gates, the extra Z errors that a short T2 causes.
- *Wrong starts*, in which a helper starts in |1⟩. The encoder omits gates that do nothing to an
  error-free state, but the recovery keeps them. Those gates can spread a wrong start to the data.
- Detuning and ZZ, which rotate a wire about its physical Z. These rotations are coherent, so their
  angles add up until the wire's next pulse. The recovery repeats each rotation, so an angle θ in
  the encoder becomes 2θ in total. That gives an error rate of about θ².

Over-rotations of pulses are left out, because the encoder's over-rotations mostly cancel the
recovery's.

The loops are written out, because NumPy's own functions take Numba seconds to compile. The
innermost loops use unsigned indices, so that Numba need not test for negative indices.
"""

import math
from typing import NamedTuple

import numba.extending
import numpy as np

from ...core._linalg import Array
from ...support._compiling import compiled
from ._clifford_batch import EncoderEstimate, GroupCosts

# Numba renews its cached code only when this file changes, and misses changes to imported names.
# This assertion forces an edit of this file whenever the fields of the two imported tuples change.
# For the same reason, this module defines its own constants instead of importing them.
assert " ".join(GroupCosts._fields + EncoderEstimate._fields) == (
    "gate gate_time pulse pulse_time idle bias readout waiting storage worst_day_ratio "
    "false_alarms wrong_start drift zz infidelity acceptance bare gates"
)
_X, _Z = 1, 3
# The value of Workspace.axis for the data's wire before its first gate. That gate needs no pulse,
# whatever its axis.
_ANY_AXIS = 0


# The decorator for the functions that estimate_each calls. It switches off Numba's reference
# counting, which would take most of the run time. The functions must therefore allocate nothing.
_inlined = numba.extending.register_jitable(error_model="numpy", _nrt=False, forceinline=True)


class Workspace(NamedTuple):
    """Scratch arrays for the encoder that is being estimated.

    Attributes:
        classes: Entry ``[wire, p]`` is the class of Pauli error ``p`` on that wire, at the current
            location in the encoder.
        axis: For each wire, the encoder's axis that currently lies on the physical Z.
        started: How far the wrong starts have spread. If the helper on wire ``h`` starts in |1⟩,
            each wire ``w`` now has some Pauli error p, a number from 0 to 3. Bit ``h`` of
            ``started[w, 0]`` is the low bit of p, and bit ``h`` of ``started[w, 1]`` is the high
            bit.
        clock: For each wire, the time at which its latest gate ended.
        angle: For each wire, the angle of its unwanted Z rotation since its latest pulse. The real
            part is due to detuning, and the imaginary part to ZZ. The two parts have independent
            signs, so the mean square of the total angle is ``real**2 + imag**2``.
        by_class: The error rate of each class, summed over the encoder and the recovery.
            ``_rates_to_probabilities`` later overwrites the rates with probabilities.
        stored: Indices into ``GroupCosts.storage``. The storage's noise multiplies entry ``k`` of
            the Hadamard transform of the probabilities by ``storage[group, stored[k]]``.
        right: For each syndrome, the probability that it occurs and its best correction is right.
        chance: For each syndrome, the probability that it occurs.
    """

    classes: Array
    axis: Array
    started: Array
    clock: Array
    angle: Array
    by_class: Array
    stored: Array
    right: Array
    chance: Array

    @classmethod
    def empty(cls, width: int) -> "Workspace":
        """Allocate the arrays for an encoder on ``width`` wires."""
        outcomes = 2 ** (width - 1)
        return cls(
            classes=np.empty((width, 4), np.int64),
            axis=np.empty(width, np.int64),
            started=np.empty((width, 2), np.int64),
            clock=np.empty(width),
            angle=np.empty(width, complex),
            by_class=np.empty(4 * outcomes),
            stored=np.empty(4 * outcomes, np.int64),
            right=np.empty(outcomes),
            chance=np.empty(outcomes),
        )


@compiled
def estimate_each(
    costs: GroupCosts,
    groups: Array,
    data_wires: Array,
    pairs: Array,
    axes: Array,
    stored_axes: Array,
    pair_wires: Array,
    min_acceptance: float,
    scale: float,
    stiffness: float,
    work: Workspace,
    found: EncoderEstimate,
) -> None:
    """Fill ``found`` with the estimate for each encoder.

    Args:
        costs: The noise on each group of qubits.
        groups: The index of each encoder's group.
        data_wires: The wire that holds each encoder's data.
        pairs: Entry ``[encoder, step]`` is the row of ``pair_wires`` that the step's gate acts on.
            An index past the last row means that the step has no gate.
        axes: Entry ``[encoder, step]`` holds the two axes of the step's gate.
        stored_axes: Entry ``[encoder, wire, p]`` is the encoder's axis that lies on the physical
            Pauli ``p`` during the storage.
        pair_wires: The two wires of each pair.
        min_acceptance: The least share of shots to keep, on the worst day of the calibration data.
        scale: A factor on the rates of all errors, except those of the storage.
        stiffness: The strength of the penalty for keeping too few shots, as in
            ``estimate_encoders``. Infinity forbids keeping too few shots.
        work: The scratch arrays, which are reused for each encoder.
        found: The arrays for the result.
    """
    for k in range(len(groups)):
        group, data = groups[k], data_wires[k]
        _reset(work, data)
        found.gates[k] = 0
        for step in range(pairs.shape[1]):
            pair = pairs[k, step]
            if pair < len(pair_wires):
                wires = pair_wires[pair]
                found.gates[k] += _add_gate(work, costs, group, pair, wires, axes[k, step])
        _enter_storage(work, costs, group, data, stored_axes[k])
        _add_wrong_starts(work, costs, group)
        _find_stored_paulis(work, stored_axes[k])
        _rates_to_probabilities(work, costs.storage[group], scale)
        _apply_readout_errors(work, costs, group, data, scale)
        found.bare[k] = _has_bare_wire(work)
        required = min_acceptance ** (1 / costs.worst_day_ratio[group])
        found.infidelity[k], found.acceptance[k] = _post_selected(work, required, stiffness)


@_inlined
def _reset(work: Workspace, data: int) -> None:
    """Reset the workspace to the start of an encoder.

    Before any gate, X or Y on a helper flips only that helper's syndrome bit, and every error on
    the data's wire is a logical error.
    """
    width = len(work.axis)
    for wire in range(width):
        work.axis[wire] = _ANY_AXIS if wire == data else _Z
        work.started[wire, 0], work.started[wire, 1] = (wire != data) << wire, 0
        work.clock[wire] = 0.0
        work.angle[wire] = 0.0
        for pauli in range(4):
            if wire == data:
                work.classes[wire, pauli] = pauli << (width - 1)
            else:
                work.classes[wire, pauli] = _anticommute(pauli, _Z) << (wire - (wire > data))
    for error in range(len(work.by_class)):
        work.by_class[error] = 0.0


@_inlined
def _anticommute(first: int, second: int) -> int:
    return 1 if first != 0 and second != 0 and first != second else 0


@_inlined
def _outcome(work: Workspace, error_class: int) -> int:
    """Return the syndrome bits of a class."""
    return error_class & (len(work.chance) - 1)


@_inlined
def _needs_pulse(work: Workspace, wire: int, axis: int) -> bool:
    return work.axis[wire] != axis and work.axis[wire] != _ANY_AXIS


@_inlined
def _ready_at(work: Workspace, costs: GroupCosts, group: int, wire: int, axis: int) -> float:
    """Return the earliest time at which the wire can have ``axis`` on its physical Z."""
    return work.clock[wire] + _needs_pulse(work, wire, axis) * costs.pulse_time[group, wire]


@_inlined
def _relax(
    work: Workspace, costs: GroupCosts, group: int, wire: int, axis: int, seconds: float
) -> None:
    """Add the errors of a wire that relaxes for ``seconds``, with ``axis`` on its physical Z.

    This counts the errors of one circuit, either the encoder or the recovery.
    """
    excess = costs.bias[group, wire] * seconds
    flip = costs.idle[group, wire] * seconds / 4 - excess / 3
    for pauli in range(1, 4):
        work.by_class[work.classes[wire, pauli]] += flip
    work.by_class[work.classes[wire, axis]] += excess


@_inlined
def _rotate_and_wait(
    work: Workspace,
    costs: GroupCosts,
    group: int,
    wire: int,
    axis: int,
    until: float,
    is_last: bool,
) -> None:
    """Advance a wire to the time ``until``, with a pulse if needed to put ``axis`` on its Z.

    This adds the errors of the pulse and of the wait, in both circuits. A pulse also converts the
    wire's accumulated ``angle`` into an error rate. ``is_last`` says that the storage comes next,
    and forces that conversion even without a pulse.
    """
    pulsed = _needs_pulse(work, wire, axis)
    wait = until - _ready_at(work, costs, group, wire, axis)
    for pauli in range(4):
        work.by_class[work.classes[wire, pauli]] += pulsed * costs.pulse[group, wire] / 2
    # A helper is in |0⟩ until its first gate, so it does not relax before that gate.
    if work.clock[wire] > 0 or work.axis[wire] == _ANY_AXIS:
        # In both circuits, the wait normally precedes the pulse. The encoder's pulse replaces the
        # old axis by ``axis``, so the encoder waits with the old axis on Z. The recovery's pulse
        # does the reverse, so the recovery waits with ``axis`` on Z.
        _relax(work, costs, group, wire, work.axis[wire] if pulsed else axis, wait)
        _relax(work, costs, group, wire, axis, wait)

    angle = work.angle[wire] + costs.drift[group, wire] * (until - work.clock[wire])
    if pulsed or is_last:
        error = work.classes[wire, work.axis[wire]]
        if pulsed and _outcome(work, error) == 0:
            # An error on the old axis would go undetected. In this case the circuit runs the pulse
            # before the wait, so the wait adds nothing to the angle.
            angle -= costs.drift[group, wire] * wait
        work.by_class[error] += angle.real**2 + angle.imag**2
        angle = 0j
    work.axis[wire], work.clock[wire], work.angle[wire] = axis, until, angle


@_inlined
def _add_gate(
    work: Workspace,
    costs: GroupCosts,
    group: int,
    pair: int,
    wires: Array,
    axes: Array,
) -> int:
    """Add a gate's errors, and propagate the classes through the gate.

    Returns 2 if both the encoder and the recovery have the gate, and 1 if only the recovery has it.
    """
    first, second, classes = wires[0], wires[1], work.classes
    start = 0.0
    for end in range(2):
        start = max(start, _ready_at(work, costs, group, wires[end], axes[end]))
    duration = costs.gate_time[group, pair]
    for end in range(2):
        wire = wires[end]
        _rotate_and_wait(work, costs, group, wire, axes[end], start, False)
        work.clock[wire] += duration
        # The gate's calibration already compensates for the ZZ between the gate's two qubits.
        work.angle[wire] += (costs.drift[group, wire] - 1j * costs.zz[group, pair]) * duration

    onto_first, onto_second = classes[second, axes[1]], classes[first, axes[0]]
    # An axis with class 0 is a stabiliser of the state. A gate with such an axis entangles nothing
    # unless an error has occurred, so the encoder omits the gate. The recovery always keeps it.
    uses = 1 if onto_first == 0 or onto_second == 0 else 2
    if uses == 2:
        _spread_wrong_starts(work, first, second, axes)
    # The gate's calibrated error includes relaxation, which is added separately below. Subtract the
    # relaxation, and treat the rest as depolarising. The factor 12/15 arises because the gate's
    # cost is a mean over 15 two-qubit Paulis, of which one qubit's relaxation affects only 12.
    relaxing = (costs.idle[group, first] + costs.idle[group, second]) * duration * 12 / 15
    rate = uses * max(costs.gate[group, pair] - relaxing, 0.0) / 16
    for own in range(4):
        for other in range(4):
            work.by_class[classes[first, own] ^ classes[second, other]] += rate

    # In both circuits, relaxation is modelled as acting just after the gate. The recovery runs
    # backwards, so its relaxation uses the classes from before the gate. Add that relaxation first,
    # then update the classes, and then add the encoder's relaxation.
    for end in range(2):
        _relax(work, costs, group, wires[end], axes[end], duration)
    for pauli in range(4):
        classes[first, pauli] ^= _anticommute(pauli, axes[0]) * onto_first
        classes[second, pauli] ^= _anticommute(pauli, axes[1]) * onto_second
    for end in range(2):
        _relax(work, costs, group, wires[end], axes[end], (uses - 1) * duration)
    return uses


@_inlined
def _spread_wrong_starts(work: Workspace, first: int, second: int, axes: Array) -> None:
    """Propagate the Paulis in ``work.started`` through one gate of the encoder."""
    bits = work.started
    by_first = bits[first, 0] * (axes[0] >> 1) ^ bits[first, 1] * (axes[0] & 1)
    by_second = bits[second, 0] * (axes[1] >> 1) ^ bits[second, 1] * (axes[1] & 1)
    for bit in range(2):
        bits[first, bit] ^= by_second * (axes[0] >> bit & 1)
        bits[second, bit] ^= by_first * (axes[1] >> bit & 1)


@_inlined
def _add_wrong_starts(work: Workspace, costs: GroupCosts, group: int) -> None:
    """Add the error of each helper's wrong start. Call this after the encoder's last gate.

    If the recovery exactly undid the encoder, a wrong start would flip only that helper's syndrome
    bit. But a gate that only the recovery has can spread the error, possibly to the data.
    """
    for helper in range(len(work.axis)):
        error = 0
        for wire in range(len(work.axis)):
            low, high = work.started[wire, 0] >> helper & 1, work.started[wire, 1] >> helper & 1
            error ^= work.classes[wire, low + 2 * high]
        work.by_class[error] += costs.wrong_start[group, helper]


@_inlined
def _enter_storage(
    work: Workspace, costs: GroupCosts, group: int, data: int, stored_axes: Array
) -> None:
    """Add the errors of each wire's last pulse, and of the data's wait for the readout."""
    start = 0.0
    for wire in range(len(work.axis)):
        start = max(start, _ready_at(work, costs, group, wire, stored_axes[wire, _Z]))
    for wire in range(len(work.axis)):
        _rotate_and_wait(work, costs, group, wire, stored_axes[wire, _Z], start, True)
    for pauli in range(4):
        work.by_class[pauli * len(work.chance)] += costs.waiting[group, data] / 4


@_inlined
def _find_stored_paulis(work: Workspace, stored_axes: Array) -> None:
    """Fill ``work.stored``.

    Each bit b of a class corresponds to a multi-qubit Pauli P_b. For a syndrome bit P_b is a
    stabiliser, and for the top two bits it is a logical operator. An error during the storage has
    bit b set exactly if the error anticommutes with P_b. ``work.stored[row]`` is the product of the
    P_b over all bits b that are set in ``row``, written with one base-4 digit for each wire.
    """
    width = len(work.axis)
    work.stored[0] = 0
    for bit in range(width + 1):
        tested = 0
        for wire in range(width):
            by_x = work.classes[wire, stored_axes[wire, _X]] >> bit & 1
            by_z = work.classes[wire, stored_axes[wire, _Z]] >> bit & 1
            tested |= ((by_z * _X) ^ (by_x * _Z)) << (2 * wire)
        for row in range(1 << bit):
            work.stored[row + (1 << bit)] = work.stored[row] ^ tested


@_inlined
def _rates_to_probabilities(work: Workspace, storage: Array, scale: float) -> None:
    """Convert ``work.by_class`` from error rates to probabilities, and add the storage's noise."""
    values = work.by_class
    _hadamard_transform(values)
    total_rate = values[0]
    for row in range(len(values)):
        factor = math.exp(scale * (values[row] - total_rate)) * storage[work.stored[row]]
        values[row] = factor * (1 / len(values))
    _hadamard_transform(values)


@_inlined
def _hadamard_transform(values: Array) -> None:
    half = 1
    while half < len(values):
        for k in range(len(values) >> 1):
            low = np.uint64(2 * k - (k & (half - 1)))
            high = low + np.uint64(half)
            first, second = values[low], values[high]
            values[low], values[high] = first + second, first - second
        half *= 2


@_inlined
def _apply_readout_errors(
    work: Workspace, costs: GroupCosts, group: int, data: int, scale: float
) -> None:
    """Apply the readout errors, which move probability from one syndrome to another."""
    chances = work.by_class
    for bit in range(len(work.axis) - 1):
        wire, half = bit + (bit >= data), 1 << bit
        both = -math.expm1(-scale * costs.readout[group, wire])
        zero_misread = both * costs.false_alarms[group, wire]
        for k in range(len(chances) // 2):
            # The k-th class that has a 0 in this bit, and its partner with a 1.
            zero = np.uint64(2 * k - (k & (half - 1)))
            one = zero + np.uint64(half)
            moved = zero_misread * chances[zero] - (both - zero_misread) * chances[one]
            chances[zero] -= moved
            chances[one] += moved


@_inlined
def _has_bare_wire(work: Workspace) -> bool:
    """Whether some wire holds the data unencoded, so that no error on that wire is detected."""
    for wire in range(len(work.axis)):
        if _outcome(work, work.classes[wire, _X] | work.classes[wire, _Z]) == 0:
            return True
    return False


@_inlined
def _post_selected(work: Workspace, required: float, stiffness: float) -> tuple[float, float]:
    """Return the infidelity and the acceptance when only the most reliable syndromes are kept.

    A syndrome's *reliability* is the probability that its best correction is right. First, the most
    reliable syndromes are kept, as many as leave the acceptance below ``required``. One further
    syndrome must then close the gap. Each syndrome that is likely enough to close it is tried, and
    the lowest infidelity wins.

    If ``stiffness`` is finite, leaving the gap open is tried too. That option keeps too few shots,
    so its infidelity is multiplied by a penalty.
    """
    right, chance, outcomes = work.right, work.chance, len(work.chance)
    all_right = 0.0
    for outcome in range(outcomes):
        right[outcome] = chance[outcome] = 0.0
        for pauli in range(4):
            share = work.by_class[pauli * outcomes + outcome]
            right[outcome] = max(right[outcome], share)
            chance[outcome] += share
        all_right += right[outcome]
    if required >= 1:
        return 1 - all_right, 1.0

    right_so_far = kept = 0.0
    for taken in range(outcomes):
        _move_most_reliable_to(work, taken)
        if kept + chance[taken] >= required or taken == outcomes - 1:
            break
        right_so_far, kept = right_so_far + right[taken], kept + chance[taken]
    infidelity, acceptance = math.inf, 0.0
    for last in range(taken, outcomes):
        total = kept + chance[last]
        error = 1 - (right_so_far + right[last]) / max(total, 1e-12)
        if (last == taken or total >= required) and error < infidelity:
            infidelity, acceptance = error, total
    if stiffness < math.inf:
        penalty = math.exp(min(stiffness * (required - kept), 100.0))
        infidelity = min(infidelity, (1 - right_so_far / max(kept, 1e-12)) * penalty)
    return infidelity, acceptance


@_inlined
def _move_most_reliable_to(work: Workspace, place: int) -> None:
    """Among the syndromes from index ``place`` on, swap the most reliable one to ``place``."""
    right, chance = work.right, work.chance
    best, highest = place, -1.0
    for outcome in range(place, len(chance)):
        reliability = right[outcome] / max(chance[outcome], 1e-12)
        if reliability > highest:
            best, highest = outcome, reliability
    right[place], right[best] = right[best], right[place]
    chance[place], chance[best] = chance[best], chance[place]
