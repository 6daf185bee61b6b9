"""One noise channel on the code space."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from ._limits import require_memory
from ._linalg import Array, qubit_count, read_only
from ._maps import DenseMap, LocalMap, NoiseMap

if TYPE_CHECKING:
    from qiskit.quantum_info import Kraus


class ErrorSystem:
    """One noise channel on the code space. Make one with :mod:`qiskit_robust_qec.noise`.

    A product of local channels is kept as its factors, so its Kraus operators are listed only
    when :attr:`operators`, :attr:`matrix` or :meth:`to_channel` asks for them.
    """

    # Whether it was drawn from the same counts as others, and so is no independent run.
    _is_resample = False

    def __init__(
        self,
        factors: Sequence[Array],
        dims: Sequence[int],
        distances: Sequence[float] = (),
        estimates: Sequence[Array] = (),
    ) -> None:
        # Each factor is a checked stack of Kraus operators on neighbouring subsystems.
        self._factors = tuple(read_only(factor) for factor in factors)
        self._dims = tuple(int(size) for size in dims)
        self._distances = tuple(distances)
        # For measured noise, each factor's Choi matrix before it was projected.
        self._estimates = tuple(read_only(estimate) for estimate in estimates)

    @property
    def projection_distances(self) -> tuple[float, ...]:
        """How far each measured Choi matrix moved, in Frobenius norm. Empty for other noise."""
        return self._distances

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each subsystem, the least significant first."""
        return self._dims

    @property
    def dimension(self) -> int:
        """The dimension of the code space, the paper's n_C."""
        return math.prod(self._dims)

    @property
    def num_qubits(self) -> int | None:
        """The number of qubits, or None if the code space is not made of qubits."""
        return qubit_count(self.dimension)

    @property
    def num_operators(self) -> int:
        """The number of Kraus operators, the paper's m_E."""
        return math.prod(len(factor) for factor in self._factors)

    @property
    def factors(self) -> tuple[Array, ...]:
        """The Kraus operators of each independent factor, the lowest subsystems first."""
        return self._factors

    @property
    def operators(self) -> Array:
        """The Kraus operators E_e on the whole code space, with shape ``(m_E, n_C, n_C)``."""
        require_memory(2 * self.num_operators * self.dimension**2, "Listing every Kraus operator")
        return np.array(reduce(np.kron, reversed(self._factors)))

    @property
    def matrix(self) -> Array:
        """The paper's error system matrix E = [E_1 … E_m], with shape ``(n_C, n_C m_E)``."""
        return np.hstack(list(self.operators))

    def to_channel(self) -> Kraus:
        """Return the noise as a Qiskit channel."""
        from qiskit.quantum_info import Kraus

        return Kraus(list(self.operators), input_dims=self._dims, output_dims=self._dims)

    @cached_property
    def _map(self) -> NoiseMap:
        if len(self._factors) == 1:
            return DenseMap(self._factors[0])
        entries = sum(factor.shape[1] ** 4 for factor in self._factors)
        require_memory(3 * entries, "Applying the factors of this noise")
        return LocalMap(self._factors)

    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr(self._dims).encode())
        for factor in self._factors:
            digest.update(repr(factor.shape).encode())
            digest.update((factor.astype("<c16") + 0.0).tobytes())  # Adding zero clears -0.0.
        return digest.digest()

    def __repr__(self) -> str:
        return f"<ErrorSystem on dims {self._dims}, in {len(self._factors)} factor(s)>"
