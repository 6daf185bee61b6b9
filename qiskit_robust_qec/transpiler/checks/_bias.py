"""Estimate how much a check biases the distribution of the kept shots.

A check can bias the outcomes in two ways, even if the circuit's own gates make no error.

The first is through readout. A 1 is usually misread more often than a 0. So if the helper's ideal
outcome depends on the circuit's outcome, misreadings of the helper discard some outcomes more often
than others.

The second is through ZZ. A check is *open* between its first and last two-qubit gates. The helper
is then in |1⟩ with probability 1/2, so its ZZ rotates its neighbours by a small angle. If the
circuit has a single right answer, the resulting error is quadratic in that angle. If the ideal
distribution is *spread out* over many outcomes, the distribution shifts linearly with the angle.
Such a distribution is also hardly changed by the errors that the check detects, so the check can do
more harm than good. The state is never simulated, so a circuit is assumed to have a spread-out
distribution if its rotation angles look arbitrary.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit.circuit import ParameterExpression

from ...schedules._error_flow import ErrorFlow
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm, Wait


def asymmetry(noise: WaitNoise, qubit: int) -> float:
    """Return the probability of misreading a qubit's 1, minus that of misreading its 0."""
    if not noise.can_read(qubit):
        return 0.0
    errors = noise.readout(qubit).errors
    return errors.misread_one - errors.misread_zero


def outcome_bias(
    flow: ErrorFlow, noise: WaitNoise, helper: int, measurements: Sequence[int]
) -> float:
    """Estimate the largest shift of the outcome distribution that a helper's readout can cause.

    ``measurements`` holds the locations, in ``flow``, of the circuit's measurements that are
    included in the check's parity. If the parity of those bits is deterministic, there is no bias.

    If there is just one such measurement, the helper copies its bit. The helper's outcome is then
    inverted where necessary, so that the readout asymmetries of the two qubits offset each other.
    In that case, only the bias that exceeds the bit's original bias is counted.
    """
    if flow.is_certain(measurements):
        return 0.0
    own = abs(asymmetry(noise, helper))
    if len(measurements) > 1:
        return own / 4
    copied = abs(asymmetry(noise, flow.measured_qubits[measurements[0]]))
    return max(abs(own - copied) / 4 - copied / 2, 0.0)


def has_arbitrary_rotations(flow: ErrorFlow) -> bool:
    """Whether the angles of the circuit's non-Clifford rotations look arbitrary.

    Arithmetic circuits rotate by multiples of π/64. The angles count as arbitrary if fewer than a
    quarter of them are such multiples. A free parameter never counts as a multiple.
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
    """Estimate how fast an open check shifts a spread-out distribution, through one neighbour.

    The rate is per tick, the time unit of the schedule. The shift is about a quarter of the mean
    angle by which the helper's ZZ rotates the neighbour. The check also delays the circuit, and ZZ
    among the circuit's own qubits during that delay about doubles the shift.
    """
    return abs(noise.zz[helper].get(neighbour, 0.0)) / 4


def spread_out_shift(
    flow: ErrorFlow, noise: WaitNoise, helper: int, waits: Sequence[Wait]
) -> float:
    """Estimate the total shift that one check causes in a spread-out distribution.

    ``shift_rate`` is summed over the times when the check is open and a neighbour of the helper is
    not being decoupled. The error of the check's first two-qubit gate is added as a safety margin.
    Errors partly cancel in a spread-out distribution, so a check that detects little more error
    than it adds could easily be harmful.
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
