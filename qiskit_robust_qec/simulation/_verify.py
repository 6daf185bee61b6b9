"""The fidelity of circuits, from Aer alone. No code here is shared with the optimiser."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile

from ..core import _checks
from ..core._errors import InputError
from ..design._design import Design
from ..devices._chip import BackendLike
from ..devices._idle import storage_circuit
from ..noise._ensemble import NoiseLike, as_ensemble
from ..synthesis._synthesis import Circuits
from ..training._trained import TrainedCircuits
from ._crosstalk import detunings, with_crosstalk
from ._program import Program, code_width
from ._simulate import GateNoise, Verification, kept_weights, share_kept, simulate


def verify(
    design: Design | TrainedCircuits,
    noise: NoiseLike | None = None,
    *,
    circuits: Circuits | None = None,
    backend: BackendLike | None = None,
    noise_model: Any = None,
    qubits: Sequence[int] | None = None,
) -> Verification:
    """Simulate the encoder, the noise and the recovery on Aer.

    Args:
        design: A design, or trained circuits.
        noise: What acts between the encoder and the recovery. For trained circuits with a backend
            it can be left out. Their own storage then runs, with its pulses, ZZ and detuning.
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
    if noise is None:
        if not isinstance(design, TrainedCircuits) or backend is None or noise_model is not None:
            raise InputError(
                "Give the noise. Only trained circuits with a backend bring their own."
            )
        return _with_own_storage(design, backend, qubits)
    ensemble = as_ensemble(noise)
    size = 2 ** code_width(design)
    if ensemble.dimension != size:
        raise InputError(
            f"The noise has dimension {ensemble.dimension}, but the code space has {size}."
        )
    if backend is not None:
        program, device = Program.on_device(design, backend, qubits, circuits)
        if noise_model is None:
            return simulate(program, ensemble, GateNoise.of_device(program, device))
        return simulate(program, ensemble, _given(noise_model, device.qubits))
    if noise_model is not None:
        program, chosen = _for_model(design, circuits, noise_model, qubits)
        return simulate(program, ensemble, _given(noise_model, chosen))
    return simulate(Program.of(design, circuits, method="quick"), ensemble)


def _with_own_storage(
    trained: TrainedCircuits, backend: BackendLike, qubits: Sequence[int] | None
) -> Verification:
    program, device = Program.on_device(trained, backend, qubits)
    storage = storage_circuit(device.chip, device.qubits, trained.duration, trained._pattern)
    gates = GateNoise.of_device(program, device, storage=storage)
    zz = {
        on: hertz
        for on, hertz in trained._model.zz_among(device.chip, device.qubits).items()
        if hertz
    }
    runs = [
        kept_weights(program, with_crosstalk(device, storage, zz, detuning), gates)
        for detuning in detunings(trained._model.detuning, device.width)
    ]
    right, kept = np.mean(runs, axis=0).tolist()
    return Verification(right / kept, (right / kept,), True, share_kept(program, kept))


def _given(model: Any, qubits: list[int]) -> GateNoise:
    """The user's model, with its readout errors. A qubit's own replaces the one for all."""
    errors = [error for error in model.to_dict()["errors"] if error["type"] == "roerror"]
    readouts = {}
    for wire, qubit in enumerate(qubits):
        own = [e for e in errors if (qubit,) in map(tuple, e.get("gate_qubits", ()))]
        for error in (own or [e for e in errors if not e.get("gate_qubits")])[:1]:
            readouts[wire] = np.array(error["probabilities"])
    return GateNoise(model, qubits, readouts)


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
