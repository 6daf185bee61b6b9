"""Choose the optimiser for a study, such as a sweep or a backtest, and validate its options.

A study calls ``optimize_recovery`` if the user gives ``fixed_code``, and ``optimize`` otherwise.
The study's extra keyword arguments are forwarded to that optimiser.
"""

import inspect
from collections.abc import Collection
from typing import Any

from ...core import _checks
from ...core._errors import InputError
from ...core._linalg import Seed
from ...noise._ensemble import NoiseLike
from .._design import Design
from .._fixed import optimize_recovery
from .._joint import optimize


def run_optimiser(noise: NoiseLike, fixed_code: Any, seed: Seed, **options: Any) -> Design:
    """Optimise the recovery for ``fixed_code``. If that is None, optimise the encoding too."""
    if fixed_code is None:
        return optimize(noise, seed=seed, **options)
    return optimize_recovery(noise, fixed_code, **options)


def check_forwarded(options: Collection[str], fixed_code: Any, driver: str) -> None:
    """Raise ``InputError`` for an option that the chosen optimiser does not accept.

    Call this before the study starts any work. ``driver`` is the study's name in the message.
    """
    known = inspect.signature(optimize if fixed_code is None else optimize_recovery).parameters
    for name in options:
        _checks.choice(name, f"An option of this {driver}", [k for k in known if k != "noise"])
    if fixed_code is not None and "code" in options:
        raise InputError("Give fixed_code to keep a code, or code to start from it, not both.")
