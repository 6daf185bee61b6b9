"""The figures of a scheme in a setting, and the remarks that must go with them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ..devices._device import Device
from ..devices._idle import is_superconducting, storage_circuit
from ..devices._timing import length_of
from ..devices._wires import instructions
from ._scheme import Decoder, Scheme
from ._setting import Setting
from ._unitary import bare_under_noise

# ZZ during the gates is left out of the model. It draws a remark above this share of the error.
_NOTICEABLE = 0.1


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
        "notes": tuple(_remarks(setting, scheme, 1 - score.fidelity)),
        "_dt": chip.dt,
        "_feed_forward": placed.feed_forward,
    }


def _remarks(setting: Setting, scheme: Scheme, infidelity: float) -> Iterator[str]:
    chip = setting.chip
    if setting.noise is not None or setting.model.is_plain:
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
    if (error := _zz_error_in_gates(setting, scheme, device)) > _NOTICEABLE * infidelity:
        yield (
            "The ZZ here is strong, and also acts during the encoder and the recovery. The figures "
            f"leave that out, and it could cost up to about {error:.0e} more."
        )
    if chip.file is not None and any(name == "echo T2" for name, _ in chip.file.figures):
        yield (
            "The file also lists a longer T2 with an echo, which a bare qubit could use too. For a "
            "fair verdict, read it with --echo-t2, or echo_t2=True."
        )


def _zz_error_in_gates(setting: Setting, scheme: Scheme, device: Device) -> float:
    """A phase φ on ``|11⟩`` has the infidelity 3φ²/16."""
    placed = scheme.on(device)
    steps = [step for part in (placed.encoder, placed.recovery) for step in instructions(part)]
    error = 0.0
    for pair, hertz in setting.model.zz_among(setting.chip, scheme.qubits).items():
        # A pair's own gates are calibrated with its ZZ.
        others = [(op, on) for op, on in steps if pair[0] in on and pair[1] not in on]
        seconds = sum(length_of(device.chip, op, device.physical(on)) for op, on in others)
        error += 3 / 16 * (2 * math.pi * (hertz or 0.0) * seconds) ** 2
    return min(error, 0.75)
