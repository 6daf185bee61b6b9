"""Exact chances of all outcomes from Aer's density matrix, from which any number of shots is drawn.

Aer would sample a circuit that measures midway one shot at a time. So every measurement is
deferred. It becomes a channel that leaves the reading on a wire: the qubit's own if nothing more
happens to it, and else a new one. A conditional gate becomes a channel that those wires control.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction

from ...core._linalg import Array
from ...core._transfer import GROUND
from ._aer_runs import run_on_aer
from ._channels import LEVELS, Channel, Reading, fused, superoperators
from ._event_noise import side_by_side
from ._groups import QubitGroup

# The most wires of one channel, with those that control it.
_WIDEST_CHANNEL = 3


class DeferredCircuit(NamedTuple):
    """Channels with no conditions on ``width`` wires, and the wire that ends up with each bit."""

    channels: Sequence[Channel]
    width: int
    wire_of_bit: dict[int, int]


def deferred_width(group: QubitGroup) -> int | None:
    """The wires that a group takes with its measurements deferred, or None if they cannot be."""
    for event in group.events:
        if event.condition is not None and (
            event.kind == "measure" or len(event.qubits) + len(event.bits) > _WIDEST_CHANNEL
        ):
            return None
    recorded = {e.bit for e in group.events if e.kind == "measure" and not e.is_final}
    return len(group.qubits) + len(recorded)


def deferred(steps: Iterable[Channel | Reading], qubits: int) -> DeferredCircuit:
    """The steps of a group that has a ``deferred_width``."""
    channels = []
    wire_of_bit: dict[int, int] = {}
    records: dict[int, int] = {}
    for step in steps:
        if isinstance(step, Channel):
            channels.append(_controlled(step, wire_of_bit))
            continue
        if not step.is_final:
            records.setdefault(step.bit, qubits + len(records))
        channels.append(step.as_channel(records.get(step.bit, -1)))
        wire_of_bit[step.bit] = channels[-1].wires[-1]
    merged = [step for step in fused(channels) if isinstance(step, Channel)]
    return DeferredCircuit(merged, qubits + len(records), wire_of_bit)


def _controlled(channel: Channel, wire_of_bit: dict[int, int]) -> Channel:
    if (condition := channel.condition) is None:
        return channel
    written = [bit for bit in condition.bits if bit in wire_of_bit]
    identity, terms = np.eye(channel.matrices.shape[-1])[None], []
    for values in itertools.product((0, 1), repeat=len(written)):
        bits = dict.fromkeys(condition.bits, 0) | dict(zip(written, values, strict=True))
        projectors = [np.outer(LEVELS[value], LEVELS[value]) / 2 for value in values]
        acting = channel.matrices if condition.holds(bits) else identity
        terms.append(reduce(side_by_side, projectors, acting))
    return Channel((*channel.wires, *(wire_of_bit[bit] for bit in written)), reduce(np.add, terms))


def outcome_chances(circuit: DeferredCircuit, runs: int) -> Array:
    """The chance of each outcome over all runs. The first of ``wire_of_bit`` is its lowest bit."""
    if circuit.width == 1:  # All is one matrix by now, which leaves nothing for Aer to do.
        (channel,) = circuit.channels
        return np.asarray(LEVELS @ channel.matrices.mean(axis=0) @ GROUND / 2)
    from qiskit_aer.library import SaveProbabilities

    by_run = [QuantumCircuit(circuit.width) for _ in range(runs)]
    wires = by_run[0].qubits
    for channel in circuit.channels:
        matrices, on = superoperators(channel), [wires[wire] for wire in channel.wires]
        for own, matrix in zip(by_run, itertools.cycle(matrices)):
            own._append(CircuitInstruction(Instruction("superop", len(on), 0, [matrix]), on))
    read = list(circuit.wire_of_bit.values())
    for own in by_run:
        own.append(SaveProbabilities(len(read)), read)
    result = run_on_aer(by_run, "density_matrix", shots=1)
    return np.asarray(np.mean([result.data(run)["probabilities"] for run in range(runs)], axis=0))


def sample_density_matrix(
    circuit: DeferredCircuit, runs: int, shots: int, generator: np.random.Generator
) -> dict[int, Array]:
    """The value of each written bit in each shot."""
    chances = outcome_chances(circuit, runs).clip(0)
    outcomes = generator.choice(len(chances), shots, p=chances / chances.sum())
    return {bit: outcomes >> place & 1 for place, bit in enumerate(circuit.wire_of_bit)}
