"""The unit of work that an executor runs: finding the best recovery for a few blocks.

A *block* is the set of basis states with one syndrome of the code's Z stabilisers (see
``core/_cosets.py``). The whole recovery's fidelity is a sum over the blocks. The solver also proves
an upper bound on the fidelity, and the *gap* is that bound minus the fidelity. A block's
*tolerance* is the most that the block may add to the gap. A *member* is one of the alternative
noise channels in an ensemble.
"""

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

# The fraction of a block's tolerance that is spent on omitting unlikely errors from the solve.
_OMITTED_SHARE = 0.45
# With several members, the recovery's fidelity is also computed on each member separately. This
# further fraction of the tolerance is spent on omitting unlikely errors from that computation. The
# solver gets the rest of the tolerance.
_MEMBER_SHARE = 0.15
_EPSILON = float(np.finfo(float).eps)


class SolvedBlock(NamedTuple):
    """A block's recovery, and the block's contributions to the fidelity and to the upper bound.

    Attributes:
        block: The block's number.
        recovery: The recovery within the block.
        fidelities: For each member, a lower bound on what ``recovery`` adds to the fidelity.
        least_loss: A lower bound on what the block adds to the infidelity of every recovery, for
            the members' weighted mean.
        best_fidelity: A lower bound on what the solver's optimised recovery adds to the weighted
            mean fidelity. With ``pauli_only``, ``recovery`` holds Pauli corrections instead, which
            can have a lower fidelity.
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
        weights: The members' weights. The recovery is optimised for the weighted mean.
        tolerances: A pair (block number, tolerance) for each block.
        max_iterations: The largest number of ascent steps for one block.
        pauli_only: Whether to return the best Pauli corrections instead of the best recovery. The
            upper bound still holds for every recovery.
    """

    noise: BlockNoise
    weights: Array
    tolerances: Sequence[tuple[int, float]]
    max_iterations: int
    pauli_only: bool

    def run(self) -> list[SolvedBlock]:
        """Solve the blocks, skipping any block whose errors are all unlikely enough to omit."""
        solved, held = [], 0
        with one_thread():
            for block, tol in self.tolerances:
                if (own := self._solve(block, tol)) is not None:
                    solved.append(own)
                    held += own.recovery.nbytes
                    # A task can have hundreds of blocks, so test the memory after each block.
                    require_room(held)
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
    """Raise ``TooLargeError`` if recoveries of ``held`` bytes exceed half of the memory limit.

    The other half must stay free for the solver, and for the copy that is made when recoveries are
    mixed.
    """
    if 2 * held > memory_limit() * 1e9:
        raise TooLargeError(
            "The recovery for this tol needs more than half of the memory limit of "
            f"{memory_limit():g} GB. Raise tol, or the limit with set_memory_limit(). "
            "method='syndrome' proves the same bound, and stores only a table."
        )


def _best_operators(
    errors: BlockColumns, tol: float, max_iterations: int
) -> tuple[BlockOperators, float, float]:
    """Find the best recovery for one block's errors.

    Returns:
        The recovery, its contribution to the fidelity, and a lower bound on what these errors add
        to the infidelity of every recovery.
    """
    chance, count = errors.probability, sum(errors.counts)
    # The solver's thresholds assume a total probability of 1, so the errors are normalised.
    scaled, relative_tol = errors._replace(columns=errors.columns / chance**0.5), tol / chance
    frame = PartFrame(scaled, floor=max(relative_tol / (100 * count), 1e-15))
    guess = frame.first_guess(roomy_rank(frame.n * frame.d, frame.d))
    _, solution = certify(frame, guess, relative_tol, max_iterations, count)
    operators = BlockOperators(frame.operators(solution.factor))
    rounding = 4 * count * _EPSILON  # The rounding error of the Cholesky factor.
    least_loss = chance * max(1 - solution.upper_bound - rounding, 0.0)
    return operators, chance * solution.fidelity, least_loss
