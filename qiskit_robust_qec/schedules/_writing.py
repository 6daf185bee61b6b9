"""Write scheduled steps back into a circuit, with every wait as an explicit delay.

The delays are needed because Aer relaxes an idle qubit only during a delay. A *step* is an
instruction with its start time and length. Times are in ticks of a ``Clock``. The device's *grid*
is the set of times at which an instruction may start.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay

from ..devices._chip import Chip
from ..devices._timing import INSTANT, delay_seconds
from ..devices._wires import plain_name
from ..support._circuit_files import with_each_delay
from ._clock import Clock
from ._schedule import Schedule
from ._steps import Step, timed_early


class StepWriter:
    """Appends steps to a circuit, and fills the gap before each step with delays.

    Attributes:
        circuit: The circuit being written.
        starts: The start time of each instruction in ``circuit``.
        free_from: For each qubit, the time at which its last instruction ends.
    """

    def __init__(self, circuit: QuantumCircuit, clock: Clock) -> None:
        self.circuit, self.clock = circuit, clock
        self.starts: list[int] = []
        self.free_from = [0] * circuit.num_qubits
        self._delay, self._instant = cache(clock.delay), clock.ticks(INSTANT)

    def write(self, step: Step) -> None:
        """Append a step. It must not start before the earlier instructions on its qubits end."""
        self.wait(step.qubits, step.start)
        for qubit in step.qubits:
            self.free_from[qubit] = step.end - step.padding
        self._append(step.item, step.start)

    def wait(self, qubits: Iterable[int], until: int) -> None:
        """Append delays that keep these qubits idle up to the time ``until``."""
        for qubit in qubits:
            if (ticks := until - self.free_from[qubit]) > self._instant:
                item = CircuitInstruction(self._delay(ticks), (self.clock.wires[qubit],))
                self._append(item, self.free_from[qubit])
                self.free_from[qubit] = until

    def _append(self, item: CircuitInstruction, start: int) -> None:
        # This is Qiskit's documented fast path, which skips the validation of the instruction.
        self.circuit._append(item)
        self.starts.append(start)


def scheduled(chip: Chip, circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """Schedule each instruction as early as the grid allows, and write the waits as delays.

    The circuit's qubit ``i`` is timed as the physical qubit ``qubits[i]``. All qubits are padded to
    the same end time, unless the circuit ends with a measurement.
    """
    wide = QuantumCircuit(len(qubits), name=circuit.name)
    wide.add_bits(circuit.clbits)
    wide.add_register(*circuit.cregs)
    writer = StepWriter(wide.copy_empty_like(), clock := Clock(chip, wide, qubits))
    wide.compose(circuit, range(circuit.num_qubits), circuit.clbits, inplace=True, copy=False)
    gate_grid, readout_grid = chip.grids if chip.dt else (1, 1)
    last = max((k for k, item in enumerate(wide.data) if item.name != "measure"), default=-1)
    steps = []
    for position, item in enumerate(wide.data):
        wires = clock.wires_of(item)
        # Nothing waits for the final measurements, so they need no length.
        step = Step(item, wires, 0) if position > last else clock.step(item, wires)
        grid = readout_grid if plain_name(item.name) in ("measure", "reset") else gate_grid
        steps.append(step if item.name == "delay" else step._replace(alignment=grid))
    for step in timed_early(steps):
        if step.item.name == "delay":
            writer.wait(step.qubits, step.end + -step.end % gate_grid)
        else:
            writer.write(step)
    if last == len(steps) - 1:
        end = max(writer.free_from)
        writer.wait(range(len(qubits)), end + -end % gate_grid)
    return writer.circuit


def aligned(chip: Chip, circuit: QuantumCircuit) -> QuantumCircuit:
    """Convert a physical circuit's delays to ``dt``, and put every start on the grid.

    Usually it is enough to round the delays. But an instruction may have a length that could push
    later instructions off the grid. In that case the circuit also goes through :func:`scheduled`.
    """
    if not chip.dt:
        return circuit
    dt, (gate_grid, readout_grid) = chip.dt, chip.grids
    result = with_each_delay(
        circuit, lambda delay: Delay(round(delay_seconds(delay, dt) / dt / gate_grid) * gate_grid)
    )
    if readout_grid == 1:
        return result
    timed = Schedule.as_written(chip, result, unknown=0.0).steps
    if not any(step.length % readout_grid for step in timed if step.item.name != "measure"):
        return result
    return scheduled(chip, result, range(result.num_qubits))
