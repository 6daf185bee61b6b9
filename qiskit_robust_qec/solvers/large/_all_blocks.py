"""The best recovery of a large code, assembled from the recoveries of its blocks.

A *block* is the set of basis states with one syndrome of the code's Z stabilisers (see
``core/_cosets.py``). Each block is solved separately. The solver also proves that the block adds at
least some amount ``L`` to the infidelity of every recovery. The upper bound on the fidelity is
``1 - Σ L``, summed over the blocks. The *gap* is the upper bound minus the fidelity.

Unlikely blocks and unlikely errors are skipped, and an interruption may leave more blocks unsolved.
The upper bound counts all skipped errors as perfectly corrected, and the reported fidelity counts
them as failures. So both numbers remain valid.

The noise may be an ensemble of alternative channels, called *members*. To maximise the lowest
fidelity on any member, the solver uses Kelley's cutting-plane method. Each round has two steps:

- Give every member a weight, and find the best recovery for the weighted mean. The lowest fidelity
  is at most this mean, so the upper bound on the mean also holds for the worst case.
- Find the best random mixture of the recoveries so far, by a linear program. The program's dual
  solution gives the weights for the next round.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy.optimize

from ...core._linalg import Array
from ...support._workers import completed, progress_bar
from ._block_noise import BlockNoise
from ._block_task import BlockTask, SolvedBlock, require_room
from ._recoveries import BlockOperators, BlockRecovery

# The least likely blocks are skipped. Their total probability is at most ``_SKIPPED_SHARE * tol``,
# where the tolerance ``tol`` is the largest acceptable gap.
_SKIPPED_SHARE = 0.05
# A block's share of the tolerance is proportional to this power of its probability. A likelier
# block gets a larger share, because solving it to a given accuracy takes more work.
_SHARE_POWER = 0.25
# The largest number of tasks into which the blocks are divided. The tasks are then small enough to
# balance the workers' load, and Ctrl-C discards little work.
_TASKS = 64
# In the worst-case method, the first round's tolerance is at least this.
_FIRST_GAP = 1e-5
# Later rounds lower the tolerance to this fraction of the remaining worst-case gap.
_GAP_SHARE = 0.05
# The largest number of rounds in the worst-case method.
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class BlockSolution:
    """A recovery for the blocks, with its fidelities and its upper bound.

    Attributes:
        recoveries: The recovery of each solved block, keyed by the block's number.
        fidelities: A lower bound on the recovery's fidelity on each member.
        upper_bound: An upper bound on any recovery's mean fidelity over the members.
        weights: The weight of each member in that mean.
        stop_reason: ``"converged"``, ``"max_iterations"`` or ``"interrupted"``.
    """

    recoveries: dict[int, BlockRecovery]
    fidelities: Array
    upper_bound: float
    weights: Array
    stop_reason: str


def shared_tolerance(chances: Array, tol: float) -> list[tuple[int, float]]:
    """Choose the blocks to solve, given each block's probability, and divide ``tol`` among them.

    Returns:
        A pair (block number, tolerance) for each chosen block, the likeliest block first.
    """
    rising = np.argsort(chances, kind="stable")
    blocks = rising[np.cumsum(chances[rising]) > _SKIPPED_SHARE * min(tol, 1)][::-1]
    shares = chances[blocks] ** _SHARE_POWER
    shares *= (1 - _SKIPPED_SHARE) * min(tol, 1) / shares.sum()
    return list(zip(blocks.tolist(), shares.tolist(), strict=True))


@dataclass(frozen=True)
class BlockSolver:
    """Solves all the blocks of a code under some noise.

    Attributes:
        noise: The code and the noise.
        executor: The executor that runs the tasks.
        tol_at: A function that returns the acceptable gap for a given fidelity.
        max_iterations: The largest number of ascent steps for one block.
        pauli_only: Whether to return the best Pauli corrections instead of the best recovery. The
            upper bound still holds for every recovery.
        progress: Whether to show a progress bar.
    """

    noise: BlockNoise
    executor: Executor
    tol_at: Callable[[float], float]
    max_iterations: int
    pauli_only: bool = False
    progress: bool = False

    def average(self, weights: Array) -> BlockSolution:
        """Return the best recovery for the weighted mean of the members.

        The acceptable gap depends on the fidelity, which is not known in advance. So the blocks are
        first solved to the gap ``tol_at(0)``. If ``tol_at`` gives a much smaller gap for the
        resulting fidelity, the blocks are solved again.
        """
        tol = self.tol_at(0.0)
        solution = self._solve(weights, tol)
        while solution.stop_reason == "converged":
            if (finer := self.tol_at(solution.upper_bound - tol / 2)) >= tol / 2:
                break
            tol, refined = finer, self._solve(weights, finer)
            if refined.stop_reason == "interrupted":
                return replace(solution, stop_reason="interrupted")
            solution = refined
        return solution

    def worst(self) -> BlockSolution:
        """Return the recovery that maximises the lowest fidelity on any member."""
        count = len(self.noise.members)
        weights, tol = np.full(count, 1 / count), max(_FIRST_GAP, self.tol_at(0.0) / 2)
        found: list[BlockSolution] = []
        proof, stop_reason = None, "max_iterations"
        for _ in range(_MOST_ROUNDS):
            latest = self._solve(weights, tol, held=sum(map(_size, found)))
            if proof is None or latest.upper_bound < proof.upper_bound:
                proof = replace(latest, recoveries={})
            found.append(latest)
            table = np.array([own.fidelities for own in found])
            shares, weights = _best_mixture(table, proof.upper_bound)
            fidelities = shares @ table
            mixed = [(share, own) for share, own in zip(shares, found, strict=True) if share > 0]
            gap, wanted = proof.upper_bound - fidelities.min(), self.tol_at(fidelities.min())
            if gap <= wanted or latest.stop_reason != "converged":
                stop_reason = "converged" if gap <= wanted else latest.stop_reason
                break
            tol = max(wanted / 2, min(tol, _GAP_SHARE * gap))
            # Recoveries take much memory, so drop the oldest recovery that the mixture does not
            # use.
            if len(found) > 2 * count + 2:
                del found[int(shares.argmin())]
        assert proof is not None
        return replace(
            proof, recoveries=_mixed(mixed), fidelities=fidelities, stop_reason=stop_reason
        )

    def _solve(self, weights: Array, tol: float, held: int = 0) -> BlockSolution:
        """Solve the blocks once, for the members' mean under ``weights``.

        ``held`` is the number of bytes that earlier recoveries occupy. It counts towards the memory
        limit.
        """
        solved: list[SolvedBlock] = []
        is_interrupted = False
        try:
            tolerances = shared_tolerance(self.noise.block_chances(weights), tol)
            step = -(-len(tolerances) // _TASKS)
            tasks = [
                BlockTask(
                    self.noise,
                    weights,
                    tolerances[k : k + step],
                    self.max_iterations,
                    self.pauli_only,
                )
                for k in range(0, len(tolerances), step)
            ]
            with (
                progress_bar(self.progress, len(tolerances), "Solving blocks") as bar,
                completed(self.executor, BlockTask.run, tasks) as results,
            ):
                for position, blocks in results:
                    solved += blocks
                    held += sum(own.recovery.nbytes for own in blocks)
                    require_room(held)
                    bar.update(len(tasks[position].tolerances))
        except KeyboardInterrupt:
            is_interrupted = True
        # A fixed order makes the rounding of the sums the same on every executor.
        solved.sort(key=lambda own: own.block)
        bound = 1 - sum(own.least_loss for own in solved)
        is_within_tol = bound - sum(own.best_fidelity for own in solved) <= tol
        stop_reason = "converged" if is_within_tol else "max_iterations"
        return BlockSolution(
            recoveries={own.block: own.recovery for own in solved},
            fidelities=sum((own.fidelities for own in solved), np.zeros(len(weights))),
            upper_bound=bound,
            weights=weights,
            stop_reason="interrupted" if is_interrupted else stop_reason,
        )


def _size(solution: BlockSolution) -> int:
    return sum(recovery.nbytes for recovery in solution.recoveries.values())


def _best_mixture(fidelities: Array, bound: float) -> tuple[Array, Array]:
    """Find the mixture of recoveries with the highest worst-case fidelity.

    ``fidelities`` has a row for each recovery, and a column for each member.

    Returns:
        Each recovery's probability in the mixture, and each member's weight in the dual solution.
    """
    recoveries, members = fidelities.shape
    # The linear program is accurate only to about 1e-7, so the fidelities are rescaled to units of
    # the gap.
    best = fidelities.min(axis=1).max()
    gains = np.clip((fidelities - best) / max(bound - best, 1e-15), -1e9, 1e9)
    result = scipy.optimize.linprog(
        c=[*np.zeros(recoveries), -1],
        A_ub=np.hstack([-gains.T, np.ones((members, 1))]),
        b_ub=np.zeros(members),
        A_eq=[[*np.ones(recoveries), 0]],
        b_eq=[1],
        bounds=[*recoveries * [(0, None)], (None, None)],
    )
    shares, weights = np.maximum(result.x[:-1], 0), np.maximum(-result.ineqlin.marginals, 0)
    return shares / shares.sum(), weights / weights.sum()


def _mixed(parts: list[tuple[float, BlockSolution]]) -> dict[int, BlockRecovery]:
    """Return each block's recovery for a mixture, given as (probability, solution) pairs."""
    by_block: dict[int, list[tuple[float, BlockOperators]]] = {}
    for share, solution in parts:
        for block, recovery in solution.recoveries.items():
            by_block.setdefault(block, []).append((share, cast(BlockOperators, recovery)))
    return {block: BlockOperators.mixture(by_block[block]) for block in sorted(by_block)}
