"""Find low-error layouts for a large graph of coupled qubits, with a beam search.

Each *node* of the graph is a qubit of the circuit, which must be placed on a physical qubit. The
usual algorithm, VF2, lists layouts in depth-first order. For a long chain, VF2 only has time to
vary the last few nodes.

The beam search instead places one node after another, and keeps only the cheapest partial layouts.
If those layouts were all alike, they could all run into the same dead end. So the layouts are
grouped by the physical qubit of their latest node, and the cheapest few of each group are kept.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import rustworkx

from ...support._collector import collector_paused

# How many partial layouts are kept, among those whose latest node is on the same physical qubit.
_KEPT_PER_POSITION = 6


class _Partial(NamedTuple):
    """A layout of the first few nodes of the graph.

    Attributes:
        cost: The total cost of the placed nodes and of the edges between them.
        places: The physical qubit of each placed node, in the order of the search.
        taken: The same physical qubits, as a bit mask.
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
    """Find embeddings of the connected graph ``shape`` in ``device``.

    Args:
        shape: The circuit's qubits, with an edge wherever two qubits share a gate.
        device: The free physical qubits, and their working couplings.
        qubit_cost: ``qubit_cost(node, qubit)`` is the cost of putting a node on a physical qubit.
        pair_cost: ``pair_cost(node_a, node_b, qubit_a, qubit_b)`` is the cost of putting an edge on
            a pair of physical qubits.

    Returns:
        The layouts, with the lowest total cost first. Each maps the nodes to physical qubits.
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
