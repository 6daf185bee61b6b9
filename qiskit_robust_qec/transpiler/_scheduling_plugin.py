"""The plugin behind ``transpile(..., scheduling_method="protect")``.

Every call of ``transpile`` loads this module. To load quickly, it imports only Qiskit at first.
"""

from __future__ import annotations

from qiskit.transpiler import PassManager, PassManagerConfig, TranspilerError
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin


class ProtectSchedulingPlugin(PassManagerStagePlugin):
    """A scheduling stage that runs ``ProtectIdleQubits`` with its default options."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return the scheduling stage, which is the same at every optimisation level."""
        from ._pass import PluginPass

        target = pass_manager_config.target
        if target is None or not target.qubit_properties:
            raise TranspilerError(
                'scheduling_method="protect" needs a calibrated device. Pass a backend or a '
                "target that lists T1 and T2, with no basis_gates or coupling_map beside it."
            )
        starts_in_zero = pass_manager_config.qubits_initially_zero
        return PassManager([PluginPass(target, starts_in_zero)])
