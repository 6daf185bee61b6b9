"""Simulated annealing of Clifford encoders, with many chains advancing together as arrays.

A chain holds one encoder on one group of qubits. Its energy is the logarithm of the estimated
infidelity. A move adds, replaces, reorders or removes a gate, changes a one-qubit Clifford between
gates, or puts the data on another wire. Three additions help the chains out of local optima:

- The *ramp*. A code that corrects errors gains nothing until it is complete, while each of its
  gates adds error at once. So the gates can start nearly perfect, and become noisy as the run goes
  on.
- A soft acceptance. Early on, a decoder may keep too few shots, at a penalty that grows.
- *Culling*. The worst chains are regularly replaced by copies of good ones. To keep variety, chains
  are copied only within an *island*, which is a fixed subset of the chains.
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

# Temperatures, in units of the logarithm of the infidelity.
_HOT = 0.06
_COLD = 0.012
# When every shot is kept, codes differ far less, so the temperature is scaled by this factor.
_COOLER_FOR_EVERY_SHOT = 0.4
# Leaving the data on one wire is a strong local optimum. The bare qubit is a candidate anyway, so
# this energy penalty keeps the chains away from it.
_BARE_PENALTY = 2.0
# The energy penalty for each two-qubit gate beyond the budget.
_GATE_PENALTY = 1.0
# A *stage* is the share of a run that is done. With the ramp, the gates start with the first
# number's share of their noise, and reach their full noise at the second number's stage.
_RAMP_START = 0.25
_RAMP_END = 0.6
# From this stage on, and every so many rounds, the worst quarter of the chains is replaced.
_CULL_FROM = 0.1
_CULL_EVERY = 15
# The error jumps where a decoder just misses the acceptance, and chains cannot cross such a jump.
# So until this stage, keeping too few shots is only penalised. The penalty's stiffness grows from
# the first value to the second.
_SOFT_UNTIL = 0.85
_STIFFNESS = (7, 50)
_MOVES = {
    "add": 0.2,
    "gate": 0.15,
    "shift": 0.12,
    "remove": 0.05,
    "axis": 0.15,
    "clifford": 0.3,
    "data": 0.03,
}
#: The moves that do not change which pairs of wires have gates.
AXIS_MOVES = {"shift": 0.1, "axis": 0.35, "clifford": 0.55}
# The composition table of AXIS_ORDERS (row i applied after row j), and the inverse of each row.
_COMPOSITION = np.array(
    [[AXIS_ORDERS.tolist().index(a[b].tolist()) for b in AXIS_ORDERS] for a in AXIS_ORDERS]
)
_INVERSE = (_COMPOSITION == 0).argmax(axis=1)


@dataclass(frozen=True)
class EncoderAnnealer:
    """Simulated annealing of Clifford encoders on the quick estimate.

    Attributes:
        costs: The noise on the groups.
        min_acceptance: The least share of shots to keep.
        rng: The source of randomness.
        deadline: The clock time at which to stop early.
        max_gates: The most two-qubit gates in an encoder and its recovery together.
    """

    costs: GroupCosts
    min_acceptance: float
    rng: np.random.Generator
    deadline: float
    max_gates: float = math.inf

    def random(self, groups: Array, steps: int) -> CliffordBatch:
        """An encoder of up to ``steps`` gates for each of ``groups``."""
        count, width, rng = len(groups), self.costs.pulse.shape[1], self.rng
        pairs = np.stack([self._coupled_pairs(groups) for _ in range(steps)], axis=1)
        pairs[rng.random(pairs.shape) < 0.25] = len(all_pairs(width))
        axes, turns = rng.integers(1, 4, (count, steps, 2)), rng.integers(6, size=(count, width))
        return CliffordBatch(np.array(groups), rng.integers(width, size=count), pairs, axes, turns)

    def energies(
        self, encoders: CliffordBatch, scale: float = 1.0, stiffness: float | None = None
    ) -> Array:
        """The log of each estimated infidelity, plus penalties for bare data and for length."""
        level = self.min_acceptance
        found = estimate_encoders(self.costs, encoders, level, scale, stiffness=stiffness)
        energies = np.log(np.maximum(found.infidelity, 1e-12)) + _BARE_PENALTY * found.bare
        energies += _GATE_PENALTY * np.maximum(found.gates - self.max_gates, 0)
        misreading = -np.expm1(-self.costs.readout[encoders.group, encoders.data]) / 2
        energies += np.log(output_handicap(misreading))
        # Many encoders tie, and the last digits must not decide among them.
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
        """Anneal, and return the best encoder that each chain visited, the best of all first.

        Args:
            chains: Where the chains start.
            rounds: The number of moves that each chain tries.
            ramp: Begin with nearly perfect gates, so that long codes can form.
            heat: A factor on the starting temperature.
            cull: Let copies of good chains replace poor ones, even on other groups.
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
        """The stiffness of the penalty for keeping too few shots, or None to forbid that."""
        if self.min_acceptance == 1 or stage > min(_SOFT_UNTIL, 1 - 2 * interval):
            return None
        first, last = _STIFFNESS
        return float(first * (last / first) ** (stage / _SOFT_UNTIL))

    def _cull(self, chains: CliffordBatch, energy: Array, islands: int) -> None:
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
        """For each group, its pairs with the coupled ones first, and how many are coupled."""
        coupled = np.isfinite(self.costs.gate)
        return np.argsort(~coupled, axis=1, kind="stable"), coupled.sum(axis=1)

    def _coupled_pairs(self, groups: Array) -> Array:
        pairs, counts = self._couplings
        return np.asarray(
            pairs[groups, (self.rng.random(len(groups)) * counts[groups]).astype(int)]
        )

    def _mutated(self, chains: CliffordBatch, moves: Mapping[str, float]) -> CliffordBatch:
        """Each chain after one random change."""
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
        # Most moves do nothing to an empty step, so they pick a step that has a gate. A move that
        # adds a gate picks an empty step.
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

        # Inserting a one-qubit Clifford permutes the axes of all later gates on that wire.
        on = rows["clifford"]
        wire, clifford = wire[on], 1 + clifford[on]
        affected = step_wires(width).take(trial.pairs[on], axis=0) == wire[:, None, None]
        affected &= (np.arange(steps) >= since[on, None])[..., None]
        trial.axes[on] = AXIS_ORDERS.take(4 * clifford[:, None, None] * affected + trial.axes[on])
        trial.turns[on, wire] = _COMPOSITION[trial.turns[on, wire], _INVERSE[clifford]]
        return trial


@cache
def _shifted_orders(steps: int) -> Array:
    """The order of all steps after one step has moved, indexed by that step and its new place."""
    every = np.arange(steps)
    return np.array([[np.insert(np.delete(every, k), to, k) for to in every] for k in every])


def relabelled(encoders: CliffordBatch, images: Array) -> CliffordBatch:
    """The encoders with wire ``w`` of encoder ``k`` moved to ``images[k, w]``."""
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
    """Copies of each template on each group, in up to ``most`` wire orders that fit the group."""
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
    """Every order of the wires: their own first, and the others shuffled."""
    orders = np.array(list(itertools.permutations(range(width))))
    rng.shuffle(orders[1:])
    return orders
