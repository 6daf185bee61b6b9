"""Choose a layout that gives the circuit good qubits, with good helpers beside them.

Qiskit first lays out and routes the circuit. The routed circuit is split into *parts*, which are
groups of qubits that are connected by two-qubit gates. A *placement* moves a part to other physical
qubits, which must have all the couplings that the part uses. Placements are ranked by an
approximate error, which is quick to compute. For each of the best few, the circuit is transpiled
again, and its codes and checks are planned. The layout with the lowest estimated error is chosen.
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

# Without checks, at most this many layouts are planned in addition to Qiskit's own layout.
_MAX_LAYOUTS = 10
# Each layout needs a transpilation, so a wider circuit tries fewer layouts. A circuit on n qubits
# tries at most `_MAX_PLANNED_QUBITS // n + 1`.
_MAX_PLANNED_QUBITS = 40
# The approximate error is a poor guide to how well checks will work. With checks, a circuit on up
# to `_MAX_PLANNED_QUBITS` qubits therefore multiplies its number of layouts by this factor.
_LAYOUT_FACTOR_FOR_CHECKS = 3
# If checks are on, this many alternative layouts are planned first. If each of them gets codes but
# no check, the search for a layout that suits checks stops early.
_TRIES_WITH_NO_CHECK = 2
# VF2 lists the placements of a part with up to this many qubits. A larger part has too many
# placements to list, so a beam search is used instead.
_MAX_VF2_QUBITS = 10
# How many of the beam search's placements are ranked by their approximate error.
_EMBEDDINGS_SCORED = 60
# How many of VF2's placements are ranked by their approximate error.
_PLACES_SCORED = 1500
# The maximum number of states that VF2 may visit for one part.
_MATCHING_STEPS = 200_000
# The share of a long wait's error that remains if 0, 1, 2 or 3 helpers are available for a code.
_ERROR_LEFT = (1.0, 0.75, 0.55, 0.3)
# The assumed share of a qubit's errors that one check detects, if its helper is next to the qubit.
_CAUGHT_BY_A_CHECK = 0.6


def with_best_layout(
    circuit: QuantumCircuit, noise: PauliNoise, options: Options, seed: int, given: Any = None
) -> Choice:
    """Plan the protection for a few layouts, and return the best result.

    If the user has ``given`` an initial layout, only that layout is planned.
    """
    chip = noise.chip
    # Pass the backend itself where possible, because it may specify its own transpiler stages. For
    # example, IBM's stages bring the angles of rzz gates into the supported range.
    is_backend = isinstance(chip.backend, BackendV2) and chip.file is None
    device = {"backend": chip.backend} if is_backend else {"target": without_angled_gates(chip)}

    def planned(layout: list[int] | None, asked: Options = options, **changes: Target) -> Choice:
        manager = generate_preset_pass_manager(
            2, **device | changes, initial_layout=layout, seed_transpiler=seed
        )
        # Qiskit's scheduling stage would refuse a delay that is off the device's time grid.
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
        # Older versions of Qiskit may choose a qubit that is missing from a calibration file. Try
        # again on qubits that are known to work.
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
            # Skip a layout that needs more two-qubit gates than the first layout. This can happen
            # if all the gates between two qubits cancelled in the first transpilation. The new
            # layout may then separate those qubits, so that routing must add swaps.
            if _two_qubit_gate_count(choice) <= _two_qubit_gate_count(first):
                yield choice

    with without_warnings():
        found = [first, *_unless_checks_go_unused(relocated(options), options)]
        if options.checks and plain.waits and len(plain.schedule.used) <= _MAX_PLANNED_QUBITS:
            # The best layout for codes may differ from the best layout for checks. So also find the
            # best layout without checks, and plan that layout again with checks.
            for_codes = relocated(options._replace(checks=False))
            if best := min(for_codes, key=_unknowns_and_error, default=None):
                laid_out = best.unprotected.schedule.circuit.layout
                found.append(planned(laid_out.initial_index_layout(filter_ancillas=True)))
        if all(choice.unprotected.dead_gates for choice in found):
            # Every layout uses a gate that is out of order, so let Qiskit route around such gates.
            working = without_dead_gates(device.get("target", chip.target))
            with contextlib.suppress(TranspilerError, InputError):
                found.append(planned(None, target=working))
    return min(found, key=_unknowns_and_error)


def _unless_checks_go_unused(choices: Iterator[Choice], options: Options) -> list[Choice]:
    """Collect ``choices``.

    If checks are on but the first few layouts use only codes, stop there.
    """
    few = list(itertools.islice(choices, _TRIES_WITH_NO_CHECK))
    protections = [choice.protection for choice in few]
    prefer_codes = all(one.helpers and not one.analysis.checked.helpers for one in protections)
    if options.checks and prefer_codes:
        return few
    return [*few, *choices]


def _two_qubit_gate_count(choice: Choice) -> int:
    return two_qubit_gates(choice.unprotected.schedule.circuit)


def _working_graph(noise: WaitNoise) -> rustworkx.PyGraph:
    """Return the graph of the qubits and couplings that work and have complete calibration data."""
    usable = UsableSubgraph([noise.chip])
    graph = graph_of(usable.pairs, noise.chip.num_qubits)
    working = {qubit for qubit in usable.qubits if noise.can_read(qubit)}
    graph.remove_nodes_from([qubit for qubit in graph.node_indices() if qubit not in working])
    return graph


def _unknowns_and_error(choice: Choice) -> tuple[int, int, float]:
    """Return the sort key that ranks layouts. A lower key is better.

    The key is (number of broken gates, number of uncalibrated qubits and gates, estimated error).
    The estimate treats an uncalibrated qubit or gate as perfect, so it would favour layouts with
    missing data. That is why the error comes last.
    """
    plain = choice.unprotected
    unknowns = len(plain.uncalibrated_qubits) + len(plain.uncalibrated_gates)
    return len(plain.dead_gates), unknowns, choice.protection.estimate.error


class _QubitErrors(NamedTuple):
    """The approximate errors of one physical qubit.

    Attributes:
        pulse_error: The error of one one-qubit gate.
        readout_error: The error of one measurement.
        rates: The error per tick of waiting, where a tick is the time unit of the schedule. There
            is one entry for waits in which only bit flips matter, and one for all other waits.
        min_encoded_error: The least error that an encoded wait on this qubit can have.
    """

    pulse_error: float
    readout_error: float
    rates: dict[Harm, float]
    min_encoded_error: float


class _Relocation:
    """Proposes other layouts for a circuit that is already laid out and routed.

    In the methods, ``old`` is a physical qubit of the routed circuit, and ``new`` is the physical
    qubit that it moves to. ``moves`` is a placement, which maps each ``old`` to its ``new``.
    """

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
        """Yield initial layouts for the transpiler, the most promising first.

        The part with the longest total wait is placed first, and each layout places it differently.
        The other parts then get the best placements that remain.
        """
        schedule = self._analysis.schedule
        layout = schedule.circuit.layout
        if layout is None:  # The device has no coupling map.
            return
        graph = graph_of([(a, b) for a, b in self._pairs], self._chip.num_qubits)
        parts = [sorted(p) for p in rustworkx.connected_components(graph) if p & schedule.used]
        parts.sort(key=lambda part: -sum(wait.length for q in part for wait in self._waits[q]))
        count = min(_MAX_PLANNED_QUBITS // len(schedule.used) + 1, _MAX_LAYOUTS)
        if self._options.checks and len(schedule.used) <= _MAX_PLANNED_QUBITS:
            count *= _LAYOUT_FACTOR_FOR_CHECKS
        # A layout is skipped if some part cannot be placed.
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
        """List placements of ``part`` that avoid the qubits ``taken``, the best first."""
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
        """Estimate the error of ``old`` after it moves to ``new``, if it has one helper there."""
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
        """Estimate the error that checks could detect, minus the error that their gates add."""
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
        """Estimate the error of ``old`` after it moves to ``new``, without its two-qubit gates.

        Return the error that no code can remove, and then the error that a code can reduce.
        """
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
        # Convert costs to errors. Noise with a cost c shrinks a Pauli's expectation value by
        # exp(-c). A gate shrinks X, Y and Z, so its error is about 3c/4. A readout shrinks only Z,
        # so its error is about c/2.
        return _QubitErrors(
            pulse_error=0.75 * noise.pulse,
            readout_error=self._noise.readout(qubit).cost / 2,
            rates={harm: noise.error_rate(harm) for harm in Harm},
            # Every code needs a two-qubit gate to a helper, so it leaves at least that gate's
            # error.
            min_encoded_error=min(
                (self._noise.gate((qubit, q)).cost for q in helpers), default=math.inf
            ),
        )

    def _in_reach(self, qubit: int, occupied: Collection[int]) -> list[int]:
        """Return up to three free qubits nearest to ``qubit``, as possible helpers for its code."""
        found, most = [qubit], len(_ERROR_LEFT)
        for parent in found:
            if len(found) < most:
                free = (q for q in self._device.neighbors(parent) if q not in occupied)
                found += [q for q in sorted(free) if q not in found]
        return found[1:most]

    def _reserved(self, moves: dict[int, int]) -> set[int]:
        """Return the physical qubits of a placement, and the helpers that its codes would use."""
        occupied = set(moves.values())
        for old, new in moves.items():
            if self._errors_on(old, new)[1]:
                occupied.update(self._in_reach(new, occupied))
        return occupied
