"""Estimate the error of Clifford encoders, in loops that Numba compiles.

The circuits are an encoder, an idle time called the *storage*, the encoder run backwards as the
recovery, and a measurement of the helpers. The qubits are numbered from 0 as *wires*. Each
two-qubit gate is a controlled Pauli with one *axis* on each wire, such as Z and X for a CX. A wire
needs a *pulse* (a noisy one-qubit gate) between two gates with different axes. The module
``_clifford_batch`` defines the arrays that hold the encoders and the noise.

Every error is treated as a Pauli error. A single such error leaves a logical Pauli on the data and
a syndrome on the helpers. That pair is the error's *class*, stored as an integer with the syndrome
in the low bits. The class of two errors together is the exclusive or of their classes. So the
kernel sums the error rates in each class, and then uses Hadamard transforms to convert those rates
into the probability of each class. The recovery mirrors the encoder, so one pass through the
encoder's gates adds the errors of both circuits.

The estimate also includes:

- Separate probabilities of misreading 0 and of misreading 1.
- The excess of phase errors from a short T2, if the native gates are diagonal.
- *Wrong starts*, in which a helper starts in |1⟩. A wrong start can reach the data if the recovery
  has a gate that the encoder omits, so wrong starts are propagated through the encoder.
- Detuning and ZZ, which rotate a wire about its physical Z. These rotations are coherent, so their
  angles add up until the wire's next pulse. The recovery has the same rotations at the mirrored
  locations.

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

# Numba recompiles only when this file changes, so its cache would miss a change in another module.
# This assertion forces an edit here when the fields of the imported tuples change. For the same
# reason, this module imports no constants.
assert " ".join(GroupCosts._fields + EncoderEstimate._fields) == (
    "gate gate_time pulse pulse_time idle bias readout waiting storage worst_day_ratio "
    "false_alarms wrong_start drift zz infidelity acceptance bare gates"
)
_X, _Z = 1, 3
# The value of Workspace.axis for the data's wire before its first gate. That gate needs no pulse,
# whatever its axis.
_ANY_AXIS = 0


# The decorator for the functions that estimate_each calls. They allocate nothing, so Numba's
# reference counting is switched off. Reference counting would otherwise take most of their time.
_inlined = numba.extending.register_jitable(error_model="numpy", _nrt=False, forceinline=True)


class Workspace(NamedTuple):
    """Scratch arrays for the encoder that is being estimated.

    Attributes:
        classes: Entry ``[wire, p]`` is the class of Pauli error ``p`` on that wire, at the current
            location in the encoder.
        axis: For each wire, the encoder's axis that currently lies on the physical Z.
        started: The Paulis that wrong starts have spread to each wire. A Pauli is a two-bit number.
            If helper ``h`` started in |1⟩, bit ``b`` of the Pauli on a wire is bit ``h`` of
            ``started[wire, b]``.
        clock: For each wire, the time at which its latest gate ended.
        angle: For each wire, the angle of its unwanted Z rotation since its latest pulse. Detuning
            and ZZ have independent signs, so detuning is kept in the real part and ZZ in the
            imaginary part.
        by_class: The error rate of each class, summed over the encoder and the recovery.
            ``_rates_to_probabilities`` later overwrites the rates with probabilities.
        stored: For each entry of the Hadamard transform of ``by_class``, the index into
            ``GroupCosts.storage`` of the factor that multiplies the entry.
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

    This adds the errors of the pulse and of the wait, in both circuits. ``is_last`` says that the
    storage comes next, so the wire's unwanted Z rotation is counted even if there is no pulse.
    """
    pulsed = _needs_pulse(work, wire, axis)
    wait = until - _ready_at(work, costs, group, wire, axis)
    for pauli in range(4):
        work.by_class[work.classes[wire, pauli]] += pulsed * costs.pulse[group, wire] / 2
    # A helper is in |0⟩ until its first gate, so it does not relax before that gate.
    if work.clock[wire] > 0 or work.axis[wire] == _ANY_AXIS:
        # In each circuit, the wait comes before the pulse. So the encoder waits with the old axis
        # on Z. The recovery runs backwards, so it waits with the new axis on Z.
        _relax(work, costs, group, wire, work.axis[wire] if pulsed else axis, wait)
        _relax(work, costs, group, wire, axis, wait)

    angle = work.angle[wire] + costs.drift[group, wire] * (until - work.clock[wire])
    if pulsed or is_last:
        error = work.classes[wire, work.axis[wire]]
        if pulsed and _outcome(work, error) == 0:
            # A rotation about the old axis would be an undetected logical error. In this case the
            # pulse runs before the wait, so the wait adds nothing to the angle.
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
    # If either axis is a stabiliser of the state, the gate has an effect only after an error. The
    # encoder then omits the gate, and only the recovery has it.
    uses = 1 if onto_first == 0 or onto_second == 0 else 2
    if uses == 2:
        _spread_wrong_starts(work, first, second, axes)
    # Relaxation during the gate is added below, so subtract it from the gate's calibrated error.
    # Treat the remaining error as depolarising. One qubit's relaxation affects 12 of the 15
    # non-identity Paulis on two qubits.
    relaxing = (costs.idle[group, first] + costs.idle[group, second]) * duration * 12 / 15
    rate = uses * max(costs.gate[group, pair] - relaxing, 0.0) / 16
    for own in range(4):
        for other in range(4):
            work.by_class[classes[first, own] ^ classes[second, other]] += rate

    # Relaxation is modelled as acting after the gate. The recovery runs backwards, so the location
    # after the recovery's gate has the same classes as the location before the encoder's gate.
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

    Each bit of a class has an associated Pauli on all the wires. An error during the storage flips
    the bit exactly if the error anticommutes with that Pauli. Entry ``row`` of ``work.stored`` is
    the product of the Paulis of the bits that are set in ``row``.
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

    A syndrome's *reliability* is the probability that its best correction is right. Syndromes are
    kept in order of reliability, until the acceptance reaches ``required``. As in ``best_decoder``,
    the last syndrome may be out of order: among the syndromes that reach ``required``, the syndrome
    that gives the lowest infidelity is chosen.

    If ``stiffness`` is finite, the infidelity may instead be that of omitting the last syndrome,
    times a penalty for the missing acceptance.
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
