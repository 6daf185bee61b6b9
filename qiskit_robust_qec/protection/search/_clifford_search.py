"""The search for a Clifford encoder that is undone and then read out, on groups of one size."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core._transfer import apply_channel, relaxation
from ...devices._calibration import Qubits
from ...devices._patch import QubitPatch
from ...devices._readout import ReadoutConfusion
from ...devices.idling._decoupling import PulsePattern
from ...schedules._conditions import NoiseConditions, factored_channel
from ._ansatz import Ansatz
from ._candidates import Candidate
from ._clifford_annealing import EncoderAnnealer
from ._clifford_ansatz import has_clifford_gates, mirrored_ansatz, used_wires
from ._clifford_costs import PauliCostTable
from ._clifford_estimate import CliffordBatch, GroupCosts, output_handicap
from ._clifford_shortlist import AnnealingEffort, best_of_each_group, refine_encoders
from ._measured_tuning import GateAndReadoutNoise, MeasuredRecoveryObjective
from ._noisy_gates import noisy_gate_set

# The encoders that a search scores exactly, and the L-BFGS steps for the best of them.
_SHORTLIST = 5


_TUNING_STEPS = 60


class _ScoredEncoder(NamedTuple):
    """A Clifford encoder on its patch, with one way to decouple and its exact fidelity."""

    fidelity: float
    patch: QubitPatch
    ansatz: Ansatz
    pattern: PulsePattern
    objective: MeasuredRecoveryObjective


@dataclass(frozen=True, kw_only=True)
class CliffordSearch:
    """A search for a measured recovery on groups of one size.

    Attributes:
        conditions: The noise to train under.
        cost_table: That noise as Pauli errors, for the quick estimate.
        groups: The groups to choose among.
        min_acceptance: The least share of shots to keep.
        effort: How hard to search.
        seed: Makes it repeatable.
        deadline: The clock time at which to stop.
        whole_groups: Keep the wires that the circuits leave unused.
    """

    conditions: NoiseConditions
    cost_table: PauliCostTable
    groups: Sequence[Qubits]
    min_acceptance: float
    effort: AnnealingEffort
    seed: int
    deadline: float = math.inf
    whole_groups: bool = False

    def run(self) -> list[Candidate]:
        """Anneal on the estimate, score the shortlist exactly, and tune the best one's angles."""
        return replace(self, min_acceptance=self.conditions.with_margin(self.min_acceptance))._run()

    def _run(self) -> list[Candidate]:
        rng = np.random.default_rng(self.seed)
        annealer = EncoderAnnealer(self._costs(), self.min_acceptance, rng, self.deadline)
        rough = [self.cost_table.rough_cost(group) for group in self.groups]
        ranked = best_of_each_group(annealer, rough, self.effort)
        shortlist = refine_encoders(annealer, ranked, self.effort, _SHORTLIST)
        trials: list[_ScoredEncoder] = []
        for k in range(len(shortlist)):
            if trials and time.time() > self.deadline:
                break
            encoder = shortlist[k : k + 1]
            search = self._on_one_day(self.groups[int(encoder.group[0])])
            if (trial := search._scored_exactly(encoder)) is not None:
                trials.append(trial)
        trials.sort(key=self._handicapped_error)
        if trials and time.time() < self.deadline:
            tuned = trials[0].objective.tuned(_TUNING_STEPS, rng)
            trials.insert(0, trials[0]._replace(ansatz=tuned))
        chip = self.conditions.chip
        found = [
            Candidate.of(self.conditions, t.patch.on_day(chip), t.ansatz, t.pattern)
            for t in trials[:3]
        ]
        if self.conditions.feed_forward:
            found += [candidate.only_detecting(self.conditions) for candidate in found]
        return found

    @property
    def _waits_for_readout(self) -> bool:
        """Whether to charge the wait of feed-forward. Circuits that reject seldom need any."""
        return self.conditions.feed_forward and self.min_acceptance == 1

    def _handicapped_error(self, trial: _ScoredEncoder) -> float:
        output = ReadoutConfusion.of(trial.patch.chip, trial.patch.qubits[trial.ansatz.ends[1]])
        return (1 - trial.fidelity) * output_handicap(output.mean)

    def _on_one_day(self, group: Qubits) -> CliffordSearch:
        """This search with the days condensed into one.

        The acceptance must hold on the worst day, so the mean day is asked for a higher one.
        """
        conditions, level = self.conditions.condensed(group), self.min_acceptance
        if conditions is not self.conditions and self.conditions.weights is not None:
            level **= 1 / self.cost_table.worst_day_ratio(group)
        return replace(self, conditions=conditions, min_acceptance=level)

    def _costs(self) -> GroupCosts:
        costs = self.cost_table.costs(self.groups)
        costs = costs._replace(waiting=costs.waiting * self._waits_for_readout)
        if (noise := self.conditions.noise) is None:
            return costs
        width = len(self.groups[0])
        diagonals = []
        for member in noise:
            factors = [
                (wires, np.diag(matrix.diagonal())) for wires, matrix in factored_channel(member)
            ]
            diagonals.append(apply_channel(np.ones((4,) * width), factors).T.reshape(-1))
        return costs._replace(storage=(noise.weights @ np.array(diagonals))[None])

    def _scored_exactly(self, encoder: CliffordBatch) -> _ScoredEncoder | None:
        """The encoder with its best decoupling. With none, wires are flipped where that helps."""
        group, used = self.groups[int(encoder.group[0])], used_wires(encoder)
        wires = range(len(group)) if self.whole_groups else used
        wire_of = {own: wires.index(own) for own in used}
        if len(used) < 2 or not self.conditions.chip.connects([group[wire] for wire in wires]):
            return None
        patch = QubitPatch(self.conditions.chip, [group[wire] for wire in wires])
        if not has_clifford_gates(patch):
            return None

        def trial(
            pattern: PulsePattern, members: list[GateAndReadoutNoise], flipped: set[int]
        ) -> _ScoredEncoder:
            covariant = self.conditions.noise is None
            ansatz = mirrored_ansatz(patch, encoder, wire_of, flipped=flipped, covariant=covariant)
            weights = self.conditions.weights
            objective = MeasuredRecoveryObjective(members, weights, ansatz, self.min_acceptance)
            fidelity = objective.decoded(ansatz.angles).fidelity
            return _ScoredEncoder(fidelity, patch, ansatz, pattern, objective)

        best = None
        for pattern in self.conditions.patterns(patch, sorted(wire_of.values())):
            if best is not None and _pulse_count(pattern) > 2 * _pulse_count(best.pattern):
                continue  # Doubling the pulses did not help, so more will not.
            members, flipped = self._member_noises(patch, pattern), set[int]()
            found = trial(pattern, members, flipped)
            for wire in () if any(pattern) else wire_of.values():
                if (other := trial(pattern, members, flipped | {wire})).fidelity > found.fidelity:
                    found, flipped = other, flipped | {wire}
            if best is None or found.fidelity > best.fidelity:
                best = found
        return best

    def _member_noises(self, patch: QubitPatch, pattern: PulsePattern) -> list[GateAndReadoutNoise]:
        members = []
        for day, storage in self.conditions.members(patch, pattern):
            errors = [ReadoutConfusion.of(day.chip, qubit) for qubit in day.qubits]
            awaited = day.qubits if self._waits_for_readout else ()
            wait = max((day.chip.duration("measure", (qubit,)) for qubit in awaited), default=0.0)
            waiting = np.array([relaxation(*times, wait).diagonal() for times in day.times])
            gate_set = noisy_gate_set(day, [storage], np.ones(1))
            members.append(GateAndReadoutNoise(gate_set, errors, waiting))
        return members


def _pulse_count(pattern: PulsePattern) -> int:
    return sum(map(len, pattern))
