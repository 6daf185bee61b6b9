"""The qubits whose drift could explain counts that do not fit the calibration data.

Two *faults* are fitted for each qubit: a change in its T1 and T2, and a change in its readout
errors. The best fault explains the counts if it makes them agree, or if it removes 90% of the
excess deviance. It is reported together with any other qubit's fault that is at least a twentieth
as likely. If one fault is not enough, the best is held fixed and a second is fitted.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...support._summary import time_text
from ._agreement import SIGNIFICANCE, MatchingDevices
from ._outcomes import QubitParameters

# Faults explain the counts if they remove this share of the excess deviance, or make them agree.
_EXPLAINED_SHARE = 0.9
# A fault with this much more deviance than the best is twenty times less likely.
_DEVIANCE_WINDOW = 6.0
_MAX_FAULTS = 2
_MAX_STEPS = 8
_DEVIANCE_TOLERANCE = 0.01
_TIMES = (0, 1)
_READOUT = (2, 3)
_MAX_READOUT_ERROR = 0.49


class Fault(NamedTuple):
    """The parameters of one qubit that fit the counts best, and the deviance that remains."""

    deviance: float
    qubit: int
    parameters: QubitParameters
    in_readout: bool

    def __str__(self) -> str:
        if self.in_readout:
            zero, one = self.parameters[2:]
            return f"qubit {self.qubit} misreading {zero:.1%} of zeros and {one:.1%} of ones"
        t1, t2 = (
            time_text(float(f"{time:.2g}")) if time < np.inf else "no limit"
            for time in self.parameters.times
        )
        return f"qubit {self.qubit} with a T1 of about {t1} and a T2 of about {t2}"


def likely_faults(devices: MatchingDevices, counts: Array) -> list[list[Fault]]:
    """The one or two faults that explain the counts, or none if it would take more.

    Each fault is a list of alternatives on different qubits, with the likeliest first.
    """
    found: list[list[Fault]] = []
    before = devices.fit(counts, {})
    for _ in range(min(_MAX_FAULTS, len(devices.parameters))):
        known = {faults[0].qubit: faults[0].parameters for faults in found}
        ranked = sorted(
            min(_fitted(devices, counts, known, qubit, kind) for kind in (_TIMES, _READOUT))
            for qubit in devices.parameters
            if qubit not in known
        )
        best = ranked[0]
        after = devices.fit(counts, {**known, best.qubit: best.parameters})
        # If even the best fault fits poorly, the ranking is less certain, so widen the window.
        window = _DEVIANCE_WINDOW * max(after.deviance / after.freedom, 1)
        found.append([fault for fault in ranked if fault.deviance <= best.deviance + window])
        left = (after.deviance - after.freedom) / (before.deviance - before.freedom)
        if after.p_value >= SIGNIFICANCE or left <= 1 - _EXPLAINED_SHARE:
            return found
    return []


def _fitted(
    devices: MatchingDevices,
    counts: Array,
    known: Mapping[int, QubitParameters],
    qubit: int,
    kind: tuple[int, int],
) -> Fault:
    """Fit two of a qubit's parameters by Gauss-Newton steps, as the model is nearly linear."""
    planned, varied = devices.outcomes.planned, list(kind)
    parameters = np.array(devices.parameters[qubit])
    # One unit changes an error probability by 0.1%. The ceiling on a rate is high enough to destroy
    # the state many times over.
    unit = 1e-3 if kind == _READOUT else 1e-3 / max(planned.duration, 1e-9)
    ceiling = _MAX_READOUT_ERROR if kind == _READOUT else 1e5 * unit

    def faults(values: Array) -> dict[int, QubitParameters]:
        return {**known, qubit: QubitParameters(*values.tolist())}

    best = Fault(np.inf, qubit, devices.parameters[qubit], kind == _READOUT)
    for _ in range(_MAX_STEPS if np.isfinite(parameters[varied]).all() else 0):
        here = devices.outcomes.chances(faults(parameters))
        nudged = [parameters + step for step in unit * np.eye(len(parameters))[varied]]
        slopes = np.array([devices.outcomes.chances(faults(values)) - here for values in nudged])
        limits = -parameters[varied] / unit, (ceiling - parameters[varied]) / unit
        step = devices.fit(counts, faults(parameters), pooled=False, free=(slopes, *limits))
        parameters[varied] = np.clip(parameters[varied] + unit * step.free, 0, ceiling)
        deviance = devices.fit(counts, faults(parameters), pooled=False).deviance
        best = min(best, best._replace(deviance=deviance, parameters=faults(parameters)[qubit]))
        if abs(deviance - step.deviance) <= max(_DEVIANCE_TOLERANCE * deviance, 1):
            break
    return best
