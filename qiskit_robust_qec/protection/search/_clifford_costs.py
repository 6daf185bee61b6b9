"""Convert a device's calibration data to the form that the quick error estimate needs.

The estimate (``estimate_encoders``) treats all noise as Pauli noise. Such noise multiplies the
expectation value of each Pauli by a *factor*, which is a diagonal entry of the Pauli transfer
matrix. A *cost* is minus the logarithm of a factor, so the costs of successive errors add up.

``PauliCostTable`` holds the costs and factors of every qubit and coupled pair. From that table,
``PauliCostTable.costs`` builds the arrays for given *groups*, which are connected sets of qubits.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core._limits import require_memory
from ...core._linalg import Array
from ...core._transfer import SIGNS, relaxation
from ...devices._calibration import Pair, Qubits
from ...devices._chip import Chip
from ...devices._readout import ReadoutConfusion
from ...devices._usable import UsableSubgraph
from ...devices.idling._decoupling import echo, pulses_fit
from ...schedules._conditions import StorageConditions
from ...schedules._pauli_noise import PauliNoise, cost_of
from ._clifford_batch import GroupCosts, all_pairs, step_wires

_X, _Y, _Z = 1, 2, 3
# If a qubit decays under ZZ, it gets an X or a Y error, and its neighbour may get a Z error. Entry
# [p, q] counts how many of the two errors X⊗Z and Y⊗Z anticommute with the Pauli p⊗q.
_FLIP_AND_PHASE = 1 - np.outer(SIGNS[_X] + SIGNS[_Y], SIGNS[_Z]) / 2


@dataclass(frozen=True)
class PauliCostTable:
    """The noise of each qubit and coupled pair, averaged over the days of calibration data.

    Attributes:
        qubits: Maps each qubit to nine values, which :class:`GroupCosts` defines. In order, they
            are ``pulse``, ``pulse_time``, ``idle``, ``readout``, ``waiting``, ``false_alarms``, the
            real part of ``drift``, ``bias`` and ``wrong_start``.
        storage: Maps each qubit to the factors of I, X, Y and Z over the idle time.
        gates: Maps each pair to its ``gate``, ``gate_time`` and ``zz``, as in :class:`GroupCosts`.
        crosstalk: Maps each pair to a 4 × 4 array with the factor of each two-qubit Pauli. The
            factors describe the part of the idle time's ZZ that survives decoupling. The first
            index is the Pauli on the lower-numbered qubit.
        daily: Maps each qubit to its error on each day, not averaged. This error is the infidelity
            over the idle time plus the readout error.
    """

    qubits: Mapping[int, Array]
    storage: Mapping[int, Array]
    gates: Mapping[Pair, Array]
    crosstalk: Mapping[Pair, Array]
    daily: Mapping[int, Array]

    @classmethod
    def of(
        cls,
        conditions: StorageConditions,
        usable: UsableSubgraph,
        readouts: Sequence[Mapping[int, ReadoutConfusion]],
    ) -> PauliCostTable:
        """Tabulate the usable qubits, omitting any that ``readouts`` lacks on some day."""
        qubits = [q for q in usable.qubits if all(q in day for day in readouts)]
        if not qubits:
            return cls({}, {}, {}, {}, {})
        pairs = [pair for pair in usable.pairs if set(pair) <= set(qubits)]
        days = [_OneDayPauliCosts(chip, conditions) for chip in conditions.chips]
        own = {
            q: np.mean([d.qubit(q, m[q]) for d, m in zip(days, readouts, strict=True)], 0)
            for q in qubits
        }
        stored = {q: np.array([day.storage(q) for day in days]) for q in qubits}
        return cls(
            own,
            {q: stored[q].mean(axis=0) for q in qubits},
            {pair: np.mean([day.pair(pair) for day in days], axis=0) for pair in pairs},
            {pair: np.mean([day.crosstalk(pair) for day in days], axis=0) for pair in pairs},
            {q: 1 - stored[q].mean(axis=1) + [day[q].mean for day in readouts] for q in qubits},
        )

    def covers(self, group: Qubits) -> bool:
        """Whether all of a group's qubits are in the table."""
        return all(qubit in self.qubits for qubit in group)

    def as_one_day(self) -> PauliCostTable:
        """Return a copy whose ``daily`` holds only the mean, so every ``worst_day_ratio`` is 1."""
        daily = {qubit: days.mean(keepdims=True) for qubit, days in self.daily.items()}
        return replace(self, daily=daily)

    def worst_day_ratio(self, group: Qubits) -> float:
        """Return the group's error on its worst day, divided by its mean error over the days.

        The acceptance falls about exponentially with the error. So a code that keeps a share p of
        the shots under the mean noise keeps about ``p ** ratio`` on the worst day.
        """
        errors = np.sum([self.daily[qubit] for qubit in group], axis=0)
        return float(errors.max() / errors.mean()) if errors.any() else 1.0

    def guessed_cost(self, group: Qubits) -> float:
        """Guess a group's error before any code is known, to decide which groups to search."""
        idle = sum(1 - self.storage[qubit].mean() for qubit in group)
        readout = sum(self.qubits[qubit][3] + 2 * self.qubits[qubit][8] for qubit in group)
        pairs = itertools.combinations(sorted(group), 2)
        gates = sorted(self.gates[pair][0] for pair in pairs if pair in self.gates)
        mean_day = float(idle + readout / 2 + 5 * sum(gates[: len(group) - 1]))
        return self.worst_day_ratio(group) * mean_day

    def costs(self, groups: Sequence[Qubits]) -> GroupCosts:
        """Build the arrays for these groups, which must all have the same size."""
        width, count = len(groups[0]), len(groups)
        require_memory(count * 4**width, f"Estimating {count} groups of {width} qubits")
        digits = np.arange(4**width)[:, None] >> 2 * np.arange(width) & 3
        storage = np.ones((count, 4**width))
        for wire in range(width):
            storage *= np.array([self.storage[group[wire]] for group in groups])[:, digits[:, wire]]
        gates = np.full((3, count, len(all_pairs(width))), np.nan)
        for row, group in enumerate(groups):
            for k, wires in enumerate(all_pairs(width)):
                low, high = sorted(wires, key=group.__getitem__)
                if (pair := (group[low], group[high])) in self.gates:
                    gates[:, row, k] = self.gates[pair]
                    storage[row] *= self.crosstalk[pair][digits[:, low], digits[:, high]]
        own = np.array([[self.qubits[qubit] for qubit in group] for group in groups])
        by_field = np.ascontiguousarray(own.transpose(2, 0, 1))
        pulse, pulse_time, idle, readout, waiting, false_alarms, detuning, bias, start = by_field
        zz = np.nan_to_num(gates[2])
        pair_has_wire = (step_wires(width)[:-1, :, None] == np.arange(width)).sum(axis=1)
        return GroupCosts(
            gate=gates[0],
            gate_time=gates[1],
            pulse=pulse,
            pulse_time=pulse_time,
            idle=idle,
            bias=bias,
            readout=readout,
            waiting=waiting,
            storage=storage,
            worst_day_ratio=np.array([self.worst_day_ratio(group) for group in groups]),
            false_alarms=false_alarms,
            wrong_start=start,
            drift=detuning + 1j * (zz @ pair_has_wire),
            zz=zz,
        )


class _OneDayPauliCosts(PauliNoise):
    """Computes the entries of a ``PauliCostTable`` from one day's calibration data."""

    def __init__(self, chip: Chip, conditions: StorageConditions) -> None:
        super().__init__(chip, conditions.model)
        self._duration = conditions.duration
        self._feed_forward = conditions.feed_forward
        self._has_diagonal_gates = all(c.entangler.diagonal for c in chip.couplings.values())

    def qubit(self, qubit: int, error: ReadoutConfusion) -> list[float]:
        start = self.model.start_error(self.chip, qubit)
        error = error.without_start(start)
        (_, pulse, length), (t1, t2) = self.pulse(qubit), self.times(qubit)
        idle, readout = (1 / t1 + 2 / t2) / 3, cost_of(error.contrast)
        wait = self.model.feed_forward_wait(self.chip, qubit) if self._feed_forward else 0.0
        false_alarms = error.misread_zero / (2 * error.mean) if error.mean else 0.5
        detuning = self.detuning * self.model.during_gates
        bias = (1 / t2 - 1 / t1) / 2 * self._has_diagonal_gates
        return [pulse, length, idle, readout, idle * wait, false_alarms, detuning, bias, start]

    def pair(self, pair: Pair) -> list[float]:
        _, cost, length = self.coupling(pair)
        uses = 1 if self.chip.couplings[pair].entangler.like_cx else 2
        shift = abs(self.zz[pair[0]].get(pair[1], 0.0)) / 2
        return [uses * cost, uses * length, shift * self.model.during_gates]

    def storage(self, qubit: int) -> Array:
        """Return the factors of I, X, Y and Z over the idle time.

        If the model has ZZ, detuning or pulse errors, the qubit is assumed to get an echo of two
        pulses. The echo is omitted if it does not fit in the idle time.
        """
        factors = relaxation(*self.times(qubit), self._duration).diagonal()
        if self._is_echoed((qubit,)):
            return np.asarray(factors * self.pulse(qubit).factors ** 2)
        kept = np.cos(self.detuning * self._duration)
        return np.asarray(factors * [1, kept, kept, 1])

    def _is_echoed(self, qubits: Qubits) -> bool:
        pattern = echo() * len(qubits)
        return not self.model.is_plain and pulses_fit(self.chip, qubits, self._duration, pattern)

    def crosstalk(self, pair: Pair) -> Array:
        """Return the factor of each two-qubit Pauli under the ZZ that decoupling does not cancel.

        Decoupling cancels ZZ only until one of the two qubits decays. After the decay, the other
        qubit accumulates a phase that the remaining pulses do not fully undo.
        """
        phase = self.zz[pair[0]].get(pair[1], 0.0) * self._duration / 4
        dephasing = (1 - np.sinc(phase / np.pi)) / 2
        low, high = (-np.expm1(-self._duration / self.times(q)[0]) / 2 * dephasing for q in pair)
        return np.asarray((1 - low * _FLIP_AND_PHASE) * (1 - high * _FLIP_AND_PHASE.T))
