"""Simulated annealing of Clifford encoders, with many chains advancing together as arrays.

A *chain* holds one encoder on one connected group of qubits. The chain's *energy* is the logarithm
of the infidelity that ``estimate_encoders`` gives, plus some penalties. In each *round*, every
chain tries one random move. The *stage* is the fraction of the rounds that are done.

``CliffordBatch`` defines how an encoder is stored. In short, the encoder acts on *wires* numbered
from 0, and has a fixed number of *steps*. Each step is empty, or holds a controlled Pauli gate with
two *axes*, such as Z and X for a CX.

Three techniques help the chains to leave local optima:

- The *ramp*. An unfinished code has the errors of its gates but corrects nothing, so chains tend to
  abandon it. To let codes form, the gate noise can start low and rise to its true value.
- A *soft limit* on the acceptance. Under a hard limit, a decoder that keeps slightly too few shots
  must accept a further, unreliable syndrome. The energy then jumps up, and chains seldom cross a
  jump. So for most of the run, keeping too few shots only adds a penalty that grows with the stage.
- *Culling*. The worst quarter of the chains is regularly replaced by copies of good chains. To keep
  variety, chains are copied only within an *island*, which is a fixed subset of the chains.
"""

import itertools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...core._linalg import Array
from ._clifford_batch import AXIS_ORDERS, CliffordBatch, GroupCosts, all_pairs, step_wires
from ._clifford_estimate import estimate_encoders, output_handicap

# The temperature at the start of a run, in units of the energy.
_HOT = 0.06
# The temperature at the end of a run, in units of the energy.
_COLD = 0.012
# If every shot must be kept, the energies of different codes lie much closer together. The
# temperature is then multiplied by this factor.
_COOLER_FOR_EVERY_SHOT = 0.4
# The energy penalty for leaving the data unencoded on one wire. Without the penalty, many chains
# would settle on a bare qubit. Nothing is lost, because the bare qubit is scored separately.
_BARE_PENALTY = 2.0
# The energy penalty for each two-qubit gate beyond the budget.
_GATE_PENALTY = 1.0
# At the start of the ramp, the noise of the gates and readouts is multiplied by this factor.
_RAMP_START = 0.25
# The stage at which the ramp reaches the true noise.
_RAMP_END = 0.6
# The stage at which culling begins.
_CULL_FROM = 0.1
# The number of rounds between cullings, and between updates of the ramp and the soft limit.
_CULL_EVERY = 15
# The stage at which the soft limit on the acceptance becomes a hard limit.
_SOFT_UNTIL = 0.85
# The *stiffness* is the soft limit's energy penalty per unit of missing acceptance. These are its
# values at the stages 0 and _SOFT_UNTIL.
_STIFFNESS = (7, 50)
# The probability of each kind of move:
# - "add" fills an empty step with a random gate, and moves that step to a random position.
# - "gate" replaces a gate by a random gate, and in half of the cases also moves that step.
# - "shift" moves a gate to another position in the sequence.
# - "remove" empties a step.
# - "axis" changes one axis of a gate.
# - "clifford" inserts a one-qubit Clifford on a wire.
# - "data" puts the data on another wire.
_MOVES = {
    "add": 0.2,
    "gate": 0.15,
    "shift": 0.12,
    "remove": 0.05,
    "axis": 0.15,
    "clifford": 0.3,
    "data": 0.03,
}
#: Used in place of _MOVES if each gate must stay on its pair of wires.
AXIS_MOVES = {"shift": 0.1, "axis": 0.35, "clifford": 0.55}
# The rows of AXIS_ORDERS are the six permutations of X, Y and Z. Entry [i, j] of this table is the
# index of the permutation that applies row j and then row i.
_COMPOSITION = np.array(
    [[AXIS_ORDERS.tolist().index(a[b].tolist()) for b in AXIS_ORDERS] for a in AXIS_ORDERS]
)
# Entry i is the index of the permutation that undoes row i of AXIS_ORDERS.
_INVERSE = (_COMPOSITION == 0).argmax(axis=1)


@dataclass(frozen=True)
class EncoderAnnealer:
    """Simulated annealing of Clifford encoders, to minimise their estimated infidelity.

    Attributes:
        costs: The noise on each group of qubits.
        min_acceptance: The least share of shots to keep.
        rng: The source of randomness.
        deadline: The value of ``time.time()`` at which to stop early.
        max_gates: The maximum number of two-qubit gates in an encoder and its recovery together.
    """

    costs: GroupCosts
    min_acceptance: float
    rng: np.random.Generator
    deadline: float
    max_gates: float = math.inf

    def random(self, groups: Array, steps: int) -> CliffordBatch:
        """Draw a random encoder of up to ``steps`` gates for each group index in ``groups``."""
        count, width, rng = len(groups), self.costs.pulse.shape[1], self.rng
        pairs = np.stack([self._coupled_pairs(groups) for _ in range(steps)], axis=1)
        pairs[rng.random(pairs.shape) < 0.25] = len(all_pairs(width))
        axes, turns = rng.integers(1, 4, (count, steps, 2)), rng.integers(6, size=(count, width))
        return CliffordBatch(np.array(groups), rng.integers(width, size=count), pairs, axes, turns)

    def energies(
        self, encoders: CliffordBatch, scale: float = 1.0, stiffness: float | None = None
    ) -> Array:
        """Return the energy of each encoder.

        The energy includes penalties for leaving the data unencoded, for exceeding ``max_gates``,
        and for leaving the data on a qubit with a poor readout. ``scale`` multiplies the noise of
        the gates and readouts. ``stiffness`` is the strength of the soft limit, or None for a hard
        limit.
        """
        level = self.min_acceptance
        found = estimate_encoders(self.costs, encoders, level, scale, stiffness=stiffness)
        energies = np.log(np.maximum(found.infidelity, 1e-12)) + _BARE_PENALTY * found.bare
        energies += _GATE_PENALTY * np.maximum(found.gates - self.max_gates, 0)
        misreading = -np.expm1(-self.costs.readout[encoders.group, encoders.data]) / 2
        energies += np.log(output_handicap(misreading))
        # Many encoders have equal energies. Round, so that floating-point error does not rank them.
        return np.asarray(np.round(energies, 7))

    def run(
        self,
        chains: CliffordBatch,
        rounds: int,
        *,
        ramp: bool,
        heat: float = 1.0,
        cull: bool = True,
        islands: int = 1,
        moves: Mapping[str, float] = _MOVES,
    ) -> CliffordBatch:
        """Anneal, and return each chain's best encoder, sorted by energy.

        A chain's best is chosen from its first encoder, its last, and those that it visited under
        the true noise and the hard limit.

        Args:
            chains: The starting encoder of each chain.
            rounds: The number of moves that each chain tries.
            ramp: Whether to begin with reduced gate noise, so that long codes can form.
            heat: A factor on the starting temperature.
            cull: Whether copies of good chains replace poor chains. A copy runs on the good chain's
                group of qubits, so poor groups can drop out of the search.
            islands: The number of equal parts into which the chains are split for culling.
            moves: The probability of each kind of move.
        """
        best, chains = chains[:], chains[:]
        lowest = self.energies(best)
        energy, scale, stiffness = lowest.copy(), 1.0, None
        for count, stage in enumerate(np.linspace(0, 1, rounds)):
            if time.time() > self.deadline:
                break
            if count % _CULL_EVERY == 0:
                scale = _RAMP_START ** max(1 - stage / _RAMP_END, 0) if ramp else 1.0
                stiffness = self._stiffness(stage, _CULL_EVERY / rounds)
                energy = self.energies(chains, scale, stiffness)
                if cull and stage > _CULL_FROM:
                    self._cull(chains, energy, islands)
            trial = self._mutated(chains, moves)
            proposed = self.energies(trial, scale, stiffness)
            temperature = heat * _HOT * (_COLD / (heat * _HOT)) ** stage
            temperature *= _COOLER_FOR_EVERY_SHOT if self.min_acceptance == 1 else 1
            allowed = energy + self.rng.exponential(temperature, len(energy))
            taken = np.flatnonzero(proposed < allowed)
            chains[taken], energy[taken] = trial[taken], proposed[taken]
            if scale == 1 and stiffness is None:
                record = np.flatnonzero(energy < lowest)
                best[record], lowest[record] = chains[record], energy[record]
        record = np.flatnonzero((energy := self.energies(chains)) < lowest)
        best[record], lowest[record] = chains[record], energy[record]
        return best[np.argsort(lowest, kind="stable")]

    def _stiffness(self, stage: float, interval: float) -> float | None:
        """Return the soft limit's stiffness at this stage, or None if the limit is hard.

        ``interval`` is the fraction of the run between two updates of the stiffness. Even a short
        run must end under the hard limit, so None is returned once less than two intervals remain.
        """
        if self.min_acceptance == 1 or stage > min(_SOFT_UNTIL, 1 - 2 * interval):
            return None
        first, last = _STIFFNESS
        return float(first * (last / first) ** (stage / _SOFT_UNTIL))

    def _cull(self, chains: CliffordBatch, energy: Array, islands: int) -> None:
        """On each island, replace the worst quarter of the chains by copies from the best half."""
        size = len(energy) // islands
        order = np.argsort(energy.reshape(islands, size), axis=1, kind="stable")
        order += size * np.arange(islands)[:, None]
        quarter = size // 4
        worst = order[:, size - quarter :].ravel()
        chosen = self.rng.integers(max(2 * quarter, 1), size=(islands, quarter))
        donors = np.take_along_axis(order, chosen, axis=1).ravel()
        chains[worst], energy[worst] = chains[donors], energy[donors]

    @cached_property
    def _couplings(self) -> tuple[Array, Array]:
        """Two arrays that describe which pairs of wires are coupled in each group.

        Row ``g`` of the first array lists all indices into ``all_pairs``, starting with the pairs
        that are coupled in group ``g``. The second array holds the number of coupled pairs in each
        group.
        """
        coupled = np.isfinite(self.costs.gate)
        return np.argsort(~coupled, axis=1, kind="stable"), coupled.sum(axis=1)

    def _coupled_pairs(self, groups: Array) -> Array:
        """Draw the index of a random coupled pair for each group index in ``groups``."""
        pairs, counts = self._couplings
        return np.asarray(
            pairs[groups, (self.rng.random(len(groups)) * counts[groups]).astype(int)]
        )

    def _mutated(self, chains: CliffordBatch, moves: Mapping[str, float]) -> CliffordBatch:
        """Return a copy of the chains in which each chain has made one random move."""
        trial, rng, width = chains[:], self.rng, chains.width
        count, steps = len(chains), int(chains.pairs.shape[1])
        shuffled = rng.permutation(count)
        ends = (
            (np.cumsum([0, *(moves.get(name, 0) for name in _MOVES)]) * count + rng.random())
            .astype(int)
            .tolist()
        )
        rows = {name: shuffled[ends[k] : ends[k + 1]] for k, name in enumerate(_MOVES)}
        limits = np.array([steps, steps + 1, width, 2, 3, 3, 5])[:, None]
        target, since, wire, side, *axes, clifford = (rng.random((7, count)) * limits).astype(int)
        # Pick the step to change: an empty step for "add", and otherwise a step with a gate.
        wanted = chains.pairs < len(all_pairs(width))
        wanted[rows["add"]] ^= True
        step = (wanted + rng.random(wanted.shape)).argmax(axis=1)

        on = np.concatenate([rows["add"], rows["gate"]])
        trial.pairs[on, step[on]] = self._coupled_pairs(trial.group[on])
        for end in (0, 1):
            trial.axes[on, step[on], end] = 1 + axes[end][on]
        on = np.concatenate([rows["add"], rows["gate"][::2], rows["shift"]])
        order = on[:, None] * steps + _shifted_orders(steps)[step[on], target[on]]
        trial.pairs[on] = trial.pairs.take(order)
        trial.axes[on] = trial.axes.reshape(-1, 2).take(order, axis=0)
        on = rows["remove"]
        trial.pairs[on, step[on]] = len(all_pairs(width))
        on = rows["axis"]
        here = on, step[on], side[on]
        trial.axes[here] = (trial.axes[here] + clifford[on] % 2) % 3 + 1
        on = rows["data"]
        trial.data[on] = (trial.data[on] + 1 + wire[on] % (width - 1)) % width

        # A one-qubit Clifford has no step of its own. To insert one, permute the axes of all later
        # gates on its wire, and update the wire's final permutation in `turns`.
        on = rows["clifford"]
        wire, clifford = wire[on], 1 + clifford[on]
        affected = step_wires(width).take(trial.pairs[on], axis=0) == wire[:, None, None]
        affected &= (np.arange(steps) >= since[on, None])[..., None]
        trial.axes[on] = AXIS_ORDERS.take(4 * clifford[:, None, None] * affected + trial.axes[on])
        trial.turns[on, wire] = _COMPOSITION[trial.turns[on, wire], _INVERSE[clifford]]
        return trial


@cache
def _shifted_orders(steps: int) -> Array:
    """Tabulate the order of the steps after one step has moved.

    Entry ``[k, to]`` lists the steps in their new order, after step ``k`` moves to position ``to``.
    """
    every = np.arange(steps)
    return np.array([[np.insert(np.delete(every, k), to, k) for to in every] for k in every])


def relabelled(encoders: CliffordBatch, images: Array) -> CliffordBatch:
    """Return the encoders with wire ``w`` of encoder ``k`` moved to wire ``images[k, w]``."""
    width, rows = encoders.width, np.arange(len(encoders))
    position = np.full((width + 1, width + 1), len(all_pairs(width)))
    for k, (a, b) in enumerate(all_pairs(width)):
        position[a, b] = position[b, a] = k
    with_spare = np.concatenate([images, np.full((len(rows), 1), width)], axis=1)
    ends = with_spare[rows[:, None, None], step_wires(width)[encoders.pairs]]
    axes = np.where(ends[..., :1] > ends[..., 1:], encoders.axes[..., ::-1], encoders.axes)
    turns = np.take_along_axis(encoders.turns, np.argsort(images, axis=1), axis=1)
    pairs = position[ends[..., 0], ends[..., 1]]
    return CliffordBatch(encoders.group.copy(), images[rows, encoders.data], pairs, axes, turns)


def transplanted(
    templates: CliffordBatch, costs: GroupCosts, rng: np.random.Generator, max_orders: int
) -> CliffordBatch:
    """Copy each encoder in ``templates`` to every group in which its gates fit the couplings.

    An encoder fits a group if some permutation of its wires puts every gate on a coupled pair. Each
    permutation that fits gives one copy, up to ``max_orders`` copies for each encoder and group.
    """
    width = templates.width
    orders = _wire_orders(width, rng)
    coupled = np.concatenate([np.isfinite(costs.gate), np.ones((len(costs.gate), 1), bool)], axis=1)
    shapes, shape_of = np.unique(coupled, axis=0, return_inverse=True)
    batches = []
    for k in range(len(templates)):
        variants = relabelled(templates[np.full(len(orders), k)], orders)
        fits = shapes[:, variants.pairs].all(axis=2)
        fits &= np.cumsum(fits, axis=1) <= max_orders
        groups, ways = np.nonzero(fits[shape_of.reshape(-1)])
        batches.append(variants[ways])
        batches[-1].group = groups
    return CliffordBatch.joined(*batches)


def _wire_orders(width: int, rng: np.random.Generator) -> Array:
    """List every permutation of the wires: the identity first, and the others in random order."""
    orders = np.array(list(itertools.permutations(range(width))))
    rng.shuffle(orders[1:])
    return orders
