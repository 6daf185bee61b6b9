"""The encoder and the recovery as gates for the user's own circuits."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from ..design._design import Design
from ._goal import SynthesisGoal
from ._synthesis import circuit_widths, shortest


class _DesignGate(Gate):
    def __init__(self, name: str, design: Design, width: int, label: str | None) -> None:
        super().__init__(name, width, [], label=label)
        self._design = design

    def _circuit(self, method: str, seed: int = 0) -> QuantumCircuit:
        raise NotImplementedError

    def _define(self) -> None:
        self.definition = self._circuit("auto")


class EncoderGate(_DesignGate):
    """A design's encoder. The data is on its lowest qubits, and the others must be in ``|0⟩``.

    ``HLSConfig(qec_encoder=[...])`` chooses its synthesis among ``"default"``, ``"quick"``,
    ``"fit"``, ``"clifford"``, ``"isometry"`` and ``"unitary"``.

    Raises:
        InputError: If the design is not on qubits.
        TooLargeError: If its recovery has more than eight wires.
    """

    def __init__(self, design: Design, *, label: str | None = None) -> None:
        super().__init__("qec_encoder", design, circuit_widths(design)[0], label)

    def _circuit(self, method: str, seed: int = 0) -> QuantumCircuit:
        return shortest(SynthesisGoal.encoder(self._design), None, method, seed)[0]


class RecoveryGate(_DesignGate):
    """A design's recovery. Its highest qubits are the ancillas, if any, and must be in ``|0⟩``.

    ``HLSConfig(qec_recovery=[...])`` chooses its synthesis, as for :class:`EncoderGate`.

    Raises:
        InputError: If the design is not on qubits.
        TooLargeError: If its recovery has more than eight wires.
    """

    def __init__(self, design: Design, *, label: str | None = None) -> None:
        width = circuit_widths(design)[0] + design.recovery_ancillas
        super().__init__("qec_recovery", design, width, label)

    def control(self, *args: Any, **kwargs: Any) -> Gate:
        """Return the controlled U_R.

        The usual circuit is free to differ from U_R on the discarded qubits, and a control would
        show that. So this one is synthesised whole, and is longer.

        Returns:
            The controlled gate. The arguments are those of ``Gate.control``.
        """
        stacked = SynthesisGoal.recovery(self._design).matrix
        circuit = shortest(SynthesisGoal(stacked, len(stacked)), None, "quick")[0]
        circuit.name = f"{self.name}_whole"
        return circuit.to_gate(label=self.label).control(*args, **kwargs)

    def _circuit(self, method: str, seed: int = 0) -> QuantumCircuit:
        encoder = shortest(SynthesisGoal.encoder(self._design), None, "clifford")[0]
        return shortest(SynthesisGoal.recovery(self._design), None, method, seed, encoder)[0]


def gate_circuit(gate: Gate, method: str, seed: int) -> QuantumCircuit | None:
    """One of these gates by the given method, or None for a gate that holds no design."""
    return gate._circuit(method, seed) if isinstance(gate, _DesignGate) else None
