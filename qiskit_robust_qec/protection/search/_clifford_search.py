"""The search for a measured recovery, on groups of qubits of one size.

The circuits are a Clifford encoder, the same encoder run backwards, and a measurement of the
helpers. Scoring such circuits exactly is slow, so a quick Pauli estimate does most of the work:

1. Annealing on the estimate finds a good encoder for every group (``_clifford_shortlist``).
2. The leading encoder is scored exactly. That shows how far the estimate misjudges the acceptance.
3. A last annealing allows for that bias, and yields a shortlist of three encoders.
4. The shortlist is scored exactly, each encoder with its best dynamical decoupling.
5. The best circuits have their angles tuned away from Cliffords (``_measured_tuning``).

A *survey* is a shorter form of this search for several other acceptances. Each acceptance also
considers the encoders that were found for the earlier ones.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core._transfer import apply_channel, relaxation
from ...devices._calibration import Qubits
from ...devices._patch import QubitPatch
from ...devices._readout import ReadoutConfusion
from ...devices.idling._decoupling import PulsePattern, no_pulses
from ...schedules._conditions import StorageConditions, factored_channel
from ._ansatz import Ansatz
from ._candidates import Candidate, best_decoupled
from ._clifford_annealing import EncoderAnnealer
from ._clifford_ansatz import has_clifford_gates, mirrored_ansatz, used_wires
from ._clifford_batch import CliffordBatch, GroupCosts
from ._clifford_costs import PauliCostTable
from ._clifford_estimate import estimate_encoders, output_handicap
from ._clifford_shortlist import AnnealingEffort, best_of_each_group, refine_encoders
from ._measured_tuning import GateAndReadoutNoise, MeasuredRecoveryObjective
from ._noisy_gates import noisy_gate_set

# The number of encoders that are scored exactly, and the L-BFGS steps that tune the best one.
_SHORTLIST_SIZE = 3
_TUNING_STEPS = 40
# A survey gets this share of the effort for each acceptance.
_SURVEY_EFFORT = 0.5
# With no decoupling, storing some wires with 0 and 1 exchanged can lower the error. That is not
# tried if the error without decoupling exceeds the best error by this factor.
_MAX_ERROR_RATIO_TO_FLIP = 1.5
# Storage without decoupling is not tried at all once the detuning adds up to this many radians,
# which is an error of 12% on each wire.
_MAX_UNDECOUPLED_ANGLE = 0.7
# If the estimate misjudges the discarded shots by more than this share, its bias on one encoder
# says little about other encoders, and is not corrected.
_MAX_BIAS = 0.1


class _ScoredEncoder(NamedTuple):
    """A Clifford encoder on its qubits, with its exact score.

    The score includes feed-forward only if the search charges for the wait during the readout.
    """

    search: CliffordSearch
    patch: QubitPatch
    ansatz: Ansatz
    candidate: Candidate

    @property
    def error(self) -> float:
        """The infidelity, times the penalty for leaving the data on a poor readout."""
        output = ReadoutConfusion.of(self.patch.chip, self.patch.qubits[self.ansatz.ends[1]])
        score = self.candidate.at(self.search.min_acceptance, self.search.conditions)
        return float((1 - score.fidelity) * output_handicap(output.mean))


@dataclass(frozen=True, kw_only=True)
class CliffordSearch:
    """A search for a measured recovery on groups of one size.

    Attributes:
        conditions: The noise to train under.
        cost_table: That noise as Pauli errors, for the quick estimate.
        groups: The groups to choose among.
        min_acceptance: The least share of shots to keep.
        effort: How hard to search.
        seed: Makes the search repeatable.
        deadline: The clock time at which to stop.
        whole_groups: Keep the wires that the circuits leave unused.
        max_gates: The most two-qubit gates in both circuits together.
    """

    conditions: StorageConditions
    cost_table: PauliCostTable
    groups: Sequence[Qubits]
    min_acceptance: float
    effort: AnnealingEffort
    seed: int
    deadline: float = math.inf
    whole_groups: bool = False
    max_gates: float = math.inf

    def run(self) -> list[Candidate]:
        """Anneal on the estimate, score the shortlist exactly, and tune the best one's angles."""
        search, rng = self._aimed_at(self.min_acceptance), np.random.default_rng(self.seed)
        annealer = search._annealer(self._costs(), rng)
        ranked = best_of_each_group(annealer, self._guessed_costs(), self.effort)
        trials = search._refined(annealer, ranked, _SHORTLIST_SIZE, {})
        if trials:
            trials[:0] = trials[0].search._tuned(trials[0], rng)
        return self._on_every_day(trials[:_SHORTLIST_SIZE])

    def survey(self, acceptances: Sequence[float], max_error: float) -> list[Candidate]:
        """A shorter search for each acceptance, which reuses the encoders of the earlier ones.

        An encoder whose estimate exceeds ``max_error`` is dropped.
        """
        rng, costs, guesses = np.random.default_rng(self.seed), self._costs(), self._guessed_costs()
        known: list[CliffordBatch] = []
        patterns: dict[Qubits, PulsePattern] = {}
        found: list[Candidate] = []
        for acceptance in acceptances:
            if time.time() > self.deadline:
                break
            search = replace(self._aimed_at(acceptance), effort=self.effort.reduced(_SURVEY_EFFORT))
            annealer = search._annealer(costs, rng)
            known.append(best_of_each_group(annealer, guesses, search.effort, known))
            if np.exp(annealer.energies(known[-1][:1])[0]) > max_error:
                continue
            trials = search._refined(annealer, known[-1], 1, patterns)
            # Decoupling leaves little but Pauli errors, under which tuning gains little.
            if trials and not any(trials[0].candidate.native.pattern):
                trials[:0] = trials[0].search._tuned(trials[0], rng)
            found += self._on_every_day(trials[:1])
        return found

    def _aimed_at(self, acceptance: float) -> CliffordSearch:
        return replace(self, min_acceptance=self.conditions.with_margin(acceptance))

    def _guessed_costs(self) -> list[float]:
        return [self.cost_table.guessed_cost(group) for group in self.groups]

    def _annealer(self, costs: GroupCosts, rng: np.random.Generator) -> EncoderAnnealer:
        costs = costs._replace(waiting=costs.waiting * self._waits_for_readout)
        return EncoderAnnealer(costs, self.min_acceptance, rng, self.deadline, self.max_gates)

    def _refined(
        self,
        annealer: EncoderAnnealer,
        ranked: CliffordBatch,
        count: int,
        patterns: dict[Qubits, PulsePattern],
    ) -> list[_ScoredEncoder]:
        """Score the leader and up to ``count`` encoders of a last search, the best first."""
        trials = self._scored(ranked[:1], patterns)
        if trials and self.min_acceptance < 1:
            annealer = _bias_corrected(annealer, ranked[:1], trials[0].candidate)
        shortlist = refine_encoders(annealer, ranked, self.effort, count)
        is_new = annealer.energies(shortlist) != annealer.energies(ranked[:1])
        trials += self._scored(shortlist[is_new], patterns)
        return sorted(trials, key=lambda trial: trial.error)

    def _scored(
        self, encoders: CliffordBatch, patterns: dict[Qubits, PulsePattern]
    ) -> list[_ScoredEncoder]:
        """Score the encoders exactly. ``patterns`` caches the best decoupling for each group."""
        trials: list[_ScoredEncoder] = []
        for k in range(len(encoders)):
            if trials and time.time() > self.deadline:
                break
            search = self._on_one_day(self.groups[int(encoders.group[k])])
            if (trial := search._scored_exactly(encoders[k : k + 1], patterns)) is not None:
                trials.append(trial)
        return trials

    def _on_every_day(self, trials: Sequence[_ScoredEncoder]) -> list[Candidate]:
        """The trials as candidates scored on all days, both with and without any feed-forward."""
        conditions, found = self.conditions, []
        for search, patch, ansatz, candidate in trials:
            if conditions.feed_forward or search.conditions.chips is not conditions.chips:
                today, pattern = patch.on_day(conditions.chip), candidate.native.pattern
                found.append(Candidate.of(conditions, today, ansatz, pattern))
            else:
                found.append(candidate)
        if conditions.feed_forward:
            found += [candidate.only_detecting(conditions) for candidate in found]
        return found

    @property
    def _waits_for_readout(self) -> bool:
        """Whether to charge for feed-forward's wait. Circuits that reject shots seldom need it."""
        return self.conditions.feed_forward and self.min_acceptance == 1

    def _on_one_day(self, group: Qubits) -> CliffordSearch:
        """This search with the days condensed into one.

        The acceptance must hold on the worst day, so a higher acceptance is required of the mean
        day.
        """
        conditions, level = self.conditions.condensed(group), self.min_acceptance
        if conditions is not self.conditions and self.conditions.weights is not None:
            level **= 1 / self.cost_table.worst_day_ratio(group)
        conditions = replace(conditions, feed_forward=self._waits_for_readout)
        return replace(self, conditions=conditions, min_acceptance=level)

    def _costs(self) -> GroupCosts:
        costs = self.cost_table.costs(self.groups)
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

    def _scored_exactly(
        self, encoder: CliffordBatch, patterns: dict[Qubits, PulsePattern]
    ) -> _ScoredEncoder | None:
        """The encoder with its best decoupling, or with no pulses and some wires flipped."""
        group, used = self.groups[int(encoder.group[0])], used_wires(encoder)
        wires = range(len(group)) if self.whole_groups else used
        wire_of = {own: wires.index(own) for own in used}
        if len(used) < 2 or not self.conditions.chip.connects([group[wire] for wire in wires]):
            return None
        patch = QubitPatch(self.conditions.chip, [group[wire] for wire in wires])
        if not has_clifford_gates(patch):
            return None

        conditions, active = self.conditions, sorted(wire_of.values())
        covariant = conditions.noise is None
        ansatz_of = partial(
            mirrored_ansatz, patch, encoder, wire_of, covariant=covariant, trimmed=True
        )
        ansatz = ansatz_of()
        trials: dict[PulsePattern, _ScoredEncoder] = {}

        def candidate_of(pattern: PulsePattern) -> Candidate:
            candidate = Candidate.of(conditions, patch, ansatz, pattern)
            trials[pattern] = _ScoredEncoder(self, patch, ansatz, candidate)
            return candidate

        qubits = patch.physical(active)
        options = [patterns[qubits]] if qubits in patterns else conditions.patterns(patch, active)
        if 2 * np.pi * conditions.model.detuning * conditions.duration > _MAX_UNDECOUPLED_ANGLE:
            options = [option for option in options if any(option)] or options
        pattern = best_decoupled(
            conditions, options, candidate_of, self.min_acceptance
        ).native.pattern
        best, flipped = trials[pattern], set[int]()
        plain = trials.get(no_pulses(patch.width))
        for wire in (
            active if plain and plain.error <= _MAX_ERROR_RATIO_TO_FLIP * best.error else ()
        ):
            trial_ansatz = ansatz_of(flipped=flipped | {wire})
            candidate = Candidate.of(conditions, patch, trial_ansatz, no_pulses(patch.width))
            trial = _ScoredEncoder(self, patch, trial_ansatz, candidate)
            if plain and trial.error < plain.error:
                plain, flipped = trial, flipped | {wire}
        if plain and plain.error < best.error:
            return plain
        if any(pattern):  # Whether plain waiting will do depends on the code.
            patterns[qubits] = pattern
        return best

    def _tuned(self, trial: _ScoredEncoder, rng: np.random.Generator) -> list[_ScoredEncoder]:
        """The encoder with better angles, if there are any."""
        if time.time() > self.deadline:
            return []
        conditions, pattern = self.conditions, trial.candidate.native.pattern
        members = self._member_noises(trial.patch, pattern)
        objective = MeasuredRecoveryObjective(
            members, conditions.weights, trial.ansatz, self.min_acceptance
        )
        objective.match(trial.candidate.table)
        if (ansatz := objective.tuned(_TUNING_STEPS, rng)) is None:
            return []
        candidate = Candidate.of(conditions, trial.patch, ansatz, pattern)
        return [trial._replace(ansatz=ansatz, candidate=candidate)]

    def _member_noises(self, patch: QubitPatch, pattern: PulsePattern) -> list[GateAndReadoutNoise]:
        members, model = [], self.conditions.model
        for day, storage in self.conditions.members(patch, pattern):
            errors = [model.readout(day.chip, qubit) for qubit in day.qubits]
            awaited = day.qubits if self._waits_for_readout else ()
            wait = max((model.feed_forward_wait(day.chip, q) for q in awaited), default=0.0)
            waiting = np.array([relaxation(*times, wait).diagonal() for times in day.times])
            starts = model.start_states(day.chip, day.qubits)
            gate_set = noisy_gate_set(day, [storage], np.ones(1), starts=starts)
            members.append(GateAndReadoutNoise(gate_set, errors, waiting))
        return members


def _bias_corrected(
    annealer: EncoderAnnealer, encoder: CliffordBatch, exact: Candidate
) -> EncoderAnnealer:
    """The annealer with its acceptance adjusted for the estimate's bias in the discarded shots.

    The best circuits often keep only just enough shots, so a bias of 0.1% can change the winner.
    """
    estimated = 1 - estimate_encoders(annealer.costs, encoder, 1e-9).acceptance[0]
    discarded = 1 - exact.table.mean(axis=0).sum(axis=1).max()
    if not abs(estimated - discarded) < _MAX_BIAS * discarded:
        return annealer
    allowed = (1 - annealer.min_acceptance) * estimated / discarded
    return replace(annealer, min_acceptance=max(1 - allowed, 1e-9))
