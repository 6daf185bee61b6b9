"""The figures of a scheme in a setting, and the remarks that must go with them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..devices._patch import Device
from ..devices.idling._model import is_superconducting, storage_circuit
from ..schedules._conditions import Setting
from ..schedules._decoding import decoded
from ..schedules._native_circuits import Decoder, Scheme, choices_of
from ..support._summary import few
from ..support._verdicts import gain_over
from .search._unitary_search import bare_under_noise

# ZZ during the gates is left out of the model. It draws a remark above this factor on the error.
_NOTICEABLE = 1.1
NO_ZZ = (
    "The model has no ZZ between the qubits. On a superconducting device, ZZ can undo the whole "
    "gain of circuits that were trained without it. Train with zz=True."
)


def rescored_fields(setting: Setting, scheme: Scheme, decoder: Decoder) -> dict[str, Any]:
    """Those fields of ``TrainedCircuits`` that depend on the setting."""
    chip, score = setting.chip, setting.score(scheme, decoder)
    placed = scheme if scheme.dt == chip.dt else scheme.on(Device(chip, scheme.qubits))
    if setting.noise is None:
        bare = setting.best_bare(scheme.qubits)[1]
        best_qubit, best = setting.best_bare()
        for day in setting.chips:
            day.times([best_qubit])  # Warns if its T2 was clamped.
    else:
        best_qubit, best = None, (bare := bare_under_noise(setting, scheme.qubits))
    return {
        "encoder": placed.encoder,
        "recovery": placed.recovery,
        "storage": storage_circuit(chip, scheme.qubits, setting.duration, scheme.pattern),
        "fidelity": score.fidelity,
        "acceptance": score.acceptance,
        "bare_fidelity": bare,
        "device_bare_fidelity": best,
        "device_bare_qubit": best_qubit,
        "duration": setting.duration,
        "device": chip.name,
        "calibration_date": chip.date,
        "notes": tuple(_remarks(setting, scheme, decoder, 1 - score.fidelity)),
        "daily_gains": _daily_gains(setting, scheme, decoder),
        "_dt": chip.dt,
        "_feed_forward": placed.feed_forward,
    }


def _remarks(
    setting: Setting, scheme: Scheme, decoder: Decoder, infidelity: float
) -> Iterator[str]:
    chip = setting.chip
    if setting.noise is not None:
        if any(scheme.pattern):
            yield "The given noise stands for the whole storage: its pulses, ZZ and detuning too."
        return
    if patchy := _lacking_on_some_days(setting):
        yield (
            f"Qubits {few(patchy)} lack a T1 or a T2 on some days, so the best qubit is the best "
            "of the others. Each day's own gain counts them."
        )
    if not setting.model.has_zz and scheme.two_qubit_gates and is_superconducting(chip):
        yield NO_ZZ
    if setting.model.is_plain:
        return
    device = Device(chip, scheme.qubits)
    if not any(map(any, setting.patterns(device, range(device.width)))):
        yield "The idle time is too short for decoupling pulses, so there are none."
    if unknown := setting.unknown_zz(scheme.qubits):
        pairs = ", ".join(f"{a}-{b}" for a, b in unknown)
        if not any(scheme.pattern):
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
    if (rough := _infidelity_with_zz_in_gates(setting, scheme, decoder)) > _NOTICEABLE * infidelity:
        yield (
            "The ZZ here is strong, and also acts during the encoder and the recovery. The figures "
            f"leave that out. With it, the infidelity would be about {rough:.1e}."
        )
    if chip.file is not None and any(name == "echo T2" for name, _ in chip.file.figures):
        yield (
            "The file also lists a longer T2 with an echo, which a bare qubit could use too. For a "
            "fair verdict, read it with --echo-t2, or echo_t2=True."
        )


def _lacking_on_some_days(setting: Setting) -> list[int]:
    qubits = range(max(chip.num_qubits for chip in setting.chips))
    return [q for q in qubits if len({all(c.stated_times(q)) for c in setting.chips}) > 1]


def _infidelity_with_zz_in_gates(setting: Setting, scheme: Scheme, decoder: Decoder) -> float:
    """An estimate, since a real gate's pulses echo some of its neighbours' ZZ away."""
    remaining, tables = choices_of(scheme.software_decoder(decoder)), []
    for device, storage in setting.members(Device(setting.chip, scheme.qubits), scheme.pattern):
        zz = {
            on: hertz
            for on, hertz in setting.model.zz_among(device.chip, scheme.qubits).items()
            if hertz
        }
        tables.append(scheme.table(device, storage, decoder, zz))
    return 1 - decoded(np.array(tables), remaining, setting.weights).fidelity


def _daily_gains(setting: Setting, scheme: Scheme, decoder: Decoder) -> tuple[float, ...]:
    """Each day's gain over that day's own best qubit, if there are several days."""
    if setting.noise is not None or len(setting.chips) == 1:
        return ()
    days = [replace(setting, chips=(chip,)) for chip in setting.chips]
    return tuple(gain_over(day.best_bare()[1], day.score(scheme, decoder).fidelity) for day in days)
