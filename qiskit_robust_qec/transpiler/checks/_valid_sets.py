"""Sets of sites whose signatures cancel, which are the valid checks.

They form a linear space over GF(2). This module lists many short members of it. The search then
adds those up, so it also reaches long ones.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterable, Sequence

# In a set of three sites, two lie at most this far apart in the list.
_PAIR_WINDOW = 24
# How many random orders of the sites are eliminated, and the most sets that are returned.
_RANDOM_ORDERS, _MAX_SETS = 2, 400


class _Elimination:
    """Gaussian elimination, which remembers the sites that make up each row."""

    def __init__(self) -> None:
        self._rows: dict[int, tuple[int, int]] = {}
        self._pivots = 0

    def reduced(self, signature: int, members: int) -> tuple[int, int]:
        """What is left of a signature, and the sites that it is then the sum of."""
        while pivot := (signature & self._pivots).bit_length():
            row, row_members = self._rows[pivot]
            signature, members = signature ^ row, members ^ row_members
        return signature, members

    def add(self, signature: int, members: int) -> int:
        """Add a row. If earlier rows cancel it, return those sites together, and else zero."""
        signature, members = self.reduced(signature, members)
        if not signature:
            return members
        self._rows[signature.bit_length()] = signature, members
        self._pivots |= 1 << signature.bit_length() - 1
        return 0


def valid_sets(signatures: Sequence[int], gates: range, free: Iterable[int]) -> list[int]:
    """Valid sets, as bits. Each has some of the sites ``gates``, and any of the ``free`` ones.

    A set's gate sites determine its free sites, so no sum of these sets is a parity of the user's
    bits alone. Such a parity would select shots by their answer instead of detecting errors.
    """
    with_free = _Elimination()
    for site in free:
        with_free.add(signatures[site], 1 << site)
    rows = [with_free.reduced(signatures[site], 1 << site) for site in gates]
    found = _short_sets(rows)
    rng, orders = random.Random(0), [rows, rows[::-1]]
    orders += [rng.sample(rows, len(rows)) for _ in range(_RANDOM_ORDERS)]
    longer = set()
    for order in orders:
        elimination = _Elimination()
        longer |= {elimination.add(*row) for row in order}
    longer_ones = sorted(longer - found - {0})
    short_ones = sorted(found, key=lambda members: (members & (1 << len(gates)) - 1).bit_count())
    return _thinned(short_ones, rng) + _thinned(longer_ones, rng)


def _short_sets(rows: Sequence[tuple[int, int]]) -> set[int]:
    by_signature: dict[int, list[int]] = defaultdict(list)
    for signature, members in rows:
        by_signature[signature].append(members)
    found = set(by_signature.pop(0, ()))
    for alike in by_signature.values():
        # Sums of these pairs give all other pairs.
        found.update(a ^ b for k, a in enumerate(alike) for b in {*alike[k + 1 : k + 3], alike[-1]})
    distinct = list(by_signature.items())
    for position, (first, firsts) in enumerate(distinct):
        for second, seconds in distinct[position + 1 : position + _PAIR_WINDOW]:
            if thirds := by_signature.get(first ^ second):
                found.update(firsts[end] ^ seconds[end] ^ thirds[end] for end in (0, -1))
    return found - {0}


def _thinned(sets: list[int], rng: random.Random) -> list[int]:
    """At most half of ``_MAX_SETS``: the first ones, and a sample of the rest."""
    quarter = _MAX_SETS // 4
    return (
        sets if len(sets) <= 2 * quarter else sets[:quarter] + rng.sample(sets[quarter:], quarter)
    )
