"""From observables to the circuits that measure them, and from those circuits' shots to values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import HGate, SXGate
from qiskit.quantum_info import PauliList

from ..core._errors import InputError
from ..core._linalg import Array
from ..devices._chip import Chip
from ..devices._wires import append_gates
from ..transpiler._on_device import copy_if_on_device

#: Pauli labels with their coefficients, as Qiskit's primitives hold an observable.
Terms = Mapping[str, float]
# The gates that turn X, and Y, into Z.
_TO_Z = {"X": HGate(), "Y": SXGate()}


class Basis(NamedTuple):
    """One way to measure the qubits, which serves a group of terms.

    Attributes:
        circuit: The user's circuit, with the change of basis and the measurements.
        register: The name of the register that holds those.
        bits: By term, the bits of that register whose parity it is.
    """

    circuit: QuantumCircuit
    register: str
    bits: Mapping[str, list[int]]

    def values(self, terms: Terms, outcomes: Array) -> Array:
        """The value of this basis's part of an observable, for booleans by shot and by bit."""
        total = np.zeros(len(outcomes))
        for label in terms.keys() & self.bits.keys():
            total += terms[label] * (-1.0) ** outcomes[:, self.bits[label]].sum(axis=1)
        return total

    def serves(self, terms: Terms) -> bool:
        """Whether an observable has any term in this basis."""
        return not self.bits.keys().isdisjoint(terms)


def constant_part(terms: Terms) -> float:
    """The coefficient of the identity."""
    return sum(value for label, value in terms.items() if not label.strip("I"))


def bases_for(circuit: QuantumCircuit, observables: Iterable[Terms], chip: Chip) -> list[Basis]:
    """A circuit for each group of terms that commute on every qubit.

    Each measures every qubit of every observable. Those qubits then count as outputs of the
    circuit, so none of them can become a helper.
    """
    labels = sorted({label for terms in observables for label in terms if label.strip("I")})
    if not labels:
        return []
    if others := set("".join(labels)) - set("IXYZ"):
        raise InputError(
            f"An observable has the projector {min(others)}, but only Pauli terms can be measured. "
            "Convert it with SparsePauliOp.from_sparse_observable."
        )
    placed = copy_if_on_device(circuit, chip)
    qubits = sorted(
        {q for label in labels for q, letter in enumerate(label[::-1]) if letter != "I"}
    )
    name = "observable"
    while name in {register.name for register in (*circuit.cregs, *circuit.qregs)}:
        name += "_"
    bases = []
    for group in PauliList(labels).group_qubit_wise_commuting():
        own = group.to_labels()
        measured = (circuit if placed is None else placed).copy()
        measured.add_register(register := ClassicalRegister(len(qubits), name))
        for qubit in qubits:
            for letter in {label[-1 - qubit] for label in own} & _TO_Z.keys():
                gate = _TO_Z[letter]
                gates = (
                    [gate] if placed is None else chip.rotations([qubit]).exact(gate.to_matrix())
                )
                append_gates(measured, gates, qubit)
        measured.measure(qubits, register)
        bits = {label: [k for k, q in enumerate(qubits) if label[-1 - q] != "I"] for label in own}
        bases.append(Basis(measured, name, bits))
    return bases


def mean_and_variance(parts: Sequence[Array], weights: Sequence[Array]) -> tuple[float, float]:
    """The sum of some bases' mean values, and its variance. NaN if a basis has no shots.

    For each basis, a part holds the values of its outcomes, and the weights hold the number of
    shots with each outcome.
    """
    mean = variance = 0.0
    for values, counts in zip(parts, weights, strict=True):
        if not (shots := counts.sum()):
            return np.nan, np.nan
        own = counts @ values / shots
        mean += own
        variance += counts @ (values - own) ** 2 / shots / (shots - 1) if shots > 1 else np.nan
    return float(mean), float(variance)


def circuit_for_layout(
    circuit: QuantumCircuit, bases: Sequence[Basis], chip: Chip
) -> QuantumCircuit | None:
    """One circuit whose best layout suits all the bases, if they need a common one.

    It measures in a tilted basis, in which every error counts. Any of the real bases may be blind
    to an error that spoils another.
    """
    if len(bases) < 2 or copy_if_on_device(circuit, chip) is not None:
        return None
    register = bases[0].circuit.cregs[-1]
    measurements = bases[0].circuit.data[-register.size :]
    tilted = circuit.copy()
    tilted.add_register(register)
    for measurement in measurements:
        tilted.u(1, 0, 1, measurement.qubits)
        tilted.append(measurement)
    return tilted
