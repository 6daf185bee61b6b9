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
from .judging import distance_and_kept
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
DYNAMIC = {"dynamic_qft", "iqpe", "ghz_dynamic"}
HELPERS, MOST_QUBITS, MIN_ACCEPTANCE = 4, 11, 0.75
#: The largest circuits are pooled over one choice of signs and its opposite, which is quicker.
PAIRED = rough.Effects(runs="pair")
HEAD = ["Circuit", "Fixed parity", "Plain", "Qiskit's decoupling", "Our decoupling"]
HEAD += ["Gain with codes", "Gain with checks too", "Gain with our layout too"]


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


def has_fixed_parity(ideal):
    """Return whether some sum of the bits is the same in all ideal outcomes."""
    outcomes = [int(key.replace(" ", ""), 2) for key, chance in ideal.items() if chance > 1e-9]
    masks = range(1, 2 ** len(next(iter(ideal)).replace(" ", "")))
    return any(
        len({(mask & outcome).bit_count() % 2 for outcome in outcomes}) == 1 for mask in masks
    )


def figures(name, size, backend):
    """Return a circuit's ideal outcomes, and the distance and acceptance of each way to run it."""
    logical = benchmark(name, size)
    circuit = transpile(logical, backend, optimization_level=2, seed_transpiler=0)
    ideal = rough.distribution(circuit, backend, effects=rough.NOISELESS)
    decoupled = rq.protect_circuit(circuit, backend, min_acceptance=1)
    spare = MOST_QUBITS - len(decoupled.metadata["protection"]["qubits"])

    def judged(one, **options):
        if options:
            one = rq.protect_circuit(one, backend, min_acceptance=MIN_ACCEPTANCE, **options)
        effects = PAIRED if options.get("max_helpers", 0) > HELPERS else rough.ROUGH
        return distance_and_kept(one, backend, ideal, effects)

    plain, *theirs = map(judged, qiskit_schedules(circuit, backend))
    found = {
        "plain": plain,
        "theirs": min(theirs),
        "decoupled": judged(decoupled),
        "waits": judged(circuit, max_helpers=HELPERS),
        "checks": judged(circuit, max_helpers=HELPERS, checks=True),
        "layout": judged(logical, max_helpers=spare, checks=True),
    }
    return ideal, found


def gains_of(found):
    """Return the gain of each kind of protection over the better decoupling."""
    rival = min(found["theirs"][0], found["decoupled"][0])
    return [rival / found[way][0] for way in ("waits", "checks", "layout")]


def row(name, size, ideal, found):
    """Return one circuit's line of the table."""
    unprotected = (f"{found[way][0]:.4f}" for way in ("plain", "theirs", "decoupled"))
    kept = (found[way][1] for way in ("waits", "checks", "layout"))
    protected = (
        f"{gain:.2f} at {share:.0%}" for gain, share in zip(gains_of(found), kept, strict=True)
    )
    return [f"`{name}`, {size}", "yes" * has_fixed_parity(ideal), *unprotected, *protected]


def main():
    """Write the table."""
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help="only print these circuits")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    backend, rows, static = FakeBoston(), [HEAD], []
    for name in ["quick"] if arguments.quick else arguments.names or CIRCUITS:
        ideal, found = figures(name, size := CIRCUITS.get(name, 2), backend)
        rows.append(row(name, size, ideal, found))
        static += [] if name in DYNAMIC else [gains_of(found)]
    means = np.exp(np.log(static or [[1, 1, 1]]).mean(axis=0))
    rows.append(["Geometric mean of the static ones", *[""] * 4, *(f"{m:.2f}" for m in means)])
    if arguments.names:
        print_table(rows)
        return
    write_table(arguments.out, "circuits", rows)
    example = rq.protect_circuit(qasm3.load(EXAMPLES / "fourier.qasm"), backend, checks=True)
    save_figure(arguments.out, "waits", rq.report.plot_waits(example))


if __name__ == "__main__":
    main()
