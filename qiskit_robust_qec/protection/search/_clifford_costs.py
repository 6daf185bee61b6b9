"""A device's figures as the quick estimate needs them, for any of its groups of qubits."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core._limits import require_memory
from ...core._linalg import Array
from ...core._transfer import SIGNS, gate_error, relaxation
from ...devices._calibration import Pair, Qubits
from ...devices._chip import Chip
from ...devices._readout import ReadoutConfusion
from ...devices._usable import UsableSubgraph
from ...devices.idling._decoupling import echo, pulses_fit
from ...schedules._conditions import NoiseConditions
from ._clifford_batch import GroupCosts, all_pairs, step_wires

_X, _Y, _Z = 1, 2, 3
# By the Paulis on two wires: how many of X⊗Z and Y⊗Z they anticommute with.
_FLIP_AND_PHASE = 1 - np.outer(SIGNS[_X] + SIGNS[_Y], SIGNS[_Z]) / 2


@dataclass(frozen=True)
class PauliCostTable:
    """Each qubit's and pair's noise as Pauli costs (see :class:`GroupCosts`), averaged over days.

    Attributes:
        qubits: By qubit, its pulse, pulse time, idle, readout and waiting costs, its share of
            false alarms, its detuning and its bias.
        storage: By qubit, the factor of each Pauli over the idle time.
        gates: By pair, its gate's cost and duration, and the shift from its ZZ.
        crosstalk: By pair, the factor of each Pauli that its ZZ leaves over the idle time.
        daily: By qubit, its chance of an error in storage or readout on each day.
    """

    qubits: Mapping[int, Array]
    storage: Mapping[int, Array]
    gates: Mapping[Pair, Array]
    crosstalk: Mapping[Pair, Array]
    daily: Mapping[int, Array]

    @classmethod
    def of(
        cls,
        conditions: NoiseConditions,
        usable: UsableSubgraph,
        readouts: Sequence[Mapping[int, ReadoutConfusion]],
    ) -> PauliCostTable:
        """Tabulate the usable qubits that have a readout error in each day's ``readouts``."""
        qubits = [q for q in usable.qubits if all(q in day for day in readouts)]
        if not qubits:
            return cls({}, {}, {}, {}, {})
        pairs = [pair for pair in usable.pairs if set(pair) <= set(qubits)]
        days = [_OneDayPauliCosts(chip, conditions, qubits) for chip in conditions.chips]
        own = {
            q: np.mean([d.qubit(q, m[q]) for d, m in zip(days, readouts, strict=True)], 0)
            for q in qubits
        }
        stored = {q: np.array([day.storage(q) for day in days]) for q in qubits}
        return cls(
            own,
            {q: stored[q].mean(axis=0) for q in qubits},
            {pair: np.mean([day.gate(pair) for day in days], axis=0) for pair in pairs},
            {pair: np.mean([day.crosstalk(pair) for day in days], axis=0) for pair in pairs},
            {q: 1 - stored[q].mean(axis=1) + [day[q].mean for day in readouts] for q in qubits},
        )

    def covers(self, group: Qubits) -> bool:
        """Whether all of a group's qubits are in the table."""
        return all(qubit in self.qubits for qubit in group)

    def as_one_day(self) -> PauliCostTable:
        """The table with every day replaced by the mean day, so that no day is the worst."""
        daily = {qubit: days.mean(keepdims=True) for qubit, days in self.daily.items()}
        return replace(self, daily=daily)

    def worst_day_ratio(self, group: Qubits) -> float:
        """How many times as many errors the group has on its worst day as on the mean one.

        To keep a share p of the shots on the worst day, it must keep p^(1/ratio) on the mean day.
        """
        errors = np.sum([self.daily[qubit] for qubit in group], axis=0)
        return float(errors.max() / errors.mean()) if errors.any() else 1.0

    def rough_cost(self, group: Qubits) -> float:
        """A first guess at how poor a group is, by which to choose where a search starts."""
        idle = sum(1 - self.storage[qubit].mean() for qubit in group)
        readout = sum(self.qubits[qubit][3] for qubit in group)
        pairs = itertools.combinations(sorted(group), 2)
        gates = sorted(self.gates[pair][0] for pair in pairs if pair in self.gates)
        mean_day = float(idle + readout / 2 + 5 * sum(gates[: len(group) - 1]))
        return self.worst_day_ratio(group) * mean_day

    def costs(self, groups: Sequence[Qubits]) -> GroupCosts:
        """The costs of groups of one size."""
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
        by_figure = np.ascontiguousarray(own.transpose(2, 0, 1))
        pulse, pulse_time, idle, readout, waiting, false_alarms, detuning, bias = by_figure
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
            drift=detuning + 1j * (zz @ pair_has_wire),
            zz=zz,
        )


def _cost(matrix: Array) -> float:
    """The cost of the depolarising channel that has the same fidelity."""
    return float(-np.log(max(matrix.diagonal()[1:].mean(), 1e-6)))


class _OneDayPauliCosts:
    """One calibration's part in the table."""

    def __init__(self, chip: Chip, conditions: NoiseConditions, qubits: list[int]) -> None:
        self._chip = chip
        self._model = conditions.model
        self._duration = conditions.duration
        self._feed_forward = conditions.feed_forward
        self._has_diagonal_gates = all(c.entangler.diagonal for c in chip.couplings.values())
        self._times = dict(zip(qubits, zip(*chip.times(qubits), strict=True), strict=True))

    def _noise(self, name: str, qubits: Qubits) -> tuple[Array, float]:
        error, duration = self._chip.error_and_duration(name, qubits)
        return gate_error([self._times[qubit] for qubit in qubits], error, duration), duration

    def _pulse(self, qubit: int) -> tuple[Array, float]:
        return self._noise(self._chip.rotations([qubit]).names[-1], (qubit,))

    def qubit(self, qubit: int, error: ReadoutConfusion) -> list[float]:
        noise, length = self._pulse(qubit)
        t1, t2 = self._times[qubit]
        idle = (1 / t1 + 2 / t2) / 3
        readout = -np.log(max(error.contrast, 1e-6))
        wait = self._chip.duration("measure", (qubit,)) if self._feed_forward else 0.0
        false_alarms = error.misread_zero / (2 * error.mean) if error.mean else 0.5
        detuning = 2 * np.pi * self._model.detuning * self._model.during_gates
        bias = (1 / t2 - 1 / t1) / 2 * self._has_diagonal_gates
        return [_cost(noise), length, idle, readout, idle * wait, false_alarms, detuning, bias]

    def gate(self, pair: Pair) -> list[float]:
        coupling = self._chip.couplings[pair]
        noise, length = self._noise(coupling.entangler.name, coupling.qubits)
        uses = 1 if coupling.entangler.like_cx else 2
        hertz = self._model.acting_zz(self._chip, pair).get((0, 1), 0.0)
        return [uses * _cost(noise), uses * length, np.pi * abs(hertz) * self._model.during_gates]

    def storage(self, qubit: int) -> Array:
        """The factor of each Pauli over the idle time, with an echo if one is useful and fits."""
        factors = relaxation(*self._times[qubit], self._duration).diagonal()
        if self._is_echoed((qubit,)):
            return np.asarray(factors * self._pulse(qubit)[0].diagonal() ** 2)
        kept = np.cos(2 * np.pi * self._model.detuning * self._duration)
        return np.asarray(factors * [1, kept, kept, 1])

    def _is_echoed(self, qubits: Qubits) -> bool:
        pattern = echo() * len(qubits)
        return not self._model.is_plain and pulses_fit(self._chip, qubits, self._duration, pattern)

    def crosstalk(self, pair: Pair) -> Array:
        """The factor of each two-qubit Pauli from the ZZ that decoupling leaves.

        Pulses cancel ZZ until a qubit decays. Its neighbour then keeps a part of the phase.
        """
        hertz = self._model.acting_zz(self._chip, pair).get((0, 1), 0.0)
        phase = 2 * np.pi * hertz * self._duration / 4
        dephasing = (1 - np.sinc(phase / np.pi)) / 2
        low, high = (-np.expm1(-self._duration / self._times[q][0]) / 2 * dephasing for q in pair)
        return np.asarray((1 - low * _FLIP_AND_PHASE) * (1 - high * _FLIP_AND_PHASE.T))
