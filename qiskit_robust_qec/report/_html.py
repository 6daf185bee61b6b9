"""Build a self-contained HTML page from text, tables, plots and circuits.

All text is escaped here, so callers must pass plain text and never HTML.
"""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from ..devices._timing import delay_seconds
from ..support._circuit_files import qasm_text
from ..support._summary import time_text

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
.lead { font-size: 1.25rem; font-weight: 600; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .25rem 2vw .25rem 0; border-bottom: 1px solid #eee; }
table { margin-bottom: 1rem; }
td:last-child, .pairs td { overflow-wrap: anywhere; }
.pairs td:first-child { min-width: 6rem; }
@media (max-width: 40rem) { table { font-size: .7rem; } }
p { overflow-wrap: anywhere; }
pre { background: #f5f5f7; padding: .75rem; white-space: pre-wrap; overflow-wrap: anywhere; }
pre.drawing { white-space: pre; line-height: 1.15; font-size: min(.85rem, 1.45vw); }
figure { margin: 1rem 0; max-width: 44rem; }
img { width: 100%; }
figcaption { font-size: .875rem; color: #555; }
"""
# A circuit with more instructions than this is not drawn, and is shown only as OpenQASM.
_LONGEST_DRAWING = 150
# The width of a circuit drawing, in characters. _STYLE scales the font to fit this width.
_DRAWING_WIDTH = 100


class HtmlPage:
    """A page that is built from top to bottom."""

    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), list[str]()

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def lead(self, text: str) -> None:
        """Add a prominent paragraph, for the page's main conclusion."""
        self._parts.append(f'<p class="lead">{escape(text)}</p>')

    def paragraphs(self, *texts: str) -> None:
        """Add a paragraph for each text."""
        self._parts += [f"<p>{escape(text)}</p>" for text in texts]

    def verbatim(self, text: str) -> None:
        """Add text in a fixed-width font. Long lines wrap."""
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def commands(self, repeat: str | None, next_steps: Mapping[str, str]) -> None:
        """Add the commands to run next, and the command that repeats this run.

        ``next_steps`` maps a sentence that explains each step to the step's command. ``repeat`` is
        the command that made the page, or None to leave that section out.
        """
        if next_steps:
            self.heading("What to do next")
        for purpose, command in next_steps.items():
            self.paragraphs(purpose)
            self.verbatim(command)
        if repeat is not None:
            self.heading("Repeat this run")
            self.verbatim(repeat)

    def table(self, rows: Sequence[Sequence[str]], *, head: bool = True) -> None:
        """Add a table. If ``head`` is true, the first row is the header."""
        lines = []
        for number, row in enumerate(rows):
            tag = "th" if head and number == 0 else "td"
            lines.append("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row))
        opening = "<table>" if head else '<table class="pairs">'
        self._parts.append(f"{opening}{''.join(f'<tr>{line}</tr>' for line in lines)}</table>")

    def folded_table(self, summary: str, rows: Sequence[Sequence[str]]) -> None:
        """Add a collapsed table, which expands when the user clicks on ``summary``."""
        self._parts.append(f"<details><summary>{escape(summary)}</summary>")
        self.table(rows)
        self._parts.append("</details>")

    def plot(self, draw: Callable[..., Any], caption: str) -> None:
        """Add the picture that ``draw(ax=...)`` makes."""
        from matplotlib.figure import Figure

        figure, stream = Figure(figsize=(6, 3.8), layout="constrained"), io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(stream, format="png", dpi=160, metadata={"Software": None})
        source, text = base64.b64encode(stream.getvalue()).decode(), escape(caption)
        self._parts.append(
            f'<figure><img alt="{text}" src="data:image/png;base64,{source}">'
            f"<figcaption>{text}</figcaption></figure>"
        )

    def circuit(self, circuit: QuantumCircuit, summary: str, *, show_drawing: bool = False) -> None:
        """Add a collapsible section that shows a circuit as OpenQASM.

        A short circuit is also drawn. The section starts expanded only if the circuit is drawn and
        ``show_drawing`` is true.
        """
        is_short = len(circuit) <= _LONGEST_DRAWING
        opening = "<details open>" if is_short and show_drawing else "<details>"
        self._parts.append(f"{opening}<summary>{escape(summary)}</summary>")
        if is_short:
            drawing = _for_drawing(circuit).draw("text", fold=_DRAWING_WIDTH).single_string()
            self._parts.append(f'<pre class="drawing">{escape(drawing)}</pre>')
        self._parts.append("<details><summary>OpenQASM 3</summary>")
        self.verbatim(qasm_text(circuit))
        self._parts.append("</details></details>")

    def content(self) -> bytes:
        """Return the complete HTML file, encoded as UTF-8."""
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join([f"<h1>{self._title}</h1>", *self._parts])
        page = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'
        return page.encode(errors="replace")


def _for_drawing(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each delay whose time in seconds is known by a box such as ``wait 32 ns``."""
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "delay" and (circuit.metadata.get("dt") or item.operation.unit != "dt"):
            length = time_text(delay_seconds(item.operation, circuit.metadata.get("dt")))
            item = item.replace(operation=Gate("wait", 1, [], label=f"wait {length}"))
        result.append(item)
    return result
