"""When instructions start: schedules on a device's time grid, with every wait as a delay."""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Instruction
from qiskit.utils import apply_prefix

from ..core import _checks
from ..core._errors import InputError
from ._calibration import Qubits
from ._chip import Chip
from ._wires import instructions, plain_name, wires_of

# Times this close, in seconds, differ only by rounding.
_INSTANT = 1e-15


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
        if seconds > _INSTANT:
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


def length_of(chip: Chip, operation: Instruction, qubits: Qubits) -> float:
    """The seconds that an instruction takes, in whole time steps."""
    if operation.name == "barrier":
        return 0.0
    if operation.name == "delay":
        seconds = delay_seconds(operation, chip.dt)
    elif isinstance(operation, ControlFlowOp):
        seconds = max(
            sum(length_of(chip, op, tuple(qubits[w] for w in on)) for op, on in instructions(block))
            for block in operation.blocks
        )
    else:
        seconds = chip.duration(operation.name, qubits)
    return round(seconds / chip.dt) * chip.dt if chip.dt else seconds


def _next_start(chip: Chip, earliest: float, grid: int) -> float:
    if not chip.dt:
        return earliest
    return math.ceil(round(earliest / chip.dt) / grid) * grid * chip.dt


def scheduled(chip: Chip, circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """The circuit with wire ``i`` on ``qubits[i]``, and each instruction as early as it may start.

    Every wait is a delay, since Aer relaxes a qubit only in those. That includes the wait of a
    conditional gate for its readout. All wires end together, unless the circuit ends by measuring.
    """
    timed = QuantumCircuit(len(qubits), name=circuit.name)
    timed.add_bits(circuit.clbits)
    timed.add_register(*circuit.cregs)
    clocks, readouts_end = [0.0] * len(qubits), 0.0
    gate_grid, readout_grid = chip.grids
    last = max((k for k, item in enumerate(circuit.data) if item.name != "measure"), default=-1)

    def wait_until(wires: Sequence[int], time: float) -> None:
        for wire in wires:
            append_delay(chip, timed, wire, time - clocks[wire])
            clocks[wire] = time

    for position, item in enumerate(circuit.data):
        wires = wires_of(circuit, item)
        start = max((clocks[wire] for wire in wires), default=0.0)
        if isinstance(item.operation, ControlFlowOp):
            start = max(start, readouts_end)
        if item.name != "delay":
            reads = plain_name(item.name) in ("measure", "reset")
            start = _next_start(chip, start, readout_grid if reads else gate_grid)
        wait_until(wires, start)
        if position > last:  # Nothing waits for the final measurements, so they need no length.
            timed.append(item.operation, wires, item.clbits)
            continue
        end = start + length_of(chip, item.operation, tuple(qubits[wire] for wire in wires))
        if item.name == "delay":
            wait_until(wires, _next_start(chip, end, gate_grid))
            continue
        timed.append(item.operation, wires, item.clbits)
        for wire in wires:
            clocks[wire] = end
        if plain_name(item.name) == "measure":
            readouts_end = max(readouts_end, end)
    if last == len(circuit.data) - 1:
        wait_until(range(len(qubits)), _next_start(chip, max(clocks), gate_grid))
    return timed


def aligned(chip: Chip, circuit: QuantumCircuit) -> QuantumCircuit:
    """A circuit on physical qubits, with its delays in ``dt`` and every start on the time grid.

    Waits are spelled out only if some instruction's length could put a later one off the grid.
    """
    if not chip.dt:
        return circuit
    gate_grid, readout_grid = chip.grids
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "delay":
            steps = round(delay_seconds(item.operation, chip.dt) / chip.dt / gate_grid) * gate_grid
            result.delay(steps, item.qubits[0], unit="dt")
        else:
            result.append(item)
    steps_before_readout = (
        round(length_of(chip, operation, wires) / chip.dt)
        for operation, wires in instructions(result)
        if operation.name != "measure"
    )
    if readout_grid == 1 or not any(steps % readout_grid for steps in steps_before_readout):
        return result
    return scheduled(chip, result, range(result.num_qubits))
