"""The recovery that Leung, Nielsen, Chuang and Yamamoto gave for their four-qubit code."""

from __future__ import annotations

import numpy as np

from ..core._linalg import Array, kraus_to_factor
from ._code import Code
from ._known import leung


def is_leung(code: Code) -> bool:
    """Whether the codewords are those of :func:`leung`."""
    words = np.asarray(code)
    return words.shape == (16, 2) and np.allclose(words, np.asarray(leung()))


def leung_recovery(damping: float) -> Array:
    """The factor of the recovery for this probability of decay.

    The parities of the two pairs tell whether a qubit decayed. If none did, a rotation undoes the
    imbalance in the first codeword. If one did, a filter evens out the two amplitudes, and may
    fail. After a decay in each pair the recovery gives up, and leaves a random state.
    """
    state, kept = np.eye(16), 1 - damping
    zero, one = np.eye(2)
    tilt = np.arctan(kept**2)
    even = (state[0b0011] + state[0b1100]) / np.sqrt(2)
    operators = [
        np.array([np.cos(tilt) * state[0b0000] + np.sin(tilt) * state[0b1111], even]),
        np.array([np.sin(tilt) * state[0b0000] - np.cos(tilt) * state[0b1111], 0 * even]),
        np.outer(zero, state[0b0011] - state[0b1100]) / np.sqrt(2),
    ]
    for qubit in range(4):
        from_zero, from_one = state[0b1111 ^ 1 << qubit], state[1 << (qubit ^ 1)]
        operators.append(np.array([from_zero, kept * from_one]))
        operators.append(np.sqrt(1 - kept**2) * np.outer(one, from_one))
    for both in (0b0101, 0b0110, 0b1001, 0b1010):
        operators += [np.outer(guess, state[both]) / np.sqrt(2) for guess in (zero, one)]
    return kraus_to_factor(np.array(operators))
