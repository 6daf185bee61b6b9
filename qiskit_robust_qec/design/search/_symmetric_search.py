"""The joint search for symmetric codes, by successive halving.

A symmetric code takes many steps to converge, so finishing every climb would be slow. Each start
first climbs for 300 steps. The better half then goes on for twice as long, and so on until one code
is left.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core._linalg import Array, real_if_possible
from ...noise._ensemble import Ensemble
from ...noise._symmetric import symmetric_qubits
from .._problem import DesignProblem
from ._joint_search import JointSearch
from ._local_search import LocalOptimum, LocalSearch
from ._optima import COARSE, FINE, LARGEST_GENERATION
from ._starts import fresh, shaken

# In each pair (n, r), codes of up to n qubits get r restarts by default.
_RESTARTS = (64, 14), (100, 6)
# Above this many qubits, complex codes would take too long.
_COMPLEX_UP_TO = 32
# On more qubits, a symmetric code improves for thousands of steps.
_SLOW_ABOVE = 24


class SymmetricSearch(JointSearch):
    """The search in the symmetric subspace, for the same noise on every qubit."""

    holds_bare_qubit = False
    memory = 100  # The few parameters have very different scales, which a long memory learns.

    @staticmethod
    def default_restarts(noise: Ensemble) -> int:
        return next((count for most, count in _RESTARTS if symmetric_qubits(noise) <= most), 3)

    @staticmethod
    def local_search_seconds(noise: Ensemble) -> float:
        return symmetric_qubits(noise) ** 2 / 400

    @staticmethod
    def default_codes(problem: DesignProblem) -> list[Array]:
        """Dicke states as far apart as can be. For one qubit, that is the repetition code."""
        n = problem.ensemble.dimension
        return [np.eye(n)[:, np.linspace(0, n - 1, problem.d).round().astype(int)]]

    @property
    def _final_effort(self) -> tuple[float, int]:
        is_slow = symmetric_qubits(self._problem.ensemble) > _SLOW_ABOVE
        return (FINE[0], self._problem.max_iterations) if is_slow else FINE

    def _search_whole_space(self, known: Sequence[Array], restarts: int) -> None:
        """Climb from every start. Then the better half goes on for twice as long, and so on."""
        pool, rng = self._optima, self._rng
        real = symmetric_qubits(self._problem.ensemble) > _COMPLEX_UP_TO
        exact = [real_if_possible(code) for code in known]  # These resume an earlier search.
        given = [*exact, *(shaken(rng, code, 0.1, real=real) for code in exact)]
        drawn = (fresh(rng, exact[0].shape, real=real or k % 2 == 0) for k in range(restarts))
        starts, (slope, steps) = itertools.chain(given, drawn), COARSE

        def climb(start: Array, steps: int, factor: Array | None = None) -> LocalSearch:
            return replace(pool.task(self._mean, start, (slope, steps)), factor=factor, rival=0.0)

        leaders: list[LocalOptimum] = []
        while not pool.is_perfect and (batch := list(itertools.islice(starts, LARGEST_GENERATION))):
            leaders += pool.run([climb(start, steps) for start in batch])
            leaders = sorted(leaders, key=lambda found: -found.fidelity)[: 2 * LARGEST_GENERATION]
        while len(leaders) > 1:
            leaders.sort(key=lambda found: -found.fidelity)
            leaders, steps = leaders[: len(leaders) // 2], 2 * steps
            unfinished = [found for found in leaders if found.stop_reason == "max_iterations"]
            leaders = [found for found in leaders if found.stop_reason != "max_iterations"]
            leaders += pool.run([climb(f.encoding, steps, f.factor) for f in unfinished])
