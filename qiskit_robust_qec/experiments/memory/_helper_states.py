"""The states in which helpers begin the rounds of a memory experiment.

A reset fails more often on a 1 than on a 0, so one round's syndrome changes how the next round
starts. The helpers' joint state must therefore be carried from round to round. To keep that cheap,
the state is written as a sum of a few product operators, its *terms*:

- In term 0, each helper is in the state that a reset makes from |0⟩.
- In each further term, some helpers have the operator Z in place of that state. These terms correct
  for helpers that were reset from |1⟩.
- The last term is the helpers' state before the first round.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...core._transfer import DISCARDED, bit_states
from ...devices._patch import QubitPatch
from ...devices.idling._device_noise import DeviceNoise

# A term has its largest weight when all its helpers are reset from |1⟩. It is dropped if that
# weight is below this.
_NEGLIGIBLE = 1e-4


class HelperStates(NamedTuple):
    """The terms. A map between rounds has a 4 × 4 block on the data for each pair of terms.

    Attributes:
        starts: By term and wire, the operator in the Pauli basis.
        ends: By term and wire, the row vector that extracts the term's weight from the state after
            the resets.
    """

    starts: Array
    ends: Array

    @classmethod
    def of(
        cls, patch: QubitPatch, data: int, model: DeviceNoise, resets: Sequence[str]
    ) -> HelperStates:
        """The terms for each wire's reset instruction. A single round has no ``resets``."""
        first = model.start_states(patch.chip, patch.qubits)
        discarded = np.tile(DISCARDED, (patch.width, 1))
        if not resets or not model.spam_errors or patch.width == 1:
            return cls(first[None], discarded[None])
        of_zero, of_one = np.transpose(
            [
                model.reset_failures(patch.chip, *own)
                for own in zip(patch.qubits, resets, strict=True)
            ]
        )
        usual, helpers = bit_states(of_zero), [w for w in range(patch.width) if w != data]
        starts, ends = [], []
        for count in range(patch.width):
            for wires in map(list, itertools.combinations(helpers, count)):
                if math.prod(abs(of_one - of_zero)[wires]) >= _NEGLIGIBLE:
                    starts.append(usual.copy())
                    ends.append(discarded.copy())
                    starts[-1][wires] = ends[-1][wires] = [0, 0, 0, 1]
                    ends[-1][wires, 0] = -usual[wires, 3]
        return cls(np.array([*starts, first]), np.array([*ends, 0 * discarded]))

    @property
    def first(self) -> Array:
        """The map from the data to the terms, as the first round begins."""
        return np.eye(4 * len(self.starts))[:, -4:]
