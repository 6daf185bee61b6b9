"""A device's clock: how many ticks each instruction takes."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Instruction
from qiskit.circuit.controlflow import condition_resources

from ..core._errors import MissingDurationError
from ..devices._calibration import Qubits
from ..devices._chip import Chip
from ..devices._timing import delay_seconds
from ..devices._wires import wires_of
from ._steps import Step, timed_early

# The tick for a device with no `dt`. Planning uses picoseconds. Attoseconds serve to follow a
# circuit's own delays exactly.
_PICOSECOND = 1e-12
_ATTOSECOND = 1e-18
#: One wire stands for all classical variables: a store holds it, and a condition may read it.
VARIABLES = "variables"


class Clock:
    """Times the instructions of a circuit.

    Args:
        chip: The device.
        circuit: The circuit, whose wires the steps refer to.
        qubits: The physical qubit of each wire, if they differ.
        on_grid: Round each length up to the grid on which both gates and measurements may start,
            so that steps can be put together in any order.
        unknown: The seconds to assume where a duration is not listed. By default that is an error.
    """

    def __init__(
        self,
        chip: Chip,
        circuit: QuantumCircuit,
        qubits: Sequence[int] | None = None,
        *,
        on_grid: bool = False,
        unknown: float | None = None,
    ) -> None:
        self.chip, self.wires = chip, list(circuit.qubits)
        self.tick = chip.dt or (_PICOSECOND if on_grid else _ATTOSECOND)
        self.grid = chip.grids[1] if chip.dt and on_grid else 1
        self._qubits = range(circuit.num_qubits) if qubits is None else qubits
        self._index = {wire: position for position, wire in enumerate(self.wires)}
        self._unknown = unknown
        self._lengths: dict[tuple[str, Qubits], int] = {}

    def ticks(self, seconds: float) -> int:
        """The nearest number of ticks."""
        return round(seconds / self.tick)

    def seconds(self, ticks: float) -> float:
        """The time, without the last digits that rounding adds."""
        return float(f"{ticks * self.tick:.12g}")

    def rounded_up(self, ticks: int) -> int:
        """The first point of the grid that is not before this time."""
        return ticks + -ticks % self.grid

    def rounded_down(self, ticks: float) -> int:
        """The last point of the grid that is not after this time."""
        return int(ticks // self.grid) * self.grid

    def ticks_of(self, name: str, wires: Qubits) -> int:
        """The length of one of the device's instructions."""
        if (name, wires) not in self._lengths:
            try:
                seconds = self.chip.duration(name, tuple(self._qubits[wire] for wire in wires))
            except MissingDurationError:
                if self._unknown is None:
                    raise
                seconds = self._unknown
            self._lengths[name, wires] = self.ticks(seconds)
        return self._lengths[name, wires]

    def delay(self, ticks: int) -> Delay:
        """A delay, in the device's own time step if it has one."""
        return Delay(ticks, "dt") if self.chip.dt else Delay(self.seconds(ticks), "s")

    def wires_of(self, item: CircuitInstruction) -> Qubits:
        """The wires that one of the circuit's instructions acts on."""
        return tuple([self._index[wire] for wire in item.qubits])

    def new_step(self, operation: Instruction, wires: Qubits, clbits: Sequence = ()) -> Step:
        """A step for an instruction that the circuit does not have yet."""
        qubits = [self.wires[wire] for wire in wires]
        return self.step(CircuitInstruction(operation, qubits, clbits), wires)

    def step(self, item: CircuitInstruction, wires: Qubits, rank: float = 0.0) -> Step:
        """An instruction with its length. Control flow takes as long as its longest block."""
        if item.is_control_flow():
            return self._control_flow_step(item, wires, rank)
        if item.name == "delay":
            ticks = self.rounded_up(self.ticks(delay_seconds(item.operation, self.chip.dt)))
        else:
            ticks = 0 if item.name == "barrier" else self.ticks_of(item.name, wires)
        padding = -ticks % self.grid
        return Step(item, wires, ticks + padding, padding, 0, rank, item.clbits)

    def _control_flow_step(self, item: CircuitInstruction, wires: Qubits, rank: float) -> Step:
        operation = item.operation
        blocks, lengths = zip(*(self._fitted(b, wires) for b in operation.blocks), strict=True)
        tested = condition_resources(operation.condition).clbits if item.name == "if_else" else ()
        bits, length = tuple(dict.fromkeys([*item.clbits, *tested])), max(lengths)
        item = item.replace(operation=operation.replace_blocks(blocks))
        # Control flow that takes no time, such as a conditional Z, only reads its bits. So other
        # instructions that read the same bits need not wait for it.
        holds, reads = (bits, ()) if length else ((), bits)
        return Step(item, wires, length, rank=rank, holds=holds, reads=(*reads, VARIABLES))

    def _fitted(self, block: QuantumCircuit, wires: Qubits) -> tuple[QuantumCircuit, int]:
        """A block of control flow with every instruction on the grid, and its length."""
        fitted = block.copy_empty_like()
        steps = [self.step(i, tuple(wires[w] for w in wires_of(block, i))) for i in block.data]
        for step in steps:
            is_delay = step.item.name == "delay"
            fitted.append(
                step.item.replace(operation=self.delay(step.length)) if is_delay else step.item
            )
            for wire in step.item.qubits if step.padding else ():
                fitted.append(self.delay(step.padding), [wire])
        return fitted, max((step.end for step in timed_early(steps)), default=0)
