"""Approximate a device's noise by Pauli errors, for the estimates that searches and plans use.

Pauli noise multiplies the expectation of each Pauli operator by a *factor* of at most 1. The *cost*
of some noise is minus the log of its factor, so the costs of successive operations add up.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core._errors import without_warnings
from ..core._linalg import Array
from ..core._transfer import SIGNS, gate_error
from ..devices._calibration import Pair, Qubits
from ..devices._chip import Chip
from ..devices.idling._device_noise import DeviceNoise

# The rotation angle of each of these gates, in radians. The model over-rotates the gate by
# `pulse_error` times this angle.
_PULSE_ANGLES = {"x": math.pi, "sx": math.pi / 2}


class GateCost(NamedTuple):
    """The noise and the duration of one gate.

    Attributes:
        factors: The factor of each Pauli on the gate's qubits, starting with the identity.
        cost: Minus the log of the mean factor, over the Paulis other than the identity.
        seconds: The gate's duration.
    """

    factors: Array
    cost: float
    seconds: float


class PauliNoise:
    """The Pauli approximation of one calibration under a ``DeviceNoise`` model.

    Attributes:
        detuning: The rate at which detuning rotates each qubit about Z, in radians per second.
        zz: ``zz[a][b]`` is the rate at which ZZ changes the phase of |11⟩ on the qubits ``a`` and
            ``b``, in radians per second.
        times: A cached function from a qubit to its T1 and T2, in seconds.
        gate: A cached function from a gate's name and qubits to its ``GateCost``.
        chances: A cached function from a gate's name and qubits to the probabilities of its Pauli
            errors (see :meth:`_chances`).
    """

    def __init__(self, chip: Chip, model: DeviceNoise) -> None:
        self.chip, self.model = chip, model
        self.detuning = 2 * math.pi * model.detuning
        self.zz: dict[int, dict[int, float]] = defaultdict(dict)
        for (a, b), hertz in model.all_zz(chip).items():
            self.zz[a][b] = self.zz[b][a] = 2 * math.pi * hertz
        self.times, self.gate = cache(self._times), cache(self._gate)
        self.chances = cache(self._chances)

    def _times(self, qubit: int) -> tuple[float, float]:
        with without_warnings():  # Most qubits that are looked up here are never used.
            (t1,), (t2,) = self.chip.times([qubit])
        return t1, t2

    def _gate(self, name: str, qubits: Qubits) -> GateCost:
        error, duration = self.chip.error_and_duration(name, qubits)
        factors = gate_error(list(map(self.times, qubits)), error, duration).diagonal()
        return GateCost(factors, cost_of(factors[1:].mean()), duration)

    def pulse(self, qubit: int) -> GateCost:
        """The noise of the qubit's *pulse*: the gate, such as ``sx``, used to build rotations."""
        return self.gate(self.chip.rotations([qubit]).names[-1], (qubit,))

    def _chances(self, name: str, qubits: Qubits) -> Array:
        """The probability of each Pauli error after a gate, with 0 in the identity's entry.

        The order is I, X, Y, Z. For two qubits, the first qubit's Pauli varies fastest.
        """
        factors = self.gate(name, qubits).factors
        signs = SIGNS if len(qubits) == 1 else np.kron(SIGNS, SIGNS)
        chances = np.maximum(signs @ factors / len(factors), 0)
        if name in _PULSE_ANGLES:
            chances[1] += (_PULSE_ANGLES[name] * self.model.pulse_error / 2) ** 2
        chances[0] = 0
        return np.asarray(chances)

    def coupling(self, pair: Pair) -> GateCost:
        """The noise of the two-qubit gate on a pair of qubits that has a working gate."""
        entangler, qubits, _ = self.chip.couplings[min(pair), max(pair)]
        return self.gate(entangler.name, qubits)


def cost_of(pauli_factor: float) -> float:
    """Minus the log of a factor. The factor is clipped at 1e-6, so that the cost stays finite."""
    return -math.log(max(pauli_factor, 1e-6))
