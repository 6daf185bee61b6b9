"""Idle noise from T1 and T2."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from ..core import _checks
from ..core._channels import relaxation_kraus
from ..core._errors import InputError, warn
from ..core._system import ErrorSystem


def from_relaxation(t1: Sequence[float], t2: Sequence[float], *, duration: float) -> ErrorSystem:
    """Make the noise of qubits that idle with the given T1 and T2.

    Args:
        t1: Each qubit's relaxation time, in seconds. ``math.inf`` means no decay.
        t2: Each qubit's coherence time, in seconds. One above ``2 * t1`` is unphysical, and is
            lowered to that with a warning.
        duration: The idle time, in seconds.
    """
    return idle_noise(*checked_times(t1, t2), duration)


def from_backend(backend: Any, qubits: Sequence[int], *, duration: float) -> ErrorSystem:
    """Make the noise of a device's qubits that idle, from its calibrated T1 and T2.

    Args:
        backend: A ``BackendV2`` or its ``Target``.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time, in seconds.
    """
    return idle_noise(*backend_times(backend, qubits), duration)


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


def backend_target(backend: Any) -> Any:
    """The ``Target`` of a backend, or the target itself."""
    target = getattr(backend, "target", backend)
    if not hasattr(target, "qubit_properties") or not hasattr(target, "operation_names"):
        raise InputError(f"backend must be a BackendV2 or a Target, but is {backend!r}.")
    return target


def backend_times(backend: Any, qubits: Sequence[int]) -> tuple[list[float], list[float]]:
    """The checked T1 and T2 of a device's qubits."""
    target = backend_target(backend)
    qubits = _checks.qubit_list(qubits, target.num_qubits)
    known = dict(enumerate(target.qubit_properties or []))
    t1, t2 = ([getattr(known.get(q), name, None) for q in qubits] for name in ("t1", "t2"))
    return checked_times(t1, t2, qubits)


def checked_times(
    t1: Any, t2: Any, qubits: Sequence[int] | None = None
) -> tuple[list[float], list[float]]:
    """T1 and T2 as positive numbers with ``t2 <= 2 t1``. Messages name the ``qubits``."""
    if not isinstance(t1, Iterable) or not isinstance(t2, Iterable):
        raise InputError(f"t1 and t2 must list a time for each qubit, but are {t1!r} and {t2!r}.")
    t1, t2 = list(t1), list(t2)
    if len(t1) != len(t2) or not t1:
        raise InputError(
            f"There are {len(t1)} T1 values and {len(t2)} T2 values. Give one of each per qubit."
        )
    for position, qubit in enumerate(range(len(t1)) if qubits is None else qubits):
        for name, times in (("T1", t1), ("T2", t2)):
            if times[position] is None:
                raise InputError(
                    f"Qubit {qubit} has no {name}, so its noise is unknown. Choose another qubit, "
                    "or give its times to noise.from_relaxation."
                )
            if times[position] != math.inf:
                label = f"{name} of qubit {qubit}"
                times[position] = _checks.number(times[position], label, positive=True)
        if t2[position] > 2 * t1[position]:
            warn(
                f"Qubit {qubit} has T2 = {t2[position]:.4g} s, above the physical limit "
                f"2·T1 = {2 * t1[position]:.4g} s. T2 was clamped to that limit."
            )
            t2[position] = 2 * t1[position]
    return t1, t2
