"""``load``, which reads a saved ``Design`` or saved ``TrainedCircuits``."""

from .design._design import Design
from .design._loading import load_design
from .protection._trained import TrainedCircuits
from .protection._trained_file import FORMAT, read_trained
from .support._archive import archive_kind
from .support._files import FilePath, saved_file


def load(path: FilePath) -> Design | TrainedCircuits:
    """Read a saved design or saved circuits, and validate that they are complete and physical.

    Args:
        path: The file, or a folder of results that holds one design or one set of circuits.

    Returns:
        A :class:`Design` or :class:`TrainedCircuits`, whichever the file holds.

    Raises:
        InputError: If the file is damaged or too large, is another kind of file, or has a newer
            format. Also if the folder does not hold exactly one result.
        OSError: If the file cannot be opened.
    """
    path = saved_file(path)
    if archive_kind(path) == FORMAT:
        return TrainedCircuits(**read_trained(path))
    return load_design(path)
