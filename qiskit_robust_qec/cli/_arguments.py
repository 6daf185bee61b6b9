"""Argument types, and the options that several commands share."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core._errors import InputError, import_extra
from ..support._text import seconds_per

DESIGN_EXAMPLE = "robust-qec design --backend fake_manila --qubits 0-4 --idle 2us --out results"
_CODES = ("five_qubit", "steane", "shor", "leung", "dfs4", "repetition")


def time(text: str) -> float:
    """Seconds, from a number with a unit."""
    match = re.fullmatch(r"\s*([+-]?[\d.]+(?:[eE][+-]?\d+)?)\s*(\D*)", text)
    if not match or (scale := seconds_per(match[2])) is None:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time with a unit, such as 2us or 500ns"
        )
    if float(match[1]) < 0:
        raise argparse.ArgumentTypeError(f"a time must not be negative, but is {text}")
    return float(match[1]) * scale


def times(text: str) -> list[float]:
    """Times separated by commas."""
    return [time(part) for part in text.split(",") if part.strip()]


def qubits(text: str) -> list[int]:
    """Indices from a list such as ``0-2,7``."""
    result: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,5})(?:-(\d{1,5}))?\s*", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a list of qubits such as 0-4 or 3,1,7"
            )
        result += range(int(match[1]), int(match[2] or match[1]) + 1)
    return result


def fraction(text: str) -> float:
    """A fraction, from ``20%`` or ``0.2``."""
    return float(text.strip()[:-1]) / 100 if text.strip().endswith("%") else float(text)


def count(text: str) -> int:
    """A whole number that is not negative."""
    if int(text) < 0:
        raise argparse.ArgumentTypeError(f"must not be negative, but is {text}")
    return int(text)


def add_command(
    commands: Any, name: str, run: Callable[[Any], None], summary: str, examples: list[str]
) -> argparse.ArgumentParser:
    """A subcommand with its examples and ``--json``."""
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


def add_search(parser: argparse.ArgumentParser) -> Any:
    """The options of the joint search."""
    group = parser.add_argument_group("search")
    add = group.add_argument
    add(
        "--objective",
        choices=("average", "worst"),
        default="average",
        help="over an ensemble (default: average)",
    )
    add(
        "--code",
        help=f"a code to start from: {', '.join(_CODES)}, a .npy isometry or a saved design",
    )
    add(
        "--logical-qubits",
        type=count,
        default=1,
        metavar="K",
        help="qubits to protect (default: 1)",
    )
    add(
        "--recovery-ancillas",
        type=count,
        metavar="N",
        help="the most ancillas the recovery may use",
    )
    add("--restarts", type=count, metavar="N", help="random starts (default: by size)")
    add("--time-limit", type=time, metavar="TIME", help="stop searching after this, such as 30s")
    add("--seed", type=count, default=0, help="seed of every random choice (default: 0)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler (needs the dask extra)")
    return group


@contextmanager
def search_options(arguments: Any, width: int | None) -> Iterator[dict[str, Any]]:
    """The optimiser's keyword arguments, with any Dask client open."""
    names = ("objective", "logical_qubits", "recovery_ancillas", "restarts", "time_limit", "seed")
    options = {name: getattr(arguments, name) for name in names}
    options["code"] = None if arguments.code is None else _code(arguments.code, width)
    if arguments.scheduler is None:
        yield options
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(arguments.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {arguments.scheduler}: {error}") from error
    with client:
        yield {**options, "executor": client.get_executor()}


def _code(name: str, width: int | None) -> Any:
    from .. import codes, load
    from ..noise._files import read_array

    if (known := name.lower().replace("-", "_")) in _CODES:
        return codes.repetition(width or 3) if known == "repetition" else getattr(codes, known)()
    if not Path(name).is_file():
        raise InputError(f"--code {name} is neither a file nor one of {', '.join(_CODES)}.")
    return (
        read_array(name, "code") if name.lower().endswith((".npy", ".npz")) else load(name).encoding
    )


def show_progress(arguments: Any) -> bool:
    """Whether someone is watching."""
    return sys.stderr.isatty() and not arguments.json
