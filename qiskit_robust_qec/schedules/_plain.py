"""Schedule a circuit and write its waits as delays, with no codes and no dynamical decoupling."""

from __future__ import annotations

from qiskit import QuantumCircuit

from ..devices._chip import Chip
from ._pins import is_pin
from ._schedule import SPACERS, Schedule
from ._writing import StepWriter


def plainly_scheduled(circuit: QuantumCircuit, chip: Chip, latency: float) -> QuantumCircuit:
    """Schedule a circuit with :meth:`Schedule.late`, and write every wait as a delay.

    Args:
        circuit: A circuit on the device's qubits, in native instructions. It may have free
            parameters.
        chip: The device.
        latency: The seconds from the end of a measurement until a condition can test its bit.
    """
    schedule = Schedule.late(chip, circuit, latency)
    writer = StepWriter(circuit.copy_empty_like(), schedule.clock)
    for step in sorted(schedule.steps, key=lambda step: (step.start, step.rank)):
        if step.item.name == "delay" and not step.is_untimed:
            writer.wait(step.qubits, step.end)
        else:
            writer.write(step)
    return writer.circuit


def has_written_waits(circuit: QuantumCircuit, chip: Chip) -> bool:
    """Whether a circuit's delays already fix its timing, so that it needs no scheduling.

    Two conditions must hold. The circuit contains a delay, and no qubit has an unfilled gap between
    two of its instructions. One kind of gap is allowed: a gap from a reset or a *pin* (a labelled
    barrier) to a barrier. ``_pins.without_padding`` leaves those gaps on purpose.

    The circuit's ``op_start_times`` is not used, because it may be lost when the circuit is saved
    with QPY or its parameters are bound.
    """
    if "delay" not in circuit.count_ops():
        return False
    free_from: dict[int, int] = {}
    may_wait_for_barrier: set[int] = set()
    schedule = Schedule.as_written(chip, circuit, unknown=0.0)
    # Ignore gaps that come from rounding, because `StepWriter` writes no delay for them.
    instant = 0 if chip.dt else schedule.clock.ticks(1e-12)
    for step in schedule.steps:
        name = step.item.name
        for qubit in step.qubits:
            is_excused = name == "barrier" and qubit in may_wait_for_barrier
            if step.start - free_from.get(qubit, step.start) > instant and not is_excused:
                return False
            if qubit in free_from or name not in SPACERS:
                free_from[qubit] = step.end
        if name == "reset" or (name == "barrier" and is_pin(step.item.operation)):
            may_wait_for_barrier.update(step.qubits)
        else:
            may_wait_for_barrier.difference_update(step.qubits)
    return True
