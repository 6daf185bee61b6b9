"""Follow Pauli errors through a schedule, to tell which are harmless and which a check catches.

A *location* is a place on a qubit between two instructions. Two passes give each Pauli in each
location a *signature*, which is linear: that of a product is the exclusive or of its factors'.

- The backward pass finds what the Pauli would change: the rotations that it would reverse, the
  measurements that it would flip, and the checks that would notice. Those checks are the Pauli's
  *syndrome*.
- The forward pass finds whether the Pauli changes the state at all. It carries random Pauli frames,
  as Stim's sampler does (Gidney, Quantum 5, 497). A Pauli that commutes with them is a stabiliser.

Each rotation or measurement gets a random 64-bit number in place of a bit of its own. A signature
is then zero by accident only with a tiny chance, and the time grows only linearly with the circuit.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import stim
from qiskit.circuit import Clbit

from ..core._linalg import Array
from ._pauli_actions import Kind, PauliAction, action_of
from ._schedule import SPACERS, Schedule
from ._steps import Step

_BITS = 64
#: The most checks that a syndrome can hold.
MOST_CHECKS = _BITS
# Each symmetry that is taken out uses up one bit of the signatures, and enough must be left.
_MAX_SYMMETRIES = 40
#: The location that stands for no place, in which every signature is zero.
NOWHERE = 0


class Passage(NamedTuple):
    """A step as the Paulis see it.

    Attributes:
        components: For each of the step's own components, its number in the whole circuit.
        location: The location after it on its first qubit. Those on its other qubits follow. A
            measurement has one more, in which an X stands for a misreading.
    """

    step: Step
    action: PauliAction
    components: tuple[int, ...]
    location: int

    @property
    def measures(self) -> bool:
        """Whether it writes a bit."""
        return self.action.kind in (Kind.MEASURE, Kind.MEASURE_AND_RESET)

    @property
    def resets(self) -> bool:
        """Whether it leaves its qubit in |0⟩."""
        return self.action.kind in (Kind.RESET, Kind.MEASURE_AND_RESET)

    def simulated(self, simulator: stim.TableauSimulator, bits: dict[Clbit, bool]) -> bool:
        """Apply the step, unless it is a rotation. Returns a measurement's bit, and else False."""
        if self.action.tableau is not None:
            simulator.do_tableau(self.action.tableau, self.step.qubits)
            return False
        if (condition := self.action.flips_if) and bits.get(condition[0]) == condition[1]:
            simulator.x(self.step.qubits[0])
        if bit := self.measures:
            bit = bits[self.step.item.clbits[0]] = simulator.measure(self.step.qubits[0])
        if self.resets:
            simulator.reset(self.step.qubits[0])
        return bit


class ErrorFlow:
    """The signatures of a schedule. Each table is by location and Pauli, in the order I, X, Y, Z.

    Args:
        schedule: The circuit, with any checks in it.
        parities: The bits that each check adds up. The first is that of its own helper.
        starts_in_zero: Whether the qubits start in |0⟩.

    Attributes:
        passages: The steps that act on qubits, in order of time.
        first_locations: By qubit, the location at the start of the circuit.
        has_outcomes: Whether the user measures anything other than for feed-forward. If not, the
            final state is the result.
        changes_state: Zero for a stabiliser of the state.
        changes_outcome: Zero for a Pauli that leaves the distribution of the results as it is.
        syndromes: The checks that the Pauli would fail, as bits.
        flips_random_bit: By location, whether an X changes only measured bits that are random
            anyway.
        is_classical: By location, whether the qubit was measured, and has had no phase since.
    """

    def __init__(
        self,
        schedule: Schedule,
        parities: Sequence[Sequence[Clbit]] = (),
        starts_in_zero: bool = True,
    ) -> None:
        self.schedule, self.parities, self.starts_in_zero = schedule, parities, starts_in_zero
        qubits = schedule.used
        if not starts_in_zero:  # Even a qubit that only waits then holds a state.
            qubits = {q for s in schedule.steps if s.item.name != "barrier" for q in s.qubits}
        self.first_locations = {
            qubit: location for location, qubit in enumerate(sorted(qubits), NOWHERE + 1)
        }
        self.passages, self.location_count = self._passages()
        self.own_bits = {bits[0] for bits in parities}
        self._writers = {bit: p for p in self.passages if p.step.holds for bit in _written_bits(p)}
        self.has_outcomes = bool(self._results() - self.own_bits)
        self._draw = random.Random(0).getrandbits
        self.changes_state, self.is_classical = self._forwards()
        effects, syndromes = self._backwards()
        distinct_effects = self._without_symmetries(effects)
        self.changes_outcome, self.syndromes = pauli_table(distinct_effects), pauli_table(syndromes)
        self.flips_random_bit = (effects[:, 0] != 0) & (distinct_effects[:, 0] == 0)

    def _passages(self) -> tuple[list[Passage], int]:
        passages, location = [], len(self.first_locations) + 1
        steps = [s for s in self.schedule.steps if s.item.name not in SPACERS or s.is_untimed]
        for step in sorted(steps, key=lambda step: (step.start, step.length > 0, step.rank)):
            if step.is_untimed and not set(step.qubits) <= self.first_locations.keys():
                continue
            action = action_of(step.item)
            passages.append(Passage(step, action, _components(step.qubits), location))
            location += len(step.qubits) + (action.kind is not Kind.GATE and passages[-1].measures)
        return passages, location

    def _results(self) -> set[Clbit]:
        """The bits that are written, and that no condition reads afterwards."""
        results: set[Clbit] = set()
        for passage in (one for one in self.passages if one.step.holds or one.step.reads):
            if passage.step.item.name == "if_else":
                results -= {*passage.step.holds, *passage.step.reads}
            results.update(_written_bits(passage))
        return results

    @cached_property
    def last_writers(self) -> dict[Clbit, Passage]:
        """For each bit that ends as a plain measurement left it, that measurement."""
        return {bit: passage for bit, passage in self._writers.items() if passage.measures}

    @cached_property
    def measured_qubits(self) -> dict[int, int]:
        """The qubit of each of those measurements, by its location."""
        return {passage.location: passage.step.qubits[0] for passage in self.last_writers.values()}

    def locations_of(self, bits: Iterable[Clbit]) -> list[int]:
        """The locations of the measurements that these bits come from."""
        return [self.last_writers[bit].location for bit in bits]

    def _forwards(self) -> tuple[Array, list[bool]]:
        """``frames`` has, for each component, the random frames that hold it."""
        draw, frames, classical = self._draw, defaultdict(int), set[int]()
        for qubit in self.first_locations:
            frames[2 * qubit] = 0 if self.starts_in_zero else draw(_BITS)
            frames[2 * qubit + 1] = draw(_BITS)
        # An X anticommutes with the frames that hold a Z, and the other way round.
        found = [0, 0, *(frames[2 * q + side] for q in self.first_locations for side in (1, 0))]
        readings: dict[Clbit, int] = {}
        is_classical = [False] * (len(self.first_locations) + 1)
        for step, action, components, _ in self.passages:
            for target, source in action.additions:
                frames[components[target]] ^= frames[components[source]]
            for axis in action.axes:
                # An X conditioned on a measured bit, as in an active reset, is as random as the
                # bit.
                known = readings.get(action.flips_if[0]) if action.flips_if else None
                angle = draw(_BITS) if known is None else known
                for component in axis:
                    frames[components[component]] ^= angle
            if action.kind is not Kind.GATE:
                reading, frames[components[1]] = frames[components[0]], draw(_BITS)
                if action.kind is not Kind.MEASURE:
                    frames[components[0]] = 0
            for position, qubit in enumerate(step.qubits):
                found += frames[2 * qubit + 1], frames[2 * qubit]
                if action.kind is Kind.MEASURE:
                    classical.add(qubit)
                elif classical and position not in action.keeps_z:
                    classical.discard(qubit)
                is_classical.append(qubit in classical)
            if action.kind in (Kind.MEASURE, Kind.MEASURE_AND_RESET):
                # A misreading always changes the record. The Z says whether the bit is random.
                found += draw(_BITS), reading
                is_classical.append(False)
                readings[step.item.clbits[0]] = reading
            elif action.is_opaque:
                readings.clear()
        return pauli_table(np.array(found, np.uint64).reshape(-1, 2)), is_classical

    def _unread_qubits(self) -> list[int]:
        """The qubits that do not end in a measurement."""
        last = {qubit: passage for passage in self.passages for qubit in passage.step.qubits}
        return [
            qubit for qubit in self.first_locations if qubit not in last or not last[qubit].measures
        ]

    def _backwards(self) -> tuple[Array, Array]:
        """By location, the effect of an X and of a Z on the results, and their syndromes."""
        # ``effects`` has each component's effect in its low bits, and its syndrome above them.
        draw, effects, low_bits = self._draw, defaultdict(int), 2**_BITS - 1
        checks_of: dict[int, int] = defaultdict(int)
        for position, bits in enumerate(self.parities):
            for bit in bits:
                checks_of[self.last_writers[bit].location] ^= 1 << _BITS + position
        for qubit in () if self.has_outcomes else self._unread_qubits():
            effects[2 * qubit], effects[2 * qubit + 1] = draw(_BITS), draw(_BITS)
        found = [0] * (2 * self.location_count)
        for step, action, components, location in reversed(self.passages):
            for position, component in enumerate(components, 2 * location):
                found[position] = effects[component]
            for target, source in reversed(action.additions):
                effects[components[source]] ^= effects[components[target]]
            # If a rotation has no effect, an error that reverses its angle is harmless.
            if action.axes and (
                action.is_opaque
                or any(_sum(effects, components, a) & low_bits for a in action.axes)
            ):
                for axis in action.axes:
                    reversal = draw(_BITS)
                    for component in axis:
                        effects[components[component ^ 1]] ^= reversal
            if action.kind is not Kind.GATE:
                effects[components[1]] = 0
                if action.kind is not Kind.MEASURE:
                    effects[components[0]] = 0
                if action.kind is not Kind.RESET:
                    is_result = step.item.clbits[0] not in self.own_bits
                    found[2 * location + 2] = draw(_BITS) * is_result | checks_of[location]
                    effects[components[0]] ^= found[2 * location + 2]
        for qubit, location in self.first_locations.items():
            found[2 * location : 2 * location + 2] = effects[2 * qubit], effects[2 * qubit + 1]
        packed = b"".join([effect.to_bytes(_BITS // 4, "little") for effect in found])
        both = np.frombuffer(packed, "<u8").reshape(-1, 2, 2)
        return both[..., 0], both[..., 1]

    def _without_symmetries(self, effects: Array) -> Array:
        """The effects, with zero for every error that acts on the results like a harmless Z.

        A Z does nothing at the start, or just after a reset or a measurement. An error with the
        same effect, such as the flip of a bit that is random anyway, leaves the distribution alone.
        """
        locations = [
            passage.location for passage in self.passages if passage.action.kind is not Kind.GATE
        ]
        locations = (
            [*self.first_locations.values(), *locations] if self.starts_in_zero else locations
        )
        effects = effects.copy()
        for _ in range(_MAX_SYMMETRIES):
            if not (left := np.flatnonzero(effects[locations, 1])).size:
                break
            symmetry = effects[locations[left[0]], 1]
            pivot = np.uint64(1 << int(symmetry).bit_length() - 1)
            effects ^= symmetry * (effects & pivot > 0)
        return effects

    @cached_property
    def is_harmful(self) -> Array:
        """By location and Pauli, whether that error alone can change the result."""
        is_harmless = (self.changes_state == 0) | (self.changes_outcome == 0)
        is_harmless[:, 3] |= self.is_classical
        # If two of X, Y and Z are harmless, so is their product.
        is_harmless |= (is_harmless.sum(axis=1) > 2)[:, None]
        return np.asarray(~is_harmless)

    def is_certain(self, measurements: Sequence[int]) -> bool:
        """Whether the measurements at these locations have one parity in all error-free shots."""
        return not np.bitwise_xor.reduce(self.changes_state[[s + 1 for s in measurements], 3])

    def parity_of(self, measurements: Sequence[int]) -> bool:
        """That parity, if it is certain."""
        return sum(self.reference[location + 1] for location in measurements) % 2 == 1

    @cached_property
    def reference(self) -> Mapping[int, bool]:
        """One shot with no error, and with every rotation left out.

        It has each measurement's bit, in the location of its misreading. It also has a qubit's
        value in each location where that is certain. What is certain does not depend on the
        rotations.
        """
        simulator, values = (
            stim.TableauSimulator(seed=0),
            dict.fromkeys(self.first_locations.values(), False),
        )
        bits: dict[Clbit, bool] = {}
        is_certain = (self.changes_state[:, 3] == 0).tolist()
        for passage in self.passages:
            step, _, _, location = passage
            bit = passage.simulated(simulator, bits)
            if step.holds and passage.measures:
                values[location + 1] = bit
            for own_location, qubit in enumerate(step.qubits, location):
                if is_certain[own_location]:
                    values[own_location] = simulator.peek_z(qubit) < 0
        return values


def pauli_table(generators: Array) -> Array:
    """From each location's values for X and Z, on the second axis, to those for I, X, Y and Z."""
    x, z = generators[:, 0], generators[:, 1]
    return np.stack([np.zeros_like(x), x, x ^ z, z], axis=1)


@lru_cache(maxsize=4096)
def _components(qubits: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(2 * qubit + side for qubit in qubits for side in (0, 1))


def _sum(values: Mapping[int, int], components: Sequence[int], axis: Sequence[int]) -> int:
    total = 0
    for component in axis:
        total ^= values[components[component]]
    return total


def _written_bits(passage: Passage) -> Sequence[Clbit]:
    return passage.step.item.clbits if passage.measures or passage.action.is_opaque else ()
