"""The observed counts and predicted probabilities of a memory experiment's outcomes.

The experiment stores each of the six Pauli eigenstates in a code and in a bare qubit. Its
*reference* circuits prepare and measure with no storage. The code runs one or more *rounds* of
encoding, waiting and recovery, and each round can give a syndrome.

Shots are counted in *cells*, which are the bins of a histogram. There is one cell for each
combination of circuit, syndrome and data bit. The data bit is taken as measured, with no correction
in software. A shot with several rounds is counted under its first nonzero syndrome, if it has one.
All cells form one vector, ordered by circuit, then by syndrome, and then by data bit.

The signs of each qubit's detuning and pulse error are unknown, so the noise model is evaluated for
several choices of signs. Each choice is a *run*.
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
    """The parameters of one qubit that a recalibration measures.

    Attributes:
        decay: The relaxation rate 1/T1, per second.
        dephasing: The pure dephasing rate 1/T2 - 1/(2 T1), per second.
        misread_zero: The probability of reading 0 as 1.
        misread_one: The probability of reading 1 as 0.
    """

    decay: float
    dephasing: float
    misread_zero: float
    misread_one: float

    @classmethod
    def of(cls, chip: Chip, qubit: int) -> QubitParameters:
        """Read a qubit's calibration data. The readout errors are NaN if the chip lists none."""
        (t1,), (t2,) = chip.times([qubit])
        is_listed = chip.listed_error("measure", (qubit,)) is not None
        readout = ReadoutConfusion.of(chip, qubit)[:2] if is_listed else (np.nan, np.nan)
        return cls(1 / t1, max(1 / t2 - 0.5 / t1, 0.0), *readout)

    @property
    def times(self) -> tuple[float, float]:
        """T1 and T2, in seconds."""
        t1, t2 = (1 / r if r else np.inf for r in (self.decay, self.decay / 2 + self.dephasing))
        return t1, min(t2, 2 * t1)


class _AlteredChip(Chip):
    """A copy of a chip, with new parameters for some qubits and with all gate errors scaled."""

    def __init__(
        self, chip: Chip, parameters: Mapping[int, QubitParameters], gate_scale: float
    ) -> None:
        vars(self).update(vars(chip))  # This includes the chip's caches, which are still valid.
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
    """Sorts an experiment's shots into cells, and predicts the probability of each cell.

    Attributes:
        planned: The experiment's circuits.
        syndrome_bits: The number of bits in one round's syndrome.
        circuit_of_cell: For each cell, the index of its circuit in ``planned.circuits``.
    """

    def __init__(self, planned: MemoryCircuits) -> None:
        self.planned = planned
        self.syndrome_bits = planned.syndrome_bits
        sizes = [2 << self.syndrome_bits] * STATES + [2] * (len(planned.circuits) - STATES)
        self.circuit_of_cell = np.repeat(np.arange(len(sizes)), sizes)
        self._bare_patch = QubitPatch(planned.patch.chip, [planned.bare_qubit])
        self._cached_chances: dict[tuple[object, ...], Array] = {}

    @property
    def qubits(self) -> list[int]:
        """The code's physical qubits and the bare qubit, with no duplicates."""
        return list(dict.fromkeys([*self.planned.patch.qubits, self.planned.bare_qubit]))

    def _syndromes(self, outcome: int) -> list[int]:
        """The syndrome of each round in one shot's outcome."""
        size = self.syndrome_bits
        return [outcome >> count * size & 2**size - 1 for count in range(self.planned.rounds)]

    def counted(self, outcomes: Sequence[Outcomes]) -> Array:
        """The number of shots in each cell, given the outcomes of each circuit."""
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
        """The count of each syndrome, summed over the six stored states, ``[round, syndrome]``."""
        counts = np.zeros((self.planned.rounds, 2**self.syndrome_bits), int)
        for own in outcomes[:STATES]:
            for outcome, count in own.items():
                counts[range(len(counts)), self._syndromes(outcome)] += count
        return counts

    def syndrome_shares(self) -> Array:
        """The predicted probability of each syndrome, ``[round, syndrome]``."""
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
        """The probability of each cell under Aer's noise model, which has no ZZ or detuning.

        ``parameters`` replaces the calibration data of some qubits, and ``gate_scale`` multiplies
        every gate error.
        """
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
        """The circuits that every prediction needs.

        Returns:
            The code's idle circuit, a list of closing circuits, and the bare qubit's idle circuit.
            A *closing* circuit is the part of a round after the idle time. The list is ``[last]``
            for one round. For several rounds it is ``[earlier, last]``, where all rounds but the
            last share the circuit ``earlier``.
        """
        planned, patch = self.planned, self.planned.patch
        storage = storage_circuit(
            patch.chip, patch.qubits, planned.duration, planned.native.pattern
        )
        closings = list(map(planned.timed_after_storage, sorted({0, planned.rounds - 1})))
        return storage, closings, planned.bare_wait()

    def _round_maps(self, patch: QubitPatch, model: DeviceNoise) -> list[Array]:
        """For each round, its Pauli transfer matrices ``[syndrome, run, row, column]``.

        The next round depends on the helpers' state as well as on the data qubit's. The matrices
        carry both states, so they can be larger than 4 × 4 (see ``HelperStates``). The product over
        all rounds is always 4 × 4, and acts on the data qubit alone.
        """
        planned, native = self.planned, self.planned.native
        storage, closings, _ = self._circuits
        helpers = planned.helper_states(model, planned.rounds)

        def stored(starts: Array) -> ExactEvolution:
            if not model.is_plain:
                conditions = replace(planned.conditions, model=model)
                return conditions.after_storage(patch, native, starts=starts)
            # With no ZZ the qubits idle independently, which is much quicker to simulate.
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
        # ``total[s]`` is the transfer matrix so far, for shots whose first nonzero syndrome is s.
        # ``total[0]`` is for shots whose syndromes have all been zero.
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
        """Twelve one-qubit circuits, which prepare the states and change the measurement basis.

        Circuits 0 to 5 prepare the six states. Circuits 6 to 8 undo ``ideal``, the logical gate
        that the storage should apply, and then rotate for a measurement of Z, X or Y. Circuits 9
        to 11 are for the references, and only rotate for a measurement of Z, X or Y.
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
        """The probabilities ``[run, cell]`` for six stored states, and then for their references.

        Args:
            patch: The physical qubits of the code, or the bare qubit alone.
            evolution: Supplies the noise of the one-qubit gates and of the readout.
            maps: The transfer matrices of the whole storage, ``[syndrome, run, 4, 4]``.
            ends: The positions in ``patch`` where the data enters and where it leaves.
            rotations: The circuits from :meth:`_rotations`.
        """
        start, end = ends
        readout = evolution.model.readout(patch.chip, patch.qubits[end])
        # The stored states are prepared on the input qubit, and the references on the output qubit.
        # Each of the two qubits has its own probability of starting in |1⟩ by mistake.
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
