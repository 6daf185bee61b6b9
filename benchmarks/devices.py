"""Train circuits on device snapshots and on measured noise, and list wins and losses alike."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

import qiskit_robust_qec as rq
from qiskit_robust_qec.cli._arguments import backend

from .output import parser, save_figure, write_table

DEVICES = ("fake_marrakesh", "fake_kingston", "fake_boston")
BUDGET = {3: 8, 4: 12, 5: 16}


def row(
    name: str, target: Any, qubits: Any, duration: float, trials: int, noise: Any = None
) -> tuple[list[str], Any]:
    """Train one group, and simulate the result on Aer."""
    options = {"duration": duration, "noise": noise}
    trained = rq.optimize_circuits(
        target, qubits, max_two_qubit_gates=BUDGET[len(qubits)], trials=trials, seed=0, **options
    )
    verdict = rq.assess(trained, target, qubits, **options)
    encoded = max((fidelity, count) for count, fidelity in trained.curve[1:])
    gain = (1 - verdict.bare_fidelity) / (1 - verdict.noisy_fidelity)
    cells = [
        name,
        ", ".join(map(str, qubits)),
        f"{duration * 1e6:g} µs",
        f"{1 - verdict.bare_fidelity:.3e}",
    ]
    cells += [f"{1 - encoded[0]:.3e} ({encoded[1]})", f"{1 - verdict.noisy_fidelity:.3e}"]
    return [*cells, f"win, {gain:.2f}×" if verdict.pays else "loss"], trained


def stated_line(width: int) -> Target:
    """Qubits in a line with instant gates, of error 1e-3 for CZ and 1e-4 for √X."""
    target = Target(num_qubits=width, qubit_properties=width * [QubitProperties(t1=1, t2=1)])
    for gate, error in ((RZGate(Parameter("angle")), 0), (SXGate(), 1e-4)):
        target.add_instruction(gate, {(q,): InstructionProperties(0, error) for q in range(width)})
    target.add_instruction(
        CZGate(), {(q, q + 1): InstructionProperties(0, 1e-3) for q in range(width - 1)}
    )
    return target


def main() -> None:
    """Write the tables, and the plot of the first group."""
    arguments = parser(__doc__)
    arguments.add_argument(
        "--patches", type=Path, help=".npy of Choi matrices, [patch, qubit, 4, 4]"
    )
    arguments.add_argument(
        "--patch-idle", type=float, default=5e-6, help="their idle time, in seconds"
    )
    options = arguments.parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    head = ["Noise", "Qubits", "Idle", "Bare", "Best code (gates)", "Result on Aer", "Outcome"]
    trials = 2 if options.quick else 60
    if options.patches:
        patches, rows = np.load(options.patches), [head]
        for size in BUDGET:
            # The patch and run of qubits whose best qubit leaves the most to gain.
            runs = [(p, k) for p in range(len(patches)) for k in range(patches.shape[1] - size + 1)]
            noises = {
                run: rq.noise.from_tomography(patches[run[0], run[1] : run[1] + size])
                for run in runs
            }
            ideal = {
                run: rq.optimize(noise, restarts=0, seed=0, max_iterations=300)
                for run, noise in noises.items()
            }
            patch, first = max(
                runs, key=lambda r: (1 - ideal[r].bare_fidelity) / ideal[r].infidelity
            )
            cells, _ = row(
                f"patch {patch}",
                stated_line(patches.shape[1]),
                range(first, first + size),
                options.patch_idle,
                trials,
                noises[patch, first],
            )
            rows.append(cells)
        write_table(options.out, "devices_measured", rows)
        return
    rows = [head]
    for name in ["fake_manila"] if options.quick else DEVICES:
        target = backend(name).target
        for size in [3] if options.quick else BUDGET:
            qubits = rq.scan_device(target, size=size, duration=1e-5)[0].qubits
            for duration in (2e-6, 1e-5) if size == 3 else (1e-5,):
                cells, trained = row(name, target, qubits, duration, trials)
                rows.append(cells)
                if len(rows) == 3:
                    save_figure(options.out, "gate_budget", rq.report.plot_gate_budget(trained))
    write_table(options.out, "devices", rows)


if __name__ == "__main__":
    main()
