"""Lay a circuit out so that the qubits that wait most have good helpers beside them.

Qiskit lays it out and routes it first. Each connected part of the result is then tried in other
places, by a rough score. The best few layouts are transpiled and planned, and the plans decide.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import rustworkx
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from ...core._errors import InputError, without_warnings
from ...devices._fixed_gates import without_angled_gates, without_dead_gates
from ...devices._usable import UsableSubgraph
from ...devices._wires import graph_of, instructions, two_qubit_gates
from ...schedules._pauli_noise import PauliNoise
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm
from ._analysis import Analysis, Options
from ._choice import Choice, choose_protection
from ._embedding import cheap_embeddings

# The most layouts that are planned in full, and the most qubits in all of those together. Each
# costs a transpilation, so a larger circuit tries fewer.
_MAX_LAYOUTS, _MAX_PLANNED_QUBITS = 10, 40
# The rough score says little of how well checks will do, so they get this many times as many.
_LAYOUT_FACTOR_FOR_CHECKS = 3
# If this many of those layouts all prefer codes to checks, the rest are not tried.
_TRIES_WITH_NO_CHECK = 2
# A part with more qubits than this has too many places to list, and gets a beam search.
_MAX_VF2_QUBITS = 10
# How many results of that search get the rough score.
_EMBEDDINGS_SCORED = 60
# How many places of each part get the rough score, and how many steps the search for them may take.
_PLACES_SCORED = 1500
_MATCHING_STEPS = 200_000
# The share of a long wait's error that is left with none to three helpers in reach.
_ERROR_LEFT = (1.0, 0.75, 0.55, 0.3)
# The share of a qubit's errors in gates and readouts that a check on a free neighbour catches.
_CAUGHT_BY_A_CHECK = 0.6


def with_best_layout(
    circuit: QuantumCircuit, noise: PauliNoise, options: Options, seed: int, given: Any = None
) -> Choice:
    """The protection, among those of a few layouts, that leaves the least error."""
    chip = noise.chip
    # A backend may name its own stages, as IBM's do to bring the angles of rzz into range.
    is_backend = isinstance(chip.backend, BackendV2) and chip.file is None
    device = {"backend": chip.backend} if is_backend else {"target": without_angled_gates(chip)}

    def planned(layout: list[int] | None, asked: Options = options, **changes: Target) -> Choice:
        manager = generate_preset_pass_manager(
            2, **device | changes, initial_layout=layout, seed_transpiler=seed
        )
        # Qiskit's own stage would refuse a delay that is off the device's grid.
        manager.scheduling = None
        return choose_protection(manager.run(circuit), noise, asked)

    if given is not None:
        try:
            return planned(given)
        except (QiskitError, ValueError, TypeError, KeyError, IndexError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"Qiskit cannot use initial_layout={given!r:.80}: {error}") from error
    try:
        first = planned(None)
    except TranspilerError as error:
        # Older versions of Qiskit may choose a qubit that a calibration file lacks.
        try:
            first = planned(UsableSubgraph([chip]).largest_part()[: circuit.num_qubits])
        except TranspilerError:
            message = f"Qiskit cannot transpile the circuit for this device: {error}"
            raise InputError(message) from error
    plain = first.unprotected
    if not plain.schedule.used or not (plain.all_waits or plain.dead_gates or options.checks):
        return first

    def relocated(asked: Options) -> Iterator[Choice]:
        for layout in _Relocation(plain, asked).layouts():
            try:
                choice = planned(layout, asked)
            except (TranspilerError, InputError):
                continue  # Qiskit fails on some layouts of a device that mixes directed gates.
            # Two qubits whose gates cancel look unconnected. If a layout separates them, Qiskit has
            # to route those gates.
            if _two_qubit_gate_count(choice) <= _two_qubit_gate_count(first):
                yield choice

    with without_warnings():
        found = [first, *_unless_checks_go_unused(relocated(options), options)]
        if options.checks and plain.waits and len(plain.schedule.used) <= _MAX_PLANNED_QUBITS:
            # Codes favour other places than checks do. Checks may improve the best such place.
            for_codes = relocated(options._replace(checks=False))
            if best := min(for_codes, key=_unknowns_and_error, default=None):
                laid_out = best.unprotected.schedule.circuit.layout
                found.append(planned(laid_out.initial_index_layout(filter_ancillas=True)))
        if all(choice.unprotected.dead_gates for choice in found):  # Swaps can go around those.
            working = without_dead_gates(device.get("target", chip.target))
            with contextlib.suppress(TranspilerError, InputError):
                found.append(planned(None, target=working))
    return min(found, key=_unknowns_and_error)


def _unless_checks_go_unused(choices: Iterator[Choice], options: Options) -> list[Choice]:
    """All the choices, or only the first few if those spend their helpers on codes alone."""
    few = list(itertools.islice(choices, _TRIES_WITH_NO_CHECK))
    protections = [choice.protection for choice in few]
    prefer_codes = all(one.helpers and not one.analysis.checked.helpers for one in protections)
    if options.checks and prefer_codes:
        return few
    return [*few, *choices]


def _two_qubit_gate_count(choice: Choice) -> int:
    return two_qubit_gates(choice.unprotected.schedule.circuit)


def _working_graph(noise: WaitNoise) -> rustworkx.PyGraph:
    """The qubits and the couplings that work, and have every figure."""
    usable = UsableSubgraph([noise.chip])
    graph = graph_of(usable.pairs, noise.chip.num_qubits)
    working = {qubit for qubit in usable.qubits if noise.can_read(qubit)}
    graph.remove_nodes_from([qubit for qubit in graph.node_indices() if qubit not in working])
    return graph


def _unknowns_and_error(choice: Choice) -> tuple[int, int, float]:
    """The key that ranks layouts.

    Avoiding dead gates matters most. Next comes avoiding whatever lacks calibration data, because
    the estimate would count it as perfect.
    """
    plain = choice.unprotected
    unknowns = len(plain.uncalibrated_qubits) + len(plain.uncalibrated_gates)
    return len(plain.dead_gates), unknowns, choice.protection.estimate.error


class _QubitErrors(NamedTuple):
    """A physical qubit's errors: for one pulse, one readout, one tick, and an encoded wait."""

    pulse_error: float
    readout_error: float
    rates: dict[Harm, float]
    min_encoded_error: float


class _Relocation:
    """Other places for a circuit that is laid out and routed."""

    def __init__(self, analysis: Analysis, options: Options) -> None:
        self._analysis, self._options = analysis, options
        self._chip, self._noise = analysis.schedule.clock.chip, analysis.noise
        self._pairs: Counter[tuple[int, ...]] = Counter()
        self._pulses: Counter[int] = Counter()
        self._readouts: Counter[int] = Counter()
        for operation, qubits in instructions(analysis.schedule.circuit):
            if operation.name == "measure":
                self._readouts.update(qubits)
            elif len(qubits) == 2 and operation.name != "barrier":
                self._pairs[qubits] += 1
            elif operation.name not in ("barrier", "delay", "reset", "rz"):
                self._pulses.update(qubits)
        self._partners: dict[int, set[int]] = defaultdict(set)
        for first, second in self._pairs:
            self._partners[first].add(second)
            self._partners[second].add(first)
        self._waits = defaultdict(list)
        for wait in analysis.waits:
            self._waits[wait.qubit].append(wait)
        self._places: dict[int, _QubitErrors] = {}
        self._device = _working_graph(self._noise)
        self._own_errors: dict[tuple[int, int], tuple[float, float]] = {}

    def layouts(self) -> Iterator[list[int]]:
        """Initial layouts. They differ in where the part that waits most goes."""
        schedule = self._analysis.schedule
        layout = schedule.circuit.layout
        if layout is None:  # A device with no coupling map.
            return
        graph = graph_of([(a, b) for a, b in self._pairs], self._chip.num_qubits)
        parts = [sorted(p) for p in rustworkx.connected_components(graph) if p & schedule.used]
        parts.sort(key=lambda part: -sum(wait.length for q in part for wait in self._waits[q]))
        count = min(_MAX_PLANNED_QUBITS // len(schedule.used) + 1, _MAX_LAYOUTS)
        if self._options.checks and len(schedule.used) <= _MAX_PLANNED_QUBITS:
            count *= _LAYOUT_FACTOR_FOR_CHECKS
        # ``moves`` gives each qubit's new place. A layout is dropped if some part finds none.
        for moves in self._best_places(parts[0], graph, set())[:count]:
            for part in parts[1:]:
                places = self._best_places(part, graph, self._reserved(moves))
                places = places or self._best_places(part, graph, set(moves.values()))
                if not places:
                    break
                moves.update(places[0])
            else:
                spare = (q for q in range(self._chip.num_qubits) if q not in moves.values())
                before = layout.initial_index_layout(filter_ancillas=True)
                yield [moves[qubit] if qubit in moves else next(spare) for qubit in before]

    def _best_places(
        self, part: Sequence[int], graph: rustworkx.PyGraph, taken: Collection[int]
    ) -> list[dict[int, int]]:
        """Maps from the part's qubits to others that are coupled alike, the best first."""
        free = self._device.copy()
        free.remove_nodes_from(list(taken))
        shape = graph.copy()
        shape.remove_nodes_from([q for q in shape.node_indices() if q not in part])
        if len(part) > _MAX_VF2_QUBITS:
            places = cheap_embeddings(shape, free, self._qubit_error, self._pair_error)
            places = places[:_EMBEDDINGS_SCORED]
        else:
            matches = rustworkx.vf2_mapping(
                free,
                shape,
                subgraph=True,
                induced=False,
                id_order=False,
                call_limit=_MATCHING_STEPS,
            )
            places = [
                {old: new for new, old in match.items()}
                for match in itertools.islice(matches, _PLACES_SCORED)
            ]
        return sorted(places, key=lambda moves: self._approximate_error(moves, taken))

    def _qubit_error(self, old: int, new: int) -> float:
        """A qubit's error in a new place, if it finds one helper there."""
        stays, protectable = self._errors_on(old, new)
        return stays + protectable * _ERROR_LEFT[1]

    def _pair_error(self, first: int, second: int, first_place: int, second_place: int) -> float:
        count = self._pairs[first, second] + self._pairs[second, first]
        return count * self._noise.gate((first_place, second_place)).cost

    def _approximate_error(self, moves: dict[int, int], taken: Collection[int]) -> float:
        total = sum(
            count * self._noise.gate((moves[a], moves[b])).cost
            for (a, b), count in self._pairs.items()
            if a in moves
        )
        occupied = {*taken, *moves.values()}
        for old, new in moves.items():
            stays, protectable = self._errors_on(old, new)
            helpers = len(self._in_reach(new, occupied)) if protectable else 0
            total += stays + protectable * _ERROR_LEFT[helpers]
        if self._options.checks and self._options.may_discard:
            total -= self._error_removed_by_checks(moves, occupied)
        return total

    def _error_removed_by_checks(self, moves: dict[int, int], occupied: Collection[int]) -> float:
        """The error that checks on free neighbours could catch, minus that of their gates."""
        removed: dict[int, float] = defaultdict(float)
        for old, new in moves.items():
            exposed = self._errors_on(old, new)[0] + sum(
                self._pair_error(old, other, new, moves[other]) / 2 for other in self._partners[old]
            )
            free = [helper for helper in self._device.neighbors(new) if helper not in occupied]
            for cost, helper in sorted((self._noise.gate((new, q)).cost, q) for q in free):
                removed[helper] = max(removed[helper], _CAUGHT_BY_A_CHECK * exposed - cost)
                exposed *= 1 - _CAUGHT_BY_A_CHECK
        return sum(sorted(removed.values(), reverse=True)[: self._options.max_helpers])

    def _errors_on(self, old: int, new: int) -> tuple[float, float]:
        """A qubit's errors if it were ``new``: those that stay, and those that a code can cut."""
        if (old, new) not in self._own_errors:
            if not self._noise.knows(new):
                return math.inf, 0.0
            if new not in self._places:
                self._places[new] = self._place(new)
            pulse, readout, rates, least = self._places[new]
            stays = self._pulses[old] * pulse + self._readouts[old] * readout
            errors = [rates[wait.harm] * wait.exposure * wait.length for wait in self._waits[old]]
            protectable = sum(error - least for error in errors if error > least)
            self._own_errors[old, new] = stays + sum(errors) - protectable, protectable
        return self._own_errors[old, new]

    def _place(self, qubit: int) -> _QubitErrors:
        noise = self._noise[qubit]
        helpers = self._device.neighbors(qubit) if self._options.may_discard else []
        # A cost on all three Paulis is an error of 3/4 of it, and one on Z alone of 1/2.
        return _QubitErrors(
            pulse_error=0.75 * noise.pulse,
            readout_error=self._noise.readout(qubit).cost / 2,
            rates={harm: noise.error_rate(harm) for harm in Harm},
            # No code leaves less error than one gate to a helper brings.
            min_encoded_error=min(
                (self._noise.gate((qubit, q)).cost for q in helpers), default=math.inf
            ),
        )

    def _in_reach(self, qubit: int, occupied: Collection[int]) -> list[int]:
        """The nearest free qubits, as many as the largest code takes."""
        found, most = [qubit], len(_ERROR_LEFT)
        for parent in found:
            if len(found) < most:
                free = (q for q in self._device.neighbors(parent) if q not in occupied)
                found += [q for q in sorted(free) if q not in found]
        return found[1:most]

    def _reserved(self, moves: dict[int, int]) -> set[int]:
        """The qubits that are placed, and the helpers that they would use."""
        occupied = set(moves.values())
        for old, new in moves.items():
            if self._errors_on(old, new)[1]:
                occupied.update(self._in_reach(new, occupied))
        return occupied
