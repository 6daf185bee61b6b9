"""A device's noise model: what its qubits suffer besides the errors that its calibration lists."""

from __future__ import annotations

import itertools
import math
import numbers
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ...core import _checks
from ...core._errors import InputError
from ...core._linalg import Array
from ...core._transfer import bit_states, depolarising_part
from .._calibration import Pair
from .._chip import Chip
from .._figures import NO_FIGURES
from .._readout import ReadoutConfusion
from .._timing import allowed_delay
from ..gates._matrices import drive_of
from ._channel import IdleChannel
from ._decoupling import Pulse, PulsePattern, plain_flip, pulse_starts, staggered_pattern
from ._steady import SteadyErrors, best_axes

#: What a ``zz`` argument takes: True for the device's own, False for none, one value in hertz for
#: every coupled pair, or values by pair of physical qubits, which replace the device's own.
ZZLike: TypeAlias = bool | float | Mapping[tuple[int, int], float]

#: A steady detuning that results must survive on a superconducting device, in hertz.
TYPICAL_DETUNING = 8e3
#: How far its pulses are taken to miss their angle: about the most that calibrated errors allow.
TYPICAL_PULSE_ERROR = 0.01
#: The seconds from the end of a readout until a conditional gate can use its bit. Compiled
#: schedules of IBM Kingston and Fez show 0.45 to 0.5 µs, and each further bit adds to that.
TYPICAL_LATENCY = 0.6e-6
# The assumed chance that a qubit starts in |1⟩, where its readout errors leave room for it.
_TYPICAL_PREPARATION_ERROR = 1e-3
# The ZZ that IBM's snapshots typically list, in hertz, with fixed and with tunable couplers.
_TYPICAL_FIXED_ZZ, _TYPICAL_TUNABLE_ZZ = 60e3, 4e3
# Superconducting qubits dephase far sooner than this many seconds, and ions and atoms far later.
_LONGEST_SUPERCONDUCTING_T2 = 0.02
# A latency of this many seconds was meant in another unit.
_LONGEST_LATENCY = 0.1
DOUBTFUL_ZZ_SIGN = "This device's ZZ has a sign that cannot be checked."


def is_superconducting(chip: Chip) -> bool:
    """Told from the median T2, since a ``Target`` does not say."""
    known = [t2 for qubit in range(chip.num_qubits) if (t2 := chip.stated_times(qubit)[1])]
    return bool(known) and statistics.median(known) < _LONGEST_SUPERCONDUCTING_T2


@dataclass(frozen=True)
class DeviceNoise:
    """What acts on the qubits besides their relaxation and the gates' calibrated errors.

    With a ``Chip``, which holds those, it is the whole noise model. Every evaluator reads this one.

    Attributes:
        own_zz: Whether the device's listed ZZ applies.
        uniform_zz: A value for every coupled pair, or None.
        given_zz: Values for single pairs of physical qubits, which come first.
        detuning: In hertz, up or down on each qubit.
        assumed_zz: The value for a coupled pair whose own is unknown.
        pulse_error: The share of its angle by which each qubit's pulses turn too far or too little.
        during_gates: Whether ZZ and detuning also act outside the idle time. Only circuits from a
            file of version 1 have them without this.
        spam_errors: Whether qubits may start in |1⟩, decay while they are read, and fail to reset.
            Circuits from a file of version 1 or 2 were made without these.
        preparation_error: The chance of starting in |1⟩, or None for each qubit's usual one.
        feed_forward_latency: The seconds from the end of a readout until its bit can be tested.
    """

    own_zz: bool = False
    uniform_zz: float | None = None
    given_zz: tuple[tuple[int, int, float], ...] = ()
    detuning: float = 0.0
    assumed_zz: float = 0.0
    pulse_error: float = 0.0
    during_gates: bool = False
    spam_errors: bool = False
    preparation_error: float | None = None
    feed_forward_latency: float = 0.0

    @classmethod
    def checked(
        cls,
        chip: Chip,
        zz: ZZLike,
        detuning: float | None,
        pulse_error: float | None = None,
        preparation_error: float | None = None,
        feed_forward_latency: float | None = None,
    ) -> DeviceNoise:
        """The model for the user's arguments. None stands for the typical value.

        With no ZZ, no detuning and no other error asked for, it is the model of Aer.
        """
        is_rough = is_superconducting(chip)
        if detuning is None:
            detuning = TYPICAL_DETUNING * is_rough
        detuning = _checks.number(detuning, "detuning")
        if pulse_error is None:
            pulse_error = TYPICAL_PULSE_ERROR * (is_rough and detuning > 0)
        pulse_error = _checks.number(pulse_error, "pulse_error", maximum=0.2)
        model = replace(cls._of_zz(chip, zz), detuning=detuning, pulse_error=pulse_error)
        if model.own_zz and is_rough:
            typical = _TYPICAL_FIXED_ZZ if chip.has_fixed_couplers else _TYPICAL_TUNABLE_ZZ
            model = replace(model, assumed_zz=typical)
        if preparation_error is not None:
            preparation_error = _checks.number(preparation_error, "preparation_error", maximum=0.2)
        return replace(
            model,
            during_gates=not model.is_plain,
            spam_errors=not model.is_plain or bool(preparation_error),
            preparation_error=preparation_error,
            feed_forward_latency=_checked_latency(feed_forward_latency),
        )

    @classmethod
    def _of_zz(cls, chip: Chip, zz: ZZLike) -> DeviceNoise:
        if isinstance(zz, bool):
            return cls(own_zz=zz)
        if not isinstance(zz, Mapping):
            return cls(uniform_zz=_hertz(zz, "zz"))
        given: dict[Pair, float] = {}
        for pair, value in zz.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise InputError(f"The keys of zz must be pairs of qubits, but one is {pair!r}.")
            a, b = sorted(chip.qubit_list(pair))
            if given.setdefault((a, b), _hertz(value, f"zz of {pair}")) != value:
                raise InputError(f"zz gives qubits {a} and {b} two different values. Keep one.")
        listed = tuple((a, b, hertz) for (a, b), hertz in given.items())
        return cls(own_zz=True, given_zz=listed)

    def as_arguments(self) -> dict[str, object]:
        """The arguments that give this model, as plain data. ZZ by pair is a list of triples."""
        by_pair = [list(entry) for entry in self.given_zz]
        names = ("detuning", "pulse_error", "preparation_error", "feed_forward_latency")
        zz = by_pair or (self.own_zz if self.uniform_zz is None else self.uniform_zz)
        return {"zz": zz, **{name: getattr(self, name) for name in names}}

    @property
    def is_plain(self) -> bool:
        """Whether a waiting qubit suffers relaxation alone."""
        return not (self.has_zz or self.detuning or self.pulse_error)

    @property
    def is_of_older_file(self) -> bool:
        """Whether it lacks all that files of version 3 add: ``spam_errors`` and the latency."""
        return not (self.spam_errors or self.feed_forward_latency)

    def start_error(self, chip: Chip, qubit: int) -> float:
        """The chance that a qubit starts in |1⟩: the given one, the listed one, or a typical one.

        The listed readout errors include it, so the typical one is at most half of either.
        """
        if not self.spam_errors or self.preparation_error is not None:
            return self.preparation_error or 0.0
        if qubit in chip.preparation_errors:
            return chip.preparation_errors[qubit]
        if chip.listed_error("measure", (qubit,)) is None:
            return _TYPICAL_PREPARATION_ERROR
        zero, one, _ = ReadoutConfusion.of(chip, qubit)
        return min(_TYPICAL_PREPARATION_ERROR, zero / 2, one / 2)

    def start_states(self, chip: Chip, qubits: Sequence[int]) -> Array:
        """Each qubit's first state, in the Pauli basis."""
        return bit_states([self.start_error(chip, qubit) for qubit in qubits])

    def without_idle_errors(self) -> DeviceNoise:
        """The model without its ZZ, detuning and pulse errors."""
        return DeviceNoise(
            spam_errors=self.spam_errors,
            preparation_error=self.preparation_error,
            feed_forward_latency=self.feed_forward_latency,
        )

    def readout(self, chip: Chip, qubit: int, name: str = "measure") -> ReadoutConfusion:
        """The errors of a measurement itself, whose listed ones also count a wrong start.

        A 1 may decay for half of the measurement's length, if that is listed.
        """
        listed = ReadoutConfusion.of(chip, qubit, name=name)
        if not self.spam_errors or listed.contrast <= 0:
            return listed
        zero, one, _ = listed.without_start(self.start_error(chip, qubit))
        seconds, t1 = (chip.figures(name, (qubit,)) or NO_FIGURES)[1], chip.stated_times(qubit)[0]
        decay = -math.expm1(-seconds / (2 * t1)) if seconds and t1 else 0.0
        return ReadoutConfusion(zero, one, min(decay, one))

    def reset_failures(self, chip: Chip, qubit: int, name: str = "reset") -> tuple[float, float]:
        """The chances that a reset leaves a 0, and a 1, in |1⟩.

        A reset reads the qubit and flips it. With no error of its own listed, it is therefore
        taken to fail as often as a readout, or else as often as the start.
        """
        if not self.spam_errors:
            return 0.0, 0.0
        if (listed := chip.listed_error(name, (qubit,))) is not None:
            return listed, listed
        if chip.listed_error("measure", (qubit,)) is None:
            return self.start_error(chip, qubit), self.start_error(chip, qubit)
        return ReadoutConfusion.of(chip, qubit)[:2]

    def feed_forward_wait(self, chip: Chip, qubit: int) -> float:
        """The seconds from the start of a qubit's plain measurement until its bit can be tested."""
        return chip.duration("measure", (qubit,)) + self.feed_forward_latency

    @property
    def has_zz(self) -> bool:
        """Whether ZZ was asked for, even as zero."""
        return self.own_zz or self.uniform_zz is not None

    def zz_among(self, chip: Chip, qubits: Sequence[int]) -> dict[Pair, float | None]:
        """The ZZ by pair of wires, with None where there may be some but none is known.

        Only superconducting qubits are taken to have a ZZ that is not listed.
        """
        given = {(a, b): value for a, b, value in self.given_zz}
        found: dict[Pair, float | None] = {}
        for (i, a), (j, b) in itertools.combinations(enumerate(qubits), 2):
            pair = min(a, b), max(a, b)
            if pair in given:
                found[i, j] = given[pair]
            elif pair in chip.couplings and self.uniform_zz is not None:
                found[i, j] = self.uniform_zz
            elif pair in chip.couplings and self.own_zz:
                found[i, j] = chip.zz.get(pair)
        return {wires: value for wires, value in found.items() if value != 0}

    def acting_zz(self, chip: Chip, qubits: Sequence[int]) -> dict[Pair, float]:
        """The ZZ in hertz by pair of wires, with the assumed one where it is unknown."""
        listed = self.zz_among(chip, qubits)
        return {on: hertz for on, own in listed.items() if (hertz := own or self.assumed_zz)}

    def all_zz(self, chip: Chip) -> dict[Pair, float]:
        """The ZZ in hertz of each pair of physical qubits that has any, the lower qubit first."""
        pairs = dict.fromkeys([*chip.couplings, *((a, b) for a, b, _ in self.given_zz)])
        return {pair: hertz for pair in pairs for hertz in self.acting_zz(chip, pair).values()}

    def with_other_zz_sign(self, chip: Chip, qubits: Sequence[int]) -> DeviceNoise | None:
        """This model with each ZZ of doubtful sign reversed, or None if there is none."""
        if not self.own_zz or chip.has_fixed_couplers:
            return None
        given, ordered = {(a, b) for a, b, _ in self.given_zz}, sorted(qubits)
        acting = {
            (ordered[a], ordered[b]): z for (a, b), z in self.acting_zz(chip, ordered).items()
        }
        reversed_zz = tuple((*pair, -hertz) for pair, hertz in acting.items() if pair not in given)
        return replace(self, given_zz=self.given_zz + reversed_zz) if reversed_zz else None

    def staggered(
        self, chip: Chip, qubits: Sequence[int], *, cycles: int = 1, swapped: bool = False
    ) -> PulsePattern:
        """Pulses that cancel each steady detuning, and the ZZ of each pair that may have one."""
        zz = self.zz_among(chip, qubits)
        if None in zz.values() and not is_superconducting(chip):
            zz = dict(self.acting_zz(chip, qubits))
        return staggered_pattern(zz, len(qubits), cycles=cycles, swapped=swapped)

    def with_best_axes(
        self, chip: Chip, qubits: Sequence[int], duration: float, pattern: PulsePattern
    ) -> PulsePattern:
        """The same times, with the sequence of axes that best cancels each wire's pulse errors."""
        length, wires = allowed_delay(chip, duration), []
        for qubit, pulses in zip(qubits, pattern, strict=True):
            axes = best_axes(pulse_starts(chip, qubit, duration, pulses), length, self.detuning)
            wires.append(tuple(Pulse(p.at, axis) for p, axis in zip(pulses, axes, strict=True)))
        return tuple(wires)

    def idling(
        self, chip: Chip, qubits: Sequence[int], duration: float, pattern: PulsePattern
    ) -> IdleChannel:
        """The physics of :func:`storage_circuit`. A pulse acts as it starts, as in Aer."""
        times = list(zip(*chip.times(qubits), strict=True))
        shrinks = []
        for qubit, pair, pulses in zip(qubits, times, pattern, strict=True):
            names = [gate.name for gate in plain_flip(chip.rotations([qubit]))] if pulses else []
            figures = [chip.error_and_duration(name, (qubit,)) for name in names]
            shrinks.append(math.prod(depolarising_part([pair], *found) for found in figures))
        zz = self.acting_zz(chip, qubits)
        flips = [pulse_starts(chip, q, duration, f) for q, f in zip(qubits, pattern, strict=True)]
        length = allowed_delay(chip, duration)
        return IdleChannel(length, times, zz, self.detuning, flips, shrinks)


def _checked_latency(latency: float | None) -> float:
    if latency is None:
        return TYPICAL_LATENCY
    if (seconds := _checks.number(latency, "feed_forward_latency")) >= _LONGEST_LATENCY:
        raise InputError(
            f"feed_forward_latency is in seconds, such as 0.6e-6, and cannot be {seconds:g}."
        )
    return seconds


def _hertz(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a frequency in hertz, such as 5e3, but is {value!r}.")
    return float(value)


def storage_turn(
    chip: Chip, qubit: int, duration: float, pulses: Sequence[Pulse], errors: SteadyErrors
) -> Array:
    """The turn that steady errors leave on a qubit over the idle time, in each run.

    It is worked out for the qubit alone, so it leaves out how ZZ shifts the phase between pulses.
    """
    drive = next(
        filter(None, map(drive_of, plain_flip(chip.rotations([qubit])) if pulses else ())), None
    )
    if drive is None:  # Such as a general gate, of whose pulses nothing is known.
        errors, drive = errors._replace(pulse_error=0 * errors.pulse_error), (np.pi, 0.0)
    axes = [pulse.axis + drive[1] / np.pi for pulse in pulses]
    starts = pulse_starts(chip, qubit, duration, pulses)
    return errors.left_by(starts, axes, allowed_delay(chip, duration))
