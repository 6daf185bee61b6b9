"""Place the codes for waits on physical qubits, and estimate the noise of each placement.

A *placement* puts a code's data on a waiting qubit, and its helpers on free qubits nearby. The code
is used in *rounds*. Each round runs the encoder, stores the data, and runs the *decoder*, which is
the encoder's inverse.

Noise is described by its effect on a list of Pauli *observables*, which ``_codes`` defines. If the
noise shrinks an observable by a factor f, its *cost* for that observable is -log(f). The costs of
successive errors add up. Times are in ticks, the time unit of the schedule.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...devices._calibration import Qubits
from ...devices.gates._one_qubit import TrainableRotations
from ...protection.search._clifford_ansatz import is_clifford_like_cx
from ...protection.search._clifford_batch import CliffordBatch
from ...schedules._wait_noise import WaitNoise
from ._codes import CODES, exposure_of, parents_of

# A placement grows by one helper at a time, and tries only this many of the best free neighbours
# for each helper. This limits the number of placements on a densely coupled device.
_MAX_NEIGHBOURS = 3
# The share of the Paulis X, Y and Z that detuning and ZZ affect. Both rotate a qubit about Z, which
# changes X and Y only. During the gates, the model averages over the three Paulis.
_SHARE_THAT_PRECESSES = 2 / 3
# The minimum ratio of a round's duration to the estimated duration of its encoder and decoder.
_MIN_ROUND_RATIO = 2


class HelperReading(NamedTuple):
    """One way to measure a code's helpers.

    Attributes:
        name: The name of the measurement instruction. A helper that does not support this
            instruction uses ``measure``.
        costs: The cost of the readout errors, for each observable.
        false_alarms: The probability that some helper in |0⟩ is misread as 1.
        length: The duration of the measurement, in ticks.
    """

    name: str
    costs: Array
    false_alarms: float
    length: int


@dataclass(frozen=True, eq=False)
class PlacedCode:
    """A code on physical qubits. Each array has one cost for each observable.

    Attributes:
        code: The encoder.
        qubits: The data qubit, followed by the helpers.
        fixed: The cost of the encoder, two decoupling pulses and the decoder.
        rate: The cost of each tick between the encoder and the decoder.
        start: The cost of helpers that wrongly start in |1⟩. It applies only to the first round.
        midway: The helpers' measurement in the middle of the circuit.
        last: The helpers' measurement at the end of the circuit.
        spill: The error that the code adds to the circuit's other qubits in one round. It comes
            from ZZ during the encoder and the decoder.
        overhead: The approximate duration of the encoder and the decoder together, in ticks.
        shortest_round: The minimum duration of a round, in ticks. The encoder and the decoder
            always fit into this time.
        keeps_z: Whether the costs can tell the data's bit flips from its phase flips. This is True
            if the data qubit's first two-qubit gate is diagonal, as a CZ is. With another native
            gate, the data's X, Y and Z may be permuted relative to the observables.
    """

    code: CliffordBatch
    qubits: Qubits
    fixed: Array
    rate: Array
    start: Array
    midway: HelperReading
    last: HelperReading
    spill: float
    overhead: int
    shortest_round: int
    keeps_z: bool

    @property
    def helpers(self) -> Qubits:
        """The borrowed qubits."""
        return self.qubits[1:]

    def costs(self, lengths: Array | int) -> Array:
        """Return the costs of rounds with these durations, without ``start`` or any readout."""
        stored = np.maximum(np.asarray(lengths) - self.overhead, 0)
        return np.asarray(self.fixed + stored[..., None] * self.rate)


class CodePlacer:
    """Finds the free qubits that can be helpers, and places codes on them."""

    def __init__(self, noise: WaitNoise, midway_measurement: str) -> None:
        self._midway_measurement = midway_measurement
        self._noise = noise
        self._coupled: dict[int, list[int]] = defaultdict(list)
        self._free: dict[int, list[int]] = {}
        couplings = noise.chip.couplings
        entanglers = {coupling.entangler for coupling in couplings.values()}
        suitable = set(filter(is_clifford_like_cx, entanglers))
        #: Whether the device has a two-qubit gate that the codes can be built from.
        self.has_gates = bool(suitable)
        for (a, b), coupling in couplings.items():
            if coupling.entangler in suitable and coupling.figures.usable:
                self._coupled[a].append(b)
                self._coupled[b].append(a)

    def free_neighbours(self, qubit: int) -> list[int]:
        """Return the neighbours of ``qubit`` that are unused and can be helpers, the best first."""
        if qubit not in self._free:
            free = [
                q for q in self._coupled[qubit] if q not in self._noise.used and self.can_help(q)
            ]
            self._free[qubit] = sorted(free, key=lambda q: self._approximate_cost(qubit, q))
        return self._free[qubit]

    def can_help(self, qubit: int) -> bool:
        """Whether a qubit has the gates, readout and calibration data that a helper needs."""
        noise = self._noise
        if not self.can_encode(qubit) or not noise.can_read(qubit):
            return False
        return noise.readout(qubit).ticks is not None or not noise.chip.reads_midway

    def can_encode(self, qubit: int) -> bool:
        """Whether a qubit has the one-qubit gates and the calibration data that a code needs."""
        noise = self._noise
        return noise.knows(qubit) and isinstance(noise.chip.rotations([qubit]), TrainableRotations)

    def _approximate_cost(self, parent: int, helper: int) -> float:
        """Score a helper: the cost of one gate with ``parent``, plus idling for 50 gate lengths."""
        cost, length = self._noise.gate((parent, helper))
        return cost + 50 * length * (self._noise[helper].decay + self._noise[helper].dephasing)

    def placements(self, qubit: int, max_helpers: int) -> list[PlacedCode]:
        """List the placements with the data on ``qubit`` and at most ``max_helpers`` helpers."""
        trees = {shape: self._trees(qubit, shape) for shape in set(map(parents_of, CODES))}
        return [
            placed
            for code in CODES
            if code.width <= max_helpers + 1 and trees[parents_of(code)]
            for placed in placed_codes(
                code, trees[parents_of(code)], self._noise, self._midway_measurement
            )
        ]

    def _trees(self, root: int, parents: Sequence[int]) -> list[Qubits]:
        """List the ways to choose helpers that form a tree, with the data qubit as its ``root``.

        Each result is ``root`` followed by the helpers. Entry k + 1 of a result is coupled to entry
        ``parents[k]``.
        """
        trees: list[Qubits] = [(root,)]
        for parent in parents:
            trees = [
                (*tree, helper)
                for tree in trees
                for helper in [q for q in self.free_neighbours(tree[parent]) if q not in tree][
                    :_MAX_NEIGHBOURS
                ]
            ]
        return trees


def placed_codes(
    code: CliffordBatch, trees: Sequence[Qubits], noise: WaitNoise, midway_measurement: str
) -> list[PlacedCode]:
    """Place ``code`` on each of ``trees``, and estimate its noise there.

    Each tree is a tuple of physical qubits: the data qubit, followed by the helpers.
    """
    exposure = exposure_of(code)
    figures = attrgetter("decay", "dephasing", "pulse", "pulse_length", "longest_turn")
    own = np.array([[figures(noise[qubit]) for qubit in tree] for tree in trees])
    decay, dephasing, pulse, pulse_length, longest_turn = own.transpose(2, 0, 1)
    pairs = [[(tree[a], tree[b]) for (a, b), _ in code.gates] for tree in trees]
    gate, gate_length = np.array([list(map(noise.gate, row)) for row in pairs]).transpose(2, 0, 1)
    layer = (gate_length.max(axis=1) + pulse_length.max(axis=1))[:, None]
    overhead = 2 * exposure.layers * layer[:, 0]
    # In the worst case, the slowest one-qubit rotation precedes every layer of two-qubit gates, and
    # also follows the last layer.
    rotation_length = longest_turn.max(axis=1)
    longest_encoder = (
        exposure.layers * (rotation_length + gate_length.max(axis=1)) + rotation_length
    )
    shortest_round = np.maximum(_MIN_ROUND_RATIO * overhead, 2 * longest_encoder)

    # Detuning and ZZ rotate each qubit during the encoder and the decoder, which have no decoupling
    # pulses. `squared_angle` is the mean square of the angle in one layer. `inside` and `outside`
    # are sums of squared ZZ rates, with neighbours inside and outside the code. They are halved
    # because ZZ acts only while the neighbour is in |1⟩, which has probability 1/2.
    crosstalk = np.array([[noise.crosstalk(qubit, tree) for qubit in tree] for tree in trees])
    inside, outside, from_decays = crosstalk.transpose(2, 0, 1)
    squared_angle = (noise.detuning**2 + (inside + outside) / 2) * layer**2
    spill = outside.sum(axis=1) * (exposure.layers * layer[:, 0]) ** 2 / 8
    precession = _SHARE_THAT_PRECESSES * squared_angle / 2 @ exposure.awake**2
    fixed = exposure.cost_of_gates(gate, pulse, decay, dephasing, layer) + 2 * precession
    rate = exposure.rate_in_storage(decay, dephasing + from_decays)
    starts = [[0.0, *map(noise.start_cost, tree[1:])] for tree in trees] @ exposure.read
    readings = {
        name: _readings(name, exposure.read[1:], trees, noise)
        for name in {"measure", midway_measurement}
    }
    first_on_data = next(k for k, (wires, _) in enumerate(code.gates) if 0 in wires)
    return [
        PlacedCode(
            code=code,
            qubits=tree,
            fixed=fixed[k],
            rate=rate[k],
            start=starts[k],
            midway=readings[midway_measurement][k],
            last=readings["measure"][k],
            spill=float(spill[k]),
            overhead=int(overhead[k]),
            shortest_round=int(shortest_round[k]),
            keeps_z=noise.is_diagonal(pairs[k][first_on_data]),
        )
        for k, tree in enumerate(trees)
    ]


def _readings(
    name: str, is_read: Array, trees: Sequence[Qubits], noise: WaitNoise
) -> list[HelperReading]:
    """Return a ``HelperReading`` with the instruction ``name`` for each tree.

    ``is_read[h, k]`` is 1 if observable k contains the Z of helper h, and otherwise 0.
    """
    readouts = [[noise.readout(helper, name) for helper in tree[1:]] for tree in trees]
    zero, one, _ = np.array([[r.errors for r in row] for row in readouts]).transpose(2, 0, 1)
    # `zero` and `one` are the probabilities of misreading a 0 and a 1. The POVM element of the
    # outcome 0 is ((1 + one - zero) I + (1 - one - zero) Z) / 2.
    costs = -np.log1p(one - zero) @ (1 - is_read) - np.log1p(-one - zero) @ is_read
    lengths = [noise.clock.rounded_up(max(r.ticks or 0 for r in row)) for row in readouts]
    return list(map(HelperReading, [name] * len(trees), costs, zero.sum(axis=1).tolist(), lengths))
