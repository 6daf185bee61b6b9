"""Look for circuits that checks make worse, among random ones of several kinds."""

import itertools
import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import random_unitary
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qiskit_robust_qec as rq

from . import rough
from .judging import distance_and_kept
from .output import parser, write_table

MOST_QUBITS, MIN_ACCEPTANCE = 8, 0.75
HEAD = ["Kind", "Circuits", "Protected", "Mean gain", "Least gain", "Over 5% worse"]
HEAD += ["Largest miss of the acceptance"]


def qaoa(width, rng):
    """Return one or two layers of QAOA on a random graph, at random angles."""
    circuit = QuantumCircuit(width)
    edges = [pair for pair in itertools.combinations(range(width), 2) if rng.random() < 0.6]
    circuit.h(range(width))
    for gamma, beta in rng.uniform(0.2, 1.4, (rng.integers(1, 3), 2)):
        for pair in edges or [(0, 1)]:
            circuit.rzz(gamma, *pair)
        circuit.rx(beta, range(width))
    return circuit


def trotter(width, rng):
    """Return Trotter steps of an Ising chain in a field, or of an XY chain."""
    circuit, is_ising = QuantumCircuit(width), rng.random() < 0.5
    coupling, field = rng.uniform(0.1, 0.9, 2)
    circuit.x(range(0, width, 2))
    for _ in range(rng.integers(2, 6)):
        for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            for gate in [circuit.rzz] if is_ising else [circuit.rxx, circuit.ryy]:
                gate(coupling, first, first + 1)
        (circuit.rx if is_ising else circuit.rz)(field, range(width))
    return circuit


def rotations(width, rng):
    """Return layers of random one-qubit gates between CZ gates."""
    circuit = QuantumCircuit(width)
    for layer in range(rng.integers(2, 9)):
        for first in range(layer % 2, width - 1, 2):
            circuit.cz(first, first + 1)
        for qubit in range(width):
            circuit.unitary(random_unitary(2, seed=rng), qubit)
    return circuit


def any_gates(width, rng):
    """Return Qiskit's own kind of random circuit."""
    return random_circuit(width, rng.integers(3, 7), max_operands=2, seed=rng.integers(2**31))


def clifford_and_t(width, rng):
    """Return random Clifford gates, with a few T gates among them."""
    circuit = QuantumCircuit(width)
    for _ in range(rng.integers(6, 20)):
        first = rng.integers(width - 1)
        circuit.cx(*rng.permutation([first, first + 1]))
        getattr(circuit, rng.choice(["h", "s", "x", "t"]))(rng.integers(width))
    return circuit


def waiting(width, rng):
    """Return random rotations, a wait of some qubits, and most of the rotations undone."""
    half = rotations(width, rng)
    circuit = half.copy()
    circuit.delay(4 * int(rng.integers(250, 4000)), range(rng.integers(1, width + 1)), unit="ns")
    circuit.barrier()
    circuit.compose(half.inverse(), inplace=True)
    circuit.ry(rng.uniform(0, 1), range(width))
    return circuit


def dynamic(width, rng):
    """Return random rotations around a measurement, its feed-forward and a reset."""
    circuit, read = QuantumCircuit(width, 1), int(rng.integers(width))
    circuit.compose(rotations(width, rng), inplace=True)
    circuit.measure(read, 0)
    with circuit.if_test((0, 1)):
        getattr(circuit, rng.choice(["x", "z", "h"]))((read + 1) % width)
    if rng.random() < 0.5:
        circuit.reset(read)
    return circuit.compose(clifford_and_t(width, rng))


KINDS = [qaoa, trotter, rotations, any_gates, clifford_and_t, waiting, dynamic]


def figures(seed, backend):
    """Return one circuit's gain, whether it has helpers, and its acceptance less the estimate."""
    rng = np.random.default_rng(seed)
    logical = KINDS[seed % len(KINDS)](int(rng.integers(3, 6)), rng)
    logical.measure_all()
    circuit = transpile(logical, backend, optimization_level=2, seed_transpiler=seed)
    decoupled = rq.protect_circuit(circuit, backend, min_acceptance=1)
    spare = MOST_QUBITS - len(decoupled.metadata["protection"]["qubits"])
    limits = {"min_acceptance": MIN_ACCEPTANCE, "max_helpers": min(spare, 4)}
    protected = rq.protect_circuit(circuit, backend, checks=True, **limits)
    record = protected.metadata["protection"]
    if not record["helpers"]:
        assert protected.data == decoupled.data
        return 1.0, False, 0.0
    ideal = rough.distribution(circuit, backend, effects=rough.NOISELESS)
    before, _ = distance_and_kept(decoupled, backend, ideal)
    after, kept = distance_and_kept(protected, backend, ideal)
    return before / after, True, kept - record["acceptance"]


def row(name, results):
    """Return a line of the table."""
    gains, is_protected, misses = np.transpose(results)
    spread = f"{np.exp(np.log(gains).mean()):.2f}", f"{gains.min():.2f}"
    worse = int((gains < 1 / 1.05).sum())
    return [name, len(gains), int(is_protected.sum()), *spread, worse, f"{abs(misses).max():.1%}"]


def main():
    """Write the table."""
    options = parser(__doc__)
    options.add_argument("--first-seed", type=int, default=0)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    backend, first = FakeBoston(), arguments.first_seed
    seeds = range(first, first + (2 if arguments.quick else 100))
    results = {seed: figures(seed, backend) for seed in seeds}
    rows = [HEAD]
    for position, kind in enumerate(KINDS):
        if own := [found for seed, found in results.items() if seed % len(KINDS) == position]:
            rows.append(row(f"`{kind.__name__}`", own))
    write_table(arguments.out, "random_circuits", [*rows, row("All", list(results.values()))])


if __name__ == "__main__":
    main()
