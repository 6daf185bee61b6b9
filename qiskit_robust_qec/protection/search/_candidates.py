"""The searches that propose circuits. Each is a task that any executor can run."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ...core._linalg import Array
from ...core._transfer import relaxation, stored
from ...devices._calibration import Qubits
from ...devices._patch import Device
from ...devices.idling._model import Pattern
from ...schedules._conditions import Setting
from ...schedules._decoding import Decoded, best_decoder, decoded
from ...schedules._native_circuits import FeedForward, Scheme
from ._clifford_annealing import Annealer
from ._clifford_ansatz import has_clifford_gates, mirrored_plan, used_wires
from ._clifford_costs import Survey
from ._clifford_estimate import Costs, Encoders
from ._clifford_shortlist import Effort, best_of_each_group, refined
from ._measured_tuning import MeasuredSimulation, Member
from ._noisy_gates import circuits_of, hardware_of, storage_of
from ._unitary_tuning import Plan

# The encoders that a search scores exactly, and the L-BFGS steps for the best of them.
_SHORTLIST = 5
_TUNING_STEPS = 60


@dataclass(frozen=True)
class Candidate:
    """A scheme with its exact table of outcomes, from which any acceptance can be had."""

    scheme: Scheme
    table: Array

    @classmethod
    def of(cls, setting: Setting, device: Device, plan: Plan, pattern: Pattern) -> Candidate:
        """A plan as native circuits, scored from those circuits."""
        encoder, recovery = circuits_of(device, hardware_of(device, [], None), plan)
        feed = None
        if setting.feed_forward and plan.measured:
            feed = FeedForward.of(device, plan.ends[1], plan.measured, echoed=any(pattern))
        qubits, dt = tuple(device.qubits), device.chip.dt
        scheme = Scheme(qubits, encoder, recovery, plan.ends, plan.measured, pattern, dt, feed)
        return cls(scheme, setting.table(scheme))

    def at(self, min_acceptance: float, weights: Array | None, on_average: bool = False) -> Decoded:
        """The best decoder that keeps this share of the shots."""
        if not self.scheme.measured:
            return decoded(self.table, np.zeros(1, int), weights)
        return best_decoder(self.table, weights, min_acceptance, on_average=on_average)


def bare_candidates(setting: Setting, qubit: int) -> list[Candidate]:
    """One qubit that only waits, with and without an echo."""
    device, candidates = Device(setting.chip, [qubit]), []
    for pattern in setting.patterns(device, [0]):
        encoder, recovery = (QuantumCircuit(1, name=name) for name in ("encoder", "recovery"))
        scheme = Scheme((qubit,), encoder, recovery, (0, 0), (), pattern, setting.chip.dt)
        candidates.append(Candidate(scheme, setting.table(scheme)))
    return candidates


class _Trial(NamedTuple):
    """A Clifford encoder on its device, with one way to decouple."""

    fidelity: float
    device: Device
    plan: Plan
    pattern: Pattern
    simulation: MeasuredSimulation


@dataclass(frozen=True)
class MeasuredSearch:
    """A search for a measured recovery on groups of one size.

    Attributes:
        setting: The conditions.
        survey: Their summary for the quick estimate.
        groups: The groups to choose among.
        min_acceptance: The least share of shots to keep.
        effort: How hard to search.
        seed: Makes it repeatable.
        deadline: The clock time at which to stop.
        whole_groups: Keep the wires that the circuits leave unused.
    """

    setting: Setting
    survey: Survey
    groups: Sequence[Qubits]
    min_acceptance: float
    effort: Effort
    seed: int
    deadline: float = math.inf
    whole_groups: bool = False

    def run(self) -> list[Candidate]:
        """Anneal on the estimate, score the shortlist exactly, and tune the best one's angles."""
        rng = np.random.default_rng(self.seed)
        annealer = Annealer(self._costs(), self.min_acceptance, rng, self.deadline)
        rough = [self.survey.rough_cost(group) for group in self.groups]
        ranked = best_of_each_group(annealer, rough, self.effort)
        shortlist = refined(annealer, ranked, self.effort, _SHORTLIST)
        trials: list[_Trial] = []
        for k in range(len(shortlist)):
            if trials and time.time() > self.deadline:
                break
            encoder = shortlist[k : k + 1]
            search = self._condensed(self.groups[int(encoder.group[0])])
            if (trial := search._exact(encoder)) is not None:
                trials.append(trial)
        trials.sort(key=lambda trial: -trial.fidelity)
        if trials and time.time() < self.deadline:
            trials.insert(
                0, trials[0]._replace(plan=trials[0].simulation.tuned(_TUNING_STEPS, rng))
            )
        chip = self.setting.chip
        return [
            Candidate.of(self.setting, t.device.on_day(chip), t.plan, t.pattern) for t in trials[:3]
        ]

    def _condensed(self, group: Qubits) -> MeasuredSearch:
        """This search on one day that stands for many. The mean day needs room for the worst."""
        setting, level = self.setting.condensed(group), self.min_acceptance
        if setting is not self.setting and self.setting.weights is not None:
            level **= 1 / self.survey.strain(group)
        return replace(self, setting=setting, min_acceptance=level)

    def _costs(self) -> Costs:
        costs = self.survey.costs(self.groups)
        if (noise := self.setting.noise) is None:
            return costs
        width = len(self.groups[0])
        diagonals = []
        for member in noise:
            factors = [(wires, np.diag(matrix.diagonal())) for wires, matrix in storage_of(member)]
            diagonals.append(stored(np.ones((4,) * width), factors).T.reshape(-1))
        return costs._replace(storage=(noise.weights @ np.array(diagonals))[None])

    def _exact(self, encoder: Encoders) -> _Trial | None:
        """The encoder with its best decoupling, and with its wires stored the best way up."""
        group, used = self.groups[int(encoder.group[0])], used_wires(encoder)
        wires = range(len(group)) if self.whole_groups else used
        wire_of = {own: wires.index(own) for own in used}
        if len(used) < 2 or not self.setting.chip.connects([group[wire] for wire in wires]):
            return None
        device = Device(self.setting.chip, [group[wire] for wire in wires])
        if not has_clifford_gates(device):
            return None

        def trial(pattern: Pattern, members: list[Member], flipped: set[int]) -> _Trial:
            covariant = self.setting.noise is None
            plan = mirrored_plan(device, encoder, wire_of, flipped=flipped, covariant=covariant)
            simulation = MeasuredSimulation(
                members, self.setting.weights, plan, self.min_acceptance
            )
            return _Trial(
                simulation.decoded(plan.angles).fidelity, device, plan, pattern, simulation
            )

        best = None
        for pattern in self.setting.patterns(device, sorted(wire_of.values())):
            if best is not None and _pulses(pattern) > 2 * _pulses(best.pattern):
                continue  # Twice as many pulses did not help.
            members, flipped = self._members(device, pattern), set[int]()
            found = trial(pattern, members, flipped)
            for wire in () if any(pattern) else wire_of.values():
                if (other := trial(pattern, members, flipped | {wire})).fidelity > found.fidelity:
                    found, flipped = other, flipped | {wire}
            if best is None or found.fidelity > best.fidelity:
                best = found
        return best

    def _members(self, device: Device, pattern: Pattern) -> list[Member]:
        members = []
        for day, storage in self.setting.members(device, pattern):
            readouts = [day.chip.figures("measure", (qubit,)) for qubit in day.qubits]
            errors, durations = np.array(readouts, float).T
            wait = durations.max() if self.setting.feed_forward else 0.0
            waiting = np.array([relaxation(*times, wait).diagonal() for times in day.times])
            members.append(Member(hardware_of(day, [storage], np.ones(1)), errors, waiting))
        return members


def _pulses(pattern: Pattern) -> int:
    return sum(map(len, pattern))
