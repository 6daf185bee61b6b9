"""The model of readout error that all of the package's simulations and estimates share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..core._linalg import Array
from ..core._transfer import GROUND
from ._chip import Chip


class ReadoutConfusion(NamedTuple):
    """The error probabilities of one qubit's measurement.

    Attributes:
        misread_zero: The probability that a qubit in |0⟩ is read as 1.
        misread_one: The probability that a qubit in |1⟩ is read as 0, including through decay.
        decay: The probability that a qubit in |1⟩ decays before it is read. Unlike a plain
            misreading, a decay leaves the qubit in |0⟩.
    """

    misread_zero: float
    misread_one: float
    decay: float = 0.0

    @classmethod
    def of(
        cls, chip: Chip, qubit: int, scale: float = 1.0, *, name: str = "measure"
    ) -> ReadoutConfusion:
        """Return the errors of the measurement instruction ``name``, multiplied by ``scale``.

        The ``Target`` must list the measurement's error, which sets the mean of ``misread_zero``
        and ``misread_one``. ``chip.misreadings`` sets only the ratio of the two probabilities. A
        user who edits the listed error therefore changes both probabilities.

        The ratio is 1 if ``name`` is not ``measure``, if the scaled mean is 0.5 or more, or if
        ``chip.misreadings`` lacks the qubit.
        """
        error = scale * chip.error(name, (qubit,))
        zero, one = chip.misreadings.get(qubit, (0, 0)) if name == "measure" else (0, 0)
        if not zero + one or error >= 0.5:
            return cls(error, error)
        return cls(2 * error * zero / (zero + one), 2 * error * one / (zero + one))

    @property
    def mean(self) -> float:
        """The probability of misreading a uniformly random bit."""
        return (self.misread_zero + self.misread_one) / 2

    @property
    def contrast(self) -> float:
        """The factor by which the readout shrinks the expectation of Z."""
        return 1 - 2 * self.mean

    def without_start(self, start: float) -> ReadoutConfusion:
        """Return these errors with the contribution of state preparation subtracted.

        A calibration's readout errors include shots in which the qubit started in the wrong state.
        ``start`` is the probability of such a wrong start.
        """
        from_start = start * max(self.contrast, 0.0) / max(1 - 2 * start, 1e-6)
        return ReadoutConfusion(*(max(error - from_start, 0.0) for error in self[:2]))

    @property
    def confusion(self) -> Array:
        """The 2×2 matrix of probabilities, indexed by [true bit, reading]."""
        zero, one, _ = self
        return np.array([[1 - zero, zero], [one, 1 - one]])

    def effect(self, reading: int) -> Array:
        """Return the row vector that gives the probability of ``reading``, which is 0 or 1.

        Multiply the vector by the qubit's state, given as the expectation values of (I, X, Y, Z).
        """
        sign, bias = (-1) ** reading, self.misread_one - self.misread_zero
        return np.array([1 + sign * bias, 0, 0, sign * self.contrast]) / 2

    def collapse(self, reading: int) -> Array:
        """Return the 4×4 Pauli transfer matrix of a measurement that gives ``reading``.

        The output state is not normalised: its trace is the probability of the reading.
        """
        zero, one = (np.outer(level, level) / 2 for level in (GROUND, GROUND * [1, 0, 0, -1]))
        decayed = np.outer(GROUND, GROUND * [1, 0, 0, -1]) / 2
        of_zero, of_one = self.confusion[:, reading]
        after_decay = self.decay * of_zero
        return np.asarray(of_zero * zero + (of_one - after_decay) * one + after_decay * decayed)


def usable_readouts(chip: Chip, qubits: Iterable[int]) -> dict[int, ReadoutConfusion]:
    """Map each of ``qubits`` to its readout errors, if its mean error is listed and below 0.5."""
    listed = {qubit: chip.listed_error("measure", (qubit,)) for qubit in qubits}
    return {q: ReadoutConfusion.of(chip, q) for q, e in listed.items() if e is not None and e < 0.5}
