"""Time the package against the published methods, at equal accuracy and on one thread each."""

from __future__ import annotations

import resource
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import loky
import numpy as np
from matplotlib.figure import Figure

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._linalg import Array
from qiskit_robust_qec.core._maps import fidelity_matrices
from qiskit_robust_qec.core._threads import one_thread
from qiskit_robust_qec.design.search._landscape import climb_best, infidelity
from qiskit_robust_qec.design.search._starts import shaken
from qiskit_robust_qec.support._workers import InProcess

from . import baselines, cases
from .output import parser, save_figure, write_table

TOL = 1e-7
# A baseline is cut off once it has taken this many times as long as the package.
CUT_OFF, REJECTING_CUT_OFF = 1000, 300
ACCEPTANCE = 0.9


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def peak_megabytes(job: Callable[[], Any]) -> float:
    """The most memory that a job's arrays and objects hold at once."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def certified(noise: Any, code: Array, tol: float = TOL, **options: Any) -> rq.Design:
    """The public call, which also finds the bare baseline."""
    design = rq.optimize_recovery(noise, code, tol=tol, **options)
    assert design.gap <= tol
    return design


def plain_iteration(
    noise: rq.ErrorSystem, code: Array, limit: float, repeats: int, **options: Any
) -> tuple[float, Callable[..., Any]]:
    """The time of the published form or, where that breaks down, of the stable form alone."""
    for stable in (False, True):

        def job(limit: float = limit, stable: bool = stable) -> float:
            matrix = fidelity_matrices([noise._map], code)[0]
            return baselines.fixed_point_gap(
                matrix, code.shape[1], TOL, limit, stable=stable, **options
            )

        seconds, gap = timed(job)
        if gap <= TOL:
            return min(seconds, timed(job, repeats - 1)[0]) if repeats > 1 else seconds, job
    raise RuntimeError("The plain iteration did not converge.")


def cvxpy_ratio(noise: rq.ErrorSystem, code: Array, solver: str, tol: float, ours: float) -> str:
    """The time of the loosest setting whose result is certified, over ours."""
    matrix, limit = fidelity_matrices([noise._map], code)[0], CUT_OFF * ours
    for accuracy in (10 * tol, tol, tol / 10, tol / 100):
        seconds, gap = timed(partial(baselines.cvxpy_gap, matrix, 2, solver, accuracy, limit))
        if gap <= tol:
            return f"{seconds / ours:.0f}"
        if seconds >= limit:
            return f"over {CUT_OFF}"
    return f"not reached ({gap:.0e})"


def against_cvxpy(out: Path, quick: bool) -> None:
    """Five qubits against the generic solvers."""
    qubits = 2 if quick else 5
    baselines.cvxpy_gap(np.eye(4) / 8, 2, "SCS", 1e-3, 1)  # Imports cvxpy.
    rows = [["Code, noise", "Ours", "SCS ÷ ours", "Clarabel ÷ ours", "SCS ÷ ours, gap 1e-8"]]
    for name, case in cases.recovery_cases(qubits).items():
        ours, tight = (timed(partial(certified, *case, tol), 15)[0] for tol in (TOL, TOL / 10))
        ratios = [cvxpy_ratio(*case, solver, TOL, ours) for solver in ("SCS", "CLARABEL")]
        rows.append(
            [name, f"{ours * 1e3:.1f} ms", *ratios, cvxpy_ratio(*case, "SCS", TOL / 10, tight)]
        )
    write_table(out, "speed_cvxpy", rows)


def rejecting_ratio(
    noise: rq.ErrorSystem, code: Array, solver: str, best: float, ours: float
) -> str:
    """The time of the loosest setting whose value is within 1e-6 of the optimum, over ours."""
    matrix, limit = fidelity_matrices([noise._map], code)[0], REJECTING_CUT_OFF * ours
    for accuracy in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
        job = partial(baselines.cvxpy_rejecting, matrix, 2, ACCEPTANCE, solver, accuracy, limit)
        seconds, value = timed(job)
        if seconds >= limit:
            return f"over {REJECTING_CUT_OFF}"
        if abs(value - best) <= 10 * TOL:
            return f"{seconds / ours:.0f}"
    return f"not reached ({abs(value - best):.0e})"


def with_rejection(out: Path, quick: bool) -> None:
    """Five qubits against the generic solvers, when shots may be discarded."""
    baselines.cvxpy_gap(np.eye(4) / 8, 2, "SCS", 1e-3, 1)  # Imports cvxpy.
    rows = [["Code, noise", "Ours", "SCS ÷ ours", "Clarabel ÷ ours"]]
    for name, case in cases.recovery_cases(2 if quick else 5).items():
        ours, _ = timed(partial(certified, *case, 10 * TOL, min_acceptance=ACCEPTANCE), 5)
        best = certified(*case, TOL / 100, min_acceptance=ACCEPTANCE).fidelity
        ratios = [rejecting_ratio(*case, solver, best, ours) for solver in ("SCS", "CLARABEL")]
        rows.append([name, f"{ours * 1e3:.0f} ms", *ratios])
    write_table(out, "speed_rejection", rows)


def against_iteration(out: Path, quick: bool) -> None:
    """Seven and eight qubits against the fixed-point iteration, and the cost against size."""
    head = ["Plain ÷ ours, our bound", "Plain ÷ ours, textbook bound", "Peak MB, ours / plain"]
    rows = [["Qubits", "Code, noise", "Ours", *head]]
    ratios, curve = [], []
    for qubits in (3, 4) if quick else range(3, 9):
        listed = quick or qubits >= 7
        for name, case in cases.recovery_cases(qubits).items():
            if not listed and name != "random code, thermal":
                continue
            ours = timed(partial(certified, *case), 3)[0]
            plain, job = plain_iteration(*case, limit=200 * ours, repeats=1 if qubits > 7 else 2)
            if name == "random code, thermal":
                curve.append((qubits, ours, plain))
            if listed:
                textbook, _ = plain_iteration(*case, 500 * ours, 1, bound=baselines.textbook_bound)
                ratios.append([plain / ours, textbook / ours])
                memory = [
                    f"{peak_megabytes(j):.0f}" for j in (partial(certified, *case), partial(job, 0))
                ]
                cells = [f"{ours * 1e3:.0f} ms", *(f"{ratio:.1f}" for ratio in ratios[-1])]
                rows.append([str(qubits), name, *cells, " / ".join(memory)])
    means = [f"**{mean:.1f}**" for mean in np.exp(np.log(ratios).mean(axis=0))]
    rows.append(["", "**geometric mean**", "", *means, ""])
    write_table(out, "speed_iteration", rows)
    sizes, fast, slow = np.array(curve).T
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.semilogy(sizes, slow, "s-", color="C1", label="plain fixed-point iteration")
    ax.semilogy(sizes, fast, "o-", color="C0", label="optimize_recovery")
    ax.set(xlabel="code qubits", ylabel="seconds to a certified gap of 1e-7", xticks=sizes)
    ax.grid(alpha=0.25)
    ax.legend()
    save_figure(out, "speed", figure)


def large(qubits: int) -> str:
    """One large certified recovery. Run in a process of its own, so that the peak is its own."""
    with one_thread():
        seconds, design = timed(
            partial(certified, cases.thermal(qubits), cases.random_code(qubits), 1e-6)
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"gap {design.gap:.1e} in {seconds:.0f} s, with a peak of {peak:.2f} GB for the process"


def joint(quick: bool) -> str:
    """From the same start, the time for four qubits at damping 0.01 to reach 1.006e-4."""
    noise, goal = rq.noise.amplitude_damping(0.01, 4), 1.006e-4
    start = shaken(np.random.default_rng(0), np.asarray(rq.codes.leung()), 0.1)

    def climb() -> Any:
        return next(step for step in climb_best([noise._map], start) if infidelity(step) <= goal)

    ours = timed(climb, 3)[0]
    whole, design = timed(partial(rq.optimize, noise, restarts=0, seed=0, executor=InProcess()), 3)
    assert design.infidelity <= goal
    limit = ours * (1 if quick else CUT_OFF)
    seconds, reached = timed(partial(baselines.alternation, noise._map, start, goal, limit))
    return (
        f"Our ascent takes {ours * 1e3:.0f} ms, which is {'over ' * (reached > goal)}"
        f"{seconds / ours:.0f} times faster than alternation. A whole call of "
        f"`optimize(restarts=0)` is {seconds / whole:.0f} times faster than alternation."
    )


def members(objective: str, count: int) -> str:
    """The cost of ten times as many members."""
    costs = []
    for size in (count, 10 * count):

        def job(size: int = size) -> None:
            noise = [cases.thermal(5, seed) for seed in range(size)]
            certified(noise, cases.random_code(5), 1e-6, objective=objective)

        costs.append(np.array([timed(job, 3)[0], peak_megabytes(job)]))
    return "{:.1f} times the time, {:.1f} times the memory".format(*costs[1] / costs[0])


def throughput(points: int) -> str:
    """A sweep on two fresh local workers, their start included, against one in this process."""
    noises = [cases.thermal(4, seed) for seed in range(points)]
    job = partial(rq.sweep, noises, restarts=8, seed=0)
    one = timed(partial(job, executor=InProcess()))[0]
    with loky.ProcessPoolExecutor(2) as pool:
        two = timed(partial(job, executor=pool))[0]
    return f"{one / two:.2f} times the throughput of one"


def scaling(out: Path, quick: bool) -> None:
    """Everything that is one figure."""
    qubits, count, points = (6, 2, 2) if quick else (10, 10, 32)
    with loky.ProcessPoolExecutor(1) as pool:
        rows = [
            ["Case", "Result"],
            [f"{qubits} qubits, thermal noise, random code", pool.submit(large, qubits).result()],
        ]
    rows.append(["Joint design to 1.006e-4, four qubits, damping 0.01", joint(quick)])
    rows += [
        [f"{10 * count} members against {count}, {o} case", members(o, count)]
        for o in ("average", "worst")
    ]
    rows.append([f"Two workers on a sweep of {points} points", throughput(points)])
    write_table(out, "speed_scaling", rows)


def main() -> None:
    """Run the parts asked for."""
    parts = {"scaling": scaling, "iteration": against_iteration, "cvxpy": against_cvxpy}
    parts["rejection"] = with_rejection
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=parts, help="run one part")
    options = arguments.parse_args()
    with one_thread():
        for name in [options.only] if options.only else parts:
            parts[name](options.out, options.quick)


if __name__ == "__main__":
    main()
