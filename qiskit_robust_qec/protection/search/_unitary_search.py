"""The search for a unitary recovery on given qubits."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core._limits import require_memory
from ...core._system import ErrorSystem
from ...devices._calibration import Qubits
from ...devices._patch import Device
from ...noise._ensemble import Ensemble
from ...noise._relaxation import idle_noise
from ...schedules._conditions import Setting
from ._candidates import Candidate
from ._noisy_gates import hardware_of, with_perfect_gates
from ._unitary_placement import Search, best_bare
from ._unitary_starts import optimised_seeds, repetition_seeds
from ._unitary_tuning import Plan


class UnitaryResults(NamedTuple):
    """The bare qubit, the best circuits of each length, and the best that are a code."""

    bare: Candidate
    by_length: list[Candidate]
    code: Candidate | None


@dataclass(frozen=True)
class UnitarySearch:
    """A search over the placement and the angles of at most ``budget`` two-qubit gates."""

    setting: Setting
    qubits: Qubits
    budget: int
    trials: int
    rng: np.random.Generator
    deadline: float = math.inf

    def run(self) -> list[Candidate]:
        """The candidates with gates."""
        return self.results().by_length

    def results(self, advance: Callable[[], object] = lambda: None) -> UnitaryResults:
        """Search, calling ``advance`` after each trial."""
        setting, rng = self.setting.condensed(self.qubits), self.rng
        device = Device(setting.chip, self.qubits)
        ensemble = setting.noise or Ensemble([self._relaxation(device)])
        self._require_memory(ensemble)
        pattern = setting.patterns(device, range(device.width))[0]
        storage = [storage for _, storage in setting.members(device, pattern)]
        hardware = hardware_of(device, storage, setting.weights)
        bare_plan = best_bare(device, hardware, rng)
        bare = self._candidate(device, bare_plan)
        if not self.budget:
            return UnitaryResults(bare, [], None)
        perfect = with_perfect_gates(device, hardware)
        search = Search(device, hardware, perfect, self.budget, rng)
        for plan in repetition_seeds(device):
            if time.time() < self.deadline:
                search.consider(plan, 25)
        for plan in optimised_seeds(device, perfect, ensemble, self.budget, self.trials, rng):
            search.consider(plan, 80)
        for _ in range(self.trials):
            if time.time() > self.deadline:
                break
            search.mutate()
            advance()
        plans, code = search.finish(bare_plan, self.trials // 15)
        candidates = {id(plan): self._candidate(device, plan) for plan in plans}
        if code is None:
            return UnitaryResults(bare, list(candidates.values()), None)
        best_code = candidates.get(id(code)) or self._candidate(device, code)
        return UnitaryResults(bare, list(candidates.values()), best_code)

    def _candidate(self, device: Device, plan: Plan) -> Candidate:
        """The plan with the best decoupling of the wires that it uses."""
        setting = self.setting.condensed(self.qubits)
        active = sorted({*plan.ends, *(wire for gate in plan.gates for wire in gate)})
        patterns = self.setting.patterns(device, active)
        options = [Candidate.of(setting, device, plan, pattern) for pattern in patterns]
        best = max(options, key=lambda option: option.at(1, setting.weights).fidelity)
        if setting is self.setting:
            return best
        return Candidate(best.scheme, self.setting.table(best.scheme))

    def _relaxation(self, device: Device) -> ErrorSystem:
        t1, t2 = zip(*device.times, strict=True)
        return idle_noise(t1, t2, self.setting.duration)

    def _require_memory(self, ensemble: Ensemble) -> None:
        width, members = len(self.qubits), len(ensemble)
        largest = max(factor.shape[1] for member in ensemble for factor in member.factors)
        states = 3 * 4**width * (min(self.budget, 10 * self.trials + 10) + width + members)
        require_memory(states + (4 + members) * largest**4, f"Training on {width} qubits")


def bare_under_noise(setting: Setting, qubits: Qubits) -> float:
    """The fidelity of the best wire with one-qubit gates alone."""
    bare = UnitarySearch(setting, qubits, 0, 0, np.random.default_rng(0)).results().bare
    return bare.at(1, setting.weights).fidelity
