"""Extract counts and Choi matrices from the process tomography results of qiskit-experiments.

A result may hold several tomographies, each on a separate *group* of qubits. A group's Choi matrix
has two possible sources. One is the *fit*, which the experiment's own analysis stored in the
result. The other is this package's linear inversion of the counts.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import Choi

from ...core._errors import InputError, warn
from ...core._linalg import Array
from ._experiment_circuits import (
    Group,
    TomographyQubits,
    all_leaves,
    is_experiment,
    other_basis,
    pauli_counts,
    readout_counts,
    tomographies,
)
from ._projection import nearest_channel, shot_noise_limit
from ._tallies import TomographyCounts, is_counts, parse_raw_counts

# Preparation and readout errors move an estimate away from a valid channel, however many shots are
# taken. This is the Frobenius distance allowed for them on one qubit. Each extra qubit doubles it.
_SYSTEMATIC = 0.1


class ChoiEstimate(NamedTuple):
    """An estimate of the channel on one group of qubits.

    Attributes:
        qubits: The physical qubits. Empty if the source does not name them.
        choi: The estimated Choi matrix.
        unbiased: The estimate from linear inversion, which unlike a fit is not forced to be a
            channel. If the counts cannot be inverted, this is the same as ``choi``.
        shots: The smallest number of shots of any circuit.
        readout_gain: The factor by which readout mitigation magnified the shot noise.
    """

    qubits: Group
    choi: Array
    unbiased: Array
    shots: int
    readout_gain: float = 1.0

    @classmethod
    def from_counts(cls, counts: TomographyCounts) -> "ChoiEstimate":
        """Estimate the channel by linear inversion of the counts."""
        choi = counts.choi()
        return cls(counts.qubits, choi, choi, counts.shots, counts.readout_gain)


class _Fit(NamedTuple):
    qubits: frozenset[int]
    choi: Array
    mitigated: bool
    is_linear_inversion: bool

    @property
    def used_its_calibration(self) -> bool:
        """Whether the fit certainly used the readout calibration of its own experiment.

        This is False for any fit by linear inversion, because of a fault in qiskit-experiments. Its
        linear-inversion fitter caches the first calibration that it sees for some qubits, and
        reuses it for later experiments on those qubits in the same Python process.
        """
        return self.mitigated and not self.is_linear_inversion


def require_disjoint(groups: list[Group]) -> None:
    """Raise ``InputError`` if groups share a qubit, since they then form no product channel."""
    qubits = [qubit for group in groups for qubit in group]
    if len(set(qubits)) < len(qubits):
        raise InputError(
            f"The groups {groups} share qubits. For repeated runs, make an ensemble with "
            "[noise.from_tomography(run) for run in runs]."
        )


def read_counts(results: Any) -> list[TomographyCounts]:
    """Return each group's counts, from one result or a list of results on different qubits.

    A result is an ``ExperimentData`` or an array or mapping of raw counts.
    """
    found: list[TomographyCounts] = []
    is_list = isinstance(results, list | tuple) and not is_counts(results)
    for data in results if is_list else [results]:
        if is_counts(data):
            taken = [qubit for group in found for qubit in group.qubits]
            found.append(parse_raw_counts(data, max(taken, default=-1) + 1))
            continue
        if not is_experiment(data):
            raise InputError(
                f"Counts must come as ExperimentData or as an array of counts, not as this "
                f"{type(data).__name__}."
            )
        if name := other_basis(getattr(data, "experiment", None)):
            raise InputError(
                f"Counts can be resampled only in the default Pauli bases, not {name}."
            )
        leaves = all_leaves(data)
        for layout, circuits in tomographies(leaves).items():
            if (counts := pauli_counts(layout, circuits)) is None:
                raise InputError(
                    f"The counts for qubits {list(layout.qubits)} do not cover every Pauli "
                    "preparation and measurement on all of them. Run the full default experiment."
                )
            readout = readout_counts(leaves, layout.qubits)
            found.append(TomographyCounts(layout.qubits, counts, readout))
    require_disjoint([group.qubits for group in found])
    if not found:
        raise InputError("The list of tomography results is empty.")
    for group in found:
        require_pauli_counts(group)
        if group.readout is None:
            _warn_of_readout(group.qubits)
    return found


def _is_far_from_a_channel(group: TomographyCounts) -> bool:
    choi = group.choi()
    limit = 2 * shot_noise_limit(choi, group.shots) * group.readout_gain
    return nearest_channel(choi)[1] > limit + _SYSTEMATIC * np.sqrt(len(choi)) / 2


def require_pauli_counts(group: TomographyCounts) -> None:
    """Raise ``InputError`` if no channel could give these counts in the Pauli bases.

    Such counts were probably measured in another basis.
    """
    if _is_far_from_a_channel(group):
        raise InputError(
            f"No channel gives the counts of qubits {list(group.qubits)} in the Pauli bases (Z+, "
            "Z-, X+ and Y+, read in Z, X and Y), even allowing for shot noise. If they were taken "
            "in another basis, run that experiment's own analysis, and pass its result."
        )


def _warn_of_readout(qubits: Group) -> None:
    warn(
        f"Readout error on qubits {list(qubits)} is being counted as channel noise. Use "
        "MitigatedProcessTomography to remove it, or give raw counts their 'readout'."
    )


def _warn_of_stale_calibration(qubits: Group) -> None:
    warn(
        f"The linear fit for qubits {list(qubits)} undid the first readout calibration of those "
        "qubits that qiskit-experiments met in this Python process, which may not be its own. "
        "Analyse it with fitter='cvxpy_gaussian_lstsq', or measure in the default Pauli bases."
    )


def estimates(data: Any) -> list[ChoiEstimate]:
    """Return a Choi matrix estimate for each group of qubits in an ``ExperimentData``.

    A group's fit is preferred. If the counts were measured in the Pauli bases, they are inverted
    instead in these two cases:

    - The group does not have exactly one fit.
    - The result holds a readout calibration, and the fit may not have used that calibration.
    """
    leaves, fits = all_leaves(data), list(_fits(data))
    if not fits:
        return [ChoiEstimate.from_counts(group) for group in read_counts(data)]
    is_pauli, found = other_basis(getattr(data, "experiment", None)) is None, []
    for layout, circuits in tomographies(leaves).items():
        own = [fit for fit in fits if fit.qubits == set(layout.physical)]
        own = [fit for fit in own if fit.mitigated] or own
        counts, readout = pauli_counts(layout, circuits), readout_counts(leaves, layout.qubits)
        group = None
        if is_pauli and counts is not None:
            group = TomographyCounts(layout.qubits, counts, readout)
        # A result does not always record its bases. If no channel matches the counts, the bases
        # were probably not the Pauli bases, so the counts must not be inverted.
        if group is not None and _is_far_from_a_channel(group):
            group = None
        fit_serves = len(own) == 1 and (readout is None or own[0].used_its_calibration)
        inverted = None if group is None else ChoiEstimate.from_counts(group)
        if inverted is not None and not fit_serves:
            choi, mitigated = inverted.choi, readout is not None
        elif len(own) == 1:
            choi, mitigated = _in_physical_order(own[0].choi, layout), own[0].mitigated
            if mitigated and not own[0].used_its_calibration:
                _warn_of_stale_calibration(layout.qubits)
        else:
            raise InputError(
                f"The analysis gave {len(own)} Choi matrices for qubits {list(layout.qubits)}, "
                "where one is needed."
            )
        if not mitigated and readout is not None:
            warn(
                f"Readout error on qubits {list(layout.qubits)} is being counted as channel noise: "
                "the result's calibration can be applied only in the default Pauli bases."
            )
        elif not mitigated:
            _warn_of_readout(layout.qubits)
        shots = min(sum(leaf.counts.values()) for leaf in circuits)
        estimate = inverted or ChoiEstimate(layout.qubits, choi, choi, shots)
        found.append(estimate._replace(choi=choi, shots=shots))
    return found


def _in_physical_order(choi: Array, layout: TomographyQubits) -> Array:
    """Reorder the qubits of a fitted Choi matrix into the order of ``layout.physical``.

    In the fit, the input qubits are in the order of ``layout.prepared``, and the output qubits are
    in the order of ``layout.measured``.
    """
    size = len(layout.measured)
    if choi.shape != (4**size, 4**size):
        return choi
    # After the reshape below, the first axis belongs to the highest qubit.
    inputs, outputs = (
        size - 1 - np.argsort(layout.places(on))[::-1] for on in (layout.prepared, layout.measured)
    )
    half = np.concatenate([inputs, size + outputs])
    return choi.reshape(4 * size * (2,)).transpose([*half, *(2 * size + half)]).reshape(choi.shape)


def _fits(data: Any) -> Iterator[_Fit]:
    """Yield the Choi matrices that the analysis stored in a result and in its child results."""
    # Test the status, because a failed analysis raises nothing and may leave older fits in place.
    if data.analysis_status().name in ("ERROR", "CANCELLED"):
        raise InputError(f"The tomography's analysis failed: {data.errors().strip()[-300:]}")
    for child in data.child_data():
        yield from _fits(child)
    for _, row in data.analysis_results(dataframe=True).iterrows():
        if row["name"] == "state" and isinstance(row["value"], Choi):
            qubits = frozenset(qubit.index for qubit in row["components"])
            mitigated = str(row.get("mitigated")) == "True"
            described = row.get("fitter_metadata")
            fitter = described.get("fitter") if isinstance(described, dict) else None
            yield _Fit(qubits, row["value"].data, mitigated, fitter == "linear_inversion")
