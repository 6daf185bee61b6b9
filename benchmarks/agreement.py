"""How often a memory experiment raises a false alarm, and whether it finds a faulty qubit.

Counts are drawn from the exact distributions of `benchmarks.rough`, which shares no code with the
prediction. Each rough device has its own fixed signs of detuning and pulse error.
"""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from qiskit.providers import QubitProperties
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qiskit_robust_qec as rq
from benchmarks.output import parser, write_table
from benchmarks.rough import ROUGH, SMOOTH, distribution
from qiskit_robust_qec.experiments.memory._agreement import SIGNIFICANCE, MatchingDevices
from qiskit_robust_qec.experiments.memory._circuits import MemoryCircuits
from qiskit_robust_qec.experiments.memory._outcomes import MemoryOutcomes
from qiskit_robust_qec.experiments.memory._suspects import likely_faults

SHOTS = (1000, 10_000, 100_000)
FAULTY = 22


def boston_with(times):
    """FakeBoston, where some qubits have another T1 and T2."""
    backend = FakeBoston()
    figures = list(backend.target.qubit_properties)
    for qubit, pair in times.items():
        figures[qubit] = QubitProperties(*pair)
    backend.target.qubit_properties = figures
    return backend


def drawn(chances, shots, generator):
    """Each circuit's counts, from its exact distribution."""
    outcomes = []
    for own in chances:
        weights = np.maximum(list(own.values()), 0)
        counts = generator.multinomial(shots, weights / weights.sum())
        keys = [int(key.replace(" ", ""), 2) for key in own]
        outcomes.append(Counter(dict(zip(keys, counts.tolist(), strict=True))))
    return outcomes


def main():
    """Write the table."""
    options = parser(__doc__)
    options.add_argument("--circuits", help="saved circuits for FakeBoston, in place of a search")
    arguments = options.parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    backend, generator = FakeBoston(), np.random.default_rng(0)
    runs, kinds = (2, 1) if arguments.quick else (100, 10)
    if arguments.circuits:
        trained = rq.load(arguments.circuits)
    else:
        qubits = [22, 23] if arguments.quick else [22, 23, 16, 21, 24]
        trained = rq.protect(backend, duration=2e-5, min_acceptance=0.8, qubits=qubits, seed=0)
    planned = MemoryCircuits(trained, backend, None, None, 1, None)
    outcomes = MemoryOutcomes(planned)
    devices = MatchingDevices(outcomes)
    rough = [replace(ROUGH, readout="directed", runs=1, seed=seed) for seed in range(kinds)]
    t1, t2 = (getattr(backend.target.qubit_properties[FAULTY], name) for name in ("t1", "t2"))
    halved, fallen = (boston_with({FAULTY: pair}) for pair in ((t1 / 2, t2 / 2), (25e-6, 30e-6)))
    cases = {
        "Aer's model, as calibrated": (backend, [SMOOTH], runs),
        "Full model, as calibrated": (backend, rough, runs),
        "Full model, with T1 and T2 of qubit 22 halved": (halved, rough[:2], max(runs // 10, 1)),
        "Full model, with T1 = 25 µs and T2 = 30 µs on qubit 22": (
            fallen,
            rough[:2],
            max(runs // 10, 1),
        ),
    }
    rows = [["Device", "Runs", *(f"{shots:,} shots" for shots in SHOTS)]]
    for name, (device, all_effects, count) in cases.items():
        exact = [
            [distribution(circuit, device, effects=effects) for circuit in planned.circuits]
            for effects in all_effects
        ]
        rows.append([name, count])
        for shots in SHOTS:
            alarms, found = 0, 0
            for run in range(count):
                counts = outcomes.counted(drawn(exact[run % len(exact)], shots, generator))
                if devices.test(counts).p_value >= SIGNIFICANCE:
                    continue
                alarms += 1
                if device is not backend:
                    faults = likely_faults(devices, counts)
                    named = {fault.qubit for alike in faults for fault in alike}
                    found += FAULTY in named and len(named) <= 2
            rows[-1].append(f"{alarms}" if device is backend else f"{alarms} ({found})")
    write_table(arguments.out, "agreement", rows)


if __name__ == "__main__":
    main()
