"""Echoes that reach across gates, for a qubit that meets only ``rz`` and ``cz`` for a long time.

Such a qubit, as the control in phase estimation, adds up its detuning over many waits that are each
too short for an echo. An X in one of them and another in a later one cancel it. The gates between
the two are corrected at no cost: each ``rz`` has its angle negated, and each ``cz`` is followed by
a Z on its other qubit.
"""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from qiskit.circuit.library import RZGate

from ...schedules._schedule import SPACERS, Schedule
from ...schedules._steps import Step
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm, Wait

# The echo must save this many times the error of its pulses.
_MIN_BENEFIT_RATIO = 2


class GateEcho(NamedTuple):
    """A pulse at the start of each of two waits of one qubit, and its gates between them."""

    first: Wait
    second: Wait
    gates: Sequence[Step]


def find_gate_echoes(
    schedule: Schedule, waits: Sequence[Wait], treated: Collection[Wait], noise: WaitNoise
) -> list[GateEcho]:
    """The echoes that pay. The ``treated`` waits cancel their own detuning."""
    if not noise.detuning or not schedule.clock.chip.offers("cz"):
        return []
    wait_after = {
        (wait.qubit, wait.start): wait
        for wait in waits
        if wait.harm is Harm.ALL
        and not schedule.fences.first_within(wait.start, wait.start + noise[wait.qubit].flip_length)
    }
    found = (
        _best_echo(qubit, gates, wait_after, treated, noise)
        for qubit, gates in _diagonal_runs(schedule)
        if len(gates) > 2  # Two waits lie between three gates.
    )
    return [echo for echo in found if echo is not None]


def _diagonal_runs(schedule: Schedule) -> Iterator[tuple[int, list[Step]]]:
    """Each qubit's unbroken runs of ``rz`` and ``cz``."""
    runs: dict[int, list[Step]] = defaultdict(list)
    for step in schedule.steps:
        name = step.item.name
        if name == "cz" or (name == "rz" and not step.length):
            for qubit in step.qubits:
                runs[qubit].append(step)
        elif name not in SPACERS or step.is_untimed:
            for qubit in list(runs) if step.is_untimed else step.qubits:
                yield qubit, runs.pop(qubit, [])
    yield from runs.items()


def _best_echo(
    qubit: int,
    gates: Sequence[Step],
    wait_after: dict[tuple[int, int], Wait],
    treated: Collection[Wait],
    noise: WaitNoise,
) -> GateEcho | None:
    if not noise.knows(qubit):
        return None
    own = noise[qubit]
    # Each wait with room for a pulse: the time that no echo covers before it, and its place.
    exposed, openings = 0, []
    for place, gate in enumerate(gates):
        exposed += gate.length
        wait = wait_after.get((qubit, gate.end))
        next_start = gates[place + 1].start if place + 1 < len(gates) else None
        if wait is not None and wait not in treated and wait.end == next_start:
            if wait.length >= own.flip_length:
                openings.append((exposed, place, wait))
            exposed += wait.length
    if len(openings) < 2:
        return None
    times = [time for time, _, _ in openings]

    def nearest(time: float) -> int:
        later = min(bisect.bisect_left(times, time), len(times) - 1)
        return min(max(later - 1, 0), later, key=lambda k: abs(times[k] - time))

    # An echo's pulses belong at a quarter and at three quarters of the exposed time.
    before, first_place, first = openings[nearest(exposed / 4)]
    after, second_place, second = openings[nearest(before + exposed / 2)]
    uncancelled = exposed - 2 * (after - before)
    saved = noise.detuning**2 * (exposed**2 - uncancelled**2) / 4
    between = gates[first_place + 1 : second_place + 1]
    if saved < _MIN_BENEFIT_RATIO * 2 * own.flip_error or not _has_free_z(between, noise):
        return None
    return GateEcho(first, second, between)


def _has_free_z(gates: Sequence[Step], noise: WaitNoise) -> bool:
    found = (noise.chip.figures("rz", (qubit,)) for qubit in {q for g in gates for q in g.qubits})
    return all(figures is not None and not figures.duration for figures in found)


def with_corrected_gates(schedule: Schedule, echoes: Sequence[GateEcho]) -> Schedule:
    """The schedule with the echoes' ``rz`` gates reversed, and the Z that each ``cz`` needs."""
    steps, added = {step.rank: step for step in schedule.steps}, []
    for echo in echoes:
        for gate in echo.gates:
            if gate.item.name == "rz":
                opposite = RZGate(-gate.item.params[0])
                steps[gate.rank] = gate._replace(item=gate.item.replace(operation=opposite))
            else:
                (other,) = set(gate.qubits) - {echo.first.qubit}
                z = schedule.clock.new_step(RZGate(math.pi), (other,))
                added.append(z.at(gate.end, gate.rank))
    return replace(schedule, steps=(*steps.values(), *added))
