"""What the primitives and ``compare`` share: their arguments, and the planning of each circuit."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit

from ..core import _checks
from ..core._errors import InputError, without_warnings
from ..core._linalg import Seed
from ..devices._chip import BackendLike
from ..devices._wires import instructions
from ..devices.idling._device_noise import DeviceNoise
from ..experiments.jobs._sampler_settings import SamplerSettings
from ..schedules._pauli_noise import PauliNoise
from ..schedules._schedule import SPACERS
from ..simulation.sampling._costs import most_simulated_qubits
from ..simulation.sampling._events import events_of
from ..simulation.sampling._sampler import SimulatedSampler
from ..simulation.sampling._stabilizer import is_clifford
from ..transpiler._protect_circuit import (
    calibrated_chip,
    checked_options,
    circuit_with_record,
    planned,
    require_unprotected,
)
from ..transpiler.planning._analysis import Options
from ..transpiler.planning._choice import Choice
from ..transpiler.planning._record import PROTECTION
from ._comparison import NO_ROOM

# How many protected circuits are remembered. An optimiser sends the same few again and again.
_REMEMBERED = 256
_ON_STIM = (
    "Where the circuit is too wide for Aer, Stim simulates it, with all noise as Pauli errors."
)


class Protector:
    """Protects circuits for one device and one sampler, and remembers the results.

    Args:
        backend: The device.
        sampler: The user's sampler, or None for a simulation.
        seed: For the transpiler and for that simulation.
        limits: ``min_acceptance``, ``max_helpers`` and ``checks``.
        model: The arguments of the noise model.
    """

    def __init__(
        self,
        backend: BackendLike,
        sampler: Any,
        seed: Seed,
        limits: tuple[float, int | None, bool],
        model: dict[str, Any],
    ) -> None:
        self.chip = calibrated_chip(backend)
        self.options = checked_options(self.chip, *limits, use_measure_2=False)
        self._noise = PauliNoise(self.chip, DeviceNoise.checked(self.chip, **model))
        self._layout_seed = 0 if seed is None else _checks.integer_seed(seed) % 2**32
        SamplerSettings.checked(sampler)
        self.sampler = SimulatedSampler(backend, seed=seed, **model) if sampler is None else sampler
        self.require_suitable_sampler()
        self._remembered: deque[tuple[QuantumCircuit, object, QuantumCircuit]] = deque(
            maxlen=_REMEMBERED
        )

    @property
    def settings(self) -> SamplerSettings:
        """The sampler's options, which its owner may change at any time."""
        return SamplerSettings.of(self.sampler)

    def require_suitable_sampler(self, circuits: Sequence[QuantumCircuit] = ()) -> None:
        """Refuse the options of the sampler that would break the protection of these circuits."""
        settings = self.settings
        if settings.decouples:
            raise InputError(
                "The sampler's own dynamical decoupling would add pulses between the planned ones. "
                "Set sampler.options.dynamical_decoupling.enable = False."
            )
        if settings.twirls_gates:
            raise InputError(
                "The sampler's gate twirling would move the planned pulses and gates. Set "
                "sampler.options.twirling.enable_gates = False."
            )
        if not settings.resets_qubits:
            raise InputError(
                "The sampler does not reset the qubits between shots, but helpers must start in "
                "|0>. Set sampler.options.execution.init_qubits = True."
            )
        if not settings.classifies:
            raise InputError(
                "The sampler returns raw signals, but post-selection needs bits. Set "
                'sampler.options.execution.meas_type = "classified".'
            )
        settings.require_twirlable(circuits)

    def choose(
        self, circuit: QuantumCircuit, shots: int, layout: Sequence[int] | None = None
    ) -> tuple[Choice, list[str]]:
        """A circuit's protection, and a remark if a simulation limited its helpers."""
        require_unprotected(circuit, self.options)

        def within(options: Options) -> Choice:
            return planned(circuit, self._noise, options, self._layout_seed, layout)

        if not isinstance(self.sampler, SimulatedSampler) or not self.options.may_discard:
            return within(self.options), []
        # Routing can only add qubits and gates, so the circuit as it is gives a first limit.
        asked = self.options.max_helpers
        room = _room_for_helpers(circuit, shots)
        is_limited = asked is None or asked > room
        choice = within(self.options._replace(max_helpers=room) if is_limited else self.options)
        routed = choice.unprotected.schedule.circuit
        routed_room = _room_for_helpers(routed, shots)
        if not routed_room and not routed.parameters and self._is_clifford(routed):
            return within(self.options) if is_limited else choice, [_ON_STIM]
        if len(choice.protection.helpers) > routed_room:
            room, is_limited = routed_room, True
            choice = within(self.options._replace(max_helpers=room))
        if not is_limited or len(choice.protection.helpers) < room:
            return choice, []
        if not room:
            return choice, [NO_ROOM]
        remark = (
            f"To keep the simulation quick, at most {room} helpers were borrowed. On the device, "
            "more may gain more."
        )
        return choice, [remark]

    def layout_of(self, circuit: QuantumCircuit | None, shots: int) -> list[int] | None:
        """The physical qubits that a circuit gets when it is protected."""
        if circuit is None:
            return None
        with without_warnings():  # This circuit is not run.
            layout = self.protected(circuit, shots).layout
        return None if layout is None else layout.initial_index_layout(filter_ancillas=True)

    def _is_clifford(self, routed: QuantumCircuit) -> bool:
        return is_clifford(events_of(routed, self.chip, latency=0.0))

    def protected(
        self, circuit: QuantumCircuit, shots: int, layout: Sequence[int] | None = None
    ) -> QuantumCircuit:
        """A circuit with its protection, which is planned only once for all parameter values."""
        request = circuit.num_qubits, circuit.cregs, circuit.layout, layout, shots
        for original, earlier_request, protected in self._remembered:
            if earlier_request == request and original.data == circuit.data:
                return protected
        choice, remarks = self.choose(circuit, shots, layout)
        protected = circuit_with_record(choice)
        protected.metadata = {PROTECTION: protected.metadata[PROTECTION]}
        protected.metadata[PROTECTION]["remarks"] += remarks
        self._remembered.append((circuit.copy(), request, protected))
        return protected


def _room_for_helpers(circuit: QuantumCircuit, shots: int) -> int:
    used = {wire for op, wires in instructions(circuit) if op.name not in SPACERS for wire in wires}
    return max(most_simulated_qubits(circuit, shots) - len(used), 0)


def require_sampler_for_real_device(backend: BackendLike, sampler: Any) -> None:
    """Refuse to guess whether a real device should be simulated or paid for."""
    chip = calibrated_chip(backend)
    if sampler is None and chip.is_remote:
        raise InputError(
            f"{chip.name} is a real device, where jobs cost. To submit them, pass "
            "sampler=qiskit_ibm_runtime.SamplerV2(backend). To rehearse, pass "
            "sampler=SimulatedSampler(backend)."
        )


def model_arguments(*values: object) -> dict[str, Any]:
    """The five arguments of the noise model, by name."""
    names = ("zz", "detuning", "pulse_error", "preparation_error", "feed_forward_latency")
    return dict(zip(names, values, strict=True))
