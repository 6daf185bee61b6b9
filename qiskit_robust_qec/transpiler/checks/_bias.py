"""The bias that a check can put on the kept shots.

A 1 is usually misread more often than a 0. If a helper's right reading depends on the outcome, its
false alarms therefore discard some outcomes more often than others.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...schedules._error_flow import ErrorFlow
from ...schedules._wait_noise import WaitNoise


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

    A helper that copies one bit is set to offset that qubit's own asymmetry. It is only charged for
    what exceeds the bias that the bit had before.
    """
    if flow.is_certain(measurements):
        return 0.0
    own = abs(asymmetry(noise, helper))
    if len(measurements) > 1:
        return own / 4
    copied = abs(asymmetry(noise, flow.measured_qubits[measurements[0]]))
    return max(abs(own - copied) / 4 - copied / 2, 0.0)
