"""The fidelity of circuits, from Aer alone. No code here is shared with the optimiser."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Kraus, Statevector, state_fidelity

from ..core import _checks
from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._system import ErrorSystem
from ..design._design import Design
from ..devices import _aer
from ..devices._chip import BackendLike
from ..devices._device import Device
from ..noise._ensemble import Ensemble, as_ensemble
from ..noise._noise_model import bell_pairs
from ..synthesis._syndrome import deferred
from ..synthesis._synthesis import Circuits
from ..training._training import TrainedCircuits
from ._program import Program, code_width


@dataclass(frozen=True)
class Verification:
    """What a density-matrix simulation on Aer found.

    Attributes:
        fidelity: The process fidelity or, for an ensemble, the design's objective.
        member_fidelities: The fidelity on each member of the noise.
        noisy_gates: Whether the encoder and the recovery ran under gate noise.
    """

    fidelity: float
    member_fidelities: tuple[float, ...]
    noisy_gates: bool

    @property
    def infidelity(self) -> float:
        """``1 - fidelity``."""
        return 1 - self.fidelity


def verify(
    design: Design | TrainedCircuits,
    noise: Any,
    *,
    circuits: Circuits | None = None,
    backend: BackendLike | None = None,
    noise_model: Any = None,
    qubits: Sequence[int] | None = None,
) -> Verification:
    """Simulate the encoder, the noise and the recovery on Aer.

    Args:
        design: A design, or trained circuits.
        noise: What acts between the encoder and the recovery.
        circuits: The design's circuits, if they are already synthesised.
        backend: Run the circuits transpiled and scheduled for this device, under the gate noise
            of Aer's ``NoiseModel.from_backend``. Without it or a model, the gates are perfect.
        noise_model: Use this gate noise. Without a backend, the circuits use the model's basis
            gates and the pairs that it has errors for, and nothing idles.
        qubits: The physical qubit for each wire, recovery ancillas last.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> noise = rq.noise.amplitude_damping(0.1, 4)
        >>> design = rq.optimize_recovery(noise, rq.codes.leung())
        >>> abs(rq.verify(design, noise).fidelity - design.fidelity) < 1e-9
        True
    """
    ensemble = as_ensemble(noise)
    size = 2 ** code_width(design)
    if ensemble.dimension != size:
        raise InputError(
            f"The noise has dimension {ensemble.dimension}, but the code space has {size}."
        )
    if backend is not None:
        program, device = Program.on_device(design, backend, qubits, circuits)
        if noise_model is None:
            return simulate(program, ensemble, gate_noise(program, device))
        return simulate(program, ensemble, noise_model, device.qubits)
    if noise_model is not None:
        program, chosen = _for_model(design, circuits, noise_model, qubits)
        return simulate(program, ensemble, noise_model, chosen)
    return simulate(Program.of(design, circuits, method="quick"), ensemble)


def gate_noise(program: Program, device: Device, scale: float = 1.0) -> Any:
    """Aer's model of the device for these circuits, with all errors and decay rates scaled."""
    circuits = program.encoder, program.recovery
    return _aer.noise_model(device.chip, circuits, device.qubits, scale=scale)


def _for_model(
    design: Design | TrainedCircuits, circuits: Circuits | None, model: Any, qubits: Any
) -> tuple[Program, list[int]]:
    """Circuits that use only gates and pairs that the model knows, as Aer runs others ideally."""
    pairs = [
        tuple(on)
        for error in model.to_dict()["errors"]
        for on in error.get("gate_qubits", ())
        if len(on) == 2
    ]
    qubits = getattr(design, "qubits", None) if qubits is None else qubits
    layout = {"coupling_map": pairs, "qubits": qubits} if pairs else {}
    program = Program.of(design, circuits, **layout)
    width = program.recovery.num_qubits
    chosen = _checks.qubit_list(range(width) if qubits is None else qubits)[:width]
    if len(chosen) < width:
        raise InputError(f"The circuits need {width} qubits, but qubits is {chosen}.")
    basis = [name for name in model.basis_gates if name not in ("kraus", "unitary", "roerror")]

    def translated(circuit: QuantumCircuit) -> QuantumCircuit:
        own = chosen[: circuit.num_qubits]
        directed = [[own.index(a), own.index(b)] for a, b in pairs if {a, b} <= {*own}]
        return transpile(
            circuit,
            basis_gates=basis,
            coupling_map=directed or None,
            initial_layout=list(range(len(own))),
            routing_method="none",
            optimization_level=0 if isinstance(design, TrainedCircuits) else 1,
            qubits_initially_zero=False,
        )

    encoder, recovery = translated(program.encoder), translated(program.recovery)
    return replace(program, encoder=encoder, recovery=recovery), chosen


def simulate(
    program: Program, ensemble: Ensemble, model: Any = None, physical: Sequence[int] | None = None
) -> Verification:
    """Send half of a maximally entangled state through the circuits, for each member."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.library import SaveDensityMatrix

    recovery = program.recovery
    if recovery.num_clbits:
        if model is not None:
            raise InputError(
                "A dynamic recovery can only be sampled under gate noise. Use memory_experiment."
            )
        recovery = deferred(recovery)
    wires = list(range(recovery.num_qubits) if physical is None else physical)
    partners = [max(wires) + 1 + k for k in range(len(program.inputs))]
    require_memory(3 * 4 ** (len(wires) + len(partners)), "Simulating these circuits")
    ideal = Statevector(program.target.T.reshape(-1) / np.sqrt(len(program.target)))
    # The automatic method may follow a single trajectory.
    simulator = AerSimulator(method="density_matrix", noise_model=model, fusion_enable=False)
    values = []
    for member in ensemble:
        circuit = QuantumCircuit(partners[-1] + 1)
        bell_pairs(circuit, [wires[wire] for wire in program.inputs], partners)
        circuit.compose(program.encoder, wires[: program.encoder.num_qubits], inplace=True)
        _append_noise(circuit, member, wires)
        circuit.compose(recovery, wires, inplace=True)
        outputs = [wires[wire] for wire in program.outputs]
        circuit.append(SaveDensityMatrix(2 * len(partners)), outputs + partners)
        state = simulator.run(_aer.for_aer(circuit), shots=1).result().data(0)["density_matrix"]
        values.append(float(state_fidelity(ideal, state, validate=False)))
    fidelity = min(values) if program.objective == "worst" else float(ensemble.weights @ values)
    return Verification(fidelity, tuple(values), model is not None)


def _append_noise(circuit: QuantumCircuit, noise: ErrorSystem, wires: Sequence[int]) -> None:
    """Kraus instructions, which Aer applies exactly, where a noise model drops weak terms."""
    low = 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        circuit.append(Kraus(list(np.array(operators))).to_instruction(), wires[low:high])
        low = high
