"""Read and write the package's ``.rqec`` files.

Such a file is a zip archive that holds one JSON header and any number of NumPy arrays. The header's
``format`` entry names the *kind* of file, such as ``"qiskit-robust-qec design"``. The header's
``version`` entry is the version of that format.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit.circuit.exceptions import CircuitError

from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Array
from ._file_limits import ARCHIVE, ARCHIVE_HEADER
from ._files import FilePath, write_atomically

_HEADER = "header.json"
# The exceptions that reading a damaged archive can raise.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError)
# Maps each kind of file to what it holds, and to advice on how to read it. An error message quotes
# both if a user passes the wrong kind, which happens easily because all kinds end in .rqec.
_CONTENTS = {
    "qiskit-robust-qec design": ("a design", "Read it with load."),
    "qiskit-robust-qec circuits": ("trained circuits", "Read it with load."),
    "qiskit-robust-qec device": ("a device", "Read it with load_device, or as a --calibration."),
    "qiskit-robust-qec counts": (
        "the counts of a tomography",
        "Read it with design_from_counts, or robust-qec tomography --counts.",
    ),
    "qiskit-robust-qec memory counts": (
        "the counts of a memory experiment",
        "Give it to memory_experiment as counts_path, or repeat the robust-qec memory command.",
    ),
    "qiskit-robust-qec comparison counts": (
        "the counts of a comparison",
        "Give it to compare as counts_path, or repeat the robust-qec compare command.",
    ),
    "qiskit-robust-qec recalibration counts": (
        "the counts of a recalibration",
        "Give it to recalibrate as counts_path. The command saves its results in device.rqec.",
    ),
}


def write_archive(
    path: FilePath, kind: str, version: int, fields: Mapping[str, Any], **arrays: Array
) -> None:
    """Write an archive atomically. The header holds ``kind``, ``version`` and the ``fields``."""
    header = {"format": kind, "version": version, **fields}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1, allow_nan=False))
        for name, array in arrays.items():
            stream = io.BytesIO()
            np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), stream.getvalue())
    write_atomically(path, content.getvalue())


def _read(path: FilePath, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a file's header, and its arrays by name.

    The header must name this ``kind``, and a version from 1 to ``newest``.
    """
    ARCHIVE.require_file(path)
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = _header(archive, path)
                _check_version(path, header, kind, newest)
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                return header, {name[:-4]: _array(_entry(archive, name)) for name in names}
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{path} is truncated, damaged or not a {kind} file ({error}). Use another copy."
            ) from error


def _header(archive: zipfile.ZipFile, path: FilePath) -> Any:
    """Return the parsed header, after validating the archive's unpacked size against the limits."""
    size = sum(entry.file_size for entry in archive.infolist())
    ARCHIVE.require_size(size, f"{path}, unpacked,")
    ARCHIVE_HEADER.require_size(archive.getinfo(_HEADER).file_size, f"The header of {path}")
    require_memory(size // 4, f"Loading {path}")
    return json.loads(_entry(archive, _HEADER))


def _entry(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpack one entry of the archive, reading no more than the entry's declared size."""
    with archive.open(name) as stream:
        return stream.read(archive.getinfo(name).file_size)


def archive_kind(path: FilePath) -> str | None:
    """Return the kind of file that the header names, or None if the header cannot be read."""
    try:
        ARCHIVE.require_file(path)
        with zipfile.ZipFile(path) as archive:
            header = _header(archive, path)
    except _DAMAGE:
        return None
    return header.get("format") if isinstance(header, dict) else None


def _check_version(path: Any, header: Any, kind: str, newest: int) -> None:
    found = header.get("format") if isinstance(header, dict) else None
    if found != kind:
        if isinstance(found, str) and found in _CONTENTS:
            content, reader = _CONTENTS[found]
            raise InputError(f"{path} holds {content}, which cannot be used here. {reader}")
        raise InputError(f"{path} is not a {kind} file: its header has the format {found!r}.")
    version = header.get("version")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, newer than the {newest} that this release "
            "reads. Upgrade qiskit-robust-qec."
        )


def _array(content: bytes) -> Array:
    """Parse the bytes of a ``.npy`` file of numbers.

    A false shape in the file could exhaust the memory, so the shape must match the number of bytes.
    """
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if (
        dtype.kind not in "iufc"
        or math.prod(shape) * dtype.itemsize != len(content) - stream.tell()
    ):
        raise ValueError(f"an array of {dtype} with shape {shape} does not match its data")
    return np.frombuffer(stream.read(), dtype).reshape(shape, order="F" if fortran else "C")


@contextmanager
def read_archive(path: FilePath, kind: str, newest: int) -> Iterator[tuple[Any, dict[str, Array]]]:
    """Open a file of this ``kind``, and yield its header and its arrays by name.

    ``newest`` is the highest version that the caller can read. An exception such as ``KeyError`` or
    ``ValueError`` inside the ``with`` block becomes an ``InputError``, which says that the file is
    damaged. So callers should interpret the header inside the block.
    """
    content = _read(path, kind, newest)
    try:
        yield content
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}. Use another copy.") from error
    except (AttributeError, CircuitError, IndexError, TypeError, ValueError) as error:
        cause = str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}. Use another copy.") from error
