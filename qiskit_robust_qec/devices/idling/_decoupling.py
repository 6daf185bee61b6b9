"""Dynamical decoupling: patterns of pulses, and the circuits that apply them while qubits idle.

A *pulse* is a π rotation about an axis in the XY plane. A *wire* is the index of a qubit in the
circuit, and ``qubits[wire]`` is that qubit's number on the device. Durations are in seconds.

For each qubit, let s(t) start at +1 and change sign at every pulse. The qubit's detuning cancels if
s(t) has zero mean. The ZZ between two qubits cancels if their functions s(t) are orthogonal. So
s(t) is chosen from the Walsh functions, which are mutually orthogonal square waves.

To give coupled qubits different Walsh functions, the graph of ZZ couplings is coloured, and each
colour gets its own function. A qubit is pulsed whenever its function changes sign.
"""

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
    """A π rotation about an axis in the XY plane.

    Attributes:
        at: The time of the pulse, as a fraction of the idle time.
        axis: The angle between the axis and X, in units of π: 0 for X, 0.5 for Y and 1 for -X.
    """

    at: float
    axis: float = 0.0


#: For each wire, the pulses that it gets during the idle time, in time order.
PulsePattern = tuple[tuple[Pulse, ...], ...]


# The Walsh function of each colour, identified by its sequency, which is its number of sign
# changes. Colour 0 is pulsed at 1/4 and 3/4 of the idle time, and colour 1 at 1/2 and at the end.
_SEQUENCIES = (2, 1, 3, 4, 5, 6, 7)


@lru_cache(maxsize=64)
def _walsh_flips(sequency: int, cycles: int) -> tuple[Pulse, ...]:
    """Return the pulses for a Walsh function that is repeated ``cycles`` times.

    There is a pulse at each sign change. If the number of sign changes is odd, each cycle ends with
    an extra pulse, which restores the qubit's state. The axes alternate between X and -X.
    """
    gray = sequency ^ sequency >> 1
    signs = [(gray & int(f"{slot:03b}"[::-1], 2)).bit_count() % 2 for slot in range(8)]
    changes = [slot / 8 for slot in range(1, 9) if signs[slot - 1] != signs[slot % 8]]
    times = [(cycle + at) / cycles for cycle in range(cycles) for at in changes]
    return tuple(Pulse(at, k % 2) for k, at in enumerate(times))


def no_pulses(width: int) -> PulsePattern:
    """Return the pattern for ``width`` wires that idle without decoupling."""
    return ((),) * width


def echo() -> PulsePattern:
    """Return the pattern for one wire with two pulses, at 1/4 and 3/4 of the idle time."""
    return (_walsh_flips(_SEQUENCIES[0], 1),)


@lru_cache(maxsize=1024)
def plain_flip(rotations: OneQubitRotations) -> tuple[Gate, ...]:
    """Return the native gates that make an X. They are cached, because finding them is slow."""
    return tuple(rotations.flip())


def _flip_length(chip: Chip, qubit: int) -> float:
    lengths = [chip.duration(gate.name, (qubit,)) for gate in plain_flip(chip.rotations([qubit]))]
    return sum(round(length / chip.dt) * chip.dt if chip.dt else length for length in lengths)


def pulse_starts(chip: Chip, qubit: int, duration: float, pulses: Sequence[Pulse]) -> list[float]:
    """Return the start time of each pulse in seconds, rounded down to the device's time grid.

    Normally each pulse is centred on the time that ``Pulse.at`` gives. But a pulse at the very end
    would then outlast the idle time. If there is such a pulse, all pulses start half a pulse
    earlier, which keeps their spacing. Raises :class:`IdleTooShortError` if the pulses do not fit.
    """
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
    """Return a circuit that idles for ``duration``, with the pattern's pulses between delays."""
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
    """Return a circuit in which one qubit waits, with the two pulses of :func:`echo` or with none.

    ``like`` is the pattern whose style of decoupling the wait should follow:

    - If ``like`` has no pulses, or the wait is too short for two pulses, there are no pulses.
    - If all pulses in ``like`` are X, both pulses are X.
    - Otherwise the pulses are X and -X.

    The second rule exists for old saved circuits, whose pulses are all X. An interrupted experiment
    on those circuits can resume only if it rebuilds exactly the same pulses.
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
    """Return a pattern that cancels ZZ, by giving coupled wires different Walsh functions.

    Args:
        pairs: The pairs of wires that have a ZZ coupling.
        width: The number of wires.
        cycles: How many times the pulse sequence repeats within the idle time.
        swapped: Whether to exchange the Walsh functions of colours 0 and 1.
    """
    graph = graph_of(pairs, width)
    colours = rustworkx.two_color(graph) or rustworkx.graph_greedy_color(graph)
    if max(colours.values()) >= len(_SEQUENCIES):
        raise InputError(
            f"Pulses cannot be staggered on over {len(_SEQUENCIES)} qubits that are all coupled."
        )
    order = [*(_SEQUENCIES[1::-1] if swapped else _SEQUENCIES[:2]), *_SEQUENCIES[2:]]
    return tuple(
        _walsh_flips(order[colours[wire]] if graph.degree(wire) else _SEQUENCIES[0], cycles)
        for wire in range(width)
    )
