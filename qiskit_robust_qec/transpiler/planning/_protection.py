"""The protection of one circuit's waits, from its schedule to the finished circuit."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property
from typing import NamedTuple

from qiskit import QuantumCircuit

from ...devices._calibration import Qubits
from ...devices._figures import NO_FIGURES
from ...devices._wires import instructions, plain_name
from ...schedules._pauli_noise import PauliNoise
from ...schedules._schedule import Schedule
from ...schedules._wait_noise import WaitNoise
from ...schedules._waits import Wait, find_waits, split_at_fences, waits_in_branches
from ..decoupling._gate_echo import GateEcho, find_gate_echoes, with_corrected_gates
from ..decoupling._pulses import choose_pulses, pulse_steps
from ..waits._encoding import CodeBuilder, NativeCode
from ..waits._placing import CodePlacer
from ..waits._plan import Plan, Round, plan_of
from ._assembly import CircuitWriter, readout_steps
from ._sharing import best_plan


class Options(NamedTuple):
    """What the user asks of the protection.

    Attributes:
        min_acceptance: The least share of shots to keep.
        max_helpers: The most qubits to borrow, if there is a limit.
        midway_measurement: The instruction that reads a helper while the circuit goes on.
        starts_in_zero: Whether all qubits start in |0⟩. Otherwise none can be a helper.
    """

    min_acceptance: float
    max_helpers: int | None
    midway_measurement: str = "measure"
    starts_in_zero: bool = True

    @property
    def may_encode(self) -> bool:
        """Whether they leave room for any code."""
        return self.min_acceptance < 1 and self.max_helpers != 0 and self.starts_in_zero


class WaitProtection:
    """Plans at once, and builds the circuit only when asked, so that plans are cheap to compare.

    Attributes:
        all_waits: The waits in which an error matters.
        waits: Those of them on the qubits whose figures are known.
        in_branches: The waits inside an ``if_else``, which are left as they are.
        uncalibrated_qubits: The waiting qubits whose figures are not known.
        plan: The rounds of encoding.
    """

    def __init__(self, circuit: QuantumCircuit, pauli: PauliNoise, options: Options) -> None:
        chip, self.options = pauli.chip, options
        self.schedule = Schedule.late(chip, circuit, pauli.model.feed_forward_latency)
        waits = find_waits(self.schedule, options.starts_in_zero)
        in_use = self.schedule.used | {wait.qubit for wait in waits}
        self.noise = WaitNoise(pauli, self.schedule.clock, in_use)
        self.placer = CodePlacer(self.noise, options.midway_measurement)
        self.all_waits, held = split_at_fences(waits, self.schedule.fences)
        self.waits = [wait for wait in self.all_waits if self.noise.knows(wait.qubit)]
        in_branches = waits_in_branches(self.schedule) + held
        self.in_branches = [wait for wait in in_branches if self.noise.knows(wait.qubit)]
        waiting = {wait.qubit for wait in self.all_waits + in_branches}
        self.uncalibrated_qubits = sorted(waiting & self.noise.gaps.keys())
        self._builder = CodeBuilder(self.schedule.clock)
        self.plan = Plan()
        if options.may_encode:
            most_helpers = options.max_helpers or chip.num_qubits
            self.plan = best_plan(
                self.waits,
                self.schedule,
                self.noise,
                self.placer,
                min_acceptance=options.min_acceptance,
                most_helpers=most_helpers,
            )
        if self.schedule.fences and not all(map(self._has_room, self.plan.rounds)):
            fitting = filter(self._has_room, self.plan.rounds)
            self.plan = plan_of(fitting, self.schedule, self.noise, math.inf)

    def _gates_of(self, one: Round) -> NativeCode:
        return self._builder.build(one.code).in_round(one, self.schedule.fences)

    def _has_room(self, one: Round) -> bool:
        """Whether a round's encoder still ends before its decoder, once both avoid the fences."""
        if not self.schedule.fences.first_within(one.start, one.end):
            return True
        return all(wait.length >= 0 for wait in self._gates_of(one).storage(0))

    @cached_property
    def decoupled_error(self) -> float:
        """The summed error of all waits, with decoupling alone."""
        untouched = math.fsum(map(self.noise.plain_error, self.in_branches))
        return untouched + math.fsum(map(self.noise.decoupled_error, self.waits))

    @cached_property
    def _own_errors(self) -> dict[tuple[str, Qubits], float | None]:
        """By instruction and qubits, the error of all its uses, if that is listed."""
        chip = self.noise.chip
        counts = Counter(
            (step.item.name, step.qubits)
            for step in self.schedule.steps
            if step.length or plain_name(step.item.name) == "measure"
        )
        errors: dict[tuple[str, Qubits], float | None] = {}
        for (name, qubits), count in counts.items():
            if name not in ("delay", "if_else"):
                # A gate's listed error is an average infidelity, and ours a process infidelity.
                factor = 1 if plain_name(name) == "measure" else 1 + 0.5 ** len(qubits)
                listed = chip.listed_error(name, qubits)
                if plain_name(name) == "reset" and self.noise.can_read(qubits[0]):
                    failures = self.noise.pauli.model.reset_failures(chip, qubits[0], name)
                    factor, listed = 1, sum(failures) / 2
                errors[name, qubits] = None if listed is None else count * factor * listed
        return errors

    @property
    def gate_error(self) -> float:
        """The summed listed error of the circuit's own gates and readouts, which stays."""
        return sum(error for error in self._own_errors.values() if error is not None)

    @property
    def uncalibrated_gates(self) -> list[tuple[str, Qubits]]:
        """The circuit's gates and readouts with no listed error. Resets seldom have one."""
        return [
            (name, qubits)
            for (name, qubits), error in self._own_errors.items()
            if error is None and plain_name(name) != "reset"
        ]

    @cached_property
    def dead_gates(self) -> list[tuple[str, Qubits]]:
        """The circuit's instructions that the device lists as out of order, in branches too."""
        found = dict.fromkeys(self._own_errors)
        for step in self.schedule.steps:
            for block in step.item.operation.blocks if step.item.is_control_flow() else ():
                for operation, wires in instructions(block):
                    found[operation.name, tuple(step.qubits[wire] for wire in wires)] = None
        return [key for key in found if (self.noise.chip.figures(*key) or NO_FIGURES).dead]

    @property
    def length(self) -> int:
        """The ticks until the circuit has ended and the last helper is read."""
        return max([self.schedule.length, *(readout.end for readout in self.plan.readouts)])

    @property
    def total_error(self) -> float:
        """The summed error of the kept shots, in gates and waits together."""
        return self.gate_error + self.decoupled_error - self.plan.gain

    @cached_property
    def rounds_by_wait(self) -> dict[Wait, list[Round]]:
        """The rounds of each encoded wait, in order of time."""
        found: dict[Wait, list[Round]] = {}
        for one in sorted(self.plan.rounds, key=lambda one: one.start):
            found.setdefault(one.wait, []).append(one)
        return found

    @cached_property
    def pulses(self) -> dict[Wait, list[int]]:
        """When the pulses start: in each wait that is left bare, and in each round's storage."""
        spans = [span for wait in self.waits for span in self._bare_parts(wait)]
        spans += [
            span for one in self.plan.rounds for span in self._gates_of(one).storage(one.wait.rank)
        ]
        resets = [step for step in self.schedule.steps if step.item.name.startswith("reset")]
        return choose_pulses(spans, resets, self.noise, self.schedule.fences)

    @cached_property
    def gate_echoes(self) -> list[GateEcho]:
        """The echoes that span several short waits."""
        treated = self.pulses.keys() | self.rounds_by_wait
        return find_gate_echoes(self.schedule, self.waits, treated, self.noise)

    def _bare_parts(self, wait: Wait) -> list[Wait]:
        if wait not in self.rounds_by_wait:
            return [wait]
        starts = [wait.start, *(one.end for one in self.rounds_by_wait[wait])]
        ends = [*(one.start for one in self.rounds_by_wait[wait]), wait.end]
        return [wait._replace(start=a, end=b) for a, b in zip(starts, ends, strict=True) if a < b]

    @cached_property
    def written(self) -> tuple[QuantumCircuit, list[int]]:
        """The protected circuit, and when each of its instructions starts."""
        added, flags = readout_steps(self.plan.readouts, self.noise)
        for one in sorted(self.plan.rounds, key=lambda one: one.start):
            encoder, decoder = self._gates_of(one)
            added += encoder + decoder
        for span, starts in self.pulses.items():
            added += pulse_steps([(span, start) for start in starts], self.noise)
        for echo in self.gate_echoes:
            added += pulse_steps(
                [(wait, wait.start) for wait in (echo.first, echo.second)], self.noise
            )
        corrected = with_corrected_gates(self.schedule, self.gate_echoes)
        writer = CircuitWriter(corrected, added, flags)
        return writer.circuit, writer.starts
