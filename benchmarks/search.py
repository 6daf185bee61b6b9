"""Time the joint search against an earlier commit, and a sweep against separate searches."""

from __future__ import annotations

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._workers import InProcess

from . import cases
from .output import parser, write_table

ROOT = Path(__file__).parents[1]
BASELINE = "3c5050c"
# Public calls alone, so that any commit can run it. The first two calls only load the code.
TIMER = """
import json, sys, time
import numpy as np
import qiskit_robust_qec as rq

assert rq.__file__.startswith(sys.argv[1])
factors, seed = json.loads(sys.argv[2])
noise = rq.noise.from_product([np.array(operators) for operators in factors])
rq.optimize(rq.noise.amplitude_damping(0.1, 2), restarts=1, seed=0)
began = time.perf_counter()
loss = rq.optimize(noise, seed=seed).infidelity
print(json.dumps([time.perf_counter() - began, loss]))
"""
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}


def default_search(source: Path, noise: rq.ErrorSystem, seed: int) -> list[float]:
    """The seconds and the infidelity of the package in a folder, on one thread."""
    case = json.dumps([[factor.real.tolist() for factor in noise.factors], seed])
    command = [sys.executable, "-c", TIMER, str(source), case]
    done = subprocess.run(
        command, cwd=source, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def against_commit(out: Path, commit: str, seeds: int, quick: bool) -> None:
    """Both sides run each case in turn."""
    rows = [["Qubits", "Noise", "Before", "Now", "Times faster", "Infidelity ÷ before, by seed"]]
    ratios = []
    with TemporaryDirectory() as folder:
        sources = [ROOT if quick else checked_out(commit, Path(folder).resolve()), ROOT]
        for qubits in (3,) if quick else (5, 6, 7):
            damping = rq.noise.amplitude_damping(0.05, qubits)
            for name, noise in {"damping": damping, "thermal": cases.thermal(qubits)}.items():
                runs = [[default_search(s, noise, seed) for s in sources] for seed in range(seeds)]
                seconds, losses = np.moveaxis(runs, 2, 0)
                before, now = seconds.mean(axis=0)
                ratios.append(before / now)
                quality = ", ".join(f"{new / old:.4f}" for old, new in losses)
                cells = [f"{before:.1f} s", f"{now:.1f} s", f"{ratios[-1]:.1f}", quality]
                rows.append([str(qubits), name, *cells])
                print(*rows[-1], flush=True)
    mean = np.exp(np.log(ratios).mean())
    write_table(out, "search", [*rows, ["", "**geometric mean**", "", "", f"**{mean:.1f}**", ""]])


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
    arguments.add_argument("--only", choices=("commit", "sweep"), help="run one part")
    arguments.add_argument("--commit", default=BASELINE, help="the commit to compare with")
    arguments.add_argument("--seeds", type=int, default=3, help="seeds for each case")
    options = arguments.parse_args()
    if options.only != "sweep":
        seeds = 1 if options.quick else options.seeds
        against_commit(options.out, options.commit, seeds, options.quick)
    if options.only != "commit":
        warm_sweep(options.out, options.quick)


if __name__ == "__main__":
    main()
