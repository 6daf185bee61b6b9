"""From all of a device's groups of qubits to a few Clifford encoders worth scoring exactly.

Annealing on every group would take too long. But a code that is good on one group is usually good
on others with the same couplings. So the search anneals on a few groups, and copies what it finds:

1. Anneal on the most promising groups, and on the best group of each shape.
2. Copy the best encoders, the *templates*, to every group that they fit.
3. If over 90% of the shots must be kept, the code has to correct errors. Annealing seldom finds the
   five-qubit code, so start from that code too, wherever five qubits lie in a line.
4. Long codes are rare finds. So from five qubits on, 16 small populations of chains, the *islands*,
   start afresh on the leading groups. ``refine_encoders`` runs a second wave of them.
5. Polish the leading encoders with a short annealing at a low temperature.

Between these steps, the best *layouts* get a search of their own. A layout says which pairs have
gates, and its search starts from random one-qubit Cliffords between those gates.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core._linalg import Array
from ._clifford_annealing import AXIS_MOVES, EncoderAnnealer, transplanted
from ._clifford_batch import CliffordBatch, all_pairs, five_qubit_code

# The number of chains in a search on five wires or more. Fewer wires get half as many.
_CHAINS = 256
# The size of an island in the first annealing.
_FIRST_ISLAND_CHAINS = 32
# The number of islands that start afresh, and the chains on each.
_ISLANDS = 16
_ISLAND_CHAINS = 24
# The number of leading groups that the islands run on, in the first and the second wave.
_FIRST_WAVE_GROUPS = 4
_SECOND_WAVE_GROUPS = 3
# The number of layouts whose axes are searched afresh, and the chains for each.
_LAYOUTS = 6
_LAYOUT_CHAINS = 48
# The number of groups in the first annealing, and in the final polishing.
_FIRST_GROUPS = 8
_POLISHED_ENCODERS = 8
# The number of templates that are copied to every group, and the wire orders tried for each.
_TEMPLATES = 4
_MAX_WIRE_ORDERS = 6
# Encoders whose errors differ by less than about this share count as one.
_ENERGY_RESOLUTION = 0.005
# Above this acceptance, a code must correct errors, and not only detect them.
_MOSTLY_CORRECTING = 0.9


class AnnealingEffort(NamedTuple):
    """How hard to search.

    Attributes:
        gates: The most gates in an encoder.
        rounds: The moves that each chain tries.
        islands: The number of populations that start afresh on the leading groups.
    """

    gates: int
    rounds: int
    islands: int = 0

    @classmethod
    def usual(cls, width: int, share: float = 1.0, max_gates: int | None = None) -> AnnealingEffort:
        """The effort that finds the best known codes on this many wires, scaled by ``share``."""
        gates = {2: 2, 3: 4, 4: 6}.get(width, 2 * width)
        rounds = {2: 30, 3: 90, 4: 200}.get(width, 300 * (width - 4))
        islands = _ISLANDS * (width > 4 and share > 0.5)
        return cls(min(gates, max_gates or gates), max(round(share * rounds), 20), islands)

    def reduced(self, share: float) -> AnnealingEffort:
        """This share of the rounds, and no islands."""
        return AnnealingEffort(self.gates, round(share * self.rounds))


def best_of_each_group(
    annealer: EncoderAnnealer,
    guessed_costs: Sequence[float],
    effort: AnnealingEffort,
    known: Sequence[CliffordBatch] = (),
) -> CliffordBatch:
    """An encoder for every group, the best first.

    The search runs on the most promising groups, and its best encoders are tried on all the others.
    The ``known`` encoders, which were found for other acceptances, compete too.
    """
    order = np.argsort(guessed_costs, kind="stable")
    corrects = annealer.min_acceptance > _MOSTLY_CORRECTING
    chains = annealer.random(
        np.resize(_first_groups(annealer, order), _chains(annealer)), effort.gates
    )
    found = annealer.run(
        chains, effort.rounds, ramp=corrects, islands=len(chains) // _FIRST_ISLAND_CHAINS
    )
    if not effort.islands:
        found = _with_new_axes(annealer, found, _LAYOUTS // 2, effort.rounds // 2)
    best = _tried_on_every_group(annealer, found, known)
    # A group whose shape no template fits gets a short search of its own.
    if len(missed := np.setdiff1d(np.arange(len(guessed_costs)), best.group)):
        best = CliffordBatch.joined(best, _search_missed(annealer, missed, effort))
        best = _ranked(annealer, best)
    if corrects:
        best = _with_five_qubit_code(annealer, best, effort)
    if not effort.islands:
        return best
    # Long codes are hard to find, and a search that misses one settles on a short code. So run many
    # independent searches, on the groups that lead so far and on those that were guessed to be
    # best.
    return _with_islands(
        annealer, best, [*best.group[:_FIRST_WAVE_GROUPS], *order[:_FIRST_WAVE_GROUPS]], effort
    )


def refine_encoders(
    annealer: EncoderAnnealer, ranked: CliffordBatch, effort: AnnealingEffort, count: int
) -> CliffordBatch:
    """The ``count`` best distinct encoders, after more searches on the leading groups."""
    if effort.islands:
        ranked = _with_islands(annealer, ranked, ranked.group[:_SECOND_WAVE_GROUPS], effort)
    found = _polished(annealer, ranked, effort)
    if effort.islands:
        found = _with_new_axes(annealer, found, _LAYOUTS // 2, 2 * effort.rounds // 3)
    contenders = CliffordBatch.joined(found, ranked[:count])
    return _distinct(annealer, _ranked(annealer, contenders), count)


def _polished(
    annealer: EncoderAnnealer, ranked: CliffordBatch, effort: AnnealingEffort
) -> CliffordBatch:
    """The result of a short annealing at a low temperature, from each of the leading encoders."""
    leaders = ranked[np.resize(np.arange(min(_POLISHED_ENCODERS, len(ranked))), _chains(annealer))]
    return annealer.run(leaders, effort.rounds // 3, ramp=False, heat=0.5)


def _with_islands(
    annealer: EncoderAnnealer, best: CliffordBatch, groups: ArrayLike, effort: AnnealingEffort
) -> CliffordBatch:
    """The best for each group, after small populations have started afresh on ``groups``."""
    chains = annealer.random(np.resize(groups, effort.islands).repeat(_ISLAND_CHAINS), effort.gates)
    ramp = annealer.min_acceptance > _MOSTLY_CORRECTING
    found = annealer.run(chains, 3 * effort.rounds // 2, ramp=ramp, islands=effort.islands)
    found = _with_new_axes(annealer, found, _LAYOUTS, effort.rounds // 2)
    return _tried_on_every_group(annealer, found, [best])


def _with_five_qubit_code(
    annealer: EncoderAnnealer, best: CliffordBatch, effort: AnnealingEffort
) -> CliffordBatch:
    """The best for each group, after a search from the five-qubit code wherever that fits.

    Changing any one gate destroys a code that corrects errors, so annealing often misses this code.
    """
    if (code := five_qubit_code(best.width, effort.gates)) is None:
        return best
    if not len(placed := transplanted(code, annealer.costs, annealer.rng, _MAX_WIRE_ORDERS)):
        return best
    found = _polished(annealer, _first_per_group(_ranked(annealer, placed)), effort)
    found = _with_new_axes(annealer, found, _LAYOUTS // 2, effort.rounds // 2)
    return _tried_on_every_group(annealer, found, [best])


def _chains(annealer: EncoderAnnealer) -> int:
    return _CHAINS if annealer.costs.pulse.shape[1] > 4 else _CHAINS // 2


def _with_new_axes(
    annealer: EncoderAnnealer, ranked: CliffordBatch, count: int, rounds: int
) -> CliffordBatch:
    """The encoders, and those from a search of the axes alone on the best layouts of gates.

    Codes of nearly equal error often share a layout, but no path of small moves connects them. So
    the axes start from random values.
    """
    layouts = np.column_stack([ranked.group, ranked.data, np.sort(ranked.pairs, axis=1)])
    firsts = np.sort(np.unique(layouts, axis=0, return_index=True)[1])[:count]
    chains = ranked[firsts.repeat(_LAYOUT_CHAINS)]
    chains.axes = annealer.rng.integers(1, 4, chains.axes.shape)
    found = annealer.run(chains, rounds, ramp=False, islands=len(firsts), moves=AXIS_MOVES)
    return _ranked(annealer, CliffordBatch.joined(found, ranked))


def _tried_on_every_group(
    annealer: EncoderAnnealer, found: CliffordBatch, known: Sequence[CliffordBatch]
) -> CliffordBatch:
    """The best encoder for each group, after trying the leaders of ``found`` on every group."""
    templates = CliffordBatch.joined(
        _distinct(annealer, found, _TEMPLATES), _first_per_group(found)[1:]
    )
    placed = transplanted(templates, annealer.costs, annealer.rng, _MAX_WIRE_ORDERS)
    return _first_per_group(_ranked(annealer, CliffordBatch.joined(placed, *known)))


def _first_groups(annealer: EncoderAnnealer, order: Array) -> Array:
    """The most promising groups, and the most promising one for each shape of coupling graph."""
    coupled = np.isfinite(annealer.costs.gate)[order]
    pairs = np.array(all_pairs(annealer.costs.pulse.shape[1]))
    incidence = (pairs[:, :, None] == np.arange(pairs.max() + 1)).any(axis=1)
    degrees = np.sort(coupled.astype(int) @ incidence, axis=1)
    firsts = np.unique(degrees, axis=0, return_index=True)[1]
    return np.asarray(order[np.union1d(firsts, np.arange(min(_FIRST_GROUPS, len(order))))])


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
    _, firsts = np.unique(
        np.round(annealer.energies(ranked) / _ENERGY_RESOLUTION), return_index=True
    )
    return ranked[np.sort(firsts)[:count]]
