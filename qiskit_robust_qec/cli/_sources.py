"""Define the noise options of ``design`` and ``evaluate``, and build the noise from them."""

from __future__ import annotations

import argparse
import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ..core._errors import InputError, warn
from ..support._summary import time_text
from . import _arguments, _device, _history

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

    from ..noise.models._uncertainty import Model, Ranges

# The options that read the noise directly from a file. Each name is also a valid ``kind`` for
# ``from_file``.
_FILES = ("choi", "kraus", "noise_model")


@dataclass(frozen=True)
class NoiseSource:
    """The noise that the command line describes, and where the noise came from.

    Attributes:
        noise: The *ensemble*, a set of one or more possible noise channels. With ``--drift``, each
            channel has random values of T1 and T2 within the allowed drift.
        nominal: One channel to compare the ensemble with. With ``--drift``, it is the channel
            without drift. Otherwise it is the ensemble's first channel.
        drift: With ``--drift``, the noise model and the ranges of its parameters. Otherwise None.
        backend: The device that supplies the gate errors, or None if there is no such device.
        description: Rows of (label, text) that describe the inputs to the user.
        is_device_noise: Whether the noise comes from a single device's own T1 and T2, with no
            drift.
    """

    noise: rq.Ensemble
    nominal: Any
    drift: tuple[Model, Ranges] | None
    backend: BackendV2 | None
    description: list[tuple[str, str]]
    is_device_noise: bool = False


def add_sources(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe the noise."""
    group = parser.add_argument_group(
        "noise", "Give one source. --backend is the source if there is no other."
    )
    _device.add_device(group, several="several make an ensemble")
    _history.add_history(group)
    add = group.add_argument
    for name in ("t1", "t2"):
        about = f"each qubit's {name.upper()}, such as 90us,120us; one value serves all --qubits"
        add(f"--{name}", type=_arguments.times, nargs="+", metavar="TIMES", help=about)
    add("--choi", metavar="FILE", help=".npy or .npz: Choi matrices, as [member, qubit,] matrix")
    about = "the shots per circuit behind --choi, which set when to warn"
    _arguments.add_count(group, "--choi-shots", about, 1000, metavar="N")
    add("--kraus", metavar="FILE", help=".npy or .npz: Kraus operators, as [member, qubit,] stack")
    add("--noise-model", metavar="FILE", help="the JSON of an Aer NoiseModel's to_dict()")
    about = "let T1 and T2 vary, such as 20%%"
    add("--drift", type=_arguments.fraction, metavar="PERCENT", help=about)


def read_source(arguments: Any) -> NoiseSource:
    """Build the noise, and refuse options that would be ignored."""
    from ..noise import drift_model, from_file, from_samples
    from ..noise._ensemble import as_ensemble
    from ..noise._relaxation import idle_noise

    _history.check_options(arguments)
    # With --history, --calibration supplies only the gates, and does not count as a noise source.
    days = "history" if arguments.history else "calibration"
    given = [name for name in ("t1", days, *_FILES) if getattr(arguments, name)]
    if bool(arguments.t1) != bool(arguments.t2):
        raise InputError("Give --t1 and --t2 together.")
    if len(given) > 1 or not (given or arguments.backend):
        raise InputError(
            "Give one source of noise: --backend, --t1 with --t2, --calibration, --history, "
            "--choi, --kraus or --noise-model."
        )
    kind = given[0] if given else "backend"
    if arguments.backend or kind in ("calibration", "history", "noise_model"):
        _require(arguments, "qubits")
    if arguments.backend or kind not in _FILES:
        _require(arguments, "idle")
    else:
        unused = ["idle", *(["qubits"] if kind != "noise_model" else [])]
        if flags := [f"--{name}" for name in unused if getattr(arguments, name) is not None]:
            raise InputError(
                f"{flags[0]} does not apply: the file fixes the channel. Leave it out."
            )
    devices = _device.read_devices(arguments)
    backend = _gate_source(devices)
    supplied = "all calibration data" if kind in ("backend", "calibration") else "the gates"
    description = [] if backend is None else _device.describe(backend, arguments.qubits, supplied)
    if len(devices) > 1 and backend is not None:
        dated = all(getattr(device, "calibration_date", None) for device in devices)
        which = "the newest file" if dated else "the last file given, since not all have a date"
        description.append(("gates", f"from {which}"))
    if arguments.qubits:
        description.append(("qubits", ", ".join(map(str, arguments.qubits))))
    if arguments.idle is not None:
        description.append(("idle time", time_text(arguments.idle)))
    calibrations = [] if kind in (*_FILES, "history") else _times(arguments, devices)
    for origin, (t1, t2) in calibrations:
        listed = [", ".join(f"{value * 1e6:.4g}" for value in values) for values in (t1, t2)]
        where = f" in {origin}" if origin and (len(calibrations) > 1 or backend is None) else ""
        description.append(("times", f"T1 = {listed[0]} us; T2 = {listed[1]} us{where}"))
    if kind in _FILES:
        qubits = arguments.qubits if kind == "noise_model" else None
        path = getattr(arguments, kind)
        noise = as_ensemble(from_file(path, kind, qubits=qubits, shots=arguments.choi_shots))
        description.append((kind.replace("_", " "), path))
        if (moved := max((d for m in noise for d in m.projection_distances), default=0)) > 1e-9:
            description.append(
                ("repair", f"projected to the nearest channel, by up to {moved:.3g}")
            )
    elif kind == "history":
        noise = history = _history.read_noise(arguments, devices[0] if devices else None)
        description.append(_history.describe(arguments, history))
    else:
        noise = as_ensemble([idle_noise(*times, arguments.idle) for _, times in calibrations])
    if backend and noise[0].num_qubits != len(arguments.qubits):
        raise InputError(f"The noise has dims {noise.dims}, but --qubits is {arguments.qubits}.")
    if kind == "calibration" and (len(devices) > 1 or arguments.drift is not None):
        # The case of one file and no drift is left to ``assess``, whose verdict can carry the same
        # warning about T2.
        _warn_of_ramsey_times(devices)
    if arguments.drift is None:
        own = kind in ("backend", "calibration") and len(devices) == 1
        return NoiseSource(noise, noise[0], None, backend, description, is_device_noise=own)
    if len(calibrations) != 1:
        raise InputError(
            "--drift needs one set of T1 and T2: --backend, --t1 or one --calibration."
        )
    drift = drift_model(*calibrations[0][1], duration=arguments.idle, drift=arguments.drift)
    description.append(("drift", f"up to {arguments.drift:.0%} in each T1 and T2"))
    samples = from_samples(*drift, seed=arguments.seed)
    return NoiseSource(samples, noise[0], drift, backend, description)


def _gate_source(devices: list[BackendV2]) -> BackendV2 | None:
    """Choose the device whose gate errors are used to simulate the circuits.

    This is the newest of ``devices``. Return None if there is no device, if the calibration files
    describe different devices, or if the newest file lists no gates.
    """
    from ..devices._chip import Chip
    from ..devices.formats._merging import first_difference

    if not devices:
        return None
    if reason := first_difference([Chip(device) for device in devices]):
        warn(f"{reason} Only their T1 and T2 are used.")
        return None
    device = _device.oldest_first(devices)[-1]
    file = Chip(device).file
    return device if file is None or set(file.gates) - {"measure"} else None


def _warn_of_ramsey_times(devices: list[BackendV2]) -> None:
    """Warn about each calibration file whose T2 was measured with no echo."""
    from ..devices._chip import Chip

    for device in devices:
        if (file := Chip(device).file) and file.ramsey_remark:
            warn(file.ramsey_remark)


def _require(arguments: Any, name: str) -> None:
    if getattr(arguments, name) is None:
        example = {"qubits": "0-4", "idle": "2us"}[name]
        raise InputError(f"This noise needs --{name}, such as --{name} {example}.")


def _times(
    arguments: Any, devices: list[BackendV2]
) -> list[tuple[str, tuple[list[float], list[float]]]]:
    """Return (file name, (T1 values, T2 values)) for each calibration, with times in seconds.

    The file name is empty if the times come from ``--backend``, or from ``--t1`` and ``--t2``.
    """
    from ..core._checks import qubit_list
    from ..devices._chip import Chip
    from ..devices._coherence import checked_times
    from ..devices.formats._loading import calibration_times

    qubits = arguments.qubits and qubit_list(arguments.qubits)
    if arguments.calibration:
        files = [file for device in devices if (file := Chip(device).file)]
        return [(file.origin.source, calibration_times(file, qubits)) for file in files]
    if not arguments.t1:
        return [("", Chip(devices[0]).times(qubits))]
    lists = [list(itertools.chain(*values)) for values in (arguments.t1, arguments.t2)]
    width = len(qubits) if qubits else max(map(len, lists))
    t1, t2 = (values * width if len(values) == 1 else values for values in lists)
    if len(t1) != width:
        raise InputError(
            f"There are {len(t1)} T1 values for {width} qubits. Give one, or one each."
        )
    return [("", checked_times(t1, t2, qubits))]
