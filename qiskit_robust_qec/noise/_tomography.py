"""Error systems and ensembles from process tomography."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from ..core import _checks
from ..core._errors import InputError, warn
from ..core._linalg import Array, Seed
from ..core._system import ErrorSystem
from . import _experiments
from ._channel import from_product
from ._ensemble import Ensemble
from ._projection import check_convention, nearest_channel
from ._tallies import Tally


def from_tomography(result: Any, *, shots: int = 1000) -> ErrorSystem:
    """Make the channel nearest, in Frobenius norm, to a measured estimate.

    The result's ``projection_distances`` say how far each estimate moved. A distance that shot
    noise does not explain gets a warning.

    Args:
        result: The ``ExperimentData`` of a process tomography (plain, mitigated, or several in a
            parallel or batch experiment), or an estimated ``Choi`` or array in Qiskit's convention.
            Or a list of those for neighbouring groups of qubits, the lowest first.
        shots: The shots per circuit behind a bare estimate, which set the warning's threshold.
    """
    shots = _checks.integer(shots, "shots", 1)
    listed = isinstance(result, list | tuple) or getattr(result, "ndim", 0) == 3
    found, groups = [], []
    for position, part in enumerate(result if listed else [result]):
        if _experiments.is_experiment(part):
            for qubits, choi, own_shots in _experiments.estimates(part):
                groups.append(qubits)
                found.append((f"The estimate for qubits {list(qubits)}", choi, own_shots))
        else:
            choi = Choi(part.copy()).data if isinstance(part, QuantumChannel) else part
            found.append((f"Estimate {position}", choi, shots))
    if not found:
        raise InputError("The list of tomography results is empty.")
    _experiments.require_disjoint(groups)
    chois = [_checks.finite_array(choi, name, 2) for name, choi, _ in found]
    for (name, _, _), choi in zip(found, chois, strict=True):
        check_convention(choi, name)
    system = projected(chois)
    for (name, choi, count), distance in zip(found, system.projection_distances, strict=True):
        # Linear inversion errs by about 3.3^k / √shots on k qubits, and projecting removes a part.
        limit = 1.5 * 3.3 ** math.log(len(choi), 4) / math.sqrt(count)
        if distance > limit:
            warn(
                f"{name} moved by {distance:.3g} to become a channel, more than the {limit:.3g} "
                f"that {count} shots explain. Check the data and its convention, or pass shots=."
            )
    return system


def projected(chois: Sequence[Array]) -> ErrorSystem:
    """The product of the nearest channels."""
    operators, distances = zip(*map(nearest_channel, chois), strict=True)
    system = from_product(operators)
    return ErrorSystem(system.factors, system.dims, distances)


def resample_tomography(result: Any, *, resamples: int = 20, seed: Seed = None) -> Ensemble:
    """Make an ensemble by resampling the counts of a process tomography.

    The members show how far shot noise could move the channel. They all come from the same shots,
    so they are not unseen data for one another: :func:`cross_validate` gives that.

    Args:
        result: An ``ExperimentData``, or a list of them for neighbouring groups of qubits.
        resamples: The number of members.
        seed: Makes the draw repeatable.
    """
    return resampled(_experiments.tallies(result), resamples, _checks.generator(seed))


def resampled(tallies: Sequence[Tally], count: int, rng: np.random.Generator) -> Ensemble:
    """The projected estimates of ``count`` bootstrap resamples."""
    rounds = range(_checks.integer(count, "resamples", 1))
    return Ensemble([projected([tally.resampled(rng).choi() for tally in tallies]) for _ in rounds])
