"""Whether a memory experiment's counts fit the calibration data.

Calibration data does not determine a device's counts. A device that matches it may or may not have
ZZ, detuning and pulse errors, each of either sign. It may or may not have wrong starts and failed
resets. Its readout errors may differ for 0 and 1, or be averaged by twirling.

So the counts are fitted to the best mixture of all those predictions, which range from Aer's noise
model to the full one. Each calibrated value may also move within a tolerance, at a cost. The fit is
then judged by a likelihood-ratio test, whose statistic is the *deviance*. ``_outcomes`` defines the
*cells* in which the shots are counted.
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
from ._outcomes import MemoryOutcomes, QubitParameters

#: The counts disagree if their p-value is below this.
SIGNIFICANCE = 0.01
# The relative standard errors that are assumed for T1 and T2, and for gate and readout errors. A
# recalibration's own error bars are used where they are larger.
_TIME_TOLERANCE = 0.03
_ERROR_TOLERANCE = 0.1
# The chi-squared test fails for rare cells. So within each circuit, the cells that expect fewer
# shots than this are pooled.
_MIN_EXPECTED_SHOTS = 5
# The model is run for only some choices of the signs of ZZ, detuning and pulse errors. To allow for
# a device's own signs, the fit gets a tolerance of this many times the spread of those runs.
_SIGN_SPREAD = 2.0
_REWEIGHTINGS = 4
_MIN_PROBABILITY = 1e-9


class Fit(NamedTuple):
    """The prediction that fits some counts best.

    Attributes:
        deviance: Twice the log-likelihood ratio, plus the cost of the tolerances that were used.
        freedom: The degrees of freedom of the chi-squared test.
        free: The fitted coefficients of the ``free`` directions of :meth:`MatchingDevices.fit`.
    """

    deviance: float
    freedom: int
    free: Array

    @property
    def p_value(self) -> float:
        """An approximate upper bound on how often a matching device would fit this badly."""
        return float(scipy.stats.chi2.sf(self.deviance, self.freedom))


class MatchingDevices:
    """The predictions for all devices that match the calibration data, and fits to them."""

    def __init__(self, outcomes: MemoryOutcomes) -> None:
        self.outcomes = outcomes
        chip, model = outcomes.planned.patch.chip, outcomes.planned.native.idle_model
        #: The calibrated parameters of each qubit in the experiment.
        self.parameters = {qubit: QubitParameters.of(chip, qubit) for qubit in outcomes.qubits}
        self._aer_chances = outcomes.chances({})
        runs = [self._aer_chances[None]]
        if not model.is_plain or model.spam_errors:
            runs.append(outcomes.chances_by_run(model))
        if model.during_gates:
            other = model.with_other_zz_sign(chip, outcomes.planned.patch.qubits) or model
            runs.append(outcomes.chances_by_run(replace(other, pulse_error=-model.pulse_error)))
        self._variants = np.vstack(runs) - self._aer_chances
        self._typical = np.vstack(runs).mean(axis=0)
        averaged = {
            qubit: QubitParameters(*own[:2], *[(own.misread_zero + own.misread_one) / 2] * 2)
            for qubit, own in self.parameters.items()
        }
        self._averaging = outcomes.chances(averaged) - self._aer_chances

    @cached_property
    def _tolerances(self) -> Array:
        """The change in each cell's probability for one standard error, ``[parameter, cell]``."""
        outcomes, chip = self.outcomes, self.outcomes.planned.patch.chip
        moved = [outcomes.chances({}, 1 + _ERROR_TOLERANCE)]
        for qubit, own in self.parameters.items():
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
                moved.append(outcomes.chances({qubit: QubitParameters(*(own + step))}))
        full_model = self._variants[1:]
        signs = (
            (full_model - full_model.mean(axis=0)) / np.sqrt(len(full_model))
            if len(full_model)
            else full_model
        )
        return np.vstack([np.array(moved) - self._aer_chances, _SIGN_SPREAD * signs])

    @cached_property
    def _spam(self) -> tuple[Array, list[float]]:
        """The effect of state preparation and measurement (SPAM) errors, and its lowest weight.

        These are wrong starts, decay during readout, and failed resets. A device may have them even
        if the circuits' model does not. If the model has them, a weight of -1 removes them.
        """
        model = self.outcomes.planned.native.idle_model
        alone = replace(model.without_idle_errors(), spam_errors=True)
        return self.outcomes.chances_by_run(alone)[0] - self._aer_chances, [
            -1.0 * model.spam_errors
        ]

    def test(self, counts: Array) -> Fit:
        """Fit the counts to the calibration. Tolerances are slow, so first try without them."""
        strict = self.fit(counts, {}, tolerant=False)
        return strict if strict.p_value >= SIGNIFICANCE else self.fit(counts, {})

    def fit(
        self,
        counts: Array,
        faults: Mapping[int, QubitParameters],
        *,
        tolerant: bool = True,
        pooled: bool = True,
        free: tuple[Array, Array, Array] | None = None,
    ) -> Fit:
        """The best mixture, by least squares that are reweighted towards maximum likelihood.

        Args:
            counts: The shots in each cell.
            faults: Qubits whose parameters replace the calibrated ones.
            tolerant: Whether the calibrated values may move within their tolerances.
            pooled: Whether to pool rare cells, which a p-value needs. Pooling depends on the
                faults, so turn it off to compare fits with different faults.
            free: Further directions ``[direction, cell]`` in which the prediction may move, with
                the lower and the upper bound on the coefficient of each.
        """
        circuit = self.outcomes.circuit_of_cell
        shots, base = np.bincount(circuit, counts)[circuit], self.outcomes.chances(faults)
        nothing = np.zeros((0, len(base)))
        directions, least, most = free or (nothing, np.zeros(0), np.zeros(0))
        tolerances = self._tolerances if tolerant else nothing
        spam, least_spam = self._spam if tolerant else (nothing, [])
        columns = np.vstack([tolerances, self._variants, self._averaging, spam, directions])
        variants, penalised = len(self._variants), len(tolerances)
        lowest = np.append(np.zeros(variants + 1), least_spam)
        bounds = np.append(lowest, least), np.append(np.ones_like(lowest), most)
        pool = np.arange(len(base))
        if pooled:
            is_rare = shots * (base + self._typical - self._aer_chances) < _MIN_EXPECTED_SHOTS
            pool = np.unique(np.where(is_rare, -1 - circuit, pool), return_inverse=True)[1]
        observed, start = np.bincount(pool, counts), np.bincount(pool, shots * base)
        slopes = np.array([np.bincount(pool, shots * column) for column in columns]).T
        # One heavily weighted equation makes the mixture's weights sum to one. Its last entry is
        # the right-hand side.
        heavy = np.zeros(len(columns) + 1)
        heavy[penalised : penalised + variants] = heavy[-1] = np.sqrt(counts.sum())
        variances, fits = np.maximum(observed, 1.0), []
        for _ in range(_REWEIGHTINGS):
            rows = np.column_stack([slopes, observed - start]) / np.sqrt(variances)[:, None]
            solution = _least_squares(np.vstack([rows, heavy]), penalised, bounds)
            expected = np.maximum(start + slopes @ solution, _MIN_PROBABILITY * shots.max())
            deviance = 2 * scipy.special.kl_div(observed, expected).sum()
            deviance += np.square(solution[:penalised]).sum()
            coefficients = solution[len(columns) - len(directions) :]
            fits.append(Fit(float(deviance), max(len(observed) - circuit[-1] - 1, 1), coefficients))
            variances = np.maximum(expected, np.maximum(observed / 4, 0.1))
        return min(fits, key=lambda fit: fit.deviance)


def _least_squares(system: Array, penalised: int, bounds: tuple[Array, Array]) -> Array:
    """Solve the equations whose right-hand side is the last column.

    The first ``penalised`` unknowns add their squares to the loss, and the others have ``bounds``.
    The solver for bounded problems is slow, so the first kind is eliminated before it runs.
    """
    size = system.shape[1]
    # Rows of zeros keep the triangle square where there are fewer equations than unknowns.
    penalties = np.diag(np.arange(size) < penalised)
    triangle = np.asarray(np.linalg.qr(np.vstack([system, penalties]), mode="r"))
    upper, lower = triangle[:penalised], triangle[penalised:, penalised:]
    bounded = scipy.optimize.lsq_linear(lower[:, :-1], lower[:, -1], bounds, "bvls", tol=1e-6).x
    rest = np.linalg.solve(upper[:, :penalised], upper[:, -1] - upper[:, penalised:-1] @ bounded)
    return np.concatenate([rest, bounded])
