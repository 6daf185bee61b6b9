"""Search for a code that is symmetric under permutations of its qubits, by successive halving.

A local search for such a code takes many steps to converge, so finishing every search would be
slow. Instead, each start first gets 300 steps. The better half of the results then continue for
twice as many steps, and so on until one code is left.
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
# Above this number of qubits the starts are real, because complex codes would take too long.
_COMPLEX_UP_TO = 32
# Above this number of qubits, a code keeps improving for thousands of steps. The final local search
# is then limited only by the problem's `max_iterations`.
_SLOW_ABOVE = 24


class SymmetricSearch(JointSearch):
    """The search in the symmetric subspace, for permutation-invariant noise."""

    holds_bare_qubit = False
    # A symmetric code has few parameters, but their scales differ greatly. L-BFGS needs many past
    # steps to estimate those scales.
    memory = 100

    @staticmethod
    def default_restarts(noise: Ensemble) -> int:
        return next((count for most, count in _RESTARTS if symmetric_qubits(noise) <= most), 3)

    @staticmethod
    def local_search_seconds(noise: Ensemble) -> float:
        return symmetric_qubits(noise) ** 2 / 400

    @staticmethod
    def default_codes(problem: DesignProblem) -> list[Array]:
        """One code, whose codewords are Dicke states with evenly spaced numbers of excitations.

        For one logical qubit, this is the repetition code.
        """
        n = problem.ensemble.dimension
        return [np.eye(n)[:, np.linspace(0, n - 1, problem.d).round().astype(int)]]

    @property
    def _final_effort(self) -> tuple[float, int]:
        is_slow = symmetric_qubits(self._problem.ensemble) > _SLOW_ABOVE
        return (FINE[0], self._problem.max_iterations) if is_slow else FINE

    def _search_whole_space(self, known: Sequence[Array], restarts: int) -> None:
        """Run the successive halving, from the known codes and from ``restarts`` random codes."""
        pool, rng = self._optima, self._rng
        real = symmetric_qubits(self._problem.ensemble) > _COMPLEX_UP_TO
        # Each known code gives two starts, one exact and one perturbed. The exact start lets a user
        # resume an earlier search from its result.
        exact = [real_if_possible(code) for code in known]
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
