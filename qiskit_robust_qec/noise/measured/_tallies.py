"""Store process tomography counts as arrays, and estimate a Choi matrix by linear inversion.

A user may pass the arrays directly, in place of a qiskit-experiments result. They are then called
*raw counts*.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np

from ...core import _checks
from ...core._errors import InputError
from ...core._linalg import Array

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
#: For each of the bases Z, X and Y, the unitary whose columns are the basis's eigenstates.
BASES = (np.eye(2), _HADAMARD, np.diag([1, 1j]) @ _HADAMARD)
#: The unitaries that prepare Z+, Z-, X+ and Y+, in the order of qiskit-experiments.
PREPARATIONS = (np.eye(2), np.eye(2)[::-1], BASES[1], BASES[2])


@dataclass(frozen=True)
class TomographyCounts:
    """The counts of process tomography on one group of ``k`` qubits.

    Attributes:
        qubits: The physical qubits, the least significant first.
        counts: The counts, indexed by [preparation, measurement basis, outcome], with shape
            ``(4^k, 3^k, 2^k)``. The three indices are numbers in base 4, 3 and 2, with one digit
            for each qubit. The first qubit has the least significant digit.
        readout: The readout calibration's counts, indexed by [qubit, prepared bit, read bit], with
            shape ``(k, 2, 2)``. None if the readout was not calibrated.
    """

    qubits: tuple[int, ...]
    counts: Array
    readout: Array | None

    @property
    def shots(self) -> int:
        """The smallest number of shots of any tomography circuit."""
        return int(self.counts.sum(axis=2).min())

    @property
    def readout_gain(self) -> float:
        """The approximate factor by which readout mitigation magnifies the shot noise."""
        if self.readout is None:
            return 1.0
        contrasts = np.linalg.det(self.readout / self.readout.sum(axis=2, keepdims=True))
        return float(1 / np.maximum(contrasts, 1e-3).prod())

    def _mapped(self, function: Callable[[Array], Array]) -> TomographyCounts:
        """Apply ``function`` to ``counts`` and ``readout``, each reshaped to [setting, outcome]."""

        def rows(table: Array) -> Array:
            return function(table.reshape(-1, table.shape[-1])).reshape(table.shape)

        readout = None if self.readout is None else rows(self.readout)
        return TomographyCounts(self.qubits, rows(self.counts), readout)

    def resampled(self, rng: np.random.Generator) -> TomographyCounts:
        """A bootstrap resample of every circuit's shots."""
        return self._mapped(lambda t: rng.multinomial(t.sum(axis=1), t / t.sum(axis=1)[:, None]))

    def split(
        self, fraction: float, rng: np.random.Generator
    ) -> tuple[TomographyCounts, TomographyCounts]:
        """Split each circuit's shots at random into two parts. The second gets ``fraction``."""

        def draw(row: Array) -> Array:
            size = round(fraction * row.sum())
            if not 0 < size < row.sum():
                raise InputError(f"{row.sum()} shots are too few to hold out {fraction} of them.")
            return rng.multivariate_hypergeometric(row, size)

        held = self._mapped(lambda table: np.array([draw(row) for row in table]))
        readout = None if self.readout is None else self.readout - held.readout
        return TomographyCounts(self.qubits, self.counts - held.counts, readout), held

    def choi(self) -> Array:
        """Estimate the Choi matrix by linear inversion, with readout mitigation if calibrated.

        The estimate is rarely completely positive. Without mitigation it is unbiased. With
        mitigation it is only nearly unbiased, because the calibration has shot noise too.
        """
        frequencies = self.counts / self.counts.sum(axis=2, keepdims=True)
        if self.readout is not None:
            assignment = self.readout / self.readout.sum(axis=2, keepdims=True)
            if np.linalg.det(assignment).min() < 0.05:
                raise InputError(f"The readout of qubits {self.qubits} barely tells 0 from 1.")
            frequencies = frequencies @ reduce(np.kron, np.linalg.inv(assignment)[::-1])
        inputs, outputs = _duals(len(self.qubits))
        size = 2 ** len(self.qubits)
        states = frequencies.reshape(len(inputs), -1) @ outputs.reshape(-1, size**2)
        blocks = (inputs.reshape(len(inputs), -1).T @ states).reshape(4 * (size,))
        return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(size**2, -1))


def is_counts(value: Any) -> bool:
    """Return whether ``value`` holds raw counts.

    Counts and a stack of Choi matrices differ in their last two axes. For counts on k qubits, those
    axes have the lengths ``(3^k, 2^k)``, whereas a Choi matrix is square.
    """
    if isinstance(value, np.ndarray):
        return value.ndim in (3, 4) and value.shape[-1] != value.shape[-2]
    if isinstance(value, list) and value and all(isinstance(part, list) for part in value):
        rows = value[0]  # Nested lists, as from JSON, must have exactly three axes.
        is_table = bool(rows) and isinstance(rows[0], list) and all(map(np.isscalar, rows[0]))
        return is_table and len(rows) != len(rows[0])
    return isinstance(value, Mapping) and "counts" in value


def parse_raw_counts(value: Any, first_qubit: int) -> TomographyCounts:
    """Validate raw counts, and number their qubits consecutively from ``first_qubit``.

    ``value`` is an array of counts, or a mapping with the keys ``"counts"`` and ``"readout"``. An
    array may have an extra first axis for repetitions of the experiment. The repetitions are added.
    """
    parts = value if isinstance(value, Mapping) else {"counts": value}
    if unknown := set(parts) - {"counts", "readout"}:
        raise InputError(f"Raw counts have the keys 'counts' and 'readout', not {unknown}.")
    counts = _whole_numbers(parts["counts"], "The array of counts")
    size = counts.shape[2].bit_length() - 1
    if not size or counts.shape != (4**size, 3**size, 2**size):
        raise InputError(
            f"The counts have shape {counts.shape}, but k qubits need (4^k preparations, 3^k "
            "bases, 2^k outcomes)."
        )
    if (readout := parts.get("readout")) is not None:
        readout = _whole_numbers(readout, "The array of readout counts")
        if readout.shape != (size, 2, 2):
            raise InputError(f"The readout counts need shape {(size, 2, 2)}, not {readout.shape}.")
    return TomographyCounts(tuple(range(first_qubit, first_qubit + size)), counts, readout)


def _whole_numbers(value: Any, name: str) -> Array:
    table = _checks.finite_array(value, name, 4 if np.ndim(value) == 4 else 3)
    if (table != np.abs(table).round()).any():
        raise InputError(f"{name} must hold whole numbers of shots, and none below zero.")
    table = table.real.astype(np.int64).reshape(-1, *table.shape[-3:]).sum(axis=0)
    if len(empty := np.argwhere(table.sum(axis=2) == 0)):
        raise InputError(f"{name} has no shots at {empty[0].tolist()}. Every setting needs some.")
    return np.asarray(table)


@cache
def _duals(qubits: int) -> tuple[Array, Array]:
    """Return the two arrays that linear inversion needs on this number of qubits.

    Returns:
        ``inputs`` and ``outputs``, which satisfy two identities. If ``ρ[p]`` is prepared state p,
        then ``|i⟩⟨j| = Σ_p inputs[p, i, j] ρ[p]``. If measuring a state σ in basis b gives outcome
        o with probability ``f[b, o]``, then ``σ = Σ_b Σ_o f[b, o] outputs[b, o]``.
    """
    states = np.array([np.outer(u[:, 0], u[:, 0].conj()) for u in PREPARATIONS])
    inputs = np.linalg.inv(states.reshape(4, 4)).T.reshape(4, 2, 2)
    outputs = np.array([[np.outer(v, v.conj()) - np.eye(2) / 3 for v in u.T] for u in BASES])
    return reduce(np.kron, qubits * [inputs]), reduce(np.kron, qubits * [outputs])
