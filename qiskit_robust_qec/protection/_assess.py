"""``assess``: a design or trained circuits on a device, against the right bare rival."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..core import _checks
from ..core._system import ErrorSystem
from ..design._design import Design
from ..design._fixed import optimize_recovery
from ..devices._chip import BackendLike, Chip
from ..devices.idling._model import IdleModel
from ..noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ..noise._relaxation import from_backend, modelled_idling
from ..schedules._conditions import NoiseConditions, noise_on_qubits
from ..schedules._subjects import circuits_on_patch, code_width, native_circuits
from ..simulation._verdict import Verdict, judge
from ..support._verdicts import against_whole_device, gain_over, is_better
from ._trained import TrainedCircuits
from .search._unitary_search import bare_under_noise


def assess(
    design: Design | TrainedCircuits,
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float,
    noise: NoiseLike | None = None,
) -> Verdict:
    """Compare a design under a device's simulated gate noise with the bare qubit.

    Args:
        design: A design, or trained circuits.
        backend: A ``BackendV2`` or its ``Target``.
        qubits: The code's physical qubits, and then any for recovery ancillas. If there are too
            few for the ancillas, the best recovery that fits is used, and the message says so.
        duration: The idle time, in seconds.
        noise: What acts during that time, in place of the calibrated idle noise. By default,
            trained circuits bring their own ZZ, detuning and decoupling.
    """
    chip, qubits = Chip(backend), _checks.qubit_list(qubits)
    duration, own = _checks.number(duration, "duration"), qubits[: code_width(design)]
    ensemble = as_ensemble(idle_noise_of(design, chip, own, duration) if noise is None else noise)
    conditions = NoiseConditions((chip,), duration, IdleModel(), objective=design.objective)
    remarks, spare = [], len(qubits) - len(own)
    if isinstance(design, Design):
        fitting = _fitted_to(design, ensemble, spare)
        bare = fitting.bare_fidelity
        if spare < design.recovery_ancillas:
            design, used = fitting, fitting.recovery_ancillas
            remarks.append(f"The recovery was re-optimised for {used} ancilla(s), to fit.")
    elif noise is None and not native_circuits(design).idle_model.is_plain:
        bare = conditions.best_bare_qubit(own)[1]
    else:
        given = noise_on_qubits(ensemble, len(own))
        bare = bare_under_noise(replace(conditions, noise=given), tuple(own))
    verdict = judge(design, *circuits_on_patch(design, backend, qubits, None), ensemble, bare)
    if noise is None:
        qubit, best = conditions.best_bare_qubit()
        verdict = replace(verdict, device_bare_fidelity=best, device_bare_qubit=qubit)
        if is_better(best, bare):
            remarks.insert(0, against_whole_device(gain_over(best, verdict.noisy_fidelity), qubit))
    return replace(verdict, message=" ".join([verdict.message, *remarks]))


def idle_noise_of(
    design: Design | TrainedCircuits, chip: Chip, qubits: list[int], duration: float
) -> ErrorSystem:
    """The calibrated idle noise, with the ZZ, detuning and pulses of trained circuits."""
    if isinstance(design, Design) or (native := native_circuits(design)).idle_model.is_plain:
        return from_backend(chip.backend, qubits, duration=duration)
    return modelled_idling(chip, qubits, duration, native.idle_model, native.pattern)


def _fitted_to(design: Design, ensemble: Ensemble, spare_qubits: int) -> Design:
    """The design's code with its best recovery on this noise, within the qubits at hand."""
    return optimize_recovery(
        ensemble,
        design,
        min_acceptance=design.settings.get("min_acceptance", 1.0),
        objective=design.objective,
        target=design.target,
        recovery_ancillas=min(spare_qubits, design.recovery_ancillas),
    )
