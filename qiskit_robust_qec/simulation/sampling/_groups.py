"""Divide a circuit's events into groups of qubits that can be simulated separately.

An event (``Event``) is a gate, a measurement, a reset or a ZZ phase, and acts at one instant. Two
qubits are in the same group if an event acts on both, or if their events share a classical bit.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx
from qiskit.circuit import Parameter, ParameterExpression

from ._events import SCRATCH, Event
from ._zz_slices import DIAGONAL_GATES, is_flip

# After a *final* measurement, the simulation assumes that the qubit keeps its measured value. A
# real qubit may decay, which changes the ZZ phase that it gives its neighbours. Ignoring the decay
# causes an error of about (probability of a decay) * phase². So a qubit's last measurement is final
# only if the qubit's later ZZ phases add up to less than this many radians.
_NEGLIGIBLE_LATER_ZZ = 0.3


@dataclass(frozen=True)
class QubitGroup:
    """Events, in order of time, that share no qubit and no bit with the circuit's other events."""

    events: Sequence[Event]

    @cached_property
    def qubits(self) -> list[int]:
        """The group's physical qubits, sorted."""
        return sorted({qubit for event in self.events for qubit in event.qubits})

    @cached_property
    def bits(self) -> list[int]:
        """The sorted numbers of the classical bits that the events test or write."""
        return sorted({bit for event in self.events for bit in event.bits})

    def unechoed_times(self) -> dict[int, float]:
        """Map each qubit to the net seconds for which its detuning builds up a phase.

        The phase matters only in a superposition. So time is counted only between two gates that
        can create or end a superposition. An X or Y gate between the two acts as an echo: the time
        before it counts with the opposite sign.
        """
        total = dict.fromkeys(self.qubits, 0.0)
        running: dict[int, float] = {}
        for event in self.events:
            for qubit, (elapsed, _) in zip(event.qubits, event.waits, strict=True):
                if qubit in running:
                    running[qubit] += elapsed
                if event.kind in ("measure", "reset"):
                    running.pop(qubit, None)
                elif is_flip(event) and qubit in running:
                    running[qubit] *= -1
                elif event.kind == "gate" and event.operation.name not in DIAGONAL_GATES:
                    total[qubit] += abs(running.get(qubit, 0.0))
                    running[qubit] = 0.0
        return total

    def bound(self, values: Mapping[Parameter, float]) -> QubitGroup:
        """Return the group with ``values`` assigned to the parameters of its gates."""
        return QubitGroup([_bound(event, values) for event in self.events]) if values else self


def _bound(event: Event, values: Mapping[Parameter, float]) -> Event:
    if event.kind != "gate" or not event.operation.is_parameterized():
        return event
    gate = event.operation.copy()
    gate.params = [
        float(angle.bind({name: values[name] for name in angle.parameters}))
        if isinstance(angle, ParameterExpression)
        else angle
        for angle in gate.params
    ]
    return event._replace(operation=gate)


def independent_groups(events: Sequence[Event]) -> list[QubitGroup]:
    """Split the events into groups, and drop the groups that have no measurement.

    The returned events have their ``waits`` and ``is_final`` fields filled in.
    """
    events = _with_waits(_with_final_readouts(events))
    graph: rustworkx.PyGraph = rustworkx.PyGraph(multigraph=False)
    nodes: dict[tuple[str, int], int] = defaultdict(lambda: graph.add_node(None))
    for event in events:
        linked = [nodes["qubit", q] for q in event.qubits] + [nodes["bit", b] for b in event.bits]
        graph.add_edges_from_no_data(list(itertools.pairwise(linked)))
    parts = rustworkx.connected_components(graph)
    part_of = {node: number for number, part in enumerate(parts) for node in part}
    members = defaultdict(list)
    for event in events:
        members[part_of[nodes["qubit", event.qubits[0]]]].append(event)
    return [QubitGroup(own) for own in members.values() if any(e.kind == "measure" for e in own)]


def _with_final_readouts(events: Sequence[Event]) -> list[Event]:
    """Mark the final measurements, and drop gates and resets that no later event depends on."""
    later_zz: dict[int, float] = defaultdict(float)
    used_later, kept = set(), []
    for event in reversed(events):
        qubit = event.qubits[0]
        if event.kind == "zz":
            for member in event.qubits:
                later_zz[member] += float(np.ptp(event.operation))
        elif event.kind == "measure" or any(q in used_later or q in later_zz for q in event.qubits):
            if event.kind == "measure" and event.condition is None and qubit not in used_later:
                event = event._replace(is_final=later_zz.get(qubit, 0.0) < _NEGLIGIBLE_LATER_ZZ)
            used_later.update(event.qubits)
        else:
            continue
        kept.append(event)
    return kept[::-1]


def _with_waits(events: Sequence[Event]) -> list[Event]:
    """Fill in each event's ``waits``: the elapsed time and the relaxation time of each qubit.

    The elapsed time runs from the qubit's previous event. The relaxation time is the elapsed time
    minus the time spent in unconditional instructions, whose own noise already includes relaxation.
    """
    spans: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
    times = defaultdict(list)
    for event in events:
        for qubit in event.qubits:
            times[qubit].append(event.time)
            if event.kind != "zz" and event.condition is None:
                spans[qubit] += [event.start, np.inf if event.is_final else event.end]
    waits = {}
    for qubit, own in times.items():
        moments = np.array([0.0, *own])
        edges = np.minimum([*spans[qubit], np.inf], moments[-1])
        is_free = np.arange(len(edges) - 1) % 2
        relaxed = np.interp(moments, edges, np.cumsum([0.0, *(np.diff(edges) * is_free)]))
        lengths = np.diff([moments, relaxed]).clip(0).round(15) * (qubit != SCRATCH)
        waits[qubit] = zip(*lengths.tolist(), strict=True)
    return [event._replace(waits=tuple(next(waits[q]) for q in event.qubits)) for event in events]
