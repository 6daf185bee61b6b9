"""The figures of circuits under some conditions, and the remarks that must go with them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..devices._patch import QubitPatch
from ..devices.idling._decoupling import storage_circuit
from ..devices.idling._model import DOUBTFUL_ZZ_SIGN, is_superconducting
from ..schedules._conditions import NoiseConditions
from ..schedules._native_circuits import NativeCircuits
from ..support._notes import Note, NoteKind
from ..support._summary import few
from ..support._verdicts import gain_over, outcome_of
from .search._unitary_search import bare_under_noise

# ZZ during the gates is left out of the model. It draws a remark above this factor on the error.
_NOTICEABLE = 1.1
_NO_ZZ = Note(
    "The model has no ZZ between the qubits. On a superconducting device, ZZ can undo the whole "
    "gain of circuits that were trained without it. Train with zz=True.",
    NoteKind.NO_ZZ,
)


def rescored_fields(conditions: NoiseConditions, native: NativeCircuits) -> dict[str, Any]:
    """Those fields of ``TrainedCircuits`` that depend on the conditions."""
    chip, score = conditions.chip, conditions.score(native)
    placed = native if native.dt == chip.dt else native.on(QubitPatch(chip, native.qubits))
    if conditions.noise is None:
        bare = conditions.best_bare_qubit(native.qubits)[1]
        best_qubit, best = conditions.best_bare_qubit()
        for day in conditions.chips:
            day.times([best_qubit])  # Warns if its T2 was clamped.
    else:
        best_qubit = None
        best = bare = bare_under_noise(conditions, native.qubits)
    return {
        "encoder": placed.encoder,
        "recovery": placed.recovery,
        "storage": storage_circuit(chip, native.qubits, conditions.duration, native.pattern),
        "fidelity": score.fidelity,
        "acceptance": score.acceptance,
        "bare_fidelity": bare,
        "device_bare_fidelity": best,
        "device_bare_qubit": best_qubit,
        "duration": conditions.duration,
        "device": chip.name,
        "calibration_date": chip.date,
        "notes": tuple(_remarks(conditions, native, 1 - score.fidelity)),
        "daily_gains": _daily_gains(conditions, native),
        "_native": replace(placed, idle_model=conditions.model),
    }


def _remarks(
    conditions: NoiseConditions, native: NativeCircuits, infidelity: float
) -> Iterator[str]:
    chip = conditions.chip
    if conditions.noise is not None:
        if any(native.pattern):
            yield "The given noise stands for the whole storage: its pulses, ZZ and detuning too."
        return
    if patchy := _lacking_on_some_days(conditions):
        yield (
            f"Qubits {few(patchy)} lack a T1 or a T2 on some days, so the best qubit is the best "
            "of the others. Each day's own gain counts them."
        )
    if not conditions.model.has_zz and native.two_qubit_gates and is_superconducting(chip):
        yield _NO_ZZ
    if conditions.model.is_plain:
        return
    patch = QubitPatch(chip, native.qubits)
    if not any(map(any, conditions.patterns(patch, range(patch.width)))):
        yield "The idle time is too short for decoupling pulses, so there are none."
    if unknown := conditions.unknown_zz(native.qubits):
        pairs = ", ".join(f"{a}-{b}" for a, b in unknown)
        if not any(native.pattern):
            yield f"The ZZ of pairs {pairs} is unknown. The figures leave it out."
        elif is_superconducting(chip):
            yield (
                f"The ZZ of pairs {pairs} is unknown, so the qubits are decoupled anyway. The "
                "figures leave out the little ZZ that staggered pulses do not cancel."
            )
        else:
            yield (
                "The ZZ is unknown. Qubits as long-lived as these are taken to have none, and are "
                "decoupled anyway with a plain echo."
            )
    if other_sign := conditions.model.with_other_zz_sign(chip, native.qubits):
        today = replace(conditions, chips=(chip,))
        factor = gain_over(
            replace(today, model=other_sign).score(native).fidelity, today.score(native).fidelity
        )
        if outcome_of(factor) != "tie":
            yield f"{DOUBTFUL_ZZ_SIGN} With the other sign, the error is {factor:.2f} times this."
    with_zz = 1 - conditions.score(native, zz_in_gates=True).fidelity
    if with_zz > _NOTICEABLE * infidelity:
        yield (
            "The ZZ here is strong, and also acts during the encoder and the recovery. The figures "
            f"leave that out. With it, the infidelity would be about {with_zz:.1e}."
        )
    if chip.file is not None and any(name == "echo T2" for name, _ in chip.file.figures):
        yield (
            "The file also lists a longer T2 with an echo, which a bare qubit could use too. For a "
            "fair verdict, read it with --echo-t2, or echo_t2=True."
        )


def _lacking_on_some_days(conditions: NoiseConditions) -> list[int]:
    qubits = range(max(chip.num_qubits for chip in conditions.chips))
    return [q for q in qubits if len({all(c.stated_times(q)) for c in conditions.chips}) > 1]


def _daily_gains(conditions: NoiseConditions, native: NativeCircuits) -> tuple[float, ...]:
    """Each day's gain over that day's own best qubit, if there are several days."""
    if conditions.noise is not None or len(conditions.chips) == 1:
        return ()
    days = [replace(conditions, chips=(chip,)) for chip in conditions.chips]
    return tuple(gain_over(day.best_bare_qubit()[1], day.score(native).fidelity) for day in days)
