"""Time the optimisers against an earlier commit, and a sweep against separate searches.

Only the sweep's table goes into the docs. The comparisons with a commit are printed.
"""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._linalg import Array
from qiskit_robust_qec.support._workers import InProcess

from . import cases
from .output import parser, print_table, write_table

ROOT = Path(__file__).parents[1]
BASELINE = "3c5050c"
# Public calls alone, so that any commit can run it. With a code, it times the certified recovery.
TIMER = """
import pickle, sys, time
import qiskit_robust_qec as rq

assert rq.__file__.startswith(sys.argv[1])
factors, code, seed = pickle.load(sys.stdin.buffer)
noise, seconds = rq.noise.from_product(factors), []
rq.optimize(rq.noise.amplitude_damping(0.1, 2), restarts=1, seed=0)  # Loads the modules.
while not seconds or (code is not None and sum(seconds) < 0.5):
    began = time.perf_counter()
    if code is None:
        design = rq.optimize(noise, seed=seed)
    else:
        design = rq.optimize_recovery(noise, code, tol=1e-7)
    seconds.append(time.perf_counter() - began)
print(min(seconds), design.infidelity)
"""
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}


def timed(source: Path, noise: rq.ErrorSystem, code: Array | None, seed: int = 0) -> list[float]:
    """The seconds and the infidelity of the package in a folder, on one thread."""
    case = pickle.dumps((list(noise.factors), code, seed))
    command, environment = [sys.executable, "-c", TIMER, str(source)], os.environ | ONE_THREAD
    output = subprocess.check_output(command, input=case, cwd=source, env=environment)
    return [float(word) for word in output.split()]


def with_mean(rows: list[list[str]], ratios: list[float]) -> list[list[str]]:
    """The rows, and one more with the geometric mean of their fifth column."""
    cells = ["", "**geometric mean**", "", "", f"**{np.exp(np.log(ratios).mean()):.2f}**", ""]
    return [*rows, cells[: len(rows[0])]]


def joint_search(sources: list[Path], seeds: int, quick: bool) -> None:
    """Both sides run each case in turn."""
    rows = [["Qubits", "Noise", "Before", "Now", "Times faster", "Infidelity ÷ before, by seed"]]
    ratios = []
    for qubits in (3,) if quick else (5, 6, 7):
        damping = rq.noise.amplitude_damping(0.05, qubits)
        for name, noise in {"damping": damping, "thermal": cases.thermal(qubits)}.items():
            runs = [[timed(s, noise, None, seed) for s in sources] for seed in range(seeds)]
            seconds, losses = np.moveaxis(runs, 2, 0)
            before, now = seconds.mean(axis=0)
            ratios.append(before / now)
            quality = ", ".join(f"{new / old:.4f}" for old, new in losses)
            cells = [f"{before:.1f} s", f"{now:.1f} s", f"{ratios[-1]:.1f}", quality]
            rows.append([str(qubits), name, *cells])
    print_table(with_mean(rows, ratios))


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
    arguments.add_argument("--only", choices=("search", "recovery", "sweep"), help="run one part")
    arguments.add_argument("--commit", default=BASELINE, help="the commit to compare with")
    arguments.add_argument("--seeds", type=int, default=3, help="seeds for each case")
    options = arguments.parse_args()
    out, quick = options.out, options.quick
    if options.only in (None, "sweep"):
        warm_sweep(out, quick)
    if options.only == "sweep":
        return
    with TemporaryDirectory() as folder:
        sources = [ROOT if quick else checked_out(options.commit, Path(folder).resolve()), ROOT]
        if options.only != "recovery":
            joint_search(sources, 1 if quick else options.seeds, quick)
        if options.only != "search":
            certified_recovery(sources, quick)


if __name__ == "__main__":
    main()
