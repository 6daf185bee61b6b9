"""The logical channel of a recovery on blocks, under any noise that commutes with each Z."""

from collections.abc import Mapping

import numpy as np

from ...core._cosets import CosetCode
from ...core._linalg import Array
from ...core._system import ErrorSystem
from ...core._threads import one_thread
from ._all_blocks import shared_tolerance
from ._block_noise import BlockNoise
from ._recoveries import BlockRecovery, PauliCorrections

# The total chance of the errors that are not followed.
_ACCURACY = 1e-13


def logical_choi(
    code: CosetCode, recoveries: Mapping[int, BlockRecovery], noise: ErrorSystem, *, is_pauli: bool
) -> Array:
    """The Choi tensor in the code's own logical basis, indexed by output, input, output, input.

    In a block that has no recovery, a Pauli decoder takes its first correction for each syndrome.
    Any other recovery gives up there, and returns the maximally mixed state.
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
