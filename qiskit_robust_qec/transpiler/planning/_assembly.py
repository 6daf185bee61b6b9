"""Write the finished circuit, from a schedule and the gates and readouts that protection adds.

Each instruction is given as a ``Step``, which has a start time and a duration. Gaps between steps
become delays. A real device may still move instructions (see ``schedules/_device_rules.py``), so
extra barriers, called *pins*, hold them at their planned times. Pins are placed in two cases:

- The device stops all qubits for an ``if_else``, or for an instruction of unknown duration. One pin
  goes before the instruction, and one goes after it. Both span all the qubits in use.
- The device runs measurements and resets in *layers*. All the instructions of one layer start
  together. Pins at the start and the end of a layer keep the device from delaying the layer, or
  merging it with another layer.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum

from qiskit.circuit import Barrier, CircuitInstruction, ClassicalRegister

from ...devices._wires import plain_name
from ...schedules._device_rules import is_readout, layers_of
from ...schedules._schedule import Schedule
from ...schedules._steps import Step
from ...schedules._wait_noise import WaitNoise
from ...schedules._writing import StepWriter
from ..waits._plan import Readout

#: The name of the classical register that holds the outcomes of the codes' helpers.
FLAGS = "flags"


class _WriteOrder(IntEnum):
    """The order in which steps with the same start time are written."""

    FIRST_BARRIER = 0
    INSTANT_STEPS = 1
    SECOND_BARRIER = 2
    LASTING_STEPS = 3


def readout_steps(
    readouts: Sequence[Readout], noise: WaitNoise
) -> tuple[list[Step], ClassicalRegister]:
    """Return the measurements of the codes' helpers, and the register that they write to.

    The register has one bit for each measurement, in order of time.
    """
    clock = noise.clock
    reads = {(one.start, helper): one for one in readouts for helper in one.code.helpers}
    flags = ClassicalRegister(len(reads), FLAGS)
    steps = []
    for (start, helper), bit in zip(sorted(reads), flags, strict=True):
        name, _, ticks = noise.readout(helper, reads[start, helper].reading.name)
        item = CircuitInstruction(noise.chip.operation(name), [clock.wires[helper]], [bit])
        length = reads[start, helper].end - start
        steps.append(Step(item, (helper,), length, length - (ticks or 0), start, math.inf))
    return steps, flags


class CircuitWriter(StepWriter):
    """Writes the steps of ``schedule``, the ``added`` steps and the pins, in order of time.

    The constructor does all the work. The results are the attributes ``circuit`` and ``starts``.
    """

    def __init__(self, schedule: Schedule, added: Iterable[Step], flags: ClassicalRegister) -> None:
        super().__init__(schedule.circuit.copy_empty_like(), schedule.clock)
        if flags.size:
            self.circuit.add_register(flags)
        own = [step for step in schedule.steps if step.item.name != "delay" or step.is_untimed]
        steps = sorted([*own, *added], key=_order)
        acting = [step for step in steps if step.item.name != "barrier"]
        self._done_at = _ends_of_use(schedule, acting)
        self._layer_ends: dict[int, int] = {}
        for step in sorted([*steps, *self._pins(acting, schedule.length)], key=_order):
            if step.item is None:
                self._write_pin(step.qubits, step.start)
            elif step.is_untimed:
                self._write_pin(self._live_at(step.start), step.start)
                self.write(step)
                self._write_pin(self._live_at(step.start), step.start)
            elif step.item.name == "barrier":
                # This is one of the user's barriers. A qubit that is in the middle of an added gate
                # would delay the barrier, so that qubit is left out.
                live = (q for q in step.qubits if self._done_at.get(q, -1) >= step.start)
                free = tuple(q for q in live if self.free_from[q] <= step.start)
                self._write_barrier(free, step.start, step.item.label)
            else:
                self.write(step)
                if is_readout(step):
                    self._layer_ends[step.qubits[0]] = step.end
                elif step.length and step.item.name == "if_else":
                    # The other qubits wait during the `if_else`, but get no delay, because IBM
                    # would run such a delay before the `if_else`. The next barrier makes them wait.
                    for qubit in self._live_at(step.end):
                        self.free_from[qubit] = step.end
        self.wait((q for q, end in self._done_at.items() if end == math.inf), schedule.length)

    def _live_at(self, time: int) -> tuple[int, ...]:
        """Return the qubits in use, except those whose final measurement ends before ``time``."""
        return tuple(sorted(qubit for qubit, end in self._done_at.items() if end >= time))

    def _pins(self, steps: Sequence[Step], length: int) -> list[Step]:
        """Return the pins as steps, with None as ``item`` and a ``_WriteOrder`` as ``rank``."""
        layers, end = layers_of(steps), max([length, *(step.end for step in steps)])
        moments = {(layer.start, _WriteOrder.SECOND_BARRIER) for layer in layers[1:]}
        moments |= {(layer.end, _WriteOrder.FIRST_BARRIER) for layer in layers if layer.end < end}
        for step in steps:
            if step.item.name == "if_else" and not step.is_untimed:
                moments |= {
                    (step.start, _WriteOrder.SECOND_BARRIER),
                    (step.end, _WriteOrder.FIRST_BARRIER),
                }
        times = sorted({end, *(time for time, _ in moments)})
        busy: dict[int, set[int]] = defaultdict(set)
        for step in steps if moments else ():
            inside = bisect.bisect_right(times, step.start), bisect.bisect_left(times, step.end)
            for time in times[slice(*inside)]:
                busy[time].update(step.qubits)
        free = {time: set(self._live_at(time)) - busy[time] for time in times}
        # Two barriers keep their order only if they share a qubit. If two successive pins share no
        # qubit, one unused qubit is added to every pin.
        if not all(free[earlier] & free[later] for earlier, later in itertools.pairwise(times)):
            for qubit in sorted(set(range(self.circuit.num_qubits)) - self._done_at.keys())[:1]:
                self._done_at[qubit] = math.inf
                free = {time: qubits | {qubit} for time, qubits in free.items()}
        return [Step(None, tuple(sorted(free[t])), 0, start=t, rank=order) for t, order in moments]

    def _write_pin(self, qubits: tuple[int, ...], time: int) -> None:
        # A readout may end before its layer does. The gap gets no delay, because IBM's scheduler
        # would postpone that delay until after the layer. The barrier makes the qubit wait instead.
        just_read = [qubit for qubit in qubits if self._layer_ends.get(qubit) == time]
        if len(just_read) == len(qubits) and qubits:
            just_read.remove(max(qubits, key=self.free_from.__getitem__))
        for qubit in just_read:
            self.free_from[qubit] = time
        last = self.circuit.data[-1] if self.starts and self.starts[-1] == time else None
        if last is None or last.name != "barrier" or self.clock.wires_of(last) != qubits:
            self._write_barrier(qubits, time)

    def _write_barrier(self, qubits: tuple[int, ...], time: int, label: str | None = None) -> None:
        if qubits:
            self.write(self.clock.new_step(Barrier(len(qubits), label), qubits).at(time))


def _ends_of_use(schedule: Schedule, acting: Sequence[Step]) -> dict[int, float]:
    """Map each qubit to the time after which it must get no more delays or barriers.

    That time is the end of the qubit's final measurement, because any later instruction would force
    simulators to run each shot separately. If the qubit's last step is not a measurement, the time
    is infinity.
    """
    ends: dict[int, float] = {}
    own = [step for step in schedule.steps if step.item.name != "barrier"]
    helper_readouts = [step for step in acting if step.rank == math.inf]
    for step in [*own, *helper_readouts]:
        for qubit in step.qubits:
            ends[qubit] = step.end if plain_name(step.item.name) == "measure" else math.inf
    return ends


def _order(step: Step) -> tuple[int, float, float]:
    if step.item is None:
        return step.start, step.rank, 0
    return (
        step.start,
        _WriteOrder.LASTING_STEPS if step.length else _WriteOrder.INSTANT_STEPS,
        step.rank,
    )
