"""Convert a Clifford encoder from the search into an ``Ansatz`` in a device's native gates.

An ansatz is a sequence of two-qubit gates with *slots* between them. Each slot holds a one-qubit
rotation, made of Z rotations and up to two noisy *pulses*. The qubits are numbered as *wires*.

The search describes each two-qubit gate as a controlled Pauli with two *axes*. For example, a CX
has the axes Z and X (see ``_clifford_batch``). The device's native gate has its own fixed axes,
such as Z and Z for a CZ. The slot before each gate therefore gets a Clifford that rotates the
search's axis onto the native axis, with as few pulses as possible. The recovery is the encoder run
backwards, followed by a measurement of the helpers.

Some gates do nothing to an error-free state, such as a CX whose control is still in |0⟩. The
encoder can omit these gates. The recovery keeps them, because they can copy one syndrome bit onto
another. An error that sets both bits is still detected if one of the bits is misread.
"""

import itertools
from collections.abc import Collection
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Statevector

from ...core._linalg import Array, dagger, product_factors
from ...core._transfer import PAULIS, transfer_matrix
from ...devices._calibration import Pair
from ...devices._patch import QubitPatch
from ...devices.gates._matrices import equivalent
from ...devices.gates._one_qubit import SX, TrainableRotations, X, z_turn
from ...devices.gates._two_qubit import TwoQubitGate
from ._ansatz import Ansatz
from ._clifford_batch import AXIS_ORDERS, CliffordBatch, Z
from ._noisy_gates import trainable_rotations

_IDENTITY = np.eye(2, dtype=complex)


class _CliffordGateForm(NamedTuple):
    """A native gate, written as a controlled Pauli followed by a one-qubit Clifford on each wire.

    Attributes:
        axes: The axis of the control and the axis of the target, with 1, 2 and 3 for X, Y and Z.
        after: The unitary of the Clifford on the control, and of the Clifford on the target.
    """

    axes: tuple[int, int]
    after: list[Array]


class _Encoder(NamedTuple):
    """A Clifford encoder in native two-qubit gates.

    Attributes:
        gates: The two wires of each gate.
        slots: One-qubit Cliffords. Entries ``2k`` and ``2k + 1`` run just before gate ``k``.
        closing: The last one-qubit Clifford of each wire.
    """

    gates: list[Pair]
    slots: list[Array]
    closing: list[Array]


@cache
def _cliffords() -> list[tuple[Array, Array]]:
    """List a one-qubit Clifford for each of the six permutations of the axes.

    Each entry holds the unitary and its ``_axis_images``. The two Cliffords that need no pulse come
    first, and the other four need one pulse each.
    """
    z_rotations = [z_turn(k * np.pi / 2) for k in range(2)]
    unitaries = [*z_rotations, *(b @ SX @ a for a, b in itertools.product(z_rotations, repeat=2))]
    return [(unitary, _axis_images(unitary)) for unitary in unitaries]


def _axis_images(clifford: Array) -> Array:
    """Return the index of the Pauli that each of I, X, Y and Z is mapped to, ignoring signs."""
    return np.asarray(np.abs(transfer_matrix(clifford)).argmax(axis=0))


@lru_cache(maxsize=64)
def clifford_form(gate: TwoQubitGate) -> _CliffordGateForm | None:
    """Write the gate as a controlled Pauli and one-qubit Cliffords, or else return None."""
    for p, q in itertools.product((1, 2, 3), repeat=2):
        both = np.kron(np.eye(2) - PAULIS[q], np.eye(2) - PAULIS[p])
        rest = gate.matrix @ (np.eye(4) - both / 2)
        after = product_factors(rest)
        is_clifford = all(np.isclose(np.abs(transfer_matrix(u)).sum(), 4) for u in after)
        if is_clifford and equivalent(np.kron(after[1], after[0]), rest, 1e-9):
            return _CliffordGateForm((p, q), after)
    return None


def is_clifford_like_cx(gate: TwoQubitGate) -> bool:
    """Whether the gate is a controlled Pauli followed by one-qubit Cliffords.

    :func:`mirrored_ansatz` supports only such gates.
    """
    return clifford_form(gate) is not None


def has_clifford_gates(patch: QubitPatch) -> bool:
    """Whether :func:`mirrored_ansatz` supports every two-qubit gate of the patch."""
    return all(map(is_clifford_like_cx, set(patch.gates.values())))


def used_wires(encoder: CliffordBatch) -> list[int]:
    """List the data's wire and every wire that has a gate, in ascending order."""
    touched = {wire for wires, _ in encoder.gates for wire in wires}
    return sorted(touched | {int(encoder.data[0])})


def mirrored_ansatz(
    patch: QubitPatch,
    encoder: CliffordBatch,
    wire_of: dict[int, int],
    *,
    flipped: Collection[int] = (),
    covariant: bool = True,
    trimmed: bool = False,
) -> Ansatz:
    """Build the ansatz that encodes, runs the encoder backwards, and measures the helpers.

    Args:
        patch: The physical qubits.
        encoder: A batch that holds one encoder.
        wire_of: Maps each wire that the encoder uses to a wire of the patch.
        flipped: The patch's wires to store with 0 and 1 exchanged. If there is no dynamical
            decoupling, this changes how much amplitude damping harms the code.
        covariant: Whether the idle noise commutes with Z rotations.
        trimmed: Leave out of the encoder each gate that does nothing to an error-free state. The
            recovery keeps those gates.
    """
    data = wire_of[int(encoder.data[0])]
    # The slots keep permuting each wire's X, Y and Z. images[wire][a] is the physical Pauli that
    # currently stands for the search's axis a. The data's wire has None until its first gate,
    # because the data may start in any basis.
    images: dict[int, Array | None] = dict.fromkeys(range(patch.width), np.arange(4))
    images[data] = None

    def rotation(wire: int, wanted: dict[int, int]) -> Array:
        """Return a Clifford after which ``images[wire][a] == wanted[a]`` for each key ``a``.

        The Clifford has as few pulses as possible, and ``images[wire]`` is updated to match.
        """
        if (current := images[wire]) is None:
            images[wire] = next(t for t in AXIS_ORDERS if all(t[a] == b for a, b in wanted.items()))
            return _IDENTITY
        for unitary, moved in _cliffords():
            if all(moved[current[a]] == b for a, b in wanted.items()):
                images[wire] = moved[current]
                return unitary
        raise AssertionError("The six Cliffords permute the axes in every way.")

    gates, slots, forms = [], [], []
    for own_pair, axes in encoder.gates:
        axis_of = {wire_of[wire]: axis for wire, axis in zip(own_pair, axes, strict=True)}
        pair = patch.oriented(list(axis_of), np.eye(4))[0]
        form = clifford_form(patch.gates[pair])
        assert form is not None
        for wire, axis, after in zip(pair, form.axes, form.after, strict=True):
            slots.append(rotation(wire, {axis_of[wire]: axis}))
            images[wire] = _axis_images(after)[images[wire]]
        gates.append(pair)
        forms.append(form)
    closing = [_IDENTITY] * patch.width
    for own, wire in wire_of.items():
        wanted = dict(enumerate(AXIS_ORDERS[encoder.turns[0, own]].tolist()))
        if covariant:  # X and Y have the same idle noise, so only choose which axis goes on Z.
            wanted = {axis: image for axis, image in wanted.items() if image == Z}
        closing[wire] = rotation(wire, wanted)
        if wire in flipped:
            closing[wire] = X @ closing[wire]

    # The recovery needs the inverse of each native gate G. Write G = L C, where C is the controlled
    # Pauli and L holds the one-qubit Cliffords. C is its own inverse, so G† = C L† = L† G L†.
    pending, undoing = [dagger(unitary) for unitary in closing], []
    for k in reversed(range(len(gates))):
        for side, wire in enumerate(gates[k]):
            undoing.append(dagger(forms[k].after[side]) @ pending[wire])
            pending[wire] = dagger(slots[2 * k + side]) @ dagger(forms[k].after[side])
    measured = tuple(sorted(set(wire_of.values()) - {data}))
    built = _Encoder(gates, slots, closing)
    if trimmed:
        built = _without_needless_gates(patch, built, data)
    ending = [pending[wire] for wire in (data, *measured)]
    unitaries = [*built.slots, *undoing, *built.closing, *ending]
    ansatz = Ansatz(
        gates=(*built.gates, *gates[::-1]),
        cut=len(built.gates),
        ends=(data, data),
        angles=np.zeros((len(unitaries), 3)),
        pulses=np.zeros(len(unitaries), int),
        measured=measured,
    )
    _fill_slots(patch, ansatz, unitaries, covariant)
    # Until the data's wire gets its first pulse, detuning on that wire is an undetectable error, so
    # that pulse should come early. A slot with spare time normally waits and then rotates. Listing
    # the slot in `early` reverses that order.
    first_closing = 2 * len(ansatz.gates)
    in_encoder = [*range(2 * ansatz.cut), *range(first_closing, first_closing + patch.width)]
    wires = ansatz.slot_wires(patch.width)
    pulsed = [slot for slot in in_encoder if wires[slot] == data and ansatz.pulses[slot]]
    return replace(ansatz, early=tuple(pulsed[:1]))


def _without_needless_gates(patch: QubitPatch, encoder: _Encoder, data: int) -> _Encoder:
    """Return an encoder of the same code, with its unnecessary two-qubit gates removed.

    A gate is unnecessary if, on every error-free state, it acts as two one-qubit Cliffords. Those
    Cliffords are merged into later slots.
    """
    # The data is entangled with an extra reference qubit, so that one state tests every input.
    amplitudes = np.zeros(2 << patch.width)
    amplitudes[[0, 1 << data | 1 << patch.width]] = np.sqrt(0.5)
    state = Statevector(amplitudes)
    gates, slots, carried = [], [], [_IDENTITY] * patch.width
    for k, pair in enumerate(encoder.gates):
        before = encoder.slots[2 * k : 2 * k + 2]
        state = state.evolve(np.kron(before[1], before[0]), list(pair))
        cliffords = _equivalent_cliffords(patch.gates[pair], state, pair)
        state = state.evolve(patch.gates[pair].matrix, list(pair))
        due = [unitary @ carried[wire] for unitary, wire in zip(before, pair, strict=True)]
        if cliffords is None:
            gates.append(pair)
            slots += due
        for side, wire in enumerate(pair):
            carried[wire] = _IDENTITY if cliffords is None else cliffords[side] @ due[side]
    return _Encoder(
        gates, slots, [last @ carried[wire] for wire, last in enumerate(encoder.closing)]
    )


def _equivalent_cliffords(gate: TwoQubitGate, state: Statevector, pair: Pair) -> list[Array] | None:
    """Return two one-qubit Cliffords that act on ``state`` as the gate does, or None.

    If either wire is in an eigenstate of its axis, the controlled Pauli entangles nothing, and the
    Cliffords are returned. In all other cases the result is None.
    """
    form = clifford_form(gate)
    assert form is not None
    for side, other in (0, 1), (1, 0):
        value = state.expectation_value(PAULIS[form.axes[side]], [pair[side]]).real
        if np.isclose(abs(value), 1):
            cliffords = list(form.after)
            if value < 0:
                cliffords[other] = form.after[other] @ PAULIS[form.axes[other]]
            return cliffords
    return None


def _fill_slots(patch: QubitPatch, ansatz: Ansatz, unitaries: list[Array], covariant: bool) -> None:
    """Set the ansatz's angles and pulses in place, so that the slots implement ``unitaries``.

    On some devices a Z rotation needs extra pulses, so a slot may omit its final Z rotation in two
    cases. If a measurement follows, the rotation has no effect. If the rotation commutes with the
    gates and the idle noise up to the wire's next slot, it is merged into that slot.
    """
    slots, wires = trainable_rotations(patch), ansatz.slot_wires(patch.width)
    encoder_end, last = 2 * len(ansatz.gates), 2 * len(ansatz.gates) + patch.width
    in_time = [
        *range(2 * ansatz.cut),
        *range(encoder_end, last),
        *range(2 * ansatz.cut, encoder_end),
        *range(last, len(wires)),
    ]
    passes = all(gate.diagonal for gate in patch.gates.values())
    carried = [_IDENTITY] * patch.width
    for slot in in_time:
        unitary = unitaries[slot] @ carried[wires[slot]]
        pulses = slots.fewest_pulses(unitary)
        stored = encoder_end <= slot < last
        if slot > last or (passes and slot != last and (covariant or not stored)):
            pulses = _fewest_up_to_z(slots, unitary, pulses)
        ansatz.pulses[slot], ansatz.angles[slot] = pulses, slots.angles(unitary, pulses)
        carried[wires[slot]] = unitary @ dagger(slots.unitary(ansatz.angles[slot], pulses))


def _fewest_up_to_z(slots: TrainableRotations, unitary: Array, exact: int) -> int:
    """Return the fewest pulses that implement ``unitary`` up to a final Z rotation.

    ``exact`` is the number of pulses that implement ``unitary`` exactly.
    """
    for pulses in range(exact):
        left = unitary @ dagger(slots.unitary(slots.angles(unitary, pulses), pulses))
        if abs(left[0, 1]) < 1e-12:
            return pulses
    return exact
