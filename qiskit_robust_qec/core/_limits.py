"""The memory limit. Large tasks compare their estimated size with it before they allocate."""

from __future__ import annotations

import math
import os

from ._checks import number
from ._errors import InputError, TooLargeError

# The environment variable that holds the limit, in GB.
_VARIABLE = "ROBUST_QEC_MEMORY_GB"
_DEFAULT_GB = 8.0


def memory_limit() -> float:
    """Return the memory that one problem may need, in GB (10⁹ bytes). The default is 8.

    Returns:
        The limit in GB.

    Raises:
        InputError: If ``ROBUST_QEC_MEMORY_GB`` is set, and is not a positive number.
    """
    text = os.environ.get(_VARIABLE)
    if text is None:
        return _DEFAULT_GB
    try:
        return number(float(text), _VARIABLE, positive=True)
    except ValueError as error:
        raise InputError(f"{_VARIABLE} must be a positive number, but is {text!r}.") from error


def set_memory_limit(gigabytes: float) -> None:
    """Set the memory that one problem may need, in GB.

    The limit is kept in the environment variable ``ROBUST_QEC_MEMORY_GB``, so local workers that
    start later inherit it.

    Raises:
        InputError: If ``gigabytes`` is not a positive, finite number.
    """
    os.environ[_VARIABLE] = repr(number(gigabytes, "gigabytes", positive=True))


def require_memory(complex_entries: int, task: str) -> None:
    """Raise ``TooLargeError`` if ``complex_entries`` complex numbers would exceed the limit.

    ``task`` describes the work, and starts the error message.
    """
    needed = 16 * complex_entries
    if needed > memory_limit() * 1e9:
        exponent = math.log10(needed) - 9
        size = f"{10**exponent:.3g}" if exponent < 300 else f"1e+{exponent:.0f}"
        raise TooLargeError(
            f"{task} would need about {size} GB, over the limit of {memory_limit():g} GB. Use "
            f"fewer qubits, or raise the limit with set_memory_limit() or {_VARIABLE}."
        )
