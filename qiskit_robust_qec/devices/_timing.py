"""Convert the lengths of delays between units, and round them to a device's time grid.

Lengths are in seconds unless stated otherwise. ``dt`` is the device's time step. A device with no
``dt`` has no grid, and allows any length.
"""

import math

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Instruction
from qiskit.utils import apply_prefix

from ..core import _checks
from ..core._errors import InputError
from ..support._circuit_files import with_each_delay
from ._chip import Chip

#: A tolerance in seconds. Times that are closer than this differ only by rounding error.
INSTANT = 1e-15


def allowed_delay(chip: Chip, duration: float) -> float:
    """Round a duration to the nearest length that the device's timing constraints allow."""
    duration = _checks.number(duration, "duration")
    if not chip.dt:
        return duration
    step = chip.grids[1]
    return float(round(duration / chip.dt / step) * step * chip.dt)


def covering_delay(chip: Chip, duration: float) -> float:
    """Round a duration up to a length that the device's timing constraints allow."""
    if not chip.dt:
        return duration
    step = chip.grids[1] * chip.dt
    return float(math.ceil(duration / step - 1e-6) * step)


def _delay_of(chip: Chip, seconds: float) -> Delay:
    if chip.dt:
        return Delay(round(seconds / chip.dt), "dt")
    return Delay(float(f"{seconds:.12g}"), "s")


def append_delay(chip: Chip, circuit: QuantumCircuit, wire: int, seconds: float) -> None:
    """Append a delay to the qubit with index ``wire``, unless the length rounds to zero.

    The delay is written in ``dt`` if the device has a time step, and otherwise in seconds.
    """
    if seconds > INSTANT and (delay := _delay_of(chip, seconds)).params[0]:
        circuit.append(delay, [wire], copy=False)


def delay_seconds(delay: Instruction, dt: float | None) -> float:
    """Return a delay's length in seconds, whichever unit the delay uses."""
    length, unit = delay.params[0], delay.unit
    if unit == "expr":
        if not hasattr(length, "value"):
            raise InputError(f"The delay of {length} has no fixed length. Give it one.")
        length, unit = length.value.value(), length.value.unit()
    if unit != "dt":
        return float(length if unit == "s" else apply_prefix(length, unit))
    if not dt:
        raise InputError(
            f"The circuit has a delay of {length} dt, but the device has no time step dt. Give the "
            "delay in seconds."
        )
    return float(length * dt)


def retimed(chip: Chip, circuit: QuantumCircuit, dt: float | None) -> QuantumCircuit:
    """Convert a circuit's delays from another device's time step, ``dt``, to that of ``chip``."""
    if not dt or dt == chip.dt:
        return circuit
    return with_each_delay(circuit, lambda delay: _delay_of(chip, delay_seconds(delay, dt)))
