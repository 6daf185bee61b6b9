"""``assess``: simulate a design on a device, and compare the design with bare qubits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..codes._circuits import first_columns
from ..core import _checks
from ..core._errors import InputError, without_warnings
from ..core._system import ErrorSystem
from ..design._design import Design
from ..design._fixed import optimize_recovery
from ..devices._chip import BackendLike, Chip
from ..devices.idling._device_noise import DeviceNoise
from ..noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ..noise._relaxation import from_backend, modelled_idling
from ..schedules._conditions import StorageConditions, noise_on_qubits
from ..schedules._subjects import circuits_on_patch, code_width, native_circuits
from ..simulation._simulate import simulate_own_storage
from ..simulation._verdict import Verdict, judge
from ..support._verdicts import against_whole_device, gain_over, is_better
from ._trained import TrainedCircuits
from .search._unitary_search import bare_under_noise

# The most qubits that perfect_gate_limits handles. Larger codes would take minutes, because with ZZ
# the recovery must be optimised for one dense channel on all the qubits.
_MAX_QUBITS = 5


def assess(
    design: Design | TrainedCircuits,
    backend: BackendLike,
    qubits: Sequence[int] | None = None,
    *,
    duration: float | None = None,
    noise: NoiseLike | None = None,
) -> Verdict:
    """Simulate a design with a device's noisy gates, and compare it with bare qubits.

    The comparison uses one bare qubit for each logical qubit of the design.

    Args:
        design: A design, or trained circuits.
        backend: A ``BackendV2`` or its ``Target``.
        qubits: The code's physical qubits, followed by any qubits for the recovery's ancillas. If
            there are too few ancillas, the best recovery that fits is used, and the verdict's
            message says so. Trained circuits default to the qubits that they were trained on.
        duration: The idle time, in seconds. Trained circuits default to the idle time that they
            were trained for.
        noise: The noise during the idle time. The default is the calibrated T1 and T2 decay. For
            trained circuits, the default also includes their decoupling pulses, and the ZZ and
            detuning that they were trained for.

    Returns:
        The fidelities on Aer with perfect and with noisy gates, and whether encoding helps.

    Raises:
        InputError: If the design has no circuits, the qubits are too few or not connected, the
            device lacks calibration data, or the noise does not fit the code.
        TooLargeError: If the circuits are too wide to synthesise or to simulate.

    Example:
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> trained = rq.optimize_circuits(
        ...     backend, [0, 1], duration=50e-6, max_two_qubit_gates=1, trials=0, seed=0
        ... )
        >>> verdict = rq.assess(trained, backend)
        >>> print(f"{trained.fidelity:.3f} predicted, {verdict.noisy_fidelity:.3f} on Aer")
        0.782 predicted, 0.782 on Aer
    """
    if isinstance(design, TrainedCircuits):
        qubits = design.qubits if qubits is None else qubits
        duration = design.duration if duration is None else duration
    if qubits is None or duration is None:
        raise InputError("A design has no qubits and no idle time of its own. Give both.")
    chip, qubits = Chip(backend), _checks.qubit_list(qubits)
    duration = chip.checked_duration(duration)
    own = qubits[: code_width(design)]
    ensemble = as_ensemble(storage_noise(design, chip, own, duration) if noise is None else noise)
    conditions = StorageConditions((chip,), duration, DeviceNoise(), objective=design.objective)
    remarks = []
    spare = len(qubits) - len(own)
    if isinstance(design, Design):
        fitting = _with_best_recovery(design, ensemble, spare)
        bare = fitting.bare_fidelity
        if spare < design.recovery_ancillas:
            design, used = fitting, fitting.recovery_ancillas
            remarks.append(f"The recovery was re-optimised for {used} ancilla(s), to fit.")
    elif noise is None and not native_circuits(design).idle_model.is_plain:
        bare = conditions.best_bare_qubit(own)[1]
    else:
        given = noise_on_qubits(ensemble, len(own))
        bare = bare_under_noise(replace(conditions, noise=given), tuple(own))
    native, patch = circuits_on_patch(design, backend, qubits, None)
    is_modelled = noise is None and native.idle_model.during_gates
    noisy = simulate_own_storage(native, patch, duration) if is_modelled else None
    verdict = judge(design, native, patch, ensemble, bare, noisy)
    if noise is None:
        each = conditions.bare_fidelities()
        rivals = tuple(sorted(each, key=lambda qubit: -each[qubit])[: len(native.inputs)])
        best = math.prod(each[qubit] for qubit in rivals)
        verdict = replace(
            verdict,
            device_bare_fidelity=best,
            device_bare_qubit=rivals[0],
            device_bare_qubits=rivals,
        )
        if is_better(best, bare):
            remarks.insert(0, against_whole_device(gain_over(best, verdict.noisy_fidelity), rivals))
        if verdict.pays and chip.file is not None and chip.file.ramsey_remark:
            remarks.append(chip.file.ramsey_remark)
    return replace(verdict, message=" ".join([verdict.message, *remarks]))


def storage_noise(
    design: Design | TrainedCircuits, chip: Chip, qubits: list[int], duration: float
) -> ErrorSystem:
    """Return the noise on ``qubits`` during the idle time, from the calibration data.

    For trained circuits, the noise includes their decoupling pulses, and the ZZ and detuning that
    they were trained for.
    """
    if isinstance(design, Design) or (native := native_circuits(design)).idle_model.is_plain:
        return from_backend(chip.backend, qubits, duration=duration)
    return modelled_idling(chip, qubits, duration, native.idle_model, native.pattern)


def _with_best_recovery(design: Design, ensemble: Ensemble, spare_qubits: int) -> Design:
    """Optimise the design's recovery for this noise, with at most ``spare_qubits`` ancillas."""
    return optimize_recovery(
        ensemble,
        design,
        min_acceptance=design.settings.get("min_acceptance", 1.0),
        objective=design.objective,
        target=design.target,
        recovery_ancillas=min(spare_qubits, design.recovery_ancillas),
    )


def perfect_gate_limits(
    circuits: TrainedCircuits, backend: BackendLike, acceptances: Sequence[float]
) -> list[Design]:
    """For each acceptance, find the best recovery of the circuits' code, assuming perfect gates.

    The list is empty if the circuits have only one qubit, or more than ``_MAX_QUBITS``.
    """
    if not 1 < len(circuits.qubits) <= _MAX_QUBITS:
        return []
    unitary = first_columns(circuits.encoder, 1 << len(circuits.qubits), "The encoder")
    code = unitary[:, [0, 1 << circuits.input_qubit]]
    with without_warnings():  # The circuits' notes already hold these warnings.
        noise = storage_noise(circuits, Chip(backend), list(circuits.qubits), circuits.duration)
    return [optimize_recovery(noise, code, min_acceptance=p, tol=1e-7) for p in acceptances]
