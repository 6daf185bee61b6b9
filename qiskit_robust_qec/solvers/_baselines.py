"""Recoveries in closed form."""

import numpy as np

from ..core._linalg import Array, choi_to_factor, complete_to_unitary, nearest_factor
from ._recovery import least_rank


def repaired(factor: Array) -> Array:
    """The nearest exact channel, completed on the states that ``factor`` leaves out."""
    n, d, rank = factor.shape
    missing = max(least_rank(n, d) - rank, 0)
    return nearest_factor(np.pad(factor, ((0, 0), (0, 0), (0, missing))))


def decoding(encoding: Array) -> Array:
    """The factor that undoes the encoding unitary and discards the ancillas."""
    n, d = encoding.shape
    rank = least_rank(n, d)
    unitary = np.pad(complete_to_unitary(encoding), ((0, 0), (0, rank * d - n)))
    return np.ascontiguousarray(unitary.reshape(n, rank, d).swapaxes(1, 2))


def petz(matrix: Array, d: int) -> Array:
    """The factor of the Petz map, ``R_e = C† E_e† N(C C†)^(-1/2)``."""
    return repaired(choi_to_factor(matrix, d, cutoff=1e-16))
