"""The errors of waits, from a device's Pauli noise in the ticks of its clock."""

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

# The error of a qubit whose phase is random.
_FULLY_DEPHASED = 0.5
# The longest usual time between two pulses of an encoded wait, as a share of T1.
_PULSE_SPACING = 0.1


class QubitNoise(NamedTuple):
    """One qubit's figures. Times are in ticks.

    Attributes:
        decay: 1/T1.
        dephasing: 1/T2.
        pulse: The cost of a one-qubit pulse.
        pulse_length: Its length.
        longest_turn: The most that a code's one-qubit gate can take, Z rotations included.
        flips: The gates of X, and of -X.
        flip_error: The error of either.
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
        """The length of X and of -X."""
        return max(sum(step.length for step in gates) for gates in self.flips)

    def error_rate(self, harm: Harm) -> float:
        """The error per tick that no pulse can cancel."""
        return self.decay / 2 if harm is Harm.FLIPS else self.decay / 4 + self.dephasing / 2


class GateNoise(NamedTuple):
    """The cost of a two-qubit gate, and its ticks rounded up to the grid."""

    cost: float
    length: int


class ReadoutNoise(NamedTuple):
    """A measurement's name, its errors, and the ticks that it takes if those are listed."""

    name: str
    errors: ReadoutConfusion
    ticks: int | None

    @property
    def cost(self) -> float:
        """The cost that it puts on the qubit's Z."""
        return cost_of(self.errors.contrast)


class Crosstalk(NamedTuple):
    """The ZZ on one qubit of a code.

    Attributes:
        inside: The summed squares of its ZZ with the code's other qubits.
        outside: The same with the circuit's other qubits.
        from_decays: The rate at which it dephases, because those decay between two pulses.
    """

    inside: float
    outside: float
    from_decays: float


class WaitNoise:
    """A device's noise for a circuit on the qubits ``used``.

    Attributes:
        detuning: In radians per tick.
        zz: By qubit and neighbour, in radians per tick.
        gaps: By qubit, why it has no figures.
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
        """Whether the qubit has every figure that pulses on it need."""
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
        """The gate of a working pair."""
        _, cost, duration = self.pauli.coupling(pair)
        return GateNoise(cost, self.clock.rounded_up(self.clock.ticks(duration)))

    def crosstalk(self, qubit: int, code: Collection[int]) -> Crosstalk:
        """What ZZ does to a qubit of a code."""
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
        """Whether a pair's gate acts along Z on both."""
        return self.chip.couplings[min(pair), max(pair)].entangler.diagonal

    def can_read(self, qubit: int) -> bool:
        """Whether a qubit's readout is calibrated, and better than a guess."""
        return (qubit, "measure") in self._readouts or bool(usable_readouts(self.chip, [qubit]))

    def readout(self, qubit: int, name: str = "measure") -> ReadoutNoise:
        """The readout of a qubit that can be read: ``name`` if that works, or else ``measure``."""
        if (qubit, name) not in self._readouts:
            error, seconds = self.chip.figures(name, (qubit,)) or NO_FIGURES
            if name != "measure" and (error is None or error >= 0.5 or seconds is None):
                return self.readout(qubit)
            ticks = None if seconds is None else self.clock.ticks(seconds)
            errors = self.pauli.model.readout(self.chip, qubit, name)
            self._readouts[qubit, name] = ReadoutNoise(name, errors, ticks)
        return self._readouts[qubit, name]

    def start_cost(self, qubit: int) -> float:
        """The cost that a wrong start puts on a qubit's Z."""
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
        """The error from detuning and ZZ, which are steady, so that pulses would cancel them."""
        if wait.harm is Harm.FLIPS:
            return 0.0
        if wait.qubit not in self._squared_shifts:
            # A neighbour is in |1⟩ half of the time. Those of a helper may be helpers too.
            zz = self.zz[wait.qubit]
            active = zz.keys() & self.used if wait.qubit in self.used else zz
            self._squared_shifts[wait.qubit] = (
                self.detuning**2 + sum(zz[q] ** 2 for q in active) / 2
            )
        return min(self._squared_shifts[wait.qubit] * wait.length**2 / 4, _FULLY_DEPHASED)

    def plain_error(self, wait: Wait) -> float:
        """The error with no pulses."""
        if wait.holds_one:
            return self[wait.qubit].decay * wait.length
        return self.relaxation_error(wait) + self.steady_error(wait)

    def wants_pulses(self, wait: Wait) -> bool:
        """Whether two pulses remove more error from a wait than they add.

        A qubit known to be in |1⟩ is flipped to |0⟩ for the wait. A qubit that holds an unknown bit
        gets no pulses: they would halve the error of a 1, but add as much error to a 0, which had
        none. A random bit gets them, because it then relaxes towards 0 and 1 for equally long, and
        stays unbiased.
        """
        echo = 2 * self[wait.qubit].flip_error
        if wait.holds_one or wait.is_random:
            return self.plain_error(wait) > echo
        return self.steady_error(wait) > echo

    def decoupled_error(self, wait: Wait) -> float:
        """The error with an echo, where one is wanted."""
        if not self.wants_pulses(wait):
            return self.plain_error(wait)
        relaxation = 0.0 if wait.holds_one else self.relaxation_error(wait)
        # -X undoes the over-rotation of X, unless detuning has rotated the axis between them.
        overshoot = math.pi * self.pauli.model.pulse_error
        uncancelled = overshoot * math.sin(min(self.detuning * wait.length / 4, math.pi / 2))
        return relaxation + 2 * self[wait.qubit].flip_error + uncancelled**2

    def chances(self, waits: Sequence[Wait], errors: Sequence[float]) -> Array:
        """Each wait's error, split into the chances of I, X, Y and Z. Decay gives X and Y alike."""
        totals = np.array(errors, float)
        decays = [self[wait.qubit].decay * wait.length / 2 for wait in waits]
        only_flips = [wait.harm is Harm.FLIPS for wait in waits]
        flips = np.where(only_flips, totals, np.minimum(decays, 2 / 3 * totals))
        return np.column_stack([0 * flips, flips / 2, flips / 2, totals - flips])


@lru_cache(maxsize=1024)
def _flips_and_generic_rotation(rotations: OneQubitRotations) -> list[list[Gate]]:
    """The gates of X, of -X, and of a turn with no special angle, if codes can be built at all."""
    rotation = rotations.gates(np.ones(3), 2) if isinstance(rotations, TrainableRotations) else []
    return [rotations.flip(), rotations.flip(math.pi), rotation]
