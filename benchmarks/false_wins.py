"""How often tomography calls a design better than the bare qubit, falsely and rightly."""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np

import qiskit_robust_qec as rq

from .coverage import sampled
from .output import parser, write_table

OUTCOMES = ("better", "too close to tell", "worse")
# By case: T1 and T2 of three qubits, in units of the idle time.
CASES = {
    "one qubit is far the best": ([66, 62, 79], [51, 39, 12]),
    "equal qubits, T1 = T2": ([40, 40, 40], [40, 40, 40]),
    "dephasing": ([52, 52, 52], [4, 4, 4]),
}
SHOTS = (2000, 32_000)


def study(truth: rq.ErrorSystem, shots: int, runs: int, rng: np.random.Generator) -> list[str]:
    """The outcomes of whole analyses, each on fresh counts, and how many wins were false."""
    bare = rq.optimize_recovery(truth, np.eye(8, 2)).bare_fidelity
    outcomes, false_wins = Counter[str](), 0
    for _ in range(runs):
        tallies = [sampled(q, factor, shots, rng) for q, factor in enumerate(truth.factors)]
        result = rq.cross_validate(tallies, restarts=2, seed=rng)
        outcomes[result.outcome] += 1
        false_wins += result.outcome == "better" and result.design.evaluate(truth) <= bare
    return [*(str(outcomes[outcome]) for outcome in OUTCOMES), f"{false_wins} of {runs}"]


def main() -> None:
    """Write the table."""
    options, rng = parser(__doc__).parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore", rq.ConvergenceWarning)
    rows = [["Noise", "True gain", "Shots", *map(str.capitalize, OUTCOMES), "False wins"]]
    for name, (t1, t2) in CASES.items():
        truth = rq.noise.from_relaxation(t1, t2, duration=1)
        best = rq.optimize(truth, seed=0)
        gain = f"{(1 - best.bare_fidelity) / best.infidelity:.2f}"
        for shots in SHOTS:
            rows.append(
                [name, gain, f"{shots:,}", *study(truth, shots, 1 if options.quick else 60, rng)]
            )
    write_table(options.out, "false_wins", rows)


if __name__ == "__main__":
    main()
