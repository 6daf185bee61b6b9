"""The search over Clifford encoders: many annealing chains in step, on one or more groups."""

import itertools
import time
from dataclasses import dataclass

import numpy as np

from ...core._linalg import Array
from ._clifford_estimate import (
    AXIS_ORDERS,
    CliffordBatch,
    GroupCosts,
    all_pairs,
    estimate_encoders,
    output_handicap,
    step_wires,
)

# Temperatures, in units of the logarithm of the infidelity.
_HOT, _COLD = 0.12, 0.004
# Leaving the data on one wire is a strong local optimum, and is a candidate anyway.
_BARE_PENALTY = 2.0
# Under a ramp, the gates start with this share of their noise, and have it all at this stage.
_RAMP_START, _RAMP_END = 0.05, 0.6
# From this stage on, the worst quarter of the chains is replaced at intervals.
_CULL_FROM, _CULL_EVERY = 0.3, 25
_MOVES = {"gate": 0.3, "remove": 0.1, "axis": 0.1, "swap": 0.12, "turn": 0.3, "data": 0.08}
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
    """

    costs: GroupCosts
    min_acceptance: float
    rng: np.random.Generator
    deadline: float

    def random(self, groups: Array, steps: int) -> CliffordBatch:
        """An encoder of up to ``steps`` gates for each of ``groups``."""
        count, width, rng = len(groups), self.costs.pulse.shape[1], self.rng
        pairs = np.stack([self._coupled_pairs(groups) for _ in range(steps)], axis=1)
        pairs[rng.random(pairs.shape) < 0.25] = len(all_pairs(width))
        axes, turns = rng.integers(1, 4, (count, steps, 2)), rng.integers(6, size=(count, width))
        return CliffordBatch(np.array(groups), rng.integers(width, size=count), pairs, axes, turns)

    def energies(self, encoders: CliffordBatch, scale: float = 1.0) -> Array:
        """The log of each estimated infidelity, plus a penalty for leaving the data unencoded."""
        found = estimate_encoders(self.costs, encoders, self.min_acceptance, scale)
        energies = np.log(np.maximum(found.infidelity, 1e-12)) + _BARE_PENALTY * found.bare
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
    ) -> CliffordBatch:
        """The best encoder that each chain met, the best of all first.

        Args:
            chains: Where the chains start.
            rounds: The moves that each tries.
            ramp: Begin with nearly perfect gates. Long codes then form before their cost counts.
            heat: A factor on the first temperature.
            cull: Let good chains replace poor ones, even across groups.
        """
        best, chains = chains[:], chains[:]
        lowest = self.energies(best)
        energy, scale = lowest.copy(), 1.0
        for count, stage in enumerate(np.linspace(0, 1, rounds)):
            if time.time() > self.deadline:
                break
            if count % _CULL_EVERY == 0:
                if ramp:
                    scale = _RAMP_START ** max(1 - stage / _RAMP_END, 0)
                    energy = self.energies(chains, scale)
                if cull and stage > _CULL_FROM:
                    self._cull(chains, energy)
            trial = self._mutated(chains)
            proposed = self.energies(trial, scale)
            temperature = heat * _HOT * (_COLD / (heat * _HOT)) ** stage
            taken = proposed < energy + self.rng.exponential(temperature, len(energy))
            chains[taken], energy[taken] = trial[taken], proposed[taken]
            if scale == 1 and (record := energy < lowest).any():
                best[record], lowest[record] = chains[record], energy[record]
        return best[np.argsort(lowest, kind="stable")]

    def _cull(self, chains: CliffordBatch, energy: Array) -> None:
        order, quarter = np.argsort(energy, kind="stable"), len(energy) // 4
        worst = order[len(order) - quarter :]
        donors = self.rng.choice(order[: 2 * quarter], quarter)
        chains[worst], energy[worst] = chains[donors], energy[donors]

    def _coupled_pairs(self, groups: Array) -> Array:
        coupled = np.isfinite(self.costs.gate[groups])
        return np.asarray((self.rng.random(coupled.shape) * coupled).argmax(axis=1))

    def _mutated(self, chains: CliffordBatch) -> CliffordBatch:
        """Each chain after one random change."""
        trial, rng, width = chains[:], self.rng, chains.width
        count, steps = len(chains), int(chains.pairs.shape[1])
        kinds = rng.choice(len(_MOVES), count, p=list(_MOVES.values()))
        rows = {name: np.flatnonzero(kinds == k) for k, name in enumerate(_MOVES)}
        step = np.asarray(rng.integers(steps, size=count))

        on = rows["gate"]
        trial.pairs[on, step[on]] = self._coupled_pairs(trial.group[on])
        trial.axes[on, step[on]] = rng.integers(1, 4, (len(on), 2))
        on = rows["remove"]
        trial.pairs[on, step[on]] = len(all_pairs(width))
        on = rows["axis"]
        trial.axes[on, step[on], rng.integers(2, size=len(on))] = rng.integers(1, 4, len(on))
        on = rows["swap"]
        here, there = step[on], np.minimum(step[on] + 1, steps - 1)
        for table in (trial.pairs, trial.axes):
            table[on, here], table[on, there] = table[on, there], table[on, here]
        on = rows["data"]
        trial.data[on] = rng.integers(width, size=len(on))

        # Another one-qubit Clifford at one place turns that wire's axes from there on.
        on = rows["turn"]
        wire, turn = rng.integers(width, size=len(on)), rng.integers(1, 6, len(on))
        later = np.arange(steps) >= rng.integers(steps + 2, size=len(on))[:, None]
        affected = (step_wires(width)[trial.pairs[on]] == wire[:, None, None]) & later[..., None]
        axes = trial.axes[on]
        trial.axes[on] = np.where(affected, AXIS_ORDERS[turn[:, None, None], axes], axes)
        trial.turns[on, wire] = _AFTER[trial.turns[on, wire], _INVERSE[turn]]
        return trial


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
    orders = np.array(_wire_orders(width, rng))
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


def _wire_orders(width: int, rng: np.random.Generator) -> list[tuple[int, ...]]:
    """Every order of the wires: their own first, and the others shuffled."""
    first, *others = itertools.permutations(range(width))
    return [first, *(others[k] for k in rng.permutation(len(others)))]
