"""Judge protect_circuit on MQT Bench's circuits, on the rough FakeBoston. Needs the bench extra."""

import copy
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Instruction
from qiskit.circuit.library import XGate
from qiskit.transpiler import InstructionProperties, PassManager, passes
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qiskit_robust_qec as rq

from . import rough
from .output import parser, print_table, save_figure, write_table
from .rough_timeline import TICK

#: Each circuit's name and size. None has a uniform output, which would hide its errors.
CIRCUITS = {
    "dynamic_qft": 5,
    "iqpe": 7,
    "ghz_dynamic": 5,
    "ghz": 6,
    "bv": 6,
    "dj": 5,
    "wstate": 6,
    "qpeexact": 5,
    "qftentangled": 5,
    "cdkm_ripple_carry_adder": 6,
    "draper_qft_adder": 4,
    "grover": 4,
    "hhl": 5,
}
EXAMPLES = Path(__file__).parents[1] / "examples"
CLIFFORD = {"ghz", "bv", "dj"}
MOST_QUBITS, MIN_ACCEPTANCE = 9, 0.5
HEAD = ["Circuit", "Plain", "Qiskit's decoupling", "Our decoupling", "Protected", "Kept"]
HEAD += ["Gain", "With our layout", "qiskit-paulice"]


def benchmark(name, size):
    """Return MQT Bench's circuit. The Fourier transform gets an input that has one answer."""
    if name == "quick":  # It checks this script with no extra installed.
        return qasm3.load(EXAMPLES / "bell.qasm")
    from mqt.bench import BenchmarkLevel, get_benchmark

    circuit = get_benchmark(name, BenchmarkLevel.ALG, size)
    if name != "dynamic_qft":
        return circuit
    wave = QuantumCircuit(size)
    wave.h(range(size))
    for qubit in range(size):
        wave.p(-11 * np.pi / 2**qubit, size - 1 - qubit)
    wave.barrier()
    return circuit.compose(wave, front=True)


def distance_and_kept(circuit, backend, ideal, is_kept=lambda key: True):
    """Return the total variation distance of the kept shots from ``ideal``, and their share."""
    width = len(next(iter(ideal)))
    has_flags = circuit.cregs[-1].name == "flags"
    kept = defaultdict(float)
    for key, chance in rough.distribution(circuit, backend).items():
        if is_kept(key) and not (has_flags and "1" in key[:-width]):
            kept[key[-width:]] += chance
    total = sum(kept.values())
    return sum(abs(kept[key] / total - ideal.get(key, 0)) for key in {*kept, *ideal}) / 2, total


def without_control_flow(circuit, target):
    """Return the circuit as late as possible, with a stand-in for each ``if_else``, and those.

    Qiskit's scheduling refuses control flow, and ignores that a stand-in waits for its bits. So
    the waits are written as delays here. ``target`` gains the stand-ins, with their lengths.
    """
    backwards, hidden, free = circuit.copy_empty_like(), {}, defaultdict(int)

    def wait(qubits, until):
        for qubit in qubits:
            if until > free[qubit]:
                backwards.delay(until - free[qubit], qubit)

    for item in reversed(circuit.data):
        alone = circuit.copy_empty_like()
        alone.append(item)
        seconds = max(rough.Timeline(alone, target).free.values()) * TICK
        start = max(free[wire] for wire in (*item.qubits, *item.clbits))
        wait(item.qubits, start)
        free.update(dict.fromkeys([*item.qubits, *item.clbits], start + round(seconds / target.dt)))
        if item.name == "if_else":
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            stand_in = Instruction(f"hidden_{len(hidden)}", len(qubits), len(item.clbits), [])
            target.add_instruction(stand_in, {qubits: InstructionProperties(seconds)})
            hidden[stand_in.name] = item
            backwards.append(item.replace(operation=stand_in))
        else:
            backwards.append(item)
    wait(circuit.qubits, max(free.values()))
    return backwards.reverse_ops(), hidden


def qiskit_schedules(circuit, backend):
    """Return the circuit as late as possible, and then with each of Qiskit's decouplings."""
    target, opaque, hidden = backend.target, circuit, {}
    if "if_else" in circuit.count_ops():
        target = copy.deepcopy(target)
        opaque, hidden = without_control_flow(circuit, target)
    paddings = [
        passes.PadDelay(target=target),
        passes.PadDynamicalDecoupling(target=target, dd_sequence=[XGate()] * 2),
        passes.ContextAwareDynamicalDecoupling(target),
    ]
    results = []
    for padding in paddings:
        padded = PassManager([passes.ALAPScheduleAnalysis(target=target), padding]).run(opaque)
        results.append(circuit.copy_empty_like())
        for item in padded.data:
            results[-1].append(hidden.get(item.name, item))
    return results


def paulice_cell(circuit, backend, ideal, most_checks):
    """Return the best of qiskit-paulice's circuits, each with our decoupling."""
    from qiskit_paulice import NoiseModel, add_pauli_checks
    from qiskit_paulice.layout import get_check_qubits

    used = circuit.layout.final_index_layout()
    targets, ancillas = (qubits[:most_checks] for qubits in get_check_qubits(backend, used))
    noise = NoiseModel.from_backend(backend, used, uniform_gate_noise=True)
    found = []
    for checked in add_pauli_checks(circuit, targets, noise, ancilla_qubits=ancillas, seed=0)[1:]:
        same_qubits = list(range(backend.num_qubits))
        native = transpile(
            checked.circuit, backend, initial_layout=same_qubits, optimization_level=1
        )
        decoupled = rq.protect_circuit(native, backend, min_acceptance=1)
        syndrome = checked.get_postselection_method()
        found.append(
            distance_and_kept(decoupled, backend, ideal, lambda k, s=syndrome: not s(k).any())
        )
    return cell(*min(found)) if found else "no check found"


def cell(distance, kept):
    """Return a distance with the share of shots kept."""
    return f"{distance:.4f} at {kept:.0%}"


def row(name, size, backend):
    """Return one circuit's line of the table."""
    logical = benchmark(name, size)
    circuit = transpile(logical, backend, optimization_level=2, seed_transpiler=0)
    ideal = rough.distribution(circuit, backend, effects=rough.NOISELESS)
    decoupled = rq.protect_circuit(circuit, backend, min_acceptance=1)
    spare = MOST_QUBITS - len(decoupled.metadata["protection"]["qubits"])
    limits = {"min_acceptance": MIN_ACCEPTANCE, "max_helpers": spare}
    protected, moved = rq.protect_circuit([circuit, logical], backend, **limits)
    plain, *theirs = (
        distance_and_kept(one, backend, ideal)[0] for one in qiskit_schedules(circuit, backend)
    )
    ours = distance_and_kept(decoupled, backend, ideal)[0]
    distance, kept = distance_and_kept(protected, backend, ideal)
    return [
        f"`{name}`, {size}",
        *(f"{value:.4f}" for value in (plain, min(theirs), ours, distance)),
        f"{kept:.0%}",
        f"{min(*theirs, ours) / distance:.2f}",
        cell(*distance_and_kept(moved, backend, ideal)),
        paulice_cell(circuit, backend, ideal, spare) if name in CLIFFORD else "",
    ]


def main():
    """Write the table."""
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help="only print these circuits")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    backend, rows = FakeBoston(), [HEAD]
    for name in ["quick"] if arguments.quick else arguments.names or CIRCUITS:
        rows.append(row(name, CIRCUITS.get(name, 2), backend))
    if arguments.names:
        print_table(rows)
        return
    write_table(arguments.out, "circuits", rows)
    example = rq.protect_circuit(qasm3.load(EXAMPLES / "fourier.qasm"), backend)
    save_figure(arguments.out, "waits", rq.report.plot_waits(example))


if __name__ == "__main__":
    main()
