""":class:`Calibration`: a device's calibration data, in a form that is the same for all vendors.

The readers in ``devices/formats`` fill a ``Calibration`` from a file. Besides the values, a
``Calibration`` records why a value is missing, and which values came from another source. In the
code, a ``figure`` is a calibration value, such as one qubit's T1.
"""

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
#: Identifies a calibration value by its name and its qubits, as in ``("cz error", (3, 4))``.
Key = tuple[str, Qubits]

#: The error rate that marks a gate as out of order.
DEAD = 1.0
#: The names of the two readout errors: P(read 1 | prepared 0), and then P(read 0 | prepared 1).
MISREADINGS = ("error of reading 0", "error of reading 1")
#: The name of the probability that a qubit does not start a shot in |0⟩ (IBM's ``init_error``).
PREPARATION_ERROR = "preparation error"
# Qubit numbers in a file must be below this limit.
_MOST_QUBITS = 100_000


class CalibrationOrigin(NamedTuple):
    """Where calibration data comes from.

    Attributes:
        source: The file's path, or the backend's name.
        date: When the device was calibrated, if that is known.
        simulated: Whether the values were fitted to simulated shots.
    """

    source: str
    date: datetime | None = None
    simulated: bool = False

    def __str__(self) -> str:
        when = f"{self.date:%Y-%m-%d}" if self.date else "undated"
        return f"{self.source} ({when}{', from simulated shots' * self.simulated})"


class MissingFigure(NamedTuple):
    """The reason why a calibration value is missing.

    Attributes:
        message: The explanation for the user.
        faulty: True if the source has an entry that is unreadable or contradictory, and False if
            the entry is just blank. A faulty entry is never replaced from another source.
    """

    message: str
    faulty: bool


@dataclass
class Calibration:
    """A device's calibration data. Times are in seconds, and frequencies are in hertz.

    Attributes:
        origin: The source of the data, which is a file or a backend.
        name: The device's name, if the source gives one.
        qubits: The qubits that exist, numbered as in the source.
        gates: Maps each instruction's name to the tuples of qubits that offer the instruction.
        figures: The calibration values.
        gaps: Maps a missing value to the reason why it is missing, where a reason is known.
        borrowed: The origin of each value that was taken from another source.
        idle_only: The qubits that the source marks as not operational. Each qubit is mapped to a
            text that names the file, or the row, with that mark.
        notes: Remarks for the user on what was assumed or left out while reading the source.
        t2_is_ramsey: Whether any qubit's T2 is a Ramsey time, which is measured without an echo.
        is_ibm: Whether the device is IBM's, or None if the source does not say.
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
        """Return an empty calibration for a file. ``date`` is ignored unless it is ISO 8601."""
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
        """Whether the source lists a T2 measured with an echo, in addition to the T2 in use."""
        return any(name == "echo T2" for name, _ in self.figures)

    @property
    def ramsey_remark(self) -> str | None:
        """A caveat to show when a code beats a bare qubit whose T2 was measured without an echo.

        An echo could improve the bare qubit, so the comparison may be unfair. The result is None if
        no caveat is needed.
        """
        if self.lists_echo_t2:
            return (
                "The file also lists a longer T2 with an echo, which a bare qubit could use too. "
                "For a fair verdict, read it with --echo-t2, or echo_t2=True."
            )
        if self.t2_is_ramsey:
            return (
                "The file's T2 is a Ramsey time, so the baseline is a bare qubit with no echo. An "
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
        """Record that an instruction exists on these qubits, with or without calibration data."""
        if gate not in _standard_names():
            raise InputError(f"{self.origin.source}: {gate!r} is not Qiskit's name for a gate.")
        self.add_qubits(qubits)
        self.gates.setdefault(gate, set()).add(qubits)

    def read(self, key: Key, parse: Callable[[], float | None], clash: str) -> bool:
        """Call ``parse``, and store the value under ``key``.

        If ``parse`` raises ``InputError``, the entry is marked as faulty and the exception goes no
        further. One bad entry therefore does not stop the rest of a file from being read.

        Args:
            key: The value's name and qubits.
            parse: A function that returns the value, or None for a blank entry.
            clash: The message to record if ``key`` already has a different value. The entry is then
                marked as faulty too.

        Returns:
            Whether ``key`` already had a different value.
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
        """Store ``parse(*arguments, where)`` under ``key``, as :meth:`read` does.

        ``where`` is a text for error messages, which names the source, the value and its qubits.
        """
        where = f"{self.origin.source}, {key[0]} of {name_qubits(key[1])}"
        clash = f"{where} is given twice, with different values. Keep one."
        self.read(key, lambda: parse(*arguments, where), clash)

    def spoil(self, key: Key, message: str) -> None:
        """Mark an entry as faulty, and remove any value that was stored for it."""
        self.figures.pop(key, None)
        self.gaps[key] = MissingFigure(message, faulty=True)

    def explain_blank(self, key: Key, message: str) -> None:
        """Record why a value is missing. Does nothing if a value or a reason is already stored."""
        if key not in self.figures:
            self.gaps.setdefault(key, MissingFigure(message, faulty=False))

    def is_faulty(self, key: Key) -> bool:
        """Whether the source's entry for this value is unreadable or contradictory."""
        return key in self.gaps and self.gaps[key].faulty

    def borrow(self, key: Key, value: float | None, origin: str) -> None:
        """Fill in a missing value from another source, unless the entry is marked as faulty."""
        if value is not None and key not in self.figures and not self.is_faulty(key):
            self.figures[key], self.borrowed[key] = value, origin
            self.gaps.pop(key, None)

    def finish(self) -> Calibration:
        """Complete the calibration after the whole source has been read, and return it.

        Every qubit gets a ``measure`` instruction. If a qubit has both :data:`MISREADINGS` but no
        ``"measure error"``, that error is set to their mean. On qubits that are not operational,
        all instructions except ``rz`` and ``reset`` are marked as out of order.
        """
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
    """Parse an ISO 8601 time, or return None. A time with no time zone is taken as UTC."""
    try:
        date = datetime.fromisoformat(str(text).strip().upper().replace("Z", "+00:00"))
    except ValueError:
        return None
    return date if date.tzinfo else date.replace(tzinfo=timezone.utc)


def name_qubits(qubits: Qubits) -> str:
    """Name one or two qubits for a message, as in ``qubit 3`` or ``pair 3-4``."""
    return ("qubit " if len(qubits) == 1 else "pair ") + "-".join(map(str, qubits))


@cache
def _standard_names() -> frozenset[str]:
    return frozenset(get_standard_gate_name_mapping())
