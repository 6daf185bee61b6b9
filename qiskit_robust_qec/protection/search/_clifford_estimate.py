"""Quickly estimate the error of many Clifford encoders.

Each encoder's recovery is the encoder run backwards, followed by a measurement of the helpers. The
estimate treats every error as a Pauli error, and so takes microseconds for one encoder. The search
for encoders minimises this estimate, and ``scan_device`` reports it. The module
``_estimate_kernel`` describes the method.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ._clifford_batch import AXIS_ORDERS, CliffordBatch, EncoderEstimate, GroupCosts, step_wires

# An encoder ends by permuting X, Y and Z on each wire, and AXIS_ORDERS lists the permutations. This
# table holds their inverses: entry [k, p] is the Pauli that permutation k maps to p.
_STORED_AS = np.argsort(AXIS_ORDERS, axis=1)
#: A readout error above this value counts as poor. The user will probably measure the data, so the
#: data should not end on a qubit with a poor readout.
POOR_READOUT = 0.05
# When codes are ranked, a code's error is multiplied by this factor if the data ends on a qubit
# with a poor readout.
_POOR_READOUT_PENALTY = 1.15


def estimate_encoders(
    costs: GroupCosts,
    encoders: CliffordBatch,
    min_acceptance: float,
    scale: float = 1.0,
    *,
    stiffness: float | None = None,
) -> EncoderEstimate:
    """Estimate the infidelity and the acceptance of each encoder with its best decoder.

    Args:
        costs: The noise on the groups of qubits that the encoders are on.
        encoders: The encoders.
        min_acceptance: The least share of shots to keep.
        scale: A factor on the rates of all errors, except those of the idle time. With 0, the gates
            and readouts are perfect.
        stiffness: If given, a decoder may keep too few shots, at a penalty. Its infidelity is then
            multiplied by ``exp(stiffness * (min_acceptance - acceptance))``.
    """
    # Numba is slow to import, and only a search needs it.
    from ._estimate_kernel import Workspace, estimate_each

    count, width = len(encoders), encoders.width
    found = EncoderEstimate(
        np.empty(count), np.empty(count), np.empty(count, bool), np.empty(count, np.int64)
    )
    # Numba compiles again for each dtype and memory layout, so always pass the same kind of array.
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
    """Return the penalty factor on a code's error, given the readout error of its output qubit."""
    return np.where(readout_error > POOR_READOUT, _POOR_READOUT_PENALTY, 1.0)


def compile_estimate() -> float:
    """Have Numba compile the estimate or load it from its cache, and return the seconds taken."""
    began, indices = time.time(), np.zeros((0, 2), int)
    costs = GroupCosts(*[np.ones((1, 1))] * len(GroupCosts._fields))
    no_encoders = CliffordBatch(indices[:, 0], indices[:, 0], indices, indices[:, None], indices)
    costs = costs._replace(worst_day_ratio=np.ones(1), drift=np.ones((1, 1), complex))
    estimate_encoders(costs, no_encoders, 1.0)
    return time.time() - began
