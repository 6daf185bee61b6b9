"""Give each instruction of a circuit its length on a device.

Lengths are whole numbers of *ticks*. A tick is the device's time step ``dt``, or a tiny fixed time
if the device has no ``dt``. A *wire* is a qubit's index in the circuit, which may differ from the
number of the physical qubit. The result for each instruction is a ``Step`` (see ``_steps``).
"""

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

# On a device with no `dt`, this is the tick in seconds of a `Clock` with `on_grid=True`.
_PICOSECOND = 1e-12
# On a device with no `dt`, this is the tick in seconds of a `Clock` with `on_grid=False`. It is
# small enough to reproduce a circuit's delays exactly.
_ATTOSECOND = 1e-18
#: A name that stands for all of a circuit's classical variables. Scheduling treats it like a bit
#: that every ``store`` writes and every ``if_else`` reads, and so never swaps their order.
VARIABLES = "variables"


class Clock:
    """Converts between seconds and ticks, and turns a circuit's instructions into steps.

    Args:
        chip: The device.
        circuit: The circuit whose qubits are the wires.
        qubits: The physical qubit of each wire. By default, wire ``i`` is qubit ``i``.
        on_grid: Whether to round each length up to the *grid*. The grid is the set of times at
            which the device can start both gates and measurements. With rounded lengths, any step
            can start as soon as another ends.
        unknown: The duration in seconds to assume for an instruction that has none in the
            calibration. By default, such an instruction raises ``MissingDurationError``.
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
        """Convert seconds to the nearest number of ticks."""
        return round(seconds / self.tick)

    def seconds(self, ticks: float) -> float:
        """Convert ticks to seconds, rounded to 12 digits to remove floating-point noise."""
        return float(f"{ticks * self.tick:.12g}")

    def rounded_up(self, ticks: int) -> int:
        """Round a time in ticks up to the grid."""
        return ticks + -ticks % self.grid

    def rounded_down(self, ticks: float) -> int:
        """Round a time in ticks down to the grid."""
        return int(ticks // self.grid) * self.grid

    def ticks_of(self, name: str, wires: Qubits) -> int:
        """The calibrated length of the instruction ``name`` on these wires, in ticks."""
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
        """A delay of this length, in units of ``dt``, or in seconds if the device has no ``dt``."""
        return Delay(ticks, "dt") if self.chip.dt else Delay(self.seconds(ticks), "s")

    def wires_of(self, item: CircuitInstruction) -> Qubits:
        """The wires that an instruction of the circuit acts on."""
        return tuple([self._index[wire] for wire in item.qubits])

    def new_step(self, operation: Instruction, wires: Qubits, clbits: Sequence = ()) -> Step:
        """Make a step for an instruction that will be added to the circuit."""
        qubits = [self.wires[wire] for wire in wires]
        return self.step(CircuitInstruction(operation, qubits, clbits), wires)

    def step(self, item: CircuitInstruction, wires: Qubits, rank: float = 0.0) -> Step:
        """Make the step for an instruction. Control flow takes as long as its longest block."""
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
        # A step has exclusive use of the bits in `holds`, and shares the bits in `reads`. Control
        # flow that takes no time, such as a conditional Z, shares its bits, so that other
        # conditions on those bits need not wait.
        holds, reads = (bits, ()) if length else ((), bits)
        return Step(item, wires, length, rank=rank, holds=holds, reads=(*reads, VARIABLES))

    def _fitted(self, block: QuantumCircuit, wires: Qubits) -> tuple[QuantumCircuit, int]:
        """Copy a control-flow block with lengths rounded up. Return the copy and its ticks."""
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
