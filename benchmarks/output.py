"""Tables and pictures, as the docs include them."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every script takes."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--out", type=Path, default=Path("docs/results"), help="the output folder")
    result.add_argument("--quick", action="store_true", help="a small run that checks the script")
    return result


def write_table(folder: Path, name: str, rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table whose first row is its head, and save it."""
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    lines.insert(1, "|" + "---|" * len(rows[0]))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(*lines, "", sep="\n", flush=True)


def save_figure(folder: Path, name: str, figure: Any) -> None:
    """Save a picture."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=130, metadata={"Software": None})
