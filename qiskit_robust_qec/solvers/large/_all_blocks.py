"""The best recovery on all the blocks, for the average or the worst case.

Each solved block proves that every recovery loses some fidelity there. The bound is one less the
sum of those losses. So it counts as perfectly corrected whatever was not solved: unlikely blocks,
unlikely errors, and all that an interruption left undone. The fidelity counts the same as lost.

The worst case is the least, over weights, of the weighted mean's optimum. Any weights give a bound,
and a recovery. A linear program finds the mixture of the recoveries so far whose worst member fares
best, and its dual gives the next weights. That is Kelley's cutting-plane method.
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

# The share of the tolerance that goes to skipping the least likely blocks.
_SKIPPED_SHARE = 0.05
# A likelier block needs more errors and steps for the same gap. So a block's share of the
# tolerance grows as this power of its chance.
_SHARE_POWER = 0.25
# Tasks are small enough to balance workers and to lose little to Ctrl-C.
_TASKS = 64
# The worst case first solves to this gap, and then to this share of the gap that is left.
_FIRST_GAP, _GAP_SHARE = 1e-5, 0.05
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class BlockSolution:
    """A recovery on the blocks, with its figures.

    Attributes:
        recoveries: The recovery of each block that has one.
        fidelities: Each member's fidelity, at least.
        upper_bound: No recovery has a higher mean fidelity under ``weights``.
        weights: The mixture of the members that proves the bound.
        stop_reason: ``"converged"``, ``"max_iterations"`` or ``"interrupted"``.
    """

    recoveries: dict[int, BlockRecovery]
    fidelities: Array
    upper_bound: float
    weights: Array
    stop_reason: str


def shared_tolerance(chances: Array, tol: float) -> list[tuple[int, float]]:
    """The blocks worth solving, the likeliest first, each with its share of ``tol``."""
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
        executor: Where the blocks are solved.
        tol_at: The gap to accept at a fidelity.
        max_iterations: The most steps on one block.
        pauli_only: Whether to return the best Pauli corrections, beside the best recovery's bound.
        progress: Whether to show a progress bar.
    """

    noise: BlockNoise
    executor: Executor
    tol_at: Callable[[float], float]
    max_iterations: int
    pauli_only: bool = False
    progress: bool = False

    def average(self, weights: Array) -> BlockSolution:
        """The best recovery for the weighted mean of the members."""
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
        """The recovery whose least fidelity is the highest."""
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
            if len(found) > 2 * count + 2:  # Recoveries are large, so the oldest unused one goes.
                del found[int(shares.argmin())]
        assert proof is not None
        return replace(
            proof, recoveries=_mixed(mixed), fidelities=fidelities, stop_reason=stop_reason
        )

    def _solve(self, weights: Array, tol: float, held: int = 0) -> BlockSolution:
        """One pass over the blocks, while ``held`` bytes of other recoveries are in memory."""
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
        solved.sort(key=lambda own: own.block)  # Sums then round alike on any executor.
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
    """The shares of the recoveries (rows) that lift the worst member, and the dual's weights."""
    recoveries, members = fidelities.shape
    # The program's own accuracy is about 1e-7, so it works in units of the gap.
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
    """The recovery that applies each of these with its share."""
    by_block: dict[int, list[tuple[float, BlockOperators]]] = {}
    for share, solution in parts:
        for block, recovery in solution.recoveries.items():
            by_block.setdefault(block, []).append((share, cast(BlockOperators, recovery)))
    return {block: BlockOperators.mixture(by_block[block]) for block in sorted(by_block)}
