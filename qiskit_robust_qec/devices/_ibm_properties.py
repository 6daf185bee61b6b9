"""The entries of IBM's backend properties that a ``Target`` does not hold."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..support import _values
from ._calibration import Pair


def named_items(items: Any) -> list[tuple[str, Mapping[str, Any]]]:
    listed = items if isinstance(items, list) else []
    return [(_values.word(item.get("name")), item) for item in listed if isinstance(item, dict)]


def parse_item(figure: str, item: Mapping[str, Any], where: str) -> float | None:
    """The value of one entry."""
    value, unit = item.get("value"), item.get("unit")
    if figure == "frequency":
        return _values.hertz(value, unit, where) or None
    if figure in ("T1", "T2") or figure.endswith("duration"):
        return _values.seconds(value, unit, where, positive=figure in ("T1", "T2"))
    return _values.probability(value, where)


def has_fixed_couplers(gate_names: Collection[str]) -> bool:
    """Whether a chip entangles by cross resonance. Those with tunable couplers have a CZ."""
    return "cx" in gate_names or "ecr" in gate_names


def parse_zz(item: Mapping[str, Any], gate_names: Collection[str], where: str) -> float | None:
    """A pair's ZZ as E11 - E10 - E01 + E00, in hertz. An exact zero means that it is unknown.

    With fixed couplers IBM lists the negative of that, as the transmons' own frequencies show.
    Other chips list no frequencies, so their value is kept, and its sign is in doubt.
    """
    listed = _values.hertz(item.get("value"), item.get("unit"), where)
    return None if not listed else -listed if has_fixed_couplers(gate_names) else listed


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
