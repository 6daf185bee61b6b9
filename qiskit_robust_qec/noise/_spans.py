"""Where noise can be cut into independent factors."""

import itertools
from collections.abc import Collection, Iterable


def spans_around(supports: Iterable[Collection[int]], width: int) -> list[range]:
    """The shortest runs of neighbouring wires such that each support lies within one."""
    joined = {cut for wires in supports if wires for cut in range(min(wires) + 1, max(wires) + 1)}
    cuts = [cut for cut in range(width + 1) if cut not in joined]
    return [range(low, high) for low, high in itertools.pairwise(cuts)]
