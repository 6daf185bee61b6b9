"""The logical channel of a large code: encoding, noise, and a recovery stored in blocks.

A *block* is the set of basis states with one syndrome of the code's Z stabilisers (see
``core/_cosets.py``). The noise must commute with each qubit's Z, but need not be the noise for
which the recovery was designed.
"""

from collections.abc import Mapping

import numpy as np

from ...core._cosets import CosetCode
from ...core._linalg import Array
from ...core._system import ErrorSystem
from ...core._threads import one_thread
from ._all_blocks import shared_tolerance
from ._block_noise import BlockNoise
from ._recoveries import BlockRecovery, PauliCorrections

# Unlikely errors are omitted, up to this total probability.
_ACCURACY = 1e-13


def logical_choi(
    code: CosetCode, recoveries: Mapping[int, BlockRecovery], noise: ErrorSystem, *, is_pauli: bool
) -> Array:
    """Return the logical channel's Choi tensor, indexed ``[output, input, output, input]``.

    The tensor is in the logical basis of ``code.words``. ``recoveries`` maps block numbers to
    recoveries, and may lack some blocks. If ``is_pauli`` is True, a missing block gets a default
    ``PauliCorrections`` table, which applies no logical X or Z. Otherwise a missing block outputs
    the maximally mixed state.
    """
    d, size = code.words.shape
    blocks, weights = BlockNoise(code, [noise]), np.ones(1)
    default = PauliCorrections(np.zeros(size, np.uint8)) if is_pauli else None
    choi = np.zeros(4 * (d,), complex)
    with one_thread():
        for block, allowed in shared_tolerance(blocks.block_chances(weights), _ACCURACY):
            if (recovery := recoveries.get(block, default)) is not None:
                choi += recovery.choi(code, blocks.columns(block, weights, allowed))
    given_up = np.eye(d) - np.einsum("ijik->jk", choi)
    return np.asarray(choi + np.einsum("ik,jl->ijkl", np.eye(d) / d, given_up))
