"""Validate the numbers and arrays that come from the user.

Each function returns the value in a standard form, or raises ``InputError``. Each also takes a
``name``, which is the label that its error message gives the value.
"""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from ._errors import InputError
from ._linalg import Array, Seed, dagger, hermitian_part, polar

#: The largest deviation from an exact channel or isometry that is accepted as rounding error.
#: It is large enough for single-precision input, and for Aer's channels, which omit weak terms.
ROUNDING = 1e-6


def _plain(value: Any) -> Any:
    """Convert a QuTiP object, or each such object in a list, to an array. Keep other values."""
    if isinstance(value, list | tuple):
        return [part.full() if hasattr(part, "full") else part for part in value]
    return value.full() if hasattr(value, "full") else value


def finite_array(value: Any, name: str, ndim: int) -> Array:
    """A complex copy of ``value``, which must have ``ndim`` axes and finite entries."""
    try:
        array = np.array(_plain(value), dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be numbers in a regular {ndim}-dimensional array, "
            f"but the {type(value).__name__} given is not ({error})."
        ) from error
    if array.ndim != ndim or array.size == 0:
        raise InputError(
            f"{name} must be a non-empty array with {ndim} axes, but has shape {array.shape}."
        )
    if not np.isfinite(array).all():
        index = tuple(int(k) for k in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name} has a NaN or infinite entry at {index}. Use finite numbers.")
    return array


def isometry(value: Any, name: str) -> Array:
    """Return ``value`` as a matrix with orthonormal columns, correcting any rounding error."""
    matrix = finite_array(value, name, 2)
    if matrix.shape[0] < matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}, wider than tall, so it is not an isometry. "
            "If its rows are the codewords, transpose it."
        )
    error = np.abs(dagger(matrix) @ matrix - np.eye(matrix.shape[1])).max()
    if error > ROUNDING:
        raise InputError(
            f"{name} is not an isometry: its columns miss being orthonormal by {error:.2g} "
            f"(at most {ROUNDING:g} is allowed). Orthonormalise them, as scipy.linalg.polar does."
        )
    return polar(matrix) if error > 1e-14 else matrix


def hermitian(value: Any, name: str) -> Array:
    """``value`` as a Hermitian matrix."""
    matrix = finite_array(value.to_matrix() if hasattr(value, "to_matrix") else value, name, 2)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}.")
    if (skew := np.abs(matrix - dagger(matrix)).max()) > ROUNDING * np.abs(matrix).max():
        raise InputError(f"{name} must be Hermitian, but differs from its adjoint by {skew:.2g}.")
    return hermitian_part(matrix)


def integer(value: Any, name: str, minimum: int = 0) -> int:
    """``value`` as an integer of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be an integer of at least {minimum}, but is {value!r}.")
    return int(value)


def number(value: Any, name: str, *, positive: bool = False, maximum: float = math.inf) -> float:
    """``value`` as a finite number from 0 to ``maximum``. With ``positive``, 0 is refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, but is {value!r}.")
    result = float(value)
    if result < 0 or (positive and result == 0):
        rule = "be positive" if positive else "not be negative"
        raise InputError(f"{name} must {rule}, but is {result!r}.")
    if result > maximum:
        raise InputError(f"{name} must be at most {maximum:g}, but is {result!r}.")
    return result


def acceptance(value: Any) -> float:
    """Validate ``min_acceptance``, the smallest fraction of shots that must be kept."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(
            f"min_acceptance must be above 0 and at most 1, such as 0.8 for 80%, but is {value!r}."
        )
    return float(value)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """``value``, which must be one of ``options``."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise InputError(f"{name} must be one of {listed}, but is {value!r}.")
    return value


def qubit_list(qubits: Any, available: int | None = None) -> list[int]:
    """Return a non-empty list of distinct qubit indices, all below ``available`` if it is given."""
    try:
        result = [integer(qubit, "A qubit index") for qubit in qubits]
    except TypeError as error:
        raise InputError(f"qubits must be a list such as [0, 1, 2], but is {qubits!r}.") from error
    if not result:
        raise InputError("qubits is empty. Name at least one qubit.")
    for position, qubit in enumerate(result):
        if qubit in result[:position]:
            raise InputError(f"Qubit {qubit} is repeated in {result}. Name each qubit once.")
        if available is not None and qubit >= available:
            raise InputError(f"Qubit {qubit} is unknown: the device has 0 to {available - 1}.")
    return result


def generator(seed: Seed) -> np.random.Generator:
    """Return a random generator for ``seed``, which is an integer, a generator or None."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(integer(seed, "seed"))


def integer_seed(seed: Seed) -> int:
    """Return a seed that can be saved. If ``seed`` is a generator or None, draw an integer."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(generator(seed).integers(2**53))
    return integer(seed, "seed")
