"""Compute the fidelity and the acceptance of a *pair*, which is an encoding with a recovery.

The noise is an ``Ensemble``, a weighted list of possible channels that are called its *members*.
"""

from typing import NamedTuple

import numpy as np

from ..core._linalg import Array
from ..core._maps import fidelity_matrices, member_fidelities
from ..noise._ensemble import Ensemble, objective_value
from ..solvers._rejection import rejecting_figures


class PairScore(NamedTuple):
    """A pair's results on an ensemble.

    Attributes:
        fidelity: The fidelity of the kept shots, combined over the members.
        acceptance: The share of shots kept, combined over the members.
        fidelities: The fidelity of the kept shots on each member.
        acceptances: The share of shots kept on each member.
    """

    fidelity: float
    acceptance: float
    fidelities: Array
    acceptances: Array


def score_pair(
    ensemble: Ensemble, objective: str, encoding: Array, factor: Array, *, rejects: bool
) -> PairScore:
    """Score an encoding and a recovery on each member, and combine the members' results.

    For ``objective="average"``, the acceptance is the members' weighted mean. The fidelity is also
    a mean, in which each member counts by its weight times its acceptance. For ``"worst"``, the
    results are the lowest fidelity and the lowest acceptance, which may belong to different
    members.

    ``factor`` holds the recovery's Kraus operators, in the form that ``core/_linalg.py`` defines.
    ``rejects`` says whether the recovery may reject shots.
    """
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
