"""The best codes that the search finds under amplitude damping, on whole qubits and symmetric."""

from __future__ import annotations

import json
import resource
import time
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import qiskit_robust_qec as rq
from qiskit_robust_qec.codes import _found
from qiskit_robust_qec.codes._known import standard_code

from .output import parser, save_figure, write_table

GAMMA = 0.05
WHOLE, SYMMETRIC = range(3, 10), (5, 7, 9, 12, 16, 20, 30, 50)
SHIPPED = Path(rq.codes.__file__).with_name("found.json")


def noise_for(name: str) -> rq.ErrorSystem:
    """The noise that a shipped code's name stands for."""
    kind, qubits = name.split("_")
    if kind == "damping":
        return rq.noise.amplitude_damping(GAMMA, int(qubits))
    return rq.noise.permutation_invariant(rq.noise.amplitude_damping(GAMMA, 1), int(qubits))


def shipped_error(name: str) -> float:
    """The infidelity of the shipped code under its best recovery, or 1 if there is none."""
    _found._shipped.cache_clear()
    if name not in rq.codes.found_names():
        return 1.0
    return rq.optimize_recovery(noise_for(name), rq.codes.found(name)).infidelity


def ship(name: str, design: rq.Design) -> None:
    """Put a design's code into the package, if it beats the one that is there."""
    if design.infidelity >= (1 - 1e-7) * shipped_error(name):
        return
    kind, qubits = name.split("_")
    words = design.encoding.data.T.round(12) + 0.0
    entry = {"qubits": int(qubits), "symmetric": kind == "symmetric", "real": words.real.tolist()}
    entry |= {"imaginary": words.imag.tolist()} if words.imag.any() else {}
    codes = json.loads(SHIPPED.read_text()) | {name: entry}
    names = sorted(codes, key=lambda key: (codes[key]["symmetric"], codes[key]["qubits"]))
    lines = (f'"{key}": {json.dumps(codes[key], separators=(",", ":"))}' for key in names)
    SHIPPED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def searched(name: str, options: Any, **more: Any) -> tuple[rq.Design, list[str]]:
    """A search, with its cells: what it found, how long it took, and the shipped code."""
    began = time.perf_counter()
    design = rq.optimize(noise_for(name), seed=options.seed, **more)
    seconds = time.perf_counter() - began
    if options.ship:
        ship(name, design)
    cells = [f"{design.infidelity:.6e}", f"{seconds:.0f} s", f"{shipped_error(name):.6e}"]
    print(name, *cells, design.stop_reason, flush=True)
    return design, cells


def published(qubits: int) -> str:
    """The codes of the literature, each under its best recovery."""
    codes = [standard_code(qubits), rq.codes.mao_xu_jiang(GAMMA) if qubits == 4 else None]
    noise = noise_for(f"damping_{qubits}")
    return "; ".join(
        f"{rq.optimize_recovery(noise, code).infidelity:.4e} ({code.name})"
        for code in codes
        if code
    )


def whole_qubits(options: Any) -> None:
    """The table of ordinary codes."""
    rows = [["Qubits", "Default search", "Time", "Shipped code", "Published codes, best recovery"]]
    for qubits in WHOLE[:1] if options.quick else WHOLE:
        rows.append([str(qubits), *searched(f"damping_{qubits}", options)[1], published(qubits)])
    write_table(options.out, "best_codes", rows)


def symmetric(options: Any) -> None:
    """The table of symmetric codes, and the shipped codes' errors against their size."""
    rows = [["Qubits", "Default search", "Time", "Shipped code", "Largest process"]]
    for qubits in SYMMETRIC[:1] if options.quick else SYMMETRIC:
        design, cells = searched(f"symmetric_{qubits}", options)
        processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
        peak = max(resource.getrusage(which).ru_maxrss for which in processes) / 1e6
        rows.append([str(qubits), *cells, f"{peak:.2f} GB"])
    write_table(options.out, "symmetric_codes", rows)
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.axhline(1 - design.bare_fidelity, color="0.35", linestyle="--", label="bare qubit")
    for kind, sizes, label in (("damping", WHOLE, "any code"), ("symmetric", SYMMETRIC, None)):
        sizes = sizes[:1] if options.quick else sizes
        errors = [shipped_error(f"{kind}_{qubits}") for qubits in sizes]
        ax.semilogy(sizes, errors, "o-", label=label or "symmetric code")
    ax.set(xlabel="qubits", ylabel=f"infidelity at damping {GAMMA}")
    ax.grid(alpha=0.25)
    ax.legend()
    save_figure(options.out, "best_codes", figure)


def idle_times(options: Any) -> None:
    """A plot of five unequal qubits against their idle time."""
    durations = [1, 2] if options.quick else [0.5, 1, 2, 5, 10, 20]
    t1, t2 = [130, 210, 160, 180, 140], [100, 80, 25, 55, 40]
    noises = [rq.noise.from_relaxation(t1, t2, duration=t) for t in durations]
    code = rq.codes.five_qubit()
    curves = {
        "five-qubit code, standard recovery": rq.sweep(noises, fixed_code=code, method="standard"),
        "five-qubit code, best recovery": rq.sweep(noises, fixed_code=code),
        "optimised code": rq.sweep(noises, restarts=0 if options.quick else None, seed=0),
    }
    figure = rq.report.plot_sweep(durations, curves, label="idle time (µs)")
    save_figure(options.out, "sweep", figure)


def main() -> None:
    """Run the parts asked for, or one long search."""
    parts = {"whole": whole_qubits, "symmetric": symmetric, "idle": idle_times}
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--only", choices=parts, help="run one part")
    add("--long", nargs=2, metavar=("NAME", "RESTARTS"), help="one search, such as damping_9 8")
    add("--seed", type=int, default=0)
    add("--ship", action="store_true", help="keep better codes in the package")
    options = arguments.parse_args()
    if options.long:
        searched(options.long[0], options, restarts=int(options.long[1]))
        return
    for name in [options.only] if options.only else parts:
        parts[name](options)


if __name__ == "__main__":
    main()
