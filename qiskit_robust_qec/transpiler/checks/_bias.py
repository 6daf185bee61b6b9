"""The two ways in which a check can shift the distribution of the kept shots without any error.

A 1 is usually misread more often than a 0. So if a helper's error-free reading depends on the
circuit's outcome, false alarms discard some outcomes more often than others.

Second, a helper is in |1⟩ half of the time while its check is open, so its ZZ rotates its
neighbours by a small angle. Where one answer is right, only the square of that angle counts. But
outcomes that are spread out shift in proportion to the angle, while they hardly suffer from the
errors that the check would catch. The planner does not simulate the state, so it takes rotations by
arbitrary angles as the sign of spread-out outcomes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit.circuit import ParameterExpression

from ...schedules._error_flow import ErrorFlow
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm, Wait


def asymmetry(noise: WaitNoise, qubit: int) -> float:
    """By how much a qubit's 1 is misread more often than its 0."""
    if not noise.can_read(qubit):
        return 0.0
    errors = noise.readout(qubit).errors
    return errors.misread_one - errors.misread_zero


def outcome_bias(
    flow: ErrorFlow, noise: WaitNoise, helper: int, measurements: Sequence[int]
) -> float:
    """The most that a check with these measurements moves the distribution of the outcomes.

    If a helper copies one bit, its reading is chosen to offset the readout asymmetry of that bit's
    qubit. Only the bias beyond what the bit already had is then counted.
    """
    if flow.is_certain(measurements):
        return 0.0
    own = abs(asymmetry(noise, helper))
    if len(measurements) > 1:
        return own / 4
    copied = abs(asymmetry(noise, flow.measured_qubits[measurements[0]]))
    return max(abs(own - copied) / 4 - copied / 2, 0.0)


def has_arbitrary_rotations(flow: ErrorFlow) -> bool:
    """Whether the circuit's rotation angles look arbitrary.

    Arithmetic circuits rotate by multiples of π/64. The angles count as arbitrary if fewer than a
    quarter are such multiples.
    """
    angles = [
        a
        for step, action, *_ in flow.passages
        if action.axes and step.item.is_standard_gate()
        for a in step.item.params
    ]
    is_round = [
        not isinstance(a, ParameterExpression) and abs(math.remainder(a, math.pi / 64)) < 1e-6
        for a in angles
    ]
    return 4 * sum(is_round) < len(is_round)


def shift_rate(noise: WaitNoise, helper: int, neighbour: int) -> float:
    """How fast an open check moves spread-out outcomes.

    The helper's ZZ moves them by about a quarter of its neighbour's mean turn. The check also holds
    the circuit up, and the ZZ among the circuit's own qubits then adds about as much again.
    """
    return abs(noise.zz[helper].get(neighbour, 0.0)) / 4


def spread_out_shift(
    flow: ErrorFlow, noise: WaitNoise, helper: int, waits: Sequence[Wait]
) -> float:
    """That shift over the time in which a check is open and no echo cancels it, with a margin.

    The margin is the error of the check's first gate. Errors partly offset each other in such
    outcomes, so a check that catches little more than it adds may as well do harm.
    """
    steps = [passage.step for passage in flow.passages]
    sites = [step for step in steps if len(step.qubits) == 2 and helper in step.qubits]
    opens, closes = sites[0].end, sites[-1].start
    gates = [
        (q, s.start, s.end)
        for s in steps
        if not s.holds and helper not in s.qubits
        for q in s.qubits
    ]
    bare = [
        wait[:3]
        for wait in waits
        if wait.harm is Harm.ALL and wait.qubit in noise.zz[helper] and not noise.wants_pulses(wait)
    ]
    margin = float(noise.pauli.chances(sites[0].item.name, sites[0].qubits).sum())
    return margin + sum(
        shift_rate(noise, helper, qubit) * max(min(end, closes) - max(start, opens), 0)
        for qubit, start, end in gates + bare
        if qubit in noise.zz[helper]
    )
