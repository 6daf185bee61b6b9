"""The qubits whose drift could explain counts that do not fit the calibration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...support._summary import time_text
from ._agreement import SIGNIFICANCE, MatchingDevices
from ._outcomes import QubitFigures

# Faults explain the counts if they remove this share of the excess deviance, or make them agree.
_EXPLAINED = 0.9
# A fault with this much more deviance than the best is twenty times less likely.
_AS_LIKELY = 6.0
_MOST_FAULTS = 2
_MOST_STEPS = 8
_SETTLED = 0.01
_TIMES, _READOUT = (0, 1), (2, 3)
_WORST_MISREADING = 0.49


class Fault(NamedTuple):
    """The figures of one qubit that fit the counts best, and the deviance that they leave."""

    deviance: float
    qubit: int
    figures: QubitFigures
    in_readout: bool

    def __str__(self) -> str:
        if self.in_readout:
            zero, one = self.figures[2:]
            return f"qubit {self.qubit} misreading {zero:.1%} of zeros and {one:.1%} of ones"
        t1, t2 = (
            time_text(float(f"{time:.2g}")) if time < np.inf else "no limit"
            for time in self.figures.times
        )
        return f"qubit {self.qubit} with a T1 of about {t1} and a T2 of about {t2}"


def likely_faults(devices: MatchingDevices, counts: Array) -> list[list[Fault]]:
    """The one or two faults that explain the counts, or none if it would take more.

    Each comes as a list of the qubits that it might equally be on, the likeliest first.
    """
    found: list[list[Fault]] = []
    before = devices.fit(counts, {})
    for _ in range(min(_MOST_FAULTS, len(devices.figures))):
        known = {faults[0].qubit: faults[0].figures for faults in found}
        ranked = sorted(
            min(_fitted(devices, counts, known, qubit, kind) for kind in (_TIMES, _READOUT))
            for qubit in devices.figures
            if qubit not in known
        )
        best = ranked[0]
        after = devices.fit(counts, {**known, best.qubit: best.figures})
        # What the best fault leaves unexplained blurs the ranking too.
        window = _AS_LIKELY * max(after.deviance / after.freedom, 1)
        found.append([fault for fault in ranked if fault.deviance <= best.deviance + window])
        left = (after.deviance - after.freedom) / (before.deviance - before.freedom)
        if after.p_value >= SIGNIFICANCE or left <= 1 - _EXPLAINED:
            return found
    return []


def _fitted(
    devices: MatchingDevices,
    counts: Array,
    known: Mapping[int, QubitFigures],
    qubit: int,
    kind: tuple[int, int],
) -> Fault:
    """Two of a qubit's figures by Gauss-Newton steps. The chances are nearly linear in them."""
    planned, varied = devices.outcomes.planned, list(kind)
    figures = np.array(devices.figures[qubit])
    # A step is an error of 0.1%, and a rate can at most wipe out the state many times over.
    unit = 1e-3 if kind == _READOUT else 1e-3 / max(planned.duration, 1e-9)
    ceiling = _WORST_MISREADING if kind == _READOUT else 1e5 * unit

    def faults(values: Array) -> dict[int, QubitFigures]:
        return {**known, qubit: QubitFigures(*values.tolist())}

    best = Fault(np.inf, qubit, devices.figures[qubit], kind == _READOUT)
    for _ in range(_MOST_STEPS if np.isfinite(figures[varied]).all() else 0):
        here = devices.outcomes.chances(faults(figures))
        nudged = [figures + step for step in unit * np.eye(len(figures))[varied]]
        slopes = np.array([devices.outcomes.chances(faults(values)) - here for values in nudged])
        limits = -figures[varied] / unit, (ceiling - figures[varied]) / unit
        step = devices.fit(counts, faults(figures), pooled=False, free=(slopes, *limits))
        figures[varied] = np.clip(figures[varied] + unit * step.free, 0, ceiling)
        deviance = devices.fit(counts, faults(figures), pooled=False).deviance
        best = min(best, best._replace(deviance=deviance, figures=faults(figures)[qubit]))
        if abs(deviance - step.deviance) <= max(_SETTLED * deviance, 1):
            break
    return best
