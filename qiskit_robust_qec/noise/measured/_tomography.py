"""Build an ``ErrorSystem`` or an ``Ensemble`` from the results of process tomography.

A measured estimate is rarely a valid channel, so each estimate is projected onto the nearest
channel. The qubits may be measured in separate *groups*, whose noise is taken to be independent.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from qiskit.quantum_info import Choi
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from ...core import _checks
from ...core._errors import InputError, warn
from ...core._linalg import Array, MatrixLike, Seed
from ...core._system import ErrorSystem
from .._channel import from_product, require_own_form
from .._conventions import check_convention
from .._ensemble import Ensemble
from . import _experiments
from ._experiment_circuits import is_experiment
from ._projection import nearest_channel, shot_noise_limit
from ._tallies import TomographyCounts, is_counts

if TYPE_CHECKING:
    from qiskit_experiments.framework import ExperimentData

#: The tomography of one group: an experiment's result or raw counts. Functions that do not need the
#: counts also accept a Choi matrix.
GroupTomographyLike: TypeAlias = "ExperimentData | MatrixLike | Mapping[str, MatrixLike]"
#: The tomography of one group, or a list for several groups, in the order of the code's qubits.
TomographyLike: TypeAlias = "GroupTomographyLike | Sequence[GroupTomographyLike]"


def from_tomography(result: TomographyLike, *, shots: int = 1000) -> ErrorSystem:
    """Make the channel nearest, in Frobenius norm, to a measured estimate.

    Each group of qubits has its own estimate. The returned system's ``projection_distances`` tell
    how far each estimate had to move. If shot noise cannot explain a distance, you get a warning.

    Args:
        result: The tomography of one group of qubits. For several groups, pass a list with one
            tomography for each group. The first entry gives the code's lowest qubits. A tomography
            takes one of three forms:

            - The ``ExperimentData`` of a process tomography, with or without readout mitigation. A
              parallel or batch experiment of several tomographies is accepted too.
            - An estimated Choi matrix, as a ``Choi`` or as an array in Qiskit's convention.
            - Raw counts, which for k qubits are an array of shape ``(4^k, 3^k, 2^k)``. To add a
              readout calibration, pass a mapping with the keys ``"counts"`` and ``"readout"``.

        shots: The number of shots per circuit from which a Choi matrix was estimated. It tells how
            much shot noise to expect, and is ignored for experiments and raw counts.

    Returns:
        The error system, with a factor for each group of qubits.

    Raises:
        InputError: If the result holds no usable process tomography, its groups share qubits, or a
            matrix is not a Choi matrix in Qiskit's convention.
    """
    shots = _checks.integer(shots, "shots", 1)
    is_stack = isinstance(result, list | tuple) or getattr(result, "ndim", 0) == 3
    parts: Any = result if is_stack and not is_counts(result) else [result]
    found: list[tuple[str, _experiments.ChoiEstimate]] = []
    matrix_names: set[str] = set()
    for position, part in enumerate(parts):
        if is_experiment(part):
            found += [
                (f"The estimate for qubits {list(estimate.qubits)}", estimate)
                for estimate in _experiments.estimates(part)
            ]
            continue
        name = f"Estimate {position}"
        if is_counts(part):
            (group,) = _experiments.read_counts(part)
            # Raw counts do not say which physical qubits they belong to.
            found.append((name, _experiments.ChoiEstimate.from_counts(group)._replace(qubits=())))
            continue
        if isinstance(part, QuantumChannel):
            require_own_form(part, name)
            part = Choi(part.copy()).data
        choi = _checks.finite_array(part, name, 2)
        found.append((name, _experiments.ChoiEstimate((), choi, choi, shots)))
        matrix_names.add(name)
    if not found:
        raise InputError("The list of tomography results is empty.")
    _experiments.require_disjoint([estimate.qubits for _, estimate in found if estimate.qubits])
    for name, estimate in found:
        check_convention(_checks.finite_array(estimate.choi, name, 2), name)
    system = projected([e.choi for _, e in found], [e.unbiased for _, e in found])
    for (name, estimate), distance in zip(found, system.projection_distances, strict=True):
        limit = shot_noise_limit(estimate.choi, estimate.shots) * estimate.readout_gain
        if distance > limit:
            # Experiments and raw counts record their own number of shots, and ignore shots=.
            remedy = ", or give the true number as shots=" if name in matrix_names else ""
            warn(
                f"{name} moved by {distance:.3g} to become a channel, more than the {limit:.3g} "
                f"that {estimate.shots} shots explain. Check the data and its convention{remedy}."
            )
    return system


def projected(chois: Sequence[Array], unbiased: Sequence[Array] = ()) -> ErrorSystem:
    """Project each group's Choi matrix onto the nearest channel, and return their product.

    The projection biases the fidelity of a design. The result therefore also stores ``unbiased``,
    which holds each group's unprojected estimate. A design can later be scored on those estimates,
    without the bias.
    """
    operators, distances = zip(*map(nearest_channel, chois), strict=True)
    system = from_product(operators)
    return ErrorSystem(system.factors, system.dims, distances, unbiased)


def resample_tomography(
    result: TomographyLike, *, resamples: int = 20, seed: Seed = None
) -> Ensemble:
    """Make an ensemble by resampling the counts of a process tomography.

    The members show how much shot noise could change the estimated channel. Do not design on one
    member and test on another, because all members come from the same shots. For an independent
    test, use :func:`cross_validate`.

    Args:
        result: An ``ExperimentData`` or raw counts. For several groups of qubits, pass a list with
            one tomography for each group. The first entry gives the code's lowest qubits.
        resamples: The number of members.
        seed: Makes the draw repeatable.

    Returns:
        An ensemble of ``resamples`` projected estimates.

    Raises:
        InputError: If the result lacks full counts in the default Pauli bases, or its groups share
            qubits.
    """
    return resampled(_experiments.read_counts(result), resamples, _checks.generator(seed))


def resampled(groups: Sequence[TomographyCounts], count: int, rng: np.random.Generator) -> Ensemble:
    """Return an ensemble of ``count`` bootstrap resamples, each projected onto a channel."""
    rounds = range(_checks.integer(count, "resamples", 1))
    members = [projected([group.resampled(rng).choi() for group in groups]) for _ in rounds]
    for member in members:
        member._is_resample = True
    return Ensemble(members)
