"""Delays: their lengths in any unit, and on a device's time grid."""

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.utils import apply_prefix

from ..core import _checks
from ..core._errors import InputError
from ._chip import Chip
from ._wires import wires_of

#: Times this close, in seconds, differ only by rounding.
INSTANT = 1e-15


def allowed_delay(chip: Chip, duration: float) -> float:
    """The nearest idle time that the device's timing constraints allow."""
    duration = _checks.number(duration, "duration")
    if not chip.dt:
        return duration
    step = chip.grids[1]
    return float(round(duration / chip.dt / step) * step * chip.dt)


def append_delay(chip: Chip, circuit: QuantumCircuit, wire: int, seconds: float) -> None:
    """Append a delay, in the device's own time step if it has one."""
    if not chip.dt:
        if seconds > INSTANT:
            circuit.delay(float(f"{seconds:.12g}"), wire, unit="s")
    elif (steps := round(seconds / chip.dt)) > 0:
        circuit.delay(steps, wire, unit="dt")


def delay_seconds(delay: Instruction, dt: float | None) -> float:
    """The length of a delay in any unit."""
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
    """A circuit that was made for the time step ``dt``, with its delays in this device's."""
    if not dt or dt == chip.dt:
        return circuit
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "delay":
            seconds = delay_seconds(item.operation, dt)
            append_delay(chip, result, wires_of(circuit, item)[0], seconds)
        else:
            result.append(item)
    return result
