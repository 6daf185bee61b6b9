"""Load a saved design as a ``Design``, or as a ``BlockDesign`` if the file holds a large code."""

from ..support._files import FilePath
from ._block_design import BlockDesign
from ._design import Design
from ._design_file import read_design


def load_design(path: FilePath) -> Design:
    """Read a file that :meth:`Design.save` wrote, and validate that it is complete and physical."""
    fields = read_design(path)
    return BlockDesign(**fields) if "_blocks" in fields else Design(**fields)
