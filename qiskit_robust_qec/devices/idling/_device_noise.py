""":class:`DeviceNoise`: the noise of a device beyond its relaxation and calibrated gate errors.

That noise is static ZZ, detuning, pulse errors, errors of state preparation, measurement and reset,
and the latency of feed-forward. docs/noise-model.md describes the model.

A *pulse* is a physical rotation about an axis in the XY plane, such as ``x`` or ``sx``. A *pulse
error* is an over-rotation or under-rotation by a fixed fraction of the angle. A *wire* is an index
into a list ``qubits``, which holds the device's own qubit numbers.
"""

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

#: The values that a ``zz`` argument accepts. True uses the device's listed ZZ, and False uses none.
#: A number gives every coupled pair that ZZ, in hertz. A mapping sets the ZZ for some pairs of
#: physical qubits, and the other pairs keep the device's listed ZZ.
ZZLike: TypeAlias = bool | float | Mapping[tuple[int, int], float]

#: The default size of each qubit's constant detuning on a superconducting device, in hertz.
TYPICAL_DETUNING = 8e3
#: The default pulse error on a superconducting device, as a fraction of the rotation angle. A much
#: larger pulse error would by itself exceed the gate errors that calibrations list.
TYPICAL_PULSE_ERROR = 0.01
#: The default time in seconds from the end of a readout until a conditional gate can use the bit.
#: Compiled schedules of IBM Kingston and Fez show 0.45 to 0.5 µs, and more for several bits.
TYPICAL_LATENCY = 0.6e-6
# The default probability that a qubit starts in |1⟩. DeviceNoise.start_error lowers this value for
# qubits with very small readout errors.
_TYPICAL_PREPARATION_ERROR = 1e-3
# The typical ZZ of IBM's devices with fixed couplers, in hertz.
_TYPICAL_FIXED_ZZ = 60e3
# The typical ZZ of IBM's devices with tunable couplers, in hertz.
_TYPICAL_TUNABLE_ZZ = 4e3
# A device counts as superconducting if its median T2 is below this time, in seconds. The T2 of
# superconducting qubits is far shorter, and the T2 of ions and atoms is far longer.
_LONGEST_SUPERCONDUCTING_T2 = 0.02
# A latency of this many seconds or more is refused, because the user must have meant another unit.
_LONGEST_LATENCY = 0.1
DOUBTFUL_ZZ_SIGN = "This device's ZZ has a sign that cannot be checked."


def is_superconducting(chip: Chip) -> bool:
    """Guess from the median T2 whether a device is superconducting. A ``Target`` does not say."""
    known = [t2 for qubit in range(chip.num_qubits) if (t2 := chip.stated_times(qubit)[1])]
    return bool(known) and statistics.median(known) < _LONGEST_SUPERCONDUCTING_T2


@dataclass(frozen=True)
class DeviceNoise:
    """The noise on a device's qubits beyond their relaxation and calibrated gate errors.

    A ``Chip`` holds the relaxation times and the gate errors. A ``Chip`` and a ``DeviceNoise``
    together are the whole noise model, which all simulations and estimates share.

    Attributes:
        own_zz: Whether to use the ZZ that the device lists.
        uniform_zz: One ZZ in hertz for every coupled pair, or None.
        given_zz: Triples (lower qubit, higher qubit, ZZ in hertz) for single pairs of physical
            qubits. These values override any other ZZ of the pair.
        detuning: The size of each qubit's frequency offset in hertz. The sign is unknown.
        assumed_zz: The ZZ in hertz to assume for a coupled pair if the device lists no value. It is
            used only if ``own_zz`` is true.
        pulse_error: The fraction of its angle by which each pulse over-rotates or under-rotates.
        during_gates: Whether ZZ and detuning act during the gates, as well as in the idle time.
            A ``TrainedCircuits`` from a version 1 file has ZZ and detuning in the idle time only.
        spam_errors: Whether qubits may start in |1⟩, decay while they are read, and fail to reset.
            A ``TrainedCircuits`` from a version 1 or 2 file has none of these errors.
        preparation_error: The probability of starting in |1⟩. If None, :meth:`start_error` chooses
            a probability for each qubit.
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
        """Validate the user's arguments, and build the model. None selects the typical value.

        With ``zz=False`` and ``detuning=0``, the pulse error defaults to zero, and ``spam_errors``
        defaults to false. The latency is then the only difference from Aer's noise model.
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
        """Return the arguments of :meth:`checked` for this model, as plain data.

        If ``zz`` was a mapping, it is returned as a list of [qubit, qubit, hertz].
        """
        by_pair = [list(entry) for entry in self.given_zz]
        names = ("detuning", "pulse_error", "preparation_error", "feed_forward_latency")
        zz = by_pair or (self.own_zz if self.uniform_zz is None else self.uniform_zz)
        return {"zz": zz, **{name: getattr(self, name) for name in names}}

    @property
    def is_plain(self) -> bool:
        """Whether relaxation is the only idle noise: there is no ZZ, detuning or pulse error."""
        return not (self.has_zz or self.detuning or self.pulse_error)

    @property
    def is_of_older_file(self) -> bool:
        """Whether the model has neither ``spam_errors`` nor a latency.

        A ``TrainedCircuits`` from a version 1 or 2 file has such a model.
        """
        return not (self.spam_errors or self.feed_forward_latency)

    def start_error(self, chip: Chip, qubit: int) -> float:
        """Return the probability that a qubit starts a shot in |1⟩.

        The first of these that applies is used:

        1. The user's ``preparation_error``.
        2. Zero, if ``spam_errors`` is false.
        3. The value that the device lists.
        4. A typical value, but at most half of the qubit's smaller readout error. The listed
           readout errors include the wrong starts, so they limit how common a wrong start can be.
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
        """Return each qubit's initial state, as a row of the expectation values of (I, X, Y, Z)."""
        return bit_states([self.start_error(chip, qubit) for qubit in qubits])

    def without_idle_errors(self) -> DeviceNoise:
        """The model without its ZZ, detuning and pulse errors."""
        return DeviceNoise(
            spam_errors=self.spam_errors,
            preparation_error=self.preparation_error,
            feed_forward_latency=self.feed_forward_latency,
        )

    def readout(self, chip: Chip, qubit: int, name: str = "measure") -> ReadoutConfusion:
        """Return the errors of the measurement instruction ``name`` on a qubit.

        The result is the device's listed errors, with two changes if ``spam_errors`` is true:

        - The listed errors include shots in which the qubit started in the wrong state. The model
          has a separate error for a wrong start, so that share is subtracted here.
        - If the qubit's T1 and the measurement's duration are listed, a qubit in |1⟩ may decay
          during the first half of the measurement.
        """
        listed = ReadoutConfusion.of(chip, qubit, name=name)
        if not self.spam_errors or listed.contrast <= 0:
            return listed
        zero, one, _ = listed.without_start(self.start_error(chip, qubit))
        seconds, t1 = (chip.figures(name, (qubit,)) or NO_FIGURES)[1], chip.stated_times(qubit)[0]
        decay = -math.expm1(-seconds / (2 * t1)) if seconds and t1 else 0.0
        return ReadoutConfusion(zero, one, min(decay, one))

    def reset_failures(self, chip: Chip, qubit: int, name: str = "reset") -> tuple[float, float]:
        """Return (P(reset leaves |1⟩ | qubit was |0⟩), P(reset leaves |1⟩ | qubit was |1⟩)).

        Without ``spam_errors``, both are 0. Otherwise the first of these that is known is used:

        1. The reset's listed error.
        2. The readout errors, because a reset measures the qubit and flips it if the result is 1.
        3. The value of :meth:`start_error`.
        """
        if not self.spam_errors:
            return 0.0, 0.0
        if (listed := chip.listed_error(name, (qubit,))) is not None:
            return listed, listed
        if chip.listed_error("measure", (qubit,)) is None:
            return self.start_error(chip, qubit), self.start_error(chip, qubit)
        return ReadoutConfusion.of(chip, qubit)[:2]

    def feed_forward_wait(self, chip: Chip, qubit: int) -> float:
        """Return the seconds from the start of a ``measure`` until its bit can be tested."""
        return chip.duration("measure", (qubit,)) + self.feed_forward_latency

    @property
    def has_zz(self) -> bool:
        """Whether ZZ is turned on in the model, even if its value is zero."""
        return self.own_zz or self.uniform_zz is not None

    def zz_among(self, chip: Chip, qubits: Sequence[int]) -> dict[Pair, float | None]:
        """Map pairs of wires to their given or listed ZZ, in hertz. Pairs with no ZZ are left out.

        The value is None if the ZZ is unknown: ``own_zz`` is true, but the device lists no value.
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
        """Map pairs of wires to their non-zero ZZ in hertz, using ``assumed_zz`` where unknown."""
        listed = self.zz_among(chip, qubits)
        return {on: hertz for on, own in listed.items() if (hertz := own or self.assumed_zz)}

    def all_zz(self, chip: Chip) -> dict[Pair, float]:
        """Map each pair of physical qubits, as (lower, higher), to its non-zero ZZ in hertz."""
        pairs = dict.fromkeys([*chip.couplings, *((a, b) for a, b, _ in self.given_zz)])
        return {pair: hertz for pair in pairs for hertz in self.acting_zz(chip, pair).values()}

    def with_other_zz_sign(self, chip: Chip, qubits: Sequence[int]) -> DeviceNoise | None:
        """Return a copy of the model in which every uncertain ZZ among ``qubits`` changes sign.

        A ZZ is *uncertain* if its sign is unknown. The sign is known only if the user gave the
        value, or the device has fixed couplers. If no ZZ is uncertain, the result is None.
        """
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
        """Return a decoupling pattern that cancels each qubit's detuning and each pair's ZZ.

        On a superconducting device, a coupled pair whose ZZ is unknown is decoupled too. See
        :func:`staggered_pattern` for ``cycles`` and ``swapped``.
        """
        zz = self.zz_among(chip, qubits)
        if None in zz.values() and not is_superconducting(chip):
            zz = dict(self.acting_zz(chip, qubits))
        return staggered_pattern(zz, len(qubits), cycles=cycles, swapped=swapped)

    def with_best_axes(
        self, chip: Chip, qubits: Sequence[int], duration: float, pattern: PulsePattern
    ) -> PulsePattern:
        """Return ``pattern`` with the rotation axes that best cancel each wire's pulse errors.

        The times of the pulses stay the same.
        """
        length, wires = allowed_delay(chip, duration), []
        for qubit, pulses in zip(qubits, pattern, strict=True):
            axes = best_axes(pulse_starts(chip, qubit, duration, pulses), length, self.detuning)
            wires.append(tuple(Pulse(p.at, axis) for p, axis in zip(pulses, axes, strict=True)))
        return tuple(wires)

    def idling(
        self, chip: Chip, qubits: Sequence[int], duration: float, pattern: PulsePattern
    ) -> IdleChannel:
        """Return the channel of ``qubits`` while they idle with the decoupling ``pattern``.

        The channel models the circuit that ``storage_circuit`` builds. Each pulse acts instantly at
        its start time, as in Aer. The pulses have their calibrated gate errors, but do not
        over-rotate. :func:`storage_turn` computes the over-rotation.
        """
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
    """Return the net rotation that detuning and pulse errors cause on an idling, decoupled qubit.

    The result has shape (runs, 4, 4). It holds a Pauli transfer matrix for each *run* in
    ``errors``, where a run is one choice of signs for the detuning and the pulse error. The qubit
    is treated in isolation, so the phase that ZZ adds between the pulses is ignored.
    """
    drive = next(
        filter(None, map(drive_of, plain_flip(chip.rotations([qubit])) if pulses else ())), None
    )
    # No pulse error is modelled for a gate such as u, whose physical pulses are unknown.
    if drive is None:
        errors, drive = errors._replace(pulse_error=0 * errors.pulse_error), (np.pi, 0.0)
    axes = [pulse.axis + drive[1] / np.pi for pulse in pulses]
    starts = pulse_starts(chip, qubit, duration, pulses)
    return errors.left_by(starts, axes, allowed_delay(chip, duration))
