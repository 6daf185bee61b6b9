"""Parse entries of IBM's backend properties, including the static ZZ that a ``Target`` lacks.

An *item* is one entry of the properties: a dictionary with a ``name``, a ``value`` and a ``unit``.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..support import _values
from ._calibration import Pair


def named_items(items: Any) -> list[tuple[str, Mapping[str, Any]]]:
    """Return (name in lower case, item) for each item in a list. Anything else is skipped."""
    listed = items if isinstance(items, list) else []
    return [(_values.word(item.get("name")), item) for item in listed if isinstance(item, dict)]


def parse_item(figure: str, item: Mapping[str, Any], where: str) -> float | None:
    """Return an item's value in hertz, in seconds or as a probability, or None if it is blank.

    ``figure`` names the quantity, such as ``"T1"`` or ``"cz error"``. ``where`` names the item in
    error messages.
    """
    value, unit = item.get("value"), item.get("unit")
    if figure == "frequency":
        return _values.hertz(value, unit, where) or None
    if figure in ("T1", "T2") or figure.endswith("duration"):
        return _values.seconds(value, unit, where, positive=figure in ("T1", "T2"))
    return _values.probability(value, where)


def has_fixed_couplers(gate_names: Collection[str]) -> bool:
    """Whether a device with these gates has fixed couplers.

    Such devices use a cross-resonance gate, ``cx`` or ``ecr``. Devices with tunable couplers use
    ``cz``.
    """
    return "cx" in gate_names or "ecr" in gate_names


def parse_zz(item: Mapping[str, Any], gate_names: Collection[str], where: str) -> float | None:
    """Return a pair's ZZ in hertz, or None if the item is zero, which is how IBM marks "unknown".

    The ZZ is defined as E11 - E10 - E01 + E00, where Eab is the energy of the state |ab⟩.

    IBM's sign convention can be checked by computing the ZZ from the listed transmon frequencies.
    On devices with fixed couplers, IBM's sign proves to be the opposite of this definition, so the
    value is negated. Other devices list no frequencies, and their value is returned unchanged.
    """
    listed = _values.hertz(item.get("value"), item.get("unit"), where)
    return None if not listed else -listed if has_fixed_couplers(gate_names) else listed


def zz_items(general: Any, pairs: Iterable[Pair]) -> dict[Pair, Mapping[str, Any]]:
    """Map each coupled pair to its ZZ item. ``general`` is IBM's list of device-wide items.

    An item's name can be ambiguous: ``zz_717`` could mean the pair 7-17 or the pair 71-7. Such a
    name goes to the pair that is coupled and has no item yet. If both pairs qualify, the item is
    left out.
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
