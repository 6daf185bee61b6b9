"""Parse a table's column of dates, in the many formats that people and spreadsheets write.

A cell such as 03/04/2026 is ambiguous, so each cell is parsed in every *order*: day-month-year,
month-day-year and year-month-day. The order that is valid for the whole column is used. If several
plausible orders give different dates, the user must state the order.
"""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from typing import Any

import dateutil.parser

from ..core._errors import InputError, without_warnings

#: The orders of day, month and year that a user can state.
DATE_ORDERS = ("dmy", "mdy", "ymd")

# The separator between day, month and year. Chinese and Japanese dates use 年 and 月.
_SEPARATOR = r"\s*[-/.年月]\s*"
# Three numbers with separators, and an optional weekday and time, as in "Wed, 04/02/2026 13:00".
_NUMERIC = re.compile(
    rf"(?:[a-z]+[,.\s]+)?(\d{{1,4}}){_SEPARATOR}(\d\d?){_SEPARATOR}(\d{{1,4}})[.日]?"
    r"(?:(?:t|[,_\s]+)(.+))?",
    re.IGNORECASE,
)
# A date with no separators, and an optional time, as in 20260204 or 20260204T1300.
_COMPACT = re.compile(r"(20\d\d)(\d\d)(\d\d)(?:\.0|[t_\s]?(\d{4}.*))?", re.IGNORECASE)
# A spreadsheet's date, in days since _SERIAL_ORIGIN. The pattern covers the years 2009 to 2064.
_SERIAL_DAYS = re.compile(r"[45]\d{4}([.,]\d+)?")
# A Unix time in seconds, milliseconds, microseconds or nanoseconds. Group 1 is the whole seconds.
_UNIX_TIME = re.compile(r"([12]\d{9})((?:\d{3}){1,3}|\.\d+)?")
_SERIAL_ORIGIN = datetime(1899, 12, 30, tzinfo=timezone.utc)
# A time of day whose separator is not a colon, as in 13-05-00.
_CLOCK = re.compile(r"^(\d\d?)[-._](\d\d)(?:[-._](\d\d))?")
# If several orders are valid, those that give at most this many distinct years are preferred. A
# real column rarely covers more years, but a wrong order can mistake the days for two-digit years.
_MOST_YEARS = 4
# These two dates detect an incomplete cell. dateutil fills a missing year, month or day from a
# default date, so an incomplete cell gives different results with these two defaults.
_FILLERS = datetime(2000, 1, 1), datetime(2004, 3, 2)

# The possible meanings of one cell. Each key is an order, and its value is the resulting date.
_Readings = dict[str, datetime]


def parse_dates(cells: Iterable[str], where: str, order: str | None = None) -> dict[str, datetime]:
    """Map each cell to its date and time. A time with no time zone is taken as UTC.

    All cells are read in the same order of day, month and year.

    Args:
        cells: The cells of the column.
        where: The column's name, for error messages.
        order: One of :data:`DATE_ORDERS`, if the user has stated the order.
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
    """Refuse a column in which a spreadsheet seems to have swapped some days and months.

    Suppose that a spreadsheet expects the month first, but is given dates with the day first. It
    rewrites 03/04/2026 (3 April) as 2026-03-04. It leaves 13/04/2026 alone, because there is no
    month 13. The column then mixes two formats. Every rewritten date has a day up to 12, and every
    untouched date has a day above 12.

    A correct column could show this pattern by chance. The column is therefore refused only if
    swapping the days and months back would also shorten its range of dates.
    """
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
    """Whether a cell is a numeric date like 03/04/2026. A date like 2026-04-03 does not count."""
    match = _NUMERIC.fullmatch(cell.strip().lstrip("'"))
    return match is not None and len(match[1]) < 4


def _span(dates: dict[str, datetime]) -> timedelta:
    return max(dates.values()) - min(dates.values()) if dates else timedelta()


def _no_order(readings: dict[str, _Readings], where: str, order: str | None) -> InputError:
    """Return the error for a column that is invalid in the stated order, or in every order."""

    def misfit(name: str) -> str:
        return next(cell for cell, found in readings.items() if name not in found)

    if order is not None:
        return InputError(f"{where}: {misfit(order)!r} is not a date in the order {order}.")
    return InputError(
        f"{where} mixes orders of day and month, as in {misfit('mdy')!r} and {misfit('dmy')!r}. "
        "Write all like 2026-02-04."
    )


def _readings(cell: str) -> _Readings:
    """Parse a cell in every order, and return the valid results by order."""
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
    """Parse a date that names its month, a spreadsheet's count of days, or a Unix time."""
    if _SERIAL_DAYS.fullmatch(text):
        return _SERIAL_ORIGIN + timedelta(days=float(text.replace(",", ".")))
    if match := _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(int(match[1]), timezone.utc)
    if not _names_month(text):
        raise ValueError("no month is named")
    text = re.sub(r"\(.*\)$", "", text)  # JavaScript appends the time zone's name in brackets.
    first, second = (_parsed(text, default=fill, yearfirst=order == "ymd") for fill in _FILLERS)
    if first != second:
        raise ValueError("a part is missing")
    return first


def _parsed(text: str, **options: Any) -> datetime:
    """Parse a date with dateutil, and ignore the name of an unknown time zone.

    Ignoring the name is harmless, because the calendar date stays as it was written.
    """
    with without_warnings(dateutil.parser.UnknownTimezoneWarning):
        date = dateutil.parser.parse(text, **options)
    date.utcoffset()  # Raises for an impossible offset.
    return _with_zone(date)


def _with_zone(date: datetime) -> datetime:
    return date if date.tzinfo else date.replace(tzinfo=timezone.utc)
