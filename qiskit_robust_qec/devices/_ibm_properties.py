"""The entries of IBM's backend properties that a ``Target`` does not hold."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..support import _values
from ._calibration import Pair


def named_items(items: Any) -> list[tuple[str, Mapping[str, Any]]]:
    listed = items if isinstance(items, list) else []
    return [(_values.word(item.get("name")), item) for item in listed if isinstance(item, dict)]


def parse_item(figure: str, item: Mapping[str, Any], where: str) -> float | None:
    """The value of one entry. A ZZ of exactly zero is how IBM writes that it is unknown."""
    value, unit = item.get("value"), item.get("unit")
    if figure in ("frequency", "ZZ"):
        return _values.hertz(value, unit, where) or None
    if figure in ("T1", "T2") or figure.endswith("duration"):
        return _values.seconds(value, unit, where, positive=figure in ("T1", "T2"))
    return _values.probability(value, where)


def zz_items(general: Any, pairs: Iterable[Pair]) -> dict[Pair, Mapping[str, Any]]:
    """The static ZZ entry of each pair.

    Names such as ``zz_717`` have no separator, so they are resolved against the couplings. One that
    fits two pairs is left out, unless the other pair has an entry of its own.
    """
    items = dict(named_items(general))
    options: dict[str, set[Pair]] = {}
    for a, b in pairs:
        for name in {f"zz_{a}{b}", f"zz_{b}{a}", f"zz_{a}_{b}", f"zz_{b}_{a}"} & items.keys():
            options.setdefault(name, set()).add((a, b))
    found: dict[Pair, Mapping[str, Any]] = {}
    for name in sorted(options, key=lambda name: (len(options[name]), name)):
        if len(left := options[name] - found.keys()) == 1:
            found[left.pop()] = items[name]
    return found
