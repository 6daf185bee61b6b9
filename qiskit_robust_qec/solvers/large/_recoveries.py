"""The two kinds of recovery for one block of a large code: general, and Pauli corrections.

A recovery of a large code first measures the Z stabilisers. The syndrome selects a *block* of basis
states, and the recovery then acts within that block. A block's states divide into ``d`` equal sets,
called *parts*, where ``d`` is the number of codewords (see ``core/_cosets.py``). Each error has a
*class* ``c``, and takes codeword ``i`` to part ``i ^ c``.

Both kinds of recovery have a method ``choi``. It takes a block's errors, and returns the logical
channel that applies the errors and then the recovery. The result is a Choi tensor indexed
``[output, input, output, input]``, in the logical basis of ``CosetCode.words``.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from ...core._cosets import CosetCode
from ...core._linalg import Array, dagger
from ._block_noise import BlockColumns


class BlockOperators(NamedTuple):
    """A general recovery for one block, given by its Kraus operators.

    The operators may be defined on only a subspace of the block. For states outside that subspace,
    the recovery outputs the maximally mixed state.

    Attributes:
        factor: The adjoints of the operators, stored as the columns of a ``BlockColumns``. An
            operator of class ``c`` corrects errors of class ``c``, so it takes part ``a`` to the
            logical state ``a ^ c``.
    """

    factor: BlockColumns

    @property
    def nbytes(self) -> int:
        """The size of the operators, in bytes."""
        return self.factor.columns.nbytes

    def choi(self, code: CosetCode, errors: BlockColumns) -> Array:
        """Return the Choi tensor, leaving out the states outside the operators' subspace."""
        amplitudes = dagger(self.factor.columns) @ errors.columns
        return _choi([amplitudes[:, own] for own in self.factor.classes], errors)

    @classmethod
    def mixture(cls, parts: Sequence[tuple[float, BlockOperators]]) -> BlockOperators:
        """Return the random mixture of some recoveries, given as (probability, recovery) pairs."""
        by_class = [
            np.concatenate(
                [
                    share**0.5 * own.factor.columns[..., own.factor.classes[c]]
                    for share, own in parts
                ],
                axis=2,
            )
            for c in range(len(parts[0][1].factor.counts))
        ]
        return cls(BlockColumns.of_classes(by_class))


class PauliCorrections(NamedTuple):
    """A syndrome decoder's table for one block.

    After the Z stabilisers, the decoder measures the remaining stabilisers, which contain an X or a
    Y. It then applies a Pauli correction.

    Attributes:
        choices: The correction for each syndrome of the remaining stabilisers, stored as
            ``d * x + z``. Bit ``k`` of ``x`` is set if the correction has an X on logical qubit
            ``k``. Likewise, ``z`` marks the logical qubits that get a Z.
    """

    choices: Array

    @property
    def nbytes(self) -> int:
        """The size of the table, in bytes."""
        return self.choices.nbytes

    @classmethod
    def best(cls, code: CosetCode, errors: BlockColumns) -> PauliCorrections:
        """Choose the correction with the highest fidelity for each syndrome."""
        amplitudes, signs = _syndrome_amplitudes(code, errors), _correction_signs(code)
        scores = [
            (np.abs(np.tensordot(signs[x], amplitudes[..., own], 1)) ** 2).sum(axis=2)
            for x, own in enumerate(errors.classes)
        ]
        best = np.concatenate(scores).argmax(axis=0)
        return cls(best.astype(np.min_scalar_type(code.d**2 - 1)))

    def choi(self, code: CosetCode, errors: BlockColumns) -> Array:
        """Return the Choi tensor of these errors followed by the corrections."""
        x, z = np.divmod(self.choices.astype(int), code.d)
        corrected = _syndrome_amplitudes(code, errors) * _correction_signs(code)[x, z].T[..., None]
        return _choi([corrected[:, x == own] for own in range(code.d)], errors)


BlockRecovery: TypeAlias = BlockOperators | PauliCorrections


def _syndrome_amplitudes(code: CosetCode, errors: BlockColumns) -> Array:
    """Return the errors' amplitudes in the syndrome basis, indexed ``[part, syndrome, error]``.

    Each part has one state for each syndrome of the stabilisers that contain an X or a Y. That
    state has the codeword's amplitudes, with signs from one row of a Hadamard matrix. So the change
    to these states is a Walsh-Hadamard transform.
    """
    d, size, count = errors.columns.shape
    low = 1 << (size.bit_length() - 1) // 2
    weighted = code.words.conj()[..., None] * errors.columns
    # Transform the low half of the bits, and then the high half.
    half_done = scipy.linalg.hadamard(low, float) @ weighted.reshape(d, size // low, low, count)
    done = scipy.linalg.hadamard(size // low, float) @ half_done.reshape(
        d, size // low, low * count
    )
    return np.asarray(done.reshape(d, size, count))


def _correction_signs(code: CosetCode) -> Array:
    """Return the phase that each correction applies to each part, indexed ``[x, z, part]``."""
    parts, leading = np.arange(code.d), code.words[:, 0]
    moved = (leading[parts[:, None] ^ parts] / leading).conj()
    return np.asarray(moved[:, None] * scipy.linalg.hadamard(code.d, float))


def _choi(by_class: Sequence[Array], errors: BlockColumns) -> Array:
    """Build the Choi tensor from the overlaps of the recovery's operators with the errors.

    ``by_class[x]`` holds the overlaps for the operators of class ``x``, indexed
    ``[part, operator, error]``.
    """
    d = len(by_class)
    choi, parts = np.zeros(4 * (d,), complex), np.arange(d)
    for (x, amplitudes), (c, own) in itertools.product(
        enumerate(by_class), enumerate(errors.classes)
    ):
        flat = amplitudes[..., own].reshape(d, -1)
        outputs, inputs = parts ^ x, parts ^ c
        choi[outputs[:, None], inputs[:, None], outputs, inputs] += d**2 * flat @ dagger(flat)
    return choi


def fidelity_of(choi: Array) -> float:
    """The process fidelity of a Choi tensor to the identity."""
    return float(np.einsum("iijj", choi).real) / len(choi) ** 2
