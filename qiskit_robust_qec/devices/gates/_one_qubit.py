"""How a device makes a one-qubit gate from its own.

A gate is a *slot* of three Z rotations and up to two pulses. With two, every device gives it the
same ideal action, ``Rz(c) √X Rz(b) √X Rz(a)``, which can be any unitary. With fewer it is cheaper,
and what it can then be depends on the device.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import RGate, SXGate, UGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.synthesis import OneQubitEulerDecomposer

from ...core._errors import InputError
from ...core._linalg import Array
from ._matrices import bound, equivalent, free_parameters, matrix_of

SX, X = SXGate().to_matrix(), XGate().to_matrix()
_EULER = OneQubitEulerDecomposer("U")
# Angles with no symmetry, at which a gate is compared with a known one.
_PROBES = (0.37, 1.1, -0.6)
_SPECIAL_ANGLES = (0.0, np.pi / 2, np.pi, -np.pi / 2)
_NEGLIGIBLE = 1e-13


def z_turn(angle: float) -> Array:
    """The unitary of ``rz``."""
    return np.diag([np.exp(-0.5j * angle), np.exp(0.5j * angle)])


def slot_angles(unitary: Array) -> Array:
    """The angles of a slot of two pulses that gives ``unitary``."""
    theta, phi, lam = _EULER.angles(unitary)
    return np.array([lam, theta + np.pi, phi + np.pi])


@dataclass(frozen=True, eq=False)
class OneQubitRotations:
    """A device's one-qubit gates, from which Qiskit builds any unitary.

    Attributes:
        names: The gates that it needs.
        single_flip: A native gate that is an X, if there is one to use.
    """

    names: tuple[str, ...]
    single_flip: Gate | None

    def exact(self, unitary: Array) -> list[Gate]:
        """Few native gates that give ``unitary``, up to a phase."""
        circuit = QuantumCircuit(1)
        circuit.unitary(unitary, 0)
        try:
            options = {"optimization_level": 1, "qubits_initially_zero": False}
            made = transpile(circuit, basis_gates=list(self.names), **options)
        except (QiskitError, ValueError) as error:
            raise InputError(
                f"The device's one-qubit gates {list(self.names)} do not make every rotation."
            ) from error
        return [item.operation for item in made.data]

    def flip(self, axis: float = 0.0) -> list[Gate]:
        """A half turn about the axis at this angle from X. As a pulse, -X is not the same as X."""
        return self.exact(z_turn(axis) @ X @ z_turn(-axis))


@dataclass(frozen=True, eq=False)
class TrainableRotations(OneQubitRotations):
    """Rotations in the form that training uses. ``pulse`` is the gate that has an error."""

    pulse: Gate

    def between(self, pulses: int) -> list[Array]:
        """The ideal unitary that follows each of a slot's three Z rotations."""
        return [SX if k < pulses else np.eye(2) for k in range(3)]

    def ties(self, pulses: int) -> Array:
        """The matrix from a slot's free angles to its Z rotations."""
        return np.eye(3) * (pulses > 0)

    def unitary(self, angles: Array, pulses: int) -> Array:
        """The ideal action of a slot."""
        result = np.eye(2, dtype=complex)
        for angle, step in zip(self.ties(pulses) @ angles, self.between(pulses), strict=True):
            result = step @ z_turn(angle) @ result
        return result

    def angles(self, unitary: Array, pulses: int) -> Array:
        """The angles that give ``unitary`` with two pulses, or come near it with fewer."""
        _, phi, lam = _EULER.angles(unitary)
        fewer = [phi + lam, 0, 0], [lam - np.pi / 2, phi + np.pi / 2, 0]
        return slot_angles(unitary) if pulses == 2 else np.array(fewer[pulses], float)

    def fewest_pulses(self, unitary: Array) -> int:
        """The pulses that ``unitary`` needs."""
        for pulses in (0, 1):
            if equivalent(self.unitary(self.angles(unitary, pulses), pulses), unitary):
                return pulses
        return 2

    def errors(self, pulses: int, noise: Array) -> list[Array]:
        """The transfer matrix that follows each step of :meth:`between`, given one pulse's."""
        return [noise if k < pulses else np.eye(4) for k in range(3)]

    def gate_count(self, pulses: int) -> int:
        """How often a slot uses :attr:`pulse`."""
        return pulses

    def gates(self, angles: Array, pulses: int) -> list[Gate]:
        """A slot in native gates."""
        raise NotImplementedError

    def exact(self, unitary: Array) -> list[Gate]:
        if self.single_flip is not None and equivalent(unitary, X):
            return [self.single_flip]
        pulses = self.fewest_pulses(unitary)
        return self.gates(self.angles(unitary, pulses), pulses)


@dataclass(frozen=True, eq=False)
class SqrtXRotations(TrainableRotations):
    """Z rotations between √X pulses, as on IBM's, Rigetti's and IonQ's devices."""

    z: Gate

    def ties(self, pulses: int) -> Array:
        return np.eye(3)

    def gates(self, angles: Array, pulses: int) -> list[Gate]:
        turns = [*angles[:pulses], angles[pulses:].sum()]
        gates = []
        for k, turn in enumerate(turns):
            if abs(angle := float(np.angle(np.exp(1j * turn)))) > _NEGLIGIBLE:
                gates.append(bound(self.z, [angle]))
            if k < pulses:
                gates.append(self.pulse)
        return gates

    def exact(self, unitary: Array) -> list[Gate]:
        if self.single_flip is not None and abs(unitary[0, 0]) < _NEGLIGIBLE:
            return [self.single_flip, *super().exact(unitary @ X)]
        return super().exact(unitary)

    def flip(self, axis: float = 0.0) -> list[Gate]:
        pulse = self.exact(X)
        return [bound(self.z, [-axis]), *pulse, bound(self.z, [axis])] if axis else pulse


@dataclass(frozen=True, eq=False)
class UGateRotations(TrainableRotations):
    """One gate that is any unitary, such as ``u``."""

    def errors(self, pulses: int, noise: Array) -> list[Array]:
        return [np.eye(4), np.eye(4), noise if pulses else np.eye(4)]

    def gate_count(self, pulses: int) -> int:
        return min(pulses, 1)

    def gates(self, angles: Array, pulses: int) -> list[Gate]:
        return [bound(self.pulse, _EULER.angles(self.unitary(angles, pulses)))] if pulses else []


@dataclass(frozen=True, eq=False)
class EquatorRotations(TrainableRotations):
    """Rotations about any axis on the equator and nothing else, as on IQM's devices.

    One pulse is any such rotation. Followed by a half turn, it gives any unitary.
    """

    def between(self, pulses: int) -> list[Array]:
        return [SX, SX, z_turn(np.pi)] if pulses == 1 else super().between(pulses)

    def errors(self, pulses: int, noise: Array) -> list[Array]:
        # The noise is the same about every axis on the equator, so the half turn just mirrors it.
        flip = np.diag([1, 1, -1, -1])
        return [np.eye(4), np.eye(4), [np.eye(4), noise, noise @ flip @ noise @ flip][pulses]]

    def ties(self, pulses: int) -> Array:
        return np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0]]) if pulses == 1 else super().ties(pulses)

    def angles(self, unitary: Array, pulses: int) -> Array:
        """With one pulse, what is left out is a Z rotation at the end."""
        if pulses == 1 and abs(unitary[0, 0]) < _NEGLIGIBLE:
            return np.array([np.angle(-unitary[0, 1] / unitary[1, 0]) / 2, 0, 0])
        return slot_angles(unitary) if pulses else np.zeros(3)

    def gates(self, angles: Array, pulses: int) -> list[Gate]:
        if pulses < 2:
            return [bound(self.pulse, _r_gate_angles(angles))] if pulses else []
        unitary = self.unitary(angles, pulses)
        first = self.angles(X @ unitary, 1)
        half_turn = unitary @ self.unitary(first, 1).conj().T
        return [
            bound(self.pulse, _r_gate_angles(part)) for part in (first, self.angles(half_turn, 1))
        ]

    def flip(self, axis: float = 0.0) -> list[Gate]:
        (pulse,) = self.exact(X)
        return [bound(self.pulse, [np.pi, pulse.params[1] + axis]) if axis else pulse]


def _r_gate_angles(angles: Array) -> list[float]:
    """The tilt and the axis of a slot of one phased pulse."""
    tilt, axis = np.angle(np.exp(1j * (angles[1] - np.pi))), np.pi / 2 - angles[0]
    return [abs(tilt), np.angle(np.exp(1j * (axis + np.pi * (tilt < 0))))]


def _acts_as(gate: Gate, model: Gate) -> bool:
    """Whether ``gate`` has the parameters of ``model``, with the same meaning."""
    count = len(model.params)
    if gate.num_qubits != 1 or free_parameters(gate) != count:
        return False
    return equivalent(matrix_of(bound(gate, _PROBES[:count])), model.to_matrix())


def is_z_rotation(gate: Gate) -> bool:
    """Whether this is ``rz``, up to a phase."""
    if gate.num_qubits != 1 or free_parameters(gate) != 1:
        return False
    return equivalent(matrix_of(bound(gate, _PROBES[:1])), z_turn(_PROBES[0]))


def _gate_equal_to(gates: Sequence[Gate], unitary: Array) -> Gate | None:
    """The first gate that is ``unitary`` at some special angles."""
    for gate in gates:
        count = free_parameters(gate)
        for angles in itertools.product(_SPECIAL_ANGLES, repeat=count) if count < 3 else ():
            if equivalent(matrix_of(fixed := bound(gate, angles)), unitary):
                return fixed
    return None


def rotations_among(
    gates: Sequence[Gate], calibrated: Collection[str], qubits: Sequence[int]
) -> OneQubitRotations:
    """The cheapest way to make rotations from ``gates``, the one-qubit gates of ``qubits``."""
    if not gates:
        raise InputError(f"The device lists no one-qubit gates for qubits {list(qubits)}.")
    gates = sorted(gates, key=lambda gate: (free_parameters(gate), gate.name != "rz"))
    z = next((gate for gate in gates if is_z_rotation(gate)), None)
    if z is not None and (pulse := _gate_equal_to(gates, SX)) is not None:
        flips = [g for g in gates if g.name in calibrated or pulse.name not in calibrated]
        return SqrtXRotations((z.name, pulse.name), _gate_equal_to(flips, X), pulse, z)
    for kind, model in (
        (UGateRotations, UGate(*_PROBES)),
        (EquatorRotations, RGate(*_PROBES[:2])),
    ):
        for gate in gates:
            if _acts_as(gate, model):
                return kind((gate.name,), None, gate)
    return OneQubitRotations(tuple(gate.name for gate in gates if gate.name != "id"), None)
