"""A saved design, as the class that suits its content."""

from ..support._files import FilePath
from ._block_design import BlockDesign
from ._design import Design
from ._design_file import read_design


def load_design(path: FilePath) -> Design:
    """Read a design that :meth:`Design.save` wrote, and check that it is whole and physical."""
    fields = read_design(path)
    return BlockDesign(**fields) if "_blocks" in fields else Design(**fields)
