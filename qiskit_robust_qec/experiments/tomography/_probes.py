"""The circuits for process tomography of an idle time, or of a user's circuit.

The list of qubits is cut into consecutive *groups*, such that no gate connects two groups. Each
qubit is prepared in one of four states and measured in one of three bases, so a group of n qubits
needs 12ⁿ circuits. All groups are measured in parallel in the same circuits, so the largest group
sets the number of circuits. Two more circuits calibrate the readout.
"""

import hashlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Gate

from ...core._errors import InputError, TooLargeError
from ...core._linalg import Array, dagger
from ...devices._chip import BackendLike, Chip
from ...devices._timing import allowed_delay, append_delay
from ...devices._wires import append_gates, wires_of
from ...noise._noise_model import independent_spans, noise_layer
from ...noise.measured._tallies import BASES, PREPARATIONS, TomographyCounts
from ...schedules._writing import aligned
from ..jobs._jobs import Outcomes
from ._native_layer import native_layer

# The most qubits in one group. A group of three already needs 1,728 circuits.
_MAX_GROUP_SIZE = 3
# A one-qubit unitary, translated for each physical qubit into that qubit's native gates.
GatesByQubit = dict[int, list[Gate]]


class TomographyCircuits:
    """Builds the tomography circuits, and sorts their outcomes into counts for each group.

    Attributes:
        experiment: The fields that identify the experiment in a file of counts.
        circuits: One circuit for each pair of a preparation and a measurement basis, and then two
            readout calibrations. One calibration prepares all qubits in |0⟩, and the other in |1⟩.
    """

    def __init__(
        self, backend: BackendLike, qubits: Any, duration: float | None, circuit: Any
    ) -> None:
        chip = Chip(backend)
        self._qubits = chip.qubit_list(qubits)
        if duration is None and circuit is None:
            raise InputError("Give the idle time as duration, or a circuit to characterise.")
        layer = noise_layer(len(self._qubits), duration, circuit)
        self._spans = independent_spans(layer)
        size = max(map(len, self._spans))
        if size > _MAX_GROUP_SIZE:
            raise TooLargeError(
                f"The circuit joins {size} qubits, whose tomography takes {12**size:,} circuits. "
                f"The limit is {_MAX_GROUP_SIZE} joined qubits."
            )
        steps = [(item.name, wires_of(layer, item), item.params) for item in layer.data]
        digest = None if circuit is None else hashlib.sha256(repr(steps).encode()).hexdigest()
        self.experiment: dict[str, Any] = {
            "backend": chip.sampled_name,
            "groups": [[self._qubits[wire] for wire in span] for span in self._spans],
            "duration": None if duration is None else float(duration),
            "circuit": digest,
        }
        units = [item.operation.unit for item in layer.data if item.name == "delay"]
        if circuit is not None and set(units) - {"dt"}:
            self.experiment["delay_units"] = units
        if duration is not None:
            idle, layer = (
                allowed_delay(chip, chip.checked_duration(duration)),
                QuantumCircuit(len(self._qubits)),
            )
            for wire in range(layer.num_qubits):
                append_delay(chip, layer, wire, idle)
        self._chip = chip
        middle = native_layer(chip, layer, self._qubits)
        first = [self._native_gates(unitary) for unitary in PREPARATIONS]
        last = [self._native_gates(dagger(unitary)) for unitary in BASES]
        # A circuit's *setting* is a pair of integers (p, m). Write p in base 4, and m in base 3.
        # For qubit k of each group, digit k of p picks the state, and digit k of m picks the basis.
        self._settings = list(itertools.product(range(4**size), range(3**size)))
        self.circuits = [
            self._circuit(
                middle,
                [first[p // 4**k % 4] for k in range(size)],
                [last[m // 3**k % 3] for k in range(size)],
            )
            for p, m in self._settings
        ]
        nothing = middle.copy_empty_like()
        self.circuits += [
            self._circuit(nothing, size * [first[bit]], size * last[:1]) for bit in (0, 1)
        ]

    def _native_gates(self, unitary: Array) -> GatesByQubit:
        return {qubit: self._chip.rotations([qubit]).exact(unitary) for qubit in self._qubits}

    def _circuit(
        self, middle: QuantumCircuit, first: list[GatesByQubit], last: list[GatesByQubit]
    ) -> QuantumCircuit:
        """A circuit that prepares the qubits, runs ``middle``, changes the basis and measures.

        ``first[k]`` prepares qubit k of each group, and ``last[k]`` changes that qubit's basis.
        """
        circuit = QuantumCircuit(middle.num_qubits)
        circuit.add_register(ClassicalRegister(len(self._qubits), "bits"))
        places = [(self._qubits[wire], wire - span.start) for span in self._spans for wire in span]
        for qubit, digit in places:
            append_gates(circuit, first[digit][qubit], qubit)
        circuit.barrier(self._qubits)
        circuit.compose(middle, inplace=True)
        circuit.barrier(self._qubits)
        for qubit, digit in places:
            append_gates(circuit, last[digit][qubit], qubit)
        circuit.measure(self._qubits, circuit.clbits)
        return aligned(self._chip, circuit)

    def counts_by_group(self, outcomes: Sequence[Outcomes]) -> list[TomographyCounts]:
        """Each group's counts, from the outcomes of :attr:`circuits`."""
        found = []
        for span in self._spans:
            size = len(span)
            counts = np.zeros((4**size, 3**size, 2**size), np.int64)
            readout = np.zeros((size, 2, 2), np.int64)
            for (p, m), outcome in zip(self._settings, outcomes[:-2], strict=True):
                for bits, count in outcome.items():
                    counts[p % 4**size, m % 3**size, (bits >> span.start) % 2**size] += count
            for prepared, outcome in enumerate(outcomes[-2:]):
                for (bits, count), wire in itertools.product(outcome.items(), span):
                    readout[wire - span.start, prepared, bits >> wire & 1] += count
            qubits = tuple(self._qubits[wire] for wire in span)
            found.append(TomographyCounts(qubits, counts, readout))
        return found
