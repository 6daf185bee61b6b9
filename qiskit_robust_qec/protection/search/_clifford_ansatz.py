"""Building an ansatz in a device's native gates from a Clifford encoder.

The search describes each gate by two axes (see ``_clifford_batch``). To build it, the cheapest
one-qubit Cliffords rotate those axes onto the axes of the native gate. The recovery is the encoder
run backwards, followed by a measurement of the helpers.

Some gates do nothing to an error-free state, such as a CX whose control is still in |0⟩. Such a
gate can be left out of the encoder. It stays in the recovery, where it copies one syndrome bit onto
another, so that a single readout error cannot hide an error on the data.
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
    """A native gate, written as a controlled Pauli and then a Clifford on each wire.

    ``axes`` has the Pauli of the control and that of the target.
    """

    axes: tuple[int, int]
    after: list[Array]


class _Encoder(NamedTuple):
    """A Clifford encoder in native two-qubit gates.

    ``slots`` has a one-qubit Clifford for each wire of each gate, which runs before it. ``closing``
    has the last Clifford of each wire.
    """

    gates: list[Pair]
    slots: list[Array]
    closing: list[Array]


@cache
def _cliffords() -> list[tuple[Array, Array]]:
    """The one-qubit Cliffords of at most one pulse, cheapest first, with their maps of the axes."""
    z_rotations = [z_turn(k * np.pi / 2) for k in range(2)]
    unitaries = [*z_rotations, *(b @ SX @ a for a, b in itertools.product(z_rotations, repeat=2))]
    return [(unitary, _axis_images(unitary)) for unitary in unitaries]


def _axis_images(clifford: Array) -> Array:
    return np.asarray(np.abs(transfer_matrix(clifford)).argmax(axis=0))


@lru_cache(maxsize=64)
def clifford_form(gate: TwoQubitGate) -> _CliffordGateForm | None:
    """The gate as two axes and one-qubit Cliffords, or None if it has no such form."""
    for p, q in itertools.product((1, 2, 3), repeat=2):
        both = np.kron(np.eye(2) - PAULIS[q], np.eye(2) - PAULIS[p])
        rest = gate.matrix @ (np.eye(4) - both / 2)
        after = product_factors(rest)
        is_clifford = all(np.isclose(np.abs(transfer_matrix(u)).sum(), 4) for u in after)
        if is_clifford and equivalent(np.kron(after[1], after[0]), rest, 1e-9):
            return _CliffordGateForm((p, q), after)
    return None


def is_clifford_like_cx(gate: TwoQubitGate) -> bool:
    """Whether :func:`mirrored_ansatz` can build with this gate."""
    return clifford_form(gate) is not None


def has_clifford_gates(patch: QubitPatch) -> bool:
    """Whether :func:`mirrored_ansatz` can serve this device."""
    return all(map(is_clifford_like_cx, set(patch.gates.values())))


def used_wires(encoder: CliffordBatch) -> list[int]:
    """The data's wire, and each that a gate touches."""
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
    """The ansatz that encodes, runs the encoder backwards, and measures the helpers.

    Args:
        patch: The qubits.
        encoder: A batch of one.
        wire_of: The device's wire for each wire that the encoder uses.
        flipped: Wires to store with 0 and 1 exchanged. With no echo, this changes how much
            amplitude damping harms the code.
        covariant: Whether the storage commutes with Z rotations.
        trimmed: Leave out of the encoder each gate that does nothing to an error-free state. The
            recovery keeps those gates.
    """
    data = wire_of[int(encoder.data[0])]
    # For each wire, the physical axis that each of the encoder's axes now lies on. The data's map
    # is None until its first gate, because any choice will do there.
    images: dict[int, Array | None] = dict.fromkeys(range(patch.width), np.arange(4))
    images[data] = None

    def rotation(wire: int, wanted: dict[int, int]) -> Array:
        """The cheapest Clifford that takes the given axes where they are wanted."""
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
        if covariant:  # X and Y fare alike in storage, so only the axis stored as Z matters.
            wanted = {axis: image for axis, image in wanted.items() if image == Z}
        closing[wire] = rotation(wire, wanted)
        if wire in flipped:
            closing[wire] = X @ closing[wire]

    # If a native gate G is its two-axis gate followed by the Cliffords L, then G† = L† G L†.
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
    # Until the data's first pulse, detuning acts as a logical error. If the qubit has time to
    # spare, its first pulse therefore runs early, and it waits afterwards.
    first_closing = 2 * len(ansatz.gates)
    in_encoder = [*range(2 * ansatz.cut), *range(first_closing, first_closing + patch.width)]
    wires = ansatz.slot_wires(patch.width)
    pulsed = [slot for slot in in_encoder if wires[slot] == data and ansatz.pulses[slot]]
    return replace(ansatz, early=tuple(pulsed[:1]))


def _without_needless_gates(patch: QubitPatch, encoder: _Encoder, data: int) -> _Encoder:
    """The same encoding with fewer two-qubit gates.

    A gate is dropped if one-qubit Cliffords have the same effect on every state that can reach it.
    """
    # One more qubit, entangled with the data, makes this one state stand for every input.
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
    """One Clifford for each wire that together act on the state as the gate does, or None."""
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
    """Set the ansatz's angles and pulses. A Z rotation that costs a pulse moves to a later slot."""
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
    for pulses in range(exact):
        left = unitary @ dagger(slots.unitary(slots.angles(unitary, pulses), pulses))
        if abs(left[0, 1]) < 1e-12:
            return pulses
    return exact
