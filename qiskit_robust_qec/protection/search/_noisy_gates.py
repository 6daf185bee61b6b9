"""The native gates of some qubits with their noise, as Pauli transfer matrices.

Training uses these matrices to simulate its circuits. The qubits are numbered from 0 as *wires*.

A one-qubit rotation has three *steps*. Each step is an instant, error-free Z rotation by a trained
angle, followed by a fixed matrix. Together, the three fixed matrices model up to two *pulses*,
which are noisy native gates such as √X. ``TrainableRotations`` defines the steps for each kind of
device.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core._errors import InputError
from ...core._linalg import Array
from ...core._transfer import GROUND, FactoredChannel, gate_error, transfer_matrix
from ...devices._calibration import Pair
from ...devices._patch import QubitPatch
from ...devices.gates._one_qubit import TrainableRotations


@dataclass(frozen=True)
class NoisyGateSet:
    """The noisy operations on some wires.

    Attributes:
        times: The pair ``(T1, T2)`` of each wire.
        gates: Maps the ordered wires of each native two-qubit gate to the gate's transfer matrix
            and duration.
        pulses: The fixed matrices of a one-qubit rotation, indexed by wire, number of pulses (0 to
            2) and step. The shape is ``(wires, 3, 3, 4, 4)``.
        lengths: The duration of a one-qubit rotation, indexed by wire and number of pulses.
        ties: On some devices, the angles of the three Z rotations cannot be set independently. With
            ``k`` pulses, the angles are ``ties[k] @ trained``, where ``trained`` holds the three
            free parameters.
        storage: The channel between the encoder and the recovery, for each *member*. A member is
            one day's calibration, or one channel of an ensemble.
        weights: The weight of each member, or None to train for the worst member.
        starts: The initial state of the helpers in the Pauli basis. This is either one state for
            all wires, or one state for each wire.
    """

    times: Sequence[tuple[float, float]]
    gates: Mapping[Pair, tuple[Array, float]]
    pulses: Array
    lengths: Array
    ties: Array
    storage: Sequence[FactoredChannel]
    weights: Array | None
    starts: Array


def trainable_rotations(patch: QubitPatch) -> TrainableRotations:
    """Return the device's one-qubit gates, or raise if training cannot model its native gates."""
    if not isinstance(patch.rotations, TrainableRotations):
        raise InputError(
            "Training needs Z rotations with a π/2 rotation about X, rotations about any axis on "
            f"the equator, or a general gate. The device has {list(patch.rotations.names)}."
        )
    if other := {gate.name for gate in patch.gates.values() if not gate.like_cx}:
        raise InputError(
            "Training needs a two-qubit gate that one-qubit gates turn into a CX, and "
            f"{', '.join(sorted(other))} is not one. Exact circuits work: use synthesize."
        )
    return patch.rotations


def require_trainable(patch: QubitPatch) -> None:
    """Raise early if the device's gates or its missing calibration data would stop training."""
    noisy_gate_set(patch, [], None)


def noisy_gate_set(
    patch: QubitPatch,
    storage: Sequence[FactoredChannel],
    weights: Array | None,
    scale: float = 1.0,
    starts: Array = GROUND,
) -> NoisyGateSet:
    """Build the patch's noisy operations. ``scale`` multiplies the gates' errors and durations."""
    slots = trainable_rotations(patch)
    ideal = np.array([[transfer_matrix(step) for step in slots.between(k)] for k in range(3)])
    pulses, lengths = [], []
    for wire, times in enumerate(patch.times):
        error, duration = patch.figures(slots.pulse.name, [wire])
        noise = gate_error([times], scale * error, scale * duration)
        pulses.append(np.array([slots.errors(k, noise) for k in range(3)]) @ ideal)
        lengths.append([slots.gate_count(k) * scale * duration for k in range(3)])
    gates = {}
    for wires, gate in patch.gates.items():
        error, duration = patch.figures(gate.name, wires)
        noise = gate_error([patch.times[wire] for wire in wires], scale * error, scale * duration)
        gates[wires] = noise @ transfer_matrix(gate.matrix), scale * duration
    ties = np.array([slots.ties(k) for k in range(3)])
    return NoisyGateSet(
        times=patch.times,
        gates=gates,
        pulses=np.array(pulses),
        lengths=np.array(lengths),
        ties=ties,
        storage=storage,
        weights=weights,
        starts=starts,
    )
