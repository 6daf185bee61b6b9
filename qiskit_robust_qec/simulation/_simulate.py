"""Compute the fidelity of an encoder, a noise channel and a recovery with Aer's density matrix.

Each logical qubit starts in a Bell pair with a noiseless reference qubit, so that the process
fidelity is the final state's overlap with the ideal state. The result has no shot noise, because no
measurement is sampled. Instead, the readout errors and the decoder are applied to the final density
matrix.

This simulation uses the same scheduled circuits as the optimisers, but none of their algebra, so it
can reveal a mistake in that algebra. A *wire* is a qubit's index in the encoder and the recovery.
"""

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

# A channel with more Kraus operators than this is given to Aer as one superoperator, because Aer
# would take far longer to sum the operators.
_MOST_OPERATORS = 64


@dataclass(frozen=True, repr=False)
class Verification(Summarised):
    """What a density-matrix simulation on Aer found.

    Attributes:
        fidelity: The process fidelity of the kept shots. For an ensemble of channels, it is the
            average or the worst fidelity, according to the ``objective`` of the design or circuits.
        member_fidelities: The fidelity under each channel of the ensemble.
        noisy_gates: Whether the encoder and the recovery ran under gate noise.
        acceptance: The share of shots kept. For a design with the objective ``"average"``, it is
            the weighted mean over the ensemble's channels. Otherwise it is the lowest share under
            any channel.
        noiseless_gates: The gates for which the given noise model has no error, with their qubits.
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
    """The noise of the gates, the readouts and the initial states, in the form that Aer needs.

    Attributes:
        model: Aer's noise model, or None for perfect gates.
        physical: For each wire, the number of its qubit in ``model``. None if ``model`` numbers its
            qubits like the wires.
        readouts: Maps a wire to its readout probabilities, indexed by [true bit, read bit]. A wire
            with no entry is read perfectly.
        wrong_starts: Maps a wire to the probability that it starts in |1⟩.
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
        """Build the noise from the device's calibration data.

        All errors and decay rates are multiplied by ``scale``. ``storage`` is the circuit that runs
        between the encoder and the recovery. If it is given, its gates get noise too.
        """
        circuits = [native.encoder, native.recovery, *([] if storage is None else [storage])]
        if native.feed_forward is not None:
            wait = native.feed_forward.wait
            circuits.append(QuantumCircuit(patch.width).compose(wait, native.outputs))
        model = _aer.noise_model(patch.chip, circuits, patch.qubits, scale=scale)
        chip, noise, readouts = patch.chip, native.idle_model, {}
        for wire in native.measured:
            error = ReadoutConfusion.of(chip, patch.qubits[wire], scale)
            if noise.spam_errors:
                # The calibrated readout error includes the chance that the qubit started in |1⟩.
                # That chance is simulated separately, so use only the measurement's own error here.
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
    """Simulate the circuits once for each channel of ``ensemble``, and combine the results.

    ``native`` holds the circuits of ``subject``, and ``subject`` supplies the objective by which
    the results are combined. Without ``gates``, the gates are perfect.
    """
    gates = gates or AerCircuitNoise()
    objective = getattr(subject, "objective", "average")
    runs = [right_and_kept(native, _as_circuit(member), gates) for member in ensemble]
    values = [right / kept for right, kept in runs]
    fidelity = objective_value(ensemble, objective, np.array(values))
    acceptance = min(kept for _, kept in runs) if native.rejects else 1.0
    # A design's average fidelity pools the kept shots of all channels, so a channel that keeps more
    # shots counts for more.
    if isinstance(subject, Design) and native.rejects and objective == "average":
        right, acceptance = (ensemble.weights @ runs).tolist()
        fidelity = right / acceptance
    return Verification(fidelity, tuple(values), gates.model is not None, acceptance)


def simulate_own_storage(
    native: NativeCircuits, patch: QubitPatch, duration: float
) -> Verification:
    """Simulate trained circuits under the full noise model that they were trained for.

    The qubits idle for ``duration`` seconds between the encoder and the recovery, with the
    circuits' own dynamical decoupling. The signs of each qubit's detuning and pulse error are
    unknown, so the result is a mean over several combinations of signs.
    """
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
    """Simulate the encoder, the circuit ``middle`` and the recovery.

    Returns:
        The probability that a shot is both kept and correct, and the probability that a shot is
        kept. Their ratio is the process fidelity of the kept shots.
    """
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
    # The circuit has no measurements, but a user's model may have a quantum error on "measure". Aer
    # applies that error to an identity gate with the label "measure".
    if gates.physical is not None:
        for wire in native.measured:
            circuit.append(IGate(label="measure"), [wires[wire]])
    saved = outputs + partners + [wires[wire] for wire in native.measured]
    circuit.append(SaveDensityMatrix(len(saved)), saved)
    # Set `method` explicitly, because Aer's automatic choice may sample a single random trajectory.
    simulator = AerSimulator(method="density_matrix", noise_model=gates.model, fusion_enable=False)
    state = simulator.run(_aer.for_aer(circuit), shots=1).result().data(0)["density_matrix"]
    return _decoded(native, np.asarray(state), gates)


def _decoded(native: NativeCircuits, state: Array, gates: AerCircuitNoise) -> tuple[float, float]:
    """Apply the readout errors and the decoder to the final state, for :func:`right_and_kept`.

    ``state`` is a density matrix. Its least significant qubits are the output wires, followed by
    their reference qubits, and then by the measured wires.
    """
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
    """Write a channel as a circuit of Kraus instructions.

    Aer applies such instructions exactly, whereas an Aer noise model would drop weak terms.
    """
    circuit, low = QuantumCircuit(noise.dimension.bit_length() - 1), 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        instruction = Kraus(list(np.array(operators))).to_instruction()
        if len(operators) > _MOST_OPERATORS:
            size, flat = operators.shape[1], operators.reshape(len(operators), -1)
            products = (flat.conj().T @ flat).reshape(4 * (size,)).swapaxes(1, 2)
            instruction = Instruction("superop", high - low, 0, [products.reshape(size**2, -1)])
        circuit.append(instruction, range(low, high))
        low = high
    return circuit
