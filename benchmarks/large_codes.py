"""The recoveries of large codes: their speed, memory and figures. Name the tables to rewrite.

Each measurement runs in a fresh process on one thread, so that its peak memory is its own.
"""

from __future__ import annotations

import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import qiskit_robust_qec as rq
from qiskit_robust_qec.cli._codes import read_code
from qiskit_robust_qec.core._cosets import CosetCode
from qiskit_robust_qec.core._errors import without_warnings
from qiskit_robust_qec.core._threads import one_thread
from qiskit_robust_qec.solvers.large._block_noise import BlockNoise
from qiskit_robust_qec.support._workers import InProcess

from .baselines import fixed_point_gap
from .output import parser, write_table

GAP = 1e-7
IDLE = 5e-6
# The plain iteration takes many minutes on all blocks, so it is timed on this many.
SAMPLED_BLOCKS = 16

Rows = Iterator[list[Any]]


def noise_of(name: str, width: int) -> rq.ErrorSystem:
    """Damping of a given strength, unequal T1 and T2, or FakeBoston's first qubits."""
    kind, _, detail = name.partition(" ")
    if kind == "damping":
        return rq.noise.amplitude_damping(float(detail), width)
    if kind == "thermal":
        t1, t2 = np.linspace(200e-6, 350e-6, width), np.linspace(260e-6, 140e-6, width)
        return rq.noise.from_relaxation(t1.tolist(), t2.tolist(), duration=IDLE)
    from qiskit_ibm_runtime.fake_provider import FakeBoston

    with without_warnings():
        return rq.noise.from_backend(FakeBoston(), range(width), duration=IDLE, zz=bool(detail))


def problem(code_name: str, noise_name: str) -> tuple[rq.ErrorSystem, rq.codes.Code]:
    """The noise and the code."""
    code = read_code("the code", code_name, None, 1)
    return noise_of(noise_name, code.num_qubits or 0), code


def warm_up(noise_name: str = "thermal") -> None:
    """Load the compiled kernel, which a process does once."""
    rq.optimize_recovery(*problem("surface_4x3", noise_name), tol=1e-2, executor=InProcess())


def measured(work: Callable[[], rq.Design]) -> dict[str, float]:
    """A design's figures, its CPU time, and the process's peak memory in GB."""
    with one_thread():
        began = time.process_time()
        design = work()
        seconds = time.process_time() - began
    assert design.converged
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    figures = {"error": design.infidelity, "gap": design.gap, "bare": 1 - design.bare_fidelity}
    return {**figures, "seconds": seconds, "memory": peak}


def recovery(code_name: str, noise_name: str, **options: Any) -> dict[str, float]:
    """One call of ``optimize_recovery``."""
    warm_up(noise_name)
    noise, code = problem(code_name, noise_name)
    return measured(partial(rq.optimize_recovery, noise, code, executor=InProcess(), **options))


def search(width: int, noise_name: str) -> dict[str, float]:
    """One call of ``optimize``."""
    return measured(partial(rq.optimize, noise_of(noise_name, width), seed=0, executor=InProcess()))


def plain_seconds(code_name: str, noise_name: str) -> float:
    """The plain iteration's time on all blocks, from an even sample of them by their chance.

    It gets real arithmetic, the package's certificate and an equal share of the gap on each block.
    Building the blocks is free, and each block counts with the quicker form that converges.
    """
    noise, code = problem(code_name, noise_name)
    cosets = CosetCode.of(code._sparse())
    assert cosets is not None
    blocks, weights, (d, size) = BlockNoise(cosets, [noise]), np.ones(1), cosets.words.shape
    step = max(cosets.block_count // SAMPLED_BLOCKS, 1)
    times = []
    for block in np.argsort(blocks.block_chances(weights))[step // 2 :: step]:
        errors = blocks.columns(int(block), weights, 0.0)
        vectors = np.zeros((d, size, d, sum(errors.counts)), errors.columns.dtype)
        for flipped, own in enumerate(errors.classes):
            for part in range(d):
                vectors[part, :, part ^ flipped, own] = errors.columns[part, :, own]
        vectors = vectors.reshape(d * d * size, -1)
        times.append(_quicker_form(vectors @ vectors.conj().T, d, GAP / cosets.block_count))
    return float(np.mean(times)) * cosets.block_count


def _quicker_form(matrix: Any, d: int, tol: float) -> float:
    quickest = np.inf
    for stable in (True, False):
        with one_thread(), np.errstate(all="ignore"):
            began = time.process_time()
            if fixed_point_gap(matrix, d, tol, quickest, stable=stable) <= tol:
                quickest = min(quickest, time.process_time() - began)
    return quickest


def alone(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """The result of a call in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


def speed_rows(quick: bool) -> Rows:
    """The package against the plain iteration."""
    yield ["Code", "Noise", "Plain iteration", "This package", "Ratio", "Peak memory"]
    for code in ["surface_4x3"] if quick else ["surface_5x3", "surface_4x4", "color_5"]:
        for noise in ("damping 0.05", "thermal"):
            own, plain = alone(recovery, code, noise, tol=GAP), alone(plain_seconds, code, noise)
            times = f"{plain:.0f} s", f"{own['seconds']:.1f} s", f"{plain / own['seconds']:.0f}"
            yield [f"`{code}`", noise, *times, f"{own['memory']:.1f} GB"]


def figure_rows(quick: bool) -> Rows:
    """What a decoder leaves unused."""
    yield ["Code", "Noise", "Bare qubit", "Syndrome recovery", "Proven optimum", "Peak memory"]
    codes = ["color_3", "surface_3x3", "surface_4x3", "surface_5x3", "surface_4x4", "color_5"]
    for noise in ("damping 0.05", "FakeBoston", "FakeBoston with ZZ"):
        for code in codes[:1] if quick else codes:
            best = alone(recovery, code, noise, tol=GAP)
            decoder = alone(recovery, code, noise, tol=GAP, method="syndrome")
            errors = (f"{error:.3e}" for error in (best["bare"], decoder["error"], best["error"]))
            yield [f"`{code}`", noise, *errors, f"{best['memory']:.1f} GB"]


def reach_rows(quick: bool) -> Rows:
    """Codes beyond 17 qubits, each to a gap of under 1% of its infidelity."""
    yield [
        "Code",
        "Noise",
        "Method",
        "`tol`",
        "Infidelity",
        "Least possible",
        "Precision",
        "Time",
        "Peak memory",
    ]
    cases = [
        ("surface_5x4", "damping 0.05", "fast", 3e-6),
        ("surface_5x4", "thermal", "fast", 2e-5),
        ("surface_5x5", "damping 0.002", "fast", 1.2e-10),
        ("surface_5x5", "damping 0.01", "syndrome", 1.5e-8),
    ]
    for code, noise, method, tol in [("surface_4x3", "thermal", "fast", 1e-5)] if quick else cases:
        own = alone(recovery, code, noise, tol=tol, method=method)
        least = own["error"] - own["gap"]
        costs = f"{own['seconds']:.0f} s", f"{own['memory']:.1f} GB"
        yield [
            f"`{code}`",
            noise,
            method,
            f"{tol:g}",
            f"{own['error']:.3e}",
            f"{least:.3e}",
            f"{tol / least:.2%}",
            *costs,
        ]


def search_rows(quick: bool) -> Rows:
    """The search for a code with and without ZZ."""
    yield ["Qubits", "Without ZZ", "With ZZ", "Ratio", "Infidelity without", "With", "Peak memory"]
    for width in [4] if quick else [8, 9]:
        plain, zz = (alone(search, width, noise) for noise in ("FakeBoston", "FakeBoston with ZZ"))
        times = [f"{own['seconds']:.0f} s" for own in (plain, zz)]
        errors = [f"{own['error']:.3e}" for own in (plain, zz)]
        ratio = f"{zz['seconds'] / plain['seconds']:.1f}"
        yield [width, *times, ratio, *errors, f"{zz['memory']:.1f} GB"]


def worker_rows(quick: bool) -> Rows:
    """Wall time on one worker and on two. It needs an idle machine."""
    yield ["Workers", "Wall time", "Throughput"]
    noise, code = problem("surface_4x3" if quick else "color_5", "thermal")
    warm_up()  # This process too, or its imports would count against one worker.
    times = []
    for count in (1, 2):
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), warm_up) as pool:
            list(pool.map(time.sleep, count * [2.0]))  # Every worker has started by then.
            began = time.perf_counter()
            rq.optimize_recovery(noise, code, tol=GAP, executor=pool)
            times.append(time.perf_counter() - began)
        yield [count, f"{times[-1]:.1f} s", f"{times[0] / times[-1]:.2f}"]


TABLES = {
    "speed": speed_rows,
    "figures": figure_rows,
    "reach": reach_rows,
    "search": search_rows,
    "workers": worker_rows,
}


def main() -> None:
    """Rewrite the tables that are named, or all."""
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES))
    arguments = options.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # For the fresh processes.
    for name in arguments.tables:
        write_table(arguments.out, f"large-{name}", list(TABLES[name](arguments.quick)))


if __name__ == "__main__":
    main()
