"""Time the code search, alone and against an earlier commit, and a sweep against separate searches.

Today's times go into the docs. The comparisons with a commit are only printed.
"""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._linalg import Array
from qiskit_robust_qec.support._workers import InProcess

from . import cases
from .output import parser, print_table, write_table

ROOT = Path(__file__).parents[1]
BASELINE = "fb43665"
# Public calls alone, so that any commit can run it. With a code, it times the certified recovery.
TIMER = """
import pickle, sys, time
import qiskit_robust_qec as rq

assert rq.__file__.startswith(sys.argv[1])
factors, code, seed = pickle.load(sys.stdin.buffer)
noise, seconds = rq.noise.from_product(factors), []
rq.optimize(rq.noise.amplitude_damping(0.1, 2), restarts=1, seed=0)  # Loads the modules.
while not seconds or (code is not None and sum(seconds) < 0.5):
    began = time.process_time()
    if code is None:
        design = rq.optimize(noise, seed=seed)
    else:
        design = rq.optimize_recovery(noise, code, tol=1e-7)
    seconds.append(time.process_time() - began)
print(min(seconds), design.infidelity)
"""
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}
# Each kind of noise's cases: a name, its maker, and its numbers of qubits.
SEARCHES: dict[str, list[tuple[str, Callable[[int], rq.ErrorSystem], tuple[int, ...]]]] = {
    "commuting": [
        ("damping", partial(rq.noise.amplitude_damping, 0.05), (5, 6, 7)),
        ("thermal", cases.thermal, (5, 6, 7)),
    ],
    "near": [("ZZ", cases.with_zz, (5, 6)), ("rotated", cases.rotated, (5, 6, 7))],
    "far": [
        ("driven", partial(cases.rotated, angle=3.0), (5, 6)),
        ("skewed", cases.skewed, (5, 6)),
    ],
}


def timed(source: Path, noise: rq.ErrorSystem, code: Array | None, seed: int = 0) -> list[float]:
    """The CPU seconds and the infidelity of the package in a folder, on one thread."""
    case = pickle.dumps((list(noise.factors), code, seed))
    command, environment = [sys.executable, "-c", TIMER, str(source)], os.environ | ONE_THREAD
    environment["PYTHONPATH"] = str(source)
    output = subprocess.check_output(command, input=case, cwd=source, env=environment)
    return [float(word) for word in output.split()]


def with_mean(rows: list[list[str]], ratios: list[float]) -> list[list[str]]:
    """The rows, and one more with the geometric mean of their fifth column."""
    cells = ["", "**geometric mean**", "", "", f"**{np.exp(np.log(ratios).mean()):.2f}**", ""]
    return [*rows, cells[: len(rows[0])]]


def joint_search(sources: list[Path], kind: str, seeds: int, quick: bool) -> list[list[str]]:
    """Print the comparison on one kind of noise, and return today's rows. The sides take turns."""
    rows = [["Qubits", "Noise", "Before", "Now", "Times faster", "Infidelity ÷ before, by seed"]]
    ratios, today = [], []
    for name, make, sizes in SEARCHES[kind][-1:] if quick else SEARCHES[kind]:
        for qubits in (3,) if quick else sizes:
            noise = make(qubits)
            runs = [[timed(s, noise, None, seed) for s in sources] for seed in range(seeds)]
            seconds, losses = np.moveaxis(runs, 2, 0)
            before, now = seconds.mean(axis=0)
            ratios.append(before / now)
            quality = ", ".join(f"{new / old:.5f}" for old, new in losses)
            cells = [f"{before:.1f} s", f"{now:.1f} s", f"{ratios[-1]:.2f}", quality]
            rows.append([str(qubits), name, *cells])
            today.append([name, str(qubits), cells[1], f"{losses[:, 1].max():.4e}"])
    print_table(with_mean(rows, ratios))
    return today


def record_rate(seeds: int, quick: bool) -> None:
    """How near each seed comes to the shipped code for eight damped qubits."""
    qubits = 3 if quick else 8
    noise = rq.noise.amplitude_damping(0.05, qubits)
    record = rq.optimize_recovery(noise, rq.codes.found(f"damping_{qubits}")).infidelity
    rows = [["Seed", "Time", "Infidelity ÷ shipped"]]
    for seed in range(seeds):
        seconds, loss = timed(ROOT, noise, None, seed)
        rows.append([str(seed), f"{seconds:.0f} s", f"{loss / record:.6f}"])
    print_table(rows)


def certified_recovery(sources: list[Path], quick: bool) -> None:
    """A random code, whose recovery has no structure to gain from. The least time counts."""
    rows, ratios = [["Qubits", "Noise", "Before", "Now", "Times faster"]], []
    for qubits in (3,) if quick else (5, 7, 8):
        noises = {"thermal": cases.thermal(qubits), "skewed": cases.skewed(qubits)}
        for name, noise in noises.items():
            code = cases.random_code(qubits)
            runs = [[timed(s, noise, code)[0] for s in sources] for _ in range(1 if quick else 6)]
            before, now = np.min(runs, axis=0)
            ratios.append(before / now)
            cells = [f"{before * 1e3:.1f} ms", f"{now * 1e3:.1f} ms", f"{ratios[-1]:.2f}"]
            rows.append([str(qubits), name, *cells])
    print_table(with_mean(rows, ratios))


def checked_out(commit: str, folder: Path) -> Path:
    """A folder with the package as it was at a commit."""
    command = ["git", "archive", commit, "qiskit_robust_qec"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def warm_sweep(out: Path, quick: bool) -> None:
    """Twenty strengths at six qubits, all in this process."""
    qubits, count, options = (3, 2, {"restarts": 2}) if quick else (6, 20, {})
    sweeps = {
        "damping, 0.01 to 0.1": [
            rq.noise.amplitude_damping(g, qubits) for g in np.linspace(0.01, 0.1, count)
        ],
        "thermal, 2 to 10 µs": [
            cases.thermal(qubits, duration=t) for t in np.linspace(2e-6, 1e-5, count)
        ],
    }
    options |= {"seed": 0, "executor": InProcess()}
    rows = [["Noise", "Separate searches", "Sweep", "Times faster", "Infidelity ÷ separate"]]
    for name, noises in sweeps.items():
        began = time.perf_counter()
        alone = [rq.optimize(noise, **options).infidelity for noise in noises]
        middle = time.perf_counter()
        quality = np.divide([design.infidelity for design in rq.sweep(noises, **options)], alone)
        separate, warm = middle - began, time.perf_counter() - middle
        cells = [f"{separate:.0f} s", f"{warm:.0f} s", f"{separate / warm:.1f}"]
        rows.append([name, *cells, f"{quality.min():.5f} to {quality.max():.5f}"])
    write_table(out, "warm_sweep", rows)


def main() -> None:
    """Run the parts asked for."""
    arguments = parser(__doc__)
    parts = "search", *SEARCHES, "recovery", "record", "sweep"
    arguments.add_argument("--only", choices=parts, help="run one part, or one kind of search")
    arguments.add_argument("--commit", default=BASELINE, help="the commit to compare with")
    arguments.add_argument("--seeds", type=int, help="seeds for each case: 3, and 5 for the record")
    options = arguments.parse_args()
    out, quick, only = options.out, options.quick, options.only
    seeds = 1 if quick else options.seeds
    if only in (None, "sweep"):
        warm_sweep(out, quick)
    if only in (None, "record"):
        record_rate(seeds or 5, quick)
    if only in ("sweep", "record"):
        return
    with TemporaryDirectory() as folder:
        sources = [ROOT if quick else checked_out(options.commit, Path(folder).resolve()), ROOT]
        if only in SEARCHES:
            joint_search(sources, only, seeds or 3, quick)
        if only in (None, "search"):
            rows = [["Noise", "Qubits", "Time", "Infidelity"]]
            for kind in SEARCHES:
                rows += joint_search(sources, kind, seeds or 3, quick)
            write_table(out, "code_search", rows)
        if only in (None, "recovery"):
            certified_recovery(sources, quick)


if __name__ == "__main__":
    main()
