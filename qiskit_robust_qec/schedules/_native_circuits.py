"""The circuits that store a state on physical qubits, together with their decoder.

Training, the simulation on Aer and the experiments all use this one form. The circuits' qubits are
numbered from 0 and are called *wires*. A ``QubitPatch`` maps the wires to a device's qubits.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from ..core._linalg import Array
from ..core._transfer import PAULIS
from ..devices._calibration import Qubits
from ..devices._figures import MidCircuitNames
from ..devices._patch import QubitPatch
from ..devices._timing import covering_delay, retimed
from ..devices._wires import append_gates, two_qubit_gates
from ..devices.idling._decoupling import PulsePattern, no_pulses, wait_circuit
from ..devices.idling._device_noise import DeviceNoise
from ._decoding import LETTERS, Decoder
from ._pins import append_pin
from ._writing import scheduled


@dataclass(frozen=True)
class FeedForward:
    """The one-qubit circuits that correct the output wire after the helpers are measured.

    Attributes:
        wait: The circuit that the output wire runs until a condition can test the measured bits.
        paulis: Maps ``"X"``, ``"Y"`` and ``"Z"`` to that correction in native gates.
    """

    wait: QuantumCircuit
    paulis: Mapping[str, QuantumCircuit]

    @classmethod
    def of(
        cls,
        patch: QubitPatch,
        output: int,
        measured: Sequence[int],
        *,
        like: PulsePattern,
        latency: float,
        names: Sequence[MidCircuitNames] = (),
    ) -> FeedForward:
        """Build the wait and the corrections for the wire ``output``.

        The wait lasts for the slowest measurement of the wires ``measured``, plus ``latency``
        seconds. Because the wait includes the latency, a device that responds faster still runs the
        same schedule.

        ``names`` gives each wire's measurement instruction. ``like`` is the decoupling pattern of
        the idle time. If ``like`` has pulses and the wait is long enough, the wait gets an echo.
        """
        names = names or [MidCircuitNames()] * patch.width
        longest = max(patch.chip.duration(names[w].measure, patch.physical([w])) for w in measured)
        if latency:
            longest = covering_delay(patch.chip, longest + latency)
        paulis = {letter: QuantumCircuit(1) for letter in LETTERS[1:]}
        for letter, circuit in paulis.items():
            append_gates(circuit, patch.rotations.exact(PAULIS[LETTERS.index(letter)]), 0)
        return cls(wait_circuit(patch.chip, patch.qubits[output], longest, like=like), paulis)


@dataclass(frozen=True, kw_only=True)
class NativeCircuits:
    """An encoder and a recovery on physical qubits, with the data needed to run and decode them.

    Attributes:
        qubits: The physical qubit of each wire.
        encoder: The encoding circuit. :meth:`on` translates it to native gates and schedules it.
        recovery: The recovery circuit, which :meth:`on` also translates and schedules. It normally
            contains no measurements. The exception is a dynamic recovery of a ``Design``, which
            :meth:`on` leaves unchanged.
        inputs: The wires that hold the data before the encoder.
        outputs: The wires that hold the data after the recovery.
        logical_gate: The unitary that the data should undergo.
        measured: The wires that are measured after the recovery.
        decoder: Maps each outcome of ``measured`` to a Pauli correction, or to None to reject it.
        feed_forward: The gates that apply the corrections, or None if software applies them.
        pattern: The decoupling pulses for the idle time between the encoder and the recovery.
        idle_model: The noise model that the circuits were made for.
        dt: The time step of the circuits' delays, in seconds.
    """

    qubits: Qubits
    encoder: QuantumCircuit
    recovery: QuantumCircuit
    inputs: Qubits = (0,)
    outputs: Qubits = (0,)
    logical_gate: Array = field(default_factory=lambda: np.eye(2), compare=False)
    measured: Qubits = ()
    decoder: Decoder = field(default_factory=lambda: {"": "I"})
    feed_forward: FeedForward | None = None
    pattern: PulsePattern = ()
    idle_model: DeviceNoise = field(default_factory=DeviceNoise)
    dt: float | None = None

    @property
    def two_qubit_gates(self) -> int:
        """The number of two-qubit gates in the encoder and the recovery together."""
        return two_qubit_gates(self.encoder) + two_qubit_gates(self.recovery)

    @property
    def rejects(self) -> bool:
        """Whether the decoder discards some outcomes."""
        return None in self.decoder.values()

    @property
    def software_decoder(self) -> Decoder:
        """The decoder for software to apply. With feed-forward, this decoder only post-selects."""
        if self.feed_forward is None:
            return self.decoder
        return {key: None if letter is None else "I" for key, letter in self.decoder.items()}

    def on(self, patch: QubitPatch) -> NativeCircuits:
        """Translate the circuits to this patch's gates and time step, with waits as delays."""

        def placed(part: QuantumCircuit) -> QuantumCircuit:
            if part.num_clbits:  # A dynamic recovery has no fixed schedule.
                return part
            native = patch.native(retimed(patch.chip, part, self.dt))
            return scheduled(patch.chip, native, patch.qubits)

        return replace(
            self.waiting_for(patch),
            qubits=tuple(patch.qubits),
            encoder=placed(self.encoder),
            recovery=placed(self.recovery),
            pattern=self.pattern or no_pulses(patch.width),
            dt=patch.chip.dt,
        )

    def waiting_for(
        self, patch: QubitPatch, names: Sequence[MidCircuitNames] = ()
    ) -> NativeCircuits:
        """A copy whose feed-forward, if any, waits for the measurements that ``names`` lists."""
        if self.feed_forward is None:
            return self
        (output,), latency = self.outputs, self.idle_model.feed_forward_latency
        feed = FeedForward.of(
            patch, output, self.measured, like=self.pattern, latency=latency, names=names
        )
        return replace(self, feed_forward=feed)

    def readout(self, name: str = "syndrome", *, pinned: bool = False) -> QuantumCircuit:
        """Build the final circuit: the measurements, and any feed-forward wait and corrections.

        With feed-forward, ``pinned`` stops IBM's scheduling passes from postponing the
        measurements. It adds a barrier across all wires after the feed-forward wait (see
        ``_pins``). When the circuit is scheduled, a delay fills the time from each measurement to
        that barrier, so the measurement has no room to move.
        """
        circuit = QuantumCircuit(len(self.qubits), name="readout")
        if not self.measured:
            return circuit
        circuit.add_register(syndrome := ClassicalRegister(len(self.measured), name))
        circuit.measure(self.measured, syndrome)
        if (feed := self.feed_forward) is not None:
            circuit.compose(feed.wait, self.outputs, inplace=True)
            if pinned:
                append_pin(circuit, range(len(self.qubits)))
            for outcome, letter in sorted(self.decoder.items()):
                if letter is not None and letter in feed.paulis:
                    with circuit.if_test((syndrome, int(outcome, 2))):
                        circuit.compose(feed.paulis[letter], self.outputs, inplace=True)
        return circuit
