"""The best codes that ``optimize`` has found so far. They ship with the package in found.json."""

from __future__ import annotations

import json
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from ..core import _checks
from ._code import Code


@cache
def _shipped() -> dict[str, Any]:
    return dict(json.loads(resources.files(__package__).joinpath("found.json").read_text("utf-8")))


def found_names() -> list[str]:
    """Return the names that :func:`found` takes.

    Returns:
        A new list of the names.
    """
    return list(_shipped())


def found(name: str) -> Code:
    """Return one of the best codes that :func:`optimize` has found for amplitude damping of 0.05.

    The name gives the number of qubits, so ``"damping_7"`` is a code on seven qubits. A code such
    as ``"symmetric_20"`` is written in the basis of Dicke states, for use with
    :func:`noise.permutation_invariant`. None of the codes is a proven optimum.

    Returns:
        The code, with no stabilisers.

    Raises:
        InputError: If the name is not one of :func:`found_names`.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> noise = rq.noise.amplitude_damping(0.05, 4)
        >>> print(f"{rq.optimize_recovery(noise, rq.codes.found('damping_4')).infidelity:.4e}")
        2.5610e-03
    """
    entry = _shipped()[_checks.choice(name, "name", _shipped())]
    words = np.array(entry["real"]) + 1j * np.array(entry.get("imaginary", 0))
    code = Code(words.T, name=f"{name} code")
    code._symmetric_qubits = entry["qubits"] if entry["symmetric"] else 0
    code._is_on_qubits = not entry["symmetric"]
    return code
