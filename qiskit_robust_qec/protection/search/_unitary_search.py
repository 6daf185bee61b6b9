"""Search for an encoder and a unitary recovery on given qubits.

The search starts from known codes (``_unitary_starts``), and then varies the placement of their
two-qubit gates (``_unitary_placement``). For each placement, L-BFGS trains the angles of the
one-qubit gates (``_unitary_tuning``). Finally, the search takes the best circuits for each number
of two-qubit gates, chooses their dynamical decoupling, and scores them exactly. Each result is a
``Candidate``, which holds the circuits and their score.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core._limits import require_memory
from ...devices._calibration import Qubits
from ...devices._patch import QubitPatch
from ...noise._ensemble import Ensemble
from ...noise._relaxation import idle_noise
from ...schedules._conditions import StorageConditions
from ._ansatz import Ansatz
from ._candidates import Candidate, best_decoupled, native_circuits
from ._noisy_gates import noisy_gate_set
from ._unitary_placement import GatePlacementSearch, bare_ansatz
from ._unitary_starts import optimised_starts, repetition_starts


class UnitaryCandidates(NamedTuple):
    """The results of a unitary search.

    Attributes:
        bare: The best circuits with no two-qubit gate.
        by_length: The best circuits for each nonzero number of two-qubit gates.
        code: The best *code* found, or None. A code is an encoder and a recovery that would beat
            the bare qubit if their gates were perfect.
    """

    bare: Candidate
    by_length: list[Candidate]
    code: Candidate | None


@dataclass(frozen=True)
class UnitarySearch:
    """A search over the placement of two-qubit gates and the angles of one-qubit gates.

    Attributes:
        conditions: The noise to train under.
        qubits: The physical qubits.
        budget: The maximum number of two-qubit gates in the encoder and the recovery together.
        trials: The number of gate placements to try, beyond the starting circuits.
        rng: The source of randomness.
        deadline: The value of ``time.time()`` after which no more trials start.
    """

    conditions: StorageConditions
    qubits: Qubits
    budget: int
    trials: int
    rng: np.random.Generator
    deadline: float = math.inf

    def run(self) -> list[Candidate]:
        """Return the best candidate for each nonzero number of two-qubit gates."""
        return self.results().by_length

    def results(self, advance: Callable[[], object] = lambda: None) -> UnitaryCandidates:
        """Run the search, and call ``advance`` after each trial to report progress."""
        conditions, rng = self.conditions.condensed(self.qubits), self.rng
        patch = QubitPatch(conditions.chip, self.qubits)
        t1, t2 = zip(*patch.times, strict=True)
        ensemble = conditions.noise or Ensemble([idle_noise(t1, t2, conditions.duration)])
        self._require_memory(ensemble)
        pattern = conditions.patterns(patch, range(patch.width))[0]
        storage = [storage for _, storage in conditions.members(patch, pattern)]
        starts = conditions.model.start_states(patch.chip, patch.qubits)
        gate_set = noisy_gate_set(patch, storage, conditions.weights, starts=starts)
        bare_circuit = bare_ansatz(patch, gate_set, rng)
        bare = self._candidate(patch, bare_circuit)
        if not self.budget:
            return UnitaryCandidates(bare, [], None)
        perfect = noisy_gate_set(patch, storage, conditions.weights, scale=0.0)
        search = GatePlacementSearch(patch, gate_set, perfect, self.budget, rng)
        for ansatz in repetition_starts(patch):
            if time.time() < self.deadline:
                search.consider(ansatz, 25)
        for ansatz in optimised_starts(patch, perfect, ensemble, self.budget, self.trials, rng):
            search.consider(ansatz, 80)
        for _ in range(self.trials):
            if time.time() > self.deadline:
                break
            search.mutate()
            advance()
        ansatzes, code = search.finish(bare_circuit, self.trials // 15)
        candidates = {id(ansatz): self._candidate(patch, ansatz) for ansatz in ansatzes}
        best_code = None
        if code is not None:
            best_code = candidates.get(id(code)) or self._candidate(patch, code)
        return UnitaryCandidates(bare, list(candidates.values()), best_code)

    def _candidate(self, patch: QubitPatch, ansatz: Ansatz) -> Candidate:
        """Choose the decoupling for the qubits that ``ansatz`` uses, and score the circuits."""
        conditions = self.conditions.condensed(self.qubits)
        active = sorted({*ansatz.ends, *(wire for gate in ansatz.gates for wire in gate)})
        patterns = self.conditions.patterns(patch, active)
        scored = partial(Candidate.scored, conditions, native_circuits(patch, ansatz))
        best = best_decoupled(conditions, patterns, scored)
        if conditions is self.conditions:
            return best
        return Candidate(best.native, self.conditions.table(best.native))

    def _require_memory(self, ensemble: Ensemble) -> None:
        width, members = len(self.qubits), len(ensemble)
        largest = max(factor.shape[1] for member in ensemble for factor in member.factors)
        states = 3 * 4**width * (min(self.budget, 10 * self.trials + 10) + width + members)
        require_memory(states + (4 + members) * largest**4, f"Training on {width} qubits")


def bare_under_noise(conditions: StorageConditions, qubits: Qubits) -> float:
    """Return the best fidelity of a bare qubit among ``qubits``, with trained one-qubit gates."""
    bare = UnitarySearch(conditions, qubits, 0, 0, np.random.default_rng(0)).results().bare
    return bare.at(1, conditions).fidelity
