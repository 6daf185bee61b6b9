"""Propagate Pauli errors through a schedule, to find which are harmless and which fail a check.

A *location* is a place on a qubit between two instructions, where an error may occur. For each
Pauli at each location, this module computes *signatures*, which are 64-bit integers that summarise
the error's effects. A signature of zero means no effect. Signatures are linear: the signature of a
product of errors is the exclusive or of their signatures. Two passes compute them:

- The backward pass finds what the error would change later in the circuit, and gives two
  signatures. The *effect* says which measurements the error flips, and which non-Clifford rotations
  it *reverses*. An error reverses a rotation if it anticommutes with the axis, and so negates the
  angle. The *syndrome* has one bit for each check that the error makes fail.
- The forward pass finds whether the error changes the state at all. As in Stim's sampler (Gidney,
  Quantum 5, 497), it propagates 64 random Paulis, called *frames*. An error that changes the state
  anticommutes with each frame with probability 1/2. So an error that commutes with all 64 frames
  counts as a stabiliser of the state.

An exact effect would need a separate bit for every rotation and measurement. To keep the running
time linear in the size of the circuit, each rotation and measurement gets a random 64-bit label
instead. An error's effect is the exclusive or of the labels of everything that the error reverses
or flips. An accidental zero is very unlikely.

Both passes track only the X and the Z of each qubit, which are called its *components*. The X of
qubit q is component 2q, and the Z is component 2q + 1.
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

# The number of bits in a signature.
_BITS = 64
#: The maximum number of checks, since each check needs one bit of the syndrome.
MOST_CHECKS = _BITS
# The maximum number of elimination steps in `_without_symmetries`. Each step clears one bit of
# every signature, and enough bits must remain to make an accidental zero unlikely.
_MAX_SYMMETRIES = 40
#: A dummy location, at which every signature is zero.
NOWHERE = 0


class Passage(NamedTuple):
    """A step of the schedule, with the data needed to propagate Paulis through it.

    Attributes:
        step: The scheduled instruction.
        action: The instruction's effect on Paulis.
        components: The components of the step's qubits: the first qubit's X and Z, then the second
            qubit's, and so on.
        location: The number of the location just after the step on its first qubit. The second
            qubit has ``location + 1``, and so on. A measurement has one qubit, and uses
            ``location + 1`` as an *extra location*, at which an X error represents a misread bit.
    """

    step: Step
    action: PauliAction
    components: tuple[int, ...]
    location: int

    @property
    def measures(self) -> bool:
        """Whether the step is a measurement, with or without a reset."""
        return self.action.kind in (Kind.MEASURE, Kind.MEASURE_AND_RESET)

    @property
    def resets(self) -> bool:
        """Whether the step resets its qubit to |0⟩."""
        return self.action.kind in (Kind.RESET, Kind.MEASURE_AND_RESET)

    def simulated(self, simulator: stim.TableauSimulator, bits: dict[Clbit, bool]) -> bool:
        """Apply the step to a stabiliser simulator. Non-Clifford gates are skipped.

        A measurement stores its bit in ``bits``, and returns that bit. Other steps return False.
        """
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
    """The signatures of every single-qubit Pauli error in a schedule.

    ``changes_state``, ``changes_outcome`` and ``syndromes`` are arrays of signatures. They are
    indexed by location, and then by Pauli in the order I, X, Y, Z.

    Args:
        schedule: The scheduled circuit, including any checks.
        parities: For each check, the classical bits whose parity it tests. The bit of the check's
            helper comes first.
        starts_in_zero: Whether the qubits start in |0⟩.

    Attributes:
        passages: The steps in order of time. Barriers are left out, and so is each delay whose
            length is known.
        first_locations: Maps each qubit to its location at the start of the circuit.
        has_outcomes: Whether the circuit measures a bit of its result. The bits of the checks'
            helpers do not count, nor do bits that a later condition reads. If False, the circuit's
            result is its final state.
        changes_state: Zero if the Pauli is a stabiliser of the state.
        changes_outcome: Zero if the Pauli leaves the distribution of the results unchanged.
        syndromes: A bit mask of the checks that the Pauli makes fail.
        flips_random_bit: For each location, whether an X there changes only measured bits that are
            random anyway.
        is_classical: For each location, whether the qubit holds only a classical bit. A qubit is
            classical from a measurement until the next instruction that does not preserve its Z.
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
        """Number the locations. Return the passages, and the total number of locations."""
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
        """The classical bits whose final value is not read by any condition."""
        results: set[Clbit] = set()
        for passage in (one for one in self.passages if one.step.holds or one.step.reads):
            if passage.step.item.name == "if_else":
                results -= {*passage.step.holds, *passage.step.reads}
            results.update(_written_bits(passage))
        return results

    @cached_property
    def last_writers(self) -> dict[Clbit, Passage]:
        """Map each classical bit to the measurement that writes its final value.

        A bit is omitted if its last writer is something else, such as a block of control flow.
        """
        return {bit: passage for bit, passage in self._writers.items() if passage.measures}

    @cached_property
    def measured_qubits(self) -> dict[int, int]:
        """Map the location of each measurement in :attr:`last_writers` to the measured qubit."""
        return {passage.location: passage.step.qubits[0] for passage in self.last_writers.values()}

    def locations_of(self, bits: Iterable[Clbit]) -> list[int]:
        """The location of the last measurement into each of these bits."""
        return [self.last_writers[bit].location for bit in bits]

    def _forwards(self) -> tuple[Array, list[bool]]:
        """Run the forward pass. Return ``changes_state`` and ``is_classical``.

        Bit k of ``frames[c]`` says whether the k-th random Pauli frame contains component ``c``.
        """
        draw, frames, classical = self._draw, defaultdict(int), set[int]()
        for qubit in self.first_locations:
            frames[2 * qubit] = 0 if self.starts_in_zero else draw(_BITS)
            frames[2 * qubit + 1] = draw(_BITS)
        # An X anticommutes with the frames that contain a Z, and a Z with those that contain an X.
        found = [0, 0, *(frames[2 * q + side] for q in self.first_locations for side in (1, 0))]
        readings: dict[Clbit, int] = {}
        is_classical = [False] * (len(self.first_locations) + 1)
        for step, action, components, _ in self.passages:
            for target, source in action.additions:
                frames[components[target]] ^= frames[components[source]]
            for axis in action.axes:
                # A Pauli that anticommutes with the axis must stop counting as a stabiliser, so
                # multiply a random half of the frames by the axis. The exception is an X that is
                # conditioned on a measured bit, as in an active reset. That X is applied to exactly
                # the frames that flipped the bit.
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
                # Add the entries of the measurement's extra location. Its X is a misread bit, which
                # must never count as a stabiliser. Its Z entry records whether the measured bit is
                # random (nonzero) or certain (zero).
                found += draw(_BITS), reading
                is_classical.append(False)
                readings[step.item.clbits[0]] = reading
            elif action.is_opaque:
                readings.clear()
        return pauli_table(np.array(found, np.uint64).reshape(-1, 2)), is_classical

    def _unread_qubits(self) -> list[int]:
        """The qubits whose last instruction is not a measurement."""
        last = {qubit: passage for passage in self.passages for qubit in passage.step.qubits}
        return [
            qubit for qubit in self.first_locations if qubit not in last or not last[qubit].measures
        ]

    def _backwards(self) -> tuple[Array, Array]:
        """Run the backward pass. Return the errors' effects on the results, and their syndromes.

        Both arrays are indexed by location, and then by 0 for an X error or 1 for a Z error.
        """
        # `effects` maps each component to a 128-bit integer. The low 64 bits are the signature of
        # its effect on the results, and the high 64 bits are its syndrome.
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
            # Skip a rotation that cannot affect the results, because reversing its angle is
            # harmless.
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
        """Set to zero the effects that leave the distribution of the results unchanged.

        A Z is harmless on a qubit that starts in |0⟩, or that has just been reset or measured. The
        backward pass may still give that Z a nonzero effect, such as flipping a bit that is random
        anyway. We call this effect a *symmetry*. Any other error with the same effect is as
        harmless as the Z. Gaussian elimination reduces all effects modulo the symmetries.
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
        """For each location and Pauli, whether that error alone can change the result."""
        is_harmless = (self.changes_state == 0) | (self.changes_outcome == 0)
        is_harmless[:, 3] |= self.is_classical
        # If two of X, Y and Z are harmless, so is their product.
        is_harmless |= (is_harmless.sum(axis=1) > 2)[:, None]
        return np.asarray(~is_harmless)

    def is_certain(self, measurements: Sequence[int]) -> bool:
        """Whether the measurements at these locations have a fixed parity if there is no error."""
        return not np.bitwise_xor.reduce(self.changes_state[[s + 1 for s in measurements], 3])

    def parity_of(self, measurements: Sequence[int]) -> bool:
        """The parity of these measurements in an error-free shot. Test :meth:`is_certain` first."""
        return sum(self.reference[location + 1] for location in measurements) % 2 == 1

    @cached_property
    def reference(self) -> Mapping[int, bool]:
        """Map locations to the bit values in one simulated shot with no error.

        Each measured bit is stored at the measurement's extra location (see ``Passage``). Wherever
        a qubit is certain to be |0⟩ or certain to be |1⟩, that value is stored at the qubit's
        location. The simulation skips non-Clifford gates, which cannot change a value that is
        certain.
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
    """Expand signatures for X and Z, on the second axis, to signatures for I, X, Y and Z."""
    x, z = generators[:, 0], generators[:, 1]
    return np.stack([np.zeros_like(x), x, x ^ z, z], axis=1)


@lru_cache(maxsize=4096)
def _components(qubits: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(2 * qubit + side for qubit in qubits for side in (0, 1))


def _sum(values: Mapping[int, int], components: Sequence[int], axis: Sequence[int]) -> int:
    """The exclusive or of ``values`` over the components of a rotation's axis."""
    total = 0
    for component in axis:
        total ^= values[components[component]]
    return total


def _written_bits(passage: Passage) -> Sequence[Clbit]:
    return passage.step.item.clbits if passage.measures or passage.action.is_opaque else ()
