"""The printed form that all result classes share, and functions that format values for it."""

import html
import textwrap
from collections.abc import Sequence

#: The rows of a summary. Each row is a label and a text.
Rows = list[tuple[str, str]]
# The width of a printed summary, in characters.
_WIDTH = 96


class Summarised:
    """A base class for results that print as labelled lines, or as a table in a notebook.

    A subclass supplies the rows by implementing ``_summary``.
    """

    def _summary(self) -> Rows:
        raise NotImplementedError

    def _title(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        rows = self._summary()
        indent = max(11, *(len(label) for label, _ in rows)) + 3
        lines = [self._title()]
        for label, text in rows:
            lines += textwrap.wrap(
                text,
                _WIDTH,
                initial_indent=f"  {label}".ljust(indent),
                subsequent_indent=" " * indent,
                break_on_hyphens=False,
                break_long_words=False,
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        style = 'style="text-align: left; padding-right: 1em"'
        rows = (
            f"<tr><th {style}>{html.escape(label)}</th><td {style}>{html.escape(text)}</td></tr>"
            for label, text in self._summary()
        )
        return f"<table><caption>{self._title()}</caption>{''.join(rows)}</table>"


def few(items: Sequence[object], shown: int = 4) -> str:
    """List the first ``shown`` items and count the others, as in ``1, 2, 3, 4 and 7 more``."""
    more = f" and {len(items) - shown} more" if len(items) > shown else ""
    return ", ".join(map(str, items[:shown])) + more


def time_text(seconds: float) -> str:
    """Format a time in a convenient unit, as in ``20 us``."""
    for unit, scale in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= scale * (1 - 1e-12):
            return f"{seconds / scale:.4g} {unit}"
    return f"{seconds * 1e9:.4g} ns"


def kept_text(acceptance: float) -> str:
    """Format an acceptance for a sentence. It is rounded down, so 99.99% never prints as 100%."""
    return "every shot kept" if acceptance >= 1 else f"{share_text(acceptance)} of shots kept"


def share_text(share: float) -> str:
    """Format a share from 0 to 1 as a percentage, rounded down to one decimal."""
    return "100%" if share >= 1 else f"{int(share * 1000 + 1e-9) / 10:.1f}%"


def interval_text(fidelity: float, interval: tuple[float, float]) -> str:
    """Take a fidelity and its interval (low, high), and format both as infidelities."""
    return f"{1 - fidelity:.3e} ({1 - interval[1]:.3e} to {1 - interval[0]:.3e})"


def rows_of(result: Summarised) -> Rows:
    """Return the rows of a result's summary, so that another result or a report can show them."""
    return result._summary()


def qubits_text(qubits: Sequence[int]) -> str:
    """Name some qubits, as in ``qubit 3`` or ``qubits 3, 1 and 7``."""
    *others, last = map(str, qubits)
    return f"qubits {', '.join(others)} and {last}" if others else f"qubit {last}"
