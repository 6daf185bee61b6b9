"""Compare our checks with qiskit-paulice's on Clifford circuits. Needs the bench extra.

    python -m benchmarks.clifford_checks [--flagged FOLDER]

Stim judges both, with the calibration as Pauli errors and with our decoupling's schedule. Each
circuit ends by measuring a random stabiliser, since its outcomes would otherwise be uniform and
hide every error. A shot is wrong if it breaks a parity that all ideal outcomes have. FOLDER holds
`checks_0.qasm` and `measured.json`, the 14-qubit circuit and the layout of Martiel and
Javadi-Abhari (arXiv:2504.15725).
"""

import json
import time
import warnings
from pathlib import Path

import numpy as np
import stim
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import Clifford, random_clifford
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeKingston

import qiskit_robust_qec as rq

from .output import parser, write_table

SHOTS, MIN_ACCEPTANCE = 400_000, 0.1
HEAD = ["Circuit", "Helpers", "Decoupled", "qiskit-paulice", "Its time (s)", "Ours", "Our time (s)"]
GATES = {"sx": "SQRT_X", "x": "X", "cz": "CZ"}


def brickwork(width, depth, seed):
    """Return layers of CZ gates on a line, with random one-qubit Cliffords between them."""
    circuit, rng = QuantumCircuit(width), np.random.default_rng(seed)
    circuit.h(range(width))
    for layer in range(depth):
        for first in range(layer % 2, width - 1, 2):
            circuit.cz(first, first + 1)
        for qubit in range(width):
            circuit.compose(random_clifford(1, seed=rng).to_circuit(), [qubit], inplace=True)
    return circuit


def with_stabiliser_measured(circuit):
    """Return the circuit with every qubit read in the basis of a random stabiliser of its state."""
    generators = Clifford(circuit).stab[:, :-1]
    x, z = np.split(np.random.default_rng(0).integers(2, size=len(generators)) @ generators % 2, 2)
    measured = circuit.copy()
    for qubit in np.flatnonzero(x).tolist():
        measured.sx(qubit) if z[qubit] else measured.h(qubit)
    measured.measure_all()
    return measured


def is_impossible(outcomes, ideal_samples):
    """Return which outcomes, the columns, lie outside the affine space that some samples span."""
    basis, rest = ideal_samples ^ ideal_samples[:, :1], outcomes ^ ideal_samples[:, :1]
    for bit in range(len(basis)):
        if basis[bit].any():
            vector = basis[:, [basis[bit].argmax()]]
            basis, rest = basis ^ (vector & basis[bit]), rest ^ (vector & rest[bit])
    return rest.any(axis=0)


def noisy_stim_circuit(circuit, target):
    """Return a scheduled circuit for Stim, and the position of each measurement's bit."""
    lines, bits = [], []
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        on = " ".join(map(str, qubits))
        if item.name == "delay":
            times, seconds = target.qubit_properties[qubits[0]], item.params[0] * target.dt
            flip = -np.expm1(-seconds / times.t1) / 4
            phase = -np.expm1(-seconds / min(times.t2, 2 * times.t1)) / 2 - flip
            lines.append(f"PAULI_CHANNEL_1({flip}, {flip}, {max(phase, 0)}) {on}")
        elif item.name == "rz":
            quarters = item.params[0] / (np.pi / 2)
            assert abs(quarters - round(quarters)) < 1e-6
            lines.append(f"{['I', 'S', 'Z', 'S_DAG'][round(quarters) % 4]} {on}")
        elif item.name == "measure":
            lines.append(f"M({target['measure'][qubits].error}) {on}")
            bits.append(circuit.find_bit(item.clbits[0]).index)
        elif item.name != "barrier":
            error = target[item.name][qubits].error * (1 + 0.5 ** len(qubits))
            lines += [f"{GATES[item.name]} {on}", f"DEPOLARIZE{len(qubits)}({error}) {on}"]
    return stim.Circuit("\n".join(lines)), bits


def error_and_kept(circuit, target, width, shots, passes_their_checks=None):
    """Return the share of kept shots whose first ``width`` bits are wrong, and the share kept."""
    noisy, bits = noisy_stim_circuit(circuit, target)
    simulator = stim.FlipSimulator(batch_size=shots, disable_stabilizer_randomization=True, seed=0)
    simulator.do(noisy)
    order = np.argsort(bits)
    flips = simulator.get_measurement_flips()[order]
    read = flips ^ noisy.reference_sample()[order, None]
    registers = {r.name: read[[circuit.find_bit(bit).index for bit in r]] for r in circuit.cregs}
    kept = ~registers["flags"].any(axis=0) if "flags" in registers else np.ones(shots, bool)
    for check in circuit.metadata["protection"]["checks"]:
        kept &= sum(registers[name][k] for name, k in check["bits"]) % 2 == check["parity"]
    if passes_their_checks:
        distinct, which = np.unique(np.packbits(read.T, axis=1), axis=0, return_inverse=True)
        rows = np.unpackbits(distinct, axis=1, count=len(read))[:, ::-1] + ord("0")
        kept &= np.array([passes_their_checks(row.tobytes().decode()) for row in rows])[which]
    ideal = noisy.without_noise().compile_sampler(seed=0).sample(500).T[order][:width]
    return is_impossible(read[:width, kept], ideal).mean(), kept.mean()


def paulice_circuits(circuit, backend, most_checks):
    """Return qiskit-paulice's circuits with our decoupling, each with its test, and its seconds."""
    from qiskit_paulice import NoiseModel, add_pauli_checks
    from qiskit_paulice.layout import get_check_qubits

    began, used = time.process_time(), circuit.layout.final_index_layout()
    targets, ancillas = (qubits[:most_checks] for qubits in get_check_qubits(backend, used))
    noise = NoiseModel.from_backend(backend, used)
    every = add_pauli_checks(circuit, targets, noise, ancilla_qubits=ancillas, seed=0)[1:]
    seconds, found = time.process_time() - began, []
    for checked in every:
        same_qubits = list(range(backend.num_qubits))
        native = transpile(
            checked.circuit, backend, initial_layout=same_qubits, optimization_level=1
        )
        syndrome = checked.get_postselection_method()
        decoupled = rq.protect_circuit(native, backend, min_acceptance=1)
        found.append((decoupled, lambda key, syndrome=syndrome: not syndrome(key).any()))
    return found, seconds


def row(name, logical, backend, helpers, layout=None, *, quick=False):
    """Return one circuit's line of the table. Paulice's figure is its best number of checks."""
    options = {"optimization_level": 1, "seed_transpiler": 0, "initial_layout": layout}
    logical = with_stabiliser_measured(logical)
    circuit, target = transpile(logical, backend, **options), backend.target
    sizes = logical.num_clbits, 1000 if quick else SHOTS
    decoupled = rq.protect_circuit(circuit, backend, min_acceptance=1)
    began = time.process_time()
    limits = {"max_helpers": helpers, "min_acceptance": MIN_ACCEPTANCE}
    protected = rq.protect_circuit(circuit, backend, checks=True, **limits)
    seconds = time.process_time() - began
    theirs, their_seconds = ([], 0) if quick else paulice_circuits(circuit, backend, helpers)
    judged = [error_and_kept(one, target, *sizes, test) for one, test in theirs[-2:]]
    return [
        name,
        helpers,
        f"{error_and_kept(decoupled, target, *sizes)[0]:.3f}",
        "{:.3f} at {:.0%}".format(*min(judged)) if judged else "no check found",
        f"{their_seconds:.1f}",
        "{:.3f} at {:.0%}".format(*error_and_kept(protected, target, *sizes)),
        f"{seconds:.2f}",
    ]


def published_circuit(folder):
    """Return the circuit of checks_0.qasm with no measurements, and its qubits on Kingston."""
    wide = qasm2.load(
        folder / "checks_0.qasm", custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    )
    circuit = QuantumCircuit(14)
    for item in wide.data:
        circuit.append(item.operation, [wide.find_bit(qubit).index for qubit in item.qubits])
    layout = json.loads((folder / "measured.json").read_text())["layout"][:14]
    return circuit, layout


def main():
    """Write the table."""
    options = parser(__doc__)
    options.add_argument("--flagged", type=Path, metavar="FOLDER")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    backend, rows = FakeBoston(), [HEAD]
    cases = [(4, 4, 0)] if arguments.quick else [(w, d, d) for w in (12, 30) for d in (w, 2 * w)]
    for width, depth, seed in cases:
        name, circuit = f"{width} qubits, {depth} layers", brickwork(width, depth, seed)
        rows.append(row(name, circuit, backend, 4, quick=arguments.quick))
    if folder := arguments.flagged:
        circuit, layout = published_circuit(folder)
        rows += [row("`checks_0.qasm`", circuit, FakeKingston(), n, layout) for n in (4, 7)]
    write_table(arguments.out, "clifford_checks", rows)


if __name__ == "__main__":
    main()
