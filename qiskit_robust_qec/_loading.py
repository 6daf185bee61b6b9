"""Reading any saved result."""

from .design._design import Design, load_design
from .protection._trained import TrainedCircuits
from .protection._trained_file import FORMAT, read_trained
from .support._archive import archive_kind
from .support._files import FilePath


def load(path: FilePath) -> Design | TrainedCircuits:
    """Read a saved design or saved circuits, and check that the file is whole and physical.

    Returns:
        A :class:`Design` or :class:`TrainedCircuits`, whichever the file holds.

    Raises:
        InputError: If the file is damaged, of another kind or of a newer format, or too large for
            the memory limit.
        OSError: If it cannot be opened.
    """
    if archive_kind(path) == FORMAT:
        return TrainedCircuits(**read_trained(path))
    return load_design(path)
