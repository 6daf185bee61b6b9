"""Tables and pictures, as the docs show them."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

_CLOSING = "\n<!-- end of table -->"


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every script takes."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--out", type=Path, default=Path("docs/results"), help="the output folder")
    result.add_argument("--quick", action="store_true", help="a small run that checks the script")
    return result


def print_table(rows: Sequence[Sequence[Any]]) -> str:
    """Print a Markdown table whose first row is its head, and return its text."""
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    lines.insert(1, "|" + "---|" * len(rows[0]))
    print(*lines, "", sep="\n", flush=True)
    return "\n".join(lines) + "\n"


def write_table(folder: Path, name: str, rows: Sequence[Sequence[Any]]) -> None:
    """Print a table, and save it for the docs.

    It replaces the table of that name in a page beside the folder, so that the page reads well as
    plain Markdown too. If no page has one, it gets a file in the folder.
    """
    table = print_table(rows)
    opening = f"<!-- table: {name} -->\n\n"
    for page in folder.parent.glob("*.md"):
        before, found, rest = page.read_text("utf-8").partition(opening)
        if found:
            page.write_text(before + found + table + rest[rest.index(_CLOSING) :], "utf-8")
            return
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.md").write_text(table, "utf-8")


def save_figure(folder: Path, name: str, figure: Any) -> None:
    """Save a picture."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=130, metadata={"Software": None})
