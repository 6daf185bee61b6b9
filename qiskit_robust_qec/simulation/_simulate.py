"""One density-matrix run on Aer. It takes a schedule from training, but none of its algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import IGate
from qiskit.quantum_info import Kraus, Pauli

from ..codes._circuits import deferred
from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Array
from ..core._system import ErrorSystem
from ..design._design import Design
from ..devices import _aer
from ..devices._patch import QubitPatch
from ..devices._readout import ReadoutConfusion
from ..devices.idling._decoupling import storage_circuit
from ..devices.idling._steady import steady_runs
from ..noise._ensemble import Ensemble, objective_value
from ..noise._noise_model import bell_pairs
from ..schedules._native_circuits import NativeCircuits
from ..schedules._subjects import Runnable
from ..support._summary import Rows, Summarised, kept_text
from ._crosstalk import SlicedCircuit

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

_MOST_OPERATORS = 64


@dataclass(frozen=True, repr=False)
class Verification(Summarised):
    """What a density-matrix simulation on Aer found.

    Attributes:
        fidelity: The process fidelity of the kept shots or, for an ensemble, the objective.
        member_fidelities: The fidelity on each member of the noise.
        noisy_gates: Whether the encoder and the recovery ran under gate noise.
        acceptance: The share of shots kept. For an ensemble it is the least, or the mean for
            a design's average.
        noiseless_gates: The gates that a noise model had no error for, with their qubits.
    """

    fidelity: float
    member_fidelities: tuple[float, ...]
    noisy_gates: bool
    acceptance: float = 1.0
    noiseless_gates: tuple[str, ...] = ()

    @property
    def infidelity(self) -> float:
        """``1 - fidelity``."""
        return 1 - self.fidelity

    def _summary(self) -> Rows:
        members = len(self.member_fidelities)
        scope = f", over {members} channels" if members > 1 else ""
        kind = "noisy" if self.noisy_gates else "perfect"
        return [
            ("infidelity", f"{self.infidelity:.4e}, with {kept_text(self.acceptance)}"),
            ("simulated", f"on Aer, with {kind} gates{scope}"),
            *(("no noise on", gates) for gates in self.noiseless_gates),
        ]


@dataclass(frozen=True)
class AerCircuitNoise:
    """The noise of everything but the idle time.

    Attributes:
        model: Aer's model, or None for perfect gates.
        physical: The model's qubit for each wire, if they differ.
        readouts: By wire, the chances of each reading for each true bit. Others read perfectly.
        wrong_starts: By wire, the chance that it starts in |1⟩.
    """

    model: NoiseModel | None = None
    physical: Sequence[int] | None = None
    readouts: dict[int, Array] = field(default_factory=dict)
    wrong_starts: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of_device(
        cls,
        native: NativeCircuits,
        patch: QubitPatch,
        *,
        scale: float = 1.0,
        storage: QuantumCircuit | None = None,
    ) -> AerCircuitNoise:
        """The device's calibration, with all errors and decay rates scaled."""
        circuits = [native.encoder, native.recovery, *([] if storage is None else [storage])]
        if native.feed_forward is not None:
            wait = native.feed_forward.wait
            circuits.append(QuantumCircuit(patch.width).compose(wait, native.outputs))
        model = _aer.noise_model(patch.chip, circuits, patch.qubits, scale=scale)
        chip, noise, readouts = patch.chip, native.idle_model, {}
        for wire in native.measured:
            error = ReadoutConfusion.of(chip, patch.qubits[wire], scale)
            if noise.spam_errors:  # The listed error includes the wrong start.
                own = noise.readout(chip, patch.qubits[wire])
                error = ReadoutConfusion(*(min(scale * chance, 1.0) for chance in own))
            readouts[wire] = error.confusion
        starts = {
            wire: min(scale * noise.start_error(chip, qubit), 0.5)
            for wire, qubit in enumerate(patch.qubits)
            if wire not in native.inputs
        }
        return cls(model, None, readouts, starts)


def simulate(
    subject: Runnable,
    native: NativeCircuits,
    ensemble: Ensemble,
    gates: AerCircuitNoise | None = None,
) -> Verification:
    """Send half of a maximally entangled state through a subject's circuits, for each member."""
    gates = gates or AerCircuitNoise()
    objective = getattr(subject, "objective", "average")
    runs = [right_and_kept(native, _as_circuit(member), gates) for member in ensemble]
    values = [right / kept for right, kept in runs]
    fidelity = objective_value(ensemble, objective, np.array(values))
    acceptance = min(kept for _, kept in runs) if native.rejects else 1.0
    # A design's average pools the kept shots of all members.
    if isinstance(subject, Design) and native.rejects and objective == "average":
        right, acceptance = (ensemble.weights @ runs).tolist()
        fidelity = right / acceptance
    return Verification(fidelity, tuple(values), gates.model is not None, acceptance)


def simulate_own_storage(
    native: NativeCircuits, patch: QubitPatch, duration: float
) -> Verification:
    """Run trained circuits with their own pulses, under the whole model that they were made for."""
    storage, model = (
        storage_circuit(patch.chip, patch.qubits, duration, native.pattern),
        native.idle_model,
    )
    gates, zz = (
        AerCircuitNoise.of_device(native, patch, storage=storage),
        model.acting_zz(patch.chip, patch.qubits),
    )
    steady = steady_runs(model.detuning, model.pulse_error, native.pattern)
    sliced_storage, runs = SlicedCircuit(patch, storage, zz), []
    encoder, recovery = (
        SlicedCircuit(patch, part, zz) for part in (native.encoder, native.recovery)
    )
    for detuning, pulse_error in np.transpose(steady, (2, 1, 0)).tolist():
        rough = native
        if model.during_gates:
            rough = replace(
                native,
                encoder=encoder.with_errors(detuning, pulse_error),
                recovery=recovery.with_errors(detuning, pulse_error),
            )
            if (feed := native.feed_forward) is not None:
                (wire,) = native.outputs
                wait = SlicedCircuit(QubitPatch(patch.chip, [patch.qubits[wire]]), feed.wait, {})
                wait_circuit = wait.with_errors([detuning[wire]], [pulse_error[wire]])
                rough = replace(rough, feed_forward=replace(feed, wait=wait_circuit))
        runs.append(right_and_kept(rough, sliced_storage.with_errors(detuning, pulse_error), gates))
    right, kept = np.mean(runs, axis=0).tolist()
    return Verification(right / kept, (right / kept,), True, kept if native.rejects else 1.0)


def right_and_kept(
    native: NativeCircuits, middle: QuantumCircuit, gates: AerCircuitNoise
) -> tuple[float, float]:
    """The chance that a shot is kept and comes out right, and the chance that it is kept."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.library import SaveDensityMatrix

    recovery = native.recovery
    if recovery.num_clbits:
        if gates.model is not None:
            raise InputError(
                "A dynamic recovery can only be sampled under gate noise. Use memory_experiment."
            )
        recovery = deferred(recovery, max(native.outputs) + 1)
    wires = list(range(recovery.num_qubits) if gates.physical is None else gates.physical)
    partners = [max(wires) + 1 + k for k in range(len(native.inputs))]
    require_memory(3 * 4 ** (len(wires) + len(partners)), "Simulating these circuits")
    circuit = QuantumCircuit(partners[-1] + 1)
    bell_pairs(circuit, [wires[wire] for wire in native.inputs], partners)
    for wire, chance in gates.wrong_starts.items():
        if chance:
            flip = [np.sqrt(1 - chance) * np.eye(2), np.sqrt(chance) * Pauli("X").to_matrix()]
            circuit.append(Kraus(flip).to_instruction(), [wires[wire]])
    for part in (native.encoder, middle, recovery):
        circuit.compose(part, wires[: part.num_qubits], inplace=True)
    outputs = [wires[wire] for wire in native.outputs]
    if native.feed_forward is not None:
        circuit.compose(native.feed_forward.wait, outputs, inplace=True)
    if gates.physical is not None:  # A user's model may act on the state as it is measured.
        for wire in native.measured:
            circuit.append(IGate(label="measure"), [wires[wire]])
    saved = outputs + partners + [wires[wire] for wire in native.measured]
    circuit.append(SaveDensityMatrix(len(saved)), saved)
    # The automatic method may follow a single trajectory.
    simulator = AerSimulator(method="density_matrix", noise_model=gates.model, fusion_enable=False)
    state = simulator.run(_aer.for_aer(circuit), shots=1).result().data(0)["density_matrix"]
    return _decoded(native, np.asarray(state), gates)


def _decoded(native: NativeCircuits, state: Array, gates: AerCircuitNoise) -> tuple[float, float]:
    size, outcomes = len(native.logical_gate) ** 2, 2 ** len(native.measured)
    by_truth = np.einsum("sisj->sij", state.reshape(outcomes, size, outcomes, size))
    confusion: Array = np.eye(1)
    for wire in native.measured:
        confusion = np.kron(gates.readouts.get(wire, np.eye(2)), confusion)
    by_reading = np.einsum("tr,tij->rij", confusion, by_truth)
    right = kept = 0.0
    for outcome, letter in native.decoder.items():
        if letter is not None:
            wanted = (
                native.logical_gate
                if letter == "I"
                else Pauli(letter).to_matrix() @ native.logical_gate
            )
            ideal, part = wanted.T.reshape(-1), by_reading[int(outcome or "0", 2)]
            right += float((ideal.conj() @ part @ ideal).real) / len(wanted)
            kept += float(part.trace().real)
    return right, kept


def _as_circuit(noise: ErrorSystem) -> QuantumCircuit:
    """Kraus instructions, which Aer applies exactly, where a noise model drops weak terms."""
    circuit, low = QuantumCircuit(noise.dimension.bit_length() - 1), 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        instruction = Kraus(list(np.array(operators))).to_instruction()
        if len(operators) > _MOST_OPERATORS:  # Aer would take far longer to add them up.
            size, flat = operators.shape[1], operators.reshape(len(operators), -1)
            products = (flat.conj().T @ flat).reshape(4 * (size,)).swapaxes(1, 2)
            instruction = Instruction("superop", high - low, 0, [products.reshape(size**2, -1)])
        circuit.append(instruction, range(low, high))
        low = high
    return circuit
