"""Whether a memory experiment's counts fit its calibration.

Many devices match one calibration: with and without ZZ, detuning and pulse errors, with either sign
of each, with and without wrong starts and failed resets, and with the readout errors directed or
averaged. So the counts are tested against the mixture of those predictions that fits them best,
with each figure free within a tolerance.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # Its stats are slow to import, and load on first use.
import scipy.optimize
import scipy.special

from ...core._linalg import Array
from ...devices._calibration import MISREADINGS
from ._outcomes import MemoryOutcomes, QubitFigures

#: The counts disagree if a matching device would stray as far in fewer than this share of runs.
SIGNIFICANCE = 0.01
# The standard errors that a calibration is granted, as shares. Measured error bars may exceed them.
_TIME_TOLERANCE = 0.03
_ERROR_TOLERANCE = 0.1
# Cells that expect fewer shots than this are pooled, circuit by circuit.
_LEAST_EXPECTED = 5
# A device's own signs lie among and beyond the runs', by up to this many times their spread.
_SIGN_SPREAD = 2.0
_REWEIGHTINGS = 4
_LEAST_CHANCE = 1e-9


class Fit(NamedTuple):
    """The prediction that fits some counts best.

    Attributes:
        deviance: Twice the log-likelihood ratio, plus the cost of the tolerances that were used.
        freedom: The degrees of freedom that it is judged on.
        free: The coefficients of the free directions.
    """

    deviance: float
    freedom: int
    free: Array

    @property
    def p_value(self) -> float:
        """At most about this share of a matching device's runs fit as badly."""
        return float(scipy.stats.chi2.sf(self.deviance, self.freedom))


class MatchingDevices:
    """The predictions of all devices that match the calibration, for counts to be fitted to."""

    def __init__(self, outcomes: MemoryOutcomes) -> None:
        self.outcomes = outcomes
        chip, model = outcomes.planned.patch.chip, outcomes.planned.native.idle_model
        #: The calibrated figures of each qubit in the experiment.
        self.figures = {qubit: QubitFigures.of(chip, qubit) for qubit in outcomes.qubits}
        self._smooth = outcomes.chances({})
        runs = [self._smooth[None]]
        if not model.is_plain or model.spam_errors:
            runs.append(outcomes.rough_chances(model))
        if model.during_gates:
            other = model.with_other_zz_sign(chip, outcomes.planned.patch.qubits) or model
            runs.append(outcomes.rough_chances(replace(other, pulse_error=-model.pulse_error)))
        self._cases = np.vstack(runs) - self._smooth
        self._typical = np.vstack(runs).mean(axis=0)
        averaged = {
            qubit: QubitFigures(*own[:2], *[(own.misread_zero + own.misread_one) / 2] * 2)
            for qubit, own in self.figures.items()
        }
        self._averaging = outcomes.chances(averaged) - self._smooth

    @cached_property
    def _tolerances(self) -> Array:
        """How the chances move with one standard error of each figure, ``[figure, cell]``."""
        outcomes, chip = self.outcomes, self.outcomes.planned.patch.chip
        moved = [outcomes.chances({}, 1 + _ERROR_TOLERANCE)]
        for qubit, own in self.figures.items():
            rates = own.decay, own.decay / 2 + own.dephasing
            steps = [
                max(_TIME_TOLERANCE * rate, (chip.standard_error(name, qubit) or 0) * rate**2)
                for name, rate in zip(("T1", "T2"), rates, strict=True)
            ]
            steps += [
                max(_ERROR_TOLERANCE * error, chip.standard_error(name, qubit) or 0)
                for name, error in zip(MISREADINGS, own[2:], strict=True)
            ]
            for step in np.diag(steps)[np.array(steps) > 0]:
                moved.append(outcomes.chances({qubit: QubitFigures(*(own + step))}))
        rough = self._cases[1:]
        signs = (rough - rough.mean(axis=0)) / np.sqrt(len(rough)) if len(rough) else rough
        return np.vstack([np.array(moved) - self._smooth, _SIGN_SPREAD * signs])

    @cached_property
    def _spam(self) -> tuple[Array, list[float]]:
        """How wrong starts, decay in readout and failed resets move the chances; the least weight.

        A device may have them even if the circuits' model does not, and the reverse.
        """
        model = self.outcomes.planned.native.idle_model
        alone = replace(model.without_idle_errors(), spam_errors=True)
        return self.outcomes.rough_chances(alone)[0] - self._smooth, [-1.0 * model.spam_errors]

    def test(self, counts: Array) -> Fit:
        """The fit of the calibration. The tolerances take long, so they serve only if needed."""
        strict = self.fit(counts, {}, tolerant=False)
        return strict if strict.p_value >= SIGNIFICANCE else self.fit(counts, {})

    def fit(
        self,
        counts: Array,
        faults: Mapping[int, QubitFigures],
        *,
        tolerant: bool = True,
        pooled: bool = True,
        free: tuple[Array, Array, Array] | None = None,
    ) -> Fit:
        """The best mixture, by least squares that are reweighted towards maximum likelihood.

        Args:
            counts: The shots in each cell.
            faults: Qubits that are taken to have other figures.
            tolerant: Whether the figures may move within their tolerances.
            pooled: Whether rare cells are pooled, as a p-value needs. Without it, fits with
                different faults can be compared.
            free: More directions ``[direction, cell]``, with the least and the greatest
                coefficient of each.
        """
        circuit = self.outcomes.circuit_of_cell
        shots, base = np.bincount(circuit, counts)[circuit], self.outcomes.chances(faults)
        nothing = np.zeros((0, len(base)))
        directions, least, most = free or (nothing, np.zeros(0), np.zeros(0))
        tolerances = self._tolerances if tolerant else nothing
        spam, least_spam = self._spam if tolerant else (nothing, [])
        columns = np.vstack([tolerances, self._cases, self._averaging, spam, directions])
        cases, costly = len(self._cases), len(tolerances)
        lowest = np.append(np.zeros(cases + 1), least_spam)
        bounds = np.append(lowest, least), np.append(np.ones_like(lowest), most)
        pool = np.arange(len(base))
        if pooled:
            is_rare = shots * (base + self._typical - self._smooth) < _LEAST_EXPECTED
            pool = np.unique(np.where(is_rare, -1 - circuit, pool), return_inverse=True)[1]
        seen, start = np.bincount(pool, counts), np.bincount(pool, shots * base)
        slopes = np.array([np.bincount(pool, shots * column) for column in columns]).T
        # A heavy row makes the cases' weights sum to one. Its last entry is the right-hand side.
        heavy = np.zeros(len(columns) + 1)
        heavy[costly : costly + cases] = heavy[-1] = np.sqrt(counts.sum())
        variances, fits = np.maximum(seen, 1.0), []
        for _ in range(_REWEIGHTINGS):
            rows = np.column_stack([slopes, seen - start]) / np.sqrt(variances)[:, None]
            solution = _least_squares(np.vstack([rows, heavy]), costly, bounds)
            expected = np.maximum(start + slopes @ solution, _LEAST_CHANCE * shots.max())
            deviance = 2 * scipy.special.kl_div(seen, expected).sum()
            deviance += np.square(solution[:costly]).sum()
            coefficients = solution[len(columns) - len(directions) :]
            fits.append(Fit(float(deviance), max(len(seen) - circuit[-1] - 1, 1), coefficients))
            variances = np.maximum(expected, np.maximum(seen / 4, 0.1))
        return min(fits, key=lambda fit: fit.deviance)


def _least_squares(system: Array, costly: int, bounds: tuple[Array, Array]) -> Array:
    """Solve the equations whose right-hand side is the last column.

    The first ``costly`` unknowns cost their squares, and the others have bounds. Eliminating the
    first leaves the slow bounded solver a small problem.
    """
    size = system.shape[1]
    # Rows of zeros keep the triangle square where there are fewer equations than unknowns.
    charges = np.diag(np.arange(size) < costly)
    triangle = np.asarray(np.linalg.qr(np.vstack([system, charges]), mode="r"))
    upper, lower = triangle[:costly], triangle[costly:, costly:]
    bounded = scipy.optimize.lsq_linear(lower[:, :-1], lower[:, -1], bounds, "bvls", tol=1e-6).x
    rest = np.linalg.solve(upper[:, :costly], upper[:, -1] - upper[:, costly:-1] @ bounded)
    return np.concatenate([rest, bounded])
