"""From timed steps to a circuit, with every wait written as a delay."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence

from qiskit.circuit import Barrier, CircuitInstruction, ClassicalRegister, Measure

from ...devices._wires import plain_name
from ...schedules._schedule import Schedule
from ...schedules._steps import Step
from ...schedules._wait_noise import WaitNoise
from ...schedules._writing import StepWriter
from ..waits._plan import Readout

#: The register that the helpers are read into.
FLAGS = "flags"


def readout_steps(
    readouts: Sequence[Readout], noise: WaitNoise
) -> tuple[list[Step], ClassicalRegister]:
    """The helpers' measurements, and the register with a bit for each, in order of time."""
    clock = noise.clock
    reads = sorted((one.start, helper) for one in readouts for helper in one.after.code.helpers)
    flags = ClassicalRegister(len(reads), FLAGS)
    steps = []
    for (start, helper), bit in zip(reads, flags, strict=True):
        ticks = noise.readout(helper).ticks or 0
        item = CircuitInstruction(Measure(), [clock.wires[helper]], [bit])
        padding = -ticks % clock.grid
        steps.append(Step(item, (helper,), ticks + padding, padding, start, math.inf))
    return steps, flags


class CircuitWriter(StepWriter):
    """Writes a schedule's steps, and those added to it, in order of time."""

    def __init__(
        self,
        schedule: Schedule,
        added: Iterable[Step],
        helpers: Collection[int],
        flags: ClassicalRegister,
    ) -> None:
        super().__init__(schedule.circuit.copy_empty_like(), schedule.clock)
        self._everyone = tuple(sorted({*schedule.used, *helpers}))
        if flags.size:
            self.circuit.add_register(flags)
        own = [step for step in schedule.steps if step.item.name != "delay" or step.is_untimed]
        steps = sorted([*own, *added], key=lambda step: (step.start, step.length > 0, step.rank))
        for step in steps:
            if step.is_untimed:
                self._write_barrier(self._everyone, step.start)
                self.write(step)
                self._write_barrier(self._everyone, step.start)
            elif step.item.name == "barrier":
                self._write_barrier(step.qubits, step.start, step.item.label)
            else:
                self.write(step)
        self._fill_to_the_end(schedule)

    def _write_barrier(self, qubits: Sequence[int], time: int, label: str | None = None) -> None:
        """A barrier keeps its time, and leaves out a qubit that is then amid an added gate."""
        if free := tuple(qubit for qubit in qubits if self.free_from[qubit] <= time):
            wires = [self.clock.wires[qubit] for qubit in free]
            self.write(
                Step(CircuitInstruction(Barrier(len(free), label), wires), free, 0, start=time)
            )

    def _fill_to_the_end(self, schedule: Schedule) -> None:
        """Let the circuit's qubits wait until it ends.

        Not after a last measurement, though: simulators would then run each shot on its own.
        """
        last_names = {
            qubit: step.item.name
            for step in schedule.steps
            if step.item.name != "barrier"
            for qubit in step.qubits
        }
        for qubit, name in last_names.items():
            is_open = plain_name(name) != "measure" and qubit in schedule.used
            is_only_delayed = name == "delay" and qubit not in self._everyone
            if is_open or is_only_delayed:
                self.wait([qubit], schedule.length)
