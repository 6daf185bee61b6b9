"""Recoveries that have a closed form, and the repair of an inexact recovery.

Each function returns a *factor*, the array of a recovery's Kraus operators that ``core/_linalg.py``
defines.
"""

import numpy as np

from ..core._linalg import Array, choi_to_factor, complete_to_unitary, nearest_factor
from ._recovery import least_rank


def repaired(factor: Array) -> Array:
    """Return the trace-preserving factor that is nearest to ``factor``.

    If ``factor`` has too few Kraus operators to preserve the trace, operators are added.
    """
    n, d, rank = factor.shape
    missing = max(least_rank(n, d) - rank, 0)
    return nearest_factor(np.pad(factor, ((0, 0), (0, 0), (0, missing))))


def decoding(encoding: Array) -> Array:
    """Return the recovery that inverts the encoding unitary and discards the ancillas."""
    n, d = encoding.shape
    rank = least_rank(n, d)
    unitary = np.pad(complete_to_unitary(encoding), ((0, 0), (0, rank * d - n)))
    return np.ascontiguousarray(unitary.reshape(n, rank, d).swapaxes(1, 2))


def petz(matrix: Array, d: int) -> Array:
    """Return the Petz recovery for a fidelity matrix (see ``NoiseMap``) and logical dimension d.

    Its operators are ``R_e = C† E_e† N(C C†)^(-1/2)``, where ``C`` is the encoding and ``N`` is the
    noise channel with the Kraus operators ``E_e``.
    """
    return repaired(choi_to_factor(matrix, d, cutoff=1e-16))
