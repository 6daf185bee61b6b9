"""Search for circuits that measure a syndrome, on connected groups of qubits of one size.

The circuits are a Clifford encoder, the same encoder run backwards, and a measurement of the
helpers. Scoring such circuits exactly is slow. So most of the search uses the *quick estimate*,
which treats every error as a Pauli error (``_clifford_estimate``). The steps are:

1. Simulated annealing on the estimate finds a good encoder for every group
   (``_clifford_shortlist``).
2. The best encoder is scored exactly. The difference between its estimated and its exact acceptance
   is the estimate's *bias*.
3. A last annealing corrects for that bias, and yields a shortlist of three encoders.
4. Each encoder on the shortlist is scored exactly, with its best dynamical decoupling.
5. The rotation angles of the best circuits are tuned, so the final gates need not be Cliffords
   (``_measured_tuning``).

A *survey* is a shorter form of this search, which is repeated for each of several acceptances.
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

# The number of encoders that the last annealing passes on for exact scoring.
_SHORTLIST_SIZE = 3
# The maximum number of L-BFGS steps that tune the angles.
_TUNING_STEPS = 40
# The length of a survey's annealing for one acceptance, as a fraction of the full search's length.
_SURVEY_EFFORT = 0.5
# Without decoupling, it can help to store a qubit with 0 and 1 exchanged. The exchange is tried if
# the ratio (error without decoupling) / (error with the best decoupling) is at most this value.
_MAX_ERROR_RATIO_TO_FLIP = 1.5
# If detuning rotates a qubit by more than this many radians over the idle time, the search always
# uses decoupling where the pulses fit. This angle gives an error of 12% on each qubit.
_MAX_UNDECOUPLED_ANGLE = 0.7
# The largest bias that is corrected, as a fraction of the share of discarded shots. The bias is
# measured on a single encoder, and a larger bias is unlikely to hold for other encoders.
_MAX_BIAS = 0.1


class _ScoredEncoder(NamedTuple):
    """A Clifford encoder on its qubits, with its exact score.

    Attributes:
        search: A copy of the search, with the conditions and the acceptance that the score assumes.
            These can be simpler than the user's request (see ``CliffordSearch._on_one_day``).
        patch: The physical qubits.
        ansatz: The encoder and its recovery, as parametrised circuits.
        candidate: The same circuits in native gates, with their decoupling and exact score.
    """

    search: CliffordSearch
    patch: QubitPatch
    ansatz: Ansatz
    candidate: Candidate

    @property
    def error(self) -> float:
        """The infidelity, times a penalty if the data ends on a qubit with a poor readout."""
        output = ReadoutConfusion.of(self.patch.chip, self.patch.qubits[self.ansatz.ends[1]])
        score = self.candidate.at(self.search.min_acceptance, self.search.conditions)
        return float((1 - score.fidelity) * output_handicap(output.mean))


@dataclass(frozen=True, kw_only=True)
class CliffordSearch:
    """A search for circuits that measure a syndrome, on groups of one size.

    Attributes:
        conditions: The noise to train under.
        cost_table: The same noise as Pauli errors, for the quick estimate.
        groups: The groups to choose among.
        min_acceptance: The least share of shots to keep.
        effort: The size limit of the encoders, and the length of the annealing.
        seed: Makes the search repeatable.
        deadline: The value of ``time.time()`` at which to stop.
        whole_groups: Whether the circuits include every qubit of their group, even unused qubits.
        max_gates: The maximum number of two-qubit gates in the encoder and the recovery together.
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
        """Run the five steps of the search, and return the best circuits as candidates."""
        search, rng = self._aimed_at(self.min_acceptance), np.random.default_rng(self.seed)
        annealer = search._annealer(self._costs(), rng)
        ranked = best_of_each_group(annealer, self._guessed_costs(), self.effort)
        trials = search._refined(annealer, ranked, _SHORTLIST_SIZE, {})
        if trials:
            trials[:0] = trials[0].search._tuned(trials[0], rng)
        return self._on_every_day(trials[:_SHORTLIST_SIZE])

    def survey(self, acceptances: Sequence[float], max_error: float) -> list[Candidate]:
        """Run a shorter search for each acceptance, and return the best circuits for each.

        The encoders found for one acceptance are also tried for the later acceptances. An
        acceptance is skipped if the estimated error of its best encoder exceeds ``max_error``.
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
            # Tune only circuits without decoupling. Decoupling leaves almost pure Pauli noise,
            # under which tuning hardly improves a Clifford circuit.
            if trials and not any(trials[0].candidate.native.pattern):
                trials[:0] = trials[0].search._tuned(trials[0], rng)
            found += self._on_every_day(trials[:1])
        return found

    def _aimed_at(self, acceptance: float) -> CliffordSearch:
        """Return this search with ``acceptance``, plus a safety margin, as its requirement."""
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
        """Run steps 2 to 4 of the search, and return the scored encoders, the best first.

        The result holds the first encoder of ``ranked``, and up to ``count`` encoders from the last
        annealing.
        """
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
        """Score the encoders exactly, and skip any that cannot be built on the device.

        ``patterns`` caches the best decoupling pulses for each set of physical qubits.
        """
        trials: list[_ScoredEncoder] = []
        for k in range(len(encoders)):
            if trials and time.time() > self.deadline:
                break
            search = self._on_one_day(self.groups[int(encoders.group[k])])
            if (trial := search._scored_exactly(encoders[k : k + 1], patterns)) is not None:
                trials.append(trial)
        return trials

    def _on_every_day(self, trials: Sequence[_ScoredEncoder]) -> list[Candidate]:
        """Convert scored encoders to candidates that are scored on every day's calibration.

        If the user asked for feed-forward, each encoder gives two candidates. One has feed-forward,
        and the other only detects errors.
        """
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
        """Whether the search counts the data's wait for the readout, which feed-forward causes.

        Circuits that may reject shots seldom need feed-forward. So the wait is counted only if the
        user asked for feed-forward and every shot must be kept.
        """
        return self.conditions.feed_forward and self.min_acceptance == 1

    def _on_one_day(self, group: Qubits) -> CliffordSearch:
        """Return a copy of this search for scoring the encoders of ``group`` quickly.

        If there are many days of calibration data, the copy has just one representative day (see
        ``StorageConditions.condensed``). That day may be the mean of all days, which is less noisy
        than the worst day. In that case, the copy requires a higher acceptance to compensate.
        """
        conditions, level = self.conditions.condensed(group), self.min_acceptance
        if conditions is not self.conditions and self.conditions.weights is not None:
            level **= 1 / self.cost_table.worst_day_ratio(group)
        conditions = replace(conditions, feed_forward=self._waits_for_readout)
        return replace(self, conditions=conditions, min_acceptance=level)

    def _costs(self) -> GroupCosts:
        """Return the groups' noise for the quick estimate.

        If the user supplied the idle noise, its Pauli twirl replaces the calibrated idle noise.
        """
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
        """Score one encoder with its best decoupling.

        If the encoder does nearly as well or better without decoupling, each qubit is also tried
        with 0 and 1 exchanged during the idle time. The result is None if the encoder has no gates,
        or cannot be built on the device.
        """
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
        # Do not cache a pattern with no pulses, because another code may need decoupling.
        if any(pattern):
            patterns[qubits] = pattern
        return best

    def _tuned(self, trial: _ScoredEncoder, rng: np.random.Generator) -> list[_ScoredEncoder]:
        """Tune the angles of the encoder and the recovery, and return the result in a list.

        The list is empty if tuning hardly helps, or if the deadline has passed.
        """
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
    """Adjust the annealer's required acceptance for the bias of the quick estimate.

    The best circuits often keep only just enough shots, so a bias of 0.1% can change which circuits
    win. The bias is measured on ``encoder``, whose exact score is in ``exact``, with a decoder that
    keeps only one syndrome. Let r be the estimated share of discarded shots divided by the exact
    share. If ``|r - 1| < _MAX_BIAS``, the share that the annealer may discard is multiplied by r.
    """
    estimated = 1 - estimate_encoders(annealer.costs, encoder, 1e-9).acceptance[0]
    discarded = 1 - exact.table.mean(axis=0).sum(axis=1).max()
    if not abs(estimated - discarded) < _MAX_BIAS * discarded:
        return annealer
    allowed = (1 - annealer.min_acceptance) * estimated / discarded
    return replace(annealer, min_acceptance=max(1 - allowed, 1e-9))
