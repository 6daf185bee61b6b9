"""L-BFGS ascent on a manifold, written as a generator so that the caller decides when to stop."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..core._linalg import Array

# The largest number of step lengths that one line search tries.
_BACKTRACKS = 12
# The preconditioner is first built after this many steps. Earlier iterates change too quickly.
_FIRST_RENEWAL = 3
# The number of steps between rebuilds of the preconditioner.
_RENEWAL = 8

#: A positive definite linear map that approximates the inverse Hessian, up to a scalar factor.
Preconditioner = Callable[[Array], Array]


class Iterate(NamedTuple):
    """One point of an ascent.

    Attributes:
        point: The position on the manifold.
        value: The objective at the point.
        gradient: Half the objective's gradient at the point.
        detail: Any further results that the objective function passes to its caller.
    """

    point: Array
    value: float
    gradient: Array
    detail: Any = None

    @property
    def slope(self) -> float:
        """The squared norm of ``gradient``."""
        return _dot(self.gradient, self.gradient)


def _dot(left: Array, right: Array) -> float:
    return float(np.vdot(left, right).real)


def _direction(
    gradient: Array,
    pairs: deque[tuple[Array, Array, float]],
    scale: float,
    shape: Preconditioner | None,
) -> Array:
    """Return the search direction, from the two-loop recursion of L-BFGS.

    ``pairs`` holds a tuple for each past step: the step, the decrease in the gradient, and the
    inner product of those two. ``shape`` is the preconditioner.
    """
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
    """Flatten an array into real numbers for direct BLAS calls, which are quicker than NumPy's."""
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
    """Maximise an objective, yielding each iterate until no step improves the value.

    Args:
        evaluate: The objective function. Its arguments are a point near the manifold and the
            previous iterate (None at the start). It must move the point onto the manifold, and
            return the iterate for the moved point.
        start: The starting point.
        resolution: The rounding error of the objective's value. If a step changes the value by less
            than this, the change is estimated from the gradients, which suffer less from rounding.
        memory: The number of past steps that are used to model the curvature.
        longest_step: A limit on the norm of a step.
        precondition: A function that builds a preconditioner for an iterate, or returns None.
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
        if trial.gradient.dtype != current.gradient.dtype:  # A real point has become complex.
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
    """Shorten the step until the value rises enough (the Armijo rule). Return None on failure."""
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
