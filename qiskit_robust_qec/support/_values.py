"""Single figures as files write them, checked to be what their kind allows."""

from typing import Any

from ..core import _checks
from ..core._errors import InputError
from ._files import parse_number, seconds_per

_BLANKS = {"", "-", "n/a", "na", "nan", "none", "null", "undefined", "#n/a"}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def is_blank(value: Any) -> bool:
    """Whether this is one of the ways to write that there is no value."""
    return str(value).strip().lower() in _BLANKS


def probability(value: Any, where: str, mark: str | None = ".") -> float | None:
    """A number from 0 to 1, or a percentage. None for a blank."""
    if is_blank(value):
        return None
    text = str(value).strip()
    number = parse_number(text.removesuffix("%"), mark, where)
    return _checks.number(number / 100 if text.endswith("%") else number, where, maximum=1)


def seconds(
    value: Any, unit: Any, where: str, mark: str | None = ".", *, positive: bool = False
) -> float | None:
    """A time. None for a blank."""
    if is_blank(value):
        return None
    if (scale := seconds_per(str(unit))) is None:
        raise InputError(f"{where} has the unit {unit!r}. Use s, ms, us or ns.")
    return scale * _checks.number(parse_number(str(value), mark, where), where, positive=positive)


def hertz(value: Any, unit: Any, where: str, mark: str | None = ".") -> float | None:
    """A frequency, of either sign. None for a blank."""
    if is_blank(value):
        return None
    if (scale := _HERTZ.get(str(unit).strip().lower())) is None:
        raise InputError(f"{where} has the unit {unit!r}. Use Hz, kHz, MHz or GHz.")
    return scale * parse_number(str(value), mark, where)


def qubit_number(value: Any) -> int:
    """A qubit's number, as JSON holds it: an integer, or text such as ``"12"``."""
    number = float(str(value))
    if isinstance(value, bool) or not number.is_integer():
        raise ValueError(f"{value!r} is not a qubit's number")
    return int(number)


def word(value: Any) -> str:
    """A name, free of padding and of letter case."""
    return " ".join(str(value).lower().split())
