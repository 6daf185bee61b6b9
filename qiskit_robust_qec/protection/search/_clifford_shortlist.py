"""From all of a device's groups to a few Clifford encoders that deserve an exact look."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ._clifford_annealing import AXIS_MOVES, EncoderAnnealer, transplanted
from ._clifford_batch import CliffordBatch, all_pairs

# The chains of a search on five wires or more.
_CHAINS = 256
# In the first search, a good chain replaces others only among this many.
_SCOUT_CHAINS = 32
# Islands, and the chains on each.
_ISLANDS, _ISLAND_CHAINS = 16, 24
# The layouts of gates whose axes are searched afresh, and the chains for each.
_LAYOUTS, _LAYOUT_CHAINS = 6, 48
# How many groups the first search runs on, and how many the last refines.
_SCOUTED, _REFINED = 8, 8
# Encoders carried from a search to every group, and the placements tried for each.
_TEMPLATES, _PLACEMENTS = 4, 6
# Encoders whose errors differ by less than about this share count as one.
_ALIKE = 0.005
# Larger batches no longer fit the processor's cache.
_BATCH = 512


class AnnealingEffort(NamedTuple):
    """How hard to search.

    Attributes:
        gates: The most gates in an encoder.
        rounds: The moves that each chain tries.
        islands: The searches that start afresh on the leading groups.
    """

    gates: int
    rounds: int
    islands: int = 0

    @classmethod
    def usual(
        cls, width: int, share: float = 1.0, most_gates: int | None = None
    ) -> AnnealingEffort:
        """Enough for the best codes known on this many wires, times ``share``."""
        gates = {2: 2, 3: 4, 4: 6}.get(width, 2 * width)
        rounds = {2: 30, 3: 90, 4: 200}.get(width, 300 * (width - 4))
        islands = _ISLANDS * (width > 4 and share > 0.5)
        return cls(min(gates, most_gates or gates), max(round(share * rounds), 20), islands)

    def reduced(self, share: float) -> AnnealingEffort:
        """This share of the rounds, and no islands."""
        return AnnealingEffort(self.gates, round(share * self.rounds))


def best_of_each_group(
    annealer: EncoderAnnealer,
    rough_costs: Sequence[float],
    effort: AnnealingEffort,
    known: Sequence[CliffordBatch] = (),
) -> CliffordBatch:
    """An encoder for every group, the best first.

    The search runs on the most promising groups, and what it finds is tried on all the others.
    Encoders that are ``known`` from other acceptances compete too.
    """
    order, ramp = np.argsort(rough_costs, kind="stable"), annealer.min_acceptance > 0.9
    chains = annealer.random(
        np.resize(_first_groups(annealer, order), _chains(annealer)), effort.gates
    )
    found = annealer.run(chains, effort.rounds, ramp=ramp, islands=len(chains) // _SCOUT_CHAINS)
    if not effort.islands:
        found = _with_new_axes(annealer, found, _LAYOUTS // 2, effort.rounds // 2)
    best = _spread(annealer, found, known)
    # A group whose shape no template fits gets a short search of its own.
    if len(missed := np.setdiff1d(np.arange(len(rough_costs)), best.group)):
        best = CliffordBatch.joined(best, _search_missed(annealer, missed, effort))
        best = _ranked(annealer, best)
    if not effort.islands:
        return best
    # Long codes are hard to find, and a search that misses one ends on a short one. So many run
    # apart, on the groups that lead by what was found or by their rough cost.
    found_best, guessed = np.resize(best.group, 3), np.resize(order, 2)
    leaders = [found_best[0], guessed[0]]
    # Where nearly every shot is kept, neither tells as much.
    leaders += [*found_best, guessed[1]] if ramp else [*leaders, found_best[1]]
    groups = np.resize(leaders, effort.islands)
    chains = annealer.random(groups.repeat(_ISLAND_CHAINS), effort.gates)
    found = annealer.run(chains, 5 * effort.rounds // 2, ramp=ramp, islands=effort.islands)
    found = _with_new_axes(annealer, found, _LAYOUTS, effort.rounds // 2)
    return _spread(annealer, found, [best])


def refine_encoders(
    annealer: EncoderAnnealer, ranked: CliffordBatch, effort: AnnealingEffort, count: int
) -> CliffordBatch:
    """The ``count`` best distinct encoders, after a cooler search from the leading groups."""
    leaders = ranked[np.resize(np.arange(min(_REFINED, len(ranked))), _chains(annealer))]
    found = annealer.run(leaders, effort.rounds // 3, ramp=False, heat=0.5)
    if effort.islands:
        found = _with_new_axes(annealer, found, _LAYOUTS // 2, 2 * effort.rounds // 3)
    contenders = CliffordBatch.joined(found, ranked[:count])
    if annealer.min_acceptance == 1 and found.width > 4:
        leaders = _first_per_group(_ranked(annealer, CliffordBatch.joined(found, ranked)))
        groups = _first_groups(annealer, leaders.group, 2)[: 4 if effort.islands else 1]
        for k in np.flatnonzero(np.isin(leaders.group, groups)):
            shorter = _shortened(annealer, leaders[k : k + 1], 2 * effort.rounds // 3)
            contenders = CliffordBatch.joined(contenders, _spread(annealer, shorter, ()))
    return _distinct(annealer, _ranked(annealer, contenders), count)


def _chains(annealer: EncoderAnnealer) -> int:
    return _CHAINS if annealer.costs.pulse.shape[1] > 4 else _CHAINS // 2


def _with_new_axes(
    annealer: EncoderAnnealer, ranked: CliffordBatch, count: int, rounds: int
) -> CliffordBatch:
    """The encoders, and those from a search of the axes alone on the best layouts of gates.

    Nearly equal codes share a layout, but no chain of small changes leads from one to another.
    """
    layouts = np.column_stack([ranked.group, ranked.data, np.sort(ranked.pairs, axis=1)])
    firsts = np.sort(np.unique(layouts, axis=0, return_index=True)[1])[:count]
    chains = ranked[firsts.repeat(_LAYOUT_CHAINS)]
    chains.axes = annealer.rng.integers(1, 4, chains.axes.shape)
    found = annealer.run(chains, rounds, ramp=False, islands=len(firsts), moves=AXIS_MOVES)
    return _ranked(annealer, CliffordBatch.joined(found, ranked))


def _shortened(annealer: EncoderAnnealer, encoder: CliffordBatch, rounds: int) -> CliffordBatch:
    """Encoders from a search of one's layout with a gate fewer, on each pair that has several.

    A code that corrects is lost when any one gate goes, so annealing seldom shortens it.
    """
    used, steps, uses = np.unique(encoder.pairs[0], return_index=True, return_counts=True)
    if not len(steps := steps[(used != len(all_pairs(encoder.width))) & (uses > 1)]):
        return encoder
    shorter = encoder[np.zeros(len(steps), int)]
    shorter.pairs[np.arange(len(steps)), steps] = len(all_pairs(encoder.width))
    return _with_new_axes(annealer, shorter, len(shorter), rounds)


def _spread(
    annealer: EncoderAnnealer, found: CliffordBatch, known: Sequence[CliffordBatch]
) -> CliffordBatch:
    """The best for each group, when the leaders of ``found`` are tried on every one."""
    templates = CliffordBatch.joined(
        _distinct(annealer, found, _TEMPLATES), _first_per_group(found)[1:]
    )
    placed = transplanted(templates, annealer.costs, annealer.rng, _PLACEMENTS)
    return _first_per_group(_ranked(annealer, CliffordBatch.joined(placed, *known)))


def _first_groups(annealer: EncoderAnnealer, order: Array, count: int = _SCOUTED) -> Array:
    """The ``count`` leading groups, and the leading one of each kind of graph."""
    coupled = np.isfinite(annealer.costs.gate)[order]
    pairs = np.array(all_pairs(annealer.costs.pulse.shape[1]))
    incidence = (pairs[:, :, None] == np.arange(pairs.max() + 1)).any(axis=1)
    degrees = np.sort(coupled.astype(int) @ incidence, axis=1)
    firsts = np.unique(degrees, axis=0, return_index=True)[1]
    return np.asarray(order[np.union1d(firsts, np.arange(min(count, len(order))))])


def _search_missed(
    annealer: EncoderAnnealer, groups: Array, effort: AnnealingEffort
) -> CliffordBatch:
    """Anneal one of ``groups`` for each coupling graph, and copy its best to the others."""
    coupled = np.isfinite(annealer.costs.gate)[groups]
    _, firsts, graph_of = np.unique(coupled, axis=0, return_index=True, return_inverse=True)
    chains = annealer.random(np.repeat(groups[firsts], 4), effort.gates)
    found = _first_per_group(annealer.run(chains, effort.rounds // 4, ramp=False, cull=False))
    row_of = {group: row for row, group in enumerate(found.group.tolist())}
    copies = found[[row_of[group] for group in groups[firsts][graph_of.reshape(-1)].tolist()]]
    copies.group = groups
    return copies


def _energies(annealer: EncoderAnnealer, encoders: CliffordBatch) -> Array:
    starts = range(0, len(encoders), _BATCH)
    return np.concatenate([annealer.energies(encoders[k : k + _BATCH]) for k in starts])


def _ranked(annealer: EncoderAnnealer, encoders: CliffordBatch) -> CliffordBatch:
    return encoders[np.argsort(_energies(annealer, encoders), kind="stable")]


def _first_per_group(encoders: CliffordBatch) -> CliffordBatch:
    return encoders[np.sort(np.unique(encoders.group, return_index=True)[1])]


def _distinct(annealer: EncoderAnnealer, ranked: CliffordBatch, count: int) -> CliffordBatch:
    _, firsts = np.unique(np.round(_energies(annealer, ranked) / _ALIKE), return_index=True)
    return ranked[np.sort(firsts)[:count]]
