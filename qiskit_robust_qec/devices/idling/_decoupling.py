"""Decoupling: which wire gets a pulse when, and the circuit that waits with those pulses."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from ...core._errors import InputError
from .._calibration import Pair
from .._chip import Chip
from .._timing import allowed_delay, append_delay
from .._wires import append_gates, graph_of
from ..gates._one_qubit import OneQubitRotations


class Pulse(NamedTuple):
    """A half turn about an axis on the equator.

    Attributes:
        at: When, as a fraction of the idle time.
        axis: The angle from X in half turns: 0 for X, 0.5 for Y and 1 for -X.
    """

    at: float
    axis: float = 0.0


#: For each wire, its pulses in the idle time.
PulsePattern = tuple[tuple[Pulse, ...], ...]


# Walsh functions for the colours of a graph. The first two take two pulses each.
_SEQUENCIES = (2, 1, 3, 4, 5, 6, 7)


@lru_cache(maxsize=64)
def _walsh_flips(sequency: int, cycles: int) -> tuple[Pulse, ...]:
    """X and -X in turn, where a Walsh function changes sign, and at a negative end."""
    gray = sequency ^ sequency >> 1
    signs = [(gray & int(f"{slot:03b}"[::-1], 2)).bit_count() % 2 for slot in range(8)]
    changes = [slot / 8 for slot in range(1, 9) if signs[slot - 1] != signs[slot % 8]]
    times = [(cycle + at) / cycles for cycle in range(cycles) for at in changes]
    return tuple(Pulse(at, k % 2) for k, at in enumerate(times))


def no_pulses(width: int) -> PulsePattern:
    """The pattern of plain waiting."""
    return ((),) * width


def echo() -> PulsePattern:
    """Two pulses on one qubit."""
    return (_walsh_flips(_SEQUENCIES[0], 1),)


@lru_cache(maxsize=1024)
def plain_flip(rotations: OneQubitRotations) -> tuple[Gate, ...]:
    """The gates of an X, which are slow to work out."""
    return tuple(rotations.flip())


def _flip_length(chip: Chip, qubit: int) -> float:
    lengths = [chip.duration(gate.name, (qubit,)) for gate in plain_flip(chip.rotations([qubit]))]
    return sum(round(length / chip.dt) * chip.dt if chip.dt else length for length in lengths)


def pulse_starts(chip: Chip, qubit: int, duration: float, pulses: Sequence[Pulse]) -> list[float]:
    """When each pulse starts, on the time grid. Refuses pulses that would overlap."""
    if not pulses:
        return []
    total, length = allowed_delay(chip, duration), _flip_length(chip, qubit)
    lead = length if pulses[-1].at == 1 else length / 2
    starts = [pulse.at * total - lead for pulse in pulses]
    if chip.dt:
        step = chip.grids[0] * chip.dt
        starts = [math.floor(start / step + 1e-6) * step for start in starts]
    gaps = [later - earlier - length for earlier, later in itertools.pairwise([-length, *starts])]
    if min(gaps) <= 0:
        raise IdleTooShortError(
            f"The idle time of {duration:.3g} s is too short for {len(starts)} pulses of "
            f"{length:.3g} s on qubit {qubit}."
        )
    return starts


class IdleTooShortError(InputError):
    """Decoupling pulses do not fit into the idle time."""


def pulses_fit(chip: Chip, qubits: Sequence[int], duration: float, pattern: PulsePattern) -> bool:
    """Whether the idle time has room for the pulses."""
    try:
        for qubit, pulses in zip(qubits, pattern, strict=True):
            pulse_starts(chip, qubit, duration, pulses)
    except IdleTooShortError:
        return False
    return True


def storage_circuit(
    chip: Chip, qubits: Sequence[int], duration: float, pattern: PulsePattern
) -> QuantumCircuit:
    """Delays and native pulses that together fill the idle time on every wire."""
    circuit, total = QuantumCircuit(len(qubits), name="storage"), allowed_delay(chip, duration)
    for wire, (qubit, pulses) in enumerate(zip(qubits, pattern, strict=True)):
        clock, flip = 0.0, cache(chip.rotations([qubit]).flip)
        for start, pulse in zip(pulse_starts(chip, qubit, duration, pulses), pulses, strict=True):
            append_delay(chip, circuit, wire, start - clock)
            append_gates(circuit, flip(np.pi * pulse.axis), wire)
            clock = start + _flip_length(chip, qubit)
        append_delay(chip, circuit, wire, total - clock)
    return circuit


def wait_circuit(chip: Chip, qubit: int, seconds: float, *, like: PulsePattern) -> QuantumCircuit:
    """A wait of one qubit, with an echo if the pattern ``like`` has pulses and one fits.

    If all of those are X, as in a file of version 1, so are these. Its saved jobs then still fit.
    """
    axes, pattern = {pulse.axis for pulses in like for pulse in pulses}, echo()
    if not axes or not pulses_fit(chip, [qubit], seconds, pattern):
        pattern = no_pulses(1)
    elif axes == {0}:
        pattern = (tuple(Pulse(pulse.at) for pulse in pattern[0]),)
    return storage_circuit(chip, [qubit], seconds, pattern)


def staggered_pattern(
    pairs: Iterable[Pair], width: int, *, cycles: int, swapped: bool
) -> PulsePattern:
    """Pulses on each wire, at other times on the two wires of each pair."""
    graph = graph_of(pairs, width)
    colours = rustworkx.two_color(graph) or rustworkx.graph_greedy_color(graph)
    if max(colours.values()) >= len(_SEQUENCIES):
        raise InputError(f"Pulses cannot be staggered on over {len(_SEQUENCIES)} joined qubits.")
    order = [*(_SEQUENCIES[1::-1] if swapped else _SEQUENCIES[:2]), *_SEQUENCIES[2:]]
    return tuple(
        _walsh_flips(order[colours[wire]] if graph.degree(wire) else _SEQUENCIES[0], cycles)
        for wire in range(width)
    )
