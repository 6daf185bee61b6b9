"""The state of the helpers at the start of each round of a memory experiment.

A round encodes the data qubit, stores it, and recovers it. The helpers are reset between rounds. A
reset can fail more often on |1⟩ than on |0⟩, so a helper's state after the reset depends on its
state before. A prediction must therefore carry the helpers' joint state from round to round.

A reset takes a helper from |0⟩ to some state ρ. It takes |1⟩ to ρ + c Z, where Z is the Pauli
matrix and c is a small number. After the resets, the helpers' joint state is therefore a weighted
sum of products, called *terms*. With two helpers, the terms are ρ⊗ρ, Z⊗ρ, ρ⊗Z and Z⊗Z.

The term with ρ on every helper is listed first. One extra term is listed last. It is the helpers'
state before the first round, when no reset has run.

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

# A term's weight is at most the product of |c| over the helpers on which the term has Z. If that
# product is below this value, the term is dropped.
_NEGLIGIBLE = 1e-4


class HelperStates(NamedTuple):
    """The terms of the helpers' state.

    The joint state of the data qubit and the helpers is stored as one vector. For each term, that
    vector holds the data qubit's four Pauli components. A round's transfer matrix therefore has a
    4 × 4 block for each pair of terms.

    Attributes:
        starts: The operator that each term puts on each wire, ``[term, wire, Pauli]``.
        ends: One product observable for each term, ``[term, wire, Pauli]``. Its expectation value
            on the helpers after the resets is the term's weight in the next round.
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
        """The matrix that maps the data qubit's input to the joint state before the first round.

        It puts the input's four Pauli components into the last term, and zeros into the others.
        """
        return np.eye(4 * len(self.starts))[:, -4:]
