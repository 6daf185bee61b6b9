"""Find the qubits whose drift could explain why counts disagree with the calibration data.

A *fault* is a change on one qubit, either in its T1 and T2 or in its two readout errors. The
*deviance* measures how badly a prediction fits the counts, and ``_agreement`` gives its formula.
Shot noise alone gives a deviance near the fit's degrees of freedom. The rest is *excess deviance*.

Both kinds of fault are fitted for each qubit, and the fault with the lowest deviance is chosen. The
search ends if the counts now pass the test of agreement, or if 90% of the excess deviance is gone.
Otherwise the chosen fault is held fixed, and a second fault is chosen in the same way.

A fault on another qubit may fit almost as well as a chosen fault, and is then reported as an
*alternative*.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...support._summary import time_text
from ._agreement import SIGNIFICANCE, MatchingDevices
from ._outcomes import QubitParameters

# Faults explain the counts if they remove at least this share of the excess deviance.
_EXPLAINED_SHARE = 0.9
# A fault is an alternative if its deviance is within this distance of the chosen fault's. At this
# distance, the alternative is exp(6 / 2) ≈ 20 times less likely. A poor fit widens the window.
_DEVIANCE_WINDOW = 6.0
# The most faults that one explanation may combine.
_MAX_FAULTS = 2
# The most Gauss-Newton steps in the fit of one fault.
_MAX_STEPS = 8
# Each Gauss-Newton step predicts its new deviance from a linear model. The fit stops once the error
# of that prediction is at most this fraction of the deviance, or is at most 1.
_DEVIANCE_TOLERANCE = 0.01
# The positions in ``QubitParameters`` of the two rates that set T1 and T2.
_TIMES = (0, 1)
# The positions in ``QubitParameters`` of the two readout errors.
_READOUT = (2, 3)
# The upper bound on a fitted readout error. If both errors were 0.5, the readout would be random.
_MAX_READOUT_ERROR = 0.49


class Fault(NamedTuple):
    """A fitted change on one qubit. Faults sort by their deviance, so the best fault is first.

    Attributes:
        deviance: The deviance of the counts when the qubit has the fitted parameters.
        qubit: The physical qubit.
        parameters: The qubit's parameters after the change.
        in_readout: Whether the change is in the readout errors, rather than in T1 and T2.
    """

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
    """Find one or two faults that together explain the counts.

    Returns:
        One list for each chosen fault. The list holds that fault and then its alternatives, from
        the likeliest down. The result is empty if even two faults cannot explain the counts.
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
        # If even the best fault fits poorly, the ranking is uncertain, so allow more alternatives.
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
    """Fit a fault on ``qubit``, while the qubits in ``known`` keep the parameters given there.

    ``kind`` holds the positions of the two parameters to vary. The predicted probabilities are
    nearly linear in those parameters, so the fit uses Gauss-Newton steps.
    """
    planned, varied = devices.outcomes.planned, list(kind)
    parameters = np.array(devices.parameters[qubit])
    # Changing a parameter by one ``unit`` adds about 0.001 to the probability of an error.
    unit = 1e-3 if kind == _READOUT else 1e-3 / max(planned.duration, 1e-9)
    # Cap the decay and dephasing rates at 100 / duration, which already destroys a stored state.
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
