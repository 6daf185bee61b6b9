"""Train circuits on device snapshots and on measured noise, and list wins and losses alike."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import loky
import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

import qiskit_robust_qec as rq
from qiskit_robust_qec.cli._device import named_backend

from .output import parser, save_figure, write_table

DEVICES = ("fake_berlin", "fake_kingston", "fake_boston")
IDLES = (15e-6, 50e-6)
BUDGET = {3: 12, 4: 24, 5: 16}
TRIALS = {3: 500, 4: 150, 5: 150}
HEAD = ["Noise", "Qubits", "Bare", "Best code (gates)", "Result on Aer", "Outcome"]


def row(
    name: str, target: Any, qubits: Any, duration: float, quick: bool, noise: Any = None
) -> tuple[list[str], rq.TrainedCircuits]:
    """Train one group, and simulate the result on Aer."""
    options = {"duration": duration, "noise": noise}
    effort = {
        "max_two_qubit_gates": BUDGET[len(qubits)],
        "trials": 2 if quick else TRIALS[len(qubits)],
    }
    trained = rq.optimize_circuits(target, qubits, seed=0, **effort, **options)
    verdict = rq.assess(trained, target, qubits, **options)
    bare, noisy, code = 1 - verdict.bare_fidelity, 1 - verdict.noisy_fidelity, trained.best_code
    cells = [name, ", ".join(map(str, qubits)), f"{bare:.4f}"]
    cells += [f"{1 - code[1]:.4f} ({code[0]})" if code else "none found", f"{noisy:.4f}"]
    return [*cells, f"**win**, {bare / noisy:.2f}×" if verdict.pays else "loss"], trained


def stated_line(width: int) -> Target:
    """Qubits in a line with instant gates, of error 1e-3 for CZ and 1e-4 for √X."""
    target = Target(num_qubits=width, qubit_properties=width * [QubitProperties(t1=1, t2=1)])
    for gate, error in ((RZGate(Parameter("angle")), 0), (SXGate(), 1e-4)):
        target.add_instruction(gate, {(q,): InstructionProperties(0, error) for q in range(width)})
    target.add_instruction(
        CZGate(), {(q, q + 1): InstructionProperties(0, 1e-3) for q in range(width - 1)}
    )
    return target


def measured(path: Path, quick: bool) -> Iterator[list[str]]:
    """For each size, the run of neighbouring qubits that gains most with perfect gates."""
    patches = np.load(path)
    width = patches.shape[1]
    for size in (size for size in BUDGET if size <= width):
        options = []
        for patch, first in itertools.product(range(len(patches)), range(width - size + 1)):
            noise = rq.noise.from_tomography(patches[patch, first : first + size])
            ideal = rq.optimize(noise, restarts=2, seed=0)
            options.append((ideal.fidelity - ideal.bare_fidelity, patch, first, noise))
        _, patch, first, noise = max(options)
        name, qubits = f"`{path.stem}`, patch {patch}", range(first, first + size)
        yield row(name, stated_line(width), qubits, 0, quick, noise)[0]


def snapshot(name: str, quick: bool) -> list[tuple[list[str], rq.TrainedCircuits]]:
    """Three qubits at each idle time, and then larger groups at the time that did better."""
    target = named_backend(name).target

    def first_group(size: int, idle: float) -> tuple[list[str], rq.TrainedCircuits]:
        qubits = rq.scan_device(target, size=size, duration=idle)[0].qubits
        return row(f"{name}, {idle * 1e6:g} µs", target, qubits, idle, quick)

    def nearness(trained: rq.TrainedCircuits) -> float:
        return (1 - trained.bare_fidelity) / (1 - (trained.best_code or (0, 0))[1])

    results = [first_group(3, idle) for idle in IDLES]
    idle = max((trained for _, trained in results), key=nearness).duration
    return results + [first_group(size, idle) for size in (() if quick else (4, 5))]


def main() -> None:
    """Write one of the tables and, for the snapshots, the plot of the first group."""
    arguments = parser(__doc__)
    about = "use these .npy files of Choi matrices, each indexed by patch and qubit"
    arguments.add_argument("--patches", type=Path, nargs="+", help=about)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    if options.patches:
        rows = [cells for path in options.patches for cells in measured(path, options.quick)]
        write_table(options.out, "devices_measured", [HEAD, *rows])
        return
    names = ["fake_manila"] if options.quick else DEVICES
    with loky.ProcessPoolExecutor(
        initializer=warnings.simplefilter, initargs=("ignore", rq.NoiseWarning)
    ) as pool:
        results = list(itertools.chain(*pool.map(partial(snapshot, quick=options.quick), names)))
    save_figure(options.out, "gate_budget", rq.report.plot_gate_budget(results[0][1]))
    write_table(options.out, "devices", [HEAD, *(cells for cells, _ in results)])


if __name__ == "__main__":
    main()
