"""Build the circuits that measure observables, and compute expectation values from their shots.

The Pauli terms of all observables are divided into groups that commute on every qubit. Each group
is measured by one circuit, which a :class:`Basis` describes.
"""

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

#: An observable, as a mapping from Pauli labels to coefficients. Qiskit's primitives use this form.
Terms = Mapping[str, float]
# The gate to apply before a Z measurement in order to measure X or Y.
_TO_Z = {"X": HGate(), "Y": SXGate()}


class Basis(NamedTuple):
    """A measurement basis, and the group of Pauli terms that it measures.

    Attributes:
        circuit: The user's circuit, followed by the change of basis and the measurements.
        register: The name of the classical register that those measurements write.
        bits: Maps each term's Pauli label to a list of bits of the register. In a shot, the Pauli
            has the value +1 if those bits have even parity, and -1 otherwise.
    """

    circuit: QuantumCircuit
    register: str
    bits: Mapping[str, list[int]]

    def values(self, terms: Terms, outcomes: Array) -> Array:
        """For each outcome, the sum of the observable's terms, including their coefficients.

        Terms that this basis does not measure are left out. ``outcomes`` is a boolean array with
        shape ``(outcomes, bits)``.
        """
        total = np.zeros(len(outcomes))
        for label in terms.keys() & self.bits.keys():
            total += terms[label] * (-1.0) ** outcomes[:, self.bits[label]].sum(axis=1)
        return total

    def serves(self, terms: Terms) -> bool:
        """Whether this basis measures any term of the observable."""
        return not self.bits.keys().isdisjoint(terms)


def constant_part(terms: Terms) -> float:
    """The coefficient of the identity."""
    return sum(value for label, value in terms.items() if not label.strip("I"))


def bases_for(circuit: QuantumCircuit, observables: Iterable[Terms], chip: Chip) -> list[Basis]:
    """Build a :class:`Basis` for each group of terms that commute on every qubit.

    Every basis measures the qubits of all the observables, even qubits that its own terms do not
    need. This stops the protection from borrowing those qubits as helpers.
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
    """The sum of the mean values of several bases, and the variance of that sum.

    ``parts[b]`` holds the value of each distinct outcome in basis b, and ``weights[b]`` holds the
    number of shots with each outcome. Both results are NaN if any basis has no shots.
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
    """A circuit from which to choose one layout for all the bases.

    A layout chosen for one basis would ignore the errors that this basis cannot see. For example, a
    Z error does not affect a Z measurement. The returned circuit measures each qubit along an axis
    between X, Y and Z, so that all three kinds of error affect its result.

    The result is None if there are fewer than two bases, or if the user's circuit is already on the
    device's qubits.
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
