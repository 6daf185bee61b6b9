"""Time protect_circuit beside transpile at level 2, on circuits of a hundred qubits."""

import resource
import subprocess
import sys
import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qiskit_robust_qec as rq

from .output import parser, write_table
from .speed import timed

# A first transpile in a fresh process, which is when Qiskit loads every plugin.
FIRST_TRANSPILE = """
import sys, time
from stevedore import ExtensionManager
if sys.argv[1] == "hidden":
    every = ExtensionManager.list_entry_points
    ExtensionManager.list_entry_points = lambda self: [
        point for point in every(self) if "qiskit_robust_qec" not in point.value
    ]
import qiskit
began = time.process_time()
qiskit.transpile(qiskit.QuantumCircuit(2), basis_gates=["u", "cx"])
print(time.process_time() - began, "qiskit_robust_qec" in sys.modules)
"""


def ladder(width, layers):
    """Return an ansatz with chains of CX, in which qubits wait long, with its angles free."""
    circuit = efficient_su2(width, reps=layers, entanglement="linear")
    circuit.measure_all()
    return circuit


def syndrome_rounds(width, layers):
    """Return rounds of parity checks on a line, in which half of the qubits wait for readouts."""
    circuit, checks = QuantumCircuit(width, width), range(1, width - 1, 2)
    circuit.ry(0.7, range(0, width, 2))
    for _ in range(layers):
        for side in (-1, 1):
            circuit.cx([check + side for check in checks], checks)
        circuit.measure(checks, checks)
        circuit.reset(checks)
    circuit.h(range(0, width, 2))
    circuit.measure(range(0, width, 2), range(0, width, 2))
    return circuit


def far_pairs(width, layers):
    """Return layers of ZZ between random pairs, which routing stretches into many unequal waits."""
    circuit, rng = QuantumCircuit(width), np.random.default_rng(0)
    for _ in range(layers):
        circuit.rx(0.4, range(width))
        for a, b in rng.permutation(width)[: width // 5].reshape(-1, 2):
            circuit.rzz(0.3, a, b)
    circuit.measure_all()
    return circuit


def row(family, width, layers, backend):
    """Return the times of one circuit with checks: already laid out, and from the start."""
    circuit = family(width, layers)
    options, repeats = {"optimization_level": 2, "seed_transpiler": 0}, 3 if layers < 100 else 1
    theirs, placed = timed(lambda: transpile(circuit, backend, **options), repeats)
    ours, protected = timed(lambda: rq.protect_circuit(placed, backend, checks=True), repeats)
    whole, _ = timed(lambda: rq.protect_circuit(circuit, backend, checks=True), 1)
    helpers = len(protected.metadata["protection"]["helpers"])
    times = f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.1f}", f"{whole / theirs:.1f}"
    return [f"`{family.__name__}`", layers, placed.size(), helpers, *times]


def first_transpile(plugins):
    """Return the least time of a process's first transpile, with our plugins there or hidden."""
    command = [sys.executable, "-c", FIRST_TRANSPILE, plugins]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(3)]
    assert {loaded for _, loaded in runs} == {str(plugins != "hidden")}
    return min(float(seconds) for seconds, _ in runs)


def main():
    """Write the table."""
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    backend = FakeBoston()
    width, depths = (10, [2]) if arguments.quick else (100, [3, 30, 300])
    head = ["Circuit", "Layers", "Gates", "Helpers", "`transpile` (s)", "`protect_circuit` (s)"]
    rows = [[*head, "Ratio", "Ratio with our layout search"]]
    for family in (ladder, syndrome_rounds, far_pairs):
        rows += [row(family, width, layers, backend) for layers in depths]
    write_table(arguments.out, "circuit_speed", rows)
    if not arguments.quick:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"The peak memory of this process was {peak:.2f} GB.")
        ratio = first_transpile("there") / first_transpile("hidden")
        print(f"A first transpile takes {ratio:.2f} times as long with our plugins installed.")


if __name__ == "__main__":
    main()
