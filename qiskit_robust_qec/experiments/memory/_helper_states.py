"""The state of the helpers at the start of each round of a memory experiment.

A round encodes the data qubit, stores it, and recovers it. The helpers are reset between rounds. A
reset can fail more often on |1⟩ than on |0⟩, so one round's syndrome changes the state in which the
next round starts. A prediction must therefore carry the helpers' joint state from round to round.

To keep that cheap, the joint state is written as a weighted sum of a few *terms*. Each term is a
tensor product with one operator for each helper:

- In the first term, each helper is in the state that a reset produces from |0⟩.
- In each middle term, some helpers have the operator Z in place of that state. These terms correct
  for helpers that were reset from |1⟩.
- The last term is the helpers' state before the first round.

A *wire* is a qubit's index in the code's circuits.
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

# The threshold below which a middle term is dropped. For each helper that has Z in the term, take
# the difference between the reset's failure probabilities from |1⟩ and from |0⟩. The product of
# those differences is compared with this threshold.
_NEGLIGIBLE = 1e-4


class HelperStates(NamedTuple):
    """The terms of the helpers' state.

    Together with the data qubit, the state is a vector that has four Pauli components for each
    term. A round's transfer matrix therefore has a 4 × 4 block for each pair of terms.

    Attributes:
        starts: The operator that each term puts on each wire, ``[term, wire, Pauli]``.
        ends: Row vectors, ``[term, wire, Pauli]``. Applying a term's vectors to the helpers after
            their resets gives that term's weight in the next round.
    """

    starts: Array
    ends: Array

    @classmethod
    def of(
        cls, patch: QubitPatch, data: int, model: DeviceNoise, resets: Sequence[str]
    ) -> HelperStates:
        """Compute the terms for the qubits of ``patch``.

        Args:
            patch: The physical qubit of each wire.
            data: The wire of the data qubit. All other wires are helpers.
            model: The noise model. If its resets never fail, a single term is enough.
            resets: The name of each wire's reset instruction. Empty if there is only one round.
        """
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
        """The matrix that maps the data qubit's input state to the state before the first round."""
        return np.eye(4 * len(self.starts))[:, -4:]
