"""Build any one-qubit unitary from a device's native gates.

:func:`rotations_among` inspects the native gates, and returns a :class:`OneQubitRotations` of the
class that suits them.

A *slot* is a one-qubit unitary in a circuit, with three angles (a, b, c) that the package trains.
A slot is built from error-free Z rotations and from zero, one or two *pulses*, which are noisy
physical gates such as √X.

With two pulses, a slot can be any unitary, and its ideal action is ``Rz(c) √X Rz(b) √X Rz(a)`` on
every device. With fewer pulses, a slot usually has less error, but can make only some unitaries.
Which ones it can make depends on the device.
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
# Arbitrary angles in radians, at which a parametrised gate is compared with a known gate. They
# avoid special values, at which different gates could have the same matrix.
_PROBES = (0.37, 1.1, -0.6)
# The angles in radians to try when making a fixed gate, such as √X, from a parametrised gate.
_SPECIAL_ANGLES = (0.0, np.pi / 2, np.pi, -np.pi / 2)
# An angle or a matrix element that is smaller than this counts as zero.
_NEGLIGIBLE = 1e-13


def z_turn(angle: float) -> Array:
    """Return the matrix of ``Rz(angle)``."""
    return np.diag([np.exp(-0.5j * angle), np.exp(0.5j * angle)])


def slot_angles(unitary: Array) -> Array:
    """Return (a, b, c) such that ``Rz(c) √X Rz(b) √X Rz(a)`` equals ``unitary`` up to a phase."""
    theta, phi, lam = _EULER.angles(unitary)
    return np.array([lam, theta + np.pi, phi + np.pi])


@dataclass(frozen=True, eq=False)
class OneQubitRotations:
    """Builds one-qubit unitaries from native gates. This base class uses Qiskit's transpiler.

    Attributes:
        names: The names of the native gates that are needed to build an arbitrary unitary.
        single_flip: A single native gate to use for X, or None if X is built like other unitaries.
    """

    names: tuple[str, ...]
    single_flip: Gate | None

    def exact(self, unitary: Array) -> list[Gate]:
        """Return a short sequence of native gates that equals ``unitary`` up to a phase."""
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
        """Return the native gates of a π rotation about an axis in the XY plane.

        ``axis`` is the angle from X in radians. Rotations about X and -X are the same ideal gate,
        but they differ on a device, because they over-rotate in opposite directions.
        """
        return self.exact(z_turn(axis) @ X @ z_turn(-axis))


@dataclass(frozen=True, eq=False)
class TrainableRotations(OneQubitRotations):
    """Builds slots whose sequence of gates is fixed, so that their angles can be trained.

    A slot is modelled as three steps. Each step applies a Z rotation, then a fixed unitary, and
    then noise. :meth:`between` gives the fixed unitaries, and :meth:`errors` gives the noise. In
    all methods, ``pulses`` is the slot's number of pulses: 0, 1 or 2.

    Attributes:
        pulse: The native gate that causes the slot's error, such as ``sx``.
    """

    pulse: Gate

    def between(self, pulses: int) -> list[Array]:
        """Return the fixed unitary that follows each of a slot's three Z rotations."""
        return [SX if k < pulses else np.eye(2) for k in range(3)]

    def ties(self, pulses: int) -> Array:
        """Return the matrix T that maps a slot's three parameters to its Z rotations' angles.

        With two pulses, T is the identity. With fewer, the native gates may not allow three free
        angles. For example, T may set all three to zero, or may replace c with -a.
        """
        return np.eye(3) * (pulses > 0)

    def unitary(self, angles: Array, pulses: int) -> Array:
        """Return the ideal 2×2 unitary of a slot with these angles."""
        result = np.eye(2, dtype=complex)
        for angle, step in zip(self.ties(pulses) @ angles, self.between(pulses), strict=True):
            result = step @ z_turn(angle) @ result
        return result

    def angles(self, unitary: Array, pulses: int) -> Array:
        """Return a slot's three angles for ``unitary``.

        With two pulses the slot is exact. With fewer pulses it may only approximate ``unitary``.
        """
        _, phi, lam = _EULER.angles(unitary)
        fewer = [phi + lam, 0, 0], [lam - np.pi / 2, phi + np.pi / 2, 0]
        return slot_angles(unitary) if pulses == 2 else np.array(fewer[pulses], float)

    def fewest_pulses(self, unitary: Array) -> int:
        """Return the fewest pulses with which a slot can make ``unitary`` exactly."""
        for pulses in (0, 1):
            if equivalent(self.unitary(self.angles(unitary, pulses), pulses), unitary):
                return pulses
        return 2

    def errors(self, pulses: int, noise: Array) -> list[Array]:
        """Return the Pauli transfer matrix of the noise after each of a slot's three steps.

        ``noise`` is the Pauli transfer matrix of the noise of one :attr:`pulse` gate.
        """
        return [noise if k < pulses else np.eye(4) for k in range(3)]

    def gate_count(self, pulses: int) -> int:
        """Return the number of :attr:`pulse` gates in a slot."""
        return pulses

    def gates(self, angles: Array, pulses: int) -> list[Gate]:
        """Return the native gates of a slot with these angles, in circuit order."""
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
    """For devices with a native gate that can be any one-qubit unitary, such as ``u``.

    A slot is one such gate whether ``pulses`` is 1 or 2, and is empty if ``pulses`` is 0.
    """

    def errors(self, pulses: int, noise: Array) -> list[Array]:
        return [np.eye(4), np.eye(4), noise if pulses else np.eye(4)]

    def gate_count(self, pulses: int) -> int:
        return min(pulses, 1)

    def gates(self, angles: Array, pulses: int) -> list[Gate]:
        return [bound(self.pulse, _EULER.angles(self.unitary(angles, pulses)))] if pulses else []


@dataclass(frozen=True, eq=False)
class EquatorRotations(TrainableRotations):
    """For devices that can only rotate about axes in the XY plane, such as IQM's.

    A slot with one pulse is one such rotation, an ``r`` gate. A slot with two pulses adds a π
    rotation about a second axis in the plane, and can then be any unitary.
    """

    def between(self, pulses: int) -> list[Array]:
        return [SX, SX, z_turn(np.pi)] if pulses == 1 else super().between(pulses)

    def errors(self, pulses: int, noise: Array) -> list[Array]:
        # All noise is placed at the end of the slot. Let N be one pulse's noise, and P the second
        # pulse, a π rotation. The first pulse is followed by N P N = (N P N P⁻¹) P. Since N
        # commutes with Z rotations, P N P⁻¹ is the same for every axis of P, and equals X N X.
        flip = np.diag([1, 1, -1, -1])
        return [np.eye(4), np.eye(4), [np.eye(4), noise, noise @ flip @ noise @ flip][pulses]]

    def ties(self, pulses: int) -> Array:
        return np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0]]) if pulses == 1 else super().ties(pulses)

    def angles(self, unitary: Array, pulses: int) -> Array:
        """Return a slot's angles. A one-pulse slot equals ``unitary`` up to a final Z rotation."""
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
    """Convert the angles of a one-pulse slot to the parameters (θ, φ) of an ``r`` gate."""
    tilt, axis = np.angle(np.exp(1j * (angles[1] - np.pi))), np.pi / 2 - angles[0]
    return [abs(tilt), np.angle(np.exp(1j * (axis + np.pi * (tilt < 0))))]


def _acts_as(gate: Gate, model: Gate) -> bool:
    """Whether ``gate`` is the same parametrised gate as ``model``, up to a phase.

    ``model`` must have its parameters set to the first values of ``_PROBES``.
    """
    count = len(model.params)
    if gate.num_qubits != 1 or free_parameters(gate) != count:
        return False
    return equivalent(matrix_of(bound(gate, _PROBES[:count])), model.to_matrix())


def is_z_rotation(gate: Gate) -> bool:
    """Whether a gate has one free parameter, and equals ``rz`` of that angle up to a phase."""
    if gate.num_qubits != 1 or free_parameters(gate) != 1:
        return False
    return equivalent(matrix_of(bound(gate, _PROBES[:1])), z_turn(_PROBES[0]))


def _gate_equal_to(gates: Sequence[Gate], unitary: Array) -> Gate | None:
    """Return the first of ``gates`` that can equal ``unitary`` up to a phase, or None.

    A gate with one or two free parameters is tried at ``_SPECIAL_ANGLES``, and is returned with its
    parameters bound. Gates with more parameters are skipped.
    """
    for gate in gates:
        count = free_parameters(gate)
        for angles in itertools.product(_SPECIAL_ANGLES, repeat=count) if count < 3 else ():
            if equivalent(matrix_of(fixed := bound(gate, angles)), unitary):
                return fixed
    return None


def rotations_among(
    gates: Sequence[Gate], calibrated: Collection[str], qubits: Sequence[int]
) -> OneQubitRotations:
    """Choose how to build one-qubit unitaries from the native ``gates``.

    The first choice is Z rotations with √X, the second is a general gate such as ``u``, and the
    third is ``r``. If none of these is available, Qiskit's transpiler builds the unitaries.

    Args:
        gates: The one-qubit gates that all of ``qubits`` offer.
        calibrated: The names of the gates that work and have calibration data on all ``qubits``.
        qubits: The qubit numbers, for the error message.
    """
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
