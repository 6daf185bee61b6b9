"""When each instruction of a user's circuit runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression
from qiskit.circuit.controlflow import condition_resources

from ..core._errors import MissingDurationError
from ..devices._calibration import Qubits
from ..devices._chip import Chip
from ..devices._timing import delay_seconds
from ..devices._wires import plain_name, wires_of
from ._steps import Clock, Step, start_early, start_late

#: Instructions that order or space the others, and do nothing to a qubit.
SPACERS = frozenset({"barrier", "delay"})
# One wire stands for all classical variables: a store holds it, and a condition may read it.
_VARIABLES = "variables"


class Timeline:
    """A circuit on physical qubits, with every instruction as late as it can be.

    Qubits then wait in |0⟩ where they can, and a conditional Z rotation does not cut a wait in two.
    The exception is a qubit's last one-qubit gates and its measurement, which come early.

    Attributes:
        steps: The instructions, in the circuit's order.
        used: The qubits that more than a delay or a barrier acts on.
        length: The ticks from the first instruction to the end of the last.
        untimed: The steps of unknown length. All qubits meet before and after each.
    """

    def __init__(self, circuit: QuantumCircuit, chip: Chip) -> None:
        self.circuit = circuit
        self.chip = chip
        self.clock = Clock(chip, circuit.qubits)
        self.reads_midway = any(map(chip.offers, ("reset", "if_else", "measure_2")))
        self._unknown_readouts: dict[int, MissingDurationError] = {}
        index = {wire: qubit for qubit, wire in enumerate(circuit.qubits)}
        self.steps = [
            self._step(item, tuple([index[wire] for wire in item.qubits]), rank)
            for rank, item in enumerate(circuit.data)
        ]
        self.used = {q for step in self.steps if step.item.name not in SPACERS for q in step.qubits}
        self.untimed = [step for step in self.steps if step.is_untimed]
        for step in self.untimed:
            step.holds = (*sorted(self.used), *circuit.clbits, _VARIABLES)
        self.length = start_late(self.steps)
        start_early(self.steps, self._final_runs())

    def _step(self, item: CircuitInstruction, qubits: Qubits, rank: int) -> Step:
        if item.name != "barrier" and (read := self._unknown_readouts.keys() & qubits):
            raise self._unknown_readouts[min(read)]  # That readout was not the last after all.
        if item.is_standard_gate():
            ticks = self.clock.ticks_of(item.name, qubits)
            return Step(item, qubits, ticks, self.clock.rounded_up(ticks), rank=rank)
        if not self._can_be_timed(item, qubits):
            return Step(item, qubits, 0, 0, rank=rank, is_untimed=True)
        bits: tuple[Hashable, ...] = tuple(item.clbits)
        if item.name == "if_else":
            bits = (*dict.fromkeys([*bits, *condition_resources(item.operation.condition).clbits]),)
        try:
            item, ticks = self._on_grid(item, qubits)
        except MissingDurationError as missing:
            if item.name != "measure" or self.reads_midway:
                raise
            # The last readout needs no length, since nothing waits for it.
            self._unknown_readouts[qubits[0]], ticks = missing, 0
        step = Step(item, qubits, ticks, self.clock.rounded_up(ticks), rank=rank, holds=bits)
        if item.name == "if_else":
            # One of no length, such as a conditional Z, need not hold up others that read its bits.
            step.holds = bits if ticks else ()
            step.peeks = (_VARIABLES,) if ticks else (*bits, _VARIABLES)
        return step

    def _can_be_timed(self, item: CircuitInstruction, qubits: Qubits) -> bool:
        if item.name == "delay":
            length = item.operation.params[0]
            is_expression = item.operation.unit == "expr" and not hasattr(length, "value")
            return not is_expression and not isinstance(length, ParameterExpression)
        if item.name == "if_else":
            return all(
                self._can_be_timed(inner, tuple(qubits[wire] for wire in wires_of(block, inner)))
                for block in item.operation.blocks
                for inner in block.data
            )
        if plain_name(item.name) == "reset":
            figures = self.chip.figures(item.name, qubits)
            return figures is not None and figures.duration is not None
        return item.name != "store" and not item.is_control_flow()

    def _on_grid(self, item: CircuitInstruction, qubits: Qubits) -> tuple[CircuitInstruction, int]:
        """The instruction with its delays and blocks fitted to the grid, and its ticks."""
        clock = self.clock
        if item.name == "barrier":
            return item, 0
        if item.name == "delay":
            ticks = clock.rounded_up(clock.ticks(delay_seconds(item.operation, self.chip.dt)))
            return item.replace(operation=clock.delay(ticks)), ticks
        if item.name != "if_else":
            return item, clock.ticks_of(item.name, qubits)
        blocks, lengths = zip(
            *(self._block_on_grid(block, qubits) for block in item.operation.blocks), strict=True
        )
        return item.replace(operation=item.operation.replace_blocks(blocks)), max(lengths)

    def _block_on_grid(self, block: QuantumCircuit, qubits: Qubits) -> tuple[QuantumCircuit, int]:
        fitted = block.copy_empty_like()
        free: dict[Hashable, int] = defaultdict(int)
        for original in block.data:
            on = tuple(qubits[wire] for wire in wires_of(block, original))
            item, ticks = self._on_grid(original, on)
            fitted.append(item)
            length = self.clock.rounded_up(ticks)
            for wire in item.qubits if length > ticks else ():
                fitted.append(self.clock.delay(length - ticks), [wire])
            wires = *item.qubits, *item.clbits
            free.update(dict.fromkeys(wires, max((free[w] for w in wires), default=0) + length))
        return fitted, max(free.values(), default=0)

    def _final_runs(self) -> set[int]:
        """The positions of the steps that lead from a joint instruction to a qubit's measurement.

        Done early, they leave it nothing to lose by waiting, or only its bit.
        """
        chosen: set[int] = set()
        runs: dict[int, list[int]] = {}
        for position, step in enumerate(self.steps):
            name = step.item.name
            if name == "barrier":
                continue
            if len(step.qubits) != 1 or step.is_untimed or name == "if_else":
                runs.update({qubit: [] for qubit in step.qubits})
            elif step.qubits[0] not in runs:
                continue
            elif step.holds and plain_name(name) == "measure":
                chosen.update(runs.pop(step.qubits[0]))
                if self.reads_midway:
                    chosen.add(position)
            elif name.startswith("reset"):
                del runs[step.qubits[0]]
            else:
                runs[step.qubits[0]].append(position)
        return chosen

    def readout_start(self, earliest: int, length: int) -> int:
        """The first time from ``earliest`` on at which a helper can be read."""
        if not self.reads_midway:
            return max(earliest, self.length - length)
        for step in self.untimed:
            if earliest < step.start < earliest + length:
                earliest = step.start
        return earliest
