"""Design on a real history's earlier days and score on the later ones, all over the chip."""

from __future__ import annotations

import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import scipy.stats

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._linalg import Array
from qiskit_robust_qec.devices.formats._history import read_history
from qiskit_robust_qec.noise.measured._calibrations import History
from qiskit_robust_qec.support._summary import share_text
from qiskit_robust_qec.support._workers import InProcess, completed, workers

from .output import parser, print_table, save_figure, write_table

TRAIN, SCORED, IDLE, SIZE, REGION = 30, 31, 2e-6, 4, 13
SEARCH = {"restarts": 8, "seed": 0, "executor": InProcess()}
PROTECT = {"duration": 10e-6, "min_acceptance": 0.8, "seed": 0}
TAIL_ROUNDS = 8

Losses = dict[str, Array]


class Study(NamedTuple):
    """The last days of a history: the first ``train`` to design on, and ``scored`` after them."""

    path: Path
    train: int
    scored: int

    def days(self, qubits: Sequence[int]) -> History:
        """The noise of some qubits on those days."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rq.NoiseWarning)
            history = rq.noise.from_history(self.path, qubits, duration=IDLE)
        return history[-self.train - self.scored :]


def recent_first(earlier: History, half_life: float) -> rq.Design:
    """The average case, in which a day counts half as much for each half-life of its age."""
    ages = np.arange(len(earlier))[::-1]
    return rq.optimize(rq.Ensemble(earlier, 0.5 ** (ages / half_life)), **SEARCH)


def worst_share(earlier: History, share: float, start: rq.Design) -> rq.Design:
    """The best mean over the worst days. Each round gives the last design's worst more weight."""
    count, designs = max(round(share * len(earlier)), 1), [start]
    weights = np.zeros(len(earlier))
    for _ in range(TAIL_ROUNDS):
        weights[np.argsort(designs[-1].evaluate_members(earlier))[:count]] += 1
        options = {**SEARCH, "restarts": 0, "code": designs[-1]}
        designs.append(rq.optimize(rq.Ensemble(earlier, weights), **options))
    return max(designs, key=lambda design: np.sort(design.evaluate_members(earlier))[:count].mean())


def one_group(study: Study, qubits: Sequence[int]) -> tuple[rq.Backtest, Losses]:
    """The backtest, and the later days' infidelities under the objectives in between."""
    days = study.days(qubits)
    result, earlier = rq.backtest(days, train=study.train, **SEARCH), days[: study.train]
    designs = {f"half-life of {h} days": recent_first(earlier, h) for h in (3, 10)}
    for share in (0.5, 0.2):
        designs[f"worst {share:.0%} of days"] = worst_share(
            earlier, share, result.designs["average"]
        )
    later = days[study.train :]
    losses = {name: 1 - design.evaluate_members(later) for name, design in designs.items()}
    return result, {"average": 1 - result.fidelities["average"], **losses}


def bare_error(operators: Array) -> float:
    """The infidelity of one qubit's channel."""
    return float(1 - (abs(operators.trace(axis1=1, axis2=2)) ** 2).sum() / 4)


def one_region(study: Study, region: Sequence[int]) -> Losses:
    """The later days' infidelities of an average-case design, by how its qubits were chosen."""
    earlier = study.days(region)[: study.train]
    bare = np.array([[bare_error(qubit) for qubit in day.factors] for day in earlier])
    rules = {
        "mean error": bare.mean(axis=0),
        "latest day's error": bare[-1],
        "90% quantile": np.quantile(bare, 0.9, axis=0),
        "worst day's error": bare.max(axis=0),
    }
    chosen = {name: tuple(sorted(np.argsort(cost)[:SIZE].tolist())) for name, cost in rules.items()}
    losses = {}
    for places in set(chosen.values()):
        days = study.days([region[place] for place in places])
        design = rq.optimize(days[: study.train], **SEARCH)
        losses[places] = 1 - design.evaluate_members(days[study.train :])
    return {name: losses[places] for name, places in chosen.items()}


def ratio(groups: Sequence[Losses], name: str, baseline: str, figure: Callable = np.mean) -> str:
    """The geometric mean over the groups of one figure's ratio, with its 95% interval."""
    logs = np.log([figure(group[name]) / figure(group[baseline]) for group in groups])
    if name == baseline:
        return "1"
    half = scipy.stats.t.ppf(0.975, len(logs) - 1) * scipy.stats.sem(logs)
    return "{:.3f} ({:.3f} to {:.3f})".format(*np.exp(logs.mean() + np.array([0, -half, half])))


def strategies_table(results: Sequence[rq.Backtest]) -> list[list[str]]:
    """Each strategy against the average case, and how often the backtest rules it out."""
    groups = [{name: 1 - days for name, days in r.fidelities.items()} for r in results]
    contending = Counter(name for result in results for name in result.contenders)
    lowest = Counter(result.contenders[0] for result in results)
    figures = np.mean, partial(np.quantile, q=0.9), np.max
    rows = [["Strategy", "Mean", "90% quantile", "Worst day", "Lowest mean in", "Ruled out in"]]
    for name in ("average", "latest", "worst", "bare"):
        cells = [ratio(groups, name, "average", figure) for figure in figures]
        rows.append([name, *cells, str(lowest[name]), str(len(results) - contending[name])])
    return rows


def held_out_table(title: str, groups: Sequence[Losses]) -> list[list[str]]:
    """Alternatives against the first entry. Every other group chooses, and the rest judge."""
    baseline, *names = groups[0]
    choosing, judging = groups[::2], groups[1::2]
    head = [f"Mean, {len(choosing)} that choose", f"Mean, {len(judging)} that judge"]
    rows = [[title, *head, "Worst day, those that judge"]]
    for name in names:
        means = [ratio(part, name, baseline) for part in (choosing, judging)]
        rows.append([name, *means, ratio(judging, name, baseline, np.max)])
    return rows


def on_all_cores(job: Callable, study: Study, size: int, qubits: int) -> list:
    """A job's result for each run of ``size`` qubits, by their numbers."""
    parts = [range(low, low + size) for low in range(0, qubits - size + 1, size)]
    with (
        workers(None, tasks=len(parts), seconds=len(parts), entries=1) as pool,
        completed(pool, partial(job, study), parts) as results,
    ):
        return [found for _, found in sorted(results, key=lambda pair: pair[0])]


def designs(study: Study, out: Path, qubits: int) -> None:
    """The backtests, the objectives in between, and the choice of qubits."""
    results, between = zip(*on_all_cores(one_group, study, SIZE, qubits), strict=True)
    write_table(out, "drift_strategies", strategies_table(results))
    print_table(held_out_table("Objective", between))
    save_figure(out, "backtest", rq.report.plot_backtest(results[0]))
    regions = on_all_cores(one_region, study, min(REGION, qubits // 4), qubits)
    print_table(held_out_table("Qubits chosen by their", regions))


def protected(study: Study, calibration: Path, out: Path, max_qubits: int) -> None:
    """``protect`` from the last day against all the earlier days, in each window that fits."""
    days = rq.load_history(study.path, rq.load_device(calibration))
    head = ["Last day seen", "Trained on", "Qubits", "Promised", "Mean", "Worst day"]
    rows = [[*head, "Kept: mean, least", "Mean gain", "Days won"]]
    ways = [
        ("the last day", 1, False),
        (f"{study.train} days, acceptance on average", study.train, True),
        (f"{study.train} days, acceptance on each", study.train, False),
    ]
    for end in range(study.train, len(days) - study.scored + 1, study.train):
        for label, count, on_average in ways:
            options = {**PROTECT, "max_qubits": max_qubits, "acceptance_on_average": on_average}
            trained = rq.protect(days[end - count : end], **options)
            later = [trained.evaluate(day) for day in days[end : end + study.scored]]
            losses, kept, gains = np.array([(d.infidelity, d.acceptance, d.gain) for d in later]).T
            best = np.mean([1 - day.device_bare_fidelity for day in later])
            rows.append(
                [
                    f"{trained.calibration_date:%Y-%m-%d}",
                    label,
                    ", ".join(map(str, sorted(trained.qubits))),
                    *(f"{x:.2e}" for x in (trained.infidelity, losses.mean(), losses.max())),
                    f"{share_text(kept.mean())}, {share_text(kept.min())}",
                    f"{best / losses.mean():.2f}×",
                    f"{(gains > 1).sum()} of {len(later)}",
                ]
            )
            print(*rows[-1], sep=" | ", flush=True)
    write_table(out, "drift_protect", rows)


def made_up(path: Path, days: int, qubits: int) -> Path:
    """A history of random times."""
    times = np.random.default_rng(0).uniform(100, 200, (days, qubits, 2)).round(3)
    dates = np.datetime64("2024-01-01") + np.arange(days)
    rows = (
        f"{dates[d]},{q},{times[d, q, 0]},{times[d, q, 1]}\n" for d, q in np.ndindex(days, qubits)
    )
    path.write_text("date,qubit,T1_us,T2_us\n" + "".join(rows))
    return path


def reading(path: Path) -> None:
    """The time to read a long history."""
    rows = [["Reading", "Seconds"]]
    jobs = {
        "`from_history`, four qubits": partial(rq.noise.from_history, path, range(4), duration=IDLE)
    }
    jobs["every qubit's times"] = partial(read_history, path, None, None)
    for name, job in jobs.items():
        began = time.perf_counter()
        job()
        rows.append([name, f"{time.perf_counter() - began:.1f}"])
    print_table(rows)


def main() -> None:
    """Run the parts that the files allow."""
    arguments = parser(__doc__)
    arguments.add_argument("history", type=Path, nargs="?", help="a table of T1 and T2 by date")
    arguments.add_argument("--calibration", type=Path, help="the device's gates, for protect")
    arguments.add_argument("--only", choices=("reading", "designs", "protect"), help="run one part")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", rq.NoiseWarning)
    with TemporaryDirectory() as folder:
        scratch = made_up(Path(folder, "history.csv"), *((6, 16) if options.quick else (642, 156)))
        if options.only in (None, "reading"):
            reading(scratch)
        study = Study(scratch, 3, 3) if options.quick else Study(options.history, TRAIN, SCORED)
        if study.path and options.only in (None, "designs"):
            designs(study, options.out, read_history(study.path, (), None)[0].width)
        if study.path and options.calibration and options.only in (None, "protect"):
            protected(study, options.calibration, options.out, 2 if options.quick else 5)


if __name__ == "__main__":
    main()
