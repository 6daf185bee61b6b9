"""The ``qiskit.synthesis`` plugins for this package's encoder and recovery gates.

Every call of ``transpile`` loads this module. To load quickly, it imports only Qiskit at first.
"""

from typing import Any

from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin


class DefaultSynthesisPlugin(HighLevelSynthesisPlugin):
    """Tries the synthesis methods that finish within seconds, and takes the shortest circuit."""

    method = "auto"

    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> Any:
        """Synthesise an encoder or recovery gate.

        A gate that was loaded from QPY no longer has this package's class. For such a gate the
        method returns None, so that Qiskit uses the definition that was saved with the gate.
        """
        from ..synthesis._operations import gate_circuit

        return gate_circuit(high_level_object, self.method, options.get("seed", 0))


class QuickSynthesisPlugin(DefaultSynthesisPlugin):
    """Like the default plugin, but never tries the numerical fit."""

    method = "quick"


class FitSynthesisPlugin(DefaultSynthesisPlugin):
    """Like the default plugin, but also tries the numerical fit on large circuits."""

    method = "fit"


class CliffordSynthesisPlugin(DefaultSynthesisPlugin):
    """Synthesises an encoder as a Clifford circuit, and a recovery as syndrome decoding."""

    method = "clifford"


class IsometrySynthesisPlugin(DefaultSynthesisPlugin):
    """Qiskit's isometry decomposition."""

    method = "isometry"


class UnitarySynthesisPlugin(DefaultSynthesisPlugin):
    """Qiskit's unitary decomposition."""

    method = "unitary"
