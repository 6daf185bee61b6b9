"""Choose the search for a code that suits a problem's noise."""

from ...noise._symmetric import symmetric_qubits
from .._problem import DesignProblem
from ._joint_search import JointSearch
from ._near_sector_search import NearSectorSearch
from ._sector_search import SectorSearch
from ._symmetric_search import SymmetricSearch


def search_for(problem: DesignProblem) -> type[JointSearch]:
    """The search class that best exploits the symmetry of the noise."""
    if symmetric_qubits(problem.ensemble):
        return SymmetricSearch
    if SectorSearch.suits(problem):
        return SectorSearch
    return NearSectorSearch if NearSectorSearch.suits(problem) else JointSearch
