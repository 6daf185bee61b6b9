"""Infer an IBM device's name from a file's name, and compare device names."""

import os
import re

from ...support._files import FilePath

# Matches the name that IBM gives a download, such as ibm_fez_calibrations_2026-02-04.csv.
_DOWNLOAD = re.compile(r"(ibmq?_\w+?)_calibrations")
# The names of known IBM devices. The list is needed because the word after "ibm_" in a file's name
# is not always a device, as in "ibm_march.csv".
_KNOWN = (
    "aachen|algiers|almaden|armonk|athens|auckland|belem|berlin|boeblingen|bogota|boston|brisbane|"
    "brooklyn|brussels|burlington|cairo|cambridge|casablanca|cusco|essex|fez|geneva|guadalupe|"
    "hanoi|jakarta|johannesburg|kawasaki|kingston|kobe|kolkata|kyiv|kyoto|lagos|lima|london|"
    "manhattan|manila|marrakesh|melbourne|miami|montreal|mumbai|nairobi|nazca|osaka|oslo|ourense|"
    "paris|peekskill|perth|pittsburgh|poughkeepsie|prague|quebec|quito|rensselaer|rochester|rome|"
    "santiago|sherbrooke|singapore|strasbourg|sydney|torino|toronto|valencia|vigo|washington|"
    "yorktown"
)
# Matches a known device with a prefix, such as ibm_fez, ibmq_16_melbourne or fake_manila.
_PREFIXED = re.compile(rf"(?<![a-z])(ibmq?|fake)_?((?:\d+_)?(?:{_KNOWN}))(?![a-z])")
# Matches a known device with no prefix, as in fez_history or fez_calibration.
_PLAIN = re.compile(rf"({_KNOWN})_(?:history|calibration)")
# Matches ibm_<name>_history, where the name may be a device that is missing from _KNOWN.
_NEW_DEVICE = re.compile(r"ibm_([a-z]{3,})_history")
# Matches ordinary words that must not be taken as a device's name, as in ibm_qubit_history.
_NO_DEVICE = re.compile(r"calib|quantum|device|backend|qubit|qpu|data|noise|full|daily|coherence")


def name_in_path(path: FilePath) -> str | None:
    """Return the name of the IBM device that a file or a folder is named after, or None."""
    title = os.path.basename(os.path.abspath(path)).lower()
    if download := _DOWNLOAD.search(title):
        return download[1]
    title = re.sub(r"[\s-]+", "_", title)
    if names := {f"{prefix}_{device}" for prefix, device in _PREFIXED.findall(title)}:
        return names.pop() if len(names) == 1 else None
    match = _PLAIN.match(title) or _NEW_DEVICE.match(title)
    return f"ibm_{match[1]}" if match and not _NO_DEVICE.match(match[1]) else None


def same_name(first: str | None, second: str | None) -> bool:
    """Whether two names can refer to the same device. A missing name matches any name."""
    return not first or not second or _bare_name(first) == _bare_name(second)


def _bare_name(name: str) -> str:
    """Strip prefixes and suffixes from a device's name.

    For example, ``ibmq_16_melbourne`` and ``fake_melbourne`` both give ``melbourne``.
    """
    name = name.removeprefix("aer_simulator_from(").removesuffix(")")
    return re.sub(r"^(fake|ibmq?)_(\d+_)?|_?v2$", "", name.lower())
