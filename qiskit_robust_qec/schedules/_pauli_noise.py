"""A device's noise seen as Pauli errors, which is how every search and plan estimates it.

A *cost* is minus the logarithm of the factor by which noise shrinks a Pauli operator. An *error* is
a process infidelity. Both add up while they are small.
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

# The gates that turn about X by a fixed angle, which a pulse error changes.
_PULSE_ANGLES = {"x": math.pi, "sx": math.pi / 2}


class GateCost(NamedTuple):
    """A gate's factor on each Pauli, the cost of its mean factor, and its duration in seconds."""

    factors: Array
    cost: float
    seconds: float


class PauliNoise:
    """The noise of one calibration under a model. Rates are per second, and phases in radians.

    Attributes:
        detuning: The rate at which each qubit turns.
        zz: By qubit and neighbour, the rate of the phase that their ZZ gives |11⟩.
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
        with without_warnings():  # Most of the qubits that are read here end up unused.
            (t1,), (t2,) = self.chip.times([qubit])
        return t1, t2

    def _gate(self, name: str, qubits: Qubits) -> GateCost:
        error, duration = self.chip.error_and_duration(name, qubits)
        factors = gate_error(list(map(self.times, qubits)), error, duration).diagonal()
        return GateCost(factors, cost_of(factors[1:].mean()), duration)

    def pulse(self, qubit: int) -> GateCost:
        """The pulse that a qubit's one-qubit gates are made of."""
        return self.gate(self.chip.rotations([qubit]).names[-1], (qubit,))

    def _chances(self, name: str, qubits: Qubits) -> Array:
        """The chance of each Pauli error after a gate. The first qubit's varies fastest."""
        factors = self.gate(name, qubits).factors
        signs = SIGNS if len(qubits) == 1 else np.kron(SIGNS, SIGNS)
        chances = np.maximum(signs @ factors / len(factors), 0)
        if name in _PULSE_ANGLES:
            chances[1] += (_PULSE_ANGLES[name] * self.model.pulse_error / 2) ** 2
        chances[0] = 0
        return np.asarray(chances)

    def coupling(self, pair: Pair) -> GateCost:
        """The two-qubit gate of a working pair."""
        entangler, qubits, _ = self.chip.couplings[min(pair), max(pair)]
        return self.gate(entangler.name, qubits)


def cost_of(pauli_factor: float) -> float:
    """The cost of a factor: minus its logarithm, kept finite."""
    return -math.log(max(pauli_factor, 1e-6))
