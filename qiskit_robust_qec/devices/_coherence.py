"""Validate T1 and T2, and warn of idle times that are implausibly long compared with T2."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from ..core import _checks
from ..core._errors import InputError, warn
from ..support._summary import time_text


def checked_times(
    t1: Any, t2: Any, qubits: Sequence[int] | None = None
) -> tuple[list[float], list[float]]:
    """Validate each qubit's T1 and T2, and return a list of the T1 and a list of the T2.

    The times must be positive, and may be infinite. A T2 above the physical limit 2·T1 is lowered
    to that limit, with a warning. ``qubits`` gives the qubit numbers to use in messages.
    """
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


def warn_if_not_seconds(duration: float, t2: Iterable[float | None]) -> None:
    """Warn if an idle time is over ten times the longest T2, which suggests a wrong unit."""
    longest = max(filter(None, t2), default=math.inf)
    if duration > 10 * longest:
        warn(
            f"The idle time is {duration:g} s, and the longest T2 only {time_text(longest)}, so no "
            f"data survives. Times are in seconds: for {duration:g} us, give {duration * 1e-6:g}."
        )
