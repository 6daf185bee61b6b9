"""Find where noise on a row of qubits can be split into independent channels."""

import itertools
from collections.abc import Collection, Iterable


def spans_around(supports: Iterable[Collection[int]], width: int) -> list[range]:
    """Split ``range(width)`` into the shortest ranges that keep every support in one range.

    A *support* is the set of qubits that one gate or one term of the noise acts on. For example,
    ``spans_around([{0, 2}], 4)`` is ``[range(0, 3), range(3, 4)]``.
    """
    joined = {cut for wires in supports if wires for cut in range(min(wires) + 1, max(wires) + 1)}
    cuts = [cut for cut in range(width + 1) if cut not in joined]
    return [range(low, high) for low, high in itertools.pairwise(cuts)]
