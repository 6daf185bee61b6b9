"""Running circuits on Aer that hold all their noise as instructions."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from qiskit import QuantumCircuit
from qiskit.result import Result

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator


def run_on_aer(circuits: list[QuantumCircuit], **options: int) -> Result:
    """Aer's result, which has succeeded."""
    result = _simulator().run(circuits, **options).result()
    if not result.success:
        raise RuntimeError(f"Aer could not simulate the circuit: {result.status}")
    return result


@cache
def _simulator() -> AerSimulator:
    from qiskit_aer import AerSimulator

    # The channels are fused already, and Aer's own fusion would only redo that in every shot.
    return AerSimulator(method="statevector", fusion_enable=False)
