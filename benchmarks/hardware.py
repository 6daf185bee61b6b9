"""Set the model's predictions beside results from real IBM devices.

The results are Thomas Wicht's (repository Kesendo/R-equals-C-Psi-squared, CC BY 4.0), and are not
shipped. The folder holds the files that docs/noise-model.md names.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

import qiskit_robust_qec as rq
from benchmarks.output import parser, write_table

HEAD = ["Figure", "Qubits", "Model", "Measured", "Measured / model"]
# What the model takes for a superconducting device that does not list them, in hertz.
DETUNING = 8e3
ZZ = 4e3
# The experiment turned each qubit's frame on purpose, by this many hertz.
PROGRAMMED_OFFSETS = {"100": 30e3, "010": 50e3, "001": 90e3}
GHZ_TIME_US = 30


def only_file(folder, pattern):
    """The one file of that pattern."""
    paths = list(folder.glob(pattern))
    if len(paths) != 1:
        raise SystemExit(f"{folder} must hold one file {pattern}, but holds {len(paths)}.")
    return paths[0]


def read(path):
    """The content of a JSON file."""
    return json.loads(path.read_text("utf-8"))


def row(figure, device, qubits, model, measured, form):
    """One line of the table."""
    names = f"{device} {', '.join(map(str, qubits))}"
    return [figure, names, form.format(model), form.format(measured), f"{measured / model:.2f}"]


def decay_time(times, values):
    """The time constant of an exponential. Its height is free, to take up the readout errors."""
    return -1 / np.polyfit(times, np.log(values), 1)[0]


def after(noise, state):
    """The density matrix that the noise leaves."""
    return DensityMatrix(state).evolve(noise.to_channel())


def ghz_state(size):
    """The equal superposition of all zeros and all ones."""
    return (Statevector.from_label("0" * size) + Statevector.from_label("1" * size)) / np.sqrt(2)


def share_of_ones(counts, place):
    """The share of shots whose bit at that place, counted from the right, is 1."""
    return sum(n for bits, n in counts.items() if bits[-1 - place] == "1") / sum(counts.values())


def relaxation_rows(folder):
    """T1, as the median over the blocks of shots, against the calibration before them."""
    data = read(only_file(folder, "kingston_t1_*.json"))
    calibration = only_file(folder, "ibm_kingston_calibrations_*.csv")
    times = data["taus_us"]
    for place, qubit in enumerate(data["phys"]):
        noise = rq.noise.from_calibration(calibration, [qubit], duration=times[-1] * 1e-6)
        survival = after(noise, Statevector.from_label("1")).probabilities()[1]
        fits = []
        for block in data["blocks"]:
            contrasts = [
                share_of_ones(block["counts"][f"prep1_tau{time:g}"], place)
                - share_of_ones(block["counts"][f"prep0_tau{time:g}"], place)
                for time in times
            ]
            fits.append(decay_time(times, contrasts))
        model = -times[-1] / np.log(survival)
        yield row("T1", "Kingston", [qubit], model, np.median(fits), "{:.0f} µs")


def bell_rows(folder):
    """The time in which a Bell pair's coherence falls by a factor of e."""
    for run in read(only_file(folder, "kingston_bell_*.json"))["pair_runs"].values():
        pair = run["pair"]
        points = run["trajectory"]
        times = np.array([point["t_us"] for point in points])
        measured = np.array([np.hypot(p["rho2_real"][0][3], p["rho2_imag"][0][3]) for p in points])
        t1 = 1e-6 * np.array(pair["T1_us"])
        t2 = 1e-6 * np.array(pair["T2_us"])
        noises = [rq.noise.from_relaxation(t1, t2, duration=time * 1e-6) for time in times]
        model = decay_time(times, [abs(after(noise, ghz_state(2)).data[0, 3]) for noise in noises])
        for figure, count in [("Bell coherence time", None), ("… without the last point", -1)]:
            fitted = decay_time(times[:count], measured[:count])
            yield row(figure, "Kingston", pair["qubits"], model, fitted, "{:.0f} µs")


def fringe(point, key):
    """One qubit's ⟨X⟩ + i⟨Y⟩."""
    return complex(point["X"][key], point["Y"][key])


def detuning_rows(runs):
    """The size of each fringe's frequency, less the programmed offset."""
    trials = np.linspace(-40e3, 40e3, 1601)
    sizes = []
    qubits = []
    for run in runs:
        points = run["dataset"]["A"]
        times = 1e-6 * np.array([point["t_us"] for point in points])
        qubits += run["path"]
        for key, offset in PROGRAMMED_OFFSETS.items():
            waves = np.exp(-2j * np.pi * np.outer(offset + trials, times))
            overlaps = np.abs(waves @ [fringe(point, key) for point in points])
            sizes.append(abs(trials[overlaps.argmax()]))
    for name, statistic in [("least", np.min), ("median", np.median), ("greatest", np.max)]:
        measured = statistic(sizes) / 1e3
        yield row(f"Detuning, {name}", "Marrakesh", qubits, DETUNING / 1e3, measured, "{:.1f} kHz")


def zz_rows(folder):
    """The size of the ZZ of each coupled pair, as the experiment's own fits give it."""
    data = read(only_file(folder, "marrakesh_zz_*.json"))
    for first in range(2):
        measured = abs(data["zz"][f"zeta{first}{first + 1}_khz"])
        pair = data["path"][first : first + 2]
        yield row("ZZ, in size", "Marrakesh", pair, ZZ / 1e3, measured, "{:.1f} kHz")


def ghz_rows(runs):
    """A GHZ state's coherence over the product of the three in |+++⟩.

    Independent dephasing cancels in it, and T1 nearly does, so the snapshot's age hardly matters.
    """
    backend = FakeMarrakesh()
    for run in runs:
        ratios = {
            point["t_us"]: np.hypot(point["ghz0"], point["ghz90"])
            / np.prod([abs(fringe(point, key)) for key in PROGRAMMED_OFFSETS])
            for point in run["dataset"]["A"]
        }
        noise = rq.noise.from_backend(
            backend, run["path"], duration=GHZ_TIME_US * 1e-6, zz=ZZ, detuning=0
        )
        product = after(noise, Statevector.from_label("+++"))
        singles = [partial_trace(product, others).data[0, 1] for others in ([1, 2], [0, 2], [0, 1])]
        model = 2 * abs(after(noise, ghz_state(3)).data[0, 7]) / np.prod(2 * np.abs(singles))
        # Dividing by the first point takes out the errors of preparation and readout.
        measured = ratios[GHZ_TIME_US] / ratios[0]
        figure = f"GHZ over product, {GHZ_TIME_US} µs"
        yield row(figure, "Marrakesh", run["path"], model, measured, "{:.2f}")


def comparison(folder):
    """All the table's rows."""
    runs = [read(only_file(folder, f"marrakesh_ramsey_q{first}_*.json")) for first in (2, 93)]
    return [
        *relaxation_rows(folder),
        *bell_rows(folder),
        *detuning_rows(runs),
        *zz_rows(folder),
        *ghz_rows(runs),
    ]


def main():
    """Write the table."""
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path, help="the folder of results from real devices")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    write_table(options.out, "hardware", [HEAD, *comparison(options.folder)])


if __name__ == "__main__":
    main()
