"""Find good places on a device for a large graph of coupled qubits, by a beam search.

Listing every match, as VF2 does, only ever varies the last few qubits of a long chain. This search
places one qubit after the other, and keeps the cheapest partial placements. It keeps a few for each
position of the newest qubit, so that they do not all run into the same dead end.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import rustworkx

from ...support._collector import collector_paused

# How many partial placements are kept for each position of the newest qubit.
_KEPT_PER_POSITION = 6


class _Partial(NamedTuple):
    """A placement of the first few nodes, with its cost.

    ``places`` lists their physical qubits in search order, and ``taken`` is the same set as a bit
    mask.
    """

    cost: float
    places: tuple[int, ...]
    taken: int


@collector_paused()
def cheap_embeddings(
    shape: rustworkx.PyGraph,
    device: rustworkx.PyGraph,
    qubit_cost: Callable[[int, int], float],
    pair_cost: Callable[[int, int, int, int], float],
) -> list[dict[int, int]]:
    """Embeddings of the connected graph ``shape`` in ``device``, the cheapest first.

    Args:
        shape: The circuit's qubits, with an edge wherever they share a gate.
        device: The free qubits, and their working couplings.
        qubit_cost: The cost of a node in a place.
        pair_cost: The cost of an edge, from its two nodes and then their two places.
    """
    pair_cost = cache(pair_cost)
    first = min(shape.node_indices(), key=shape.degree)
    order = [first, *(child for _, child in rustworkx.dfs_edges(shape, first))]
    around = {place: list(device.neighbors(place)) for place in device.node_indices()}
    beam = [_Partial(0.0, (), 0)]
    for count, node in enumerate(order):
        joined = [k for k, earlier in enumerate(order[:count]) if shape.has_edge(earlier, node)]
        degree = shape.degree(node)
        own_costs = {q: qubit_cost(node, q) for q in around if len(around[q]) >= degree}
        by_position: dict[int, list[_Partial]] = defaultdict(list)
        for cost, places, taken in beam:
            for place in around[places[joined[-1]]] if joined else around:
                if taken >> place & 1 or place not in own_costs:
                    continue
                total = cost + own_costs[place]
                for k in joined:
                    if places[k] not in around[place]:
                        break
                    total += pair_cost(order[k], node, places[k], place)
                else:
                    longer = _Partial(total, (*places, place), taken | 1 << place)
                    by_position[place].append(longer)
        kept = (heapq.nsmallest(_KEPT_PER_POSITION, found) for found in by_position.values())
        beam = [partial for found in kept for partial in found]
    return [dict(zip(order, partial.places, strict=True)) for partial in sorted(beam)]
