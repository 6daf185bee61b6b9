"""Reproduce the figures and the table of Kosut, Shabani and Lidar."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import loky
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._linalg import Array
from qiskit_robust_qec.core._threads import one_thread

from .output import parser, save_figure, write_table

WHOLE_RANGE = np.arange(1, 20) / 20
POINTS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9)
READINGS = {
    "shared": "DFS-4, the same unitary for all qubits",
    "pattern": "Five qubits, a unitary on each pattern's qubits",
    "fresh": "Five qubits, fresh one-qubit unitaries for each pattern",
    "qubit": "Five qubits, one fixed unitary for each qubit",
}
CURVES = {"average-case recovery": "^", "iterated, average case": "D", "iterated, at each p": "o"}
# The fast search is run on this share of the draws, at these points.
FAST_SHARE, FAST_POINTS = 10, (0.01, 0.1, 0.5)


def figure_1(out: Path) -> None:
    """The five-qubit code under bit flips."""
    code = rq.codes.five_qubit()
    light, heavy = ([rq.noise.bit_flips(5, p, max_weight=w) for p in WHOLE_RANGE] for w in (2, 3))
    standard = rq.optimize_recovery(light, code, method="standard")
    for_light, for_heavy = rq.optimize_recovery(light, code), rq.optimize_recovery(heavy, code)
    curves = [
        ("standard recovery, weight 2", "-", standard.evaluate_members(light)),
        ("standard recovery, weight 3", "-", standard.evaluate_members(heavy)),
        ("optimal, weight 2", "s-", [d.fidelity for d in rq.sweep(light, fixed_code=code)]),
        ("average case, weight 2", "x:", for_light.member_fidelities),
        ("optimal, weight 3", "o-", [d.fidelity for d in rq.sweep(heavy, fixed_code=code)]),
        ("average case, weight 3", "^:", for_heavy.member_fidelities),
        ("weight-2 recovery on weight 3", "*--", for_light.evaluate_members(heavy)),
    ]
    figure = Figure(figsize=(8.5, 4), layout="constrained")
    ax = figure.subplots()
    for label, style, values in curves:
        ax.plot(WHOLE_RANGE, values, style, label=label, fillstyle="none")
    ax.set(xlabel="bit-flip probability p", ylabel="fidelity")
    ax.grid(alpha=0.25)
    figure.legend(loc="outside right center", fontsize="small")
    save_figure(out, "figure1", figure)


def one_draw(reading: str, seed: int) -> tuple[Array, list[float]]:
    """The infidelity of the baseline and of each curve, and for some draws of the fast search."""
    code, plain = (
        (rq.codes.dfs4(), "decode") if reading == "shared" else (rq.codes.five_qubit(), "standard")
    )
    noise = partial(rq.noise.random_unitary_errors, code.num_qubits or 0, draw=reading, seed=seed)
    at_points = [noise(p) for p in POINTS]
    # Every p has the same unitaries, so the mean channel is those with the mean probabilities.
    chances = np.mean([np.abs(noise(p).operators) ** 2 for p in WHOLE_RANGE], axis=0)
    mean = rq.noise.from_kraus(np.sqrt(chances) * np.exp(1j * np.angle(at_points[0].operators)))
    # Five significant digits of the fidelity, as in the paper.
    iterated = partial(rq.optimize, code=code, method="gamma_approximation", tol=5e-6)
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.ConvergenceWarning)
        fixed = [rq.optimize_recovery(mean, code, method=m, tol=1e-6) for m in (plain, "fast")]
        rows = [design.evaluate_members(at_points) for design in (*fixed, iterated(mean))]
        rows.append(np.array([iterated(member).fidelity for member in at_points]))
        search = partial(rq.optimize, code=code, restarts=0, seed=0, max_iterations=150)
        fast = [search(noise(p)).infidelity for p in FAST_POINTS if seed % FAST_SHARE == 0]
    return np.maximum(1 - np.array(rows), 1e-12), fast


def draw_reading(ax: Axes, reading: str, losses: Array) -> None:
    """Mean fidelity with one standard deviation, and the gains as an inset."""
    inset = ax.inset_axes((0.13, 0.09, 0.4, 0.3))
    plain = "decoding" if reading == "shared" else "standard recovery"
    mean, spread = losses.mean(axis=0), losses.std(axis=0)
    for k, (label, marker) in enumerate({plain: "s", **CURVES}.items()):
        style = {"marker": marker, "color": f"C{k}", "fillstyle": "none", "linewidth": 1}
        ax.errorbar(
            np.add(POINTS, 0.004 * k), 1 - mean[k], spread[k], capsize=2, label=label, **style
        )
        if k:
            inset.semilogy(POINTS, mean[0] / mean[k], markersize=3, **style)
    inset.set_title("gain: ratio of infidelities", fontsize="x-small", pad=2)
    inset.tick_params(labelsize="x-small", which="both")
    inset.minorticks_off()
    inset.set_ylim(0.02, max(100, 2 * inset.get_ylim()[1]))
    inset.axhline(1, color="0.6", linewidth=0.5)
    ax.set(
        xlabel="error probability p", ylabel="fidelity", ylim=(-0.25, 1.03), yticks=np.arange(6) / 5
    )


def figures_2_and_3(out: Path, draws: int, readings: list[str]) -> None:
    """The random unitary errors, under each reading of how they are drawn."""
    table = [["Errors", "Method", *(f"p = {p}" for p in FAST_POINTS)]]
    figures = {"figure2": readings[:1], "figure3": readings[1:]}
    columns = [POINTS.index(p) for p in FAST_POINTS]
    with loky.ProcessPoolExecutor() as pool:
        for name, panels in figures.items():
            figure = Figure(figsize=(max(4.6 * len(panels), 6), 4.8), layout="constrained")
            for ax, reading in zip(
                figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
            ):
                results = list(pool.map(partial(one_draw, reading), range(draws)))
                losses = np.array([rows for rows, _ in results])
                draw_reading(ax, reading, losses)
                ax.set_title(READINGS[reading], fontsize="medium")
                mean = losses.mean(axis=0)[:, columns]
                fast = np.mean([values for _, values in results if values], axis=0)
                gains = dict(zip(CURVES, mean[0] / mean[1:], strict=True))
                gains["fast search"] = losses[::FAST_SHARE, 0][:, columns].mean(
                    axis=0
                ) / np.maximum(fast, 1e-12)
                for k, (method, values) in enumerate(gains.items()):
                    cells = [
                        f"{v:.3g}" if v < 1000 else f"{v:.0f}" if v < 1e6 else "over 10⁶"
                        for v in values
                    ]
                    table.append(["" if k else READINGS[reading], method, *cells])
            figure.legend(
                *ax.get_legend_handles_labels(),
                loc="outside lower center",
                ncols=2 if len(panels) < 2 else 4,
            )
            save_figure(out, name, figure)
    write_table(out, "paper_gains", table)


def table_1(out: Path, qubits: int) -> None:
    """Time and fidelity of each method, on one problem."""
    noise = rq.noise.random_unitary_errors(qubits, 0.1, seed=0)
    code = rq.codes.dfs4() if qubits == 4 else rq.codes.repetition(qubits)
    recovery = rq.optimize_recovery(noise, code).recovery
    jobs: dict[str, tuple[Callable[..., rq.Design], list[str]]] = {
        "recovery": (
            partial(rq.optimize_recovery, noise, code),
            ["fast", "primal", "dual", "gamma", "gamma_diagonal", "gamma_approximation"],
        ),
        "encoding": (
            partial(rq.optimize_encoding, noise, recovery),
            ["fast", "primal", "dual", "relaxed"],
        ),
    }
    rows = [["Problem", "`method`", "Infidelity", "Time, relative to `fast`"]]
    rq.optimize_recovery(rq.noise.bit_flips(1, 0.1), np.eye(2), method="primal")  # Imports cvxpy.
    for problem, (job, methods) in jobs.items():
        seconds = {}
        for method in methods:
            began = time.process_time()
            with one_thread():
                design = job(method=method, tol=1e-6)
            seconds[method] = time.process_time() - began
            ratio = seconds[method] / seconds["fast"]
            rows.append(
                [problem, f"`{method}`", f"{design.infidelity:.6f}", f"{ratio:.{int(ratio < 10)}f}"]
            )
    write_table(out, "paper_methods", rows)


def main() -> None:
    """Draw everything."""
    options = parser(__doc__).parse_args()
    figure_1(options.out)
    table_1(options.out, 3 if options.quick else 4)
    figures_2_and_3(options.out, 2 if options.quick else 100, list(READINGS))


if __name__ == "__main__":
    main()
