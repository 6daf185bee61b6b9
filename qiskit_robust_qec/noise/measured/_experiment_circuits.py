"""Sort the counts in a qiskit-experiments result by the experiment that they belong to.

Parallel and batch experiments can be nested, so a result forms a tree of experiments. One circuit
can serve several of the innermost experiments, each with its own classical bits. A *leaf*
(``CircuitCounts``) holds one circuit's counts for one innermost experiment. This module finds the
leaves, and collects their counts into arrays for tomography and for readout calibration.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import Operator
from qiskit.result import marginal_distribution

from ...core._errors import InputError
from ...core._linalg import Array, dagger
from ._tallies import BASES, PREPARATIONS

Group = tuple[int, ...]


class TomographyQubits(NamedTuple):
    """The qubits of one experiment, as physical qubit numbers.

    Attributes:
        physical: All the experiment's qubits, in the order that the user gave.
        prepared: The prepared qubits. Entry k of a circuit's ``metadata["p_idx"]`` says which state
            is prepared on ``prepared[k]``.
        measured: The measured qubits. Entry k of a circuit's ``metadata["m_idx"]`` says in which
            basis ``measured[k]`` is measured.
    """

    physical: Group
    prepared: Group
    measured: Group

    def places(self, qubits: Group) -> list[int]:
        """Sort ``qubits`` into the order of ``physical``, and return each qubit's new position.

        For example, if ``physical`` is ``(5, 2, 7)``, then ``(7, 5)`` sorts to ``(5, 7)``. Qubit 7
        moves to position 1 and qubit 5 to position 0, so the result is ``[1, 0]``.
        """
        return np.argsort(np.argsort([self.physical.index(qubit) for qubit in qubits])).tolist()

    @property
    def qubits(self) -> Group:
        """The measured qubits, in the order of ``physical``."""
        return tuple(qubit for qubit in self.physical if qubit in self.measured)


class CircuitCounts(NamedTuple):
    """The counts of one circuit, restricted to the bits of one innermost experiment.

    ``path`` identifies that experiment. It lists which child to take at each level of the tree.
    """

    layout: TomographyQubits
    metadata: Mapping[str, Any]
    counts: Mapping[str, int]
    path: tuple[int, ...]


def is_experiment(result: Any) -> bool:
    """Return whether this is an ``ExperimentData``, without importing qiskit-experiments."""
    return hasattr(result, "analysis_results") and hasattr(result, "child_data")


def _leaves(
    described: Mapping[str, Any],
    metadata: Mapping[str, Any],
    counts: Any,
    path: tuple[int, ...] = (),
) -> Iterator[CircuitCounts]:
    if "composite_index" not in metadata:
        physical = tuple(described["physical_qubits"])
        prepared, measured = (tuple(described.get(k, physical)) for k in ("p_qubits", "m_qubits"))
        yield CircuitCounts(TomographyQubits(physical, prepared, measured), metadata, counts, path)
        return
    for k, index in enumerate(metadata["composite_index"]):
        clbits = metadata.get("composite_clbits")
        part = marginal_distribution(counts, list(clbits[k])) if clbits else counts
        yield from _leaves(
            described["component_metadata"][index],
            metadata["composite_metadata"][k],
            part,
            (*path, index),
        )


def all_leaves(data: Any) -> list[CircuitCounts]:
    """Wait for a result, and return its leaves from all nested parallel and batch experiments."""
    data.block_for_results()
    try:
        return [
            leaf
            for entry in data.data()
            for leaf in _leaves(data.metadata, entry["metadata"], entry["counts"])
        ]
    except (KeyError, IndexError) as error:
        raise InputError(f"The experiment data lacks {error}. Pass a whole result.") from error


def tomographies(leaves: list[CircuitCounts]) -> dict[TomographyQubits, list[CircuitCounts]]:
    """Map the qubits of each process tomography to its leaves. Other experiments are skipped."""
    groups: dict[TomographyQubits, list[CircuitCounts]] = {}
    for leaf in leaves:
        if "p_idx" in leaf.metadata and "m_idx" in leaf.metadata:
            groups.setdefault(leaf.layout, []).append(leaf)
    if not groups:
        raise InputError("The experiment data holds no process tomography counts.")
    for (physical, prepared, measured), circuits in groups.items():
        if (count := len({leaf.path for leaf in circuits})) > 1:
            raise InputError(
                f"The result holds {count} tomographies of qubits {list(physical)}, which are not "
                "one channel. Run each as an experiment of its own, and read them one by one."
            )
        if len(prepared) != len(measured):
            raise InputError(
                f"The tomography prepares qubits {list(prepared)} and measures {list(measured)}. "
                "Noise needs as many of each."
            )
    return groups


def readout_counts(leaves: list[CircuitCounts], qubits: Group) -> Array | None:
    """Return the readout calibration's counts, indexed by [qubit, prepared bit, read bit].

    Return None unless the result calibrates all of ``qubits``.
    """
    table = np.zeros((len(qubits), 2, 2), np.int64)
    for layout, metadata, counts, _ in leaves:
        label = metadata.get("state_label", "")
        for position, qubit in enumerate(layout.physical if label else ()):
            for bits, count in counts.items() if qubit in qubits else ():
                prepared, read = int(label[-1 - position]), int(bits[-1 - position])
                table[qubits.index(qubit), prepared, read] += count
    return table if table.sum(axis=2).all() else None


def pauli_counts(layout: TomographyQubits, circuits: list[CircuitCounts]) -> Array | None:
    """Return a tomography's counts, indexed by [preparation, measurement basis, outcome].

    The array has the same form as ``TomographyCounts.counts``. Return None unless the circuits
    cover exactly the 4^k preparations and 3^k bases of Pauli tomography on k qubits.
    """
    size = len(layout.measured)
    table = np.zeros((4**size, 3**size, 2**size), np.int64)
    inputs, outputs = (np.array(layout.places(on)) for on in (layout.prepared, layout.measured))
    for _, metadata, counts, _ in circuits:
        preparation, basis = metadata["p_idx"], metadata["m_idx"]
        if not len(preparation) == len(basis) == size or max(preparation) > 3 or max(basis) > 2:
            return None
        row = np.dot(preparation, 4**inputs), np.dot(basis, 3**outputs)
        clbits = [metadata["clbits"][k] for k in np.argsort(outputs)]
        for bits, count in marginal_distribution(counts, clbits).items():
            table[row[0], row[1], int(bits, 2)] += count
    return table if table.sum(axis=2).all() else None


def other_basis(experiment: Any) -> str | None:
    """If the experiment uses a basis other than the default Pauli bases, return that basis's name.

    Otherwise, or if ``experiment`` is None, return None.
    """
    if experiment is None:
        return None
    from qiskit_experiments.library.tomography.basis import MeasurementBasis, PreparationBasis

    if hasattr(experiment, "component_experiment"):
        return next(filter(None, map(other_basis, experiment.component_experiment())), None)
    config = experiment.config()
    for basis in (*config.args, *config.kwargs.values()):
        for qubit in experiment.physical_qubits:
            if isinstance(basis, PreparationBasis) and not _matches(basis, qubit, PREPARATIONS):
                return str(basis.name)
            if isinstance(basis, MeasurementBasis) and not _matches(basis, qubit, BASES, True):
                return str(basis.name)
    return None


def _matches(basis: Any, qubit: int, unitaries: tuple[Array, ...], measures: bool = False) -> bool:
    """Return whether a tomography basis is equivalent to ``unitaries`` on this qubit.

    Let ψ be the state ``unitaries[i] |0⟩``. In a preparation basis, circuit ``i`` must prepare ψ.
    In a measurement basis (``measures=True``), circuit ``i`` must give the outcome 0 for ψ.
    """
    if basis.index_shape([qubit]) != (len(unitaries),):
        return False
    for index, unitary in enumerate(unitaries):
        circuit = basis.circuit([index], [qubit]).remove_final_measurements(inplace=False)
        if set(circuit.count_ops()) & {"reset", "initialize", "measure"}:
            return False
        own = Operator(circuit).data
        if abs(np.vdot((dagger(own) if measures else own)[:, 0], unitary[:, 0])) < 1 - 1e-9:
            return False
    return True
