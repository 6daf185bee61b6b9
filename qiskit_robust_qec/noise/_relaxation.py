"""Idle noise from T1 and T2."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..core import _checks
from ..core._channels import relaxation_kraus
from ..core._system import ErrorSystem
from ..devices._chip import BackendLike, Chip
from ..devices._times import checked_times


def from_relaxation(t1: Sequence[float], t2: Sequence[float], *, duration: float) -> ErrorSystem:
    """Make the noise of qubits that idle with the given T1 and T2.

    Args:
        t1: Each qubit's relaxation time, in seconds. ``math.inf`` means no decay.
        t2: Each qubit's coherence time, in seconds. One above ``2 * t1`` is unphysical, and is
            lowered to that with a warning.
        duration: The idle time, in seconds.
    """
    return idle_noise(*checked_times(t1, t2), duration)


def from_backend(backend: BackendLike, qubits: Sequence[int], *, duration: float) -> ErrorSystem:
    """Make the noise of a device's qubits that idle, from its calibrated T1 and T2.

    Args:
        backend: A ``BackendV2`` or its ``Target``.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time, in seconds.
    """
    return idle_noise(*Chip(backend).times(qubits), duration)


def amplitude_damping(gamma: float, num_qubits: int) -> ErrorSystem:
    """Make the noise in which each of ``num_qubits`` qubits decays with probability ``gamma``."""
    gamma = _checks.number(gamma, "gamma", maximum=1)
    count = _checks.integer(num_qubits, "num_qubits", 1)
    lifetimes = math.inf if gamma == 1 else -math.log1p(-gamma)
    return idle_noise([1.0] * count, [2.0] * count, min(lifetimes, 1e3))


def idle_noise(t1: Sequence[float], t2: Sequence[float], duration: float) -> ErrorSystem:
    """The noise of idling, for times that :func:`checked_times` has passed."""
    duration = _checks.number(duration, "duration")
    factors = [relaxation_kraus(a, b, duration) for a, b in zip(t1, t2, strict=True)]
    return ErrorSystem(factors, [2] * len(factors))
