"""The fidelity of circuits, from Aer alone. No code here is shared with the optimiser."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit

from ..core import _checks
from ..core._errors import InputError, warn
from ..design._design import Design
from ..devices._chip import BackendLike
from ..devices._patch import QubitPatch
from ..devices.idling._decoupling import storage_circuit
from ..noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ..protection._trained import TrainedCircuits
from ..synthesis._synthesis import Circuits, as_circuits, then_decoding
from ._crosstalk import detunings, with_crosstalk
from ._model_gates import NoiseModelGates
from ._program import Program, Subject, code_width
from ._simulate import GateNoise, Verification, kept_weights, share_kept, simulate

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

CircuitPair = tuple[QuantumCircuit, QuantumCircuit]
# One wire of an encoded state has far more error than this.
_SUSPECT = 0.1


def verify(
    design: Design | TrainedCircuits | CircuitPair,
    noise: NoiseLike | None = None,
    *,
    circuits: Circuits | CircuitPair | None = None,
    backend: BackendLike | None = None,
    noise_model: NoiseModel | None = None,
    qubits: Sequence[int] | None = None,
) -> Verification:
    """Simulate the encoder, the noise and the recovery on Aer.

    Args:
        design: A design, or trained circuits. Or a plain pair (encoder, recovery) that takes one
            qubit in and out on wire 0. For more qubits or a target, pass :func:`score`'s design,
            and the pair as ``circuits``.
        noise: What acts between the encoder and the recovery. For trained circuits with a backend
            it can be left out. Their own storage then runs, with its pulses, ZZ and detuning.
        circuits: The design's circuits, if they are already synthesised, or your own pair.
        backend: Run the circuits transpiled and scheduled for this device, under the gate noise
            of Aer's ``NoiseModel.from_backend``. Without it or a model, the gates are perfect.
        noise_model: Use this gate noise. Without a backend, the circuits use the gates and the
            pairs that the model has errors for, and nothing idles. A gate that has none draws a
            warning.
        qubits: The physical qubit for each wire, recovery ancillas last.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> noise = rq.noise.amplitude_damping(0.1, 4)
        >>> design = rq.optimize_recovery(noise, rq.codes.leung())
        >>> abs(rq.verify(design, noise).fidelity - design.fidelity) < 1e-9
        True
    """
    if isinstance(design, Circuits):
        raise InputError(
            "Circuits know neither their target nor their flag. Pass their design, and give them "
            "as circuits=."
        )
    subject = as_circuits(design) if isinstance(design, list | tuple) else design
    given = None if circuits is None else as_circuits(circuits)
    if noise is None:
        if not isinstance(subject, TrainedCircuits) or backend is None or noise_model is not None:
            raise InputError(
                "Give the noise. Only trained circuits with a backend bring their own."
            )
        return _with_own_storage(subject, backend, qubits)
    ensemble = as_ensemble(noise)
    size = 2 ** code_width(subject)
    if ensemble.dimension != size:
        raise InputError(
            f"The noise has dimension {ensemble.dimension}, but the code space has {size}."
        )
    if ensemble.output_dimension != size:
        raise InputError(
            f"Circuits need qubits, but the noise ends in dims {ensemble.output_dims}."
        )
    if isinstance(subject, Circuits):
        _warn_if_still_encoded(subject, ensemble)
    if backend is not None:
        program, patch = Program.on_device(subject, backend, qubits, given)
        if noise_model is None:
            return simulate(program, ensemble, GateNoise.of_device(program, patch))
        return _under_model(
            program, ensemble, noise_model, NoiseModelGates(noise_model), patch.qubits
        )
    if noise_model is not None:
        gates = NoiseModelGates(noise_model)
        program, chosen = _in_gates_of(gates, subject, given, qubits)
        return _under_model(program, ensemble, noise_model, gates, chosen)
    return simulate(Program.of(subject, given, method="quick"), ensemble)


def _warn_if_still_encoded(pair: Circuits, ensemble: Ensemble) -> None:
    if (plain := simulate(Program.of(pair), ensemble).infidelity) < _SUSPECT:
        return
    decoded = simulate(Program.of(then_decoding(pair)), ensemble).infidelity
    if decoded < plain / 2:
        warn(
            "The data is read from the recovery's wire 0, but seems to be still encoded there. "
            f"Ending with the encoder's inverse gives the infidelity {decoded:.4g}."
        )


def _with_own_storage(
    trained: TrainedCircuits, backend: BackendLike, qubits: Sequence[int] | None
) -> Verification:
    program, patch = Program.on_device(trained, backend, qubits)
    storage = storage_circuit(patch.chip, patch.qubits, trained.duration, trained._pattern)
    gates = GateNoise.of_device(program, patch, storage=storage)
    zz = {
        on: hertz
        for on, hertz in trained._model.zz_among(patch.chip, patch.qubits).items()
        if hertz
    }
    runs = [
        kept_weights(program, with_crosstalk(patch, storage, zz, detuning), gates)
        for detuning in detunings(trained._model.detuning, patch.width)
    ]
    right, kept = np.mean(runs, axis=0).tolist()
    return Verification(right / kept, (right / kept,), True, share_kept(program, kept))


def _under_model(
    program: Program,
    ensemble: Ensemble,
    model: NoiseModel,
    gates: NoiseModelGates,
    qubits: list[int],
) -> Verification:
    """Simulate, and name every gate that the model leaves perfect."""
    quiet, any_noisy = gates.noiseless([program.encoder, program.recovery], qubits)
    if quiet:
        warn(
            f"These gates run without noise: {'; '.join(quiet)}. The model has errors on "
            f"{gates.carriers or 'nothing'}."
        )
    result = simulate(program, ensemble, GateNoise(model, qubits, gates.readouts(qubits)))
    return replace(result, noisy_gates=any_noisy, noiseless_gates=tuple(quiet))


def _in_gates_of(
    gates: NoiseModelGates,
    design: Subject,
    circuits: Circuits | None,
    qubits: Sequence[int] | None,
) -> tuple[Program, list[int]]:
    """The circuits in the gates, and on the pairs, that the model has errors for."""
    qubits = getattr(design, "qubits", None) if qubits is None else qubits
    layout = {} if gates.pairs is None else {"coupling_map": gates.pairs, "qubits": qubits}
    program = Program.of(design, circuits, **layout)
    width = program.recovery.num_qubits
    chosen = _checks.qubit_list(range(width) if qubits is None else qubits)[:width]
    if len(chosen) < width:
        raise InputError(f"The circuits need {width} qubits, but qubits is {chosen}.")
    if program.recovery.num_clbits:
        return program, chosen  # Simulating says why this cannot be done.
    patch = QubitPatch(gates.target(chosen), chosen)
    encoder, recovery = patch.native(program.encoder), patch.native(program.recovery)
    return replace(program, encoder=encoder, recovery=recovery), chosen
