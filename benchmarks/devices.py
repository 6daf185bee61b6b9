"""Run protect on every snapshot with cz and on vendors' files, and list wins and losses alike."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from qiskit.providers import BackendV2
from qiskit_ibm_runtime import fake_provider

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices.idling._device_noise import DeviceNoise, is_superconducting
from qiskit_robust_qec.schedules._conditions import StorageConditions
from qiskit_robust_qec.support._summary import share_text, time_text
from qiskit_robust_qec.support._verdicts import outcome_of
from qiskit_robust_qec.support._workers import InProcess

from . import rough
from .output import parser, save_figure, write_table

# Each device idles for the longest of these times that leaves its best qubit this much error.
IDLES = [base * 10.0**power for power in range(-7, 1) for base in (1, 2, 5)]
MOST_BARE_ERROR = 0.035
# Ions have poorer gates and far longer lives, so codes have their chance later.
ION_IDLE = 0.4
# Lengths for the files that have none: one-qubit gate, and two-qubit gate.
ASSUMED_LENGTHS = {"iqm": (32e-9, 60e-9), "rigetti": (40e-9, 72e-9), "ibm": (36e-9, 400e-9)}
HEAD = [
    *("Device", "Idle time", "Best qubit", "Every shot kept", "At least 80% kept"),
    *("Kept", "Gates", "Second simulator", "Aer differs"),
]


def snapshots() -> Iterator[BackendV2]:
    """Every bundled device whose two-qubit gate is cz."""
    for _, kind in sorted(vars(fake_provider).items()):
        if getattr(kind, "backend_name", None) and "cz" in (backend := kind()).operation_names:
            yield backend


def file_device(path: Path) -> BackendV2:
    """A file with the assumed lengths, and with its echo T2 where it has one."""
    one, two = ASSUMED_LENGTHS.get(rq.load_device(path).name.split("_")[0], ASSUMED_LENGTHS["ibm"])
    return rq.load_device(path, one_qubit_duration=one, two_qubit_duration=two, echo_t2=True)


def idle_time(backend: BackendV2) -> float:
    """A time that makes devices comparable."""
    chips = (Chip(backend),)
    if not is_superconducting(chips[0]):
        return ION_IDLE
    errors = {
        idle: 1 - StorageConditions(chips, idle, DeviceNoise()).best_bare_qubit()[1]
        for idle in IDLES
    }
    return max(idle for idle, error in errors.items() if error <= MOST_BARE_ERROR)


def outcome(result: rq.TrainedCircuits) -> str:
    """The gain, and what it amounts to."""
    if not result.two_qubit_gates:
        return "loss"
    word = outcome_of(result.gain)
    if word == "win" and any("Ramsey" in note for note in result.notes):
        return f"{result.gain:.2f}×, over a qubit with no echo"
    return f"**{result.gain:.2f}×**" if word == "win" else f"{word}, {result.gain:.2f}×"


def rough_gain(result: rq.TrainedCircuits, backend: BackendV2) -> str:
    """The gain and the shots kept in a simulation of the same effects that shares no code."""
    chip = Chip(backend)
    if any(chip.figures("measure", (qubit,)).duration is None for qubit in result.qubits):
        return "not run"  # The simulation needs the length of a readout.
    model, qubits = DeviceNoise.checked(chip, True, None), sorted(result.qubits)
    zz = {(qubits[a], qubits[b]): hertz for (a, b), hertz in model.acting_zz(chip, qubits).items()}
    effects = rough.Effects(zz=zz, detuning=model.detuning, pulse_error=model.pulse_error)
    wires = result.qubits, result.input_qubit, result.output_qubit
    found = rough.memory_figures(result.circuit(), *wires, result.decoder, backend, effects=effects)
    gain = (1 - result.device_bare_fidelity) / found.infidelity
    return f"{gain:.2f}×, {share_text(found.acceptance)}"


def row(backend: BackendV2, idle: float, max_qubits: int) -> tuple[list[str], rq.TrainedCircuits]:
    """Both acceptances, each by a call of its own. The last cells are for 80%."""
    options = {"duration": idle, "max_qubits": max_qubits, "seed": 0, "executor": InProcess()}
    whole, began = rq.protect(backend, **options), time.process_time()
    most = rq.protect(backend, min_acceptance=0.8, **options)
    seconds, date = time.process_time() - began, most.calibration_date
    differs = max(abs(r.aer_fidelity - r.fidelity) / r.infidelity for r in (whole, most))
    cells = [
        f"{backend.name}, {date:%Y-%m-%d}" if date else backend.name,
        time_text(idle).replace("us", "µs"),
        f"{1 - most.device_bare_fidelity:.2e}",
        outcome(whole),
        outcome(most),
        share_text(most.acceptance),
        str(most.two_qubit_gates),
        rough_gain(most, backend),
        f"{differs:.2%}",
    ]
    print(*cells, f"{seconds:.0f} s of CPU at 80%", sep=" | ", flush=True)
    return cells, most


def main() -> None:
    """Write the table, and plot the best row's trade."""
    arguments = parser(__doc__)
    arguments.add_argument("files", type=Path, nargs="*", help="calibration files to add")
    arguments.add_argument("--only", nargs="+", metavar="NAME", help="run just these devices")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    devices = [fake_provider.FakePrague()] if options.quick else list(snapshots())
    devices += map(file_device, options.files)
    devices = [device for device in devices if not options.only or device.name in options.only]
    rows = [row(device, idle_time(device), 2 if options.quick else 5) for device in devices]
    best = max((result for _, result in rows), key=lambda result: result.gain)
    figure = rq.report.plot_tradeoff(best)
    figure.suptitle(f"{best.device}, {time_text(best.duration)}", fontsize="medium")
    save_figure(options.out, "tradeoff", figure)
    write_table(options.out, "devices", [HEAD, *(cells for cells, _ in rows)])


if __name__ == "__main__":
    main()
