""":class:`Chip`, through which the package reads a device's gates and calibration data.

If a calibration value is missing, a method either returns None or raises an error that names the
value. The exception is a Z rotation, which is virtual, so its missing values are taken as zero. A
gate is *dead* if its listed error is 1, which marks the gate as out of order.
"""

from __future__ import annotations

import hashlib
import itertools
import math
import statistics
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import rustworkx
from qiskit.circuit import Gate
from qiskit.providers import BackendV2, QubitProperties
from qiskit.transpiler import Target

from ..core import _checks
from ..core._errors import InputError, MissingDurationError
from ._calibration import (
    PREPARATION_ERROR,
    Calibration,
    CalibrationOrigin,
    Pair,
    Qubits,
    name_qubits,
)
from ._coherence import checked_times, warn_if_not_seconds
from ._figures import (
    NO_FIGURES,
    InstructionFigures,
    MidCircuitNames,
    PairGate,
    checked_figure,
    is_nan,
    preference,
)
from ._ibm_properties import has_fixed_couplers, parse_zz, zz_items
from ._wires import graph_of, plain_name
from .gates._one_qubit import OneQubitRotations, is_z_rotation, rotations_among
from .gates._two_qubit import TwoQubitGate, entanglers_among

#: The types that a ``backend`` argument accepts.
BackendLike: TypeAlias = BackendV2 | Target
# The most executions (circuits times shots) that IBM's Sampler accepts in one job.
_MOST_EXECUTIONS = 10_000_000
# The Python packages of other vendors' backends. Some of these backends offer IBM's gates too, so
# the gates alone do not identify the vendor.
_OTHER_VENDORS = ("azure", "iqm", "qiskit_aqt_provider", "qiskit_braket_provider", "qiskit_ionq")


class JobLimits(NamedTuple):
    """The limits on one job. A limit that the backend does not state is infinite.

    Attributes:
        executions: The most shots, summed over all circuits. IBM's limit is used for every device.
        circuits: The most circuits.
        shots: The most shots of one circuit.
    """

    executions: int
    circuits: float
    shots: float


class Chip:
    """A whole device: its instructions, couplings, timing and calibration data.

    The data comes from the backend's ``Target``. Values that a ``Target`` cannot hold, such as
    static ZZ, come from IBM's backend properties or from the backend's calibration file.
    """

    def __init__(self, backend: BackendLike | Chip) -> None:
        self.backend: Any = backend.backend if isinstance(backend, Chip) else backend
        self.target: Target = getattr(self.backend, "target", self.backend)
        if not isinstance(self.target, Target):
            hint = " Read a file with load_device." if isinstance(backend, str) else ""
            raise InputError(f"backend must be a BackendV2 or a Target, but is {backend!r}.{hint}")
        #: The calibration, if the backend was made from a file.
        self.file: Calibration | None = getattr(self.backend, "_calibration", None)
        self.name: str | None = getattr(self.backend, "name", None)
        self.num_qubits: int = self.target.num_qubits
        self.dt: float | None = self.target.dt
        self._rotations: dict[Qubits, OneQubitRotations] = {}
        self._rotations_by_gates: dict[object, OneQubitRotations] = {}

    def detached(self) -> Chip:
        """Return a copy without the backend object, which can be sent to another process."""
        copy = Chip(self.target)
        copy.name, copy.date, copy.zz = self.name, self.date, self.zz
        copy.misreadings, copy.is_ibm = self.misreadings, self.is_ibm
        copy.preparation_errors = self.preparation_errors
        return copy

    def with_times(self, times: Mapping[int, tuple[float, float]]) -> Chip:
        """Return a :meth:`detached` copy with new times, given as ``{qubit: (T1, T2)}``."""
        copy = self.detached()
        copy._qubit_properties = [
            QubitProperties(*times[qubit]) if qubit in times else entry
            for qubit, entry in enumerate(self._qubit_properties)
        ]
        return copy

    @cached_property
    def _properties(self) -> Any:
        """IBM's backend properties, which hold more than the ``Target``, or None if absent."""
        read = getattr(self.backend, "properties", None)
        return read() if callable(read) else None

    @cached_property
    def date(self) -> datetime | None:
        """When the device was calibrated."""
        if self.file is not None:
            return self.file.origin.date
        date = getattr(self._properties, "last_update_date", None)
        return date if isinstance(date, datetime) else None

    @property
    def origin(self) -> CalibrationOrigin:
        """The file or the backend that the calibration data comes from."""
        if self.file is not None:
            return self.file.origin
        return CalibrationOrigin(self.name or "the Target", self.date)

    @property
    def sampled_name(self) -> str:
        """The device name to store with saved counts.

        A device that was loaded from a file can only be simulated. Its name includes a hash of the
        calibration data, to distinguish its counts from those of another file or of the real
        device.
        """
        if self.file is None:
            return str(self.name or "")
        # Leave the preparation errors out of the hash. A saved experiment can be resumed only if
        # the name matches, and earlier versions of the package hashed no preparation errors.
        named = [item for item in self.file.figures.items() if item[0][0] != PREPARATION_ERROR]
        figures = repr(sorted(named)).encode()
        return f"{self.name}, simulated from the figures {hashlib.sha256(figures).hexdigest()[:12]}"

    @property
    def is_remote(self) -> bool:
        """Whether this is a real device that is reached through a service, so jobs have a cost."""
        return getattr(self.backend, "service", None) is not None

    @cached_property
    def is_ibm(self) -> bool | None:
        """Whether the device is IBM's, or None if that is unknown, as it often is for a Target."""
        if self.file is not None and self.file.is_ibm is not None:
            return self.file.is_ibm
        packages = {kind.__module__.partition(".")[0] for kind in type(self.backend).__mro__}
        if "qiskit_ibm_runtime" in packages:
            return True
        has_ibm_pulse = self.offers("sx") or self.offers("u2")
        return None if has_ibm_pulse and packages.isdisjoint(_OTHER_VENDORS) else False

    def qubit_list(self, qubits: Iterable[int]) -> list[int]:
        """Return ``qubits`` as a list, after validating that they are distinct and exist."""
        chosen = _checks.qubit_list(qubits, self.num_qubits)
        for qubit in chosen:
            if self.file is not None and qubit not in self.file.qubits:
                raise InputError(f"Qubit {qubit} is unknown: {self.origin.source} lacks it.")
        return chosen

    def checked_duration(self, duration: float, *, positive: bool = False) -> float:
        """Validate an idle time in seconds, and warn if it is so long that the unit looks wrong."""
        duration = _checks.number(duration, "duration", positive=positive)
        warn_if_not_seconds(duration, (self.stated_times(q)[1] for q in range(self.num_qubits)))
        return duration

    def stated_times(self, qubit: int) -> tuple[float | None, float | None]:
        """Return a qubit's (T1, T2) in seconds, without validation. A missing time is None."""
        entry = self._qubit_properties[qubit] if qubit < len(self._qubit_properties) else None
        t1, t2 = getattr(entry, "t1", None), getattr(entry, "t2", None)
        return None if is_nan(t1) else t1, None if is_nan(t2) else t2

    @cached_property
    def _qubit_properties(self) -> list[Any]:
        return list(self.target.qubit_properties or [])

    def times(self, qubits: Iterable[int]) -> tuple[list[float], list[float]]:
        """Return a list of the qubits' T1 and a list of their T2, in seconds.

        A missing time raises an error. A T2 above 2·T1 is lowered to that limit, with a warning.
        """
        chosen = self.qubit_list(qubits)
        for name, qubit in itertools.product(("T1", "T2"), chosen):
            if self.file is not None and (name, (qubit,)) in self.file.gaps:
                raise self._missing(name, (qubit,))
        t1, t2 = zip(*map(self.stated_times, chosen), strict=True)
        return checked_times(t1, t2, chosen)

    @cached_property
    def zz(self) -> dict[Pair, float]:
        """The static ZZ in hertz, keyed by (lower qubit, higher qubit), where a value is listed."""
        if self.file is not None:
            return dict(self.backend.zz)
        general = [item.to_dict() for item in getattr(self._properties, "general", None) or []]
        items = zz_items(general, self.couplings) if general else {}
        values = {
            pair: parse_zz(item, self._gates, f"ZZ of {pair}") for pair, item in items.items()
        }
        return {pair: value for pair, value in values.items() if value is not None}

    @cached_property
    def misreadings(self) -> dict[int, tuple[float, float]]:
        """Map each qubit to (P(read 1 | prepared 0), P(read 0 | prepared 1)), if both are known."""
        if self.file is not None:
            return dict(self.backend.readout_errors)
        found = {}
        for qubit, items in enumerate(getattr(self._properties, "qubits", None) or []):
            listed = {item.name: item.value for item in items}
            zero, one = (listed.get(name) for name in ("prob_meas1_prep0", "prob_meas0_prep1"))
            if zero is not None and one is not None and 0 <= zero <= 1 and 0 <= one <= 1:
                found[qubit] = zero, one
        return found

    @cached_property
    def preparation_errors(self) -> dict[int, float]:
        """Map each qubit to its probability of not starting a shot in |0⟩, if that is listed."""
        if self.file is not None:
            figures = self.file.figures.items()
            return {on[0]: value for (name, on), value in figures if name == PREPARATION_ERROR}
        return {
            qubit: float(item.value)
            for qubit, items in enumerate(getattr(self._properties, "qubits", None) or [])
            for item in items
            if item.name == "init_error" and isinstance(item.value, int | float)
            if 0 <= item.value <= 1
        }

    @property
    def has_fixed_couplers(self) -> bool:
        """Whether the couplers are fixed rather than tunable, judging by the device's gates.

        The sign of a listed ZZ is known only for fixed couplers.
        """
        return has_fixed_couplers(self._gates)

    def offers(self, name: str, qubits: Qubits | None = None) -> bool:
        """Whether the device has this instruction on ``qubits``, or anywhere if that is None."""
        if name not in self.target:
            return False
        return qubits is None or bool(self.target.instruction_supported(name, qubits))

    @cached_property
    def reads_midway(self) -> bool:
        """Whether the device supports mid-circuit measurement, judging by its instructions."""
        return any(map(self.offers, ("reset", "if_else", "measure_2")))

    def lists(self, name: str, qubits: Qubits) -> bool:
        """Whether the ``Target`` has an entry for this instruction on exactly these qubits.

        A global instruction is available on all qubits, and has no entry for particular ones. For
        such an instruction :meth:`offers` is true, but this method is false.
        """
        return name in self.target and qubits in self.target[name]

    def operation(self, name: str) -> Any:
        """Return the ``Target``'s instruction of this name. Its parameters may be unbound."""
        return self.target.operation_from_name(name)

    def figures(self, name: str, qubits: Qubits) -> InstructionFigures | None:
        """Return an instruction's error and duration, or None if ``qubits`` do not offer it."""
        if not self.offers(name, qubits):
            return None
        entry = self.target[name].get(qubits) or self.target[name].get(None)
        error, duration = (None, None) if entry is None else (entry.error, entry.duration)
        error = checked_figure(error, name, "error", qubits)
        duration = checked_figure(duration, name, "duration", qubits)
        if name in self._z_rotations:  # A Z rotation with no calibration data is virtual.
            return InstructionFigures(error or 0.0, duration or 0.0)
        return InstructionFigures(error, duration)

    @cached_property
    def _gates(self) -> dict[str, Gate]:
        """The ``Target``'s gates by name.

        A gate is left out if its name in the ``Target`` differs from its own ``Gate.name``.
        Circuits and noise models look a gate up by ``Gate.name``, so they would not find it.
        """
        operations = {name: self.operation(name) for name in sorted(self.target.operation_names)}
        return {n: op for n, op in operations.items() if isinstance(op, Gate) and op.name == n}

    @cached_property
    def _z_rotations(self) -> set[str]:
        return {name for name, gate in self._gates.items() if is_z_rotation(gate)}

    def listed_error(self, name: str, qubits: Qubits) -> float | None:
        """Return an instruction's error rate, or None if the device lists none."""
        return (self.figures(name, qubits) or NO_FIGURES).error

    def error(self, name: str, qubits: Qubits) -> float:
        """Return an instruction's error rate. Raises ``InputError`` if the rate is unknown."""
        if (error := self.listed_error(name, qubits)) is None:
            raise self._missing(f"{name} error", qubits)
        return error

    def duration(self, name: str, qubits: Qubits) -> float:
        """Return an instruction's duration in seconds. Raises ``InputError`` if it is unknown."""
        found = self.figures(name, qubits)
        if found is None or found.duration is None:
            raise self._missing(f"{name} duration", qubits)
        return found.duration

    def error_and_duration(self, name: str, qubits: Qubits) -> tuple[float, float]:
        """Return an instruction's (error, duration). Raises ``InputError`` if either is unknown."""
        return self.error(name, qubits), self.duration(name, qubits)

    def mid_circuit_names(self, qubit: int) -> MidCircuitNames:
        """Choose the best instructions to measure and reset a qubit in the middle of a circuit.

        A device may offer variants, such as ``measure_2`` beside ``measure``. Other qubits wait
        while the instruction runs, so both its error and its duration matter. The cost of a variant
        is ``error + duration * rate``. Here ``rate`` is a waiting qubit's infidelity per second,
        ``(1/T1 + 2/T2) / 4``, taken as the median over the device. The variant with the lowest cost
        is chosen, and a tie goes to the shorter variant.

        A variant is skipped if it is dead, or if a value in its cost is unknown. If ``reset`` lists
        no error, as on IBM's devices, the resets are compared by duration alone.
        """
        return MidCircuitNames(*(self._best_form(plain, qubit) for plain in MidCircuitNames()))

    def _best_form(self, plain: str, qubit: int) -> str:
        error_counts = plain == "measure" or self.listed_error(plain, (qubit,)) is not None
        costs = {}
        for name in sorted(n for n in self.target.operation_names if plain_name(n) == plain):
            found = self.figures(name, (qubit,)) or NO_FIGURES
            error = found.error if error_counts else 0.0
            if error is not None and found.duration is not None and not found.dead:
                costs[name] = error + found.duration * self._waiting_rate, found.duration
        return min(costs, key=costs.__getitem__, default=plain)

    @cached_property
    def _waiting_rate(self) -> float:
        """The median infidelity per second of a waiting qubit, or 0 if no qubit has T1 and T2."""
        times = map(self.stated_times, range(self.num_qubits))
        return statistics.median([(1 / t1 + 2 / t2) / 4 for t1, t2 in times if t1 and t2] or [0.0])

    def _missing(self, figure: str, qubits: Qubits) -> InputError:
        """Return the error to raise for a missing calibration value, such as ``"cz error"``."""
        gap = None if self.file is None else self.file.gaps.get((figure, qubits))
        kind = MissingDurationError if figure.endswith("duration") else InputError
        if gap is not None and gap.faulty:
            return kind(gap.message)
        cause = f"{self.origin.source} has no {figure} for {name_qubits(qubits)}."
        if self.file is None:
            remedy = "Choose other qubits, or add the value to the Target."
        elif figure.endswith("duration") and not figure.startswith("reset"):
            remedy = _DURATION_REMEDIES["readout" if figure.startswith("measure") else "gates"]
        else:
            remedy = "Choose other qubits."
        return kind(f"{cause if gap is None else gap.message} {remedy}")

    @cached_property
    def couplings(self) -> dict[Pair, PairGate]:
        """Map each coupled pair, as (lower qubit, higher qubit), to its best two-qubit gate.

        Pairs whose gate is dead or uncalibrated are included.
        """
        kinds = [self._best_gate_by_pair(kind) for kind in entanglers_among(self._gates.values())]
        calibrated = [any(c.figures.error is not None for c in kind.values()) for kind in kinds]
        # Similar gates, such as cz and ecr, form one kind, and `kinds` is in order of preference.
        # Kinds that have no error rate on any pair are moved to the end. Each pair then gets its
        # gate from the first kind that is available on that pair.
        best: dict[Pair, PairGate] = {}
        for position in sorted(range(len(kinds)), key=lambda k: not calibrated[k]):
            best = kinds[position] | best
        return best

    def _best_gate_by_pair(self, entanglers: Sequence[TwoQubitGate]) -> dict[Pair, PairGate]:
        best: dict[Pair, PairGate] = {}
        for entangler in entanglers:
            places = self.target[entangler.name]
            everywhere = itertools.permutations(range(self.num_qubits), 2)
            for a, b in everywhere if None in places else places:
                figures = self.figures(entangler.name, (a, b)) or NO_FIGURES
                pair = min(a, b), max(a, b)
                if pair not in best or preference(figures) < preference(best[pair].figures):
                    best[pair] = PairGate(entangler, (a, b), figures)
        return best

    def connects(self, qubits: Sequence[int]) -> bool:
        """Whether these qubits are connected by couplings that are not dead."""
        live = [
            (a, b)
            for (a, first), (b, second) in itertools.permutations(enumerate(qubits), 2)
            if (coupling := self.couplings.get((first, second))) and not coupling.figures.dead
        ]
        return rustworkx.is_connected(graph_of(live, len(qubits)))

    def rotations(self, qubits: Sequence[int]) -> OneQubitRotations:
        """Return a builder of one-qubit unitaries that uses only gates common to all ``qubits``."""
        if (key := tuple(qubits)) not in self._rotations:
            self._rotations[key] = self._find_rotations(key)
        return self._rotations[key]

    def _find_rotations(self, qubits: Qubits) -> OneQubitRotations:
        offered = {
            name: [self.figures(name, (qubit,)) for qubit in qubits]
            for name, gate in self._gates.items()
            if gate.num_qubits == 1
        }
        shared = [name for name, found in offered.items() if None not in found]
        usable = {name for name in shared if all(f and f.usable for f in offered[name])}
        if (kind := (tuple(shared), frozenset(usable))) not in self._rotations_by_gates:
            gates = [self._gates[name] for name in shared]
            self._rotations_by_gates[kind] = rotations_among(gates, usable, qubits)
        rotations = self._rotations_by_gates[kind]
        for name, qubit in itertools.product(rotations.names, qubits):
            if (self.figures(name, (qubit,)) or NO_FIGURES).dead:
                raise InputError(f"Qubit {qubit} has a dead {name} gate. Choose another.")
        return rotations

    @property
    def grids(self) -> tuple[int, int]:
        """The time grid in ``dt``, as (step for gates, step for measurements).

        An instruction may start only at a multiple of its step.
        """
        gates = math.lcm(self.target.granularity, self.target.pulse_alignment)
        return gates, math.lcm(gates, self.target.acquire_alignment)

    @property
    def job_limits(self) -> JobLimits:
        """The most executions, circuits and shots that one job may have."""
        shots = self._configured("max_shots")
        with warnings.catch_warnings(record=True) as deprecations:
            warnings.simplefilter("always", DeprecationWarning)
            circuits = getattr(self.backend, "max_circuits", None)
        if deprecations:  # In older versions of qiskit-ibm-runtime, this limit is out of date.
            circuits = None
        return JobLimits(_MOST_EXECUTIONS, circuits or math.inf, shots or math.inf)

    @property
    def repetition_delay(self) -> float | None:
        """The default pause between two shots in seconds, or None if the device states none."""
        return self._configured("default_rep_delay")

    @property
    def lists_control_flow(self) -> bool:
        """Whether the ``Target`` can be trusted to list the control flow that the device supports.

        A vendor's calibration file never lists control flow. A device that was loaded from such a
        file may therefore support ``if_else`` although its ``Target`` lacks that instruction.
        """
        return self.file is None or getattr(self.backend, "lists_control_flow", False)

    def standard_error(self, figure: str, qubit: int) -> float | None:
        """Return the standard error of a value such as ``"T1"``, if ``recalibrate`` measured it."""
        errors: dict[int, dict[str, float]] = getattr(self.backend, "standard_errors", {})
        return errors.get(qubit, {}).get(figure)

    def _configured(self, name: str) -> float | None:
        """Return a setting such as ``max_shots``, from a saved recalibration or the backend."""
        if name in (kept := getattr(self.backend, "job_settings", {})):
            return kept[name]  # type: ignore[no-any-return]
        read = getattr(self.backend, "configuration", None)
        return getattr(read(), name, None) if callable(read) else None


# Advice for the error message when a calibration file lacks the duration of a gate or a readout.
_DURATION_REMEDIES = {
    "gates": (
        "Supply the gates' lengths with --one-qubit-duration and --two-qubit-duration, or in "
        "Python with load_device(path, one_qubit_duration=…, two_qubit_duration=…)."
    ),
    "readout": (
        "Supply it with --readout-duration, or in Python with load_device(path, "
        "readout_duration=…)."
    ),
}
