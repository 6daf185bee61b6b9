"""A circuit together with the start time of each instruction.

Each instruction becomes a ``Step``, which has a start and a length (see ``_steps``). Times are in
*ticks* of the schedule's ``Clock``. A tick is the device's ``dt``, if the device has one.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression

from ..core._errors import MissingDurationError
from ..devices._calibration import Qubits
from ..devices._chip import Chip
from ..devices._wires import plain_name, wires_of
from ._clock import VARIABLES, Clock
from ._device_rules import fences_of, layers_of, timed_for_device
from ._steps import Step, timed_early
from ._time_spans import Span, TimeSpans

#: Instructions that only affect timing, and apply no operation to a qubit.
SPACERS = frozenset({"barrier", "delay"})


@dataclass(frozen=True)
class Schedule:
    """An immutable circuit schedule, with one step for each instruction."""

    circuit: QuantumCircuit
    clock: Clock
    steps: Sequence[Step]

    @classmethod
    def as_written(
        cls,
        chip: Chip,
        circuit: QuantumCircuit,
        qubits: Sequence[int] | None = None,
        unknown: float | None = None,
    ) -> Schedule:
        """Start each instruction as early as possible. See :class:`Clock` for the arguments."""
        clock = Clock(chip, circuit, qubits, unknown=unknown)
        steps = [clock.step(item, clock.wires_of(item)) for item in circuit.data]
        return cls(circuit, clock, tuple(timed_early(steps)))

    @classmethod
    def late(
        cls,
        chip: Chip,
        circuit: QuantumCircuit,
        latency: float = 0.0,
        helpers: Collection[int] = (),
    ) -> Schedule:
        """Schedule a circuit on physical qubits, with most instructions as late as possible.

        Late scheduling lets qubits wait in |0⟩ before their first gates. It also moves a
        conditional Z rotation to the end of a wait, so that the wait is not split in two.

        The gates between a qubit's last multi-qubit gate and its measurement are scheduled early
        instead. If the device can measure mid-circuit, that measurement is early too. The schedule
        follows a real device's timing rules (see ``_device_rules``).

        Args:
            chip: The device.
            circuit: The circuit to schedule.
            latency: The seconds from the end of a measurement until a condition can test its bit.
            helpers: The helper qubits of checks. Their one-qubit gates are scheduled early, so that
                they do not delay the last gates of the checked qubits.
        """
        clock = Clock(chip, circuit, on_grid=True)
        steps = _steps_of(circuit, clock)
        everything = (*sorted(_qubits_in_use(steps)), *circuit.clbits, VARIABLES)
        steps = [step._replace(holds=everything) if step.is_untimed else step for step in steps]
        early = _early_positions(steps, chip.reads_midway, helpers)
        pause = clock.rounded_up(clock.ticks(latency))
        return cls(circuit, clock, tuple(timed_for_device(steps, early, pause)))

    @cached_property
    def length(self) -> int:
        """The time at which the last instruction ends, in ticks."""
        return max((step.end for step in self.steps), default=0)

    @cached_property
    def used(self) -> set[int]:
        """The qubits that have an instruction other than a delay or a barrier."""
        return _qubits_in_use(self.steps)

    @cached_property
    def untimed(self) -> list[Step]:
        """The steps of unknown length."""
        return [step for step in self.steps if step.is_untimed]

    @cached_property
    def layers(self) -> list[Span]:
        """The time span of each *layer*, a group of measurements and resets that start together."""
        return layers_of(self.steps)

    @cached_property
    def fences(self) -> TimeSpans:
        """The times at which the device stops all qubits, and which no instruction may cross."""
        return TimeSpans(fences_of(self.steps))

    @cached_property
    def last_readout_start(self) -> int:
        """If the circuit ends with a layer, that layer's start. Otherwise, the circuit's end."""
        ends_in_one = self.layers and self.layers[-1].end == self.length
        return self.layers[-1].start if ends_in_one else self.length


def _qubits_in_use(steps: Sequence[Step]) -> set[int]:
    return {qubit for step in steps if step.item.name not in SPACERS for qubit in step.qubits}


def _steps_of(circuit: QuantumCircuit, clock: Clock) -> list[Step]:
    steps: list[Step] = []
    unknown_readouts: dict[int, MissingDurationError] = {}
    for rank, item in enumerate(circuit.data):
        qubits = clock.wires_of(item)
        if item.name != "barrier" and (read := unknown_readouts.keys() & qubits):
            raise unknown_readouts[min(read)]  # A later step needs that readout's length.
        if not item.is_standard_gate() and not _can_be_timed(clock.chip, item, qubits):
            steps.append(Step(item, qubits, 0, rank=rank, is_untimed=True))
            continue
        try:
            steps.append(clock.step(item, qubits, rank))
        except MissingDurationError as missing:
            if item.name != "measure" or clock.chip.reads_midway:
                raise
            # A qubit's final measurement needs no length, since nothing waits for it.
            unknown_readouts[qubits[0]] = missing
            steps.append(Step(item, qubits, 0, rank=rank, holds=item.clbits))
    return steps


def _can_be_timed(chip: Chip, item: CircuitInstruction, qubits: Qubits) -> bool:
    """Whether an instruction's length can be known before the circuit runs."""
    if item.name == "delay":
        length = item.operation.params[0]
        is_expression = item.operation.unit == "expr" and not hasattr(length, "value")
        return not is_expression and not isinstance(length, ParameterExpression)
    if item.name == "if_else":
        return all(
            _can_be_timed(chip, inner, tuple(qubits[wire] for wire in wires_of(block, inner)))
            for block in item.operation.blocks
            for inner in block.data
        )
    if plain_name(item.name) == "reset":
        figures = chip.figures(item.name, qubits)
        return figures is not None and figures.duration is not None
    return item.name != "store" and not item.is_control_flow()


def _early_positions(
    steps: Sequence[Step], reads_midway: bool, helpers: Collection[int]
) -> set[int]:
    """The positions of the steps to schedule early.

    A qubit is safest just before its measurement, where only a bit flip can harm the result. To
    make the qubit wait there, the steps between its last multi-qubit gate and its measurement are
    early. The one-qubit gates on the ``helpers`` are early too.

    If the device can measure mid-circuit (``reads_midway``), the measurements themselves are also
    early, because no error can change a bit that is already measured.
    """
    chosen: set[int] = set()
    runs: dict[int, list[int]] = {}
    for position, step in enumerate(steps):
        name = step.item.name
        if name == "barrier":
            continue
        if helpers and any(qubit in helpers for qubit in step.qubits):
            checked = [qubit for qubit in step.qubits if qubit not in helpers]
            if not checked and (reads_midway or name != "measure"):
                chosen.add(position)
            elif checked and checked[0] in runs:
                runs[checked[0]].append(position)
        elif len(step.qubits) != 1 or step.is_untimed or name == "if_else":
            runs.update({qubit: [] for qubit in step.qubits})
        elif step.qubits[0] not in runs:
            continue
        elif step.holds and plain_name(name) == "measure":
            chosen.update(runs.pop(step.qubits[0]))
            if reads_midway:
                chosen.add(position)
        elif name.startswith("reset"):
            del runs[step.qubits[0]]
        else:
            runs[step.qubits[0]].append(position)
    return chosen
