"""Small records for an instruction's calibration data, and functions to validate and rank it."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..core._errors import InputError
from ._calibration import DEAD, Pair, Qubits, name_qubits
from .gates._two_qubit import TwoQubitGate


class InstructionFigures(NamedTuple):
    """An instruction's error rate, and its duration in seconds. A missing value is None."""

    error: float | None
    duration: float | None

    @property
    def dead(self) -> bool:
        """Whether the instruction is out of order, which an error rate of 1 indicates."""
        return self.error is not None and self.error >= DEAD

    @property
    def usable(self) -> bool:
        """Whether the error and the duration are both known, and the instruction works."""
        return None not in self and not self.dead


class PairGate(NamedTuple):
    """The two-qubit gate of a coupled pair. ``qubits`` is in the order of the gate's arguments."""

    entangler: TwoQubitGate
    qubits: Pair
    figures: InstructionFigures


class MidCircuitNames(NamedTuple):
    """The names of the instructions that measure and reset a qubit in the middle of a circuit."""

    measure: str = "measure"
    reset: str = "reset"


NO_FIGURES = InstructionFigures(None, None)


def is_nan(value: float | None) -> bool:
    """Whether a value is NaN. None does not count as NaN."""
    return value is not None and math.isnan(value)


def checked_figure(value: float | None, name: str, quantity: str, qubits: Qubits) -> float | None:
    """Validate an error rate or a duration, and return it. None and NaN both give None.

    ``name`` is the instruction's name, and ``quantity`` is ``"error"`` or ``"duration"``.
    """
    if value is None or is_nan(value):
        return None
    if not 0 <= value < math.inf:
        raise InputError(
            f"The {name} {quantity} of {name_qubits(qubits)} cannot be {value}. Correct it."
        )
    return value


def preference(figures: InstructionFigures) -> tuple[float, float]:
    """Return a sort key that puts the best of several gates first.

    Working gates with a known error and duration come first, sorted by error and then by duration.
    Dead gates come next, then gates with no duration, and finally gates with no error rate.
    """
    error, duration = (math.inf if value is None else value for value in figures)
    return (error if figures.duration is not None else error + DEAD), duration
