"""The recovery problem of one block of a large code, in the form that the solver needs.

A *block* is the set of basis states with one syndrome of the code's Z stabilisers. Its states
divide into ``d`` equal sets, called *parts*, where ``d`` is the number of codewords. Each error has
a *class* ``c``, and takes codeword ``i`` to part ``i ^ c``. The problem is restricted to the states
that the block's errors reach.

The noise commutes with the logical Z operators. This symmetry allows two simplifications, which
save about three quarters of the work:

- Each Kraus operator of the recovery needs to correct only one class of errors.
- Trace preservation becomes a separate constraint on each part.

The classes must still be solved together, because errors of different classes can lead to the same
state.

``solvers/_frame.py`` defines the fidelity matrix ``M``, the dual ``Y`` and the *factor*, which
holds the recovery's Kraus operators.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from ...core._linalg import Array, as_rows, dagger, gaussian
from .._certificate import bound_from_spectrum
from .._frame import AscentState, EigenFrame, single
from .._lbfgs import Iterate
from ._block_noise import BlockColumns, class_slices

# An error's *posterior* is the probability that this error occurred, given the state that it leads
# to. In the solver's first guess, every error with at least this posterior gets a Kraus operator.
_RIVAL = 0.35
# If there are more errors than operators, the first guess weights each error by its posterior
# raised to this power.
_SHARPENING = 1.5
# The size of the random term that is added to the first guess.
_FILL = 1e-6
# In single precision, entries below this are set to zero. Their products would be subnormal
# numbers, on which arithmetic is many times slower.
_LEAST_SINGLE = 1e-11


def _converted(matrix: Array, dtype: np.dtype) -> Array:
    """Return a contiguous copy of type ``dtype``. In single precision, zero the tiny entries."""
    copy = np.array(matrix, dtype, order="C")
    if dtype == single(dtype):
        reals = copy.view(np.float32)
        reals[np.abs(reals) < _LEAST_SINGLE] = 0
    return copy


class PartFrame(EigenFrame):
    """An :class:`EigenFrame` for the fidelity matrix ``M = V V†``, which stores only ``V``.

    The columns of ``V`` are the block's errors. A factor has shape ``(d, n, 1, rank)``, for ``d``
    parts with ``n`` states each, and ``rank`` operators. The operators are sorted by class. The
    array does not show how many operators each class has. So whenever the frame builds a factor, it
    records those numbers in ``_counts``, keyed by the factor's rank.
    """

    gap_per_slope = 25

    def __init__(self, errors: BlockColumns, floor: float) -> None:
        """``floor`` has the same meaning as in :class:`EigenFrame`."""
        columns, self._classes, self._reached = errors.columns, errors.classes, None
        if columns.shape[2] < columns.shape[1]:
            pairs = [scipy.linalg.qr(own, mode="economic", check_finite=False) for own in columns]
            self._reached, columns = map(np.array, zip(*pairs, strict=True))
        values, vectors = np.linalg.eigh(columns @ dagger(columns))
        self.basis = np.ascontiguousarray(vectors[..., ::-1])
        self.d, self.n, self.is_split = len(columns), columns.shape[1], False
        self._counts: dict[int, tuple[int, ...]] = {}
        self.matrices = (dagger(self.basis) @ columns)[None]
        self.curvature = self.d * np.maximum(values[..., ::-1], floor)

    def _factor(self, by_class: Sequence[Array]) -> Array:
        """Join each class's operators, given as columns, into a factor. Record the class sizes."""
        counts = tuple(own.shape[1] for own in by_class)
        self._counts[sum(counts)] = counts
        return np.hstack(by_class).reshape(self.d, self.n, 1, -1)

    def _operators(self, rank: int) -> list[slice]:
        """Return the slice of operators for each class, in a factor of this rank."""
        return class_slices(self._counts[rank])

    def operators(self, factor: Array) -> BlockColumns:
        """Convert a factor to the block's computational basis, in the same layout as the errors."""
        rows = self.basis @ as_rows(factor)
        rows = rows if self._reached is None else self._reached @ rows
        return BlockColumns(rows, self._counts[factor.shape[-1]])

    @property
    def _errors(self) -> list[Array]:
        """For each class, a matrix of ``d n`` rows whose columns are the errors of that class."""
        return [self.matrices.reshape(self.d * self.n, -1)[:, own] for own in self._classes]

    def _multiplier(self, dtype: np.dtype, shape: tuple[int, ...]) -> Callable[[Array], Array]:
        errors = [_converted(own, dtype) for own in self._errors]
        terms = list(zip(errors, map(dagger, errors), self._operators(shape[-1]), strict=True))

        def multiply(rows: Array) -> Array:
            vectors = rows.reshape(self.d * self.n, -1)
            images = np.empty_like(vectors)
            for columns, adjoint, own in terms:
                np.matmul(columns, adjoint @ vectors[:, own], out=images[:, own])
            return images

        return multiply

    def first_guess(self, rank: int) -> Array:
        """Return a starting factor: the Petz recovery, biased towards the likelier errors.

        Several errors may lead to the same state, and the best recovery mostly corrects the one
        with the highest posterior (see ``_RIVAL``). If there are at most ``rank`` errors, each gets
        an operator. Otherwise the ``rank`` errors with the highest posteriors get an operator each.
        So does any other error whose posterior is at least ``_RIVAL``.

        To compute the posteriors, the errors are first rescaled as in the Petz recovery. The
        posteriors are the eigenvalues of the Gram matrix of each class's rescaled errors.
        """
        scale = (self.d / self.curvature.reshape(-1, 1)) ** 0.5
        whitened = [_converted(own * scale, single(own.dtype)) for own in self._errors]
        if self.matrices.shape[-1] <= rank:
            by_class = [own @ (dagger(own) @ own) for own in whitened]
        else:
            spectra = [np.linalg.eigh(dagger(own) @ own) for own in whitened]
            least = np.sort(np.concatenate([values for values, _ in spectra]))[-rank]
            least = min(least, _RIVAL)
            by_class = [
                own
                @ _converted(vectors * np.abs(values) ** _SHARPENING, own.dtype)[:, values >= least]
                for own, (values, vectors) in zip(whitened, spectra, strict=True)
            ]
        factor = self._factor(by_class)
        # A small random term avoids zero rows for the states that the noise never reaches.
        return factor + _FILL * gaussian(np.random.default_rng(0), factor.shape[1:], real=True)

    def ascend(self, *arguments: Any, **options: Any) -> Iterator[Iterate]:
        """Run the usual ascent, but without the preconditioner, which would need all of ``M``."""
        options["long"] = False
        return super().ascend(*arguments, **options)

    def bound(self, detail: AscentState) -> float:
        """Return the usual upper bound. ``M - Y ⊗ I`` is diagonalised one class at a time."""
        dual = scipy.linalg.block_diag(*detail.dual)
        spectra = [np.linalg.eigvalsh(own @ dagger(own) - dual) for own in self._errors]
        values = np.sort(np.concatenate(spectra))[::-1]
        return bound_from_spectrum(values, float(dual.trace().real), len(dual), self.d)

    def widen(self, detail: AscentState, max_rank: int) -> Array:
        """Add operators to each class, along the leading eigenvectors of the scaled ``M - Y ⊗ I``.

        ``max_rank`` is ignored.
        """
        dual, scale = scipy.linalg.block_diag(*detail.dual), self.curvature.reshape(-1, 1) ** -0.5
        vectors, by_class = detail.factor.reshape(len(dual), -1), []
        spectra = [
            np.linalg.eigh((own @ dagger(own) - dual) * scale * scale.T) for own in self._errors
        ]
        least = max(*(values[-1] for values, _ in spectra), 0) / 100
        for (values, directions), own in zip(
            spectra, self._operators(vectors.shape[1]), strict=True
        ):
            count = min(
                int((values > least).sum()), max(2, self.n // 8), len(dual) - (own.stop - own.start)
            )
            extra = directions[:, len(dual) - count :] * scale
            sizes = np.sqrt(np.minimum(values[len(dual) - count :], 0.1))
            by_class.append(
                np.hstack([vectors[:, own], extra * sizes / np.linalg.norm(extra, axis=0)])
            )
        return self._factor(by_class)
