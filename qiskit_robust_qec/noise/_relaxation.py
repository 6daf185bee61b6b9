"""Build the noise of idle qubits from T1 and T2, and optionally from ZZ and detuning.

The noise is a tensor product of independent *factors*. Without ZZ, each qubit is one factor. If ZZ
couples two qubits, they belong to the same factor.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ..core import _checks
from ..core._channels import choi_to_kraus, relaxation_kraus
from ..core._errors import warn
from ..core._limits import require_memory
from ..core._linalg import Array
from ..core._system import ErrorSystem
from ..core._zz import StaticZZ
from ..core._zz_system import ZZSystem
from ..devices._chip import BackendLike, Chip
from ..devices._coherence import checked_times, warn_if_not_seconds
from ..devices.idling._channel import IdleChannel
from ..devices.idling._decoupling import PulsePattern, no_pulses
from ..devices.idling._device_noise import DOUBTFUL_ZZ_SIGN, DeviceNoise, ZZLike
from ._spans import spans_around

# A factor of up to this many qubits is stored as a list of Kraus operators. For wider factors, a
# ``ZZSystem`` stores the ZZ in closed form, provided that there is no decoupling.
_WIDEST_LISTED = 5


def from_relaxation(t1: Sequence[float], t2: Sequence[float], *, duration: float) -> ErrorSystem:
    """Make the noise of qubits that idle with the given T1 and T2.

    Args:
        t1: Each qubit's relaxation time, in seconds. ``math.inf`` means no decay.
        t2: Each qubit's coherence time, in seconds. A value above ``2 * t1`` is unphysical, and
            is lowered to ``2 * t1`` with a warning.
        duration: The idle time, in seconds.

    Returns:
        The error system, with a factor for each qubit.

    Raises:
        InputError: If a T1 or T2 is not positive, ``t1`` and ``t2`` differ in length or are empty,
            or ``duration`` is negative.
    """
    return idle_noise(*checked_times(t1, t2), duration)


def from_backend(
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float,
    zz: ZZLike = False,
    detuning: float | None = 0.0,
    decouple: bool = False,
) -> ErrorSystem:
    """Make the noise of a device's idle qubits: by default, from their T1 and T2 alone.

    Args:
        backend: A ``BackendV2`` or its ``Target``.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time, in seconds.
        zz: Static ZZ, which is ``H = 2π ζ |11⟩⟨11|`` on a pair of qubits, with ζ in hertz. Pass
            True to use the values of ζ that the device lists, or a number to use that ζ on every
            coupled pair. To replace only some of the device's values, pass a dictionary that maps
            pairs of physical qubits to ζ. On a superconducting device, a missing ζ is given a
            typical value, with a warning.
        detuning: The error in each qubit's frequency, in hertz. The noise is averaged over both
            signs of the error. None means 8 kHz on a superconducting device, and 0 on other
            devices.
        decouple: Whether to apply two X pulses to each qubit, including the pulses' errors. The
            pulses of coupled qubits are staggered in time.

    Returns:
        The error system. Ranges of qubits that no ZZ connects are stored as separate factors.

    Raises:
        InputError: If a qubit is unknown, is repeated or lacks calibration data, if ``zz`` is
            malformed, or if the pulses do not fit in the idle time.
        TooLargeError: If ``decouple`` is set, and ZZ couples too many qubits for the memory limit.
    """
    chip, duration = Chip(backend), _checks.number(duration, "duration")
    qubits, model = chip.qubit_list(qubits), DeviceNoise.checked(chip, zz, detuning)
    if model.is_plain and not decouple:
        return idle_noise(*chip.times(qubits), duration)
    pattern = no_pulses(len(qubits))
    if decouple:  # The pulses of coupled qubits are staggered even if the noise omits their ZZ.
        pattern = (model if zz else DeviceNoise(own_zz=True)).staggered(chip, qubits)
    return modelled_idling(chip, qubits, duration, model, pattern)


def modelled_idling(
    chip: Chip, qubits: Sequence[int], duration: float, model: DeviceNoise, pattern: PulsePattern
) -> ErrorSystem:
    """Make the noise of idle qubits under ``model``, with the decoupling pulses of ``pattern``.

    Warn if a pair's ZZ is unknown, or if the noise depends on a ZZ whose sign is uncertain.
    """
    zz = model.zz_among(chip, qubits)
    warn_if_not_seconds(duration, chip.times(qubits)[1])
    if unknown := [f"{qubits[a]}-{qubits[b]}" for (a, b), value in zz.items() if value is None]:
        fate = f"{model.assumed_zz / 1e3:g} kHz is assumed" if model.assumed_zz else "is left out"
        warn(f"The ZZ of pairs {', '.join(unknown)} is unknown, and {fate}. Give it as zz=.")
    acting = model.acting_zz(chip, qubits)
    spans = spans_around(acting, len(qubits))

    def idling(wires: Sequence[int], own: DeviceNoise = model) -> IdleChannel:
        return own.idling(
            chip, [qubits[k] for k in wires], duration, tuple(pattern[k] for k in wires)
        )

    parts = [idling(span) for span in spans]
    is_closed_form = max(map(len, spans)) > _WIDEST_LISTED and not any(pattern)
    if is_closed_form:
        alone = _listed_factors([idling([wire]) for wire in range(len(qubits))])
        zz_alone = _static_zz(idling(range(len(qubits))))
        noise: ErrorSystem = ZZSystem(alone, zz_alone, partial(_listed_factors, parts))
    else:
        noise = ErrorSystem(_listed_factors(parts), [2] * len(qubits))
    if (other_sign := model.with_other_zz_sign(chip, qubits)) is not None:
        groups: Iterable[Sequence[int]] = acting if is_closed_form else spans
        if any(_differ(idling(wires), idling(wires, other_sign)) for wires in groups):
            warn(f"{DOUBTFUL_ZZ_SIGN} This noise depends on it. Give measured values as zz=.")
    return noise


def _listed_factors(parts: Sequence[IdleChannel]) -> list[Array]:
    """Return the Kraus operators of each channel in ``parts``."""
    widest = max(len(part.times) for part in parts)
    require_memory(4 * 16**widest, f"Listing the Kraus operators of ZZ among {widest} qubits")
    return [choi_to_kraus(part.choi(), 2 ** len(part.times)) for part in parts]


def _static_zz(idling: IdleChannel) -> StaticZZ:
    angles = np.zeros(2 * (len(idling.times),))
    for (a, b), hertz in idling.zz.items():
        angles[a, b] = angles[b, a] = 2 * np.pi * hertz * idling.duration
    return StaticZZ(angles, np.array([idling.duration / t1 for t1, _ in idling.times]))


def _differ(first: IdleChannel, second: IdleChannel) -> bool:
    """Return whether two channels differ enough to matter.

    The error from mistaking one channel for the other is estimated as ``‖S1 - S2‖² / (2 d²)``. S1
    and S2 are the superoperators, d is the dimension, and the norm is the Frobenius norm. This
    error matters if it exceeds 1% of the infidelity of ``first``.
    """
    own = first.superoperator()
    size, difference = own.shape[0], own - second.superoperator()
    infidelity = 1 - own.diagonal().sum().real / size
    return bool(np.vdot(difference.data, difference.data).real / (2 * size) > 0.01 * infidelity)


def amplitude_damping(gamma: float, num_qubits: int) -> ErrorSystem:
    """Make the noise in which each of ``num_qubits`` qubits decays with probability ``gamma``.

    Returns:
        The error system, with a factor for each qubit.

    Raises:
        InputError: If ``gamma`` is not from 0 to 1, or ``num_qubits`` is below 1.
    """
    gamma = _checks.number(gamma, "gamma", maximum=1)
    count = _checks.integer(num_qubits, "num_qubits", 1)
    lifetimes = math.inf if gamma == 1 else -math.log1p(-gamma)
    return ErrorSystem([relaxation_kraus(1.0, 2.0, min(lifetimes, 1e3))] * count, [2] * count)


def idle_noise(t1: Sequence[float], t2: Sequence[float], duration: float) -> ErrorSystem:
    """Make the noise of idle qubits, from T1 and T2 that :func:`checked_times` has validated."""
    duration = _checks.number(duration, "duration")
    warn_if_not_seconds(duration, t2)
    factors = [relaxation_kraus(a, b, duration) for a, b in zip(t1, t2, strict=True)]
    return ErrorSystem(factors, [2] * len(factors))
