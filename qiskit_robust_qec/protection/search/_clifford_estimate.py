"""A quick estimate for many Clifford encoders at once, each undone and then read out.

One estimate takes microseconds. ``_estimate_kernel`` has the method.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ._clifford_batch import AXIS_ORDERS, CliffordBatch, EncoderEstimate, GroupCosts, step_wires

# By a row of AXIS_ORDERS and a stored Pauli, the axis that is stored so.
_STORED_AS = np.argsort(AXIS_ORDERS, axis=1)
#: A qubit with more readout error is a poor place for the data to end.
POOR_READOUT = 0.05
# A code whose data ends elsewhere may have this many times the error.
_WORTH_A_READOUT = 1.15


def estimate_encoders(
    costs: GroupCosts,
    encoders: CliffordBatch,
    min_acceptance: float,
    scale: float = 1.0,
    *,
    stiffness: float | None = None,
) -> EncoderEstimate:
    """Score each encoder with its best decoder.

    ``scale`` multiplies all but the storage's cost. With a ``stiffness``, a decoder may keep too
    few shots, and its infidelity is then multiplied by ``exp(stiffness * shortfall)``.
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
    """The factor on a code's error by which searches avoid leaving data where it reads poorly."""
    return np.where(readout_error > POOR_READOUT, _WORTH_A_READOUT, 1.0)


def compile_estimate() -> float:
    """Have Numba compile the estimate or load it. Returns the seconds that this took."""
    began, indices = time.time(), np.zeros((0, 2), int)
    costs = GroupCosts(*[np.ones((1, 1))] * len(GroupCosts._fields))
    no_encoders = CliffordBatch(indices[:, 0], indices[:, 0], indices, indices[:, None], indices)
    costs = costs._replace(worst_day_ratio=np.ones(1), drift=np.ones((1, 1), complex))
    estimate_encoders(costs, no_encoders, 1.0)
    return time.time() - began
