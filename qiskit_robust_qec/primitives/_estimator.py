"""``ProtectedEstimator``, which computes expectation values from protected circuits.

Only *good* shots are used, which are the shots that raise no flag and fail no check.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    EstimatorPubLike,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from ..core._errors import InputError, warn
from ..core._linalg import Array, Seed
from ..devices._chip import BackendLike
from ..devices.idling._device_noise import ZZLike
from ._kept_job import KeptShots, KeptShotsJob, values_for
from ._observables import Basis, bases_for, circuit_for_layout, constant_part, mean_and_variance
from ._protector import Protector, model_arguments, require_sampler_for_real_device

# The default precision of Qiskit's and IBM's estimators. It corresponds to 4,096 shots.
_DEFAULT_PRECISION = 1 / 64


class ProtectedEstimator(BaseEstimatorV2):
    """An estimator that protects each circuit, and leaves rejected shots out of its averages.

    Pauli terms that commute on every qubit are measured in the same circuit. The protection also
    covers the gates that change the measurement basis. Circuits need not be transpiled. The
    arguments are the same as for :class:`ProtectedSampler`.

    Raises:
        InputError: In the same cases as :class:`ProtectedSampler`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1)
        >>> estimator = rq.ProtectedEstimator(GenericBackendV2(4, seed=0), seed=0)
        >>> estimator.run([(circuit, ["XX", "YY"])]).result()[0].data.evs.round()
        array([ 1., -1.])
    """

    def __init__(
        self,
        backend: BackendLike,
        sampler: BaseSamplerV2 | None = None,
        *,
        min_acceptance: float = 0.5,
        max_helpers: int | None = None,
        checks: bool = True,
        seed: Seed = None,
        zz: ZZLike = True,
        detuning: float | None = None,
        pulse_error: float | None = None,
        preparation_error: float | None = None,
        feed_forward_latency: float | None = None,
    ) -> None:
        require_sampler_for_real_device(backend, sampler)
        model = model_arguments(zz, detuning, pulse_error, preparation_error, feed_forward_latency)
        limits = min_acceptance, max_helpers, checks
        self._protector = Protector(backend, sampler, seed, limits, model)

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> BasePrimitiveJob:
        """Protect the circuits, and submit them.

        Args:
            pubs: Each pub holds a circuit and its observables, and optionally parameter values and
                a precision.
            precision: The target standard error of a single Pauli term. As in Qiskit's estimators,
                each measurement basis gets ``1 / precision**2`` shots. Rejected shots do not count
                towards that number. The default is 1/64.

        Returns:
            The job. Each pub's result has the expectation values ``evs`` and their standard errors
            ``stds``. Both are NaN, with a warning, for parameter values at which every shot was
            rejected.

        Raises:
            InputError: If the precision is zero, or :func:`protect_circuit` would refuse a circuit.
        """
        default = _DEFAULT_PRECISION if precision is None else precision
        plans = [_PubPlan(EstimatorPub.coerce(pub, default), self._protector) for pub in pubs]
        runs = [run for plan in plans for run in plan.runs]
        return KeptShotsJob(self._protector, runs, lambda: [plan.result() for plan in plans])


class _PubPlan:
    """Plans the protected circuits of one pub, and computes the pub's result from their shots.

    There is one circuit for each measurement basis. A set of parameter values is measured only in
    the bases that its own observables need.
    """

    def __init__(self, pub: EstimatorPub, protector: Protector) -> None:
        if not pub.precision > 0:
            raise InputError("precision must be above 0, because the values are sampled.")
        self._pub, self._protector = pub, protector
        self._shots = math.ceil(round(pub.precision**-2, 6))
        self._observables = [pub.observables[k] for k in np.ndindex(pub.observables.shape)]
        # ``_entries`` holds a pair for each expectation value in the result: the flat index of its
        # observable, and the flat index of its set of parameter values.
        arrays = pub.observables, pub.parameter_values
        positions = np.broadcast_arrays(*(np.arange(a.size).reshape(a.shape) for a in arrays))
        self._entries = list(zip(*(array.ravel().tolist() for array in positions), strict=True))
        self._bases = (
            bases_for(pub.circuit, self._observables, protector.chip) if self._entries else []
        )
        self.runs: list[KeptShots] = []
        # ``_rows[b][s]`` is the row of ``runs[b].values`` that holds the pub's parameter set ``s``.
        self._rows: list[dict[int, int]] = []
        typical = circuit_for_layout(pub.circuit, self._bases, protector.chip)
        layout = protector.layout_of(typical, self._shots)
        for basis in self._bases:
            protected = protector.protected(basis.circuit, self._shots, layout)
            served = list(map(basis.serves, self._observables))
            sets = sorted({values for observable, values in self._entries if served[observable]})
            table = values_for(protected, pub.circuit, pub.parameter_values)[sets]
            self.runs.append(KeptShots(protected, table, self._shots, [basis.register]))
            self._rows.append({values: row for row, values in enumerate(sets)})

    def result(self) -> PubResult:
        """The pub's result. It uses all good shots, even if there are more than were requested."""
        tallies = list(map(_tallies, self._bases, self.runs))
        figures = []
        for observable, values in self._entries:
            terms, parts, weights = self._observables[observable], [], []
            for basis, rows, by_row in zip(self._bases, self._rows, tallies, strict=True):
                if basis.serves(terms):
                    outcomes, counts = by_row[rows[values]]
                    parts.append(basis.values(terms, outcomes))
                    weights.append(counts)
            mean, variance = mean_and_variance(parts, weights)
            figures.append((constant_part(terms) + mean, math.sqrt(variance)))
        evs, stds = np.array(figures).reshape(-1, 2).T
        self._warn_of_missing_shots(int(np.isnan(evs).sum()))
        kept, executed = (
            sum(int(getattr(r, n).sum()) for r in self.runs) for n in ("counts", "executed")
        )
        metadata = {
            "target_precision": self._pub.precision,
            "shots": min((int(run.counts.min()) for run in self.runs), default=0),
            "circuit_metadata": self._pub.circuit.metadata,
            "acceptance": kept / executed if executed else 1.0,
            "executed_shots": executed,
            "simulated": self._protector.settings.simulates,
            "protection": [run.record for run in self.runs],
        }
        shape = self._pub.shape
        return PubResult(
            DataBin(evs=evs.reshape(shape), stds=stds.reshape(shape), shape=shape), metadata
        )

    def _warn_of_missing_shots(self, empty: int) -> None:
        if empty:
            warn(
                f"{empty} of the {len(self._entries)} values are NaN, because the helpers rejected "
                "every shot at their parameter values. A helper may be broken."
            )
        if any(((run.counts > 0) & (run.counts < self._shots)).any() for run in self.runs):
            warn(
                "The helpers rejected far more shots than the calibration predicts, so some values "
                "miss the precision. Their stds say by how much."
            )


def _tallies(basis: Basis, run: KeptShots) -> Sequence[tuple[Array, Array]]:
    """For each set of parameter values, the distinct outcomes and the count of each outcome.

    The outcomes are a boolean array with shape ``(outcomes, bits)``.
    """
    width, found = basis.circuit.cregs[-1].size, []
    for own in run.kept:
        rows, counts = np.unique(own[basis.register], axis=0, return_counts=True)
        found.append((BitArray(rows, width).to_bool_array("little"), counts))
    return found
