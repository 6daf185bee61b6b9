"""The code that ``ProtectedSampler``, ``ProtectedEstimator`` and ``compare`` have in common.

:class:`Protector` validates their arguments, and plans each circuit's protection as
``protect_circuit`` does. If the shots are simulated, it also limits the number of helpers, because
each helper makes the simulation slower.
"""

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

# The maximum number of protected circuits in the cache. The cache saves time in variational
# algorithms, which submit the same few circuits many times.
_REMEMBERED = 256
# The remark for a Clifford circuit that is too wide to simulate with helpers on Aer.
_ON_STIM = (
    "Where the circuit is too wide for Aer, Stim simulates it, with all noise as Pauli errors."
)


class Protector:
    """Protects circuits for one device and one sampler, and caches the protected circuits.

    Args:
        backend: The device.
        sampler: The user's sampler, or None to use a :class:`SimulatedSampler`.
        seed: The seed of the layout search, and of the simulation if ``sampler`` is None.
        limits: The user's ``min_acceptance``, ``max_helpers`` and ``checks``, in that order.
        model: The keyword arguments of the noise model, from :func:`model_arguments`.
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
    def model(self) -> dict[str, object]:
        """The settings of the noise model, as plain data."""
        return self._noise.model.as_arguments()

    @property
    def settings(self) -> SamplerSettings:
        """The sampler's current options. They are not cached, because the user may change them."""
        return SamplerSettings.of(self.sampler)

    def require_suitable_sampler(self, circuits: Sequence[QuantumCircuit] = ()) -> None:
        """Refuse the sampler if any of its options would break the protection of these circuits."""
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
        """Plan a circuit's protection. If the shots are simulated, limit the number of helpers.

        Returns:
            The chosen protection, and a list of remarks for the user. There is a remark if helpers
            were limited to keep the simulation quick, or if Stim may be used in place of Aer.
        """
        require_unprotected(circuit, self.options)

        def within(options: Options) -> Choice:
            return planned(circuit, self._noise, options, self._layout_seed, layout)

        if not isinstance(self.sampler, SimulatedSampler) or not self.options.may_discard:
            return within(self.options), []
        # ``room`` is the number of helpers that the simulation can afford. It is first computed
        # from the user's circuit. Routing can add qubits and gates, so the routed circuit may leave
        # less room, and the protection may have to be planned again.
        asked = self.options.max_helpers
        room = _room_for_helpers(circuit, shots)
        is_limited = asked is None or asked > room
        choice = within(self.options._replace(max_helpers=room) if is_limited else self.options)
        routed = choice.unprotected.schedule.circuit
        routed_room = _room_for_helpers(routed, shots)
        # If a Clifford circuit is too wide for Aer, Stim simulates it, with any number of helpers.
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
            "more helpers may remove more error."
        )
        return choice, [remark]

    def layout_of(self, circuit: QuantumCircuit | None, shots: int) -> list[int] | None:
        """The physical qubits that protection chooses for the circuit's qubits.

        The result is None if ``circuit`` is None, or if the protected circuit has no layout.
        """
        if circuit is None:
            return None
        with without_warnings():  # This circuit is never run, so its warnings do not apply.
            layout = self.protected(circuit, shots).layout
        return None if layout is None else layout.initial_index_layout(filter_ancillas=True)

    def _is_clifford(self, routed: QuantumCircuit) -> bool:
        return is_clifford(events_of(routed, self.chip, latency=0.0))

    def protected(
        self, circuit: QuantumCircuit, shots: int, layout: Sequence[int] | None = None
    ) -> QuantumCircuit:
        """The protected circuit, from the cache if the same request was made before.

        The circuit's parameters stay unbound, so one protected circuit is used for all values.
        """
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
    """How many helpers can be added to the circuit before its simulation becomes too slow."""
    used = {wire for op, wires in instructions(circuit) if op.name not in SPACERS for wire in wires}
    return max(most_simulated_qubits(circuit, shots) - len(used), 0)


def require_sampler_for_real_device(backend: BackendLike, sampler: Any) -> None:
    """Refuse a real device with no sampler, so that the user chooses whether to simulate."""
    chip = calibrated_chip(backend)
    if sampler is None and chip.is_remote:
        raise InputError(
            f"{chip.name} is a real device, where jobs cost. To submit them, pass "
            "sampler=qiskit_ibm_runtime.SamplerV2(backend). To rehearse, pass "
            "sampler=SimulatedSampler(backend)."
        )


def model_arguments(*values: object) -> dict[str, Any]:
    """Convert the five positional arguments of the noise model into keyword arguments."""
    names = ("zz", "detuning", "pulse_error", "preparation_error", "feed_forward_latency")
    return dict(zip(names, values, strict=True))
