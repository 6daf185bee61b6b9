"""Write ZZ, detuning and pulse errors into a circuit as gates, so that Aer can simulate them.

The circuit's duration is cut into short slices. One diagonal gate at the middle of each slice
applies the phases that ZZ and detuning accumulate during the slice. Each delay becomes Aer's own
relaxation channel. Each pulse (a one-qubit rotation about an axis in the XY plane) is followed by a
small extra rotation, which is the pulse error.

The optimiser of ``protect`` computes the same effects in closed form, so this module gives an
independent test of that calculation.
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

# The largest ZZ phase that one slice should accumulate, in radians.
_PHASE_PER_SLICE = 0.1
# The most slices between two gates. This limit takes priority over _PHASE_PER_SLICE.
_MOST_SLICES = 40
# A delay of at most this many seconds becomes a single relaxation channel, and is not cut up.
_SHORT_DELAY = 2e-7
# The label of the inserted gates. No noise model has an error for this label, so they stay perfect.
_LABEL = "robust_qec_hamiltonian"


class _Timed(NamedTuple):
    """An instruction, with its start and end times in seconds."""

    start: float
    end: float
    operation: Instruction
    wires: Qubits


class SlicedCircuit:
    """A scheduled circuit that is cut into time slices.

    The slices are computed once, and reused by every call of :meth:`with_errors`. A *wire* is a
    qubit's index in the circuit, and wire ``i`` is the physical qubit ``patch.qubits[i]``. ``zz``
    maps pairs of wires to their ZZ in hertz.
    """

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
        """Return the circuit with gates that apply the ZZ, the detuning and the pulse errors.

        Args:
            detuning: Each wire's detuning, in hertz.
            pulse_error: For each wire, the fraction by which its pulses over-rotate.
        """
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
            # Skip a pair's ZZ during a gate on that pair, because the gate's calibration already
            # includes the ZZ.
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
        """Return the (start, end) times of the slices, in seconds.

        A new slice begins whenever a gate starts, and whenever a two-qubit gate ends. Long slices
        are divided further, to limit the ZZ phase in each.
        """
        ends = (gate.end for gate in self._gates if len(gate.wires) == 2)
        moments = sorted({0.0, length, *ends, *(gate.start for gate in self._gates)})
        fastest, slices = 2 * np.pi * max(map(abs, self._zz.values()), default=0.0), []
        for start, end in itertools.pairwise(moments):
            count = min(math.ceil(fastest * (end - start) / _PHASE_PER_SLICE) or 1, _MOST_SLICES)
            slices += list(itertools.pairwise(np.linspace(start, end, count + 1).tolist()))
        return slices

    def _relaxing(self, step: _Timed, middles: Sequence[float]) -> list[_Timed]:
        """Replace a delay by relaxation channels, and return any other instruction unchanged.

        If there is ZZ, a long delay is cut at ``middles``, the midpoints of the slices. Relaxation
        then alternates with the gates that apply the ZZ phases.
        """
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
    """Wrap a unitary as a gate to which Aer adds no noise."""
    return UnitaryGate(unitary, label=_LABEL, check_input=False)


@lru_cache(maxsize=1024)
def _relaxation(t1: float, t2: float, seconds: float) -> Instruction:
    """Return the relaxation channel that Aer would apply to a delay of this length.

    The channel is cached here, because Aer's own pass would slowly rebuild it for every simulation.
    """
    from qiskit_aer.noise import thermal_relaxation_error

    return Kraus(thermal_relaxation_error(t1, t2, seconds).to_quantumchannel()).to_instruction()
