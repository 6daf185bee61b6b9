"""Circuits with their ZZ, detuning and pulse errors spelled out as gates, for Aer.

Training solves the same physics in closed form. Here time is cut into short slices, and Aer's own
channel relaxes the qubits in each.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import RGate, UnitaryGate
from qiskit.quantum_info import Kraus

from ..core._linalg import Array
from ..devices._calibration import Pair, Qubits
from ..devices._patch import QubitPatch
from ..devices.gates._matrices import drive_of
from ..schedules._schedule import Schedule

# The most phase that ZZ may gather in one slice, in radians, and the most slices between gates.
_PHASE_PER_SLICE, _MOST_SLICES = 0.1, 40
# A shorter delay, in seconds, is not worth cutting into slices.
_SHORT_DELAY = 2e-7
# No noise model has an error under this label.
_LABEL = "robust_qec_hamiltonian"


class _Timed(NamedTuple):
    """An instruction, and when it starts and ends."""

    start: float
    end: float
    operation: Instruction
    wires: Qubits


class SlicedCircuit:
    """A scheduled circuit on a patch's wires, cut in time, ready for each run's steady errors."""

    def __init__(
        self, patch: QubitPatch, circuit: QuantumCircuit, zz: Mapping[Pair, float]
    ) -> None:
        self._patch, self._zz = patch, zz
        timed = list(_timed(patch, circuit))
        self._gates = [step for step in timed if step.operation.name != "delay"]
        self._slices = self._cut(max((step.end for step in timed), default=0.0))
        middles = [(start + end) / 2 for start, end in self._slices]
        self._steps = [piece for step in timed for piece in self._relaxing(step, middles)]

    def with_errors(
        self, detuning: Sequence[float], pulse_error: Sequence[float]
    ) -> QuantumCircuit:
        """The circuit with each slice's phases at its middle, and each pulse's overshoot."""
        width, steps = self._patch.width, []
        for step in self._steps:
            steps.append(step)
            if (drive := drive_of(step.operation)) and (error := pulse_error[step.wires[0]]):
                steps.append(
                    step._replace(operation=_quiet(RGate(drive[0] * error, drive[1]).to_matrix()))
                )
        excited = np.arange(2**width)[:, None] >> np.arange(width) & 1
        for start, end in self._slices if self._zz or any(detuning) else ():
            middle = (start + end) / 2
            # A pair's own gate was calibrated with its ZZ.
            busy = {frozenset(gate.wires) for gate in self._gates if gate.start < middle < gate.end}
            hertz = excited @ np.array(detuning, float)
            for (a, b), value in self._zz.items():
                hertz += value * excited[:, a] * excited[:, b] * ({a, b} not in busy)
            phases = _quiet(np.diag(np.exp(-2j * np.pi * hertz * (end - start))))
            steps.append(_Timed(middle, middle, phases, tuple(range(width))))
        circuit = QuantumCircuit(width)
        for step in sorted(steps, key=lambda step: step.start):
            circuit.append(step.operation, step.wires, copy=False)
        return circuit

    def _cut(self, length: float) -> list[tuple[float, float]]:
        """The slices. None holds the start of a gate, or the end of one on two qubits."""
        ends = (gate.end for gate in self._gates if len(gate.wires) == 2)
        moments = sorted({0.0, length, *ends, *(gate.start for gate in self._gates)})
        fastest, slices = 2 * np.pi * max(map(abs, self._zz.values()), default=0.0), []
        for start, end in itertools.pairwise(moments):
            count = min(math.ceil(fastest * (end - start) / _PHASE_PER_SLICE) or 1, _MOST_SLICES)
            slices += list(itertools.pairwise(np.linspace(start, end, count + 1).tolist()))
        return slices

    def _relaxing(self, step: _Timed, middles: Sequence[float]) -> list[_Timed]:
        """A gate as it is, or a delay as relaxation in the pieces between the slices' middles."""
        if step.operation.name != "delay":
            return [step]
        is_cut = self._zz and step.end - step.start > _SHORT_DELAY
        cuts = [middle for middle in middles if is_cut and step.start < middle < step.end]
        times = self._patch.times[step.wires[0]]
        return [
            _Timed(
                start + 1e-6 * (end - start),
                end,
                _relaxation(*times, round(end - start, 15)),
                step.wires,
            )
            for start, end in itertools.pairwise([step.start, *cuts, step.end])
        ]


def _timed(patch: QubitPatch, circuit: QuantumCircuit) -> Iterator[_Timed]:
    schedule = Schedule.as_written(patch.chip, circuit, patch.qubits)
    for step in schedule.steps:
        start, end = (round(ticks * schedule.clock.tick, 15) for ticks in (step.start, step.end))
        if step.item.name != "barrier":
            yield _Timed(start, end, step.item.operation, step.qubits)


def _quiet(unitary: Array) -> UnitaryGate:
    return UnitaryGate(unitary, label=_LABEL, check_input=False)


@lru_cache(maxsize=1024)
def _relaxation(t1: float, t2: float, seconds: float) -> Instruction:
    """What Aer puts on a delay. Its own pass would make that anew in every run, which is slow."""
    from qiskit_aer.noise import thermal_relaxation_error

    return Kraus(thermal_relaxation_error(t1, t2, seconds).to_quantumchannel()).to_instruction()
