"""Define the options that name a device, and load that device.

A device can be a snapshot (a fake backend of qiskit-ibm-runtime), a real IBM backend, or a
calibration file.
"""

from __future__ import annotations

import difflib
import re
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ..core._errors import InputError, import_extra
from . import _arguments
from ._output import attributes

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

# The options that apply only to a calibration file. They are passed on to ``load_device``.
_FILE_OPTIONS = ("one_qubit_duration", "two_qubit_duration", "readout_duration", "echo_t2")


def add_device(
    group: Any,
    *,
    several: str | None = None,
    with_qubits: bool = True,
    with_idle: bool = True,
    need_idle: bool = False,
) -> None:
    """Add the options that name a device.

    To let ``--calibration`` accept more than one file, pass a text as ``several``. That text is
    added to the help, and should say how the files are combined.
    """
    add, time = group.add_argument, _arguments.time
    about = (
        "a snapshot such as fake_manila, or a device of your saved IBM account such as ibm_fez "
        "(needs the ibm extra); beside --calibration it fills in what the file lacks"
    )
    add("--backend", metavar="NAME", help=about)
    about = "IBM's CSV or properties JSON, Amazon Braket's device JSON, or recalibrate's file"
    about += f"; {several}" if several else ""
    add("--calibration", nargs="+" if several else 1, metavar="FILE", help=about)
    lengths = {"one-qubit": "one-qubit gate", "two-qubit": "two-qubit gate", "readout": "readout"}
    for flag, what in lengths.items():
        about = f"the length of a {what}, where the file has none"
        add(f"--{flag}-duration", type=time, metavar="TIME", help=about)
    add("--echo-t2", action="store_true", help="use the file's echo T2, where it lists both kinds")
    if with_qubits:
        about = "physical qubits, such as 0-4 or 3,1,7"
        add("--qubits", type=_arguments.qubits, metavar="LIST", help=about)
    if with_idle:
        about = "idle time with a unit, such as 2us"
        add("--idle", type=time, metavar="TIME", required=need_idle, help=about)


def read_devices(arguments: Any, paths: Sequence[str] = ()) -> list[BackendV2]:
    """Load one device for each calibration file in ``paths``, which defaults to ``--calibration``.

    ``--backend`` fills in whatever the files lack. With no files, return a list of just that
    backend. With no backend either, return an empty list.
    """

    options = attributes(arguments, *_FILE_OPTIONS)
    if not (paths := paths or arguments.calibration or ()):
        for name, value in options.items():
            if value is not None and value is not False:
                raise InputError(f"--{name.replace('_', '-')} applies only to a --calibration.")
    named = named_backend(arguments.backend) if arguments.backend else None
    files = [rq.load_device(path, fallback=named, **options) for path in paths]
    return files or ([] if named is None else [named])


def require_devices(arguments: Any) -> list[BackendV2]:
    """Return the devices from :func:`read_devices`, or raise an error if none is named."""
    if not arguments.backend and not arguments.calibration:
        raise InputError("Name the device with --backend or --calibration.")
    return read_devices(arguments)


def oldest_first(devices: Sequence[BackendV2]) -> list[BackendV2]:
    """Sort the devices by calibration date. Keep the given order if any device has no date."""
    if all(getattr(device, "calibration_date", None) for device in devices):
        return sorted(devices, key=lambda device: device.calibration_date)
    return list(devices)


def describe(
    backend: BackendV2, qubits: Sequence[int] | None, whole: str = "all calibration data"
) -> list[tuple[str, str]]:
    """Return table rows with the device's name and the sources of its calibration data.

    If there are several sources, each source's row lists the values that it supplied. If there is
    only one source, the argument ``whole`` is shown in place of that list.
    """
    from ..devices._chip import Chip
    from ..devices.formats._merging import figure_sources

    chip = Chip(backend)
    kind = "calibration file" if chip.file else "live" if chip.is_remote else "calibration snapshot"
    rows = [("device", f"{chip.name} ({kind})")]
    sources = figure_sources(chip, qubits, whole)
    return rows + [("data from", f"{origin}: {what}") for origin, what in sources.items()]


def device_figures(backend: BackendV2 | None, qubits: Sequence[int] | None) -> dict[str, Any]:
    """Return the device's name, calibration date and data sources, for the JSON output."""
    from ..devices._chip import Chip
    from ..devices.formats._merging import figure_sources

    if backend is None:
        return {
            "device": None,
            "calibration_date": None,
            "calibration_simulated": False,
            "sources": {},
        }
    date = Chip(backend).date
    return {
        "device": backend.name,
        "calibration_date": None if date is None else date.isoformat(),
        "calibration_simulated": Chip(backend).origin.simulated,
        "sources": figure_sources(Chip(backend), qubits),
    }


def is_live(name: str | None) -> bool:
    """Whether a ``--backend`` names a real device."""
    return name is not None and name.lower().startswith("ibm_")


def named_backend(name: str) -> BackendV2:
    """Return the fake backend with this name, or the real device from the user's IBM account."""
    if is_live(name):
        return _live_backend(name.lower())
    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm", "--backend")
    kinds = vars(provider).values()
    known = {kind.backend_name: kind for kind in kinds if getattr(kind, "backend_name", 0)}
    wanted = "fake_" + re.sub(r"^fake[_-]?|v2$", "", name.lower())
    if wanted not in known:
        near = difflib.get_close_matches(wanted, known, 3, 0.3) or ["fake_manila"]
        raise InputError(
            f"The backend {name!r} is unknown. Try {', '.join(near)}. For a real device, give its "
            "name, such as ibm_fez, or download its calibration and use --calibration."
        )
    return known[wanted]()


def _live_backend(name: str) -> BackendV2:
    runtime = import_extra("qiskit_ibm_runtime", "ibm", "--backend")
    try:
        return runtime.QiskitRuntimeService().backend(name)
    # Catch everything: a bad account, a network failure and an unknown name raise different types.
    except Exception as error:
        raise InputError(
            f"{name} could not be read with your saved IBM account ({error}). Save one with "
            "QiskitRuntimeService.save_account, or download the calibration and use --calibration."
        ) from error


def device_flags(arguments: Any, device: BackendV2) -> str:
    """Return the flags that name ``device``, for use in a suggested command.

    If several calibration files were given, only the file that ``device`` came from is named.
    """
    from ..devices._chip import Chip

    words = []
    if files := arguments.calibration:
        source = Chip(device).origin.source
        words += ["--calibration", source if source in files else files[-1]]
    words += ["--backend", arguments.backend] if arguments.backend else []
    for name in _FILE_OPTIONS:
        if value := getattr(arguments, name):
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [f"{value:g}s"])]
    return shlex.join(words) or "--calibration FILE"


def evaluation_step(arguments: Any, file: str) -> dict[str, str]:
    """Suggest an ``evaluate`` command for the design saved as ``file`` in the output folder.

    The result has one entry. Its key is the command's purpose, and its value is the command.
    """
    noise = "--choi FILE"
    if arguments.qubits and arguments.idle is not None:
        qubits = ",".join(map(str, arguments.qubits))
        noise = f"--calibration today.csv --qubits {qubits} --idle {arguments.idle:g}s"
    saved = shlex.quote(str(arguments.out / file))
    return {"Score the design on new noise:": f"robust-qec evaluate {saved} {noise}"}
