"""``optimize_recovery`` for a stabiliser code that is too large for dense matrices.

A *block* is the set of basis states with one syndrome of the code's Z stabilisers. Noise that
commutes with each qubit's Z leaves no coherence between blocks, so the best recovery can be found
for each block separately. This module decides whether a problem must be solved in blocks, and runs
the ``BlockSolver`` on such a problem.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..codes._code import Code
from ..codes._recoveries import require_stabilizers
from ..core._cosets import CosetCode
from ..core._errors import TooLargeError
from ..core._limits import require_memory
from ..noise._ensemble import Ensemble, noise_hash, objective_value
from ..solvers._bare import best_bare_place
from ..solvers.large._all_blocks import BlockSolver
from ..solvers.large._block_noise import BlockNoise, why_no_blocks
from ..support._workers import workers
from ._block_design import BlockDesign
from ._problem import DesignProblem, require_dense_memory, warn_unless_converged

# Solving a block of s basis states takes about ``_SECONDS_PER_ENTRY * s**2`` seconds for each noise
# channel. The estimated total time decides whether to start worker processes.
_SECONDS_PER_ENTRY = 1e-7


def code_in_blocks(
    code: Code, ensemble: Ensemble, method: str, options: dict[str, Any]
) -> CosetCode | None:
    """Return the code as a ``CosetCode`` if the problem must be solved in blocks, or else None.

    None means that the dense solver should be used. That is the case if the dense problem fits in
    memory, or if the noise does not act on exactly the code's qubits.

    Raises:
        TooLargeError: If the dense problem is too large, and the code, the noise or an option rules
            out solving in blocks.
    """
    n, d = code._shape
    if n != ensemble.dimension or not ensemble[0].num_qubits:
        return None
    try:
        require_dense_memory(ensemble, d, options["objective"])
    except TooLargeError as error:
        # Even in blocks, a large logical dimension d can exhaust the memory, because the logical
        # channel has d⁴ entries. The comparison with unencoded data needs another d⁴ entries for
        # each *place*, which is a set of qubits that could hold that data.
        places = math.comb(ensemble[0].num_qubits, d.bit_length() - 1)
        require_memory((14 + places) * len(ensemble) * d**4, f"Data of dimension {d}")
        cosets = CosetCode.of(code._sparse())
        causes = []
        if cosets is None:
            causes.append(
                "The code has no such blocks, since it is not a stabiliser code. If it is meant "
                "to be one, its codewords may have been rounded, so give its stabilisers."
            )
        if cause := why_no_blocks(ensemble.members):
            causes.append(f"The noise has no such blocks, since it {cause}")
        if method not in ("fast", "syndrome"):
            causes.append(f"Blocks need the method 'fast' or 'syndrome', and not {method!r}.")
        if options["ancillas"] is not None or options["min_acceptance"] != 1:
            causes.append("Blocks support neither recovery_ancillas nor min_acceptance.")
        if causes:
            lead = (
                "Larger problems are solved in blocks, one for each syndrome of the Z stabilisers."
            )
            raise TooLargeError(" ".join([str(error), lead, *causes])) from None
        if method == "syndrome":
            require_stabilizers(code, "The syndrome recovery")
        return cosets
    return None


def design_in_blocks(
    problem: DesignProblem, code: CosetCode, method: str, executor: Executor | None, progress: bool
) -> BlockDesign:
    """Find the recovery of each block, and return the result as a ``BlockDesign``."""
    ensemble, count, size = problem.ensemble, code.block_count, code.words.size
    require_memory(4 * count, f"Weighing the {count:,} syndromes of this code's Z stabilisers")
    seconds = _SECONDS_PER_ENTRY * count * size**2 * len(ensemble)
    entries = 16 * size * min(size, 1024)
    with workers(executor, tasks=count, seconds=seconds, entries=entries) as pool:
        solver = BlockSolver(
            BlockNoise(code, ensemble.members),
            pool,
            problem.tol_at,
            problem.max_iterations,
            pauli_only=method == "syndrome",
            progress=progress,
        )
        is_worst = problem.objective == "worst" and len(ensemble) > 1
        solution = solver.worst() if is_worst else solver.average(ensemble.weights)
    scores = np.clip(solution.fidelities, 0.0, 1.0)
    fidelity = min(objective_value(ensemble, problem.objective, scores), 1.0)
    bare_qubits, bare, _ = best_bare_place(problem.maps, ensemble.dims, problem.d)
    design = BlockDesign(
        _code=code,
        _blocks=solution.recoveries,
        _target=problem.target,
        fidelity=fidelity,
        upper_bound=max(solution.upper_bound, fidelity),
        stop_reason=solution.stop_reason,
        objective=problem.objective,
        method=method,
        member_fidelities=tuple(scores.tolist()),
        weights=tuple(solution.weights.tolist()),
        bare_fidelity=min(bare.fidelity, 1.0),
        bare_qubits=bare_qubits,
        history=(fidelity,),
        settings=problem.settings(fidelity) | {"blocks": count},
        seed=None,
        noise_hash=noise_hash(ensemble),
    )
    is_interrupted = design.stop_reason == "interrupted"
    remedy = "was interrupted, and counts the unsolved blocks as lost" if is_interrupted else None
    warn_unless_converged(design, remedy)
    return design
