"""A column of dates as people spell them. The order of day and month is never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from typing import Any

import dateutil.parser

from ..core._errors import InputError, without_warnings

#: The orders of day, month and year that a user can state.
DATE_ORDERS = ("dmy", "mdy", "ymd")

_SEPARATOR = r"\s*[-/.年月]\s*"
_NUMERIC = re.compile(
    rf"(?:[a-z]+[,.\s]+)?(\d{{1,4}}){_SEPARATOR}(\d\d?){_SEPARATOR}(\d{{1,4}})[.日]?"
    r"(?:(?:t|[,_\s]+)(.+))?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(20\d\d)(\d\d)(\d\d)(?:\.0|[t_\s]?(\d{4}.*))?", re.IGNORECASE)
# Spreadsheets count days, and Unix counts seconds or parts of them. These span 2009 to 2064.
_SERIAL_DAYS = re.compile(r"[45]\d{4}([.,]\d+)?")
_UNIX_TIME = re.compile(r"([12]\d{9})((?:\d{3}){1,3}|\.\d+)?")
_SERIAL_ORIGIN = datetime(1899, 12, 30, tzinfo=timezone.utc)
_CLOCK = re.compile(r"^(\d\d?)[-._](\d\d)(?:[-._](\d\d))?")
# A reading that takes the days for two-digit years has more different years than this.
_MOST_YEARS = 4
# A spelling is whole if it does not depend on which of these fills its gaps.
_FILLERS = datetime(2000, 1, 1), datetime(2004, 3, 2)

_Readings = dict[str, datetime]


def parse_dates(cells: Iterable[str], where: str, order: str | None = None) -> dict[str, datetime]:
    """The time that each cell stands for, taken as UTC if it names no zone.

    A cell such as 03/04/2026 is read in the one order that suits the whole column.

    Args:
        cells: The column.
        where: Names the column in messages.
        order: One of :data:`DATE_ORDERS`, if the user has stated it.
    """
    readings = {cell: _readings(cell) for cell in cells}
    for cell, found in readings.items():
        if not found:
            raise InputError(f"{where}: {cell!r} is not a whole date. Write it like 2026-02-04.")
    options = [
        {cell: found[name] for cell, found in readings.items()}
        for name in (DATE_ORDERS if order is None else [order])
        if all(name in found for found in readings.values())
    ]
    if not options:
        raise _no_order(readings, where, order)
    likely = [dates for dates in options if len({d.year for d in dates.values()}) <= _MOST_YEARS]
    first, *others = likely or options
    for other in others:
        for cell, date in first.items():
            if other[cell] != date:
                raise InputError(
                    f"{where} is ambiguous: {cell!r} could be {date:%d %B %Y} or "
                    f"{other[cell]:%d %B %Y}. Say which with date_order=dmy, mdy or ymd."
                )
    _refuse_half_converted(first, where)
    return first


def _refuse_half_converted(dates: dict[str, datetime], where: str) -> None:
    """A spreadsheet with the other order misreads the days up to 12, and leaves the rest."""
    converted = {c: date for c, date in dates.items() if not _is_in_figures(c)}
    left = {cell: date for cell, date in dates.items() if cell not in converted}
    if not converted or not left or any(date.day > 12 for date in converted.values()):
        return
    swapped = {cell: d.replace(month=d.day, day=d.month) for cell, d in converted.items()}
    if all(date.day > 12 for date in left.values()) and _span(swapped | left) < _span(dates):
        raise InputError(
            f"{where} mixes dates like {next(iter(converted))!r} and {next(iter(left))!r}. A "
            "spreadsheet seems to have swapped day and month in the first kind. Use the original."
        )


def _is_in_figures(cell: str) -> bool:
    """Whether a cell's order of day and month is open."""
    match = _NUMERIC.fullmatch(cell.strip().lstrip("'"))
    return match is not None and len(match[1]) < 4


def _span(dates: dict[str, datetime]) -> timedelta:
    return max(dates.values()) - min(dates.values()) if dates else timedelta()


def _no_order(readings: dict[str, _Readings], where: str, order: str | None) -> InputError:
    def misfit(name: str) -> str:
        return next(cell for cell, found in readings.items() if name not in found)

    if order is not None:
        return InputError(f"{where}: {misfit(order)!r} is not a date in the order {order}.")
    return InputError(
        f"{where} mixes orders of day and month, as in {misfit('mdy')!r} and {misfit('dmy')!r}. "
        "Write all like 2026-02-04."
    )


def _readings(cell: str) -> _Readings:
    """The time that a cell stands for under each order in which it makes sense."""
    text = cell.strip().lstrip("'")
    try:
        if match := _COMPACT.fullmatch(text) or _NUMERIC.fullmatch(text):
            return _numeric_readings(match)
        return {order: _in_words_or_counted(text, order) for order in DATE_ORDERS}
    except (ValueError, OverflowError):
        return {}


def _names_month(text: str) -> bool:
    words = re.findall(r"[a-z]+", text, re.IGNORECASE)
    return any(map(dateutil.parser.parserinfo().month, words))


def _numeric_readings(match: re.Match[str]) -> _Readings:
    *parts, clock = match.groups()
    if len(parts[0]) == 4:  # Nobody writes the day between the year and the month.
        return dict.fromkeys(DATE_ORDERS, _dated(parts, "ymd", clock))
    found = {}
    for order in DATE_ORDERS:
        try:
            found[order] = _dated(parts, order, clock)
        except ValueError:
            continue
    return found


def _dated(parts: list[str], order: str, clock: str | None) -> datetime:
    year, month, day = (parts[order.index(field)] for field in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(f"{year} is not a year")
    date = datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    if clock:
        clock = _CLOCK.sub(lambda match: ":".join(filter(None, match.groups())), clock)
        return _parsed(f"{date:%Y-%m-%d} {clock}")
    return _with_zone(date)


def _in_words_or_counted(text: str, order: str) -> datetime:
    if _SERIAL_DAYS.fullmatch(text):
        return _SERIAL_ORIGIN + timedelta(days=float(text.replace(",", ".")))
    if match := _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(int(match[1]), timezone.utc)
    if not _names_month(text):
        raise ValueError("no month is named")
    text = re.sub(r"\(.*\)$", "", text)  # JavaScript ends with the zone's name.
    first, second = (_parsed(text, default=fill, yearfirst=order == "ymd") for fill in _FILLERS)
    if first != second:
        raise ValueError("a part is missing")
    return first


def _parsed(text: str, **options: Any) -> datetime:
    """The date stays as it is written, so an unknown zone's name does no harm."""
    with without_warnings(dateutil.parser.UnknownTimezoneWarning):
        date = dateutil.parser.parse(text, **options)
    date.utcoffset()  # Raises for an impossible offset.
    return _with_zone(date)


def _with_zone(date: datetime) -> datetime:
    return date if date.tzinfo else date.replace(tzinfo=timezone.utc)
