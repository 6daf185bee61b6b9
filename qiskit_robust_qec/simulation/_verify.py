"""``verify``, which computes the fidelity of a code's circuits by simulating them on Aer.

The simulation does not use the optimisers' fidelity calculation, so it tests their results
independently. A *wire* is a qubit's index within the code's circuits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qiskit import QuantumCircuit

from ..core._errors import InputError, warn
from ..design._design import Design
from ..devices._chip import BackendLike
from ..devices._patch import QubitPatch
from ..noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ..schedules._native_circuits import NativeCircuits
from ..schedules._subjects import (
    HasNativeCircuits,
    Runnable,
    chosen_qubits,
    circuits_on_patch,
    code_width,
    native_circuits,
)
from ..synthesis._synthesis import Circuits, as_circuits, then_decoding
from ._model_gates import NoiseModelGates
from ._simulate import AerCircuitNoise, Verification, simulate, simulate_own_storage

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

CircuitPair = tuple[QuantumCircuit, QuantumCircuit]
# If a pair of circuits with no design has at least this infidelity, ``verify`` tests for a likely
# mistake: a recovery that leaves the data encoded.
_SUSPECT = 0.1


def verify(
    design: Design | HasNativeCircuits | CircuitPair,
    noise: NoiseLike | None = None,
    *,
    circuits: Circuits | CircuitPair | None = None,
    backend: BackendLike | None = None,
    noise_model: NoiseModel | None = None,
    qubits: Sequence[int] | None = None,
) -> Verification:
    """Simulate the encoder, the noise and the recovery on Aer.

    Args:
        design: A design, trained circuits, or a pair of circuits (encoder, recovery). A pair must
            store one logical qubit, which enters and leaves on wire 0. If your pair has more
            logical qubits or applies a target gate, first make a design from it with :func:`score`.
            Pass that design here, and the pair as ``circuits``.
        noise: The noise between the encoder and the recovery. If you pass trained circuits with a
            ``backend`` and no ``noise_model``, you can leave this out. The qubits then idle for the
            time that the circuits were trained for, with dynamical decoupling, ZZ and detuning.
        circuits: The design's circuits, if they are already synthesised, or your own pair.
        backend: The device for which the circuits are transpiled and scheduled. By default, the
            gate noise is that of Aer's ``NoiseModel.from_backend``. With neither ``backend`` nor
            ``noise_model``, the gates are perfect.
        noise_model: The gate noise to use. Without a backend, the circuits are compiled to the
            gates and qubit pairs for which the model has errors. Also, without a backend nothing is
            scheduled, so waits add no noise. If the circuits use a gate that has no error in the
            model, you get a warning.
        qubits: The physical qubit for each wire, with the recovery's ancillas last.

    Returns:
        The simulated fidelity and acceptance.

    Raises:
        InputError: If the noise is missing or does not fit the code, the design has no circuits,
            the circuits do not fit the design or the device, or a recovery with mid-circuit
            measurements is combined with gate noise.
        TooLargeError: If the circuits are too wide to synthesise or to simulate.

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
        if not isinstance(subject, HasNativeCircuits) or backend is None or noise_model is not None:
            raise InputError(
                "Give the noise. Only trained circuits with a backend bring their own."
            )
        native, patch = circuits_on_patch(subject, backend, qubits, None)
        return simulate_own_storage(native, patch, subject.duration)
    ensemble = as_ensemble(noise)
    size = 2 ** code_width(subject)
    if ensemble.dimension != size:
        raise InputError(
            f"The noise has dimension {ensemble.dimension}, but the physical space has {size}."
        )
    if ensemble.output_dimension != size:
        raise InputError(
            f"Circuits need qubits, but the noise ends in dims {ensemble.output_dims}."
        )
    if isinstance(subject, Circuits):
        _warn_if_still_encoded(subject, ensemble)
    if backend is not None:
        native, patch = circuits_on_patch(subject, backend, qubits, given)
        if noise_model is None:
            return simulate(subject, native, ensemble, AerCircuitNoise.of_device(native, patch))
        return _under_model(subject, native, ensemble, NoiseModelGates(noise_model))
    if noise_model is not None:
        gates = NoiseModelGates(noise_model)
        return _under_model(subject, _in_gates_of(gates, subject, given, qubits), ensemble, gates)
    return simulate(subject, native_circuits(subject, given, method="quick"), ensemble)


def _warn_if_still_encoded(pair: Circuits, ensemble: Ensemble) -> None:
    """Warn if the recovery seems to leave the data encoded.

    The symptom is a high error that is more than halved by appending the encoder's inverse.
    """
    if (plain := simulate(pair, native_circuits(pair), ensemble).infidelity) < _SUSPECT:
        return
    decoded = simulate(pair, native_circuits(then_decoding(pair)), ensemble).infidelity
    if decoded < plain / 2:
        warn(
            "The data is read from the recovery's wire 0, but seems to be still encoded there. "
            f"Ending with the encoder's inverse gives the infidelity {decoded:.4g}."
        )


def _under_model(
    subject: Runnable, native: NativeCircuits, ensemble: Ensemble, gates: NoiseModelGates
) -> Verification:
    """Simulate under a user's noise model, and warn about the gates that have no error in it."""
    quiet, any_noisy = gates.noiseless([native.encoder, native.recovery], native.qubits)
    if quiet:
        warn(
            f"These gates run without noise: {'; '.join(quiet)}. The model has errors on "
            f"{gates.carriers or 'nothing'}."
        )
    noise = AerCircuitNoise(gates.model, native.qubits, gates.readouts(native.qubits))
    result = simulate(subject, native, ensemble, noise)
    return replace(result, noisy_gates=any_noisy, noiseless_gates=tuple(quiet))


def _in_gates_of(
    gates: NoiseModelGates, subject: Runnable, given: Circuits | None, qubits: Sequence[int] | None
) -> NativeCircuits:
    """Compile the circuits to the gates and qubit pairs for which the noise model has errors."""
    layout = {} if gates.pairs is None else {"coupling_map": gates.pairs, "qubits": qubits}
    native = native_circuits(subject, given, **layout)
    native = replace(native, qubits=tuple(chosen_qubits(native, qubits)))
    if native.recovery.num_clbits:
        return native  # simulate() refuses a dynamic recovery under gate noise.
    patch = QubitPatch(gates.target(native.qubits), native.qubits)
    encoder, recovery = patch.native(native.encoder), patch.native(native.recovery)
    return replace(native, encoder=encoder, recovery=recovery)
