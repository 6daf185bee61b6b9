"""The parsers of argument values, and the options that several commands share."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Any

import qiskit_robust_qec as rq

from ..core._errors import InputError, import_extra
from ..support._files import seconds_per
from . import _codes

DESIGN_EXAMPLE = "robust-qec design --backend fake_manila --qubits 0-4 --idle 2us --out results"
#: The library's keyword arguments that correspond to the flags of :func:`add_noise_model`.
NOISE_MODEL = ("zz", "detuning", "pulse_error", "preparation_error", "feed_forward_latency")
# The number of seconds in each time unit that is longer than a second.
_LONG_UNITS = {"min": 60.0, "mins": 60.0, "minute": 60.0, "minutes": 60.0}
_LONG_UNITS |= {"h": 3600.0, "hour": 3600.0, "hours": 3600.0}


def time(text: str) -> float:
    """Parse a time with a unit, such as ``2us``, into seconds."""
    match = re.fullmatch(r"\s*([+-]?[\d.]+(?:[eE][+-]?\d+)?)\s*(\D*)", text)
    scale = match and (seconds_per(match[2]) or _LONG_UNITS.get(match[2].strip().lower()))
    if not match or not scale:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time with a unit, such as 2us or 500ns"
        )
    if float(match[1]) < 0:
        raise argparse.ArgumentTypeError(f"a time must not be negative, but is {text}")
    return float(match[1]) * scale


def times(text: str) -> list[float]:
    """Parse a comma-separated list of times into seconds."""
    return [time(part) for part in text.split(",") if part.strip()]


def qubits(text: str) -> list[int]:
    """Parse a list of qubits such as ``0-2,7``, ``0..2`` or ``0 1 2``. Ranges are inclusive."""
    result: list[int] = []
    for part in re.split(r"\s*,\s*|\s+", text.strip().strip("[]").strip()):
        match = re.fullmatch(r"(\d{1,5})(?:(?:-|\.\.)(\d{1,5}))?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a list of qubits such as 0-4 or 3,1,7"
            )
        result += range(int(match[1]), int(match[2] or match[1]) + 1)
    return result


def fraction(text: str) -> float:
    """Parse a fraction that is written as ``20%`` or ``0.2``."""
    return float(text.strip()[:-1]) / 100 if text.strip().endswith("%") else float(text)


def acceptance(text: str) -> float:
    """Parse a share of shots, such as ``80%`` or ``0.8``, which must lie in (0, 1]."""
    if not 0 < (value := fraction(text)) <= 1:
        raise argparse.ArgumentTypeError(
            f"must be above 0% and at most 100%, such as 80%: not {text}"
        )
    return value


def frequency(text: str) -> float:
    """Parse a frequency with a unit, such as ``3kHz``, into hertz. Zero needs no unit."""
    match = re.fullmatch(r"\s*([+-]?[\d.]+(?:e[+-]?\d+)?)\s*([km]?hz)?\s*", text.lower())
    if not match or (match[2] is None and float(match[1])):
        raise argparse.ArgumentTypeError(f"{text!r} is not a frequency with a unit, such as 3kHz")
    return float(match[1]) * {"khz": 1e3, "mhz": 1e6}.get(match[2], 1.0)


def zz(text: str) -> float | dict[tuple[int, int], float]:
    """Parse one ZZ frequency for all pairs, or a list such as ``0-1:5kHz,1-2:7kHz``."""
    if ":" not in text:
        return frequency(text)
    matches = [re.fullmatch(r"\s*(\d+)-(\d+):(.*)", part) for part in text.split(",")]
    if not all(matches):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 5kHz or 0-1:5kHz,1-2:7kHz")
    return {(int(match[1]), int(match[2])): frequency(match[3]) for match in matches if match}


def add_acceptance(group: Any) -> None:
    """Add ``--min-acceptance``."""
    about = "the least share of shots to keep, such as 80%% (default: 100%%)"
    group.add_argument(
        "--min-acceptance", type=acceptance, default=1.0, metavar="PERCENT", help=about
    )


def add_idle_model(group: Any) -> None:
    """Add ``--zz`` and ``--detuning``."""
    add = group.add_argument
    about = "static ZZ, as 5kHz for all pairs or 0-1:5kHz,1-2:7kHz (default: the device's own)"
    add("--zz", type=zz, default=True, metavar="VALUES", help=about)
    about = "steady detuning of unknown sign (default: 8kHz if superconducting, else 0)"
    add("--detuning", type=frequency, metavar="FREQUENCY", help=about)


def add_noise_model(group: Any) -> None:
    """Add a flag for each name in ``NOISE_MODEL``."""
    add = group.add_argument
    add_idle_model(group)
    about = "how far pulses miss their angle (default: 1%% if superconducting and detuned, else 0)"
    add("--pulse-error", type=fraction, metavar="PERCENT", help=about)
    about = "the chance that a qubit starts in 1 (default: the device's own, or up to 0.1%%)"
    add("--preparation-error", type=fraction, metavar="PERCENT", help=about)
    about = "the time from a readout's end until a gate can depend on it (default: 600ns)"
    add("--feed-forward-latency", type=time, metavar="TIME", help=about)


def count(text: str) -> int:
    """Parse a whole number that is not negative."""
    if int(text) < 0:
        raise argparse.ArgumentTypeError(f"must not be negative, but is {text}")
    return int(text)


def add_count(group: Any, flag: str, about: str, default: int | None = None, **more: Any) -> None:
    """Add an option that takes a whole number. Its help is ``about``, followed by any default."""
    about += "" if default is None else f" (default: {default})"
    group.add_argument(flag, type=count, default=default, help=about, **more)


def add_command(
    commands: Any, name: str, run: Callable[[Any], None], summary: str, examples: list[str]
) -> argparse.ArgumentParser:
    """Add a subcommand that calls ``run``, with its examples and a ``--json`` flag."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog="examples:\n" + "\n".join(f"  {example}" for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    return parser


def add_objective(group: Any, scope: str) -> None:
    """Add ``--objective``. Its help starts with ``scope``, such as "over several days"."""
    about = (
        f"{scope} (default: average). For past calibrations, keep average: worst fits their "
        "outliers, and did worse on later days"
    )
    group.add_argument("--objective", choices=("average", "worst"), default="average", help=about)


def add_search(parser: argparse.ArgumentParser, *, with_objective: bool = True) -> Any:
    """Add the options of the search for a code and its recovery, and return their group."""
    group = parser.add_argument_group("search")
    if with_objective:
        add_objective(group, "over an ensemble")
    either = group.add_mutually_exclusive_group().add_argument
    either("--code", help=f"a code to start from: {_codes.FORMS}")
    either("--fixed-code", metavar="CODE", help="a code to keep, in the same forms")
    add_count(group, "--logical-qubits", "qubits to protect", 1, metavar="K")
    add_count(group, "--recovery-ancillas", "the most ancillas the recovery may use", metavar="N")
    add_count(group, "--restarts", "random starts (default: by size)", metavar="N")
    add_running(group)
    return group


@contextmanager
def search_options(arguments: Any, width: int | None) -> Iterator[dict[str, Any]]:
    """Convert the options of :func:`add_search` to keyword arguments for the optimiser.

    This is a context manager, so that the Dask client of ``--scheduler`` stays open during the
    search. ``width`` is the number of qubits to use if ``--code`` or ``--fixed-code`` is
    "repetition".
    """
    names = ("objective", "logical_qubits", "recovery_ancillas", "restarts", "time_limit", "seed")
    options: dict[str, Any] = {
        name: getattr(arguments, name) for name in names if name in arguments
    }
    read = partial(_codes.read_code, width=width, logical_qubits=arguments.logical_qubits)
    if arguments.fixed_code is not None:
        names_kept = {"objective", "recovery_ancillas", "seed"}
        kept = {name: value for name, value in options.items() if name in names_kept}
        options = {**kept, "fixed_code": read("--fixed-code", arguments.fixed_code)}
    elif arguments.code is not None:
        options["code"] = read("--code", arguments.code)
    options["progress"] = show_progress(arguments)
    with executor(arguments) as pool:
        yield options if pool is None else {**options, "executor": pool}


def add_running(group: Any) -> None:
    """Add ``--time-limit``, ``--seed`` and ``--scheduler``."""
    add = group.add_argument
    add("--time-limit", type=time, metavar="TIME", help="stop searching after this, such as 30s")
    add_count(group, "--seed", "seed of every random choice", 0)
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler (needs the dask extra)")


@contextmanager
def executor(arguments: Any) -> Iterator[Executor | None]:
    """Yield the executor of the Dask ``--scheduler``, or None if that flag is not given."""
    if arguments.scheduler is None:
        yield None
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(arguments.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {arguments.scheduler}: {error}") from error
    with client:
        yield client.get_executor()


def show_progress(arguments: Any) -> bool:
    """Return whether to show progress bars: only in a terminal, and never with ``--json``."""
    return sys.stderr.isatty() and not arguments.json


def add_saved(parser: argparse.ArgumentParser, name: str, about: str) -> None:
    """Add a positional argument for the path of a saved result, and add ``--at``."""
    parser.add_argument(name, help=about)
    about = "take the saved circuits that are best at this acceptance, such as 76%%"
    parser.add_argument("--at", type=acceptance, metavar="PERCENT", help=about)


def load_saved(path: str, arguments: Any) -> rq.Design | rq.TrainedCircuits:
    """Load a saved design or saved circuits.

    A file of circuits also holds alternative circuits, which were found for other acceptances. If
    ``--at`` is given, return the best circuits whose acceptance is at least the value of ``--at``.
    """
    saved = rq.load(path)
    if arguments.at is None:
        return saved
    if isinstance(saved, rq.Design):
        raise InputError(f"--at chooses among trained circuits, but {path} is a design.")
    return saved.at(arguments.at)
