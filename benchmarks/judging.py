"""Judge a protected circuit on the rough device, with a decoder that is not the package's."""

from collections import defaultdict

from . import rough

ADDED_REGISTERS = ("flags", "checks")


def kept_distribution(circuit, backend, effects=rough.ROUGH, is_kept=lambda key: True):
    """Return the chance of each outcome of the user's registers together with being kept."""
    checks = circuit.metadata.get("protection", {}).get("checks", [])
    names, kept = [register.name for register in reversed(circuit.cregs)], defaultdict(float)
    for key, chance in rough.distribution(circuit, backend, effects=effects).items():
        bits = dict(zip(names, key.split(), strict=True))
        parities = [sum(int(bits[name][-1 - k]) for name, k in c["bits"]) % 2 for c in checks]
        passes = parities == [check["parity"] for check in checks]
        if passes and "1" not in bits.get("flags", "") and is_kept(key):
            kept[" ".join(v for name, v in bits.items() if name not in ADDED_REGISTERS)] += chance
    return kept


def distance_and_kept(circuit, backend, ideal, effects=rough.ROUGH, is_kept=lambda key: True):
    """Return the total variation distance of the kept shots from ``ideal``, and their share."""
    width, kept = len(next(iter(ideal))), defaultdict(float)
    for key, chance in kept_distribution(circuit, backend, effects, is_kept).items():
        kept[key[-width:]] += chance
    total = sum(kept.values())
    return sum(abs(kept[key] / total - ideal.get(key, 0)) for key in {*kept, *ideal}) / 2, total
