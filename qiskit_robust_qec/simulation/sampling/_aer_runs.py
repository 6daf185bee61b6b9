"""Run circuits on Aer with no noise model. The circuits contain their noise as instructions."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from qiskit import QuantumCircuit
from qiskit.result import Result

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator


def run_on_aer(circuits: list[QuantumCircuit], **options: int) -> Result:
    """Run the circuits on Aer's state-vector simulator, and raise an error if Aer fails."""
    result = _simulator().run(circuits, **options).result()
    if not result.success:
        raise RuntimeError(f"Aer could not simulate the circuit: {result.status}")
    return result


@cache
def _simulator() -> AerSimulator:
    from qiskit_aer import AerSimulator

    # Gate fusion is off, because the callers have already merged neighbouring noise channels. Aer
    # would only repeat that work in every shot.
    return AerSimulator(method="statevector", fusion_enable=False)
