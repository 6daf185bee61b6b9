"""Find the connected groups of working, calibrated qubits on a device."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import rustworkx

from ..core._errors import InputError, MissingDurationError, warn
from ..support._summary import few
from ._calibration import Pair, Qubits
from ._chip import Chip
from ._wires import graph_of

# The most groups to list on a device that couples all pairs of qubits. If there would be more, the
# groups are formed from only the longest-lived qubits.
_MOST_SUBSETS = 5000


class UsableSubgraph:
    """The qubits and couplings of a device that work and have full calibration data.

    A qubit needs a T1, a T2, and the error and duration of its one-qubit gates. A pair needs the
    error and duration of its two-qubit gate. None of these gates may be out of order.

    Args:
        chips: The same device on one or more days. A qubit or a pair must be usable on every day.
        among: The qubits to consider. The default is all qubits.
    """

    def __init__(self, chips: Sequence[Chip], among: Sequence[int] | None = None) -> None:
        self._chips = chips
        self._refusals: list[InputError] = []
        among = range(chips[0].num_qubits) if among is None else sorted(among)
        self._among = list(among)
        self.qubits = [qubit for qubit in among if self._works(qubit)]
        working = set(self.qubits)
        self.pairs = [
            pair
            for pair in sorted(chips[0].couplings)
            if working >= set(pair)
            and all(pair in c.couplings and c.couplings[pair].figures.usable for c in chips)
        ]

    def _works(self, qubit: int) -> bool:
        if not all(all(chip.stated_times(qubit)) for chip in self._chips):
            return False
        try:
            for chip in self._chips:
                for name in chip.rotations([qubit]).names:
                    chip.error_and_duration(name, (qubit,))
        except InputError as refusal:
            self._refusals.append(refusal)
            return False
        return True

    def warn_of_clamping(self) -> None:
        """Issue one warning that lists all usable qubits whose T2 is above the limit 2·T1."""
        times = [
            (qubit, *chip.stated_times(qubit)) for chip in self._chips for qubit in self.qubits
        ]
        if clamped := sorted({qubit for qubit, t1, t2 in times if t1 and t2 and t2 > 2 * t1}):
            warn(f"Qubits {clamped} have T2 above the physical limit 2·T1, and were clamped to it.")

    @cached_property
    def all_coupled(self) -> bool:
        """Whether every pair of usable qubits has a gate, as on a trapped-ion device."""
        return len(self.pairs) == math.comb(len(self.qubits), 2)

    def largest_part(self) -> list[int]:
        """Return the qubits of the largest connected component.

        The lowest-numbered qubit comes first, and the others follow in order of distance from it.
        """
        graph = graph_of(self.pairs, self._chips[0].num_qubits)
        first = min(max(rustworkx.connected_components(graph), key=lambda part: len(part)))
        distances = rustworkx.dijkstra_shortest_path_lengths(graph, first, lambda _: 1.0)
        return [first, *sorted(distances, key=lambda qubit: (distances[qubit], qubit))]

    def groups(self, size: int) -> list[Qubits]:
        """Return the connected groups of ``size`` qubits, each as a sorted tuple.

        If all pairs are coupled, the list may be shortened, as :meth:`_worth_combining` describes.
        """
        if self.all_coupled:
            return list(itertools.combinations(self._worth_combining(size), size))
        neighbours: Mapping[int, set[int]] = {qubit: set() for qubit in self.qubits}
        for a, b in self.pairs:
            neighbours[a].add(b)
            neighbours[b].add(a)
        groups = {frozenset([qubit]) for qubit in self.qubits}
        for _ in range(size - 1):
            groups = {g | {new} for g in groups for old in g for new in neighbours[old] - g}
        return sorted(tuple(sorted(group)) for group in groups)

    def _worth_combining(self, size: int) -> list[int]:
        """Choose the qubits from which to form groups, on a device that couples all pairs.

        If the calibration data is the same for all qubits and for all pairs, every group is equally
        good, so only ``size`` qubits are returned. Otherwise the shortest-lived qubits are dropped,
        until the remaining qubits form at most ``_MOST_SUBSETS`` groups.
        """
        if len(set(map(self._qubit_figures, self.qubits))) <= 1 and self._pairs_are_equal():
            return self.qubits[:size]
        count = len(self.qubits)
        while math.comb(count, size) > _MOST_SUBSETS:
            count -= 1
        if count < len(self.qubits):
            warn(f"All pairs are coupled, so only the {count} longest-lived qubits are combined.")
        return sorted(sorted(self.qubits, key=self._decay_rate)[:count])

    def _decay_rate(self, qubit: int) -> float:
        times = [chip.stated_times(qubit) for chip in self._chips]
        return sum(1 / t1 + 2 / t2 for t1, t2 in times if t1 and t2)

    def _qubit_figures(self, qubit: int) -> tuple[object, ...]:
        names = (*self._chips[0].rotations([qubit]).names, "measure")
        return tuple(
            (chip.stated_times(qubit), *(chip.figures(name, (qubit,)) for name in names))
            for chip in self._chips
        )

    def _pairs_are_equal(self) -> bool:
        def figures(pair: Pair) -> tuple[object, ...]:
            return tuple((chip.couplings[pair].figures, chip.zz.get(pair)) for chip in self._chips)

        return len(set(map(figures, self.pairs))) <= 1

    def no_group(self, size: int) -> InputError:
        """Return the error to raise when no group of this size exists, with the likeliest cause."""
        if size > 1 and (reason := self._why_apart(size)):
            return InputError(reason)
        causes = [] if self.qubits else list(self._refusals)
        for chip in self._chips if not self.pairs else ():
            for entangler, qubits, _ in itertools.islice(chip.couplings.values(), 1):
                try:
                    chip.error_and_duration(entangler.name, qubits)
                except InputError as refusal:
                    causes.append(refusal)
        durations = [cause for cause in causes if isinstance(cause, MissingDurationError)]
        cause = f" {(durations or causes)[0]}" if causes else ""
        return InputError(
            f"The device has no {size} connected qubits with a full calibration.{cause}"
        )

    def _why_apart(self, size: int) -> str | None:
        """Explain why no group of this size exists, or return None if no cause is found.

        The method looks for uncoupled qubits, dead couplings and too few qubits. Missing
        calibration data is left to :meth:`no_group`.
        """
        chip, among = self._chips[0], set(self._among)
        inside = {pair: found for pair, found in chip.couplings.items() if among >= set(pair)}
        if chip.couplings and not inside:
            near = sorted({q for pair in chip.couplings if among & set(pair) for q in pair} - among)
            return f"No two of qubits {self._among} are neighbours. Their neighbours are {near}."
        if inside and all(found.figures.dead for found in inside.values()):
            return (
                f"Every coupling among these qubits is dead: {few(sorted(inside))}. Choose others."
            )
        if size > len(among):
            return f"The device has {len(among)} qubits, too few for a group of {size}."
        return None
