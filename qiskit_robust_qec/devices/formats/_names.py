"""Devices' names: the one that a file's name tells, and whether two are the same."""

import os
import re

from ...support._files import FilePath

_DOWNLOAD = re.compile(r"(ibmq?_\w+?)_calibrations")
# Only these count in a name that a person chose, where "ibm_march.csv" names no device.
_KNOWN = (
    "aachen|algiers|almaden|armonk|athens|auckland|belem|berlin|boeblingen|bogota|boston|brisbane|"
    "brooklyn|brussels|burlington|cairo|cambridge|casablanca|cusco|essex|fez|geneva|guadalupe|"
    "hanoi|jakarta|johannesburg|kawasaki|kingston|kobe|kolkata|kyiv|kyoto|lagos|lima|london|"
    "manhattan|manila|marrakesh|melbourne|miami|montreal|mumbai|nairobi|nazca|osaka|oslo|ourense|"
    "paris|peekskill|perth|pittsburgh|poughkeepsie|prague|quebec|quito|rensselaer|rochester|rome|"
    "santiago|sherbrooke|singapore|strasbourg|sydney|torino|toronto|valencia|vigo|washington|"
    "yorktown"
)
_PREFIXED = re.compile(rf"(?<![a-z])(ibmq?|fake)_?((?:\d+_)?(?:{_KNOWN}))(?![a-z])")
_PLAIN = re.compile(rf"({_KNOWN})_(?:history|calibration)")
_NEW_DEVICE = re.compile(r"ibm_([a-z]{3,})_history")
_NO_DEVICE = re.compile(r"calib|quantum|device|backend|qubit|qpu|data|noise|full|daily|coherence")


def name_in_path(path: FilePath) -> str | None:
    """The IBM device that a file or a folder is named after, or None."""
    title = os.path.basename(os.path.abspath(path)).lower()
    if download := _DOWNLOAD.search(title):
        return download[1]
    title = re.sub(r"[\s-]+", "_", title)
    if names := {f"{prefix}_{device}" for prefix, device in _PREFIXED.findall(title)}:
        return names.pop() if len(names) == 1 else None
    match = _PLAIN.match(title) or _NEW_DEVICE.match(title)
    return f"ibm_{match[1]}" if match and not _NO_DEVICE.match(match[1]) else None


def same_name(first: str | None, second: str | None) -> bool:
    """Whether two names can be of one device."""
    return not first or not second or _bare_name(first) == _bare_name(second)


def _bare_name(name: str) -> str:
    """``melbourne``, for each of ``ibmq_16_melbourne`` and ``fake_melbourne``."""
    name = name.removeprefix("aer_simulator_from(").removesuffix(")")
    return re.sub(r"^(fake|ibmq?)_(\d+_)?|_?v2$", "", name.lower())
