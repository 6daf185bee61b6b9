"""Set SimulatedSampler beside a real device's checked circuits, and time it.

    python -m benchmarks.simulated_sampler FOLDER

The folder holds ``measured.json`` and the circuits that it names: runs on IBM Kingston by
S. Martiel and A. Javadi-Abhari (arXiv:2504.15725; repository ajavadia/spacetime-checks,
Apache-2.0), as OpenQASM 2 with the helpers read into ``flags``. Without a folder, only the times
are measured.
"""

import json
import time
from pathlib import Path

from qiskit import qasm2, qasm3, transpile
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeKingston

import qiskit_robust_qec as rq

from . import output

FOURIER = Path(__file__).resolve().parents[1] / "examples" / "fourier.qasm"


def acceptance_rows(folder, shots):
    """Return the table of the shots kept, simulated and measured, for each number of checks."""
    measured, backend = json.loads((folder / "measured.json").read_text("utf-8")), FakeKingston()
    sampler = rq.SimulatedSampler(backend, seed=0)
    rows = [["Checks", "Qubits", "Two-qubit gates", "Method", "Simulated", "Device", "Ratio"]]
    for run in measured["runs"]:
        if not run["helpers"]:
            continue
        circuit = qasm2.load(
            folder / run["file"], custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        )
        layout = measured["layout"][: circuit.num_qubits]
        placed = transpile(
            circuit, backend, initial_layout=layout, optimization_level=1, seed_transpiler=0
        )
        (result,) = sampler.run([placed], shots=shots).result()
        kept = result.data.flags.get_int_counts().get(0, 0) / shots
        sizes = [
            run["helpers"] // 2,
            len({q for item in circuit.data for q in item.qubits}),
            placed.count_ops()["cz"],
        ]
        shares = [f"{kept:.1%}", f"{run['acceptance']:.1%}", f"{kept / run['acceptance']:.2f}"]
        rows.append([*sizes, result.metadata["method"], *shares])
    return rows


def speed_rows(their_shots, our_shots):
    """Return the table of CPU times for the Fourier example, protected with four helpers."""
    backend = FakeBoston()
    circuit = transpile(qasm3.load(FOURIER), backend, optimization_level=2, seed_transpiler=1)
    protected = rq.protect_circuit(circuit, backend, max_helpers=4)

    def seconds(make_sampler, shots):
        start = time.process_time()
        make_sampler(backend).run([protected], shots=shots).result()
        return time.process_time() - start

    ours, theirs = seconds(rq.SimulatedSampler, our_shots), seconds(SamplerV2, their_shots)
    start = time.process_time()
    shots = rq.compare(qasm3.load(FOURIER), backend, max_helpers=4, seed=0).shots
    whole = time.process_time() - start
    return [
        ["Run", "Shots", "CPU time", "Share of the first"],
        ["`SamplerV2(FakeBoston())`", f"{their_shots:,}", f"{theirs:.1f} s", "1"],
        ["`SimulatedSampler`", f"{our_shots:,}", f"{ours:.1f} s", f"{ours / theirs:.3f}"],
        [
            "`compare`, with its planning",
            f"3 × {shots:,}",
            f"{whole:.1f} s",
            f"{whole / theirs:.2f}",
        ],
    ]


def main():
    parser = output.parser(__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the device's circuits and results")
    parser.add_argument("--no-times", action="store_true", help="leave out the table of times")
    arguments = parser.parse_args()
    if arguments.folder is not None:
        rows = acceptance_rows(arguments.folder, 1000 if arguments.quick else 150_000)
        output.write_table(arguments.out, "sampler_acceptance", rows)
    if not arguments.no_times:
        rows = speed_rows(1 if arguments.quick else 100, 10_000)
        output.write_table(arguments.out, "sampler_speed", rows)


if __name__ == "__main__":
    main()
