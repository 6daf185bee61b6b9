"""Train circuits on measured idle channels, under assumed gates."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._verdicts import gain_over, outcome_of

from .output import parser, write_table

BUDGET = {3: 12, 4: 24, 5: 16}
TRIALS = {3: 500, 4: 150, 5: 150}
HEAD = ["Noise", "Qubits", "Bare", "Best code (gates)", "Result on Aer", "Outcome"]


def row(name: str, target: Target, qubits: range, noise: rq.ErrorSystem, quick: bool) -> list[str]:
    """Train one group, and simulate the result on Aer."""
    options = {"duration": 0, "noise": noise}
    effort = {
        "max_two_qubit_gates": BUDGET[len(qubits)],
        "trials": 2 if quick else TRIALS[len(qubits)],
    }
    trained = rq.optimize_circuits(target, qubits, seed=0, **effort, **options)
    verdict = rq.assess(trained, target, qubits, **options)
    bare, noisy, code = 1 - verdict.bare_fidelity, 1 - verdict.noisy_fidelity, trained.best_code
    cells = [name, ", ".join(map(str, qubits)), f"{bare:.4f}"]
    cells += [f"{1 - code[1]:.4f} ({code[0]})" if code else "none found", f"{noisy:.4f}"]
    gain = gain_over(verdict.bare_fidelity, verdict.noisy_fidelity)
    outcome = outcome_of(gain) if verdict.two_qubit_gates else "loss"
    return [*cells, f"**win**, {gain:.2f}×" if outcome == "win" else outcome]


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
        yield row(name, stated_line(width), qubits, noise, quick)


def main() -> None:
    """Write the table."""
    arguments = parser(__doc__)
    about = ".npy files of Choi matrices, each indexed by patch and qubit"
    arguments.add_argument("patches", type=Path, nargs="+", help=about)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    rows = [cells for path in options.patches for cells in measured(path, options.quick)]
    write_table(options.out, "devices_measured", [HEAD, *rows])


if __name__ == "__main__":
    main()
