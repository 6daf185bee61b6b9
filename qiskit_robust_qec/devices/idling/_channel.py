"""The exact channel of qubits that idle under relaxation, static ZZ, detuning and X pulses.

The Hamiltonian is diagonal, and relaxation keeps track of which qubits hold a coherence. So an
element ``|a⟩⟨b|`` evolves in closed form: a qubit with ``a = b = 1`` decays at some moment, and
until then turns the phases of its coherent neighbours. The maps are sparse, and act on such
elements with the digit ``2a + b`` for each wire, wire 0 the lowest.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from ...core._linalg import Array
from ...core._transfer import PAULIS

# What can happen to one wire: it stays 0, stays 1, decays, or stays |0⟩⟨1| or |1⟩⟨0|.
_BEFORE, _AFTER = np.array([0, 3, 3, 1, 2]), np.array([0, 3, 0, 1, 2])
_COHERENCE = np.array([0, 0, 0, -1, 1])
_FEW_WIRES = 5


@dataclass(frozen=True)
class IdleChannel:
    """One stretch of idle time.

    Attributes:
        duration: Its length, in seconds.
        times: T1 and T2 of each wire.
        zz: ζ in hertz for pairs of wires, with ``H = 2π ζ |11⟩⟨11|``.
        detuning: Each wire is off by this many hertz, up or down with equal chance.
        flips: For each wire, when its X pulses act.
        flip_shrink: For each wire, the factor by which a pulse depolarises it.
    """

    duration: float
    times: Sequence[tuple[float, float]]
    zz: Mapping[tuple[int, int], float]
    detuning: float
    flips: Sequence[Sequence[float]]
    flip_shrink: Sequence[float]

    def superoperator(self) -> scipy.sparse.csr_matrix:
        """The channel on elements ``|a⟩⟨b|``."""
        moments = sorted({0.0, self.duration, *itertools.chain(*self.flips)})
        # Decoupling repeats a few stretches, each a wait and then the pulses of some wires.
        stretches = []
        for start, end in itertools.pairwise([0.0, *moments]):
            pulsed = tuple(end in flips for flips in self.flips)
            stretches.append((float(f"{end - start:.12g}"), pulsed))
        evolution, flipped = cache(self._evolution), cache(self._flipped)

        @cache
        def product(part: tuple[tuple[float, tuple[bool, ...]], ...]) -> scipy.sparse.csr_matrix:
            if len(part) > 1:
                half = 1 << (len(part) - 1).bit_length() - 1
                return product(part[half:]) @ product(part[:half])
            ((time, pulsed),) = part
            return flipped(pulsed) @ evolution(time) if any(pulsed) else evolution(time)

        channel = product(tuple(stretches[not any(stretches[0][1]) :] or stretches))
        # A recursive function refers to itself, so its matrices would wait for the collector.
        for remembered in (product, evolution, flipped):
            remembered.cache_clear()
        return channel @ self._detuned() if self.detuning else channel

    def transfer_matrix(self) -> scipy.sparse.csr_matrix:
        """The channel in the Pauli basis. It is shared between callers, who must not change it."""
        remembered = _few_wires if len(self.times) <= _FEW_WIRES else _many_wires
        return remembered(
            self.duration,
            tuple(map(tuple, self.times)),
            tuple(self.zz.items()),
            self.detuning,
            tuple(map(tuple, self.flips)),
            tuple(self.flip_shrink),
        )

    def choi(self) -> Array:
        """The channel's Choi matrix, in Qiskit's convention."""
        width = len(self.times)
        tensor = self.superoperator().toarray().reshape((2,) * (4 * width))
        rows, columns = np.arange(0, 2 * width, 2), np.arange(1, 2 * width, 2)
        order = [*(rows + 2 * width), *rows, *(columns + 2 * width), *columns]
        return np.asarray(tensor.transpose(order).reshape(4**width, -1))

    def _evolution(self, time: float) -> scipy.sparse.csr_matrix:
        width = len(self.times)
        coupling = np.zeros((width, width))
        for (a, b), hertz in self.zz.items():
            coupling[a, b] = coupling[b, a] = 2 * np.pi * hertz
        damping, dephasing = 1 / np.array(self.times).T
        # A wire's factor depends only on its own event, and on which wires hold which coherence.
        coherence, entries, after, before = _events(width)
        rate = damping + 1j * coherence @ coupling
        lost = -np.expm1(-rate * time)
        decayed = damping * np.divide(lost, rate, out=np.zeros_like(rate), where=rate != 0)
        turning = 0.5j * coherence * (np.abs(coherence) @ coupling)
        coherent = np.exp(-(dephasing + turning) * time)
        by_event = np.array([np.ones_like(lost), 1 - lost, decayed, coherent, coherent])
        factors = by_event.take(entries).prod(axis=0)
        return scipy.sparse.csr_matrix((factors, (after, before)), shape=2 * (4**width,))

    def _flipped(self, pulsed: Sequence[bool]) -> scipy.sparse.csr_matrix:
        mixed = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
        return _product(
            [
                shrink * np.eye(4)[::-1] + (1 - shrink) * mixed if has_pulse else np.eye(4)
                for has_pulse, shrink in zip(pulsed, self.flip_shrink, strict=True)
            ]
        )

    def _detuned(self) -> scipy.sparse.csr_matrix:
        """The mean over the detunings, which act only for the time that the pulses leave over."""
        factors = []
        for flips in self.flips:
            stretches = np.diff([0, *flips, self.duration])
            unechoed = stretches[::2].sum() - stretches[1::2].sum()
            kept = np.cos(2 * np.pi * self.detuning * unechoed)
            factors.append(np.diag([1, kept, kept, 1]))
        return _product(factors)


def _product(factors: Sequence[Array]) -> scipy.sparse.csr_matrix:
    """The tensor product of each wire's matrix."""
    rows, columns, values = np.zeros(1, int), np.zeros(1, int), np.ones(1)
    for factor in reversed(factors):  # SciPy's kron spends far longer on checks than this takes.
        row, column = np.nonzero(factor)
        rows, columns = np.add.outer(4 * rows, row), np.add.outer(4 * columns, column)
        values = np.multiply.outer(values, factor[row, column])
    entries = values.ravel(), (rows.ravel(), columns.ravel())
    return scipy.sparse.csr_matrix(entries, shape=2 * (4 ** len(factors),))


def _transfer_matrix(duration: float, times: Any, zz: Any, *rest: Any) -> scipy.sparse.csr_matrix:
    matrix = IdleChannel(duration, times, dict(zz), *rest).superoperator()
    for basis, inverse in _pauli_bases(len(times)):
        matrix = inverse @ matrix @ basis
    matrix = matrix.real
    matrix.eliminate_zeros()
    return matrix


# A search asks for the same few channels again and again. Each wire makes one eight times larger.
_few_wires = lru_cache(maxsize=64)(_transfer_matrix)
_many_wires = lru_cache(maxsize=2)(_transfer_matrix)


@cache
def _events(width: int) -> tuple[Array, Array, Array, Array]:
    """Every way for the wires to hold coherences, and three tables over their joint events.

    The first has each wire's place in an array by event, way and wire. The others have the element
    after the events, and the element before them.
    """
    events = np.array(list(itertools.product(range(len(_BEFORE)), repeat=width)))
    coherence, way = np.unique(_COHERENCE[events], axis=0, return_inverse=True)
    entries = (events.T * len(coherence) + way.reshape(-1)) * width + np.arange(width)[:, None]
    places = 4 ** np.arange(width)
    return coherence, entries, _AFTER[events] @ places, _BEFORE[events] @ places


@cache
def _pauli_bases(width: int) -> list[tuple[scipy.sparse.csr_matrix, scipy.sparse.csr_matrix]]:
    """The change to the Pauli basis and its inverse, for two wires at a time.

    For all wires at once they would be far less sparse.
    """
    own = PAULIS.reshape(4, 4).T / np.sqrt(2)
    bases = [
        _product([own if first <= wire < first + 2 else np.eye(4) for wire in range(width)])
        for first in range(0, width, 2)
    ]
    return [(basis, basis.conj().T.tocsr()) for basis in bases]
