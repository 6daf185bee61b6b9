"""``protect_circuit`` as a transpiler pass, for use in a pass manager."""

from __future__ import annotations

from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TransformationPass

from ..core._errors import warn
from ..devices._chip import BackendLike
from ..devices._dynamic_rules import refusals
from ..devices.idling._device_noise import DeviceNoise, ZZLike
from ..schedules._pauli_noise import PauliNoise
from ._on_device import require_native
from ._protect_circuit import (
    calibrated_chip,
    checked_options,
    circuit_with_record,
    require_unprotected,
)
from .decoupling._stretches import without_stretches
from .planning._choice import choose_protection


class ProtectIdleQubits(TransformationPass):
    """:func:`protect_circuit` for a circuit that is laid out and translated. Run it last.

    This pass replaces the scheduling stage, and needs no other scheduling pass before it.

    The pass takes the arguments of :func:`protect_circuit`, except for ``circuit``, ``seed`` and
    ``initial_layout``. It also takes ``qubits_initially_zero``.

    Args:
        backend: The device. If it is a ``Target``, which lists no ZZ, a typical ZZ rate is assumed.
        qubits_initially_zero: As in ``transpile``. If False, the initial state is unknown. No qubit
            can then be a helper, and even a wait before a qubit's first gate is decoupled.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.h(0), circuit.delay(20, unit="us"), circuit.h(0), circuit.measure(0, 0)
        >>> backend = GenericBackendV2(3, seed=0)
        >>> from qiskit.transpiler import PassManager, generate_preset_pass_manager
        >>> manager = generate_preset_pass_manager(backend=backend, seed_transpiler=0)
        >>> manager.scheduling = PassManager([rq.ProtectIdleQubits(backend)])
        >>> [register.name for register in manager.run(circuit).cregs]
        ['c', 'flags']
    """

    def __init__(
        self,
        backend: BackendLike,
        *,
        min_acceptance: float = 0.5,
        max_helpers: int | None = None,
        checks: bool = False,
        zz: ZZLike = True,
        detuning: float | None = None,
        pulse_error: float | None = None,
        preparation_error: float | None = None,
        feed_forward_latency: float | None = None,
        use_measure_2: bool = False,
        qubits_initially_zero: bool = True,
    ) -> None:
        super().__init__()
        self._chip = chip = calibrated_chip(backend).detached()
        self._model = DeviceNoise.checked(
            chip, zz, detuning, pulse_error, preparation_error, feed_forward_latency
        )
        options = checked_options(chip, min_acceptance, max_helpers, checks, use_measure_2)
        self._options = options._replace(starts_in_zero=qubits_initially_zero)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Protect the waits of a circuit on the device's qubits.

        Returns:
            The scheduled circuit.

        Raises:
            InputError: In the same cases as :func:`protect_circuit`.
        """
        circuit = without_stretches(dag_to_circuit(dag), self._chip.dt)
        require_unprotected(circuit, self._options)
        require_native(circuit, self._chip)
        noise = PauliNoise(self._chip, self._model)
        protected = circuit_with_record(choose_protection(circuit, noise, self._options))
        for message in refusals([protected], self._chip):
            warn(message)
        result = circuit_to_dag(protected.copy_empty_like())
        result._duration, result._unit = protected._duration, protected._unit
        self.property_set["node_start_time"] = {
            result.apply_operation_back(
                item.operation, item.qubits, item.clbits, check=False
            ): start
            for item, start in zip(protected.data, protected.op_start_times, strict=True)
        }
        return result


class PluginPass(ProtectIdleQubits):
    """The pass that ``transpile(..., scheduling_method="protect")`` runs.

    A circuit with no final measurement gets dynamical decoupling but no codes. Such a circuit is
    probably meant for an Estimator, which would not discard the flagged shots.
    """

    def __init__(self, target: Target, qubits_initially_zero: bool) -> None:
        super().__init__(target, qubits_initially_zero=qubits_initially_zero)
        self._options = self._options._replace(needs_outcomes=True)
