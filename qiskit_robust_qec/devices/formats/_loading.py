""":func:`load_device`, which detects a calibration file's format and reads it as a backend."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...core import _checks
from ...core._errors import InputError, warn
from ...support._file_limits import CALIBRATION
from ...support._files import FilePath, parse_json, read_text
from .._calibration import Calibration
from .._coherence import checked_times
from ._backend import CalibratedBackend
from ._braket import read_braket
from ._fractional import refused_gates
from ._ibm_csv import read_ibm_csv
from ._ibm_json import read_ibm_json
from ._merging import fill_in
from ._recalibrated import RecalibratedBackend, RecalibrationRecord, read_recalibration

if TYPE_CHECKING:
    from .._chip import BackendLike

# The most remarks about one file that are shown as warnings. Further remarks are only counted.
_REMARKS_SHOWN = 3
# The number of bytes to read from the start of a zip archive to find its first entry's name.
_ARCHIVE_START = 64


def load_device(
    path: FilePath,
    *,
    one_qubit_duration: float | None = None,
    two_qubit_duration: float | None = None,
    readout_duration: float | None = None,
    echo_t2: bool = False,
    fallback: BackendLike | None = None,
    use_fractional_gates: bool = False,
) -> CalibratedBackend:
    """Read a calibration file as a ``BackendV2``, which every ``backend`` argument and Aer accept.

    Qubits keep the numbers that they have in the file. A calibration value that the file lacks is
    None in the ``Target``, and any function that needs the value raises an error. Besides its
    ``target``, the backend has:

    - ``calibration_date``: a ``datetime``, or None;
    - ``zz``: the static ZZ in hertz of each pair for which the file lists one;
    - ``readout_errors``: each qubit's probabilities of misreading a 0 and of misreading a 1, where
      the file lists both;
    - ``run``, which simulates circuits on Aer under the calibration's noise.

    Args:
        path: IBM's calibration CSV or properties JSON, Amazon Braket's device JSON, or a saved
            result of :func:`recalibrate`. A saved result is restored in full.
        one_qubit_duration: The length of a one-qubit gate in seconds, where the file has none.
        two_qubit_duration: The length of a two-qubit gate in seconds, where the file has none.
        readout_duration: The length of a measurement in seconds, where the file has none. Only
            circuits that continue after a measurement need this length.
        echo_t2: Use the T2 that was measured with an echo, where the file lists two kinds of T2.
        fallback: A backend of the same device, which supplies any values that are still missing.
            The file and the three duration arguments take precedence.
        use_fractional_gates: Offer the ``rx`` and ``rzz`` gates that an IBM file lists. IBM's
            backends accept these gates only on request. By default they are therefore left out,
            unless ``fallback`` has them or no other gate can replace them.

    Returns:
        The backend. Unreadable entries of the file are left out, with a warning.

    Raises:
        InputError: If the file is of no known format or lists no qubits, a duration is negative, or
            ``fallback`` is another device.
        TooLargeError: If the file is over the size limit.
        OSError: If a file cannot be opened.
    """
    calibration, record = _read(path)
    if echo_t2:
        _use_echo_times(calibration)
    _supply_durations(calibration, one_qubit_duration, two_qubit_duration, readout_duration)
    if not use_fractional_gates:
        record = _drop_fractional_gates(calibration, record, fallback)
    timing = None if fallback is None else fill_in(calibration, fallback)
    faults = dict.fromkeys(gap.message for gap in calibration.gaps.values() if gap.faulty)
    remarks = [*calibration.notes, *(f"{fault} The entry is left out." for fault in faults)]
    for remark in remarks[:_REMARKS_SHOWN]:
        warn(remark)
    if len(remarks) > _REMARKS_SHOWN:
        warn(f"{path} has {len(remarks) - _REMARKS_SHOWN} more entries that are left out.")
    if record is not None:
        return RecalibratedBackend(calibration, record, timing)
    return CalibratedBackend(calibration, timing)


def read_calibration(path: FilePath) -> Calibration:
    """Read a calibration file in any supported format. The format is detected from the content."""
    return _read(path)[0]


def _read(path: FilePath) -> tuple[Calibration, RecalibrationRecord | None]:
    """Return (calibration, record). The record is None unless ``recalibrate`` made the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path, but is {path!r}.")
    if _is_own_file(path):
        return read_recalibration(path)
    text = read_text(path, CALIBRATION)
    is_json = text.lstrip().startswith(("{", '"{')) or os.fspath(path).lower().endswith(".json")
    calibration = _from_json(text, path) if is_json else read_ibm_csv(text, path)
    if not calibration.qubits:
        raise InputError(f"{path} lists no qubits.")
    return calibration, None


def _is_own_file(path: FilePath) -> bool:
    """Whether the file is one of this package's ``.rqec`` archives.

    Spreadsheets are zip archives too, so the test also looks for the entry ``header.json``.
    """
    CALIBRATION.require_file(path)
    if not os.path.isfile(path):  # Do not peek into a pipe, which can be read only once.
        return False
    with open(path, "rb") as file:
        start = file.read(_ARCHIVE_START)
    return start.startswith(b"PK") and b"header.json" in start


def _from_json(text: str, path: FilePath) -> Calibration:
    content = parse_json(text, path)
    # The JSON may be encoded twice, as when a user passes Braket's properties.json() to json.dump.
    if isinstance(content, str):
        content = parse_json(content, path)
    if isinstance(content, dict) and isinstance(content.get("qubits"), list):
        return read_ibm_json(content, path)
    if isinstance(content, dict) and "paradigm" in content:
        return read_braket(content, path)
    raise InputError(
        f"{path} has no list of 'qubits' and no 'paradigm', so it is not backend properties of "
        "IBM's or of Amazon Braket's."
    )


def _drop_fractional_gates(
    calibration: Calibration, record: RecalibrationRecord | None, fallback: BackendLike | None
) -> RecalibrationRecord | None:
    """Remove IBM's fractional gates, ``rx`` and ``rzz``, where the device would refuse them.

    ``calibration`` is changed in place. Returns ``record`` without those gates.
    """
    # A saved recalibration normally holds just the gates that the user chose, so it is filtered
    # only against a fallback. The exception is a recalibration of a vendor's file that is not
    # marked as IBM's. It may hold every gate of that file, so it is treated like the file itself.
    chose_gates = record is not None and (record.instructions.is_complete or calibration.is_ibm)
    if chose_gates and fallback is None:
        return record
    refused = refused_gates(calibration, fallback)
    for gate in refused:
        del calibration.gates[gate]
    return record and record._replace(instructions=record.instructions.without(refused))


def _use_echo_times(calibration: Calibration) -> None:
    """Replace each qubit's T2 with the value measured with an echo, if the file lists one."""
    echoes = {on: value for (name, on), value in calibration.figures.items() if name == "echo T2"}
    if not echoes:
        calibration.notes.append(f"{calibration.origin.source} has just one T2, which is used.")
    for on, value in echoes.items():
        calibration.figures.pop(("T2", on), None)
        calibration.figures.pop(("echo T2", on))
        calibration.borrow(("T2", on), value, f"{calibration.origin}, as measured with an echo")
    plain = [on for name, on in calibration.figures if name == "T2" and on not in echoes]
    calibration.t2_is_ramsey &= bool(plain)


def _supply_durations(
    calibration: Calibration, one: float | None, two: float | None, readout: float | None
) -> None:
    given = {"one_qubit_duration": one, "two_qubit_duration": two, "readout_duration": readout}
    for name, value in given.items():
        if value is not None:
            _checks.number(value, name)
    for gate, places in calibration.gates.items():
        if gate in ("rz", "u1", "reset"):
            continue
        for on in places:
            value = readout if gate == "measure" else one if len(on) == 1 else two
            calibration.borrow((f"{gate} duration", on), value, "the durations that you gave")


def calibration_times(
    calibration: Calibration, qubits: Sequence[int]
) -> tuple[list[float], list[float]]:
    """Return a validated list of the T1 of ``qubits``, and a list of their T2.

    Missing or unreadable entries of other qubits cause no error.
    """
    source = calibration.origin.source
    for qubit in qubits:
        if qubit not in calibration.qubits:
            raise InputError(f"Qubit {qubit} is unknown: {source} has no entry for it.")
        for key in (("T1", (qubit,)), ("T2", (qubit,))):
            if gap := calibration.gaps.get(key):
                raise InputError(gap.message + ("" if gap.faulty else " Choose another qubit."))
        if place := calibration.idle_only.get(qubit):
            warn(f"{place}: qubit {qubit} is marked as not operational.")
    t1, t2 = ([calibration.figures.get((name, (q,))) for q in qubits] for name in ("T1", "T2"))
    try:
        return checked_times(t1, t2, qubits)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
