"""The ``qiskit.synthesis`` plugins. Every transpile loads this module, so it imports little."""

from typing import Any

from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin


class DefaultSynthesisPlugin(HighLevelSynthesisPlugin):
    """The shortest circuit that takes seconds to find."""

    method = "auto"

    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> Any:
        """Synthesise one of our gates.

        A gate loaded from QPY has lost its class, and keeps the definition that was saved.
        """
        from ..synthesis._operations import gate_circuit

        return gate_circuit(high_level_object, self.method, options.get("seed", 0))


class QuickSynthesisPlugin(DefaultSynthesisPlugin):
    """Every method but the numerical fit."""

    method = "quick"


class FitSynthesisPlugin(DefaultSynthesisPlugin):
    """The numerical fit, also for large circuits."""

    method = "fit"


class CliffordSynthesisPlugin(DefaultSynthesisPlugin):
    """Clifford synthesis, and the syndrome form of a recovery."""

    method = "clifford"


class IsometrySynthesisPlugin(DefaultSynthesisPlugin):
    """Qiskit's isometry decomposition."""

    method = "isometry"


class UnitarySynthesisPlugin(DefaultSynthesisPlugin):
    """Qiskit's unitary decomposition."""

    method = "unitary"
