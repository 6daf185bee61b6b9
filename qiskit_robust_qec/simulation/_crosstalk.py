"""A storage circuit with its ZZ and its detuning spelled out as gates, for Aer.

Training solves the same physics in closed form. Here time is cut into short slices, and Aer relaxes
the qubits in each.
"""

import itertools
import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import UnitaryGate

from ..devices._calibration import Pair
from ..devices._patch import QubitPatch
from ..devices._timing import length_of
from ..devices._wires import instructions

# The most phase that ZZ may gather in one slice, in radians, and the most slices between pulses.
_PHASE_PER_SLICE, _MOST_SLICES = 0.1, 40
# No noise model has an error under this label.
_LABEL = "robust_qec_hamiltonian"


def detunings(hertz: float, width: int) -> list[Sequence[float]]:
    """Each wire's detuning in a few runs, over which any two wires' signs are independent."""
    if not hertz:
        return [[0.0] * width]
    return list(hertz * scipy.linalg.hadamard(2 ** width.bit_length())[:, 1 : width + 1])


class _WireTimeline:
    """One wire's instructions, handed out in the order of time."""

    def __init__(self, patch: QubitPatch, storage: QuantumCircuit, wire: int) -> None:
        self._wire = wire
        self._steps: deque[tuple[float, float, Instruction]] = deque()
        self.end = 0.0
        for operation, wires in instructions(storage):
            if wires == (wire,):
                start = self.end
                self.end += length_of(patch.chip, operation, patch.physical(wires))
                self._steps.append((start, self.end, operation))
        self.pulses = [start for start, _, operation in self._steps if operation.name != "delay"]

    def advance(self, circuit: QuantumCircuit, time: float) -> None:
        """Append all that starts before ``time``, and split a delay that runs past it."""
        while self._steps and self._steps[0][0] < time:
            start, end, operation = self._steps.popleft()
            if operation.name != "delay":
                circuit.append(operation, [self._wire])
                continue
            circuit.delay(min(end, time) - start, self._wire, unit="s")
            if end > time:
                self._steps.appendleft((time, end, operation))


def with_crosstalk(
    patch: QubitPatch, storage: QuantumCircuit, zz: Mapping[Pair, float], detuning: Sequence[float]
) -> QuantumCircuit:
    """The storage, with each slice's phases as a gate at its middle."""
    wires = [_WireTimeline(patch, storage, wire) for wire in range(patch.width)]
    excited = np.arange(2**patch.width)[:, None] >> np.arange(patch.width) & 1
    hertz = excited @ np.array(detuning)
    for (a, b), value in zz.items():
        hertz = hertz + value * excited[:, a] * excited[:, b]
    moments = sorted({0.0, wires[0].end, *(start for wire in wires for start in wire.pulses)})
    fastest = 2 * np.pi * max(map(abs, zz.values()), default=0.0)
    circuit = QuantumCircuit(patch.width)
    for start, end in itertools.pairwise(moments):
        count = min(math.ceil(fastest * (end - start) / _PHASE_PER_SLICE) or 1, _MOST_SLICES)
        step = (end - start) / count
        phases = UnitaryGate(np.diag(np.exp(-2j * np.pi * hertz * step)), label=_LABEL)
        for k in range(count):
            for wire in wires:
                wire.advance(circuit, start + (k + 0.5) * step)
            circuit.append(phases, range(patch.width))
    for wire in wires:
        wire.advance(circuit, math.inf)
    return circuit
