"""The exact channel of qubits that idle under relaxation, static ZZ, detuning and X pulses.

The qubits are numbered from 0, and are called *wires*. A pulse is an instantaneous X gate.

An *element* is one term ``|a⟩⟨b|`` of the density matrix, where a and b are bit strings with one
bit for each wire. In an element, the *coherence* of wire w is ``a[w] - b[w]``. The wire is
*coherent* if it is in |0⟩⟨1| or |1⟩⟨0|. Between pulses, each element evolves in closed form:

- A coherent wire stays coherent. It dephases, and its ZZ couplings shift the element's phase.
- A wire in |0⟩⟨0| stays there.
- A wire in |1⟩⟨1| may decay to |0⟩⟨0| at a random time. Its ZZ with coherent neighbours acts only
  until the decay. The average over the time of the decay is computed analytically.

The superoperators are sparse matrices. An element's index is a number in base 4, in which wire w
has the *digit* ``2 a[w] + b[w]``. Wire 0 is the lowest digit.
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

# Between pulses, a wire undergoes one of five *events*: it stays |0⟩⟨0|, stays |1⟩⟨1|, decays,
# stays |0⟩⟨1| or stays |1⟩⟨0|. These arrays give the wire's digit before and after each event.
_BEFORE, _AFTER = np.array([0, 3, 3, 1, 2]), np.array([0, 3, 0, 1, 2])
# The wire's coherence during each event.
_COHERENCE = np.array([0, 0, 0, -1, 1])
# Transfer matrices of up to this many wires are small enough to cache in large numbers.
_FEW_WIRES = 5


@dataclass(frozen=True)
class IdleChannel:
    """The noise on a few wires during one idle period.

    Attributes:
        duration: The length of the period, in seconds.
        times: Each wire's (T1, T2), in seconds.
        zz: Maps pairs of wires to ζ in hertz, where ``H = 2π ζ |11⟩⟨11|``.
        detuning: The size of each wire's frequency offset, in hertz. The channel averages over both
            signs, independently for each wire.
        flips: For each wire, the times of its X pulses, in seconds from the start.
        flip_shrink: For each wire, the factor by which a pulse's depolarising noise shrinks the
            Bloch vector.
    """

    duration: float
    times: Sequence[tuple[float, float]]
    zz: Mapping[tuple[int, int], float]
    detuning: float
    flips: Sequence[Sequence[float]]
    flip_shrink: Sequence[float]

    def superoperator(self) -> scipy.sparse.csr_matrix:
        """Return the channel as a sparse matrix that acts on the elements ``|a⟩⟨b|``."""
        moments = sorted({0.0, self.duration, *itertools.chain(*self.flips)})
        # Split the period into stretches. Each stretch is a wait followed by pulses on some wires.
        # Decoupling repeats the same few stretches, so their matrices and products are cached.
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
        # Free the cached matrices now. The recursive function is part of a reference cycle, so they
        # would otherwise stay in memory until the garbage collector runs.
        for remembered in (product, evolution, flipped):
            remembered.cache_clear()
        return channel @ self._detuned() if self.detuning else channel

    def transfer_matrix(self) -> scipy.sparse.csr_matrix:
        """Return the channel's Pauli transfer matrix. The matrix is cached, so do not modify it."""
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
        """Return the superoperator of relaxation and ZZ over ``time`` seconds with no pulses."""
        width = len(self.times)
        coupling = np.zeros((width, width))
        for (a, b), hertz in self.zz.items():
            coupling[a, b] = coupling[b, a] = 2 * np.pi * hertz
        damping, dephasing = 1 / np.array(self.times).T
        # Each choice of one event per wire gives one matrix entry, which is a product over the
        # wires. A wire's factor depends only on its own event and on the coherences of all wires.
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
        """Return the superoperator of a noisy X pulse on each wire for which ``pulsed`` is true."""
        mixed = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
        return _product(
            [
                shrink * np.eye(4)[::-1] + (1 - shrink) * mixed if has_pulse else np.eye(4)
                for has_pulse, shrink in zip(pulsed, self.flip_shrink, strict=True)
            ]
        )

    def _detuned(self) -> scipy.sparse.csr_matrix:
        """Return the superoperator of the detuning, averaged over its sign on each wire.

        Each pulse reverses the direction in which a wire's phase grows. If the pulses divide the
        period into intervals t1, t2, t3, …, the net phase is proportional to t1 - t2 + t3 - ….
        """
        factors = []
        for flips in self.flips:
            stretches = np.diff([0, *flips, self.duration])
            unechoed = stretches[::2].sum() - stretches[1::2].sum()
            kept = np.cos(2 * np.pi * self.detuning * unechoed)
            factors.append(np.diag([1, kept, kept, 1]))
        return _product(factors)


def _product(factors: Sequence[Array]) -> scipy.sparse.csr_matrix:
    """Return the sparse tensor product of one 4×4 matrix per wire, given with wire 0 first."""
    rows, columns, values = np.zeros(1, int), np.zeros(1, int), np.ones(1)
    # This loop is much faster than SciPy's kron, whose time goes into validating its arguments.
    for factor in reversed(factors):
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


# Transfer matrices are cached, because a search requests the same few channels repeatedly. Each
# extra wire makes a matrix eight times larger, so large matrices have a separate, small cache.
_few_wires = lru_cache(maxsize=64)(_transfer_matrix)
_many_wires = lru_cache(maxsize=2)(_transfer_matrix)


@cache
def _events(width: int) -> tuple[Array, Array, Array, Array]:
    """Return the index tables with which ``_evolution`` builds its matrix for ``width`` wires.

    A *joint event* assigns one event to each wire, so there are ``5**width`` joint events. The
    *pattern* of a joint event is the list of the wires' coherences. The four arrays are, in order:

    - The distinct patterns, with shape (patterns, width).
    - Indices that pick each wire's factor for each joint event, with shape (width, joint events).
      ``_evolution`` applies them to its flattened table of factors, ``by_event``.
    - For each joint event, the index of the density matrix element after the event.
    - For each joint event, the index of the density matrix element before the event.
    """
    events = np.array(list(itertools.product(range(len(_BEFORE)), repeat=width)))
    coherence, way = np.unique(_COHERENCE[events], axis=0, return_inverse=True)
    entries = (events.T * len(coherence) + way.reshape(-1)) * width + np.arange(width)[:, None]
    places = 4 ** np.arange(width)
    return coherence, entries, _AFTER[events] @ places, _BEFORE[events] @ places


@cache
def _pauli_bases(width: int) -> list[tuple[scipy.sparse.csr_matrix, scipy.sparse.csr_matrix]]:
    """Return the change to the Pauli basis, as a list of (matrix, inverse) to apply in sequence.

    Each matrix changes the basis of at most two wires. One matrix for all wires would be far less
    sparse.
    """
    own = PAULIS.reshape(4, 4).T / np.sqrt(2)
    bases = [
        _product([own if first <= wire < first + 2 else np.eye(4) for wire in range(width)])
        for first in range(0, width, 2)
    ]
    return [(basis, basis.conj().T.tocsr()) for basis in bases]
