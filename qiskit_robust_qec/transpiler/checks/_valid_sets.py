"""List sets of sites that form valid checks.

A check measures a product of one-qubit Paulis, which act at different places in the circuit. Each
of these Paulis, together with its place, is a *site* (see ``_sites``). A *gate site* needs a
two-qubit gate from the helper. A *free site* is a Z whose value is known without a gate, because
the qubit is measured there or is in |0⟩.

A set of sites is *valid* if its check always passes without noise. The product of a valid set's
Paulis must meet some constraints, such as commuting with each non-Clifford rotation. A site's
*signature* is a bit mask of the constraints that the site alone would violate. Two violations of
one constraint cancel, so a set is valid if the XOR of its signatures is zero.

A set of sites is stored as an integer, in which bit k stands for site k. The valid sets form a
vector space over GF(2), with XOR as the sum. This module lists a sample of that space, with a
preference for small sets. ``_search`` then sums the listed sets to reach larger checks.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterable, Sequence

# To find three signatures with a ^ b ^ c == 0, `_short_sets` tries pairs (a, b) and looks up c. To
# save time, a and b must be fewer than this many places apart in the list of distinct signatures.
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
        """Reduce a row, and test whether its signature becomes zero.

        If so, the reduced row's members are a valid set, which is returned. Otherwise the reduced
        row is stored, and the result is 0.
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

    A check must not consist of free sites alone. It would test only the user's measured bits, and
    so would select shots by their answer. To prevent this, each gate site is first bundled with a
    fixed set of free sites, and every returned set is a sum of whole bundles. If the gate sites
    cancel in a sum of returned sets, their free sites cancel too.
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
        # Any two rows with equal signatures form a valid set. Listing a few of these pairs is
        # enough, because the remaining pairs are sums of the listed pairs.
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
