"""One candidate protection for a circuit: its estimated error, and the finished circuit.

A candidate has two parts. Its ``Analysis`` is a scheduled circuit, including any checks. Its
``Plan`` lists the codes for the waits, as *rounds*. A round runs an encoder, stores the qubit for
all or part of a wait, and runs the *decoder*, which is the encoder's inverse. This module adds the
dynamical decoupling pulses. Times are in ticks, the time unit of the schedule.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from ...core._linalg import Array
from ...schedules._error_tally import Estimate
from ...schedules._waits import Wait
from ..decoupling._gate_echo import GateEcho, find_gate_echoes, with_corrected_gates
from ..decoupling._pulses import choose_pulses, pulse_steps
from ..waits._encoding import CodeBuilder, NativeCode
from ..waits._plan import Plan, Round, plan_of
from ._analysis import Analysis
from ._assembly import CircuitWriter, readout_steps


class Protection:
    """An analysed circuit, with codes for some of its waits.

    The pulses and the finished circuit are built only on demand, so that candidates are cheap to
    compare. Rounds that are too short for their gates are dropped from ``plan``.
    """

    def __init__(self, analysis: Analysis, plan: Plan | None = None) -> None:
        self.analysis, self.plan = analysis, plan or Plan()
        self.schedule, self.noise, self.waits = analysis.schedule, analysis.noise, analysis.waits
        self._builder = CodeBuilder(self.schedule.clock)
        if self.schedule.fences and not all(map(self._has_room, self.plan.rounds)):
            fitting = filter(self._has_room, self.plan.rounds)
            self.plan = plan_of(fitting, self.schedule, self.noise, math.inf)

    @property
    def helpers(self) -> set[int]:
        """The qubits that checks and codes borrow."""
        return self.plan.helpers | set(self.analysis.checked.helpers)

    @cached_property
    def unencoded_chances(self) -> Array:
        """The probabilities of Pauli errors in the unencoded part of each wait.

        The array has a row for each wait, and columns for I, X, Y and Z.
        """
        encoded = [sum(r.end - r.start for r in self.rounds_by_wait.get(w, ())) for w in self.waits]
        shares = 1 - np.divide(encoded, [wait.length for wait in self.waits])
        return np.asarray(self.analysis.wait_chances * shares[:, None])

    @cached_property
    def estimate(self) -> Estimate:
        """The estimated error and acceptance of the whole circuit, with its codes."""
        if not self.plan.rounds:
            return self.analysis.estimate
        error, loss, ceiling = self.analysis.estimate_with(self.unencoded_chances)
        return Estimate(error + self.plan.error_left, loss + self.plan.loss, ceiling)

    def _gates_of(self, one: Round) -> NativeCode:
        return self._builder.build(one.code).in_round(one, self.schedule.fences)

    def _has_room(self, one: Round) -> bool:
        """Whether a round's encoder ends before its decoder starts.

        No gate may overlap a *fence*, which is a time at which the device stops all qubits. Moving
        the encoder and the decoder away from a fence can make them collide.
        """
        if not self.schedule.fences.first_within(one.start, one.end):
            return True
        return all(wait.length >= 0 for wait in self._gates_of(one).storage(0))

    @property
    def length(self) -> int:
        """The duration of the circuit in ticks, including the last readout of a helper."""
        return max([self.schedule.length, *(readout.end for readout in self.plan.readouts)])

    @cached_property
    def rounds_by_wait(self) -> dict[Wait, list[Round]]:
        """The rounds of each encoded wait, in order of time."""
        found: dict[Wait, list[Round]] = {}
        for one in sorted(self.plan.rounds, key=lambda one: one.start):
            found.setdefault(one.wait, []).append(one)
        return found

    @cached_property
    def pulses(self) -> dict[Wait, list[int]]:
        """Map each decoupled wait to the start times of its pulses.

        An encoded wait is replaced by smaller waits, which are decoupled separately. Each unencoded
        part becomes a wait. In each round, the data qubit and each helper also get a wait, which
        lasts from the encoder to the decoder.
        """
        spans = [span for wait in self.waits for span in self._bare_parts(wait)]
        spans += [
            span for one in self.plan.rounds for span in self._gates_of(one).storage(one.wait.rank)
        ]
        resets = [step for step in self.schedule.steps if step.item.name.startswith("reset")]
        return choose_pulses(spans, resets, self.noise, self.schedule.fences)

    @cached_property
    def gate_echoes(self) -> list[GateEcho]:
        """The spin echoes that span several short waits and the gates between them."""
        treated = self.pulses.keys() | self.rounds_by_wait
        return find_gate_echoes(self.schedule, self.waits, treated, self.noise)

    @cached_property
    def pulsed_waits(self) -> set[Wait]:
        """The waits that contain a decoupling pulse, including the pulses of ``gate_echoes``."""
        in_echoes = (wait for echo in self.gate_echoes for wait in (echo.first, echo.second))
        return {*self.pulses, *in_echoes}

    def _bare_parts(self, wait: Wait) -> list[Wait]:
        """Return the parts of a wait that no round covers."""
        if wait not in self.rounds_by_wait:
            return [wait]
        starts = [wait.start, *(one.end for one in self.rounds_by_wait[wait])]
        ends = [*(one.start for one in self.rounds_by_wait[wait]), wait.end]
        return [wait._replace(start=a, end=b) for a, b in zip(starts, ends, strict=True) if a < b]

    @cached_property
    def written(self) -> tuple[QuantumCircuit, list[int]]:
        """The protected circuit, and the start time of each of its instructions."""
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
