"""The self-contained HTML report. Every piece of text is escaped here, and nowhere else."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

from qiskit import QuantumCircuit

from ..support._circuit_files import qasm_text

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
.lead { font-size: 1.25rem; font-weight: 600; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .25rem 1.5rem .25rem 0; border-bottom: 1px solid #eee; }
table { margin-bottom: 1rem; }
td { overflow-wrap: anywhere; }
td:first-child { min-width: 6rem; }
pre { background: #f5f5f7; padding: .75rem; overflow: auto; max-height: 24rem; line-height: 1.15; }
pre.wrapped { white-space: pre-wrap; }
figure { display: inline-block; margin: .5rem .5rem .5rem 0; width: 28rem; max-width: 100%;
  vertical-align: top; }
img { width: 100%; }
figcaption { font-size: .875rem; color: #555; }
"""
# Longer circuits are shown as OpenQASM alone.
_LONGEST_DRAWING = 150


class HtmlPage:
    """A page that is built from top to bottom."""

    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), list[str]()

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def lead(self, text: str) -> None:
        """Add the line that a reader should see first."""
        self._parts.append(f'<p class="lead">{escape(text)}</p>')

    def paragraphs(self, *texts: str) -> None:
        """Add a paragraph for each text."""
        self._parts += [f"<p>{escape(text)}</p>" for text in texts]

    def verbatim(self, text: str, *, wrap: bool = False) -> None:
        """Add text in a fixed-width font. Long lines scroll, unless they ``wrap``."""
        opening = '<pre class="wrapped">' if wrap else "<pre>"
        self._parts.append(f"{opening}{escape(text)}</pre>")

    def table(self, rows: Sequence[Sequence[str]], *, head: bool = True) -> None:
        """Add a table, whose first row may be its head."""
        lines = []
        for number, row in enumerate(rows):
            tag = "th" if head and number == 0 else "td"
            lines.append("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row))
        self._parts.append(f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>")

    def plot(self, draw: Callable[..., Any], caption: str) -> None:
        """Add the picture that ``draw(ax=...)`` makes."""
        from matplotlib.figure import Figure

        figure, stream = Figure(figsize=(5.6, 3.6), layout="constrained"), io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(stream, format="png", dpi=140, metadata={"Software": None})
        source, text = base64.b64encode(stream.getvalue()).decode(), escape(caption)
        self._parts.append(
            f'<figure><img alt="{text}" src="data:image/png;base64,{source}">'
            f"<figcaption>{text}</figcaption></figure>"
        )

    def circuit(self, circuit: QuantumCircuit, summary: str, *, show_drawing: bool = False) -> None:
        """Add a circuit that opens on a click. A short one's drawing may stand open above it."""
        drawings = []
        if len(circuit) <= _LONGEST_DRAWING:
            drawings = [circuit.draw("text", fold=-1).single_string()]
        if show_drawing and drawings:
            self.paragraphs(summary)
            self.verbatim(drawings.pop())
            summary = "OpenQASM 3"
        self._parts.append(f"<details><summary>{escape(summary)}</summary>")
        for text in (*drawings, qasm_text(circuit)):
            self.verbatim(text)
        self._parts.append("</details>")

    def content(self) -> bytes:
        """The whole file."""
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join([f"<h1>{self._title}</h1>", *self._parts])
        page = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'
        return page.encode(errors="replace")
