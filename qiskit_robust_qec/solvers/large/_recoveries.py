"""Recoveries that measure a code's Z stabilisers, and then act within the block that they find.

Each gives the logical channel of some errors as a Choi tensor, indexed by output, input, output
and input, in the logical basis of its ``CosetCode``.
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
    """A block's recovery operators. States that they leave out end as the maximally mixed state.

    Attributes:
        factor: The operators' adjoints, laid out as errors are. An operator of class ``c`` takes
            the part ``a`` to the logical state ``a ^ c``.
    """

    factor: BlockColumns

    @property
    def nbytes(self) -> int:
        """The memory that the operators take."""
        return self.factor.columns.nbytes

    def choi(self, code: CosetCode, errors: BlockColumns) -> Array:
        """The logical channel of these errors, but for the states that the operators leave out."""
        amplitudes = dagger(self.factor.columns) @ errors.columns
        return _choi([amplitudes[:, own] for own in self.factor.classes], errors)

    @classmethod
    def mixture(cls, parts: Sequence[tuple[float, BlockOperators]]) -> BlockOperators:
        """The recovery that applies each of these with its probability."""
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
    """A block's share of a decoder, which measures the other stabilisers too.

    Attributes:
        choices: For each of their syndromes ``d x + z``, where ``x`` and ``z`` are the logical
            qubits on which the correction has an X and a Z.
    """

    choices: Array

    @property
    def nbytes(self) -> int:
        """The memory that the table takes."""
        return self.choices.nbytes

    @classmethod
    def best(cls, code: CosetCode, errors: BlockColumns) -> PauliCorrections:
        """The correction of the highest fidelity for each syndrome."""
        amplitudes, signs = _syndrome_amplitudes(code, errors), _correction_signs(code)
        scores = [
            (np.abs(np.tensordot(signs[x], amplitudes[..., own], 1)) ** 2).sum(axis=2)
            for x, own in enumerate(errors.classes)
        ]
        best = np.concatenate(scores).argmax(axis=0)
        return cls(best.astype(np.min_scalar_type(code.d**2 - 1)))

    def choi(self, code: CosetCode, errors: BlockColumns) -> Array:
        """The logical channel of these errors."""
        x, z = np.divmod(self.choices.astype(int), code.d)
        corrected = _syndrome_amplitudes(code, errors) * _correction_signs(code)[x, z].T[..., None]
        return _choi([corrected[:, x == own] for own in range(code.d)], errors)


BlockRecovery: TypeAlias = BlockOperators | PauliCorrections


def _syndrome_amplitudes(code: CosetCode, errors: BlockColumns) -> Array:
    """The errors by part, syndrome and error. The syndromes' states differ by patterns of signs."""
    d, size, count = errors.columns.shape
    low = 1 << (size.bit_length() - 1) // 2
    weighted = code.words.conj()[..., None] * errors.columns
    # The Walsh-Hadamard transform, on the low half of the bits and then on the high half.
    half_done = scipy.linalg.hadamard(low, float) @ weighted.reshape(d, size // low, low, count)
    done = scipy.linalg.hadamard(size // low, float) @ half_done.reshape(
        d, size // low, low * count
    )
    return np.asarray(done.reshape(d, size, count))


def _correction_signs(code: CosetCode) -> Array:
    """The phase that a correction gives each part, by its ``x``, its ``z`` and the part."""
    parts, leading = np.arange(code.d), code.words[:, 0]
    moved = (leading[parts[:, None] ^ parts] / leading).conj()
    return np.asarray(moved[:, None] * scipy.linalg.hadamard(code.d, float))


def _choi(by_class: Sequence[Array], errors: BlockColumns) -> Array:
    """The Choi tensor, from each class of operators' amplitudes by part, operator and error."""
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
