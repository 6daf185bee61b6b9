"""The places where a check can act on a circuit, and the errors that it would detect at each.

A check uses one helper, which starts in |+⟩ and is measured in the X basis. At a few places, called
*sites*, the helper controls a Pauli on a neighbouring qubit. Let P be the product of the Paulis
applied so far, propagated forwards through the circuit. The check is *valid* if P meets these
*constraints*:

- P commutes with every non-Clifford rotation and every measurement that it passes.
- P is the identity on any qubit that is being reset, and on all qubits at the end.

Without noise, a valid check has a deterministic outcome. Any error that anticommutes with P flips
that outcome. This is the method of Martiel and Javadi-Abhari (arXiv:2504.15725), with rotations as
extra constraints.

Where the value of a qubit's Z is already known, a check can multiply P by that Z without a gate.
These sites are called *free*, and there are two kinds:

- The circuit measures the qubit. The measured bit gives Z, and is XORed with the helper's bit.
- The qubit is in |0⟩, at the start of the circuit or just after a reset. Its Z is then +1.

The circuit is given as an ``ErrorFlow``. That class lists the instructions in order of time, as
``passages``. It also numbers the *locations*, which are the places on a qubit between two
instructions where an error may occur.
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
# The Paulis X, Y and Z are numbered 1, 2 and 3. This table lists each Pauli's components, where
# component 0 is X and component 1 is Z. Arrays for the whole circuit store a qubit q's X
# component at the index 2q, and its Z component at 2q + 1.
_COMPONENTS = {1: (0,), 2: (0, 1), 3: (1,)}


class SiteKind(Enum):
    """How a check obtains the value of a site's Pauli.

    ``GATE`` uses a controlled Pauli, ``BIT`` uses a measured bit, and ``START`` uses the known |0⟩
    at the start of the circuit or after a reset.
    """

    GATE = auto()
    BIT = auto()
    START = auto()


class Site(NamedTuple):
    """A Pauli on one qubit at one location, which a check may use.

    Attributes:
        pauli: 1, 2 or 3 for X, Y or Z.
        before: For a ``GATE`` site, the index in ``flow.passages`` of the instruction before which
            the controlled Pauli is inserted.
    """

    kind: SiteKind
    qubit: int
    pauli: int
    location: int
    before: int = -1


def gate_sites(flow: ErrorFlow, cheapest: dict[int, int]) -> list[Site]:
    """List the candidate ``GATE`` sites on the qubits in ``cheapest``, in circuit order.

    ``cheapest`` maps each qubit to the Pauli that the helper can control with the least error. The
    other two Paulis need extra one-qubit gates.

    After most instructions, all three Paulis are listed. Fewer are needed after a one-qubit
    Clifford, because each site after that gate is equivalent to a site before it. But equivalent
    sites can need different gates. So the cheapest Pauli is still listed after the Clifford. If the
    Clifford takes no time, nothing is listed after it.
    """
    sites: list[Site] = []
    # Maps each qubit to its latest location, and the Paulis to try there.
    pending: dict[int, tuple[int, Sequence[int]]] = {}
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
    """List the free sites: measurements into ``usable_bits``, initial states and resets."""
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
    """The result of propagating the Paulis of a list of sites through the circuit.

    Attributes:
        signatures: For each site, a bit mask of the constraints that the site alone would violate.
            A set of sites is a valid check if the XOR of their signatures is zero.
        detected_by: For each location and each Pauli error there, the set of sites that detect the
            error. A site detects an error if its propagated Pauli anticommutes with the error. The
            shape is ``(locations, 4, bytes)``, and each set is stored as in :func:`packed`.
    """

    signatures: list[int]
    detected_by: Array


def follow_sites(flow: ErrorFlow, sites: Sequence[Site]) -> SiteFlow:
    """Propagate the Paulis of all sites forwards through the circuit, in a single pass."""
    gates: dict[int, list[tuple[int, int]]] = defaultdict(list)
    bits, starts = defaultdict[int, int](int), defaultdict[int, int](int)
    for number, site in enumerate(sites):
        if site.kind is SiteKind.GATE:
            gates[site.before] += [
                (2 * site.qubit + k, 1 << number) for k in _COMPONENTS[site.pauli]
            ]
        else:
            (bits if site.kind is SiteKind.BIT else starts)[site.location] = 1 << number
    # `holders[c]` is a bit mask of the sites whose propagated Paulis now contain component c.
    holders: dict[int, int] = defaultdict(int)
    # `detecting` has two masks of sites for each location. The first has the sites that detect an X
    # error, because their propagated Pauli is Y or Z there. The second has the sites that detect a
    # Z error. Each entry of `constraints` is a mask of the sites that violate one constraint.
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
    """Convert bit masks of ``size`` sites to rows of bytes. Site 0 is the lowest bit of byte 0."""
    width = size // 8 + 1
    content = b"".join([members.to_bytes(width, "little") for members in sets])
    return np.frombuffer(content, np.uint8).reshape(len(sets), width)


def unpacked(rows: Array, size: int) -> Array:
    """Convert rows of bytes to rows of ``size`` zeros and ones, with the lowest bit first."""
    return np.unpackbits(rows, axis=-1, count=size, bitorder="little")
