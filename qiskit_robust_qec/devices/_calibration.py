"""A calibration in no vendor's format: its figures, the gaps among them, and their origins."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import cache
from typing import NamedTuple

from qiskit.circuit.library import get_standard_gate_name_mapping

from ..core._errors import InputError
from ..support._files import FilePath

Qubits = tuple[int, ...]
Pair = tuple[int, int]
#: A figure's name, such as ``"T1"`` or ``"cz error"``, and the qubits that it is for.
Key = tuple[str, Qubits]

#: The error that marks a gate as out of order.
DEAD = 1.0
#: The readout errors by direction: reading 1 for a prepared 0, and 0 for a prepared 1.
MISREADINGS = ("error of reading 0", "error of reading 1")
#: The chance that a qubit is not in 0 when a shot starts, which IBM calls ``init_error``.
PREPARATION_ERROR = "preparation error"
_MOST_QUBITS = 100_000


class CalibrationOrigin(NamedTuple):
    """Where figures come from, and whether they were fitted to simulated shots."""

    source: str
    date: datetime | None = None
    simulated: bool = False

    def __str__(self) -> str:
        when = f"{self.date:%Y-%m-%d}" if self.date else "undated"
        return f"{self.source} ({when}{', from simulated shots' * self.simulated})"


class MissingFigure(NamedTuple):
    """Why a figure is absent. A *faulty* one is there but unreadable, so nothing may replace it."""

    message: str
    faulty: bool


@dataclass
class Calibration:
    """What is known of a device. Times are in seconds, and frequencies in hertz.

    Attributes:
        origin: The file or backend.
        name: The device's name, if the source tells it.
        qubits: The qubits that exist, by the source's own numbers.
        gates: Each instruction's name, with the qubits that offer it.
        figures: The values.
        gaps: What the source has to say about figures that it lacks.
        borrowed: The origin of each figure that came from elsewhere.
        idle_only: Qubits that are marked as not operational, each with the place that says so.
        notes: What a reader had to assume.
        t2_is_ramsey: Whether some qubit's T2 was measured with no echo.
        is_ibm: Whether the device is one of IBM's, or None if the source does not tell.
    """

    origin: CalibrationOrigin
    name: str | None = None
    qubits: set[int] = field(default_factory=set)
    gates: dict[str, set[Qubits]] = field(default_factory=dict)
    figures: dict[Key, float] = field(default_factory=dict)
    gaps: dict[Key, MissingFigure] = field(default_factory=dict)
    borrowed: dict[Key, str] = field(default_factory=dict)
    idle_only: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    t2_is_ramsey: bool = False
    is_ibm: bool | None = False

    @classmethod
    def of_file(cls, path: FilePath, date: object, name: str | None) -> Calibration:
        """An empty calibration for a reader to fill. ``date`` counts only if it is ISO 8601."""
        return cls(CalibrationOrigin(str(path), parse_date(date)), name)

    @property
    def width(self) -> int:
        """One more than the highest qubit number."""
        return max(self.qubits) + 1

    @property
    def pairs(self) -> set[Pair]:
        """The coupled pairs, each with its lower qubit first."""
        places = (on for places in self.gates.values() for on in places)
        return {(min(on), max(on)) for on in places if len(on) == 2}

    @property
    def lists_echo_t2(self) -> bool:
        """Whether a T2 with an echo is listed beside the one in use."""
        return any(name == "echo T2" for name, _ in self.figures)

    @property
    def ramsey_remark(self) -> str | None:
        """What must be said of a win over a bare qubit, if its T2 was measured with no echo."""
        if self.lists_echo_t2:
            return (
                "The file also lists a longer T2 with an echo, which a bare qubit could use too. "
                "For a fair verdict, read it with --echo-t2, or echo_t2=True."
            )
        if self.t2_is_ramsey:
            return (
                "The file's T2 is a Ramsey time, so the rival is a bare qubit with no echo. An "
                "echo would lengthen its T2 and may undo any gain. Measure T2 with an echo before "
                "you count this as a win."
            )
        return None

    def add_qubits(self, qubits: Iterable[int]) -> None:
        """Record that these qubits exist."""
        for qubit in qubits:
            if not 0 <= qubit < _MOST_QUBITS:
                raise InputError(f"{self.origin.source}: {qubit} is not a qubit's number.")
            self.qubits.add(qubit)

    def offer(self, gate: str, qubits: Qubits) -> None:
        """Record that an instruction exists, whether or not it has figures."""
        if gate not in _standard_names():
            raise InputError(f"{self.origin.source}: {gate!r} is not Qiskit's name for a gate.")
        self.add_qubits(qubits)
        self.gates.setdefault(gate, set()).add(qubits)

    def read(self, key: Key, parse: Callable[[], float | None], clash: str) -> bool:
        """Record what ``parse`` gives, or why it fails. One bad entry spoils no other.

        Args:
            key: The figure.
            parse: Returns the value, or None for a blank.
            clash: The message if the figure already has another value.

        Returns:
            Whether it had another value.
        """
        try:
            value = parse()
        except InputError as error:
            self.spoil(key, str(error))
            return False
        if clashes := value is not None and self.figures.get(key, value) != value:
            self.spoil(key, clash)
        elif value is not None and not self.is_faulty(key):
            self.figures[key] = value
            self.gaps.pop(key, None)
        return clashes

    def read_entry(self, key: Key, parse: Callable[..., float | None], *arguments: object) -> None:
        """:meth:`read` ``parse(*arguments, where)``, with messages that name the figure."""
        where = f"{self.origin.source}, {key[0]} of {name_qubits(key[1])}"
        clash = f"{where} is given twice, with different values. Keep one."
        self.read(key, lambda: parse(*arguments, where), clash)

    def spoil(self, key: Key, message: str) -> None:
        """Mark a figure as unreadable."""
        self.figures.pop(key, None)
        self.gaps[key] = MissingFigure(message, faulty=True)

    def explain_blank(self, key: Key, message: str) -> None:
        """Say why a figure is absent, if it is."""
        if key not in self.figures:
            self.gaps.setdefault(key, MissingFigure(message, faulty=False))

    def is_faulty(self, key: Key) -> bool:
        """Whether the source has an unreadable entry for this figure."""
        return key in self.gaps and self.gaps[key].faulty

    def borrow(self, key: Key, value: float | None, origin: str) -> None:
        """Take a figure from elsewhere, if this calibration lacks it."""
        if value is not None and key not in self.figures and not self.is_faulty(key):
            self.figures[key], self.borrowed[key] = value, origin
            self.gaps.pop(key, None)

    def finish(self) -> Calibration:
        """Derive what follows from the rest, once a reader has read everything."""
        for qubit in self.qubits:
            misreadings = [self.figures.get((name, (qubit,))) for name in MISREADINGS]
            key = "measure error", (qubit,)
            if None not in misreadings and not self.is_faulty(key):
                self.figures.setdefault(key, sum(value or 0.0 for value in misreadings) / 2)
            self.offer("measure", (qubit,))
        for gate, places in self.gates.items():
            for on in places:
                if gate != "rz" and gate != "reset" and self.idle_only.keys() & set(on):
                    self.figures[f"{gate} error", on] = DEAD
        return self


def parse_date(text: object) -> datetime | None:
    """An ISO 8601 time, taken as UTC if it names no zone. None for anything else."""
    try:
        date = datetime.fromisoformat(str(text).strip().upper().replace("Z", "+00:00"))
    except ValueError:
        return None
    return date if date.tzinfo else date.replace(tzinfo=timezone.utc)


def name_qubits(qubits: Qubits) -> str:
    """``qubit 3`` or ``pair 3-4``."""
    return ("qubit " if len(qubits) == 1 else "pair ") + "-".join(map(str, qubits))


@cache
def _standard_names() -> frozenset[str]:
    return frozenset(get_standard_gate_name_mapping())
