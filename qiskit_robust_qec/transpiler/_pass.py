"""The protection of waits as a transpiler pass."""

from __future__ import annotations

from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from ..devices._chip import BackendLike
from ..devices.idling._device_noise import DeviceNoise
from ..schedules._pauli_noise import PauliNoise
from ._on_device import require_native
from ._protect_circuit import (
    calibrated_chip,
    checked_limits,
    circuit_with_record,
    require_unprotected,
)
from .planning._protection import WaitProtection


class ProtectIdleQubits(TransformationPass):
    """:func:`protect_circuit` for a circuit that is laid out and translated. Run it last.

    It takes the place of the scheduling stage, whose passes it does not need.

    Args:
        backend: The device. A ``Target`` lists no ZZ, so a typical one is then assumed.
        min_acceptance: The least share of shots to keep, by the estimate. With 1 it only decouples.
        max_helpers: The most qubits to borrow. The default is no limit.
    """

    def __init__(
        self, backend: BackendLike, *, min_acceptance: float = 0.5, max_helpers: int | None = None
    ) -> None:
        super().__init__()
        self._chip = calibrated_chip(backend).detached()
        self._model = DeviceNoise.checked(self._chip, True, None)
        self._limits = checked_limits(min_acceptance, max_helpers)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Protect the waits of a circuit on the device's qubits.

        Returns:
            The scheduled circuit.

        Raises:
            InputError: For the causes that :func:`protect_circuit` names.
        """
        circuit = dag_to_circuit(dag)
        require_unprotected(circuit)
        require_native(circuit, self._chip)
        noise = PauliNoise(self._chip, self._model)
        protected = circuit_with_record(WaitProtection(circuit, noise, self._limits))
        result = dag.copy_empty_like()
        result.metadata = protected.metadata
        result._duration, result._unit = protected._duration, protected._unit
        for register in protected.cregs[len(circuit.cregs) :]:
            result.add_creg(register)
        self.property_set["node_start_time"] = {
            result.apply_operation_back(
                item.operation, item.qubits, item.clbits, check=False
            ): start
            for item, start in zip(protected.data, protected.op_start_times, strict=True)
        }
        return result
