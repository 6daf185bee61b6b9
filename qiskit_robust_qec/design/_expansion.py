"""Between codes on the Dicke states and the same codes on whole qubits."""

import numpy as np

from ..codes._code import Code
from ..core import _checks
from ..core._blocks import BlockLayout, fewest_columns
from ..core._errors import InputError, TooLargeError
from ..core._linalg import Array, factor_to_kraus, kraus_to_factor
from ..core._spins import dicke_states, part_sizes, spin_bases

_MOST_QUBITS = 10


def expanded_encoding(encoding: Array) -> Array:
    """A symmetric code on whole qubits."""
    if (qubits := len(encoding) - 1) > _MOST_QUBITS:
        raise TooLargeError(
            f"A symmetric code expands on up to {_MOST_QUBITS} qubits, but this one has {qubits}."
        )
    return np.asarray(dicke_states(qubits) @ encoding)


def expanded_recovery(operators: Array, qubits: int) -> Array:
    """A recovery on total spins as one on whole qubits, which treats each copy of a spin alike."""
    factor, parts = kraus_to_factor(operators), []
    for copies, span in zip(spin_bases(qubits), BlockLayout(part_sizes(qubits)).spans, strict=True):
        own = fewest_columns(factor[span])
        parts += [np.tensordot(basis, own, 1) for basis in copies]
    return factor_to_kraus(np.concatenate(parts, axis=2))


def on_dicke_states(code: Code, qubits: int) -> Array:
    """The code for symmetric noise, from either form."""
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
