"""Convert a symmetric code between the basis of Dicke states and the basis of all its qubits.

A *symmetric* code is unchanged by any permutation of its q qubits. Its encoding can be written with
one row for each of the q + 1 Dicke states. To *expand* the code is to write it with one row for
each of the ``2**q`` computational basis states.
"""

import numpy as np

from ..codes._code import Code
from ..core import _checks
from ..core._blocks import BlockLayout, fewest_columns
from ..core._errors import InputError, TooLargeError
from ..core._linalg import Array, factor_to_kraus, kraus_to_factor
from ..core._spins import dicke_states, part_sizes, spin_bases

# The maximum number of qubits to expand. The expanded matrices grow exponentially with the qubits.
_MOST_QUBITS = 10


def expanded_encoding(encoding: Array) -> Array:
    """Convert an encoding from the Dicke states to the computational basis."""
    if (qubits := len(encoding) - 1) > _MOST_QUBITS:
        raise TooLargeError(
            f"A symmetric code expands on up to {_MOST_QUBITS} qubits, but this one has {qubits}."
        )
    return np.asarray(dicke_states(qubits) @ encoding)


def expanded_recovery(operators: Array, qubits: int) -> Array:
    """Convert the Kraus operators of a symmetric design's recovery to the computational basis.

    The space of the qubits splits into subspaces of definite total spin. Most values of the spin
    have several such subspaces, called copies. ``operators`` are given for just one copy of each
    spin, and the expanded recovery applies them to every copy.
    """
    factor, parts = kraus_to_factor(operators), []
    for copies, span in zip(spin_bases(qubits), BlockLayout(part_sizes(qubits)).spans, strict=True):
        own = fewest_columns(factor[span])
        parts += [np.tensordot(basis, own, 1) for basis in copies]
    return factor_to_kraus(np.concatenate(parts, axis=2))


def on_dicke_states(code: Code, qubits: int) -> Array:
    """Return a code's encoding in the basis of Dicke states.

    ``code`` may be given in that basis or in the computational basis. If it is not a symmetric code
    on ``qubits`` qubits, an ``InputError`` is raised.
    """
    encoding, knows_its_qubits = np.asarray(code), code._is_on_qubits or code.stabilizers
    own = code._symmetric_qubits or (code.num_qubits if knows_its_qubits else None)
    if own not in (None, qubits):
        raise InputError(f"The code is on {own} qubits, but the symmetric noise is on {qubits}.")
    if len(encoding) == qubits + 1:
        return encoding
    if len(encoding) == 2**qubits:
        reduced = dicke_states(qubits).T @ encoding
        if np.linalg.norm(reduced) ** 2 >= encoding.shape[1] - _checks.ROUNDING:
            return _checks.isometry(reduced, "The code")
        raise InputError(
            "The code changes when qubits are exchanged, so it does not fit symmetric noise. Use "
            "noise.from_product for it."
        )
    raise InputError(
        f"Symmetric noise on {qubits} qubits needs a code with a row for each of {qubits + 1} "
        f"Dicke states, but the code has {len(encoding)} rows."
    )
