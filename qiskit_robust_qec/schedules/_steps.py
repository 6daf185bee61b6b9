"""Instructions with a start and a length, in whole ticks of a device's clock."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass

from qiskit.circuit import CircuitInstruction, Delay, Instruction, Qubit

from ..devices._calibration import Qubits
from ..devices._chip import Chip

# The tick of a device that states no time step.
_PICOSECOND = 1e-12


@dataclass(slots=True)
class Step:
    """An instruction in a schedule.

    Attributes:
        item: The instruction.
        qubits: The physical qubits that it acts on.
        ticks: Its own length.
        length: That length, rounded up to the grid.
        start: When it starts, which is on the grid.
        rank: Its place among the steps of no length that start together.
        holds: The other wires that it occupies: its bits, and all wires if it cannot be timed.
        peeks: The bits that it reads in no time. Such steps may pass one another.
        is_untimed: Whether its true length is unknown.
    """

    item: CircuitInstruction
    qubits: Qubits
    ticks: int
    length: int
    start: int = 0
    rank: float = 0.0
    holds: tuple[Hashable, ...] = ()
    peeks: tuple[Hashable, ...] = ()
    is_untimed: bool = False

    @property
    def end(self) -> int:
        """When the next step may start."""
        return self.start + self.length

    def at(self, start: int, rank: float) -> Step:
        """A copy of a gate for another time."""
        return Step(self.item, self.qubits, self.ticks, self.length, start, rank)


class Clock:
    """A device's ticks, and the grid on which both gates and measurements may start."""

    def __init__(self, chip: Chip, wires: Sequence[Qubit]) -> None:
        self.chip = chip
        self.wires = list(wires)
        self.tick = chip.dt or _PICOSECOND
        _, readout_grid = chip.grids  # It is a multiple of the gates' grid.
        self.grid = readout_grid if chip.dt else 1
        self._lengths: dict[tuple[str, Qubits], int] = {}

    def ticks(self, seconds: float) -> int:
        """The nearest number of ticks."""
        return round(seconds / self.tick)

    def seconds(self, ticks: float) -> float:
        """The time, without the last digits that rounding adds."""
        return float(f"{ticks * self.tick:.12g}")

    def rounded_up(self, ticks: int) -> int:
        """The first point of the grid that is not before this time."""
        return -(-ticks // self.grid) * self.grid

    def rounded_down(self, ticks: float) -> int:
        """The last point of the grid that is not after this time."""
        return int(ticks // self.grid) * self.grid

    def ticks_of(self, name: str, qubits: Qubits) -> int:
        """The length of one of the device's instructions, which must be known."""
        if (name, qubits) not in self._lengths:
            self._lengths[name, qubits] = self.ticks(self.chip.duration(name, qubits))
        return self._lengths[name, qubits]

    def delay(self, ticks: int) -> Delay:
        """A delay, in the device's own time step if it has one."""
        return Delay(ticks, "dt") if self.chip.dt else Delay(self.seconds(ticks), "s")

    def step(self, operation: Instruction, qubits: Qubits) -> Step:
        """One of the device's instructions, yet to be given its start."""
        item = CircuitInstruction(operation, [self.wires[qubit] for qubit in qubits])
        ticks = self.ticks_of(operation.name, qubits)
        return Step(item, qubits, ticks, self.rounded_up(ticks))


def start_late(steps: Sequence[Step]) -> int:
    """Start each step as late as those after it allow, and return the length of them all."""
    # Times count back from the end, until the length is known.
    held: dict[Hashable, int] = defaultdict(int)
    peeked: dict[Hashable, int] = defaultdict(int)
    for step in reversed(steps):
        if len(step.qubits) == 1 and not (step.holds or step.peeks):  # The usual step, quickly.
            held[step.qubits[0]] += step.length
            step.start = held[step.qubits[0]]
            continue
        wires = *step.qubits, *step.holds
        later = [held[wire] for wire in (*wires, *step.peeks)] + [peeked[bit] for bit in step.holds]
        step.start = max(later, default=0) + step.length
        held.update(dict.fromkeys(wires, step.start))
        peeked.update({bit: max(peeked[bit], step.start) for bit in step.peeks})
    total = max((step.start for step in steps), default=0)
    for step in steps:
        step.start = total - step.start
    return total


def start_early(steps: Iterable[Step], chosen: Collection[int]) -> None:
    """Start the steps at the ``chosen`` positions as early as those before them allow."""
    free: dict[Hashable, int] = defaultdict(int)
    for position, step in enumerate(steps):
        if position in chosen:
            step.start = max(free[wire] for wire in (*step.qubits, *step.holds))
        end = step.start + step.length
        for qubit in step.qubits:
            free[qubit] = end
        for wire in step.holds + step.peeks:
            free[wire] = max(free[wire], end)
