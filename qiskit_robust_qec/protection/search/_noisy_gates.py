"""The native gates of some qubits with their noise, as Pauli transfer matrices."""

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
    """The noisy operations of some wires.

    Attributes:
        times: T1 and T2 of each wire.
        gates: The matrix and the duration of each native gate, by its wires in order.
        pulses: By wire and by number of pulses (0 to 2), the three matrices that follow the Z
            rotations of a one-qubit gate, with shape ``(wires, 3, 3, 4, 4)``.
        lengths: The duration of those gates, with shape ``(wires, 3)``.
        ties: By number of pulses, the matrix from a slot's angles to its Z rotations.
        storage: For each member of the ensemble, what acts between encoder and recovery.
        weights: The members' weights, or None for the worst case.
        starts: The initial state of the helpers: one for all, or one for each wire.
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
    """The device's one-qubit gates. Refuses a device whose gates training cannot model."""
    if not isinstance(patch.rotations, TrainableRotations):
        raise InputError(
            "Training needs Z rotations with a quarter turn about X, rotations about any axis on "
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
    """The patch's operations, with errors and durations times ``scale``. Z rotations are free."""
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
