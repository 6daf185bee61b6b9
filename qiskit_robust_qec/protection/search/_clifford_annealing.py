"""The search over Clifford encoders: many annealing chains in step, on one or more groups."""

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
_HOT, _COLD = 0.06, 0.012
# With every shot kept, codes differ far less.
_COOLER_FOR_EVERY_SHOT = 0.4
# Leaving the data on one wire is a strong local optimum, and is a candidate anyway.
_BARE_PENALTY = 2.0
# For each gate beyond the budget.
_GATE_PENALTY = 1.0
# Under a ramp, the gates start with this share of their noise, and have it all at this stage.
_RAMP_START, _RAMP_END = 0.25, 0.6
# From this stage on, the worst quarter of the chains is replaced at intervals.
_CULL_FROM, _CULL_EVERY = 0.1, 15
# The error jumps where a decoder just fails its quota, and chains cannot cross that. So until this
# stage a shortfall only draws a penalty, which grows from the first stiffness to the second.
_SOFT_UNTIL, _STIFFNESS = 0.85, (7, 50)
_MOVES = {
    "add": 0.2,
    "gate": 0.15,
    "shift": 0.12,
    "remove": 0.05,
    "axis": 0.15,
    "turn": 0.3,
    "data": 0.03,
}
#: The moves that keep the pairs on which an encoder has gates.
AXIS_MOVES = {"shift": 0.1, "axis": 0.35, "turn": 0.55}
# Row i after row j of AXIS_ORDERS, and the inverse of each row.
_AFTER = np.array(
    [[AXIS_ORDERS.tolist().index(a[b].tolist()) for b in AXIS_ORDERS] for a in AXIS_ORDERS]
)
_INVERSE = (_AFTER == 0).argmax(axis=1)


@dataclass(frozen=True)
class EncoderAnnealer:
    """Simulated annealing of Clifford encoders on the quick estimate.

    Attributes:
        costs: The noise on the groups.
        min_acceptance: The least share of shots to keep.
        rng: The source of every choice.
        deadline: The clock time at which to stop early.
        most_gates: The most two-qubit gates in an encoder and its recovery together.
    """

    costs: GroupCosts
    min_acceptance: float
    rng: np.random.Generator
    deadline: float
    most_gates: float = math.inf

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
        energies += _GATE_PENALTY * np.maximum(found.gates - self.most_gates, 0)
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
        """The best encoder that each chain met, the best of all first.

        Args:
            chains: Where the chains start.
            rounds: The moves that each tries.
            ramp: Begin with nearly perfect gates. Long codes then form before their cost counts.
            heat: A factor on the first temperature.
            cull: Let good chains replace poor ones, even across groups.
            islands: The number of equal runs of chains, within which that happens.
            moves: The share of each kind of change.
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
        """The penalty on a shortfall for the next interval, or None to allow none."""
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
        """By group, its pairs with the coupled ones first, and how many those are."""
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
        target, since, wire, side, *axes, turn = (rng.random((7, count)) * limits).astype(int)
        # Most moves change nothing in a step with no gate. One that adds a gate prefers those.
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
        trial.axes[here] = (trial.axes[here] + turn[on] % 2) % 3 + 1
        on = rows["data"]
        trial.data[on] = (trial.data[on] + 1 + wire[on] % (width - 1)) % width

        # Another one-qubit Clifford at one place turns that wire's axes from there on.
        on = rows["turn"]
        wire, turn = wire[on], 1 + turn[on]
        affected = step_wires(width).take(trial.pairs[on], axis=0) == wire[:, None, None]
        affected &= (np.arange(steps) >= since[on, None])[..., None]
        trial.axes[on] = AXIS_ORDERS.take(4 * turn[:, None, None] * affected + trial.axes[on])
        trial.turns[on, wire] = _AFTER[trial.turns[on, wire], _INVERSE[turn]]
        return trial


@cache
def _shifted_orders(steps: int) -> Array:
    """By a step and its new place, the order of all steps."""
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
    templates: CliffordBatch, costs: GroupCosts, rng: np.random.Generator, most: int
) -> CliffordBatch:
    """Each template on each group, in up to ``most`` of the ways that fit its couplings."""
    width = templates.width
    orders = _wire_orders(width, rng)
    coupled = np.concatenate([np.isfinite(costs.gate), np.ones((len(costs.gate), 1), bool)], axis=1)
    shapes, shape_of = np.unique(coupled, axis=0, return_inverse=True)
    batches = []
    for k in range(len(templates)):
        variants = relabelled(templates[np.full(len(orders), k)], orders)
        fits = shapes[:, variants.pairs].all(axis=2)
        fits &= np.cumsum(fits, axis=1) <= most
        groups, ways = np.nonzero(fits[shape_of.reshape(-1)])
        batches.append(variants[ways])
        batches[-1].group = groups
    return CliffordBatch.joined(*batches)


def _wire_orders(width: int, rng: np.random.Generator) -> Array:
    """Every order of the wires: their own first, and the others shuffled."""
    orders = np.array(list(itertools.permutations(range(width))))
    rng.shuffle(orders[1:])
    return orders
