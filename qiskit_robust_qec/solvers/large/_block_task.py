"""The solve of a few blocks: the unit of work that an executor runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core._errors import TooLargeError
from ...core._limits import memory_limit
from ...core._linalg import Array
from ...core._threads import one_thread
from .._recovery import certify, roomy_rank
from ._block_noise import BlockColumns, BlockNoise
from ._part_frame import PartFrame
from ._recoveries import BlockOperators, BlockRecovery, PauliCorrections, fidelity_of

# The shares of a block's tolerance for the errors that are left out of its solve, and of each
# member's own score. The solver gets the rest.
_OMITTED_SHARE, _MEMBER_SHARE = 0.45, 0.15
_EPSILON = float(np.finfo(float).eps)


class SolvedBlock(NamedTuple):
    """A block's recovery, and its terms in the figures.

    Attributes:
        block: Its number.
        recovery: The recovery.
        fidelities: What the recovery adds to each member's fidelity, at least.
        least_loss: What the block adds to every recovery's infidelity, at least.
        best_fidelity: What the best recovery found adds to the weighted fidelity, at least.
    """

    block: int
    recovery: BlockRecovery
    fidelities: Array
    least_loss: float
    best_fidelity: float


@dataclass(frozen=True)
class BlockTask:
    """Some blocks to solve.

    Attributes:
        noise: The code and the noise.
        weights: The mixture of the members to solve for.
        tolerances: Each block's number, and its share of the gap.
        max_iterations: The most steps on one block.
        pauli_only: Whether to return the best Pauli corrections, beside the best recovery's bound.
    """

    noise: BlockNoise
    weights: Array
    tolerances: Sequence[tuple[int, float]]
    max_iterations: int
    pauli_only: bool

    def run(self) -> list[SolvedBlock]:
        """Solve each block that has an error worth counting."""
        solved, held = [], 0
        with one_thread():
            for block, tol in self.tolerances:
                if (own := self._solve(block, tol)) is not None:
                    solved.append(own)
                    held += own.recovery.nbytes
                    require_room(held)  # One task of a large code has hundreds of blocks.
        return solved

    def _solve(self, block: int, tol: float) -> SolvedBlock | None:
        noise, is_ensemble = self.noise, len(self.weights) > 1
        errors = noise.columns(block, self.weights, _OMITTED_SHARE * tol)
        if not sum(errors.counts):
            return None
        solver_share = 1 - _OMITTED_SHARE - _MEMBER_SHARE * is_ensemble
        operators, best_fidelity, least_loss = _best_operators(
            errors, solver_share * tol, self.max_iterations
        )
        recovery = PauliCorrections.best(noise.code, errors) if self.pauli_only else operators
        if is_ensemble:
            each = (
                noise.columns(block, own, _MEMBER_SHARE * tol) for own in np.eye(len(self.weights))
            )
            fidelities = [fidelity_of(recovery.choi(noise.code, own)) for own in each]
        elif self.pauli_only:
            fidelities = [fidelity_of(recovery.choi(noise.code, errors))]
        else:
            fidelities = [best_fidelity]
        return SolvedBlock(block, recovery, np.array(fidelities), least_loss, best_fidelity)


def require_room(held: int) -> None:
    """Half of the limit stays free, for the solves and for a copy when recoveries are mixed."""
    if 2 * held > memory_limit() * 1e9:
        raise TooLargeError(
            "The recovery for this tol needs more than half of the memory limit of "
            f"{memory_limit():g} GB. Raise tol, or the limit with set_memory_limit(). "
            "method='syndrome' proves the same bound, and stores only a table."
        )


def _best_operators(
    errors: BlockColumns, tol: float, max_iterations: int
) -> tuple[BlockOperators, float, float]:
    """The best recovery of these errors, its fidelity, and the least that any recovery loses."""
    chance, count = errors.probability, sum(errors.counts)
    # The solver's thresholds suit a matrix of probability one.
    scaled, relative_tol = errors._replace(columns=errors.columns / chance**0.5), tol / chance
    frame = PartFrame(scaled, floor=max(relative_tol / (100 * count), 1e-15))
    guess = frame.first_guess(roomy_rank(frame.n * frame.d, frame.d))
    _, solution = certify(frame, guess, relative_tol, max_iterations, count)
    operators = BlockOperators(frame.operators(solution.factor))
    rounding = 4 * count * _EPSILON  # Of the Cholesky factor.
    least_loss = chance * max(1 - solution.upper_bound - rounding, 0.0)
    return operators, chance * solution.fidelity, least_loss
