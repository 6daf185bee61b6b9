""":class:`NoiseMap`, the interface between noise and solvers, and its basic implementations.

The noise has the Kraus operators ``E_e``. An encoding ``C`` is an ``n x d`` isometry, where ``n``
is the dimension of the physical space and ``d`` is the logical dimension. A recovery is given by
its ``nd x nd`` Choi matrix ``X``, or by its *factor*, an array of its Kraus operators.
``core/_linalg.py`` defines both forms. An argument named ``factors`` is unrelated: it lists the
channels of a tensor product.

Data is *bare* if it is stored in some of the subsystems (qubits or qudits) with no code. An
*ensemble* is a set of alternative channels, which are called its *members*.
"""

import itertools
import math
import operator
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from ._linalg import (
    Array,
    change_code_basis,
    dagger,
    fidelities,
    polar,
    real_if_possible,
    split_indices,
)

# A few larger matrix products are faster than many small ones, so ``LocalMap`` merges neighbouring
# channels. This is the largest output dimension that a merged channel may have.
_MERGED_DIMENSION = 4


class NoiseMap(Protocol):
    """The operations that a solver needs from the noise.

    The fidelity of an encoding ``C`` and a recovery ``X`` is ``tr(M(C) X) = vec(C)† N(X) vec(C)``.
    ``M`` is called the *fidelity matrix*, and ``N`` the *encoding matrix*. If the noise maps into a
    larger space, of dimension ``m``, then ``M`` and ``X`` are ``md x md``.
    """

    def fidelity_matrix(self, encoding: Array) -> Array:
        """``M(C) = Σ_e vec(E_e C) vec(E_e C)† / d²``."""

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        """``N(X) = Σ_e (E_e ⊗ I)† X (E_e ⊗ I) / d²``."""

    def pull_back(self, choi: Array, encoding: Array) -> Array:
        """``N(X) vec(C)`` as an ``n x d`` matrix. This is half the fidelity's gradient in ``C``."""
        image = self.encoding_matrix(choi, encoding.shape[1]) @ encoding.reshape(-1)
        return np.asarray(image.reshape(encoding.shape))

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        """Return the fidelity matrix of bare data in the ``chosen`` subsystems.

        The other subsystems start in their ground state, and are traced out after the noise.
        """

    def lift(self, encoding: Array) -> Array:
        """Return the codewords as the noise would output them if no error happened.

        The result has a row for each output state. If the noise adds levels, as erasure does, the
        result has more rows than ``encoding``.
        """


class DenseMap:
    """Noise given by a stack of Kraus operators on the whole physical space."""

    def __init__(self, operators: Array, output_dims: Sequence[int] | None = None) -> None:
        self._output_dims, self._inclusion = output_dims, _inclusion([operators])
        self._operators = real_if_possible(operators)
        self._stacked = self._operators.reshape(-1, operators.shape[2])

    def _images(self, encoding: Array) -> Array:
        """Return ``vec(E_e C) / d``, with one row for each Kraus operator."""
        return (self._stacked @ encoding).reshape(len(self._operators), -1) / encoding.shape[1]

    def fidelity_matrix(self, encoding: Array) -> Array:
        images = self._images(encoding)
        return images.T @ images.conj()

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        total = np.zeros(2 * (self._stacked.shape[1] * d,), np.result_type(choi, self._operators))
        for error in self._operators:
            wide = np.kron(error, np.eye(d))
            total += dagger(wide) @ choi @ wide
        return total / d**2

    def pull_back(self, choi: Array, encoding: Array) -> Array:
        d = encoding.shape[1]
        weighted = (self._images(encoding) @ choi.T).reshape(-1, d)
        return dagger(dagger(weighted) @ self._stacked) / d

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        return _bare_matrix(self, dims, self._output_dims or dims, chosen, d)

    def lift(self, encoding: Array) -> Array:
        return encoding if self._inclusion is None else self._inclusion @ encoding


class LocalMap:
    """A tensor product of channels, which are applied one after another.

    The Kraus operators of the whole product are never built.
    """

    def __init__(
        self,
        factors: Sequence[Array],
        weights: Sequence[Array] | None = None,
        output_dims: Sequence[int] | None = None,
    ) -> None:
        """Prepare the superoperators of the channels.

        Args:
            factors: The Kraus operators of each channel, starting at the lowest subsystems.
            weights: For each channel, the ``w_e`` in ``ρ → Σ w_e E_e ρ E_e†``. They default to 1.
                Negative weights can express a measured map that is not completely positive.
            output_dims: The dimension of each subsystem after the noise.
        """
        weights = weights or [np.ones(len(operators)) for operators in factors]
        self._factors, self._weights = factors, weights
        self._output_dims = output_dims
        groups: list[Array] = []
        for operators, weight in zip(factors[::-1], weights[::-1], strict=True):
            tensor = np.tensordot(weight[:, None, None] * operators, operators.conj(), (0, 0))
            tensor = tensor.swapaxes(1, 2)
            if groups and len(groups[-1]) * len(tensor) <= _MERGED_DIMENSION:
                tensor = np.kron(groups.pop(), tensor)
            groups.append(tensor)
        self._inputs, self._outputs = ([tensor.shape[k] for tensor in groups] for k in (2, 0))
        self._forward = [real_if_possible(t.reshape(len(t) ** 2, -1)).T for t in groups]
        self._backward = [dagger(superoperator) for superoperator in self._forward]
        count = len(groups) + 1
        self._interleave = [axis for k in range(count) for axis in (k, k + count)]
        pairs = [count - 1, *range(count - 1)]
        self._restore = [2 * pairs.index(k) + side for side in (0, 1) for k in range(count)]

    def _apply(self, matrix: Array, d: int, *, forward: bool) -> Array:
        before, after = (self._inputs, self._outputs) if forward else (self._outputs, self._inputs)
        tensor = matrix.reshape(2 * [*before, d]).transpose(self._interleave)
        for superoperator in self._forward if forward else self._backward:
            # The first two axes are this channel's row and column. The product moves them to the
            # end, which brings the next channel's axes to the front.
            tensor = tensor.reshape(len(superoperator), -1).T @ superoperator
        shape = [size for size in (d, *after) for _ in (0, 1)]
        return tensor.reshape(shape).transpose(self._restore).reshape(math.prod(after) * d, -1)

    def fidelity_matrix(self, encoding: Array) -> Array:
        d = encoding.shape[1]
        vector = encoding.reshape(-1) / d
        return self._apply(np.outer(vector, vector.conj()), d, forward=True)

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        return self._apply(choi, d, forward=False) / d**2

    def pull_back(self, choi: Array, encoding: Array) -> Array:
        d = encoding.shape[1]
        image = self._apply(choi, d, forward=False) @ encoding.reshape(-1)
        return image.reshape(encoding.shape) / d**2

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        # The subsystems that are not chosen are traced out. So a channel that acts only on those
        # subsystems has no effect, and is left out.
        starts = list(itertools.accumulate(dims, operator.mul, initial=1))
        outputs = self._output_dims or dims
        low, factors, weights, kept = 1, [], [], []
        for factor, weight in zip(self._factors, self._weights, strict=True):
            high = low * factor.shape[2]
            inside = [k for k in range(len(dims)) if low <= starts[k] < high]
            if low not in starts:
                return _bare_matrix(self, dims, outputs, chosen, d)
            if set(inside) & set(chosen):
                factors.append(factor)
                weights.append(weight)
                kept += inside
            low = high
        sizes, places = [dims[k] for k in kept], [kept.index(k) for k in chosen]
        is_dense = len(factors) == 1 and (weights[0] == 1).all()
        part = DenseMap(factors[0]) if is_dense else LocalMap(factors, weights)
        return _bare_matrix(part, sizes, [outputs[k] for k in kept], places, d)

    @cached_property
    def _inclusion(self) -> Array | None:
        return _inclusion(self._factors)

    def lift(self, encoding: Array) -> Array:
        return encoding if self._inclusion is None else self._inclusion @ encoding


class MeanMap:
    """A weighted mean of maps: the paper's average case."""

    def __init__(self, members: Sequence[NoiseMap], weights: Array) -> None:
        self._terms = [(float(w), m) for w, m in zip(weights, members, strict=True) if w > 0]

    def fidelity_matrix(self, encoding: Array) -> Array:
        return np.asarray(sum(w * m.fidelity_matrix(encoding) for w, m in self._terms))

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        return np.asarray(sum(w * m.encoding_matrix(choi, d) for w, m in self._terms))

    def pull_back(self, choi: Array, encoding: Array) -> Array:
        return np.asarray(sum(w * m.pull_back(choi, encoding) for w, m in self._terms))

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        return np.asarray(sum(w * m.bare_matrix(dims, chosen, d) for w, m in self._terms))

    def lift(self, encoding: Array) -> Array:
        return self._terms[0][1].lift(encoding)


class TurnedMap(NoiseMap):
    """A unitary on the physical space, followed by ``noise``."""

    def __init__(self, noise: NoiseMap, unitary: Array) -> None:
        self._noise, self._unitary = noise, real_if_possible(unitary)

    def fidelity_matrix(self, encoding: Array) -> Array:
        return self._noise.fidelity_matrix(self._unitary @ encoding)

    def encoding_matrix(self, choi: Array, d: int) -> Array:
        return change_code_basis(self._noise.encoding_matrix(choi, d), self._unitary, d)

    def pull_back(self, choi: Array, encoding: Array) -> Array:
        return dagger(self._unitary) @ self._noise.pull_back(choi, self._unitary @ encoding)

    def bare_matrix(self, dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
        return _bare_matrix(self, dims, dims, chosen, d)

    def lift(self, encoding: Array) -> Array:
        return self._noise.lift(self._unitary @ encoding)


def _inclusion(factors: Sequence[Array]) -> Array | None:
    """Return the isometry that embeds the noise's input space in its larger output space.

    Each channel's largest Kraus operator is replaced by the nearest isometry, and the result is the
    tensor product of those isometries. If the two spaces have the same size, return None.
    """
    if all(factor.shape[1] == factor.shape[2] for factor in factors):
        return None
    largest = [factor[np.linalg.norm(factor, axis=(1, 2)).argmax()] for factor in factors]
    return real_if_possible(reduce(np.kron, map(polar, reversed(largest))))


def mean_map(members: Sequence[NoiseMap], weights: Array) -> NoiseMap:
    """Return the weighted mean of ``members``. A single member is returned unchanged."""
    return members[0] if len(members) == 1 else MeanMap(members, weights)


def fidelity_matrices(members: Sequence[NoiseMap], encoding: Array) -> Array:
    """The stack of each member's ``M(C)``."""
    encoding = real_if_possible(encoding)
    if len(members) == 1:
        return members[0].fidelity_matrix(encoding)[None]
    return np.stack([member.fidelity_matrix(encoding) for member in members])


def member_fidelities(members: Sequence[NoiseMap], encoding: Array, factor: Array) -> Array:
    """Return the fidelity of an encoding and a recovery on each member.

    Only one member's fidelity matrix is in memory at a time.
    """
    each = [fidelities(member.fidelity_matrix(encoding)[None], factor) for member in members]
    return np.clip(np.concatenate(each), 0.0, 1.0)


def subsystem_states(dims: Sequence[int], chosen: Sequence[int]) -> Array:
    """Arrange the indices of the basis states in a table.

    The row gives the state of the ``chosen`` subsystems, and the column gives the state of the
    other subsystems.
    """
    order = [*sorted(chosen, reverse=True), *(k for k in range(len(dims)) if k not in chosen)]
    indices = np.arange(math.prod(dims)).reshape(dims[::-1])
    table = indices.transpose([len(dims) - 1 - k for k in order])
    return table.reshape(math.prod(dims[k] for k in chosen), -1)


def bare_encoding(dims: Sequence[int], chosen: Sequence[int], d: int) -> Array:
    """Return the encoding that puts the data in the lowest ``d`` levels of ``chosen``.

    The other subsystems stay in their ground state.
    """
    encoding = np.zeros((math.prod(dims), d))
    encoding[subsystem_states(dims, chosen)[:d, 0], np.arange(d)] = 1
    return encoding


def _bare_matrix(
    noise: NoiseMap, dims: Sequence[int], outputs: Sequence[int], chosen: Sequence[int], d: int
) -> Array:
    if len(chosen) == len(dims):
        return noise.fidelity_matrix(np.eye(math.prod(dims), d))
    tensor = split_indices(noise.fidelity_matrix(bare_encoding(dims, chosen, d)), d)
    reduced = sum(tensor[rows][:, :, rows] for rows in subsystem_states(outputs, chosen).T)
    return np.reshape(reduced, (math.prod(outputs[k] for k in chosen) * d, -1))
