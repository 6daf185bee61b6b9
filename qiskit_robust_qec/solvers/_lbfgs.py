"""L-BFGS ascent on a manifold, as a stream of iterates that the caller stops."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..core._linalg import Array

_BACKTRACKS = 12
# A preconditioner is first made once the start has settled, and then renewed at this interval.
_FIRST_RENEWAL, _RENEWAL = 3, 8

#: A positive linear map that stands for the inverse curvature, up to a scale.
Preconditioner = Callable[[Array], Array]


class Iterate(NamedTuple):
    """A point, the value there, half the gradient, and whatever else the objective keeps."""

    point: Array
    value: float
    gradient: Array
    detail: Any = None

    @property
    def slope(self) -> float:
        """The squared norm of the gradient."""
        return _dot(self.gradient, self.gradient)


def _dot(left: Array, right: Array) -> float:
    return float(np.vdot(left, right).real)


def _direction(
    gradient: Array,
    pairs: deque[tuple[Array, Array, float]],
    scale: float,
    shape: Preconditioner | None,
) -> Array:
    direction = _as_reals(gradient).copy()
    dot, add = _routines(direction.dtype)
    coefficients = []
    for step, change, curvature in reversed(pairs):
        coefficients.append(dot(step, direction) / curvature)
        direction = add(change, direction, a=-coefficients[-1])
    if shape is not None:
        direction = _as_reals(shape(direction.view(gradient.dtype)))
    direction *= scale
    for step, change, curvature in pairs:
        direction = add(step, direction, a=coefficients.pop() - dot(change, direction) / curvature)
    return np.reshape(direction.view(gradient.dtype), gradient.shape)


def _as_reals(array: Array) -> Array:
    """A flat view, on which BLAS is quicker to call than NumPy."""
    return array.ravel().view(array.dtype.char.lower())


@cache
def _routines(dtype: np.dtype) -> Any:
    return scipy.linalg.get_blas_funcs(("dot", "axpy"), dtype=dtype)


def climb(
    evaluate: Callable[[Array, Iterate | None], Iterate],
    start: Array,
    *,
    resolution: float,
    memory: int = 10,
    longest_step: float = np.inf,
    precondition: Callable[[Iterate], Preconditioner | None] | None = None,
) -> Iterator[Iterate]:
    """Yield ever better iterates, until no step helps.

    Args:
        evaluate: Maps a point near the manifold, and the iterate that the step left from, to
            the iterate at a nearby point on the manifold.
        start: Where to begin.
        resolution: The rounding error of a value. Smaller changes are judged by the gradients,
            which stay accurate long after the values stop being so.
        memory: The number of steps that model the curvature.
        longest_step: A limit on the norm of a step.
        precondition: Makes the preconditioner that suits an iterate.
    """
    current = evaluate(start, None)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
    scale, shape = 1.0, None
    for count in itertools.count():
        yield current
        if precondition is not None and count % _RENEWAL == _FIRST_RENEWAL:
            shape = precondition(current)
        direction = _direction(current.gradient, pairs, scale, shape)
        length = _dot(direction, direction) ** 0.5
        if length > longest_step:
            direction *= longest_step / length
        trial = _line_search(evaluate, current, direction, resolution)
        if trial is None:
            if not pairs:
                return
            pairs.clear()
            continue
        if trial.gradient.dtype != current.gradient.dtype:  # A real start has turned complex.
            pairs.clear()
        step, change = trial.point - current.point, current.gradient - trial.gradient
        curvature = _dot(step, change)
        if curvature > 0 and (norm := _dot(change, change)) > 0:
            kind = trial.gradient.dtype
            flat = [_as_reals(part.astype(kind, copy=False)) for part in (step, change)]
            pairs.append((flat[0], flat[1], curvature))
            scale = curvature / norm
        else:
            scale *= 2
        current = trial


def _line_search(
    evaluate: Callable[[Array, Iterate | None], Iterate],
    current: Iterate,
    direction: Array,
    resolution: float,
) -> Iterate | None:
    for _ in range(_BACKTRACKS):
        promised = 2 * _dot(current.gradient, direction)
        if not promised > 0:
            return None
        trial = evaluate(current.point + direction, current)
        gain = trial.value - current.value
        if abs(gain) <= resolution:
            gain = promised / 2 + _dot(trial.gradient, direction)
        if gain >= 1e-4 * promised:
            return trial
        direction = direction * min(max(promised / (2 * (promised - gain)), 0.05), 0.5)
    return None
