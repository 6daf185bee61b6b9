"""Estimate the error of a qubit's wait, with and without dynamical decoupling.

This module also gives the noise of the gates and readouts that a code would add to a wait.

- Times are in *ticks* of a ``Clock``, and rates are per tick.
- If an operation's noise multiplies a Pauli's expectation value by f, its *cost* is -log(f).
- For a wait with process fidelity F, the *error* is 1 - F or -log(F). The two are nearly equal for
  small errors, and are used interchangeably.
- An *echo* is a pair of decoupling pulses, X and then -X.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate

from ..core._errors import InputError
from ..core._linalg import Array
from ..devices._calibration import Pair
from ..devices._figures import NO_FIGURES
from ..devices._readout import ReadoutConfusion, usable_readouts
from ..devices.gates._one_qubit import OneQubitRotations, TrainableRotations
from ._clock import Clock
from ._pauli_noise import PauliNoise, cost_of
from ._steps import Step
from ._waits import Harm, Wait

# The error of a qubit whose phase is completely random.
_FULLY_DEPHASED = 0.5
# The assumed time between decoupling pulses in a wait that has a code, as a fraction of T1. The
# real time is usually no longer.
_PULSE_SPACING = 0.1


class QubitNoise(NamedTuple):
    """One qubit's noise and gate lengths. Times are in ticks.

    Attributes:
        decay: 1/T1.
        dephasing: 1/T2.
        pulse: The cost of one *pulse*, the native gate from which rotations are built.
        pulse_length: The length of one pulse.
        longest_turn: The length of a general one-qubit gate, including its Z rotations. No
            one-qubit gate of a code is longer.
        flips: The native steps that make an X, and the native steps that make a -X.
        flip_error: The process infidelity of an X, which is also used for a -X.
    """

    decay: float
    dephasing: float
    pulse: float
    pulse_length: int
    longest_turn: int
    flips: tuple[list[Step], list[Step]]
    flip_error: float

    @property
    def flip_length(self) -> int:
        """The length of an X or of a -X, whichever is longer."""
        return max(sum(step.length for step in gates) for gates in self.flips)

    def error_rate(self, harm: Harm) -> float:
        """The error per tick from T1 and T2, which decoupling cannot cancel."""
        return self.decay / 2 if harm is Harm.FLIPS else self.decay / 4 + self.dephasing / 2


class GateNoise(NamedTuple):
    """The cost of a two-qubit gate, and its length in ticks, rounded up to the clock's grid."""

    cost: float
    length: int


class ReadoutNoise(NamedTuple):
    """A measurement instruction's name, its errors, and its length in ticks (None if unknown)."""

    name: str
    errors: ReadoutConfusion
    ticks: int | None

    @property
    def cost(self) -> float:
        """The cost of the readout errors, which shrink the expectation value of Z."""
        return cost_of(self.errors.contrast)


class Crosstalk(NamedTuple):
    """The ZZ that acts on one qubit of a code.

    Attributes:
        inside: The sum of the squared ZZ rates with neighbours in the code.
        outside: The sum of the squared ZZ rates with the other neighbours that the circuit uses.
        from_decays: The dephasing rate that the qubit gains from decays of the other neighbours
            that the circuit uses. Decoupling pulses cancel a neighbour's ZZ only if the neighbour
            does not decay between the pulses.
    """

    inside: float
    outside: float
    from_decays: float


class WaitNoise:
    """A device's noise, for a circuit that runs on the qubits listed in ``used``.

    ``noise[qubit]`` is that qubit's ``QubitNoise``.

    Attributes:
        detuning: Each qubit's detuning, in radians per tick.
        zz: ``zz[qubit][neighbour]`` is the pair's ZZ rate, in radians per tick.
        gaps: Maps a qubit to a message that says which calibration data it lacks. :meth:`knows`
            adds the entries.
    """

    def __init__(self, pauli: PauliNoise, clock: Clock, used: Collection[int]) -> None:
        self.pauli, self.chip, self.clock, self.used = pauli, pauli.chip, clock, used
        self.detuning = pauli.detuning * clock.tick
        self.zz = {
            qubit: {other: rate * clock.tick for other, rate in pauli.zz[qubit].items()}
            for qubit in range(self.chip.num_qubits)
        }
        self.gate = cache(self._gate)
        self.gaps: dict[int, str] = {}
        self._qubits: dict[int, QubitNoise] = {}
        self._readouts: dict[tuple[int, str], ReadoutNoise] = {}
        self._start_costs: dict[int, float] = {}
        self._squared_shifts: dict[int, float] = {}

    def knows(self, qubit: int) -> bool:
        """Whether the qubit has all the calibration data that its ``QubitNoise`` needs."""
        if qubit not in self._qubits and qubit not in self.gaps:
            try:
                self[qubit]
            except InputError as gap:
                self.gaps[qubit] = str(gap)
        return qubit in self._qubits

    def __getitem__(self, qubit: int) -> QubitNoise:
        if qubit not in self._qubits:
            self._qubits[qubit] = self._read(qubit)
        return self._qubits[qubit]

    def _read(self, qubit: int) -> QubitNoise:
        chip, clock = self.chip, self.clock
        stated_t1, stated_t2 = chip.stated_times(qubit)
        if not stated_t1 or not stated_t2:
            raise InputError(f"Qubit {qubit} has no {'T2' if stated_t1 else 'T1'}.")
        t1, t2 = self.pauli.times(qubit)
        _, pulse, duration = self.pauli.pulse(qubit)
        if not clock.ticks(duration):
            raise InputError(f"The pulses of qubit {qubit} are listed as taking no time.")
        x, minus_x, rotation = (
            [clock.new_step(gate, (qubit,)) for gate in gates]
            for gates in _flips_and_generic_rotation(chip.rotations([qubit]))
        )
        return QubitNoise(
            decay=clock.tick / t1,
            dephasing=clock.tick / t2,
            pulse=pulse,
            pulse_length=clock.rounded_up(clock.ticks(duration)),
            longest_turn=sum(step.length for step in rotation),
            flips=(x, minus_x),
            flip_error=sum(1.5 * chip.error(step.item.name, (qubit,)) for step in x),
        )

    def _gate(self, pair: Pair) -> GateNoise:
        """The noise of the two-qubit gate on a pair of qubits that has a working gate."""
        _, cost, duration = self.pauli.coupling(pair)
        return GateNoise(cost, self.clock.rounded_up(self.clock.ticks(duration)))

    def crosstalk(self, qubit: int, code: Collection[int]) -> Crosstalk:
        """The ZZ on ``qubit``, when it is part of a code on the qubits ``code``."""
        inside = outside = from_decays = 0.0
        for neighbour, zz in self.zz[qubit].items():
            if neighbour in code:
                inside += zz**2
            elif neighbour in self.used and self.knows(neighbour):
                outside += zz**2
                if decay := self[neighbour].decay:
                    from_decays += decay / 2 * min((zz * _PULSE_SPACING / decay) ** 2 / 24, 1)
        return Crosstalk(inside, outside, from_decays)

    def is_diagonal(self, pair: Pair) -> bool:
        """Whether a pair's two-qubit gate commutes with Z on both qubits, as CZ does."""
        return self.chip.couplings[min(pair), max(pair)].entangler.diagonal

    def can_read(self, qubit: int) -> bool:
        """Whether a qubit's readout is calibrated, and better than a guess."""
        return (qubit, "measure") in self._readouts or bool(usable_readouts(self.chip, [qubit]))

    def readout(self, qubit: int, name: str = "measure") -> ReadoutNoise:
        """The noise of a measurement instruction. :meth:`can_read` must be true of the qubit.

        ``name`` may be a variant of ``measure``, such as ``measure_2``. If the variant lacks
        calibration data, or is no better than a guess, the plain ``measure`` is used.
        """
        if (qubit, name) not in self._readouts:
            error, seconds = self.chip.figures(name, (qubit,)) or NO_FIGURES
            if name != "measure" and (error is None or error >= 0.5 or seconds is None):
                return self.readout(qubit)
            ticks = None if seconds is None else self.clock.ticks(seconds)
            errors = self.pauli.model.readout(self.chip, qubit, name)
            self._readouts[qubit, name] = ReadoutNoise(name, errors, ticks)
        return self._readouts[qubit, name]

    def start_cost(self, qubit: int) -> float:
        """The cost of the preparation error, which shrinks the expectation value of Z."""
        if qubit not in self._start_costs:
            self._start_costs[qubit] = cost_of(
                1 - 2 * self.pauli.model.start_error(self.chip, qubit)
            )
        return self._start_costs[qubit]

    def relaxation_error(self, wait: Wait) -> float:
        """The error from T1 and T2, as minus the logarithm of the fidelity."""
        own = self[wait.qubit]
        z_factor = math.exp(-own.decay * wait.length)
        if wait.harm is Harm.FLIPS:
            return -math.log((1 + z_factor) / 2)
        return -math.log((1 + z_factor + 2 * math.exp(-own.dephasing * wait.length)) / 4)

    def steady_error(self, wait: Wait) -> float:
        """The error from detuning and ZZ. Both are constant in time, so an echo can cancel them."""
        if wait.harm is Harm.FLIPS:
            return 0.0
        if wait.qubit not in self._squared_shifts:
            # A neighbour shifts the qubit's frequency while it is in |1⟩, which is assumed to be
            # half of the time. If the qubit is in `used`, only neighbours in `used` count.
            # Otherwise the qubit is a helper. Its neighbours may be helpers too, so all count.
            zz = self.zz[wait.qubit]
            active = zz.keys() & self.used if wait.qubit in self.used else zz
            self._squared_shifts[wait.qubit] = (
                self.detuning**2 + sum(zz[q] ** 2 for q in active) / 2
            )
        return min(self._squared_shifts[wait.qubit] * wait.length**2 / 4, _FULLY_DEPHASED)

    def plain_error(self, wait: Wait) -> float:
        """The error of a wait with no decoupling."""
        if wait.holds_one:
            return self[wait.qubit].decay * wait.length
        return self.relaxation_error(wait) + self.steady_error(wait)

    def wants_pulses(self, wait: Wait) -> bool:
        """Whether an echo would help the wait by more than the error of its two pulses.

        How an echo helps depends on what the qubit holds:

        - A state whose phase matters. The echo cancels detuning and ZZ.
        - A known |1⟩. The pulses flip the qubit to |0⟩ for the wait, so that it cannot decay.
        - A classical bit whose value is random even without noise. Decay would bias the bit towards
          0. An echo inverts the bit for half of the wait, which removes the bias.
        - Any other classical bit. An echo does not help. It halves the decay error of a 1, but
          gives a 0 the same error.
        """
        echo = 2 * self[wait.qubit].flip_error
        if wait.holds_one or wait.is_random:
            return self.plain_error(wait) > echo
        return self.steady_error(wait) > echo

    def decoupled_error(self, wait: Wait) -> float:
        """The error of a wait, with an echo if :meth:`wants_pulses` chooses one."""
        if not self.wants_pulses(wait):
            return self.plain_error(wait)
        relaxation = 0.0 if wait.holds_one else self.relaxation_error(wait)
        # The over-rotations of the X and the -X cancel only partly, because detuning rotates the
        # qubit between the two pulses.
        overshoot = math.pi * self.pauli.model.pulse_error
        uncancelled = overshoot * math.sin(min(self.detuning * wait.length / 4, math.pi / 2))
        return relaxation + 2 * self[wait.qubit].flip_error + uncancelled**2

    def chances(self, waits: Sequence[Wait], errors: Sequence[float]) -> Array:
        """Split each wait's total error into the probabilities of X, Y and Z errors.

        The result has a row for each wait, in the order I, X, Y, Z, with 0 for I. Decay causes X
        and Y equally often, and the remaining error is assigned to Z.
        """
        totals = np.array(errors, float)
        decays = [self[wait.qubit].decay * wait.length / 2 for wait in waits]
        only_flips = [wait.harm is Harm.FLIPS for wait in waits]
        flips = np.where(only_flips, totals, np.minimum(decays, 2 / 3 * totals))
        return np.column_stack([0 * flips, flips / 2, flips / 2, totals - flips])


@lru_cache(maxsize=1024)
def _flips_and_generic_rotation(rotations: OneQubitRotations) -> list[list[Gate]]:
    """Three lists of native gates: for an X, for a -X, and for a rotation with generic angles.

    The third list is empty if the qubit's gates cannot be used to build codes.
    """
    rotation = rotations.gates(np.ones(3), 2) if isinstance(rotations, TrainableRotations) else []
    return [rotations.flip(), rotations.flip(math.pi), rotation]
