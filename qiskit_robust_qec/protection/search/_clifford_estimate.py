"""A quick estimate of the error of many Clifford encoders, each with its mirrored recovery.

The estimate treats every error as a Pauli error, and so takes microseconds for one encoder. It
guides the annealing, and ``scan_device`` reports it. ``_estimate_kernel`` describes the method.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ._clifford_batch import AXIS_ORDERS, CliffordBatch, EncoderEstimate, GroupCosts, step_wires

# For each row of AXIS_ORDERS, the encoder's axis that is stored as each physical Pauli.
_STORED_AS = np.argsort(AXIS_ORDERS, axis=1)
#: The user will probably measure the data, so it should not end on a qubit whose readout error is
#: above this.
POOR_READOUT = 0.05
# A code that avoids such a qubit is preferred, unless its error is larger by more than this factor.
_POOR_READOUT_PENALTY = 1.15


def estimate_encoders(
    costs: GroupCosts,
    encoders: CliffordBatch,
    min_acceptance: float,
    scale: float = 1.0,
    *,
    stiffness: float | None = None,
) -> EncoderEstimate:
    """Score each encoder with its best decoder.

    ``scale`` multiplies the costs of everything except the storage. If ``stiffness`` is given, a
    decoder may keep too few shots, and its infidelity is then multiplied by ``exp(stiffness *
    shortfall)``.
    """
    # Numba is slow to import, and only a search needs it.
    from ._estimate_kernel import Workspace, estimate_each

    count, width = len(encoders), encoders.width
    found = EncoderEstimate(
        np.empty(count), np.empty(count), np.empty(count, bool), np.empty(count, np.int64)
    )
    # Numba compiles anew for each type and layout of an array.
    indices = [encoders.group, encoders.data, encoders.pairs, encoders.axes]
    indices += [_STORED_AS.take(encoders.turns, axis=0), step_wires(width)[:-1]]
    estimate_each(
        costs,
        *(np.ascontiguousarray(array, np.int64) for array in indices),
        float(min_acceptance),
        float(scale),
        math.inf if stiffness is None else stiffness,
        Workspace.empty(width),
        found,
    )
    return found


def output_handicap(readout_error: Any) -> Any:
    """A penalty factor on a code's error, for leaving the data on a qubit with a poor readout."""
    return np.where(readout_error > POOR_READOUT, _POOR_READOUT_PENALTY, 1.0)


def compile_estimate() -> float:
    """Have Numba compile the estimate or load it from its cache, and return the seconds taken."""
    began, indices = time.time(), np.zeros((0, 2), int)
    costs = GroupCosts(*[np.ones((1, 1))] * len(GroupCosts._fields))
    no_encoders = CliffordBatch(indices[:, 0], indices[:, 0], indices, indices[:, None], indices)
    costs = costs._replace(worst_day_ratio=np.ones(1), drift=np.ones((1, 1), complex))
    estimate_encoders(costs, no_encoders, 1.0)
    return time.time() - began
