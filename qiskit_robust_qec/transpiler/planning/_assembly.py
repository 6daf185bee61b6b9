"""From timed steps to a circuit, with every wait written as a delay."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from qiskit.circuit import Barrier, CircuitInstruction, ClassicalRegister, Delay, Measure

from ...devices._wires import plain_name
from ...schedules._schedule import Timeline
from ...schedules._steps import Step
from ...schedules._wait_noise import WaitNoise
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
        steps.append(Step(item, (helper,), ticks, clock.rounded_up(ticks), start, float("inf")))
    return steps, flags


class CircuitWriter:
    """Writes a timeline's steps, and those added to it, in order of time.

    Attributes:
        circuit: The result.
        starts: When each of its instructions starts.
    """

    def __init__(
        self,
        timeline: Timeline,
        added: Iterable[Step],
        helpers: Collection[int],
        flags: ClassicalRegister,
    ) -> None:
        self._clock = timeline.clock
        self._everyone = tuple(sorted({*timeline.used, *helpers}))
        self._free_from = [0] * len(self._clock.wires)
        self._delays: dict[int, Delay] = {}
        self.starts: list[int] = []
        self.circuit = timeline.circuit.copy_empty_like()
        if flags.size:
            self.circuit.add_register(flags)
        own = [step for step in timeline.steps if step.item.name != "delay" or step.is_untimed]
        steps = sorted([*own, *added], key=lambda step: (step.start, step.length > 0, step.rank))
        for step in steps:
            if step.is_untimed:
                self._write_barrier(self._everyone, step.start)
                self._write(step)
                self._write_barrier(self._everyone, step.start)
            elif step.item.name == "barrier":
                self._write_barrier(step.qubits, step.start, step.item.label)
            else:
                self._write(step)
        self._fill_to_the_end(timeline)

    def _write(self, step: Step) -> None:
        for qubit in step.qubits:
            if step.start > self._free_from[qubit]:
                self._wait(qubit, step.start)
            self._free_from[qubit] = step.start + step.ticks
        self._append(step.item, step.start)

    def _write_barrier(self, qubits: Sequence[int], time: int, label: str | None = None) -> None:
        """A barrier keeps its time, and leaves out a qubit that is then amid an added gate."""
        if free := tuple(qubit for qubit in qubits if self._free_from[qubit] <= time):
            wires = [self._clock.wires[qubit] for qubit in free]
            self._write(
                Step(CircuitInstruction(Barrier(len(free), label), wires), free, 0, 0, time)
            )

    def _wait(self, qubit: int, until: int) -> None:
        ticks = until - self._free_from[qubit]
        if ticks not in self._delays:
            self._delays[ticks] = self._clock.delay(ticks)
        item = CircuitInstruction(self._delays[ticks], (self._clock.wires[qubit],))
        self._append(item, self._free_from[qubit])
        self._free_from[qubit] = until

    def _append(self, item: CircuitInstruction, start: int) -> None:
        # Qiskit's documented path for instructions that are known to fit the circuit.
        self.circuit._append(item)
        self.starts.append(start)

    def _fill_to_the_end(self, timeline: Timeline) -> None:
        """Let the circuit's qubits wait until it ends.

        Not after a last measurement, though: simulators would then run each shot on its own.
        """
        last_names = {
            qubit: step.item.name
            for step in timeline.steps
            if step.item.name != "barrier"
            for qubit in step.qubits
        }
        for qubit, name in last_names.items():
            is_open = plain_name(name) != "measure" and qubit in timeline.used
            is_only_delayed = name == "delay" and qubit not in self._everyone
            if (is_open or is_only_delayed) and self._free_from[qubit] < timeline.length:
                self._wait(qubit, timeline.length)
