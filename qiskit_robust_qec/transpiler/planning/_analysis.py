"""Analyse a circuit before any wait is encoded: its schedule, its waits and its estimated error.

This module also defines ``Options``, which holds the user's settings for the protection.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...devices._calibration import Qubits
from ...devices._figures import NO_FIGURES
from ...devices._wires import instructions, plain_name
from ...schedules._conditions import with_margin
from ...schedules._error_flow import ErrorFlow
from ...schedules._error_tally import Errors, Estimate, estimate_of, instruction_errors, wait_errors
from ...schedules._pauli_noise import PauliNoise
from ...schedules._schedule import Schedule
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Wait, find_waits, split_at_fences, waits_in_branches
from ..checks._bias import has_arbitrary_rotations, outcome_bias, spread_out_shift
from ..checks._gates import CheckedCircuit
from ..waits._placing import CodePlacer


class Options(NamedTuple):
    """The user's settings for the protection.

    Attributes:
        min_acceptance: The lowest share of shots to keep.
        max_helpers: The maximum number of qubits to borrow, or None for no limit.
        checks: Whether to add checks on the gates and the readouts.
        midway_measurement: The instruction that measures a helper in the middle of the circuit.
        starts_in_zero: Whether all qubits start in |0⟩. Otherwise no qubit can be a helper.
        needs_outcomes: If True, a circuit with no final measurement gets no codes and no checks.
    """

    min_acceptance: float
    max_helpers: int | None
    checks: bool = False
    midway_measurement: str = "measure"
    starts_in_zero: bool = True
    needs_outcomes: bool = False

    @property
    def budget(self) -> float:
        """The largest allowed value of -log(acceptance), including a safety margin."""
        return -math.log(with_margin(self.min_acceptance))

    @property
    def may_discard(self) -> bool:
        """Whether these settings allow any code or check."""
        return self.min_acceptance < 1 and self.max_helpers != 0 and self.starts_in_zero


class Analysis:
    """The schedule and the errors of one circuit, which may contain checks but has no codes.

    Attributes:
        flow: Describes which Pauli errors change the result, and which errors fail a check.
        in_branches: The waits that lie within an ``if_else``, where no decoupling pulse can run.
        all_waits: The waits in which an error matters and decoupling pulses are allowed.
        waits: The entries of ``all_waits`` whose qubits have calibration data.
        uncalibrated_qubits: The waiting qubits that lack calibration data.
        wait_chances: The probabilities of Pauli errors in each wait, with decoupling but no code.
            The array has a row for each entry of ``waits``, and columns for I, X, Y and Z.
    """

    def __init__(self, checked: CheckedCircuit, pauli: PauliNoise, options: Options) -> None:
        self.checked, self.options = checked, options
        latency = pauli.model.feed_forward_latency
        self.schedule = Schedule.late(pauli.chip, checked.circuit, latency, checked.helpers)
        self.flow = ErrorFlow(self.schedule, checked.parities, options.starts_in_zero)
        self.noise = noise = WaitNoise(pauli, self.schedule.clock, self.flow.first_locations.keys())
        self.placer = CodePlacer(noise, options.midway_measurement)
        self.all_waits, held = split_at_fences(find_waits(self.flow), self.schedule.fences)
        in_branches = waits_in_branches(self.flow) + held
        self.in_branches = [wait for wait in in_branches if noise.knows(wait.qubit)]
        waits = [wait for wait in self.all_waits if noise.knows(wait.qubit)]
        waiting = {wait.qubit for wait in self.all_waits + in_branches}
        self.uncalibrated_qubits = sorted(waiting & noise.gaps.keys())
        self.wait_chances = self._chances(waits, noise.decoupled_error)
        totals = np.maximum(self.wait_chances.sum(axis=1), 1e-300)
        exposures = (self.exposed(waits, self.wait_chances) / totals).tolist()
        self.waits = [w._replace(exposure=e) for w, e in zip(waits, exposures, strict=True)]

    def _chances(self, waits: Sequence[Wait], error: Callable[[Wait], float]) -> Array:
        return self.noise.chances(waits, list(map(error, waits)))

    def exposed(self, waits: Sequence[Wait], chances: Array) -> Array:
        """For each wait, sum the ``chances`` of errors that change the result but fail no check."""
        locations = [wait.location for wait in waits]
        is_exposed = self.flow.is_harmful[locations] & (self.flow.syndromes[locations] == 0)
        return np.asarray((chances * is_exposed).sum(axis=1))

    @cached_property
    def plain_chances(self) -> Array:
        """Like ``wait_chances``, but without dynamical decoupling."""
        return self._chances(self.waits, self.noise.plain_error)

    @cached_property
    def branch_chances(self) -> Array:
        """The probabilities of Pauli errors, with a row for each wait of ``in_branches``."""
        return self._chances(self.in_branches, self.noise.plain_error)

    @cached_property
    def _other_errors(self) -> Errors:
        in_branches = wait_errors(self.flow, self.in_branches, self.branch_chances)
        return Errors.joined(instruction_errors(self.flow, self.noise), in_branches)

    @cached_property
    def _bias(self) -> float:
        """How far the checks may shift the distribution of the kept shots."""
        flow, noise, helpers = self.flow, self.noise, self.checked.helpers
        checks = zip(helpers, self.checked.parities, strict=True)
        bias = sum(outcome_bias(flow, noise, h, flow.locations_of(bits[1:])) for h, bits in checks)
        if helpers and has_arbitrary_rotations(flow):
            bias += sum(spread_out_shift(flow, noise, helper, self.waits) for helper in helpers)
        return bias

    def errors_with(self, wait_chances: Array) -> Errors:
        """List every error of the circuit, using the argument in place of ``self.wait_chances``."""
        return Errors.joined(self._other_errors, wait_errors(self.flow, self.waits, wait_chances))

    def estimate_with(self, wait_chances: Array) -> Estimate:
        """Like :attr:`estimate`, but use the argument in place of ``self.wait_chances``."""
        estimate = estimate_of(self.errors_with(wait_chances), self.flow)
        return estimate._replace(error=estimate.error + self._bias)

    @cached_property
    def estimate(self) -> Estimate:
        """The whole circuit's estimated error and acceptance, with its checks and decoupling."""
        return self.estimate_with(self.wait_chances)

    @cached_property
    def _own_errors(self) -> dict[tuple[str, Qubits], float | None]:
        """Map each ``(name, qubits)`` to that instruction's error, times the number of its uses.

        The value is None if the calibration lists no error for the instruction.
        """
        chip = self.noise.chip
        counts = Counter(
            (step.item.name, step.qubits)
            for step in self.schedule.steps
            if step.length or plain_name(step.item.name) == "measure"
        )
        errors: dict[tuple[str, Qubits], float | None] = {}
        for (name, qubits), count in counts.items():
            if name not in ("delay", "if_else"):
                # The calibration lists a gate's average infidelity. The factor converts that to the
                # process infidelity, which the estimates use.
                factor = 1 if plain_name(name) == "measure" else 1 + 0.5 ** len(qubits)
                listed = chip.listed_error(name, qubits)
                if plain_name(name) == "reset" and self.noise.can_read(qubits[0]):
                    failures = self.noise.pauli.model.reset_failures(chip, qubits[0], name)
                    factor, listed = 1, sum(failures) / 2
                errors[name, qubits] = None if listed is None else count * factor * listed
        return errors

    @property
    def gate_error(self) -> float:
        """The sum of the calibrated errors of the circuit's gates, readouts and resets."""
        return sum(error for error in self._own_errors.values() if error is not None)

    @property
    def uncalibrated_gates(self) -> list[tuple[str, Qubits]]:
        """The name and qubits of each gate or readout for which the calibration lists no error.

        Resets are left out, because calibrations seldom list an error for them.
        """
        return [
            (name, qubits)
            for (name, qubits), error in self._own_errors.items()
            if error is None and plain_name(name) != "reset"
        ]

    @cached_property
    def dead_gates(self) -> list[tuple[str, Qubits]]:
        """The name and qubits of each instruction that the device lists as out of order.

        Instructions inside control flow are included.
        """
        found = dict.fromkeys(self._own_errors)
        for step in self.schedule.steps:
            for block in step.item.operation.blocks if step.item.is_control_flow() else ():
                for operation, wires in instructions(block):
                    found[operation.name, tuple(step.qubits[wire] for wire in wires)] = None
        return [key for key in found if (self.noise.chip.figures(*key) or NO_FIGURES).dead]
