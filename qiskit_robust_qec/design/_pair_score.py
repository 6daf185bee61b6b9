"""The fidelity and the acceptance of a pair on an ensemble."""

from typing import NamedTuple

import numpy as np

from ..core._linalg import Array
from ..core._maps import fidelity_matrices, member_fidelities
from ..noise._ensemble import Ensemble, objective_value
from ..solvers._rejection import rejecting_figures


class PairScore(NamedTuple):
    """The objective's fidelity and acceptance, and each member's."""

    fidelity: float
    acceptance: float
    fidelities: Array
    acceptances: Array


def score_pair(
    ensemble: Ensemble, objective: str, encoding: Array, factor: Array, *, rejects: bool
) -> PairScore:
    """The average pools the members' kept shots. The worst case is the least of each figure."""
    maps, factor = [member._solver_map for member in ensemble], ensemble[0]._split(factor)
    if not rejects:
        scores = member_fidelities(maps, encoding, factor)
        fidelity = objective_value(ensemble, objective, scores)
        return PairScore(fidelity, 1.0, scores, np.ones(len(maps)))
    each = [rejecting_figures(fidelity_matrices([member], encoding), factor) for member in maps]
    right, kept = np.clip(np.hstack(each), 0, 1)
    scores = np.minimum(right / np.maximum(kept, 1e-300), 1)
    acceptance = min(objective_value(ensemble, objective, kept), 1.0)
    pooled = min(float(ensemble.weights @ right) / max(acceptance, 1e-300), 1.0)
    fidelity = float(scores.min()) if objective == "worst" else pooled
    return PairScore(fidelity, acceptance, scores, kept)
