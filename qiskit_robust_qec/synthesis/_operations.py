"""A ``Design``'s encoder and recovery as Qiskit gates, for use in the user's own circuits."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from ..design._design import Design
from ._goal import SynthesisGoal
from ._synthesis import circuit_widths, shortest


class _DesignGate(Gate):
    """A gate that holds a design, and synthesises its circuit only when the circuit is needed."""

    def __init__(self, name: str, design: Design, width: int, label: str | None) -> None:
        super().__init__(name, width, [], label=label)
        self._design = design

    def _circuit(self, method: str, seed: int = 0) -> QuantumCircuit:
        raise NotImplementedError

    def _define(self) -> None:
        self.definition = self._circuit("auto")


class EncoderGate(_DesignGate):
    """A design's encoder. The data enters on the lowest qubits, and the others must be in ``|0⟩``.

    To choose the synthesis method, pass ``HLSConfig(qec_encoder=[...])`` to the transpiler. The
    choices are ``"default"``, ``"quick"``, ``"fit"``, ``"clifford"``, ``"isometry"`` and
    ``"unitary"``.

    Raises:
        InputError: If the design is not on qubits.
        TooLargeError: If the design's recovery acts on more than eight qubits, ancillas included.
    """

    def __init__(self, design: Design, *, label: str | None = None) -> None:
        super().__init__("qec_encoder", design, circuit_widths(design)[0], label)

    def _circuit(self, method: str, seed: int = 0) -> QuantumCircuit:
        return shortest(SynthesisGoal.encoder(self._design), None, method, seed)[0]


class RecoveryGate(_DesignGate):
    """A design's recovery. Any ancillas are the gate's highest qubits, and must be in ``|0⟩``.

    To choose the synthesis method, pass ``HLSConfig(qec_recovery=[...])`` to the transpiler. The
    choices are the same as for :class:`EncoderGate`.

    Raises:
        InputError: If the design is not on qubits.
        TooLargeError: If the design's recovery acts on more than eight qubits, ancillas included.
    """

    def __init__(self, design: Design, *, label: str | None = None) -> None:
        width = circuit_widths(design)[0] + design.recovery_ancillas
        super().__init__("qec_recovery", design, width, label)

    def control(self, *args: Any, **kwargs: Any) -> Gate:
        """Return a controlled version of the design's ``recovery_unitary``.

        This gate's usual circuit may differ from ``recovery_unitary`` by a unitary on the qubits
        that are discarded afterwards. A control would make that difference observable. So this
        method synthesises a longer circuit, which matches ``recovery_unitary`` on the discarded
        qubits too.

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
    """Synthesise an ``EncoderGate`` or a ``RecoveryGate``. Return None for any other gate."""
    return gate._circuit(method, seed) if isinstance(gate, _DesignGate) else None
