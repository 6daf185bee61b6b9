"""Estimate how much a check biases the distribution of the kept shots.

A check can bias the outcomes in two ways, even if the circuit's own gates make no error.

The first way is through readout. A 1 is usually misread more often than a 0, and misreading the
helper discards the shot. Suppose that the helper's ideal bit depends on the circuit's outcome. The
outcomes for which that bit is 1 are then discarded more often than the others.

The second way is through ZZ. A check is *open* between its first and last two-qubit gates. While
the check is open, the helper is in |1⟩ with probability 1/2, and ZZ rotates the helper's neighbours
by a small angle θ. If the circuit has a single right answer, the error is only O(θ²). If the ideal
distribution is *spread out* over many outcomes, the distribution shifts by O(θ).

If the distribution is spread out, a check can do more harm than good. The shift is then large, and
the errors that the check detects would hardly have changed the distribution. To recognise this case
without simulating the circuit, the package looks at the rotation angles. If they look arbitrary,
the distribution is assumed to be spread out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit.circuit import ParameterExpression

from ...schedules._error_flow import ErrorFlow
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Harm, Wait


def asymmetry(noise: WaitNoise, qubit: int) -> float:
    """Return a qubit's readout asymmetry, P(misread a 1) - P(misread a 0)."""
    if not noise.can_read(qubit):
        return 0.0
    errors = noise.readout(qubit).errors
    return errors.misread_one - errors.misread_zero


def outcome_bias(
    flow: ErrorFlow, noise: WaitNoise, helper: int, measurements: Sequence[int]
) -> float:
    """Estimate the largest shift of the outcome distribution that a helper's readout can cause.

    A check tests the parity of the helper's bit and some of the circuit's own measured bits.
    ``measurements`` identifies the circuit's bits, by the locations of their measurements in
    ``flow``. If the parity of the circuit's bits is deterministic, so is the helper's ideal bit,
    and there is no bias.

    If ``measurements`` has a single entry, the helper copies one measured bit. That bit already has
    a bias from its own readout, and ``_gates`` gives the helper's bias the opposite sign. Only an
    increase in the size of the net bias is counted.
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

    An angle is *round* if it is a multiple of π/64, as is typical of arithmetic circuits. A free
    parameter is never round. The result is True if fewer than a quarter of the angles are round.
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

    The result is the shift per tick, where a tick is the time unit of the schedule. Let ζ be the ZZ
    rate of the two qubits. The helper is in |1⟩ half of the time, so it rotates the neighbour by a
    mean angle of ζ/2 per tick. The distribution shifts by about a quarter of that angle, or ζ/8.
    This estimate is doubled to ζ/4, because the check also lengthens the circuit and so gives ZZ
    among the circuit's own qubits more time to act.
    """
    return abs(noise.zz[helper].get(neighbour, 0.0)) / 4


def spread_out_shift(
    flow: ErrorFlow, noise: WaitNoise, helper: int, waits: Sequence[Wait]
) -> float:
    """Estimate the total shift that one check causes in a spread-out distribution.

    While the check is open, each neighbour of the helper contributes at its ``shift_rate``. A
    neighbour contributes only during its gates, and during its waits that get no decoupling.

    In a spread-out distribution, the effects of different errors partly cancel, so the benefit of
    detecting them is overestimated. To compensate, the error of the check's first two-qubit gate is
    added to the result.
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
