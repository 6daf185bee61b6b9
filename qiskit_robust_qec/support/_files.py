"""Read text files with varied encodings, number formats and units, and write files atomically."""

import codecs
import json
import os
import re
import unicodedata
import uuid
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core._errors import InputError
from ..core._limits import require_memory
from ._file_limits import FileLimit

FilePath = str | os.PathLike[str]
#: The file names of a design and of trained circuits in a command's output folder.
DESIGN_FILE, CIRCUITS_FILE = "design.rqec", "circuits.rqec"
# Maps each byte order mark to its encoding. UTF-32 must be tested first, because its little-endian
# mark begins with the same two bytes as UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Matches an ambiguous number such as 1,234, whose separator could mark decimals or thousands.
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_text(path: FilePath, limit: FileLimit) -> str:
    """Return a file's text, and detect its encoding.

    The encoding may be UTF-8, UTF-16 or UTF-32. A file that is none of these is read as Latin-1.
    Latin-1 may garble the µ in µs, but :func:`seconds_per` accepts the garbled forms.
    """
    content = limit.read(path)
    require_memory(len(content), f"Reading {path}")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:400].count(0) > len(content[:400]) // 4:
        zeros_first = content[0:400:2].count(0) > content[1:400:2].count(0)
        encoding = "utf-16-be" if zeros_first else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged {encoding} text ({error.reason}).") from error
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    # Convert full-width characters to their ordinary forms. Normalising all characters would be
    # wrong, because it would change "41.5²" to "41.52".
    wide = [sign for sign in set(text) if unicodedata.decomposition(sign).startswith("<wide>")]
    text = text.translate({ord(sign): unicodedata.normalize("NFKC", sign) for sign in wide})
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def saved_file(name: FilePath) -> Path:
    """Return the path of a saved result. ``name`` is the file, or a command's output folder."""
    if not (path := Path(name)).is_dir():
        return path
    found = [path / file for file in (DESIGN_FILE, CIRCUITS_FILE) if (path / file).is_file()]
    if len(found) != 1:
        holds = "both {} and {}" if found else "neither {} nor {}"
        raise InputError(
            f"{path} is a folder with {holds.format(DESIGN_FILE, CIRCUITS_FILE)}. Name the file."
        )
    return found[0]


def parse_json(text: str, path: FilePath) -> Any:
    """Parse JSON, and convert all keys to lower case. ``path`` is used in the error message."""
    try:
        return json.loads(text, object_hook=lambda o: {k.strip().lower(): v for k, v in o.items()})
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error


def seconds_per(unit: str) -> float | None:
    """Return the seconds in a unit of time, or None if the unit is unknown.

    Microseconds may be written as ``us``, ``µs`` or ``microseconds``, or with a garbled µ.
    """
    unit = re.sub(r"sec(ond)?s?$", "s", unit.strip().lower())
    unit = re.sub(r"^([^\x00-\x7f]+|\?+|micro)", "u", unit)
    return _SECONDS.get(unit.replace("milli", "m").replace("nano", "n"))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, ``"."`` or ``","``, that the numbers among ``cells`` use.

    Ambiguous numbers such as 1,234 are ignored. If at least 80% of the remaining decimal numbers
    use the same mark, that mark is returned. Otherwise the result is None.
    """
    votes = Counter(
        match[1]
        for cell in map(str.strip, cells)
        if (match := re.fullmatch(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?", cell))
        and not _TWO_WAYS.fullmatch(cell)
    )
    return next((mark for mark, count in votes.items() if count >= 0.8 * votes.total()), None)


def parse_number(cell: str, mark: str | None, where: str) -> float:
    """Parse a number that has a decimal point or a decimal comma.

    ``mark`` is the file's usual decimal mark, and None means a point. An ambiguous number such as
    1,234 is accepted only if its separator is that mark. ``where`` names the cell in errors.
    """
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", cell.strip().lstrip("'"))
    if match := _TWO_WAYS.fullmatch(text):
        if match[1] != (mark or "."):
            raise InputError(
                f"{where}: {cell!r} is ambiguous, since {match[1]!r} could mark decimals or "
                "thousands. Write it with the file's usual decimal mark and no separator."
            )
    elif grouped := re.fullmatch(
        r"[+-]?\d{1,3}(?:(,)\d{3})+\.\d+|[+-]?\d{1,3}(?:(\.)\d{3})+,\d+", text
    ):
        text = text.replace(grouped[1] or grouped[2], "")
    if not _NUMBER.fullmatch(text := text.replace(",", ".")):
        raise InputError(f"{where}: {cell!r} is not a number. Correct it, or choose another qubit.")
    return float(text)


def write_atomically(path: FilePath, content: bytes) -> None:
    """Write a file so that an interruption cannot leave it half written.

    The content goes to a temporary file in the same folder, which then replaces ``path``.
    """
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        partial.unlink(missing_ok=True)
