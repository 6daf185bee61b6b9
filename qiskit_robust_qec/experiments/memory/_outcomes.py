"""The outcomes of a memory experiment's circuits, as counted and as predicted.

Shots are counted in *cells*. A cell is one circuit, one syndrome, and one uncorrected value of the
data bit. With several rounds, a shot counts under its first nonzero syndrome. The cells of all
circuits form one vector, circuit after circuit.

The signs of detuning and pulse errors are unknown, so the full noise model is evaluated for several
choices of signs. Each choice is a *run*.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ...core._linalg import Array, dagger
from ...devices._calibration import Qubits
from ...devices._chip import Chip
from ...devices._patch import QubitPatch
from ...devices._readout import ReadoutConfusion
from ...devices._wires import append_gates
from ...devices.idling._decoupling import echo, storage_circuit
from ...devices.idling._device_noise import DeviceNoise
from ...noise.measured._tallies import BASES, PREPARATIONS
from ...schedules._exact_evolution import ExactEvolution
from ..jobs._jobs import Outcomes
from ._circuits import STATES, MemoryCircuits


class QubitParameters(NamedTuple):
    """What a recalibration measures: 1/T1, 1/T2 - 1/(2 T1), and the two readout errors."""

    decay: float
    dephasing: float
    misread_zero: float
    misread_one: float

    @classmethod
    def of(cls, chip: Chip, qubit: int) -> QubitParameters:
        """The calibrated parameters. A qubit with no listed readout error gets NaN for it."""
        (t1,), (t2,) = chip.times([qubit])
        is_listed = chip.listed_error("measure", (qubit,)) is not None
        readout = ReadoutConfusion.of(chip, qubit)[:2] if is_listed else (np.nan, np.nan)
        return cls(1 / t1, max(1 / t2 - 0.5 / t1, 0.0), *readout)

    @property
    def times(self) -> tuple[float, float]:
        """T1 and T2."""
        t1, t2 = (1 / r if r else np.inf for r in (self.decay, self.decay / 2 + self.dephasing))
        return t1, min(t2, 2 * t1)


class _AlteredChip(Chip):
    """A device with other parameters for some qubits, and with all gate errors scaled."""

    def __init__(
        self, chip: Chip, parameters: Mapping[int, QubitParameters], gate_scale: float
    ) -> None:
        vars(self).update(vars(chip))  # What the chip has looked up already still holds.
        self._altered, self._gate_scale = parameters, gate_scale
        self._readouts = {q: own[2:] for q, own in parameters.items() if np.isfinite(own[2:]).all()}
        self.misreadings = {**chip.misreadings, **self._readouts}

    def stated_times(self, qubit: int) -> tuple[float | None, float | None]:
        return self._altered[qubit].times if qubit in self._altered else super().stated_times(qubit)

    def error(self, name: str, qubits: Qubits) -> float:
        if name == "measure" and qubits[0] in self._readouts:
            return sum(self._readouts[qubits[0]]) / 2
        return super().error(name, qubits) * (1 if name == "measure" else self._gate_scale)


class MemoryOutcomes:
    """Sorts an experiment's shots into cells, and predicts the chance of each.

    Attributes:
        planned: The experiment.
        syndrome_bits: The bits of one round's syndrome.
        circuit_of_cell: Each cell's circuit, by its position.
    """

    def __init__(self, planned: MemoryCircuits) -> None:
        self.planned = planned
        # A design's dynamic recovery writes every round into the same register.
        self.syndrome_bits = planned.syndrome_bits
        sizes = [2 << self.syndrome_bits] * STATES + [2] * (len(planned.circuits) - STATES)
        self.circuit_of_cell = np.repeat(np.arange(len(sizes)), sizes)
        self._bare_patch = QubitPatch(planned.patch.chip, [planned.bare_qubit])
        self._cached_chances: dict[tuple[object, ...], Array] = {}

    @property
    def qubits(self) -> list[int]:
        """The code's qubits, and the bare one."""
        return list(dict.fromkeys([*self.planned.patch.qubits, self.planned.bare_qubit]))

    def _syndromes(self, outcome: int) -> list[int]:
        size = self.syndrome_bits
        return [outcome >> count * size & 2**size - 1 for count in range(self.planned.rounds)]

    def counted(self, outcomes: Sequence[Outcomes]) -> Array:
        """The shots in each cell."""
        counts = np.zeros(len(self.circuit_of_cell), int)
        for position, own in enumerate(outcomes):
            first = np.searchsorted(self.circuit_of_cell, position)
            last_bit = self.planned.circuits[position].num_clbits - 1
            for outcome, count in own.items():
                syndromes = self._syndromes(outcome) if position < STATES else []
                first_flagged = next(filter(None, syndromes), 0)
                counts[first + 2 * first_flagged + (outcome >> last_bit)] += count
        return counts

    def syndrome_counts(self, outcomes: Sequence[Outcomes]) -> Array:
        """How often the six states together gave each syndrome, ``[round, syndrome]``."""
        counts = np.zeros((self.planned.rounds, 2**self.syndrome_bits), int)
        for own in outcomes[:STATES]:
            for outcome, count in own.items():
                counts[range(len(counts)), self._syndromes(outcome)] += count
        return counts

    def syndrome_shares(self) -> Array:
        """The predicted chance of each syndrome, ``[round, syndrome]``."""
        rounds = self._round_maps(self.planned.patch, self.planned.native.idle_model)
        before, shares = np.eye(4), []
        for maps in rounds:
            shares.append((maps @ before)[..., 0, 0].mean(axis=1))
            before = maps.sum(axis=0) @ before
        return np.maximum(shares, 0)

    def chances_by_run(self, model: DeviceNoise) -> Array:
        """The probability of each cell in each run of ``model``, ``[run, cell]``."""
        code = self._code_chances(self.planned.patch, model)
        bare = self._bare_chances(self._bare_patch, model)
        return np.hstack([code, np.resize(bare, (len(code), bare.shape[1]))])

    def chances(self, parameters: Mapping[int, QubitParameters], gate_scale: float = 1.0) -> Array:
        """The probability of each cell in Aer's model, with these parameters for some qubits."""
        parts: list[Array] = []
        for patch, predict in (
            (self.planned.patch, self._code_chances),
            (self._bare_patch, self._bare_chances),
        ):
            own = {qubit: parameters[qubit] for qubit in patch.qubits if qubit in parameters}
            if (key := (len(parts), gate_scale, *own.items())) not in self._cached_chances:
                altered = patch.on_day(_AlteredChip(patch.chip, own, gate_scale))
                self._cached_chances[key] = predict(altered, DeviceNoise())[0]
            parts.append(self._cached_chances[key])
        return np.concatenate(parts)

    @cached_property
    def _circuits(self) -> tuple[QuantumCircuit, list[QuantumCircuit], QuantumCircuit]:
        """The storage, the circuits that end an inner and the last round, and the bare wait."""
        planned, patch = self.planned, self.planned.patch
        storage = storage_circuit(
            patch.chip, patch.qubits, planned.duration, planned.native.pattern
        )
        closings = list(map(planned.timed_after_storage, sorted({0, planned.rounds - 1})))
        return storage, closings, planned.bare_wait()

    def _round_maps(self, patch: QubitPatch, model: DeviceNoise) -> list[Array]:
        """For each round, its map by syndrome and run. Their product takes the data to the data."""
        planned, native = self.planned, self.planned.native
        storage, closings, _ = self._circuits
        helpers = planned.helper_states(model, planned.rounds)

        def stored(starts: Array) -> ExactEvolution:
            if not model.is_plain:
                conditions = replace(planned.conditions, model=model)
                return conditions.after_storage(patch, native, starts=starts)
            # With no ZZ the wires idle independently, which is far quicker to simulate.
            evolution = ExactEvolution(patch, native.inputs[0], model, native.pattern, starts)
            evolution.run(native.encoder)
            evolution.run(storage)
            return evolution

        found = [
            planned.maps_by_syndrome(stored, closing, helpers, is_last=closing is closings[-1])
            for closing in closings
        ]
        first, *later = found[:1] * (planned.rounds - 1) + found[-1:]
        return [first @ helpers.first, *later]

    def _code_chances(self, patch: QubitPatch, model: DeviceNoise) -> Array:
        native = self.planned.native
        total, *later = self._round_maps(patch, model)
        for maps in later:
            flagged = maps.sum(axis=0) @ total[1:]
            total = maps @ total[0]
            total[1:] += flagged
        ends = ExactEvolution(patch, 0, model, native.pattern)
        (start,), (end,) = native.inputs, native.outputs
        return self._cell_chances(patch, ends, total, (start, end), self._code_rotations)

    def _bare_chances(self, patch: QubitPatch, model: DeviceNoise) -> Array:
        evolution = ExactEvolution(patch, 0, model, echo())
        wait = evolution.one_wire_map(self._circuits[2], 0)
        return self._cell_chances(patch, evolution, wait[None], (0, 0), self._bare_rotations)

    @cached_property
    def _code_rotations(self) -> list[QuantumCircuit]:
        return self._rotations(self.planned.patch, self.planned.logical_gate)

    @cached_property
    def _bare_rotations(self) -> list[QuantumCircuit]:
        return self._rotations(self._bare_patch, np.eye(2))

    def _rotations(self, patch: QubitPatch, ideal: Array) -> list[QuantumCircuit]:
        """The gates that prepare the six states, and then the changes of basis before readout.

        The changes of basis come twice: after the logical gate ``ideal``, and for the references.
        """
        unitaries = [basis @ bit for basis in BASES for bit in PREPARATIONS[:2]]
        unitaries += [dagger(gate @ basis) for gate in (ideal, np.eye(2)) for basis in BASES]
        circuits = [QuantumCircuit(1) for _ in unitaries]
        for circuit, unitary in zip(circuits, unitaries, strict=True):
            append_gates(circuit, patch.rotations.exact(unitary), 0)
        return circuits

    def _cell_chances(
        self,
        patch: QubitPatch,
        evolution: ExactEvolution,
        maps: Array,
        ends: Qubits,
        rotations: Sequence[QuantumCircuit],
    ) -> Array:
        """The cells of six states that pass through ``maps``, and of their references."""
        start, end = ends
        readout = evolution.model.readout(patch.chip, patch.qubits[end])
        # The experiment prepares the data too, so here it can start wrong like any other qubit.
        first, reference = evolution.model.start_states(patch.chip, patch.physical(ends))
        effects = np.array([readout.effect(0), readout.effect(1)])
        at_end = [evolution.one_wire_map(gates, end) for gates in rotations]
        at_start = [evolution.one_wire_map(gates, start) for gates in rotations[:STATES]]
        cells = []
        for state in range(STATES):
            chances = effects @ at_end[STATES + state // 2] @ maps @ at_start[state] @ first
            cells.append(chances.swapaxes(0, 1).reshape(maps.shape[1], -1))
        for state in range(len(self.planned.circuits) // 2 - STATES):
            cells.append(effects @ at_end[state // 2 - len(BASES)] @ at_end[state] @ reference)
        return np.hstack(cells)
