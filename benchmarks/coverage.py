"""How often the held-out interval covers the true fidelity, and how biased each figure is."""

from __future__ import annotations

import itertools

import numpy as np
import scipy.stats

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._linalg import Array
from qiskit_robust_qec.noise.measured._tallies import BASES, PREPARATIONS, TomographyCounts

from .output import parser, write_table

READOUT = np.array([[0.98, 0.02], [0.05, 0.95]])


def sampled(qubit: int, operators: Array, shots: int, rng: np.random.Generator) -> TomographyCounts:
    """Simulated counts of one-qubit tomography, with readout error and its calibration."""
    chances = [
        (np.abs(operators @ preparation[:, 0] @ basis.conj()) ** 2).sum(axis=0) @ READOUT
        for preparation, basis in itertools.product(PREPARATIONS, BASES)
    ]
    counts = rng.multinomial(shots, chances).reshape(4, 3, 2)
    return TomographyCounts((qubit,), counts, rng.multinomial(shots, READOUT)[None])


def main() -> None:
    """Repeat the whole analysis on fresh counts."""
    options = parser(__doc__).parse_args()
    idle = rq.noise.from_relaxation([60, 90, 70], [5, 6, 7], duration=1)
    turns = [np.diag([1, np.exp(1j * angle)]) for angle in (0.3, -0.2, 0.1)]
    truth = rq.noise.from_product(
        [u @ factor for u, factor in zip(turns, idle.factors, strict=True)]
    )
    code, rng = rq.optimize(truth, seed=0).encoding, np.random.default_rng(0)
    rows = [
        ["Shots", "Runs covered", "True infidelity", "Bias, fitted", "Bias, held out", "Half-width"]
    ]
    runs = 3 if options.quick else 200
    for shots in (1000, 10_000, 100_000):
        records = []
        for _ in range(runs):
            tallies = [sampled(q, factor, shots, rng) for q, factor in enumerate(truth.factors)]
            result = rq.cross_validate(tallies, fixed_code=code, seed=rng)
            true, (low, high) = result.design.evaluate(truth), result.interval
            errors = true - result.fitted_fidelity, true - result.held_out_fidelity
            records.append([low <= true <= high, 1 - true, *errors, (high - low) / 2])
        mean, error = np.mean(records, axis=0), scipy.stats.sem(records)
        biases = [f"{mean[k]:+.4f} ± {error[k]:.4f}" for k in (2, 3)]
        rows.append(
            [
                f"{shots:,}",
                f"{mean[0] * runs:.0f} of {runs}",
                f"{mean[1]:.4f}",
                *biases,
                f"{mean[4]:.4f}",
            ]
        )
    write_table(options.out, "coverage", rows)


if __name__ == "__main__":
    main()
