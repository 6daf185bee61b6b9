"""The model of readout error. Every evaluator takes its form of it from here."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..core._linalg import Array
from ..core._transfer import GROUND
from ._chip import Chip


class ReadoutConfusion(NamedTuple):
    """The chances that a qubit in 0 is read as 1, and that one in 1 is read as 0.

    ``decay`` is the chance that a 1 decays before it is read, and so stays a 0 afterwards. Those
    shots are counted in ``misread_one``.
    """

    misread_zero: float
    misread_one: float
    decay: float = 0.0

    @classmethod
    def of(
        cls, chip: Chip, qubit: int, scale: float = 1.0, *, name: str = "measure"
    ) -> ReadoutConfusion:
        """The error of the measurement ``name``, times ``scale``. It must be known.

        The instruction's own error is the mean. The directed errors of the plain measurement split
        it, so that a ``Target`` whose error was changed keeps the new one.
        """
        error = scale * chip.error(name, (qubit,))
        zero, one = chip.misreadings.get(qubit, (0, 0)) if name == "measure" else (0, 0)
        if not zero + one or error >= 0.5:
            return cls(error, error)
        return cls(2 * error * zero / (zero + one), 2 * error * one / (zero + one))

    @property
    def mean(self) -> float:
        """The chance of misreading a random bit."""
        return (self.misread_zero + self.misread_one) / 2

    @property
    def contrast(self) -> float:
        """The factor by which the readout shrinks the expectation of Z."""
        return 1 - 2 * self.mean

    def without_start(self, start: float) -> ReadoutConfusion:
        """What is left of listed errors, which also count a wrong start of this chance."""
        from_start = start * max(self.contrast, 0.0) / max(1 - 2 * start, 1e-6)
        return ReadoutConfusion(*(max(error - from_start, 0.0) for error in self[:2]))

    @property
    def confusion(self) -> Array:
        """The chance of each reading (column) for each true bit (row)."""
        zero, one, _ = self
        return np.array([[1 - zero, zero], [one, 1 - one]])

    def effect(self, reading: int) -> Array:
        """The row that takes a wire's state, in the Pauli basis, to the chance of a reading."""
        sign, bias = (-1) ** reading, self.misread_one - self.misread_zero
        return np.array([1 + sign * bias, 0, 0, sign * self.contrast]) / 2

    def collapse(self, reading: int) -> Array:
        """The transfer matrix of a measurement that gives this reading."""
        zero, one = (np.outer(level, level) / 2 for level in (GROUND, GROUND * [1, 0, 0, -1]))
        decayed = np.outer(GROUND, GROUND * [1, 0, 0, -1]) / 2
        of_zero, of_one = self.confusion[:, reading]
        after_decay = self.decay * of_zero
        return np.asarray(of_zero * zero + (of_one - after_decay) * one + after_decay * decayed)


def usable_readouts(chip: Chip, qubits: Iterable[int]) -> dict[int, ReadoutConfusion]:
    """The error of those ``qubits`` whose readout is calibrated, and better than a guess."""
    listed = {qubit: chip.listed_error("measure", (qubit,)) for qubit in qubits}
    return {q: ReadoutConfusion.of(chip, q) for q, e in listed.items() if e is not None and e < 0.5}
