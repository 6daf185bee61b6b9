"""The places where a helper can look at a circuit, and what it would see at each.

A *check* uses one helper, which starts in |+⟩ and is read in the X basis. At a few *sites* it
controls a Pauli on a neighbour. Pushed forwards through the circuit, those Paulis must multiply to
something that commutes with every rotation and measurement on its way, and that ends as the
identity. The helper's reading is then certain, and any error that anticommutes with the product
flips it. This is the method of Martiel and Javadi-Abhari (arXiv:2504.15725), with rotations as
constraints.

Two kinds of site need no gate. A measurement has already read its qubit's Z, so its bit can join
the check's parity. And the Z of a qubit that starts in |0⟩, or was just reset, is known.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...schedules._error_flow import ErrorFlow, pauli_table
from ...schedules._pauli_actions import Kind

_Z = 3
# The components of each Pauli, as offsets from its qubit's first.
_COMPONENTS = {1: (0,), 2: (0, 1), 3: (1,)}


class SiteKind(Enum):
    """How a check learns the Pauli at a site."""

    GATE = auto()
    BIT = auto()
    START = auto()


class Site(NamedTuple):
    """A Pauli (1, 2 or 3 for X, Y or Z) in a location of the flow.

    Attributes:
        before: For a gate, the position of the passage that it is put in front of.
    """

    kind: SiteKind
    qubit: int
    pauli: int
    location: int
    before: int = -1


def gate_sites(flow: ErrorFlow, cheapest: dict[int, int]) -> list[Site]:
    """The sites worth a try on some qubits, each of which is given with its cheapest Pauli.

    The cheapest Pauli is tried after every pulse. The other two, which need pulses of their own,
    are tried only after a two-qubit gate or a rotation, since one-qubit Cliffords just permute
    them.
    """
    sites: list[Site] = []
    pending: dict[int, tuple[int, Sequence[int]]] = {}  # Each qubit's location, and its Paulis.
    for position, (step, action, _, first_location) in enumerate(flow.passages):
        for location, qubit in enumerate(step.qubits, first_location):
            if qubit not in cheapest:
                continue
            if qubit in pending:
                earlier, paulis = pending[qubit]
                sites += [Site(SiteKind.GATE, qubit, p, earlier, position) for p in paulis]
            is_plain = len(step.qubits) == 1 and action.tableau is not None
            pending[qubit] = (
                location,
                ([cheapest[qubit]] if step.length else []) if is_plain else (1, 2, 3),
            )
    if not flow.has_outcomes:
        for qubit, (location, _) in pending.items():
            if flow.passages and not flow.is_classical[location]:
                sites += [
                    Site(SiteKind.GATE, qubit, p, location, len(flow.passages)) for p in (1, 2, 3)
                ]
    return sites


def free_sites(flow: ErrorFlow, usable_bits: Collection[object]) -> list[Site]:
    """The sites that need no gate: each measurement into one of ``usable_bits``, and each start."""
    writers = [passage for bit, passage in flow.last_writers.items() if bit in usable_bits]
    starts = [
        *flow.first_locations.items(),
        *((p.step.qubits[0], p.location) for p in flow.passages if p.resets),
    ]
    return [
        *(Site(SiteKind.BIT, passage.step.qubits[0], _Z, passage.location) for passage in writers),
        *(Site(SiteKind.START, qubit, _Z, location) for qubit, location in starts),
    ]


class SiteFlow(NamedTuple):
    """Where the Paulis of some sites go. Sets of sites are packed as bits, the first the lowest.

    Attributes:
        signatures: For each site, the constraints that it breaks. A check's sites break each an
            even number of times.
        detected_by: By location and Pauli, the sites that would see that error, as bytes.
    """

    signatures: list[int]
    detected_by: Array


def follow_sites(flow: ErrorFlow, sites: Sequence[Site]) -> SiteFlow:
    """Push all sites' Paulis forwards at once. ``holders`` has the sites with each component."""
    gates: dict[int, list[tuple[int, int]]] = defaultdict(list)
    bits, starts = defaultdict[int, int](int), defaultdict[int, int](int)
    for number, site in enumerate(sites):
        if site.kind is SiteKind.GATE:
            gates[site.before] += [
                (2 * site.qubit + k, 1 << number) for k in _COMPONENTS[site.pauli]
            ]
        else:
            (bits if site.kind is SiteKind.BIT else starts)[site.location] = 1 << number
    holders: dict[int, int] = defaultdict(int)
    # An X error anticommutes with a site's Z, and the other way round.
    detecting, constraints = [0, 0], set()
    for qubit, location in flow.first_locations.items():
        holders[2 * qubit + 1] = starts[location]
        detecting += starts[location], 0
    for position, (_, action, components, location) in enumerate(flow.passages):
        for component, site_bit in gates.get(position, ()):
            holders[component] ^= site_bit
        for target, source in action.additions:
            holders[components[target]] ^= holders[components[source]]
        for axis in action.axes:
            anticommuting = 0
            for component in axis:
                anticommuting ^= holders[components[component ^ 1]]
            constraints.add(anticommuting)
        if action.kind is not Kind.GATE:
            x, z = components
            constraints.add(holders[x])
            holders[x], holders[z] = 0, holders[z] ^ bits[location]
            if action.kind is not Kind.MEASURE:
                constraints.add(holders[z])
                holders[z] = starts[location]
        for component in range(0, len(components), 2):
            detecting += holders[components[component + 1]], holders[components[component]]
        if action.kind in (Kind.MEASURE, Kind.MEASURE_AND_RESET):
            detecting += bits[location], 0
    for component, site_bit in gates.get(len(flow.passages), ()):
        holders[component] ^= site_bit
    broken_by = unpacked(
        packed(sorted(constraints | set(holders.values())), len(sites)), len(sites)
    )
    by_site = np.packbits(broken_by.T, axis=1, bitorder="little")
    signatures = [int.from_bytes(row.tobytes(), "little") for row in by_site]
    return SiteFlow(
        signatures, pauli_table(packed(detecting, len(sites)).reshape(len(detecting) // 2, 2, -1))
    )


def packed(sets: Sequence[int], size: int) -> Array:
    """Sets of up to ``size`` sites, as rows of bytes."""
    width = size // 8 + 1
    content = b"".join([members.to_bytes(width, "little") for members in sets])
    return np.frombuffer(content, np.uint8).reshape(len(sets), width)


def unpacked(rows: Array, size: int) -> Array:
    """Rows of bytes, as rows of ``size`` zeros and ones."""
    return np.unpackbits(rows, axis=-1, count=size, bitorder="little")
