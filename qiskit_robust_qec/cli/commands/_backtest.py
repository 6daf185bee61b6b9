"""``robust-qec backtest``: design on a history's earlier days, and score on its later days.

A *history* is a device's calibration data for a series of days. The earlier days are the *training
days*. Four *strategies* are compared: a design for the last training day, a design for the average
over the training days, a design for their worst case, and the bare qubit. The *leader* is the
strategy with the best mean fidelity on the later days.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import qiskit_robust_qec as rq

from ...support._files import write_atomically
from ...support._summary import rows_of, share_text, time_text
from .. import _arguments, _device, _history, _output

_DESIGNS = ("latest", "average", "worst")
_FILES = ["report.html", *(f"{name}.rqec" for name in _DESIGNS)]
_METHOD = (
    "The numbers are simulated infidelities on the later days, with perfect gates. The intervals "
    "allow for the correlation of neighbouring days."
)


def register(commands: Any) -> None:
    """Add the command."""
    examples = [
        "robust-qec backtest --history history.csv --qubits 1-4 --idle 2us --train 30 --out check",
        "robust-qec backtest --history calibrations --qubits 1-4 --idle 2us --fixed-code leung",
    ]
    summary = "design on the earlier days of a history, and score on the later ones"
    parser = _arguments.add_command(commands, "backtest", run, summary, examples)
    _history.add_history(group := parser.add_argument_group("noise"), required=True)
    add = group.add_argument
    about = "physical qubits, such as 0-4 or 3,1,7"
    add("--qubits", type=_arguments.qubits, metavar="LIST", required=True, help=about)
    about = "idle time with a unit, such as 2us"
    add("--idle", type=_arguments.time, metavar="TIME", required=True, help=about)
    about = "the number of days to design on (default: half)"
    _arguments.add_count(group, "--train", about, metavar="N")
    _arguments.add_acceptance(_arguments.add_search(parser, with_objective=False))
    _output.add_output(parser)


def run(arguments: Any) -> None:
    """Run the backtest, and print each strategy's infidelities and the verdict."""

    history = _history.read_noise(arguments)
    _output.claim_folder(arguments, _FILES)
    train = max(len(history) // 2, 2) if arguments.train is None else arguments.train
    with _arguments.search_options(arguments, len(arguments.qubits)) as options:
        result = rq.backtest(
            history, train=train, min_acceptance=arguments.min_acceptance, **options
        )
    bare = [arguments.qubits[wire] for wire in result.bare_qubits]
    description = [
        _history.describe(arguments, history),
        rows_of(result)[0],
        ("qubits", f"{', '.join(map(str, arguments.qubits))}; the bare strategy uses {bare}"),
        ("idle time", time_text(arguments.idle)),
    ]
    table, notes = _table(result), [result.verdict, _METHOD]
    if arguments.out:
        _write(arguments, result, description, table)
        notes.append(f"The three designs and report.html are in {arguments.out}.")
    place = {"qubits": arguments.qubits, "duration": arguments.idle, "bare_physical_qubits": bare}
    _output.emit(arguments, _figures(result) | place, [description, table], notes)


def _table(result: rq.Backtest) -> _output.Rows:

    leader = result.contenders[0]
    rows = [("strategy", "mean", "90% quantile", "worst day", "mean kept", f"mean less {leader}")]
    for name, shares in result.acceptances.items():
        mean, high, worst = (f"{loss:.4e}" for loss in result.losses(name))
        interval = _interval(result, name)
        excess = (
            "" if interval is None or name == leader else "{:+.2e} to {:+.2e}".format(*interval)
        )
        rows.append((name, mean, high, worst, share_text(shares.mean()), excess))
    return rows


def _interval(result: rq.Backtest, name: str) -> tuple[float, float] | None:
    """Return a confidence interval for how far a strategy's mean infidelity exceeds the leader's.

    Return None if there are too few days for an interval.
    """
    low, high = result.advantage_interval(result.contenders[0], name)
    return None if high == float("inf") else (low, high)


def _figures(result: rq.Backtest) -> dict[str, Any]:
    strategies = {
        name: {
            **dict(zip(("mean", "quantile_90", "worst_day"), result.losses(name), strict=True)),
            "excess_interval": _interval(result, name),
            "fidelities": fidelities.tolist(),
            "acceptances": result.acceptances[name].tolist(),
        }
        for name, fidelities in result.fidelities.items()
    }
    names = ("verdict", "recommended", "contenders", "train", "confidence")
    figures = _output.attributes(result, *names)
    return {**figures, "dates": [str(day) for day in result.dates or ()], "strategies": strategies}


def _write(
    arguments: Any, result: rq.Backtest, description: _output.Rows, table: _output.Rows
) -> None:
    from ...report._html import HtmlPage

    for name in _DESIGNS:
        result.designs[name].save(arguments.out / f"{name}.rqec")
    page = HtmlPage("Backtest")
    page.lead(result.verdict)
    page.table(description, head=False)
    page.table(table)
    page.paragraphs(_METHOD, *arguments.warnings)
    caption = "Each strategy on the days that it did not see."
    page.plot(partial(rq.report.plot_backtest, result), caption)
    page.commands(arguments.command_line, _device.evaluation_step(arguments, "average.rqec"))
    write_atomically(arguments.out / "report.html", page.content())
