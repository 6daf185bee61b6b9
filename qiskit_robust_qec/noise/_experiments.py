"""Reading the results of qiskit-experiments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi
from qiskit.result import marginal_distribution

from ..core._errors import InputError, warn
from ..core._linalg import Array
from ._tallies import Tally

Group = tuple[int, ...]
Leaf = tuple[Group, Mapping[str, Any], Mapping[str, int]]


def is_experiment(result: Any) -> bool:
    """Whether this is an ``ExperimentData``, told without importing its package."""
    return hasattr(result, "analysis_results") and hasattr(result, "child_data")


def _leaves(
    described: Mapping[str, Any], metadata: Mapping[str, Any], counts: Any
) -> Iterator[Leaf]:
    """One circuit's part in each simple experiment within nested parallel and batch ones."""
    if "composite_index" not in metadata:
        yield tuple(described["physical_qubits"]), metadata, counts
        return
    for k, index in enumerate(metadata["composite_index"]):
        clbits = metadata.get("composite_clbits")
        part = marginal_distribution(counts, list(clbits[k])) if clbits else counts
        yield from _leaves(
            described["component_metadata"][index], metadata["composite_metadata"][k], part
        )


def _all_leaves(data: Any) -> list[Leaf]:
    data.block_for_results()
    try:
        return [
            leaf
            for entry in data.data()
            for leaf in _leaves(data.metadata, entry["metadata"], entry["counts"])
        ]
    except (KeyError, IndexError) as error:
        raise InputError(f"The experiment data lacks {error}. Pass a whole result.") from error


def _groups(leaves: list[Leaf]) -> dict[Group, list[Leaf]]:
    groups: dict[Group, list[Leaf]] = {}
    for leaf in leaves:
        if "p_idx" in leaf[1] and "m_idx" in leaf[1]:
            groups.setdefault(leaf[0], []).append(leaf)
    if not groups:
        raise InputError("The experiment data holds no process tomography counts.")
    return groups


def _readout(leaves: list[Leaf], qubits: Group) -> Array | None:
    """The readout calibration of a mitigated experiment, or None with a warning."""
    table = np.zeros((len(qubits), 2, 2), np.int64)
    for group, metadata, counts in leaves:
        label = metadata.get("state_label", "")
        for position, qubit in enumerate(group if label else ()):
            for bits, count in counts.items() if qubit in qubits else ():
                table[qubits.index(qubit), int(label[-1 - position]), int(bits[-1 - position])] += (
                    count
                )
    if table.sum(axis=2).all():
        return table
    warn(
        f"Readout error on qubits {list(qubits)} is being counted as channel noise. Use "
        "MitigatedProcessTomography to remove it."
    )
    return None


def require_disjoint(groups: list[Group]) -> None:
    """Refuse groups that cannot be the factors of one channel."""
    qubits = [qubit for group in groups for qubit in group]
    if len(set(qubits)) < len(qubits):
        raise InputError(
            f"The groups {groups} share qubits. For repeated runs, make an ensemble with "
            "[noise.from_tomography(run) for run in runs]."
        )


def tallies(results: Any) -> list[Tally]:
    """The counts of one result, or of a list of results on different qubits."""
    found = []
    for data in results if isinstance(results, list | tuple) else [results]:
        if not is_experiment(data):
            raise InputError(f"Counts must come as ExperimentData, not as {type(data).__name__}.")
        _require_pauli_bases(getattr(data, "experiment", None))
        leaves = _all_leaves(data)
        for qubits, circuits in _groups(leaves).items():
            found.append(Tally(qubits, _counts(qubits, circuits), _readout(leaves, qubits)))
    require_disjoint([tally.qubits for tally in found])
    if not found:
        raise InputError("The list of tomography results is empty.")
    return found


def _require_pauli_bases(experiment: Any) -> None:
    for part in getattr(experiment, "component_experiment", list)():
        _require_pauli_bases(part)
    for name in ("_prep_circ_basis", "_meas_circ_basis"):
        kind = type(getattr(experiment, name, None)).__name__
        if kind not in ("NoneType", "PauliPreparationBasis", "PauliMeasurementBasis"):
            raise InputError(
                f"Counts can be resampled only in the default Pauli bases, not {kind}."
            )


def _counts(qubits: Group, circuits: list[Leaf]) -> Array:
    size = len(qubits)
    table, complete = np.zeros((4**size, 3**size, 2**size), np.int64), True
    for _, metadata, counts in circuits:
        preparation, basis = metadata["p_idx"], metadata["m_idx"]
        complete &= len(preparation) == len(basis) == size and max(preparation) < 4
        if complete:
            row = [
                int(np.dot(digits, base ** np.arange(size)))
                for digits, base in ((preparation, 4), (basis, 3))
            ]
            for bits, count in marginal_distribution(counts, list(metadata["clbits"])).items():
                table[row[0], row[1], int(bits, 2)] += count
    if not complete or not table.sum(axis=2).all():
        raise InputError(
            f"The counts for qubits {list(qubits)} do not cover every Pauli preparation and "
            "measurement on all of them. Run the full default experiment."
        )
    return table


def estimates(data: Any) -> list[tuple[Group, Array, int]]:
    """Each group's qubits, fitted Choi matrix and shots. Without a fit, the counts are inverted."""
    leaves = _all_leaves(data)
    fits = dict(_fits(data))
    if not fits:
        return [(tally.qubits, tally.choi(), tally.shots) for tally in tallies(data)]
    found = []
    for qubits, circuits in _groups(leaves).items():
        if qubits not in fits:
            raise InputError(f"The analysis gave no Choi matrix for qubits {list(qubits)}.")
        _readout(leaves, qubits)
        found.append((qubits, fits[qubits], min(sum(leaf[2].values()) for leaf in circuits)))
    return found


def _fits(data: Any) -> Iterator[tuple[Group, Array]]:
    # A failed analysis does not raise, and may leave earlier results behind.
    if data.analysis_status().name in ("ERROR", "CANCELLED"):
        raise InputError(f"The tomography's analysis failed: {data.errors().strip()[-300:]}")
    for child in data.child_data():
        yield from _fits(child)
    for _, row in data.analysis_results(dataframe=True).iterrows():
        if row["name"] == "state" and isinstance(row["value"], Choi):
            yield tuple(qubit.index for qubit in row["components"]), row["value"].data
