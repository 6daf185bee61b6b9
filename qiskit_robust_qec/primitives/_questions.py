"""The two kinds of result that ``compare`` can evaluate: outcomes, and expectation values.

Each kind has a *question* class, and the two classes have the same interface:

- ``circuits`` holds the circuits to run, before they are protected.
- ``circuit_for_layout`` is the circuit from which to choose their common layout, or None.
- ``ideal`` returns the ideal result.
- ``judged`` measures how far the counts are from the ideal result.
- ``shown`` converts a result to the form that the user gets.

An outcome is an integer whose lowest bit is the first bit of the circuit's first register.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import ObservablesArrayLike
from qiskit.primitives.containers.observables_array import ObservablesArray

from ..core._errors import InputError
from ..core._linalg import Array
from ..devices._chip import Chip
from ..devices._wires import instructions
from ..experiments.jobs._jobs import Outcomes, as_booleans
from ._distances import Distance, root_mean_square, total_variation
from ._ideal import ideal_distribution
from ._observables import bases_for, circuit_for_layout, constant_part, mean_and_variance

#: What the user may pass as ``ideal``: the only correct bit string, the probability of each bit
#: string, or the expectation value of each observable.
IdealLike: TypeAlias = str | Mapping[str, float] | float | Sequence[float] | Array


class OutcomesQuestion:
    """Measures how far a circuit's outcomes are from their ideal distribution."""

    def __init__(self, circuit: QuantumCircuit, chip: Chip) -> None:
        if not circuit.cregs or not any(
            op.name.startswith("measure") for op, _ in instructions(circuit.decompose())
        ):
            raise InputError("The circuit measures nothing. Add measurements, or give observables.")
        self.circuits, self.circuit_for_layout, self._chip = [circuit], None, chip
        self._sizes = [register.size for register in circuit.cregs]

    def ideal(self, given: IdealLike | None, plain: Sequence[QuantumCircuit]) -> dict[int, float]:
        """The ideal probability of each outcome.

        ``given`` is the user's ideal result, which is validated and converted. If ``given`` is
        None, the probabilities are computed from ``plain[0]``, the unprotected circuit.
        """
        if given is None:
            return ideal_distribution(plain[0], self._chip)
        chances = {given: 1.0} if isinstance(given, str) else given
        if not isinstance(chances, Mapping):
            raise InputError(
                f"ideal must be a bit string or a mapping of them, but is {given!r:.60}."
            )
        found, width = dict[int, float](), sum(self._sizes)
        for key, chance in chances.items():
            digits = key.replace(" ", "") if isinstance(key, str) else ""
            if len(digits) != width or digits.strip("01"):
                raise InputError(
                    f"An outcome of this circuit has {width} bits, but ideal has {key!r}."
                )
            if not isinstance(chance, numbers.Real) or not chance >= 0:
                raise InputError(f"The ideal probability of {key} cannot be {chance!r}.")
            found[int(digits, 2)] = float(chance)
        if abs((total := math.fsum(found.values())) - 1) > 1e-3:
            raise InputError(f"The ideal probabilities must add up to 1, but add up to {total:g}.")
        return {outcome: chance / total for outcome, chance in found.items() if chance}

    def judged(
        self, kept: Sequence[Outcomes], ideal: dict[int, float], level: float
    ) -> tuple[Distance, Any]:
        """The total variation distance from ``ideal``, and the counts keyed by bit string."""
        return total_variation(kept[0], ideal, level), self.shown(kept[0])

    def shown(self, by_outcome: Mapping[int, Any]) -> dict[str, Any]:
        """Replace each integer key by its bit string, with a space between registers."""
        lowest = np.cumsum([0, *self._sizes]).tolist()
        parts = [(low, size) for low, size in zip(lowest, self._sizes, strict=False) if size][::-1]
        return {
            " ".join(f"{outcome >> low & 2**size - 1:0{size}b}" for low, size in parts): value
            for outcome, value in sorted(by_outcome.items())
        }


class ValuesQuestion:
    """Measures how far the observables' expectation values are from their ideal values."""

    def __init__(
        self, circuit: QuantumCircuit, observables: ObservablesArrayLike, chip: Chip
    ) -> None:
        try:
            array = ObservablesArray.coerce(observables)
        except (TypeError, ValueError, QiskitError) as error:
            raise InputError(f"observables must be as an Estimator takes them: {error}") from error
        self._shape, self._observables = array.shape, [array[k] for k in np.ndindex(array.shape)]
        if widths := {len(label) for terms in self._observables for label in terms} - {
            circuit.num_qubits
        }:
            raise InputError(
                f"The circuit has {circuit.num_qubits} qubits, but an observable has "
                f"{min(widths)}. For a circuit with a layout, use "
                "observable.apply_layout(circuit.layout)."
            )
        self._chip = chip
        self._bases = bases_for(circuit, self._observables, chip)
        if not self._bases:
            raise InputError("The observables have no term but the identity, so none can be wrong.")
        self.circuits = [basis.circuit for basis in self._bases]
        self.circuit_for_layout = circuit_for_layout(circuit, self._bases, chip)
        self._own_bits = sum(register.size for register in circuit.cregs)

    def ideal(self, given: IdealLike | None, plain: Sequence[QuantumCircuit]) -> Array:
        """The ideal expectation value of each observable, as a flat array.

        ``given`` holds the user's ideal values, which are validated and converted. If ``given`` is
        None, the values are computed from ``plain``, which holds the unprotected circuit of each
        measurement basis.
        """
        if given is None:
            return self._values([ideal_distribution(one, self._chip) for one in plain])[0]
        try:
            values = np.broadcast_to(np.asarray(given, float), self._shape).ravel()
        except (TypeError, ValueError) as error:
            raise InputError(
                f"ideal must have a value for each observable, but is {given!r:.60}."
            ) from error
        if not np.isfinite(values).all():
            raise InputError(f"The ideal values must be finite, but are {given!r:.60}.")
        return values

    def judged(self, kept: Sequence[Outcomes], ideal: Array, level: float) -> tuple[Distance, Any]:
        """The root mean square difference from ``ideal``, and the measured expectation values.

        ``kept`` holds the counts of each measurement basis.
        """
        values, stds = self._values(kept)
        return root_mean_square(values - ideal, stds, level), self.shown(values)

    def shown(self, values: Array) -> Array:
        """Reshape a flat array of values to the shape of the user's array of observables."""
        return values.reshape(self._shape)

    def _values(self, by_basis: Sequence[Mapping[int, float]]) -> tuple[Array, Array]:
        """The observables' expectation values and standard errors, from each basis's counts."""
        width = self.circuits[0].cregs[-1].size
        outcomes = [
            as_booleans([k >> self._own_bits for k in counts], width) for counts in by_basis
        ]
        weights = [np.array(list(counts.values()), float) for counts in by_basis]
        figures = []
        for terms in self._observables:
            own = [k for k, basis in enumerate(self._bases) if basis.serves(terms)]
            parts = [self._bases[k].values(terms, outcomes[k]) for k in own]
            mean, variance = mean_and_variance(parts, [weights[k] for k in own])
            # Put a floor under the standard error, which would be zero if all shots agreed. After n
            # shots, an outcome that was never seen may still have a probability of up to 3/n (the
            # "rule of three"). The floor is the sum over the bases of ``3 v / n``, where v is the
            # largest absolute value that a shot gave in that basis.
            unseen = [
                3 * np.abs(parts[j]).max(initial=0) / max(weights[k].sum(), 1)
                for j, k in enumerate(own)
            ]
            figures.append(
                (constant_part(terms) + mean, np.maximum(math.sqrt(variance), sum(unseen)))
            )
        values, stds = np.transpose(figures)
        return values, stds


def question_for(
    circuit: QuantumCircuit, observables: ObservablesArrayLike | None, chip: Chip
) -> Any:
    """An :class:`OutcomesQuestion`, or a :class:`ValuesQuestion` if there are observables."""
    return (
        OutcomesQuestion(circuit, chip)
        if observables is None
        else ValuesQuestion(circuit, observables, chip)
    )
