"""Size limits for each kind of input file, so that a huge file is refused before it is read."""

import os
from typing import NamedTuple

from ..core._errors import InputError, TooLargeError
from ..core._limits import memory_limit

# If the memory limit is above this many GB, the size limits below grow in proportion to it.
_USUAL_MEMORY = 8.0


class _FolderError(InputError, IsADirectoryError):
    """A path names a folder where a file is needed. Callers may catch either base class."""


class FileLimit(NamedTuple):
    """The size limit for one kind of file.

    Attributes:
        kind: What error messages call such a file.
        megabytes: The limit, unless the user has raised the memory limit.
        remedy: The advice to give when a file is too large.
    """

    kind: str
    megabytes: int
    remedy: str = "Check that it is the right file"

    @property
    def most_bytes(self) -> int:
        """The size limit in bytes, scaled up if the user has raised the memory limit."""
        return int(1e6 * self.megabytes * max(memory_limit() / _USUAL_MEMORY, 1))

    def require_size(self, size: int, subject: object) -> None:
        """Raise an error that names ``subject`` if its ``size`` in bytes is over the limit."""
        if size > self.most_bytes:
            raise TooLargeError(
                f"{subject} holds {size / 1e6:,.1f} MB, over the limit of "
                f"{self.most_bytes / 1e6:,.0f} MB for {self.kind}. {self.remedy}. The limit grows "
                "with the memory limit: raise that with set_memory_limit() or ROBUST_QEC_MEMORY_GB."
            )

    def require_file(self, path: str | os.PathLike[str]) -> None:
        """Raise an error if ``path`` is a folder, or a file that is too large."""
        if os.path.isdir(path):
            raise _FolderError(f"{path} is a folder, where a file is needed. Name {self.kind}.")
        self.require_size(os.path.getsize(path), path)

    def read(self, path: str | os.PathLike[str]) -> bytes:
        """Return the bytes of a file, or raise an error if the file is too large."""
        self.require_file(path)
        with open(path, "rb") as file:
            # A pipe reports a size of 0. To detect an oversized pipe, read one byte past the limit.
            content = file.read(-1 if os.path.getsize(path) else self.most_bytes + 1)
        self.require_size(len(content), path)
        return content


# The advice for a history that is too large. A history is a device's calibration on many days.
_FEWER_DAYS = "Keep fewer days"
CALIBRATION = FileLimit("a calibration file", 20)
HISTORY_TABLE = FileLimit("a history's table", 100, _FEWER_DAYS)
HISTORY_FILES = FileLimit("a history's files together", 200, _FEWER_DAYS)
NOISE_MODEL = FileLimit("a noise model's JSON", 200, "Save the model of fewer qubits")
CIRCUIT = FileLimit("a file with a circuit or stabilisers", 20)
ARRAY = FileLimit("a .npy or .npz file", 1000)
ARCHIVE = FileLimit("a saved result", 2000)
ARCHIVE_HEADER = FileLimit("a saved result's header", 200)
