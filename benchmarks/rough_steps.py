"""Turn a timeline into few linear steps on the rough device's state (see `benchmarks.rough`)."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from benchmarks.rough_noise import USUAL_PREPARATION_ERROR, kron, transfer_matrix
from benchmarks.rough_timeline import TICK, Event

# The noiseless axis that records which Pauli went into a memory.
REFERENCE = "reference"


@dataclass(kw_only=True)
class Step:
    """A map on some qubits, which leaves their axes with the lengths ``sizes``.

    It has one matrix in ``choices`` for each reading, or is the product of its ``parts``.
    """

    qubits: tuple = ()
    sizes: list = field(default_factory=list)
    choices: list = field(default_factory=list)
    parts: list = field(default_factory=list)
    guard: tuple = ()
    writes: object = None
    reads: tuple = ()
    test: object = None

    @property
    def bits(self):
        """The bits that it reads or writes."""
        written = [] if self.writes is None else [self.writes]
        return list(dict.fromkeys([*self.reads, *(bit for bit, _ in self.guard), *written]))

    def outcomes(self, ones):
        """Return the index of each matrix that applies, with the bits that are 1 after it."""
        if any((bit in ones) != value for bit, value in self.guard):
            return [(-1, ones)]
        if self.test:
            return [(0, ones | {self.writes} if self.test(ones) else ones)]
        if self.writes is not None:
            return [(0, ones - {self.writes}), (1, ones | {self.writes})]
        return [(0, ones)]

    def matrices(self):
        """Return the matrices. Where there is a guard, the last is for the shots that fail it."""
        dim = 4 ** len(self.qubits)
        if not self.parts:
            return [*self.choices, np.eye(dim)] if self.guard else self.choices
        product = np.eye(dim)[None]
        for part in self.parts:
            places = [1 + self.qubits.index(q) for q in part.qubits]
            front = range(1, 1 + len(places))
            matrix = part.choices[0]
            moved = np.moveaxis(product.reshape(-1, *[4] * len(self.qubits), dim), places, front)
            result = matrix @ moved.reshape(len(moved), matrix.shape[-1], -1)
            product = np.moveaxis(result.reshape(-1, *moved.shape[1:]), front, places)
        return [product.reshape(-1, dim, dim)]


def _is_frame_change(event):
    return event.kind == "gate" and event.operation.name == "rz"


def _zz_slices(timeline, device, memory):
    """Return an event at the middle of each slice of ZZ."""
    times = defaultdict(set)
    gates = defaultdict(list)
    for event in timeline.events:
        if len(event.qubits) == 2:
            gates[tuple(sorted(event.qubits))].append(event)
        if not _is_frame_change(event):
            for qubit in event.qubits:
                times[qubit].add(event.time)
    for qubit in device.active:
        if device.preparation_error(qubit) > USUAL_PREPARATION_ERROR:
            times[qubit].add(0)
    if memory:
        times[memory[0]].add(0)
        times[memory[1]].add(timeline.free[memory[1]])
    slices = []
    for pair, zeta in device.zz.items():
        if not all(times[q] for q in pair):
            continue
        # ZZ is left out while either qubit is still in |0⟩, but for a rare wrong start.
        first = max(min(times[q]) for q in pair)
        last = timeline.free[memory[1]] if memory and memory[1] in pair else math.inf
        edges = sorted(t for t in times[pair[0]] | times[pair[1]] if first <= t <= last)
        # A pair's own gate was calibrated with the pair's ZZ, so it gathers none.
        own = {gate.time: gate for gate in gates[pair] if not gate.guard}
        for start, end in itertools.pairwise(edges):
            start = own[start].end if start in own else start
            end = own[end].start if end in own else end
            slices += _sliced(pair, zeta, start, end, device)
        # ZZ acts all through a conditional block, so a gate that runs takes back its share.
        for gate in gates[pair]:
            if gate.guard:
                for start, end in [
                    (max(gate.start, first), gate.time),
                    (gate.time, min(gate.end, edges[-1])),
                ]:
                    slices += _sliced(pair, -zeta, start, end, device, gate.guard)
    return slices


def _sliced(pair, zeta, start, end, device, guard=()):
    if end <= start:
        return []
    angle = 2 * np.pi * zeta * (end - start) * TICK
    count = math.ceil(abs(angle) / device.effects.slice_angle)
    matrix = transfer_matrix(np.diag([1, 1, 1, np.exp(-1j * angle / count)]))
    middles = (start + (end - start) * (k + 0.5) / count for k in range(count))
    return [Event(kind="zz", time=t, qubits=pair, operation=matrix, guard=guard) for t in middles]


class _Wire:
    """One qubit's clock, and the one-qubit maps that have yet to reach the state."""

    def __init__(self, qubit, device, events):
        self.qubit = qubit
        self.device = device
        self.pending = device.preparation(qubit)
        self.size = 2
        self.time = 0
        own = [event for event in events if qubit in event.qubits]
        self.events_left = len(own)
        # A gate's relaxation is part of its noise, and a measurement or a reset has none.
        self._busy = np.array([(e.start, e.end) for e in own if not e.guard]).reshape(-1, 2)

    def advance(self, time):
        if time > self.time:
            busy = np.diff(self._busy.clip(self.time, time)).sum()
            relaxation = self.device.relaxation(self.qubit, (time - self.time - busy) * TICK)
            precession = self.device.precession(self.qubit, (time - self.time) * TICK)
            self.pending = precession @ (relaxation @ self.pending)
            self.time = time

    def take(self):
        pending, self.pending = self.pending, np.eye(4)
        return pending


def steps_of(timeline, device, memory=()):
    """Return the steps in order of time. ``memory`` holds the data's input and output qubit."""
    wires = {q: _Wire(q, device, timeline.events) for q in device.active}
    steps = []

    def emit(qubits, choices, **classical):
        sizes = [wires[q].size for q in qubits]
        steps.append(Step(qubits=qubits, sizes=sizes, choices=choices, **classical))

    if memory:
        entangle = np.outer(np.eye(4).ravel(), np.eye(16)[0])
        steps.append(Step(qubits=(memory[0], REFERENCE), sizes=[4, 4], choices=[entangle]))
        wires[memory[0]].take()
        wires[memory[0]].size = 4
        wires[memory[1]].events_left += 1

    events = timeline.events + _zz_slices(timeline, device, memory)
    for event in sorted(events, key=lambda event: event.time):
        if event.kind == "decide":
            emit((), [], writes=event.writes, reads=event.reads, test=event.test)
            continue
        touched = [wires[q] for q in event.qubits]
        if event.kind == "zz" and all(wire.size == 2 for wire in touched):
            continue
        for wire in touched:
            wire.advance(event.time)
            if event.guard:
                emit((wire.qubit,), [wire.take()])
            if event.kind == "zz":
                continue
            wire.events_left -= 1
            if not wire.events_left or (event.kind != "gate" and not event.guard):
                wire.size = 2
            elif event.kind == "gate" and not _is_frame_change(event):
                wire.size = 4
        choices = _choices(event, device)
        if len(touched) == 1 and len(choices) == 1 and not event.guard:
            touched[0].pending = choices[0] @ touched[0].pending
        else:
            earlier = reduce(kron, [wire.take() for wire in touched])
            choices = [choice @ earlier for choice in choices]
            emit(event.qubits, choices, guard=event.guard, writes=event.writes)

    seen = set()
    if memory:
        output = wires[memory[1]]
        output.advance(timeline.free[output.qubit])
        output.size = 4
        emit((output.qubit,), [output.take()])
        seen = {output.qubit, REFERENCE}
    for step in reversed(steps):
        for place, qubit in enumerate(step.qubits):
            if qubit not in seen:
                step.sizes[place] = 1
                seen.add(qubit)
    return steps


def _choices(event, device):
    if event.kind == "zz":
        return [event.operation]
    if event.kind == "measure":
        choices = device.readings(event.operation.name, event.qubits[0])
    elif event.kind == "reset":
        choices = [device.reset(event.operation.name, event.qubits[0])]
    else:
        choices = [device.gate(event.operation, event.qubits)]
    if not event.guard:
        return choices
    # Wires relax all through a conditional block, so an instruction that runs takes back its share.
    before, after = (
        reduce(kron, [device.relaxation(q, -ticks * TICK) for q in event.qubits])
        for ticks in (event.time - event.start, event.end - event.time)
    )
    return [after @ choice @ before for choice in choices]


def with_readings_as_axes(steps):
    """Return the steps with the final measurements made plain, and the bit of each such qubit.

    A measurement is final if no later step uses its qubit or its bit. Its qubit's axis is then free
    to hold the chances of reading 0 and 1, so the simulation need not branch.
    """
    last_use = {bit: index for index, step in enumerate(steps) for bit in step.bits}
    steps = list(steps)
    bits = {}
    for bit, index in last_use.items():
        step = steps[index]
        if step.writes == bit and step.sizes == [1] and not step.guard:
            matrix = np.zeros_like(step.choices[0])
            for reading, choice in enumerate(step.choices):
                matrix[..., reading, :] = choice[..., 0, :]
            steps[index] = Step(qubits=step.qubits, sizes=[2], choices=[matrix])
            bits[step.qubits[0]] = bit
    return steps, bits


def fused(steps, width):
    """Merge unconditional steps into blocks on at most ``width`` qubits."""
    queues = defaultdict(list)
    for index, step in enumerate(steps):
        for qubit in step.qubits:
            queues[qubit].append(index)
    plain = [not step.bits for step in steps]
    heads = dict.fromkeys(queues, 0)

    def head(qubit, places):
        return queues[qubit][places[qubit]] if places[qubit] < len(queues[qubit]) else None

    def ready_within(qubits):
        places = {q: heads[q] for q in qubits}
        found = []
        while True:
            before = len(found)
            for qubit in qubits:
                index = head(qubit, places)
                if index is None or not plain[index]:
                    continue
                if all(q in places and head(q, places) == index for q in steps[index].qubits):
                    found.append(index)
                    for q in steps[index].qubits:
                        places[q] += 1
            if len(found) == before:
                return found

    done = set()
    blocks = []
    for index, step in enumerate(steps):
        if index in done:
            continue
        members = [index]
        block = step
        if plain[index]:
            others = [q for q in queues if q not in step.qubits]
            extras = itertools.combinations(others, min(width - len(step.qubits), len(others)))
            members = max((ready_within((*step.qubits, *extra)) for extra in extras), key=len)
            parts = [steps[member] for member in members]
            sizes = {q: n for part in parts for q, n in zip(part.qubits, part.sizes, strict=True)}
            block = Step(qubits=tuple(sizes), sizes=list(sizes.values()), parts=parts)
        blocks.append(block)
        done.update(members)
        for member in members:
            for qubit in steps[member].qubits:
                heads[qubit] += 1
    return blocks
