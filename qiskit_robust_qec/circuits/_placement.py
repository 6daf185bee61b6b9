"""The search over gate placements, which keeps the best plan for each number of gates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..solvers._shallow import Hardware, Plan, trained
from ._hardware import slot_angles, slot_unitary

_IDENTITY = slot_angles(np.eye(2))


def best_bare(hardware: Hardware, rng: np.random.Generator) -> Plan:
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
    return _pruned(hardware, max(plans, key=lambda plan: round(plan.fidelity, 11)))


def search(
    hardware: Hardware,
    seeds: Iterable[Plan],
    budget: int,
    trials: int,
    rng: np.random.Generator,
    bar: Any,
) -> list[Plan]:
    """The best plan found for each number of gates from 1 to ``budget``."""
    best: dict[int, Plan] = {}

    def consider(plan: Plan, steps: int) -> None:
        while len(plan.gates) > budget:
            plan = _without(plan, len(plan.gates) - 1)
        if plan.gates:
            shaken = replace(plan, angles=plan.angles + rng.normal(0, 0.03, plan.angles.shape))
            found, count = trained(hardware, shaken, steps), len(plan.gates)
            if count not in best or found.fidelity > best[count].fidelity:
                best[count] = trained(hardware, found, 150)

    for plan in seeds if budget else ():
        consider(plan, 25)
    for _ in range(trials if best else 0):
        ranked = sorted(best.values(), key=lambda plan: -plan.fidelity)
        parent = ranked[min(rng.geometric(0.3), len(ranked)) - 1]
        consider(_mutated(hardware, parent, budget, rng), 80)
        bar.update()
    # Trimming pulses is slow, so it goes to the plans that might then come first.
    results, record = [], 0.0
    for count in sorted(best):
        promising = 1 - best[count].fidelity < 1.03 * (1 - record)
        record = max(record, best[count].fidelity)
        results.append(_pruned(hardware, best[count]) if promising else best[count])
    return results


def _without(plan: Plan, k: int) -> Plan:
    slots = [2 * k, 2 * k + 1]
    angles, pulses = np.delete(plan.angles, slots, axis=0), np.delete(plan.pulses, slots)
    gates = plan.gates[:k] + plan.gates[k + 1 :]
    return Plan(gates, plan.cut - (k < plan.cut), plan.ends, angles, pulses)


def _with(plan: Plan, k: int, gate: tuple[int, int], encoder: bool) -> Plan:
    angles = np.insert(plan.angles, 2 * k, [_IDENTITY, _IDENTITY], axis=0)
    gates = (*plan.gates[:k], gate, *plan.gates[k:])
    return Plan(gates, plan.cut + encoder, plan.ends, angles, np.insert(plan.pulses, 2 * k, [2, 2]))


def _mutated(hardware: Hardware, plan: Plan, budget: int, rng: np.random.Generator) -> Plan:
    """Remove, move or add gates. Each native gate is its own inverse, so a pair adds nothing."""
    edges, room = list(hardware.gates), budget - len(plan.gates)
    gate = edges[rng.integers(len(edges))]
    move = rng.choice(
        ["remove", "move", "shake", "exit", *["add"] * (room > 0), *["pair", "wrap"] * (room > 1)]
    )
    if move in ("remove", "move"):
        plan = _without(plan, int(rng.integers(len(plan.gates))))
    place = int(rng.integers(len(plan.gates) + 2))
    encoder = place <= plan.cut
    for _ in range({"move": 1, "add": 1, "pair": 2}.get(move, 0)):
        plan = _with(plan, place - (not encoder), gate, encoder)
    if move == "wrap":
        plan = _with(_with(plan, plan.cut, gate, False), plan.cut, gate, True)
    if move == "exit" and len(plan.gates) > plan.cut:
        plan = replace(plan, ends=(plan.ends[0], int(rng.choice(plan.gates[-1]))))
    # Scrambling the recovery alone keeps the code, and so keeps clear of the bare qubit.
    spread = np.full((len(plan.angles), 1), 0.1)
    spread[2 * plan.cut : 2 * len(plan.gates)] = spread[-1] = rng.choice([0.1, 0.6, 1.5])
    return replace(plan, angles=plan.angles + spread * rng.normal(size=plan.angles.shape))


def _pruned(hardware: Hardware, plan: Plan) -> Plan:
    """Drop each pulse whose error outweighs its use."""
    for fewer in (0, 1):
        for slot in np.flatnonzero(plan.pulses > fewer):
            unitary = slot_unitary(plan.angles[slot], plan.pulses[slot])
            tilt = 2 * np.arctan2(abs(unitary[1, 0]), abs(unitary[0, 0]))
            if fewer == 0 and tilt > 1 and slot < 2 * len(plan.gates):
                continue
            angles, pulses = plan.angles.copy(), plan.pulses.copy()
            angles[slot], pulses[slot] = slot_angles(unitary, fewer), fewer
            trial = trained(hardware, replace(plan, angles=angles, pulses=pulses), 60)
            plan = trial if trial.fidelity > plan.fidelity - 1e-12 else plan
    return trained(hardware, plan, 1000)
