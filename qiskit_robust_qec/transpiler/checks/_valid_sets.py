"""List sets of sites that form valid checks.

A *site* is a place where a check can use a Pauli on a qubit (see ``_sites``). A *gate site* needs a
two-qubit gate, and a *free site* does not. Each site has a *signature*, which is a bit mask of the
constraints that the site violates. A set of sites is a valid check if the XOR of their signatures
is zero. A set is stored as a bit mask too, in which bit k stands for site k.

The valid sets form a vector space over GF(2). This module lists a sample of that space, with a
preference for small sets. ``_search`` then adds these sets together to reach larger checks.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterable, Sequence

# The search for valid sets of three sites pairs two signatures only if their positions in the list
# of distinct signatures differ by less than this.
_PAIR_WINDOW = 24
# Gaussian elimination runs on the sites in forward order, in reverse order, and in this many random
# orders. Each order can give different valid sets.
_RANDOM_ORDERS = 2
# The maximum number of sets that `valid_sets` returns.
_MAX_SETS = 400


class _Elimination:
    """Gaussian elimination over GF(2).

    A row is a pair ``(signature, members)``. ``members`` is a set of sites, and ``signature`` is
    the XOR of their signatures.
    """

    def __init__(self) -> None:
        self._rows: dict[int, tuple[int, int]] = {}
        self._pivots = 0

    def reduced(self, signature: int, members: int) -> tuple[int, int]:
        """Reduce a row by the stored rows, and return its new ``(signature, members)``."""
        while pivot := (signature & self._pivots).bit_length():
            row, row_members = self._rows[pivot]
            signature, members = signature ^ row, members ^ row_members
        return signature, members

    def add(self, signature: int, members: int) -> int:
        """Reduce a row, and return its members if they form a valid set.

        Otherwise, store the reduced row and return 0.
        """
        signature, members = self.reduced(signature, members)
        if not signature:
            return members
        self._rows[signature.bit_length()] = signature, members
        self._pivots |= 1 << signature.bit_length() - 1
        return 0


def valid_sets(signatures: Sequence[int], gates: range, free: Iterable[int]) -> list[int]:
    """List valid sets, as bit masks. Each set contains at least one gate site.

    ``gates`` holds the indices of the gate sites, and ``free`` holds the indices of the free sites
    that may be used.

    The free sites of each set are a linear function of its gate sites. So if the gate sites cancel
    in a sum of these sets, the free sites cancel too, and no sum is a parity of the user's measured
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
    """Find valid sets that are sums of up to three ``(signature, members)`` rows."""
    by_signature: dict[int, list[int]] = defaultdict(list)
    for signature, members in rows:
        by_signature[signature].append(members)
    found = set(by_signature.pop(0, ()))
    for alike in by_signature.values():
        # Any two rows with equal signatures form a valid set. Only a few such pairs are listed,
        # because every other pair is a sum of the listed pairs.
        found.update(a ^ b for k, a in enumerate(alike) for b in {*alike[k + 1 : k + 3], alike[-1]})
    distinct = list(by_signature.items())
    for position, (first, firsts) in enumerate(distinct):
        for second, seconds in distinct[position + 1 : position + _PAIR_WINDOW]:
            if thirds := by_signature.get(first ^ second):
                found.update(firsts[end] ^ seconds[end] ^ thirds[end] for end in (0, -1))
    return found - {0}


def _thinned(sets: list[int], rng: random.Random) -> list[int]:
    """Shorten a list to at most ``_MAX_SETS / 2`` sets.

    If the list is too long, half of the result comes from the start of the list. The other half is
    a random sample of the later sets.
    """
    quarter = _MAX_SETS // 4
    return (
        sets if len(sets) <= 2 * quarter else sets[:quarter] + rng.sample(sets[quarter:], quarter)
    )
