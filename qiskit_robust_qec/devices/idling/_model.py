"""What a device's qubits suffer while they wait: relaxation, ZZ and detuning."""

from __future__ import annotations

import itertools
import math
import numbers
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from ...core import _checks
from ...core._errors import InputError
from ...core._transfer import depolarising_part
from .._calibration import Pair
from .._chip import Chip
from .._timing import allowed_delay
from ._channel import IdleChannel
from ._decoupling import PulsePattern, pulse_starts, staggered_pattern

#: What a ``zz`` argument takes: True for the device's own, False for none, one value in hertz for
#: every coupled pair, or values by pair of physical qubits, which replace the device's own.
ZZLike: TypeAlias = bool | float | Mapping[tuple[int, int], float]

#: A steady detuning that results must survive on a superconducting device, in hertz.
TYPICAL_DETUNING = 3e3
# Superconducting qubits dephase far sooner than this many seconds, and ions and atoms far later.
_LONGEST_SUPERCONDUCTING_T2 = 0.02
DOUBTFUL_ZZ_SIGN = "The device lists its ZZ with a sign that cannot be checked."


def is_superconducting(chip: Chip) -> bool:
    """Told from the median T2, since a ``Target`` does not say."""
    known = [t2 for qubit in range(chip.num_qubits) if (t2 := chip.stated_times(qubit)[1])]
    return bool(known) and statistics.median(known) < _LONGEST_SUPERCONDUCTING_T2


@dataclass(frozen=True)
class IdleModel:
    """The ZZ and the detuning that act on idle qubits, besides their relaxation.

    Attributes:
        own_zz: Whether the device's listed ZZ applies.
        uniform_zz: A value for every coupled pair, or None.
        given_zz: Values for single pairs of physical qubits, which come first.
        detuning: In hertz, up or down on each qubit.
    """

    own_zz: bool = False
    uniform_zz: float | None = None
    given_zz: tuple[tuple[int, int, float], ...] = ()
    detuning: float = 0.0

    @classmethod
    def checked(cls, chip: Chip, zz: ZZLike, detuning: float | None) -> IdleModel:
        """The model for the user's arguments. A ``detuning`` of None is the typical one."""
        if detuning is None:
            detuning = TYPICAL_DETUNING if is_superconducting(chip) else 0.0
        detuning = _checks.number(detuning, "detuning")
        if isinstance(zz, bool):
            return cls(zz, detuning=detuning)
        if not isinstance(zz, Mapping):
            return cls(uniform_zz=_hertz(zz, "zz"), detuning=detuning)
        given: dict[Pair, float] = {}
        for pair, value in zz.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise InputError(f"The keys of zz must be pairs of qubits, but one is {pair!r}.")
            a, b = sorted(chip.qubit_list(pair))
            if given.setdefault((a, b), _hertz(value, f"zz of {pair}")) != value:
                raise InputError(f"zz gives qubits {a} and {b} two different values. Keep one.")
        listed = tuple((a, b, hertz) for (a, b), hertz in given.items())
        return cls(own_zz=True, given_zz=listed, detuning=detuning)

    @property
    def is_plain(self) -> bool:
        """Whether it is relaxation alone."""
        return self == IdleModel()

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

    def known_zz(self, chip: Chip, qubits: Sequence[int]) -> dict[Pair, float]:
        """The ZZ in hertz by pair of wires, without the pairs whose ZZ is unknown."""
        return {wires: hertz for wires, hertz in self.zz_among(chip, qubits).items() if hertz}

    def with_other_zz_sign(self, chip: Chip, qubits: Sequence[int]) -> IdleModel | None:
        """This model with each listed ZZ of doubtful sign reversed, or None if there is none."""
        if not self.own_zz or chip.zz_sign_is_known:
            return None
        given = {(a, b) for a, b, _ in self.given_zz}
        listed = (pair for pair in itertools.combinations(sorted(qubits), 2) if pair in chip.zz)
        reversed_zz = tuple((*pair, -chip.zz[pair]) for pair in listed if pair not in given)
        return replace(self, given_zz=self.given_zz + reversed_zz) if reversed_zz else None

    def staggered(
        self, chip: Chip, qubits: Sequence[int], *, cycles: int = 1, swapped: bool = False
    ) -> PulsePattern:
        """Pulses that cancel each steady detuning, and the ZZ of each pair that may have one."""
        zz = self.zz_among(chip, qubits)
        if None in zz.values() and not is_superconducting(chip):
            zz = dict(self.known_zz(chip, qubits))
        return staggered_pattern(zz, len(qubits), cycles=cycles, swapped=swapped)

    def idling(
        self, chip: Chip, qubits: Sequence[int], duration: float, pattern: PulsePattern
    ) -> IdleChannel:
        """The physics of :func:`storage_circuit`. A pulse acts as it starts, as in Aer."""
        times = list(zip(*chip.times(qubits), strict=True))
        shrinks = []
        for qubit, pair, fractions in zip(qubits, times, pattern, strict=True):
            names = [gate.name for gate in chip.rotations([qubit]).flip()] if fractions else []
            figures = [chip.error_and_duration(name, (qubit,)) for name in names]
            shrinks.append(math.prod(depolarising_part([pair], *found) for found in figures))
        zz = self.known_zz(chip, qubits)
        flips = [pulse_starts(chip, q, duration, f) for q, f in zip(qubits, pattern, strict=True)]
        length = allowed_delay(chip, duration)
        return IdleChannel(length, times, zz, self.detuning, flips, shrinks)


def _hertz(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a frequency in hertz, such as 5e3, but is {value!r}.")
    return float(value)
