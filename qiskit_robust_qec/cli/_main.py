"""The entry point of ``robust-qec``.

It parses the command line, runs the subcommand, and prints errors and warnings as plain messages
with no traceback.
"""

import argparse
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..core._errors import ConvergenceWarning, InputError, NoiseWarning, WorkerWarning
from ..support._notes import TipWarning
from ._advice import file_problem, in_flags
from ._arguments import DESIGN_EXAMPLE
from .commands import (
    _backtest,
    _compare,
    _design,
    _evaluate,
    _memory,
    _protect,
    _protect_circuit,
    _recalibrate,
    _scan,
    _tomography,
)

_OUR_WARNINGS = NoiseWarning, ConvergenceWarning, WorkerWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``robust-qec``, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="robust-qec",
        description="Design quantum error correction for the noise that a device really has.",
        epilog=f"examples:\n  {_compare.EXAMPLE}\n"
        f"  {_protect.EXAMPLE}\n  {DESIGN_EXAMPLE}\n\n"
        "Each command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (
        _compare,
        _protect_circuit,
        _protect,
        _design,
        _evaluate,
        _backtest,
        _memory,
        _recalibrate,
        _tomography,
        _scan,
    ):
        module.register(commands)
    words = sys.argv[1:] if argv is None else list(argv)
    arguments = parser.parse_args(_negatives_attached(_qubits_joined(words)))
    arguments.command_line, arguments.warnings = shlex.join(["robust-qec", *words]), []
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if (
            issubclass(category, _OUR_WARNINGS)
            and (text := in_flags(str(message))) not in arguments.warnings
        ):
            arguments.warnings.append(text)
            label = "tip" if issubclass(category, TipWarning) else "warning"
            print(f"{label}: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        for category in _OUR_WARNINGS:
            warnings.simplefilter("always", category)
        try:
            arguments.run(arguments)
        except (InputError, OSError, MemoryError) as error:
            text = file_problem(error) if isinstance(error, OSError) else in_flags(str(error))
            print(f"robust-qec: error: {text}", file=sys.stderr)
            return 2
        except _service_errors() as error:
            message = f"{error} Saved counts and jobs are kept, and the same command resumes."
            print(f"robust-qec: error: {message}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("robust-qec: interrupted. The files written so far are whole.", file=sys.stderr)
            return 130
    return 0


def _service_errors() -> tuple[type[Exception], ...]:
    """Return the exception types of a failed job, without importing qiskit-ibm-runtime."""
    from qiskit.providers import JobError

    exceptions = sys.modules.get("qiskit_ibm_runtime.exceptions")
    return (JobError,) if exceptions is None else (JobError, exceptions.IBMError)


def _qubits_joined(words: list[str]) -> list[str]:
    """Join the values in ``--qubits 0 1 2`` into one argument.

    Declaring the option with ``nargs="+"`` would not work, because argparse would then take a file
    name that follows the list as another qubit.
    """
    joined: list[str] = []
    for word in words:
        is_list = re.fullmatch(r"[\d,.\[\]-]+", word) and not word.startswith("-")
        if is_list and len(joined) > 1 and joined[-2] == "--qubits":
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _negatives_attached(words: list[str]) -> list[str]:
    """Rewrite an option with a negative value, such as ``--idle -2us``, as ``--idle=-2us``.

    Otherwise argparse would take ``-2us`` for another option, and report that the value is missing.
    """
    joined: list[str] = []
    for word in words:
        if word[:1] == "-" and word[1:2].isdigit() and joined and joined[-1].startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
