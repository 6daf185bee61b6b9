"""Noise models in which errors act on at most a few qubits at once.

A *pattern* is the set of qubits that have an error, and its *weight* is the number of those qubits.
The models are those of Kosut, Shabani and Lidar, "Robust Quantum Error Correction via Convex
Optimization".
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy  # scipy.stats is slow to import, so let SciPy load it on first use.

from ...core import _checks
from ...core._errors import InputError
from ...core._limits import require_memory
from ...core._linalg import Array, Seed
from ...core._maps import subsystem_states
from ...core._system import ErrorSystem

DRAWS = ("shared", "pattern", "fresh", "qubit")


def bit_flips(num_qubits: int, p: float, *, max_weight: int = 2) -> ErrorSystem:
    """Make the noise in which up to ``max_weight`` qubits flip.

    A *pattern* is a set of qubits that flip together. A pattern of ``t`` qubits has the probability
    ``p^t (1 - p)^(num_qubits - t) / Z``. Only patterns with ``t ≤ max_weight`` occur, and the
    constant ``Z`` makes their probabilities sum to 1.

    Returns:
        The error system, with an operator for each pattern.

    Raises:
        InputError: If ``p`` is not from 0 to 1, or no pattern is possible.
        TooLargeError: If the operators would exceed the memory limit.
    """
    return _patterns(num_qubits, p, max_weight, lambda on: np.eye(2 ** len(on))[::-1])


def random_unitary_errors(
    num_qubits: int, p: float, *, max_weight: int = 2, draw: str = "pattern", seed: Seed = None
) -> ErrorSystem:
    """Make noise like :func:`bit_flips`, with Haar-random unitaries in place of the flips.

    Args:
        num_qubits: The number of qubits.
        p: The probability of an error on each qubit, before the patterns with more than
            ``max_weight`` errors are removed.
        max_weight: The largest number of qubits that have an error at once.
        draw: How the unitaries are drawn. ``"shared"`` uses the same one-qubit unitary for every
            error. ``"qubit"`` draws a one-qubit unitary for each qubit, and uses it in all
            patterns. ``"fresh"`` draws new one-qubit unitaries for each pattern. ``"pattern"``
            draws one joint unitary on all the qubits of each pattern.
        seed: An integer seed gives the same unitaries for every ``p``.

    Returns:
        The error system, with an operator for each pattern.

    Raises:
        InputError: If ``p`` is not from 0 to 1, no pattern is possible, or ``draw`` is unknown.
        TooLargeError: If the operators would exceed the memory limit.
    """
    _checks.choice(draw, "draw", DRAWS)
    rng, drawn = _checks.generator(seed), dict[object, Array]()

    def error(on: tuple[int, ...]) -> Array:
        if draw == "pattern":
            return np.asarray(scipy.stats.unitary_group.rvs(2 ** len(on), random_state=rng))
        keys = [{"shared": None, "qubit": q, "fresh": (on, q)}[draw] for q in reversed(on)]
        for key in keys:
            if key not in drawn:
                drawn[key] = scipy.stats.unitary_group.rvs(2, random_state=rng)
        return reduce(np.kron, [drawn[key] for key in keys])

    return _patterns(num_qubits, p, max_weight, error)


def _patterns(
    qubits: int, p: float, max_weight: int, error: Callable[[tuple[int, ...]], Array]
) -> ErrorSystem:
    """Build one Kraus operator for each pattern. ``error(pattern)`` gives the pattern's unitary."""
    qubits, p = _checks.integer(qubits, "num_qubits", 1), _checks.number(p, "p", maximum=1)
    weights = range(min(_checks.integer(max_weight, "max_weight"), qubits) + 1)
    count = sum(math.comb(qubits, t) for t in weights)
    require_memory(2 * count * 4**qubits, f"Listing {count} errors on {qubits} qubits")
    total = sum(math.comb(qubits, t) * p**t * (1 - p) ** (qubits - t) for t in weights)
    if total == 0:
        raise InputError(f"With p = {p}, every pattern up to weight {max_weight} is impossible.")
    patterns = [on for t in weights for on in itertools.combinations(range(qubits), t)]
    operators = np.zeros((count, 2**qubits, 2**qubits), complex)
    for operator, on in zip(operators, patterns, strict=True):
        states = subsystem_states([2] * qubits, on).T
        amplitude = np.sqrt(p ** len(on) * (1 - p) ** (qubits - len(on)) / total)
        operator[states[:, :, None], states[:, None, :]] = amplitude * (error(on) if on else 1)
    return ErrorSystem([operators], [2] * qubits)
