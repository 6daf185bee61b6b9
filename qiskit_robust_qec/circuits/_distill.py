"""Plans that imitate an optimised code, for the noise that no repetition code helps against.

With perfect gates, a long encoder is fitted to the code and a long recovery to that encoder. Then
the gate that is missed least is removed, again and again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import PTM, Kraus

from ..design._design import Design
from ..solvers._shallow import Hardware, Pair, Plan, trained, without_gate

#: On more wires than this, the long circuits take too long to train.
WIDEST = 4
_ENCODER_TRIES = 4
_REMOVALS_TRIED = 16


def distilled(perfect: Hardware, design: Design, rng: np.random.Generator) -> Iterator[Plan]:
    """Ever shorter plans, for as long as they beat the bare qubit on ``perfect`` gates."""
    width = len(perfect.times)
    encoder = _encoder(perfect, design, rng)
    exit_wire = int(rng.integers(width))
    gates = encoder.gates + _walk(perfect, 3 * 2 ** (width - 1), exit_wire, rng)[::-1]
    plan = _random(width, gates, encoder.cut, (encoder.ends[0], exit_wire), rng)
    held = plan.encoder_slots(width)
    plan.angles[held] = encoder.angles[:-1]
    # Were the encoder free at once, it would fall back to the bare qubit.
    plan = trained(perfect, trained(perfect, plan, 300, held), 300)
    while plan.gates and plan.fidelity > design.bare_fidelity + 1e-9:
        yield plan
        tried = rng.permutation(len(plan.gates))[:_REMOVALS_TRIED]
        shorter = [trained(perfect, without_gate(plan, int(k)), 15) for k in tried]
        shorter.sort(key=lambda option: -option.fidelity)
        plan = max((trained(perfect, p, 120) for p in shorter[:3]), key=lambda p: p.fidelity)


def _encoder(perfect: Hardware, design: Design, rng: np.random.Generator) -> Plan:
    """An encoder that suits the design's own recovery, which stands in as part of the storage."""
    width = len(perfect.times)
    onto_wire_zero = np.eye(2**width, 2)
    recovery = PTM(Kraus([onto_wire_zero @ r for r in design.recovery.data])).data.real
    wires = tuple(reversed(range(width)))
    guide = replace(perfect, storage=[[*member, (wires, recovery)] for member in perfect.storage])
    count, plans = 2**width - 1, []
    for entry in rng.integers(width, size=_ENCODER_TRIES).tolist():
        plan = _random(width, _walk(perfect, count, entry, rng), count, (entry, 0), rng)
        plan.angles[-1] = plan.pulses[-1] = 0
        plans.append(trained(guide, plan, 200, [len(plan.angles) - 1]))
    return max(plans, key=lambda plan: plan.fidelity)


def _walk(hardware: Hardware, count: int, wire: int, rng: np.random.Generator) -> tuple[Pair, ...]:
    """Random gates that spread out from ``wire``, with no gate twice in a row."""
    reached, gates = {wire}, list[Pair]()
    for _ in range(count):
        options = [gate for gate in hardware.gates if reached & set(gate)]
        options = [gate for gate in options if gate not in gates[-1:]] or options
        gates.append(options[rng.integers(len(options))])
        reached.update(gates[-1])
    return tuple(gates)


def _random(
    width: int, gates: tuple[Pair, ...], cut: int, ends: Pair, rng: np.random.Generator
) -> Plan:
    slots = 2 * len(gates) + width + 1
    return Plan(gates, cut, ends, rng.uniform(-np.pi, np.pi, (slots, 3)), np.full(slots, 2))
