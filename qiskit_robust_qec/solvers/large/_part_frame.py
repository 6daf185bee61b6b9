"""The recovery problem of one block, on the states that its errors reach.

Each class of errors keeps its own recovery operators, and the trace condition holds in each part of
the block alone. Both follow from the symmetry under logical Z, and save about three quarters of the
work. The classes still compete for the same states, so they are solved together.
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

# An error starts with an operator if its chance, given the state that it leaves, is at least this.
_RIVAL = 0.35
# The first guess weighs each error by this power of that chance.
_SHARPENING = 1.5
_FILL = 1e-6
# Products of smaller entries would be subnormal in single precision, which is many times slower.
_LEAST_SINGLE = 1e-11


def _converted(matrix: Array, dtype: np.dtype) -> Array:
    """A contiguous copy in this precision."""
    copy = np.array(matrix, dtype, order="C")
    if dtype == single(dtype):
        reals = copy.view(np.float32)
        reals[np.abs(reals) < _LEAST_SINGLE] = 0
    return copy


class PartFrame(EigenFrame):
    """An :class:`EigenFrame` for a fidelity matrix that is given by its columns.

    A factor has the shape ``(d, n, 1, rank)``: by part, by state, and by operator. Its operators
    are ordered by class, and the frame remembers how many each class has at each rank.
    """

    gap_per_slope = 25

    def __init__(self, errors: BlockColumns, floor: float) -> None:
        """States less likely than ``floor`` are kept, and scaled as if they were that likely."""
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
        """The factor with these vectors as each class's operators."""
        counts = tuple(own.shape[1] for own in by_class)
        self._counts[sum(counts)] = counts
        return np.hstack(by_class).reshape(self.d, self.n, 1, -1)

    def _operators(self, rank: int) -> list[slice]:
        return class_slices(self._counts[rank])

    def operators(self, factor: Array) -> BlockColumns:
        """A factor on the block's basis states, laid out as the errors are."""
        rows = self.basis @ as_rows(factor)
        rows = rows if self._reached is None else self._reached @ rows
        return BlockColumns(rows, self._counts[factor.shape[-1]])

    @property
    def _errors(self) -> list[Array]:
        """Each class's errors, as vectors on all the parts."""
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
        """The Petz recovery, sharpened so that the likelier of two rival errors wins.

        The eigenvalues of its whitened errors are their chances, given the state that they leave.
        Where there are more errors than ``rank``, only the likeliest get an operator.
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
        # A faint random part fills the states that the noise never reaches.
        return factor + _FILL * gaussian(np.random.default_rng(0), factor.shape[1:], real=True)

    def ascend(self, *arguments: Any, **options: Any) -> Iterator[Iterate]:
        """Climb as any frame does, but for the preconditioner, which needs the whole matrix."""
        options["long"] = False
        return super().ascend(*arguments, **options)

    def bound(self, detail: AscentState) -> float:
        """The usual certificate, whose matrix ``M - Y ⊗ I`` splits by class."""
        dual = scipy.linalg.block_diag(*detail.dual)
        spectra = [np.linalg.eigvalsh(own @ dagger(own) - dual) for own in self._errors]
        values = np.sort(np.concatenate(spectra))[::-1]
        return bound_from_spectrum(values, float(dual.trace().real), len(dual), self.d)

    def widen(self, detail: AscentState, max_rank: int) -> Array:
        """Give each class the directions in which its dual is infeasible."""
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
