"""Process tomography circuits for every independent group of qubits at once."""

from __future__ import annotations

import hashlib
import itertools
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.transpiler import TranspilerError

from ..core import _checks
from ..core._errors import InputError, TooLargeError
from ..core._linalg import Array, dagger
from ..devices._device import wires_of
from ..devices._times import backend_target
from ..noise._noise_model import independent_spans, noise_layer
from ..noise._tallies import BASES, PREPARATIONS, Tally
from ._memory import allowed_delay

_LARGEST_GROUP = 3


class Probes:
    """The circuits that characterise a delay or a circuit, and the way to tally their results."""

    def __init__(self, backend: Any, qubits: Any, duration: float | None, circuit: Any) -> None:
        target = backend_target(backend)
        self._qubits = _checks.qubit_list(qubits, target.num_qubits)
        if duration is None and circuit is None:
            raise InputError("Give the idle time as duration, or a circuit to characterise.")
        layer = noise_layer(len(self._qubits), duration, circuit)
        self._spans = independent_spans(layer)
        size = max(map(len, self._spans))
        if size > _LARGEST_GROUP:
            raise TooLargeError(
                f"The circuit joins {size} qubits, whose tomography takes {12**size:,} circuits. "
                f"The limit is {_LARGEST_GROUP} joined qubits."
            )
        steps = [(item.name, wires_of(layer, item), item.params) for item in layer.data]
        self.experiment = {
            "backend": str(getattr(backend, "name", "")),
            "groups": [[self._qubits[wire] for wire in span] for span in self._spans],
            "duration": None if duration is None else float(duration),
            "circuit": None
            if circuit is None
            else hashlib.sha256(repr(steps).encode()).hexdigest(),
        }
        if duration is not None and target.dt:
            layer = QuantumCircuit(len(self._qubits))
            layer.delay(round(allowed_delay(target, duration) / target.dt), unit="dt")
        middle = self._placed(layer, target)
        basis = [name for name in ("rz", "sx", "x", "rx", "ry", "u", "u3") if name in target]
        first = [_compiled(unitary, basis) for unitary in PREPARATIONS]
        last = [_compiled(dagger(unitary), basis) for unitary in BASES]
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

    def _placed(self, layer: QuantumCircuit, target: Any) -> QuantumCircuit:
        """The layer on its qubits. Transpiling drops ``id`` gates, so it is a last resort."""
        placed = QuantumCircuit(max(self._qubits) + 1).compose(layer, self._qubits)
        if all(
            item.name == "barrier"
            or target.instruction_supported(item.name, wires_of(placed, item))
            for item in placed.data
        ):
            return placed
        try:
            options = {"routing_method": "none", "optimization_level": 0}
            return transpile(
                placed, target=target, initial_layout=list(range(placed.num_qubits)), **options
            )
        except TranspilerError as error:
            raise InputError(f"The circuit does not fit qubits {self._qubits}: {error}") from error

    def _circuit(self, middle: QuantumCircuit, first: list[Any], last: list[Any]) -> QuantumCircuit:
        circuit = QuantumCircuit(middle.num_qubits)
        circuit.add_register(ClassicalRegister(len(self._qubits), "bits"))
        places = [(self._qubits[wire], wire - span.start) for span in self._spans for wire in span]
        for qubit, digit in places:
            circuit.compose(first[digit], [qubit], inplace=True)
        circuit.barrier(self._qubits)
        circuit.compose(middle, inplace=True)
        circuit.barrier(self._qubits)
        for qubit, digit in places:
            circuit.compose(last[digit], [qubit], inplace=True)
        circuit.measure(self._qubits, circuit.clbits)
        return circuit

    def tallies(self, results: Any) -> list[Tally]:
        """Each group's counts, from a sampler's results for :attr:`circuits`."""
        outcomes = [result.data.bits.get_int_counts() for result in results]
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
            found.append(Tally(tuple(self._qubits[wire] for wire in span), counts, readout))
        return found


def _compiled(unitary: Array, basis: list[str]) -> QuantumCircuit:
    circuit = QuantumCircuit(1)
    circuit.unitary(unitary, 0)
    return transpile(circuit, basis_gates=basis, optimization_level=1, qubits_initially_zero=False)
