""":class:`ErrorSystem`, the package's representation of one noise channel."""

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
from ._zz import StaticZZ

if TYPE_CHECKING:
    from qiskit.quantum_info import Kraus


class ErrorSystem:
    """One noise channel on the physical space. Make one with :mod:`qiskit_robust_qec.noise`.

    A tensor product of independent channels is stored as those channels, which are called its
    *factors*. The Kraus operators of the whole product are built only when you use
    :attr:`operators`, :attr:`matrix` or :meth:`to_channel`.
    """

    # Whether this channel is a bootstrap resample of tomography counts. All resamples come from the
    # same counts, so they must not be treated as independent measurements.
    _is_resample = False
    # If the noise acts on the symmetric subspace of n qubits, this is n. Otherwise it is 0.
    _symmetric_qubits = 0

    def __init__(
        self,
        factors: Sequence[Array],
        dims: Sequence[int],
        distances: Sequence[float] = (),
        estimates: Sequence[Array] = (),
        *,
        output_dims: Sequence[int] | None = None,
        oscillators: Sequence[int] = (),
    ) -> None:
        # Each factor is a validated stack of Kraus operators on consecutive subsystems.
        self._factors = tuple(read_only(factor) for factor in factors)
        self._dims = tuple(int(size) for size in dims)
        self._output_dims = tuple(int(size) for size in output_dims or dims)
        # The indices of the subsystems that are oscillators, truncated to a finite number of
        # levels.
        self._oscillators = tuple(oscillators)
        self._distances = tuple(distances)
        # For measured noise, each factor's Choi matrix before its projection onto a valid channel.
        self._estimates = tuple(read_only(estimate) for estimate in estimates)

    @property
    def projection_distances(self) -> tuple[float, ...]:
        """How far each measured Choi matrix moved when it was projected onto a valid channel.

        The distances are in the Frobenius norm. The tuple is empty if the noise was not measured.
        """
        return self._distances

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each subsystem, the least significant first."""
        return self._dims

    @property
    def dimension(self) -> int:
        """The dimension of the physical space, the paper's n_C."""
        return math.prod(self._dims)

    @property
    def output_dims(self) -> tuple[int, ...]:
        """The dimension of each subsystem after the noise. Erasure or leakage may add levels."""
        return self._output_dims

    @property
    def output_dimension(self) -> int:
        """The dimension of the space that the recovery starts from."""
        return math.prod(self._output_dims)

    @property
    def num_qubits(self) -> int | None:
        """The number of qubits, ``log2(dimension)``, or None if that is not a whole number."""
        return qubit_count(self.dimension)

    @property
    def num_operators(self) -> int:
        """The number of Kraus operators, the paper's m_E."""
        return math.prod(len(factor) for factor in self.factors)

    @property
    def factors(self) -> tuple[Array, ...]:
        """The Kraus operators of each independent factor, the lowest subsystems first."""
        return self._factors

    @property
    def operators(self) -> Array:
        """The Kraus operators E_e of the whole channel, with shape ``(m_E, outputs, n_C)``."""
        entries = self.num_operators * self.output_dimension * self.dimension
        require_memory(2 * entries, "Listing every Kraus operator")
        return np.array(reduce(np.kron, reversed(self.factors)))

    @property
    def matrix(self) -> Array:
        """The paper's error system matrix E = [E_1 … E_m], which has n_C m_E columns."""
        return np.hstack(list(self.operators))

    def to_channel(self) -> Kraus:
        """Return the noise as a Qiskit channel.

        Returns:
            A ``Kraus`` channel with every operator listed.

        Raises:
            TooLargeError: If the operators would exceed the memory limit.
        """
        from qiskit.quantum_info import Kraus

        return Kraus(list(self.operators), input_dims=self._dims, output_dims=self._output_dims)

    def _apart_from_zz(self) -> tuple[tuple[Array, ...], StaticZZ | None]:
        """Return the pair ``(factors, zz)``, which together describe the noise.

        For the subclass ``ZZSystem``, ``zz`` is the ZZ coupling, and the factors exclude that
        coupling. All other noise returns its usual factors and None.
        """
        return self.factors, None

    @cached_property
    def _map(self) -> NoiseMap:
        if len(self._factors) == 1:
            return DenseMap(self._factors[0], self._output_dims)
        entries = sum(factor.shape[1] ** 4 for factor in self._factors)
        require_memory(3 * entries, "Applying the factors of this noise")
        return LocalMap(self._factors, output_dims=self._output_dims)

    @property
    def _solver_map(self) -> NoiseMap:
        """The map that solvers use. In a subclass, the map's matrices may be stacks of blocks."""
        return self._map

    def _split(self, factor: Array) -> Array:
        """Split a recovery into the blocks of ``_solver_map``.

        ``factor`` holds the recovery's operators (see ``core/_linalg.py``). It is unrelated to the
        factors of the noise.
        """
        return factor

    def _joined(self, factor: Array) -> Array:
        """Undo ``_split``: join the blocks into one recovery on the whole output space."""
        return factor

    def _solver_entries(self, d: int) -> int:
        """The number of entries in a fidelity matrix of ``_solver_map``."""
        return (self.output_dimension * d) ** 2

    def _own_entries(self) -> int:
        """The number of complex entries that a solver stores besides its fidelity matrices."""
        return 0

    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr(self._dims).encode())
        for factor in self._factors:
            digest.update(repr(factor.shape).encode())
            # Adding zero converts -0.0 to 0.0, so that equal operators have equal bytes.
            digest.update((factor.astype("<c16") + 0.0).tobytes())
        return digest.digest()

    def __repr__(self) -> str:
        into = "" if self._output_dims == self._dims else f" into {self._output_dims}"
        return f"<ErrorSystem on dims {self._dims}{into}, in {len(self._factors)} factor(s)>"
