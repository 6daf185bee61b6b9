"""Find a few good Clifford encoders among all of a device's connected groups of qubits.

The search uses simulated annealing (``EncoderAnnealer``), in which many *chains* each vary one
encoder. An *island* is a small set of chains that evolves independently of the other chains.

Annealing on every group would take too long. But a code that is good on one group is usually good
on other groups with the same couplings. So the search anneals on a few groups, and copies the
results to the other groups:

1. Anneal on the groups whose error is guessed to be lowest, called the most *promising* groups.
   Include at least one group for each shape of coupling graph.
2. Copy the best encoders, called *templates*, to every group whose couplings they fit.
3. If over 90% of the shots must be kept, also anneal from the five-qubit code on lines of five
   qubits. That code corrects errors without discarding shots, but annealing seldom finds it.
4. If the groups have five or more qubits, start many new islands from random encoders on the best
   groups. A single island seldom finds a good code with many gates. The new islands run in two
   *waves*, the first in ``best_of_each_group`` and the second in ``refine_encoders``.
5. *Polish* the best encoders, which means a short annealing at a low temperature.

Between these steps, the best *layouts* are searched again. An encoder's layout is its group, the
wire that holds its data, and the pair of wires of each gate. With the layout fixed, the search
varies the order of the gates and their *axes*. The axes are the two Paulis of a controlled Pauli
gate, such as Z and X for a CX.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core._linalg import Array
from ._clifford_annealing import AXIS_MOVES, EncoderAnnealer, transplanted
from ._clifford_batch import CliffordBatch, all_pairs, five_qubit_code

# The number of chains in steps 1 and 5, for groups of five or more qubits. Smaller groups get half
# as many chains.
_CHAINS = 256
# The number of chains on each island in step 1.
_FIRST_ISLAND_CHAINS = 32
# The number of islands in each wave of step 4.
_ISLANDS = 16
# The number of chains on each island in step 4.
_ISLAND_CHAINS = 24
# The first wave runs on this many of the best groups so far, and on equally many of the most
# promising groups.
_FIRST_WAVE_GROUPS = 4
# The second wave runs on this many of the best groups so far.
_SECOND_WAVE_GROUPS = 3
# The number of layouts that are searched again after a wave. Other steps search half as many.
_LAYOUTS = 6
# The number of chains in the search of one layout.
_LAYOUT_CHAINS = 48
# The number of most promising groups in step 1.
_FIRST_GROUPS = 8
# The number of best encoders that are polished.
_POLISHED_ENCODERS = 8
# The number of best encoders that become templates. In addition, each annealed group supplies its
# own best encoder as a template.
_TEMPLATES = 4
# The maximum number of permutations of a template's wires that are tried on one group.
_MAX_WIRE_ORDERS = 6
# Encoders count as duplicates if their errors differ by less than about this fraction.
_ENERGY_RESOLUTION = 0.005
# Above this acceptance, the search assumes that a code must correct errors, not only detect them.
_MOSTLY_CORRECTING = 0.9


class AnnealingEffort(NamedTuple):
    """The size of a search.

    Attributes:
        gates: The maximum number of two-qubit gates in an encoder.
        rounds: The number of moves that each chain tries in step 1. The other steps scale with this
            number.
        islands: The number of islands in each wave of step 4. With 0, that step is skipped.
    """

    gates: int
    rounds: int
    islands: int = 0

    @classmethod
    def usual(cls, width: int, share: float = 1.0, max_gates: int | None = None) -> AnnealingEffort:
        """Return the effort that finds the best known codes on ``width`` qubits.

        ``share`` multiplies the number of rounds. If ``share`` is 0.5 or less, step 4 is skipped.
        ``max_gates`` caps the number of gates.
        """
        gates = {2: 2, 3: 4, 4: 6}.get(width, 2 * width)
        rounds = {2: 30, 3: 90, 4: 200}.get(width, 300 * (width - 4))
        islands = _ISLANDS * (width > 4 and share > 0.5)
        return cls(min(gates, max_gates or gates), max(round(share * rounds), 20), islands)

    def reduced(self, share: float) -> AnnealingEffort:
        """Return this effort with its rounds multiplied by ``share``, and with no islands."""
        return AnnealingEffort(self.gates, round(share * self.rounds))


def best_of_each_group(
    annealer: EncoderAnnealer,
    guessed_costs: Sequence[float],
    effort: AnnealingEffort,
    known: Sequence[CliffordBatch] = (),
) -> CliffordBatch:
    """Run the search up to the first wave, and return each group's best encoder, the best first.

    ``guessed_costs`` holds a guess at each group's error, and the lowest guesses mark the most
    promising groups. The ``known`` encoders, which were found for other acceptances, compete with
    the new encoders.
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
    # If no template fits a group's couplings, that group needs a short separate search.
    if len(missed := np.setdiff1d(np.arange(len(guessed_costs)), best.group)):
        best = CliffordBatch.joined(best, _search_missed(annealer, missed, effort))
        best = _ranked(annealer, best)
    if corrects:
        best = _with_five_qubit_code(annealer, best, effort)
    if not effort.islands:
        return best
    # A single island often misses the good codes with many gates, so run many islands. The best
    # groups so far may suit only short codes, so use the most promising groups as well.
    return _with_islands(
        annealer, best, [*best.group[:_FIRST_WAVE_GROUPS], *order[:_FIRST_WAVE_GROUPS]], effort
    )


def refine_encoders(
    annealer: EncoderAnnealer, ranked: CliffordBatch, effort: AnnealingEffort, count: int
) -> CliffordBatch:
    """Run the second wave and step 5, and return the ``count`` best distinct encoders, in order."""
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
    """Anneal briefly at a low temperature, starting from the first few encoders of ``ranked``."""
    leaders = ranked[np.resize(np.arange(min(_POLISHED_ENCODERS, len(ranked))), _chains(annealer))]
    return annealer.run(leaders, effort.rounds // 3, ramp=False, heat=0.5)


def _with_islands(
    annealer: EncoderAnnealer, best: CliffordBatch, groups: ArrayLike, effort: AnnealingEffort
) -> CliffordBatch:
    """Run one wave of islands on ``groups``, and return each group's best encoder so far."""
    chains = annealer.random(np.resize(groups, effort.islands).repeat(_ISLAND_CHAINS), effort.gates)
    ramp = annealer.min_acceptance > _MOSTLY_CORRECTING
    found = annealer.run(chains, 3 * effort.rounds // 2, ramp=ramp, islands=effort.islands)
    found = _with_new_axes(annealer, found, _LAYOUTS, effort.rounds // 2)
    return _tried_on_every_group(annealer, found, [best])


def _with_five_qubit_code(
    annealer: EncoderAnnealer, best: CliffordBatch, effort: AnnealingEffort
) -> CliffordBatch:
    """Anneal from the five-qubit code, and return each group's best encoder so far.

    Annealing from random encoders often misses this code, because changing any one gate destroys
    the code's ability to correct errors.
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
    """Search the ``count`` best layouts again, and return the old and new encoders, the best first.

    A good layout often has several good codes, which differ in too many axes for annealing to get
    from one to another. So each chain starts from random axes.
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
    """Copy the best encoders of ``found`` to every group that they fit.

    Returns each group's best encoder among those copies and the ``known`` encoders, the best first.
    """
    templates = CliffordBatch.joined(
        _distinct(annealer, found, _TEMPLATES), _first_per_group(found)[1:]
    )
    placed = transplanted(templates, annealer.costs, annealer.rng, _MAX_WIRE_ORDERS)
    return _first_per_group(_ranked(annealer, CliffordBatch.joined(placed, *known)))


def _first_groups(annealer: EncoderAnnealer, order: Array) -> Array:
    """Choose the groups for step 1. ``order`` lists all groups, the most promising first.

    Two coupling graphs count as the same shape if their sorted vertex degrees are equal.
    """
    coupled = np.isfinite(annealer.costs.gate)[order]
    pairs = np.array(all_pairs(annealer.costs.pulse.shape[1]))
    incidence = (pairs[:, :, None] == np.arange(pairs.max() + 1)).any(axis=1)
    degrees = np.sort(coupled.astype(int) @ incidence, axis=1)
    firsts = np.unique(degrees, axis=0, return_index=True)[1]
    return np.asarray(order[np.union1d(firsts, np.arange(min(_FIRST_GROUPS, len(order))))])


def _search_missed(
    annealer: EncoderAnnealer, groups: Array, effort: AnnealingEffort
) -> CliffordBatch:
    """Find an encoder for each of ``groups``, with one short annealing for each coupling graph.

    Groups with the same coupling graph get copies of the same encoder.
    """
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
    """Return the first ``count`` encoders of ``ranked`` whose errors differ from each other."""
    _, firsts = np.unique(
        np.round(annealer.energies(ranked) / _ENERGY_RESOLUTION), return_index=True
    )
    return ranked[np.sort(firsts)[:count]]
