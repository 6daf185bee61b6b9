"""Each way to lay a code on a waiting qubit and its free neighbours, and what it costs there."""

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

# On a densely coupled device, only this many of a qubit's neighbours are tried: the best.
_MAX_NEIGHBOURS = 3
# A Z rotation changes two of the three Paulis on a wire: X and Y.
_SHARE_THAT_PRECESSES = 2 / 3
# A round lasts at least this many times as long as its gates usually do.
_MIN_ROUND_RATIO = 2


class HelperReading(NamedTuple):
    """One way to read a code's helpers.

    Attributes:
        name: The instruction, wherever a helper has it.
        costs: By observable.
        false_alarms: The chance of a flag with no error.
        length: The ticks that it takes.
    """

    name: str
    costs: Array
    false_alarms: float
    length: int


@dataclass(frozen=True, eq=False)
class PlacedCode:
    """A code on physical qubits, the data's first. Costs are by observable.

    Attributes:
        fixed: The cost of encoding, an echo, and decoding.
        rate: The cost of each tick between the encoder and the decoder.
        start: The cost of helpers that start in |1⟩, which counts once for all rounds.
        midway: How the helpers are read while the circuit goes on.
        last: How they are read at its end.
        spill: The error that a round's gates cause on the circuit's other qubits, through ZZ.
        overhead: About how many ticks encoding and decoding take.
        shortest_round: The fewest ticks for a round. Its gates are sure to fit into those.
        keeps_z: Whether the data's Z is the code's logical Z. Other gates than CZ may turn it.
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
        """The costs of rounds of these lengths, before any readout."""
        stored = np.maximum(np.asarray(lengths) - self.overhead, 0)
        return np.asarray(self.fixed + stored[..., None] * self.rate)


class CodePlacer:
    """Finds the helpers that a device offers a circuit."""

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
        """The working neighbours that the circuit does not use, the best first."""
        if qubit not in self._free:
            free = [
                q for q in self._coupled[qubit] if q not in self._noise.used and self.can_help(q)
            ]
            self._free[qubit] = sorted(free, key=lambda q: self._approximate_cost(qubit, q))
        return self._free[qubit]

    def can_help(self, qubit: int) -> bool:
        """Whether a qubit has the gates and the figures that a helper needs."""
        noise = self._noise
        if not self.can_encode(qubit) or not noise.can_read(qubit):
            return False
        return noise.readout(qubit).ticks is not None or not noise.chip.reads_midway

    def can_encode(self, qubit: int) -> bool:
        """Whether a qubit has the one-qubit gates and the figures that a code needs."""
        noise = self._noise
        return noise.knows(qubit) and isinstance(noise.chip.rotations([qubit]), TrainableRotations)

    def _approximate_cost(self, parent: int, helper: int) -> float:
        """The cost of a gate to the helper, and of its wait for the length of fifty such gates."""
        cost, length = self._noise.gate((parent, helper))
        return cost + 50 * length * (self._noise[helper].decay + self._noise[helper].dephasing)

    def placements(self, qubit: int, max_helpers: int) -> list[PlacedCode]:
        """Every code of up to ``max_helpers`` helpers, in each way that it fits here."""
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
    """The code on each of ``trees``, which give the qubit for each wire."""
    exposure = exposure_of(code)
    figures = attrgetter("decay", "dephasing", "pulse", "pulse_length", "longest_turn")
    own = np.array([[figures(noise[qubit]) for qubit in tree] for tree in trees])
    decay, dephasing, pulse, pulse_length, longest_turn = own.transpose(2, 0, 1)
    pairs = [[(tree[a], tree[b]) for (a, b), _ in code.gates] for tree in trees]
    gate, gate_length = np.array([list(map(noise.gate, row)) for row in pairs]).transpose(2, 0, 1)
    layer = (gate_length.max(axis=1) + pulse_length.max(axis=1))[:, None]
    overhead = 2 * exposure.layers * layer[:, 0]
    # At worst, the longest turn comes before each layer of gates and after the last.
    rotation_length = longest_turn.max(axis=1)
    longest_encoder = (
        exposure.layers * (rotation_length + gate_length.max(axis=1)) + rotation_length
    )
    shortest_round = np.maximum(_MIN_ROUND_RATIO * overhead, 2 * longest_encoder)

    # Nothing echoes detuning and ZZ while the gates run. A neighbour is in |1⟩ half of the time.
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
    """How the helpers of each tree are read. ``is_read`` is by helper and observable."""
    readouts = [[noise.readout(helper, name) for helper in tree[1:]] for tree in trees]
    zero, one, _ = np.array([[r.errors for r in row] for row in readouts]).transpose(2, 0, 1)
    # A reading of 0 has the effect ((1 + one - zero) I + (1 - one - zero) Z) / 2.
    costs = -np.log1p(one - zero) @ (1 - is_read) - np.log1p(-one - zero) @ is_read
    lengths = [noise.clock.rounded_up(max(r.ticks or 0 for r in row)) for row in readouts]
    return list(map(HelperReading, [name] * len(trees), costs, zero.sum(axis=1).tolist(), lengths))
