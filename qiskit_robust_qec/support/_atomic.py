"""Writing a file so that an interruption leaves the earlier one whole."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from ._text import FilePath


def write_atomically(path: FilePath, content: bytes) -> None:
    """Write beside ``path``, flush to disk, and then rename over it."""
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
