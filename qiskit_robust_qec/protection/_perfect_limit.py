"""What trained circuits' code could reach with perfect gates and the best recovery."""

from __future__ import annotations

from collections.abc import Sequence

from ..codes._circuits import first_columns
from ..core._errors import without_warnings
from ..design._design import Design
from ..design._fixed import optimize_recovery
from ..devices._chip import BackendLike, Chip
from ._assess import idle_noise_of
from ._trained import TrainedCircuits

# ZZ joins all the qubits in one dense channel, which takes minutes beyond this many.
_MOST_QUBITS = 5


def perfect_limits(
    circuits: TrainedCircuits, backend: BackendLike, acceptances: Sequence[float]
) -> list[Design]:
    """The certified recovery at each acceptance, after the circuits' own storage.

    The list is empty for a bare qubit, and for a code that is too large.
    """
    if not 1 < len(circuits.qubits) <= _MOST_QUBITS:
        return []
    unitary = first_columns(circuits.encoder, 1 << len(circuits.qubits), "The encoder")
    code = unitary[:, [0, 1 << circuits.input_qubit]]
    with without_warnings():  # The circuits' own notes say the same.
        noise = idle_noise_of(circuits, Chip(backend), list(circuits.qubits), circuits.duration)
    return [optimize_recovery(noise, code, min_acceptance=p, tol=1e-7) for p in acceptances]
