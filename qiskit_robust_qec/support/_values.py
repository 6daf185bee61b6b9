"""Parse and validate single values from calibration files: probabilities, times and frequencies.

In these functions, ``where`` names the value in error messages. ``mark`` is the file's decimal
mark, which decides whether an ambiguous number such as 1,234 is accepted.
"""

from typing import Any

from ..core import _checks
from ..core._errors import InputError
from ._files import parse_number, seconds_per

_BLANKS = {"", "-", "n/a", "na", "nan", "none", "null", "undefined", "#n/a"}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def is_blank(value: Any) -> bool:
    """Whether a value is empty, or is a placeholder such as ``n/a`` or ``null``."""
    return str(value).strip().lower() in _BLANKS


def probability(value: Any, where: str, mark: str | None = ".") -> float | None:
    """Parse a number from 0 to 1, or a percentage such as ``1.5%``. A blank gives None."""
    if is_blank(value):
        return None
    text = str(value).strip()
    number = parse_number(text.removesuffix("%"), mark, where)
    return _checks.number(number / 100 if text.endswith("%") else number, where, maximum=1)


def seconds(
    value: Any, unit: Any, where: str, mark: str | None = ".", *, positive: bool = False
) -> float | None:
    """Parse a time in the given ``unit``, and return it in seconds. A blank gives None."""
    if is_blank(value):
        return None
    if (scale := seconds_per(str(unit))) is None:
        raise InputError(f"{where} has the unit {unit!r}. Use s, ms, us or ns.")
    return scale * _checks.number(parse_number(str(value), mark, where), where, positive=positive)


def hertz(value: Any, unit: Any, where: str, mark: str | None = ".") -> float | None:
    """Parse a frequency in ``unit``, and return it in hertz with its sign. A blank gives None."""
    if is_blank(value):
        return None
    if (scale := _HERTZ.get(str(unit).strip().lower())) is None:
        raise InputError(f"{where} has the unit {unit!r}. Use Hz, kHz, MHz or GHz.")
    return scale * parse_number(str(value), mark, where)


def qubit_number(value: Any) -> int:
    """Parse a qubit's number from JSON, where it may be an integer or text such as ``"12"``."""
    number = float(str(value))
    if isinstance(value, bool) or not number.is_integer():
        raise ValueError(f"{value!r} is not a qubit's number")
    return int(number)


def word(value: Any) -> str:
    """Normalise a name for comparison: lower case, with single spaces and no padding."""
    return " ".join(str(value).lower().split())
