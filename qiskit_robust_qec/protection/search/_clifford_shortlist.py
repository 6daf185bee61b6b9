"""From all of a device's groups to a few Clifford encoders that deserve an exact look."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ._clifford_annealing import EncoderAnnealer, transplanted
from ._clifford_estimate import CliffordBatch, all_pairs

_CHAINS = 256
# How many groups the first search runs on, and how many the second refines.
_SCOUTED, _REFINED = 8, 12
# Encoders carried from the first search to every group, and the placements tried for each.
_TEMPLATES, _PLACEMENTS = 10, 6
_BATCH = 2048


class AnnealingEffort(NamedTuple):
    """How hard to search: the most gates in an encoder, and the moves that each chain tries."""

    gates: int
    rounds: int

    @classmethod
    def usual(
        cls, width: int, share: float = 1.0, most_gates: int | None = None
    ) -> AnnealingEffort:
        """Enough for the best codes known on this many wires, times ``share``."""
        gates = {2: 2, 3: 4, 4: 6}.get(width, 2 * width)
        rounds = {2: 60, 3: 200, 4: 500}.get(width, 1200)
        return cls(min(gates, most_gates or gates), max(round(share * rounds), 30))


def best_of_each_group(
    annealer: EncoderAnnealer, rough_costs: Sequence[float], effort: AnnealingEffort
) -> CliffordBatch:
    """An encoder for every group, the best first.

    The search runs on the most promising groups, and what it finds is tried on all the others.
    """
    scouts = _first_groups(annealer, np.argsort(rough_costs, kind="stable"))
    chains = annealer.random(np.resize(scouts, _CHAINS), effort.gates)
    found = annealer.run(chains, effort.rounds, ramp=annealer.min_acceptance > 0.9)
    templates = CliffordBatch.joined(
        _distinct(annealer, found, _TEMPLATES), _first_per_group(found)
    )
    placed = transplanted(templates, annealer.costs, annealer.rng, _PLACEMENTS)
    best = _first_per_group(_ranked(annealer, placed))
    # A group whose shape no template fits gets a short search of its own.
    if len(missed := np.setdiff1d(np.arange(len(rough_costs)), best.group)):
        best = CliffordBatch.joined(best, _search_missed(annealer, missed, effort))
    return _first_per_group(_ranked(annealer, best))


def refine_encoders(
    annealer: EncoderAnnealer, ranked: CliffordBatch, effort: AnnealingEffort, count: int
) -> CliffordBatch:
    """The ``count`` best distinct encoders, after a cooler search from the leading groups."""
    leaders = ranked[np.resize(np.arange(min(_REFINED, len(ranked))), _CHAINS)]
    found = annealer.run(leaders, effort.rounds // 2, ramp=False, heat=0.5)
    contenders = CliffordBatch.joined(found, ranked[:count])
    return _distinct(annealer, _ranked(annealer, contenders), count)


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


def _energies(annealer: EncoderAnnealer, encoders: CliffordBatch) -> Array:
    starts = range(0, len(encoders), _BATCH)
    return np.concatenate([annealer.energies(encoders[k : k + _BATCH]) for k in starts])


def _ranked(annealer: EncoderAnnealer, encoders: CliffordBatch) -> CliffordBatch:
    return encoders[np.argsort(_energies(annealer, encoders), kind="stable")]


def _first_per_group(encoders: CliffordBatch) -> CliffordBatch:
    return encoders[np.sort(np.unique(encoders.group, return_index=True)[1])]


def _distinct(annealer: EncoderAnnealer, ranked: CliffordBatch, count: int) -> CliffordBatch:
    _, firsts = np.unique(np.round(_energies(annealer, ranked), 3), return_index=True)
    return ranked[np.sort(firsts)[:count]]
