"""Test whether a memory experiment's counts fit the device's calibration data.

Calibration data does not fully determine the counts. Two devices with the same data can differ in
these ways:

- A device may or may not have ZZ, detuning and pulse errors, each of either sign.
- Its qubits may or may not start in |1⟩ by mistake, decay during readout, and fail to reset.
- Its readout errors may differ for 0 and 1, or may be averaged by twirling.

The counts are therefore fitted to a *mixture*, which is a weighted average of several predictions.
One prediction uses Aer's noise model. The others use this package's full model, each with a
different choice of signs.

The calibration values are themselves uncertain, so the fit may shift them. Each value has an
assumed standard error, called its *tolerance*. Shifting a value by k times its tolerance adds a
*penalty* of k² to the misfit.

The shots are counted in *cells*, the bins of a histogram. A cell is one combination of a circuit, a
syndrome and the measured bit of the data qubit. The fit is judged by a chi-squared test on its
*deviance*, which is ``2 Σ n ln(n / m)`` plus the penalties. The sum is over the cells, where n is a
cell's observed count and m is its fitted count.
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
# The relative standard error that is assumed for T1 and T2. If a recalibration measured a larger
# error bar, that error bar is used instead.
_TIME_TOLERANCE = 0.03
# The relative standard error that is assumed for gate and readout errors. If a recalibration
# measured a larger error bar for a readout error, that error bar is used instead.
_ERROR_TOLERANCE = 0.1
# Within each circuit, all cells with fewer expected shots than this are pooled into one cell. The
# chi-squared test is not valid for such rare cells.
_MIN_EXPECTED_SHOTS = 5
# The mixture covers only some choices of signs for ZZ, detuning and pulse errors. To allow for the
# other choices, the fit may shift the prediction in the directions in which the covered choices
# differ. The shift's tolerance is the standard deviation over those choices, scaled by this factor.
_SIGN_SPREAD = 2.0
# The number of passes of reweighted least squares in one fit.
_REWEIGHTINGS = 4
# The lower bound on a cell's fitted probability, which keeps the deviance finite.
_MIN_PROBABILITY = 1e-9


class Fit(NamedTuple):
    """The result of fitting a prediction to counts.

    Attributes:
        deviance: The measure of misfit that the module's docstring defines. Lower is better.
        freedom: The degrees of freedom of the chi-squared test.
        free: If :meth:`MatchingDevices.fit` was given extra changes in its argument ``free``, the
            fitted coefficient of each change.
    """

    deviance: float
    freedom: int
    free: Array

    @property
    def p_value(self) -> float:
        """The probability of a fit at least this bad, if the device matches its calibration data.

        The chi-squared test gives only an approximate upper bound on this probability.
        """
        return float(scipy.stats.chi2.sf(self.deviance, self.freedom))


class MatchingDevices:
    """The devices that are consistent with the calibration data, and the fit of counts to them."""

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
        # The predictions in the mixture, one per row, as differences from Aer's prediction. Row 0
        # is Aer's own, and so is zero.
        self._variants = np.vstack(runs) - self._aer_chances
        self._typical = np.vstack(runs).mean(axis=0)
        averaged = {
            qubit: QubitParameters(*own[:2], *[(own.misread_zero + own.misread_one) / 2] * 2)
            for qubit, own in self.parameters.items()
        }
        # The change in each cell's probability if twirling averages the two readout errors.
        self._averaging = outcomes.chances(averaged) - self._aer_chances

    @cached_property
    def _tolerances(self) -> Array:
        """The change in each cell's probability if a value shifts by one tolerance.

        The array is indexed ``[value, cell]``. The first row shifts all gate errors together. Each
        of the next rows shifts one qubit's decay rate, its dephasing rate, or one of its readout
        errors. The last rows allow for the unknown signs (see ``_SIGN_SPREAD``).
        """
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
        """The effect of state preparation and measurement (SPAM) errors on the prediction.

        These errors are a start in |1⟩, decay during readout, and failed resets. A device may have
        them even if the circuits' noise model does not.

        Returns:
            The pair ``(change, [least])``. ``change`` is what SPAM errors add to each cell's
            probability. The fit may add ``k * change``, for any k from ``least`` to 1. If the noise
            model already has SPAM errors, ``least`` is -1, so that the fit can remove them.
            Otherwise ``least`` is 0.
        """
        model = self.outcomes.planned.native.idle_model
        alone = replace(model.without_idle_errors(), spam_errors=True)
        return self.outcomes.chances_by_run(alone)[0] - self._aer_chances, [
            -1.0 * model.spam_errors
        ]

    def test(self, counts: Array) -> Fit:
        """Fit the counts to the calibration data, for the test of agreement.

        The effects of the tolerances are slow to compute, so the first fit leaves them out. Only if
        that fit fails the test are the counts fitted again, with the tolerances.
        """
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
        """Find the mixture of predictions that fits the counts best.

        The fit approximates maximum likelihood by iteratively reweighted least squares.

        Args:
            counts: The number of shots in each cell.
            faults: Maps some qubits to parameters that replace their calibration data.
            tolerant: Whether the fit may use the tolerances, and may add or remove SPAM errors.
            pooled: Whether to merge each circuit's rare cells into one, as a valid p-value
                requires. Which cells are rare depends on ``faults``, so pass False to compare fits
                with different ``faults``.
            free: A tuple (changes, lower bounds, upper bounds). Each row of ``changes`` is a change
                to the cells' probabilities. The fit may add each row with no penalty, multiplied by
                a coefficient within the row's bounds.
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
        # Add the equation "the mixture's weights sum to 1", scaled up so that the fit must obey it
        # closely. The last entry of ``heavy`` is the equation's right-hand side.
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
    """Solve a linear least-squares problem. The last column of ``system`` is the right-hand side.

    The first ``penalised`` unknowns are unbounded, and their squares are added to the objective.
    The other unknowns must lie within ``bounds``. The solver for bounded problems is slow, so a QR
    decomposition first eliminates the penalised unknowns.
    """
    size = system.shape[1]
    # Each penalised unknown x gets the equation x = 0. The other rows of ``penalties`` are zero.
    # They are padding, which keeps the QR factor square even if the system has few equations.
    penalties = np.diag(np.arange(size) < penalised)
    triangle = np.asarray(np.linalg.qr(np.vstack([system, penalties]), mode="r"))
    upper, lower = triangle[:penalised], triangle[penalised:, penalised:]
    bounded = scipy.optimize.lsq_linear(lower[:, :-1], lower[:, -1], bounds, "bvls", tol=1e-6).x
    rest = np.linalg.solve(upper[:, :penalised], upper[:, -1] - upper[:, penalised:-1] @ bounded)
    return np.concatenate([rest, bounded])
