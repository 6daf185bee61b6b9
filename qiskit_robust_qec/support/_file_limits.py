"""The size limit of each kind of input file, checked before the file is read."""

import os
from typing import NamedTuple

from ..core._errors import InputError, TooLargeError
from ..core._limits import memory_limit

# The limits below are for this memory limit, in GB. A higher one raises them in proportion.
_USUAL_MEMORY = 8.0


class _FolderError(InputError, IsADirectoryError):
    """A folder stands where a file is needed. Callers may catch it as either of its bases."""


class FileLimit(NamedTuple):
    """A kind of file, and how large one may be."""

    kind: str
    megabytes: int
    remedy: str = "Check that it is the right file"

    @property
    def most_bytes(self) -> int:
        """The limit under the present memory limit."""
        return int(1e6 * self.megabytes * max(memory_limit() / _USUAL_MEMORY, 1))

    def require_size(self, size: int, subject: object) -> None:
        """Refuse ``subject`` if it has too many bytes."""
        if size > self.most_bytes:
            raise TooLargeError(
                f"{subject} holds {size / 1e6:,.1f} MB, over the limit of "
                f"{self.most_bytes / 1e6:,.0f} MB for {self.kind}. {self.remedy}. The limit grows "
                "with the memory limit: raise that with set_memory_limit() or ROBUST_QEC_MEMORY_GB."
            )

    def require_file(self, path: str | os.PathLike[str]) -> None:
        """Refuse a folder, and a file that is too large."""
        if os.path.isdir(path):
            raise _FolderError(f"{path} is a folder, where a file is needed. Name {self.kind}.")
        self.require_size(os.path.getsize(path), path)

    def read(self, path: str | os.PathLike[str]) -> bytes:
        """The bytes of a file that is within the limit."""
        self.require_file(path)
        with open(path, "rb") as file:
            # A pipe tells no size, so it is read just past the limit.
            content = file.read(-1 if os.path.getsize(path) else self.most_bytes + 1)
        self.require_size(len(content), path)
        return content


_FEWER_DAYS = "Keep fewer days"
CALIBRATION = FileLimit("a calibration file", 20)
HISTORY_TABLE = FileLimit("a history's table", 100, _FEWER_DAYS)
HISTORY_FILES = FileLimit("a history's files together", 200, _FEWER_DAYS)
NOISE_MODEL = FileLimit("a noise model's JSON", 200, "Save the model of fewer qubits")
CIRCUIT = FileLimit("a file with a circuit or stabilisers", 20)
ARRAY = FileLimit("a .npy or .npz file", 1000)
ARCHIVE = FileLimit("a saved result", 2000)
ARCHIVE_HEADER = FileLimit("a saved result's header", 200)
