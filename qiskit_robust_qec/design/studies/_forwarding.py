"""The optimiser that a driver calls, and the options that it passes on."""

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
    """The best recovery for a fixed code or, with none, the result of a joint search."""
    if fixed_code is None:
        return optimize(noise, seed=seed, **options)
    return optimize_recovery(noise, fixed_code, **options)


def check_forwarded(options: Collection[str], fixed_code: Any, driver: str) -> None:
    """Refuse, before any work, an option that the optimiser in use does not take."""
    known = inspect.signature(optimize if fixed_code is None else optimize_recovery).parameters
    for name in options:
        _checks.choice(name, f"An option of this {driver}", [k for k in known if k != "noise"])
    if fixed_code is not None and "code" in options:
        raise InputError("Give fixed_code to keep a code, or code to start from it, not both.")
