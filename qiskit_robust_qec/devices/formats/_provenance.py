"""Which figure came from where."""

from __future__ import annotations

from collections.abc import Sequence

from .._calibration import Key, Qubits
from .._chip import Chip

# Beyond this many, qubits and pairs are counted and not listed.
_PLACES_LISTED = 6


def figure_sources(
    chip: Chip, qubits: Sequence[int] | None = None, whole: str = "every figure"
) -> dict[str, str]:
    """By origin and date, the figures that it supplies for ``qubits`` or for the whole device.

    ``whole`` is what to call them if one origin supplies all.
    """
    if chip.file is None or not chip.file.borrowed:
        return {str(chip.origin): whole}
    places: dict[str, dict[str, set[Qubits]]] = {}
    for key in chip.file.figures:
        figure, on = key
        if _matters(key) and (qubits is None or set(on) <= set(qubits)):
            origin = chip.file.borrowed.get(key, str(chip.origin))
            places.setdefault(figure, {}).setdefault(origin, set()).add(tuple(sorted(on)))
    listed: dict[str, list[str]] = {}
    for figure, origins in sorted(places.items()):
        for origin, where in origins.items():
            part = f" ({_some(where)})" if len(origins) > 1 else ""
            listed.setdefault(origin, []).append(figure + part)
    in_order = sorted(listed, key=lambda origin: origin != str(chip.origin))
    return {origin: ", ".join(listed[origin]) for origin in in_order}


def _matters(key: Key) -> bool:
    """Whether any result can depend on the figure."""
    figure = key[0]
    return figure.split()[0] not in ("frequency", "error", "echo", "rz")


def _some(places: set[Qubits]) -> str:
    if len(places) > _PLACES_LISTED:
        return f"{len(places)} places"
    return "of " + " ".join("-".join(map(str, on)) for on in sorted(places))
