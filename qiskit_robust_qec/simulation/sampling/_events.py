"""Convert a scheduled circuit into events, which are operations that each act at one instant.

A gate acts at the middle of its duration, a measurement at its start, and a reset at its end. Each
instruction inside an ``if_else`` becomes a separate event that carries the condition. The
``if_else`` always lasts as long as its longer branch, whichever branch a shot takes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Gate, Measure, Reset
from qiskit.circuit.library import XGate

from ...core._errors import InputError
from ...devices._calibration import Qubits, name_qubits
from ...devices._chip import Chip
from ...devices._wires import instructions, plain_name, wires_of
from ...schedules._clock import Clock
from ...schedules._device_rules import with_latency
from ...schedules._schedule import SPACERS
from ...schedules._steps import Step, timed_early
from ._conditions import Condition

#: The index of a noiseless extra qubit, which is not on the device. This qubit is used to copy the
#: value of a condition into a spare classical bit.
SCRATCH = -1


class Event(NamedTuple):
    """An operation on one or two qubits that acts at one instant. All times are in seconds.

    Attributes:
        kind: ``"gate"``, ``"measure"``, ``"reset"`` or ``"zz"``.
        time: The instant at which the event acts.
        qubits: The physical qubits.
        operation: The instruction. For a ZZ event, an array with the phase that ZZ gives to each of
            the pair's four basis states.
        start: The time at which the instruction starts.
        end: The time at which the instruction ends.
        condition: The classical condition under which the event acts. None means always.
        bit: The number of the bit that a measurement writes.
        is_final: Whether the event is a measurement after which the qubit's state is not needed.
        waits: A pair (elapsed, relaxing) for each qubit. ``elapsed`` is the time since the qubit's
            previous event. ``relaxing`` is ``elapsed`` minus the time spent in unconditional
            instructions, whose own noise already includes relaxation.
    """

    kind: str
    time: float
    qubits: Qubits
    operation: Any
    start: float = 0.0
    end: float = 0.0
    condition: Condition | None = None
    bit: int = -1
    is_final: bool = False
    waits: tuple[tuple[float, float], ...] = ()

    @property
    def bits(self) -> tuple[int, ...]:
        """The numbers of the classical bits that the event tests or writes."""
        tested = self.condition.bits if self.condition else ()
        return (*tested, self.bit) if self.kind == "measure" else tested


def require_simulable(circuit: QuantumCircuit, chip: Chip, qubits: Qubits | None = None) -> None:
    """Raise ``InputError`` unless the device can run the circuit and the sampler can simulate it.

    If ``circuit`` is a branch of an ``if_else``, ``qubits`` gives its physical qubits.
    """
    remedy = "Transpile the circuit for this backend first."
    if circuit.num_qubits > chip.num_qubits:
        raise InputError(
            f"The circuit has {circuit.num_qubits} qubits, and the device {chip.num_qubits}. "
            f"{remedy}"
        )
    seen = set()
    for item in circuit.data:
        name = item.name
        if name in SPACERS or (name != "if_else" and (name, item.qubits) in seen):
            continue
        seen.add((name, item.qubits))
        on = tuple(wire if qubits is None else qubits[wire] for wire in wires_of(circuit, item))
        is_known = isinstance(item.operation, Gate) or plain_name(name) in ("measure", "reset")
        if name == "if_else":
            if not chip.offers(name) and chip.lists_control_flow:
                raise InputError("The circuit has an if_test, but this device offers no if_else.")
            for block in item.operation.blocks:
                require_simulable(block, chip, on)
        elif item.is_control_flow() or name == "store":
            raise InputError(
                f"SimulatedSampler cannot run a {name}. Write it with if_test on measured bits, "
                "and unroll any loop."
            )
        elif not chip.offers(name, on):
            raise InputError(
                f"The circuit is not an ISA circuit: the device has no {name} on "
                f"{name_qubits(on)}. {remedy}"
            )
        elif not is_known or len(on) > 2:
            raise InputError(
                f"SimulatedSampler has no noise model for {name} on {name_qubits(on)}. Use gates "
                "on one or two qubits, measurements and resets."
            )


def events_of(circuit: QuantumCircuit, chip: Chip, latency: float) -> list[Event]:
    """Return the circuit's events in order of time.

    Each instruction starts as early as the circuit's delays allow. An ``if_else`` also waits until
    ``latency`` seconds after the bits of its condition have been measured.
    """
    clock = Clock(chip, circuit, unknown=0.0)
    steps = [clock.step(item, clock.wires_of(item)) for item in circuit.data]
    timed = timed_early(list(with_latency(steps, clock.ticks(latency))))
    numbers = {bit: number for number, bit in enumerate(circuit.clbits)}
    events = _EventReader(clock, circuit.num_clbits).read(timed, numbers, 0, None)
    return sorted(events, key=lambda event: event.time)


class _EventReader:
    """Converts scheduled instructions into events, including the instructions in an ``if_else``.

    Some conditions must be saved in extra classical bits. These *spare* bits are numbered from
    ``first_spare_bit``, after the circuit's own bits.
    """

    def __init__(self, clock: Clock, first_spare_bit: int) -> None:
        self._clock, self._spare_bit = clock, first_spare_bit

    def read(
        self,
        steps: Sequence[Step],
        numbers: Mapping[Clbit, int],
        offset: int,
        condition: Condition | None,
    ) -> Iterator[Event]:
        for step in steps:
            if step.item is None or step.item.name in SPACERS:
                continue
            if step.item.name == "if_else":
                yield from self._branches(step, numbers, offset + step.start, condition)
                continue
            first, last = offset + step.start, offset + step.end
            kind = plain_name(step.item.name)
            kind = kind if kind in ("measure", "reset") else "gate"
            moment = {"measure": first, "gate": (first + last) / 2, "reset": last}[kind]
            time, start, end = (ticks * self._clock.tick for ticks in (moment, first, last))
            bit = numbers[step.item.clbits[0]] if kind == "measure" else -1
            yield Event(kind, time, step.qubits, step.item.operation, start, end, condition, bit)

    def _branches(
        self, step: Step, numbers: Mapping[Clbit, int], start: int, outer: Condition | None
    ) -> Iterator[Event]:
        operation = step.item.operation
        test = Condition.of(operation.condition, numbers)
        if any(_has_measurement(block) for block in operation.blocks):
            # A measurement in a branch may overwrite the bits of the condition. So the condition's
            # value is first saved in a spare bit.
            time, bit = start * self._clock.tick, self._spare_bit
            yield Event("reset", time, (SCRATCH,), Reset(), time, time)
            yield Event("gate", time, (SCRATCH,), XGate(), time, time, test)
            yield Event("measure", time, (SCRATCH,), Measure(), time, time, bit=bit)
            test, self._spare_bit = Condition((bit,)), bit + 1
        for block, own in zip(operation.blocks, (test, ~test), strict=False):
            steps = [
                self._clock.step(item, tuple(step.qubits[wire] for wire in wires_of(block, item)))
                for item in block.data
            ]
            inner = dict(zip(block.clbits, (numbers[b] for b in step.item.clbits), strict=True))
            both = own if outer is None else outer & own
            if both.formula is not False:
                condition = None if both.formula is True else both
                yield from self.read(timed_early(steps), {**numbers, **inner}, start, condition)


def _has_measurement(block: QuantumCircuit) -> bool:
    return any(plain_name(operation.name) == "measure" for operation, _ in instructions(block))
