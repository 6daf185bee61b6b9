"""Spin echoes that span several gates, for a qubit with a long run of ``rz`` and ``cz`` gates.

An example is a control qubit in phase estimation. Its detuning builds up a phase over many waits,
each of which is too short to be decoupled. An *echo* cancels that phase with two X pulses, one in
an early wait and one in a later wait.

The qubit is flipped between the two pulses, so its gates in that time must be corrected. Each
``rz`` has its angle negated. After each ``cz``, a virtual Z is added on the gate's other qubit.
These corrections add no error.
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

# An echo is added only if (error removed) / (error of its two pulses) is at least this ratio.
_MIN_BENEFIT_RATIO = 2


class GateEcho(NamedTuple):
    """An echo on one qubit, with an X pulse at the start of each of two waits.

    Attributes:
        first: The wait with the first pulse.
        second: The wait with the second pulse.
        gates: The qubit's gates between the two pulses.
    """

    first: Wait
    second: Wait
    gates: Sequence[Step]


def find_gate_echoes(
    schedule: Schedule, waits: Sequence[Wait], treated: Collection[Wait], noise: WaitNoise
) -> list[GateEcho]:
    """Find the echoes that remove clearly more error than their pulses add.

    ``treated`` holds the waits that are already decoupled or encoded. Those waits are assumed to
    add no phase.
    """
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
        if len(gates) > 2  # Each of the two pulses needs its own wait between two gates.
    )
    return [echo for echo in found if echo is not None]


def _diagonal_runs(schedule: Schedule) -> Iterator[tuple[int, list[Step]]]:
    """Yield ``(qubit, gates)`` for each unbroken run of ``rz`` and ``cz`` gates on a qubit."""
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
    """Place an echo in one run of gates, or return None if no echo is worthwhile.

    ``wait_after`` maps a qubit and a time to the wait that starts then.
    """
    if not noise.knows(qubit):
        return None
    own = noise[qubit]
    # `exposed` is the time so far in which the qubit builds up a phase: its gates, and its waits
    # that are not in `treated`. `openings` lists the waits that have room for a pulse. Each entry
    # is (`exposed` at the start of the wait, index of the previous gate, wait).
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

    # The phase cancels if the qubit is flipped for half of the exposed time. Aim to put the pulses
    # at a quarter and at three quarters of that time.
    before, first_place, first = openings[nearest(exposed / 4)]
    after, second_place, second = openings[nearest(before + exposed / 2)]
    uncancelled = exposed - 2 * (after - before)
    saved = noise.detuning**2 * (exposed**2 - uncancelled**2) / 4
    between = gates[first_place + 1 : second_place + 1]
    if saved < _MIN_BENEFIT_RATIO * 2 * own.flip_error or not _has_free_z(between, noise):
        return None
    return GateEcho(first, second, between)


def _has_free_z(gates: Sequence[Step], noise: WaitNoise) -> bool:
    """Whether every qubit of these gates has an ``rz`` that takes no time."""
    found = (noise.chip.figures("rz", (qubit,)) for qubit in {q for g in gates for q in g.qubits})
    return all(figures is not None and not figures.duration for figures in found)


def with_corrected_gates(schedule: Schedule, echoes: Sequence[GateEcho]) -> Schedule:
    """Correct the gates inside each echo: negate each ``rz``, and add a Z after each ``cz``."""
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
