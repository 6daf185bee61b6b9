"""The search over gate placements, which keeps the best plan for each number of gates."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ...core._linalg import Array
from ...devices._patch import Device
from ...devices.gates._one_qubit import slot_angles
from ._noisy_gates import slots_of
from ._unitary_tuning import Hardware, Plan, trained, without_gate

_NOTHING = np.array(2 * [slot_angles(np.eye(2))])


def best_bare(device: Device, hardware: Hardware, rng: np.random.Generator) -> Plan:
    """The best wire with no two-qubit gate, and with one-qubit gates only where they pay."""
    width, plans = len(hardware.times), []
    for wire in range(width):
        pulses = np.zeros(width + 1, int)
        plain = Plan((), 0, (wire, wire), np.zeros((width + 1, 3)), pulses)
        plans.append(trained(hardware, plain, 0))
        for slots in ([], [-1], [wire, -1]):
            changed = pulses.copy()
            changed[slots] = 2
            for _ in range(3):
                angles = np.zeros((width + 1, 3))
                angles[[wire, -1]] = rng.uniform(-np.pi, np.pi, (2, 3))
                plans.append(trained(hardware, replace(plain, angles=angles, pulses=changed), 300))
    return pruned(device, hardware, max(plans, key=lambda plan: round(plan.fidelity, 11)), rng)


class Search:
    """The best plan for each number of gates, up to a budget.

    Training tends to turn a code that loses into the bare qubit with idle gates around it. Plans
    that would beat the bare qubit on perfect gates are *codes*, and are kept apart, so that those
    cannot crowd them out.
    """

    def __init__(
        self,
        device: Device,
        hardware: Hardware,
        perfect: Hardware,
        budget: int,
        rng: np.random.Generator,
    ) -> None:
        self._hardware, self._perfect, self._budget, self._rng = hardware, perfect, budget, rng
        self._device = device
        self._threshold = 1 - 0.995 * (1 - best_bare(device, perfect, rng).fidelity)
        self._codes: dict[int, Plan] = {}
        self._others: dict[int, Plan] = {}
        self._contenders: list[Plan] = []

    def _pool(self, plan: Plan) -> dict[int, Plan]:
        corrects = trained(self._perfect, plan, 0).fidelity > self._threshold
        return self._codes if corrects else self._others

    def consider(self, plan: Plan, steps: int) -> None:
        """Train a plan briefly, and further if it is the best of its kind and length."""
        while len(plan.gates) > self._budget:
            plan = without_gate(plan, len(plan.gates) - 1)
        if not plan.gates:
            return
        angles = plan.angles + self._rng.normal(0, 0.03, plan.angles.shape)
        found = trained(self._hardware, replace(plan, angles=angles), steps)
        if self._keep(found):
            self._keep(trained(self._hardware, found, 150))

    def _keep(self, plan: Plan) -> bool:
        pool, count = self._pool(plan), len(plan.gates)
        if pool is self._codes:
            self._contenders.append(plan)
        if better := count not in pool or plan.fidelity > pool[count].fidelity:
            pool[count] = plan
        return better

    def mutate(self) -> None:
        """Try a change to one of the better plans."""
        pool = self._codes if self._codes and self._rng.random() < 0.8 else self._others
        if ranked := sorted((pool or self._codes).values(), key=lambda plan: -plan.fidelity):
            parent = ranked[min(self._rng.geometric(0.3), len(ranked)) - 1]
            self.consider(_mutated(self._device, parent, self._budget, self._rng), 80)

    def finish(self, bare: Plan, trims: int) -> tuple[list[Plan], Plan | None]:
        """The best plan for each number of gates, and the best code.

        Trimming pulses is slow, so only the leading plans get it, and ``trims`` more codes.
        Longer codes gain more from it, so they are ranked as if their pulses were perfect.
        """
        unpulsed = replace(
            self._hardware, pulses=self._perfect.pulses, lengths=self._perfect.lengths
        )
        codes = sorted(self._contenders, key=lambda plan: -trained(unpulsed, plan, 0).fidelity)
        for pool in (self._codes, self._others):
            codes[:0] = sorted(pool.values(), key=lambda plan: -plan.fidelity)[:2]
        for plan in codes[: 4 + trims]:
            self._keep(pruned(self._device, self._hardware, plan, self._rng))
        plans = sorted([*self._codes.values(), *self._others.values()], key=lambda p: p.fidelity)
        best = {len(plan.gates): plan for plan in plans}
        code = max(self._codes.values(), key=lambda plan: plan.fidelity, default=None)
        # A shorter plan with a harmless gate added is also one of exactly this many.
        best[0] = bare
        for count in range(1, max(best) + 1):
            padded = max(_lengthened(self._hardware, best[count - 1]), key=lambda p: p.fidelity)
            if count not in best or padded.fidelity > best[count].fidelity + 1e-11:
                best[count] = padded
        return [best[count] for count in sorted(best) if count], code


def _lengthened(hardware: Hardware, plan: Plan) -> list[Plan]:
    """The plan with one more gate, before all others or after them, on each pair."""
    options = []
    for gate, first in itertools.product(hardware.gates, (True, False)):
        place = 0 if first else len(plan.gates)
        longer = _with(plan, place, gate, first, np.zeros((2, 3)))
        longer.pulses[2 * place : 2 * place + 2] = 0
        options.append(trained(hardware, longer, 0))
    return options


def _with(plan: Plan, k: int, gate: tuple[int, int], encoder: bool, before: Array) -> Plan:
    """The plan with one more gate, whose slots have the angles ``before``."""
    angles = np.insert(plan.angles, 2 * k, before, axis=0)
    gates = (*plan.gates[:k], gate, *plan.gates[k:])
    return Plan(gates, plan.cut + encoder, plan.ends, angles, np.insert(plan.pulses, 2 * k, [2, 2]))


def _mutated(device: Device, plan: Plan, budget: int, rng: np.random.Generator) -> Plan:
    """Remove, move or add gates. A pair of gates is added so that it does nothing at first."""
    edges, room = list(device.gates), budget - len(plan.gates)
    gate = edges[rng.integers(len(edges))]
    move = rng.choice(
        ["remove", "move", "shake", "exit", *["add"] * (room > 0), *["pair", "wrap"] * (room > 1)]
    )
    if move in ("remove", "move"):
        plan = without_gate(plan, int(rng.integers(len(plan.gates))))
    place = int(rng.integers(len(plan.gates) + 2))
    encoder = place <= plan.cut
    cancelling = np.array([slot_angles(unitary) for unitary in device.gates[gate].cancelling])
    if move == "pair":
        plan = _with(plan, place - (not encoder), gate, encoder, cancelling)
    if move in ("move", "add", "pair"):
        plan = _with(plan, place - (not encoder), gate, encoder, _NOTHING)
    if move == "wrap":
        plan = _with(plan, plan.cut, gate, False, cancelling)
        plan = _with(plan, plan.cut, gate, True, _NOTHING)
    if move == "exit" and len(plan.gates) > plan.cut:
        plan = replace(plan, ends=(plan.ends[0], int(rng.choice(plan.gates[-1]))))
    # Scrambling the recovery alone keeps the code, and so keeps clear of the bare qubit.
    spread = np.full((len(plan.angles), 1), 0.1)
    spread[2 * plan.cut : 2 * len(plan.gates)] = spread[-1] = rng.choice([0.1, 0.6, 1.5])
    return replace(plan, angles=plan.angles + spread * rng.normal(size=plan.angles.shape))


def pruned(device: Device, hardware: Hardware, plan: Plan, rng: np.random.Generator) -> Plan:
    """Drop each pulse whose error outweighs its use."""
    slots = slots_of(device)
    for fewer in (0, 1):
        for slot in rng.permutation(np.flatnonzero(plan.pulses > fewer)):
            unitary = slots.unitary(plan.angles[slot], int(plan.pulses[slot]))
            tilt = 2 * np.arctan2(abs(unitary[1, 0]), abs(unitary[0, 0]))
            if fewer == 0 and tilt > 1 and slot < 2 * len(plan.gates):
                continue
            angles, pulses = plan.angles.copy(), plan.pulses.copy()
            angles[slot], pulses[slot] = slots.angles(unitary, fewer), fewer
            trial = trained(hardware, replace(plan, angles=angles, pulses=pulses), 60)
            plan = trial if trial.fidelity > plan.fidelity - 1e-12 else plan
    return trained(hardware, plan, 1000)
