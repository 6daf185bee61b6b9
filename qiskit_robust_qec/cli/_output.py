"""Print a command's results as tables or JSON, and write its output files."""

import argparse
import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core._errors import InputError, warn
from ..support._files import CIRCUITS_FILE as CIRCUITS_FILE
from ..support._files import DESIGN_FILE as DESIGN_FILE
from ..support._files import write_atomically

# The width at which printed text wraps, in characters.
_WIDTH = 96
# A command that writes several circuits should show this warning only once. Identical warnings are
# merged, so the text must not include a file's name.
_QPY_REMARK = (
    "This device gives no dt, so QPY holds the delays as Duration expressions, which Aer cannot "
    "run. Use the .qasm form, or first call transpile(circuit, optimization_level=0), which "
    "converts those outside control flow. For an IBM device, --backend NAME beside --calibration "
    "supplies the dt."
)
Rows = Sequence[Sequence[str]]


def add_output(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    """Add ``--out`` and ``--force``."""
    group = parser.add_argument_group("files")
    about = "folder for the results"
    group.add_argument("--out", type=Path, metavar="DIR", required=required, help=about)
    group.add_argument("--force", action="store_true", help="replace the results of an earlier run")


def claim_folder(arguments: Any, names: Iterable[str]) -> None:
    """Create the ``--out`` folder for the files that are listed in ``names``.

    If one of those files exists, raise ``InputError`` unless ``--force`` is given. Commands call
    this function before their slow work, so that a bad folder is reported at once.
    """
    if arguments.out is None:
        return
    if arguments.out.is_file():
        raise InputError(f"--out needs a folder for several files, but {arguments.out} is a file.")
    taken = [name for name in names if (arguments.out / name).exists()]
    if taken and not arguments.force:
        raise InputError(
            f"{arguments.out} already holds {', '.join(taken)}. Change --out, or add --force."
        )
    arguments.out.mkdir(parents=True, exist_ok=True)


def write_circuit(folder: Path, name: str, circuit: Any) -> None:
    """Write a circuit as QPY and as OpenQASM 3."""
    for ending in ("qpy", "qasm"):
        write_circuit_file(folder / f"{name}.{ending}", circuit)


def write_circuit_file(path: Path, circuit: Any) -> None:
    """Write a circuit in the format of the path's suffix. Warn if Aer cannot run a QPY file."""
    from ..support._circuit_files import has_delay_in_seconds, qasm_text, qpy_bytes

    is_qpy = path.suffix.lower() == ".qpy"
    write_atomically(path, qpy_bytes(circuit) if is_qpy else qasm_text(circuit).encode())
    if is_qpy and has_delay_in_seconds(circuit):
        warn(_QPY_REMARK)


def attributes(source: object, *names: str) -> dict[str, Any]:
    """Return a dictionary of the named attributes of ``source``."""
    return {name: getattr(source, name) for name in names}


def loss(fidelity: float) -> str:
    """Format the infidelity ``1 - fidelity`` for a table."""
    return f"{1 - fidelity:.4e}"


def emit(
    arguments: Any,
    figures: Mapping[str, Any],
    tables: Iterable[Rows],
    notes: Iterable[str],
    next_command: str | None = None,
) -> None:
    """Print a command's result.

    With ``--json``, print the values in ``figures`` and the warnings as JSON. Otherwise print the
    tables, the notes, and the suggested ``next_command``.
    """
    if arguments.json:
        print(json.dumps({**figures, "warnings": arguments.warnings}, indent=2))
        return
    for rows in tables:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            lead = "".join(c.ljust(w + 2) for c, w in zip(row[:-1], widths, strict=False))
            lines = _wrapped(row[-1], max(_WIDTH - len(lead), _WIDTH // 2))
            print((lead + ("\n" + " " * len(lead)).join(lines)).rstrip())
        print()
    for note in notes:
        print(*_wrapped(note, _WIDTH), sep="\n")
    if next_command:
        print(f"Next: {next_command}")


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)
