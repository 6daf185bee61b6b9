"""From all of a device's groups to a few Clifford encoders that deserve an exact look."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core._linalg import Array
from ._clifford_annealing import AXIS_MOVES, EncoderAnnealer, transplanted
from ._clifford_batch import CliffordBatch, all_pairs, five_qubit_code

# The chains of a search on five wires or more.
_CHAINS = 256
# In the first search, a good chain replaces others only among this many.
_SCOUT_CHAINS = 32
# Islands, and the chains on each.
_ISLANDS, _ISLAND_CHAINS = 16, 24
# The leading groups that they run on, in each of two waves.
_FIRST_WAVE, _SECOND_WAVE = 4, 3
# The layouts of gates whose axes are searched afresh, and the chains for each.
_LAYOUTS, _LAYOUT_CHAINS = 6, 48
# How many groups the first search runs on, and how many the last refines.
_SCOUTED, _REFINED = 8, 8
# Encoders carried from a search to every group, and the placements tried for each.
_TEMPLATES, _PLACEMENTS = 4, 6
# Encoders whose errors differ by less than about this share count as one.
_ALIKE = 0.005
# Above this acceptance, a code must correct errors, and not only detect them.
_MOSTLY_CORRECTING = 0.9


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
    order = np.argsort(rough_costs, kind="stable")
    corrects = annealer.min_acceptance > _MOSTLY_CORRECTING
    chains = annealer.random(
        np.resize(_first_groups(annealer, order), _chains(annealer)), effort.gates
    )
    found = annealer.run(chains, effort.rounds, ramp=corrects, islands=len(chains) // _SCOUT_CHAINS)
    if not effort.islands:
        found = _with_new_axes(annealer, found, _LAYOUTS // 2, effort.rounds // 2)
    best = _spread(annealer, found, known)
    # A group whose shape no template fits gets a short search of its own.
    if len(missed := np.setdiff1d(np.arange(len(rough_costs)), best.group)):
        best = CliffordBatch.joined(best, _search_missed(annealer, missed, effort))
        best = _ranked(annealer, best)
    if corrects:
        best = _with_five_qubit_code(annealer, best, effort)
    if not effort.islands:
        return best
    # Long codes are hard to find, and a search that misses one ends on a short one. So many run
    # apart, on the groups that lead by what was found or by their rough cost.
    return _with_islands(annealer, best, [*best.group[:_FIRST_WAVE], *order[:_FIRST_WAVE]], effort)


def refine_encoders(
    annealer: EncoderAnnealer, ranked: CliffordBatch, effort: AnnealingEffort, count: int
) -> CliffordBatch:
    """The ``count`` best distinct encoders, after more searches on the leading groups."""
    if effort.islands:
        ranked = _with_islands(annealer, ranked, ranked.group[:_SECOND_WAVE], effort)
    found = _polished(annealer, ranked, effort)
    if effort.islands:
        found = _with_new_axes(annealer, found, _LAYOUTS // 2, 2 * effort.rounds // 3)
    contenders = CliffordBatch.joined(found, ranked[:count])
    return _distinct(annealer, _ranked(annealer, contenders), count)


def _polished(
    annealer: EncoderAnnealer, ranked: CliffordBatch, effort: AnnealingEffort
) -> CliffordBatch:
    """The end of a short, cool search from each of the leading encoders."""
    leaders = ranked[np.resize(np.arange(min(_REFINED, len(ranked))), _chains(annealer))]
    return annealer.run(leaders, effort.rounds // 3, ramp=False, heat=0.5)


def _with_islands(
    annealer: EncoderAnnealer, best: CliffordBatch, groups: ArrayLike, effort: AnnealingEffort
) -> CliffordBatch:
    """The best for each group, after small populations have started afresh on ``groups``."""
    chains = annealer.random(np.resize(groups, effort.islands).repeat(_ISLAND_CHAINS), effort.gates)
    ramp = annealer.min_acceptance > _MOSTLY_CORRECTING
    found = annealer.run(chains, 3 * effort.rounds // 2, ramp=ramp, islands=effort.islands)
    found = _with_new_axes(annealer, found, _LAYOUTS, effort.rounds // 2)
    return _spread(annealer, found, [best])


def _with_five_qubit_code(
    annealer: EncoderAnnealer, best: CliffordBatch, effort: AnnealingEffort
) -> CliffordBatch:
    """The best for each group, after a search from the five-qubit code wherever that fits.

    A code that corrects is lost when any one gate changes, so annealing often misses this one.
    """
    if (code := five_qubit_code(best.width, effort.gates)) is None:
        return best
    if not len(placed := transplanted(code, annealer.costs, annealer.rng, _PLACEMENTS)):
        return best
    found = _polished(annealer, _first_per_group(_ranked(annealer, placed)), effort)
    found = _with_new_axes(annealer, found, _LAYOUTS // 2, effort.rounds // 2)
    return _spread(annealer, found, [best])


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


def _spread(
    annealer: EncoderAnnealer, found: CliffordBatch, known: Sequence[CliffordBatch]
) -> CliffordBatch:
    """The best for each group, when the leaders of ``found`` are tried on every one."""
    templates = CliffordBatch.joined(
        _distinct(annealer, found, _TEMPLATES), _first_per_group(found)[1:]
    )
    placed = transplanted(templates, annealer.costs, annealer.rng, _PLACEMENTS)
    return _first_per_group(_ranked(annealer, CliffordBatch.joined(placed, *known)))


def _first_groups(annealer: EncoderAnnealer, order: Array) -> Array:
    """The leading groups, and the leading one of each kind of graph."""
    coupled = np.isfinite(annealer.costs.gate)[order]
    pairs = np.array(all_pairs(annealer.costs.pulse.shape[1]))
    incidence = (pairs[:, :, None] == np.arange(pairs.max() + 1)).any(axis=1)
    degrees = np.sort(coupled.astype(int) @ incidence, axis=1)
    firsts = np.unique(degrees, axis=0, return_index=True)[1]
    return np.asarray(order[np.union1d(firsts, np.arange(min(_SCOUTED, len(order))))])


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


def _ranked(annealer: EncoderAnnealer, encoders: CliffordBatch) -> CliffordBatch:
    return encoders[np.argsort(annealer.energies(encoders), kind="stable")]


def _first_per_group(encoders: CliffordBatch) -> CliffordBatch:
    return encoders[np.sort(np.unique(encoders.group, return_index=True)[1])]


def _distinct(annealer: EncoderAnnealer, ranked: CliffordBatch, count: int) -> CliffordBatch:
    _, firsts = np.unique(np.round(annealer.energies(ranked) / _ALIKE), return_index=True)
    return ranked[np.sort(firsts)[:count]]
