"""An instruction's figures, and their checks."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..core._errors import InputError
from ._calibration import DEAD, Pair, Qubits, name_qubits
from .gates._two_qubit import TwoQubitGate


class InstructionFigures(NamedTuple):
    """An instruction's calibration. None stands for a figure that is not given."""

    error: float | None
    duration: float | None

    @property
    def dead(self) -> bool:
        """Whether the instruction is marked as out of order."""
        return self.error is not None and self.error >= DEAD

    @property
    def usable(self) -> bool:
        """Whether it works, and has both figures."""
        return None not in self and not self.dead


class PairGate(NamedTuple):
    """The two-qubit gate of a pair, with the qubits in the order that it takes them."""

    entangler: TwoQubitGate
    qubits: Pair
    figures: InstructionFigures


class MidCircuitNames(NamedTuple):
    """The instructions that read and reset a qubit while other qubits wait."""

    measure: str = "measure"
    reset: str = "reset"


NO_FIGURES = InstructionFigures(None, None)


def is_nan(value: float | None) -> bool:
    """Whether a figure is there, but is not a number."""
    return value is not None and math.isnan(value)


def checked_figure(value: float | None, name: str, quantity: str, qubits: Qubits) -> float | None:
    """A figure, where NaN is one more way to have none."""
    if value is None or is_nan(value):
        return None
    if not 0 <= value < math.inf:
        raise InputError(
            f"The {name} {quantity} of {name_qubits(qubits)} cannot be {value}. Correct it."
        )
    return value


def preference(figures: InstructionFigures) -> tuple[float, float]:
    """Calibrated gates come first, then dead ones, and last those of which nothing is known."""
    error, duration = (math.inf if value is None else value for value in figures)
    return (error if figures.duration is not None else error + DEAD), duration
