"""Search for the best placement of the two-qubit gates, in circuits with a unitary recovery.

The circuits are an ``Ansatz``: two-qubit gates with *slots* between them. Each slot holds a
one-qubit rotation, made of Z rotations and up to two noisy *pulses*. The *length* of an ansatz is
its number of two-qubit gates.

The search is a small evolutionary algorithm, which keeps the best ansatz of each length. Each trial
picks one of the better ansatzes, adds, moves or removes gates, and retrains the angles. At the end,
the best ansatzes are *pruned*: a pulse is removed if the fidelity is no worse without it.
"""

import itertools
from dataclasses import replace

import numpy as np

from ...core._linalg import Array
from ...devices._patch import QubitPatch
from ...devices.gates._one_qubit import slot_angles
from ._ansatz import Ansatz, without_gate
from ._noisy_gates import NoisyGateSet, trainable_rotations
from ._unitary_tuning import optimize_angles

# The angles of two slots that each have two pulses and act as the identity.
_IDENTITY_SLOTS = np.array(2 * [slot_angles(np.eye(2))])


def bare_ansatz(patch: QubitPatch, gate_set: NoisyGateSet, rng: np.random.Generator) -> Ansatz:
    """Find the best ansatz with no two-qubit gate, which is the *bare qubit*, and prune it."""
    width, ansatzes = len(gate_set.times), []
    for wire in range(width):
        pulses = np.zeros(width + 1, int)
        plain = Ansatz((), 0, (wire, wire), np.zeros((width + 1, 3)), pulses)
        ansatzes.append(optimize_angles(gate_set, plain, 0))
        for slots in ([], [-1], [wire, -1]):
            changed = pulses.copy()
            changed[slots] = 2
            for _ in range(3):
                angles = np.zeros((width + 1, 3))
                angles[[wire, -1]] = rng.uniform(-np.pi, np.pi, (2, 3))
                start = replace(plain, angles=angles, pulses=changed)
                ansatzes.append(optimize_angles(gate_set, start, 300))
    best = max(ansatzes, key=lambda ansatz: round(ansatz.fidelity, 11))
    return prune_pulses(patch, gate_set, best, rng)


class GatePlacementSearch:
    """Keeps the best ansatz of each length, up to ``budget`` two-qubit gates.

    An ansatz counts as a *code* if, with perfect gates, it would have at least 0.5% less error than
    the bare qubit. With noisy gates a code can be worse than the bare qubit, and training then
    tends to reduce it to a bare qubit with useless gates. To keep these reduced ansatzes from
    displacing the codes, there are two *pools*: one for the codes, and one for all other ansatzes.

    ``gate_set`` holds the device's noisy gates, and ``perfect`` holds the same gates with no
    errors.
    """

    def __init__(
        self,
        patch: QubitPatch,
        gate_set: NoisyGateSet,
        perfect: NoisyGateSet,
        budget: int,
        rng: np.random.Generator,
    ) -> None:
        self._gate_set, self._perfect, self._budget, self._rng = gate_set, perfect, budget, rng
        self._patch = patch
        self._threshold = 1 - 0.995 * (1 - bare_ansatz(patch, perfect, rng).fidelity)
        self._codes: dict[int, Ansatz] = {}
        self._others: dict[int, Ansatz] = {}
        self._contenders: list[Ansatz] = []

    def _pool(self, ansatz: Ansatz) -> dict[int, Ansatz]:
        corrects = optimize_angles(self._perfect, ansatz, 0).fidelity > self._threshold
        return self._codes if corrects else self._others

    def consider(self, ansatz: Ansatz, steps: int) -> None:
        """Train an ansatz for ``steps`` steps, after removing any gates beyond the budget.

        If the result is the best of its length in its pool, it is stored and trained further.
        """
        while len(ansatz.gates) > self._budget:
            ansatz = without_gate(ansatz, len(ansatz.gates) - 1)
        if not ansatz.gates:
            return
        angles = ansatz.angles + self._rng.normal(0, 0.03, ansatz.angles.shape)
        found = optimize_angles(self._gate_set, replace(ansatz, angles=angles), steps)
        if self._keep(found):
            self._keep(optimize_angles(self._gate_set, found, 150))

    def _keep(self, ansatz: Ansatz) -> bool:
        """Store the ansatz if it is its pool's best of that length. Return True if stored."""
        pool, count = self._pool(ansatz), len(ansatz.gates)
        if pool is self._codes:
            self._contenders.append(ansatz)
        if better := count not in pool or ansatz.fidelity > pool[count].fidelity:
            pool[count] = ansatz
        return better

    def mutate(self) -> None:
        """Try a random change to one of the better ansatzes."""
        pool = self._codes if self._codes and self._rng.random() < 0.8 else self._others
        if ranked := sorted((pool or self._codes).values(), key=lambda ansatz: -ansatz.fidelity):
            parent = ranked[min(self._rng.geometric(0.3), len(ranked)) - 1]
            self.consider(_mutated(self._patch, parent, self._budget, self._rng), 80)

    def finish(self, bare: Ansatz, extra_codes: int) -> tuple[list[Ansatz], Ansatz | None]:
        """Return a list of the best ansatz of each nonzero length, and the best code or None.

        Pruning is slow, so only a few ansatzes are pruned first: the two best of each pool, and
        ``extra_codes`` further codes. Long codes gain most by pruning, so their unpruned fidelity
        underrates them. The further codes are therefore chosen by their fidelity with perfect
        pulses.
        """
        unpulsed = replace(
            self._gate_set, pulses=self._perfect.pulses, lengths=self._perfect.lengths
        )
        codes = sorted(
            self._contenders, key=lambda ansatz: -optimize_angles(unpulsed, ansatz, 0).fidelity
        )
        for pool in (self._codes, self._others):
            codes[:0] = sorted(pool.values(), key=lambda ansatz: -ansatz.fidelity)[:2]
        for ansatz in codes[: 4 + extra_codes]:
            self._keep(prune_pulses(self._patch, self._gate_set, ansatz, self._rng))
        ansatzes = sorted([*self._codes.values(), *self._others.values()], key=lambda p: p.fidelity)
        best = {len(ansatz.gates): ansatz for ansatz in ansatzes}
        code = max(self._codes.values(), key=lambda ansatz: ansatz.fidelity, default=None)
        # The best ansatz of some length may be a shorter ansatz with one useless gate added.
        best[0] = bare
        for count in range(1, max(best) + 1):
            padded = max(
                _with_extra_gate(self._gate_set, best[count - 1]), key=lambda p: p.fidelity
            )
            if count not in best or padded.fidelity > best[count].fidelity + 1e-11:
                best[count] = padded
        return [best[count] for count in sorted(best) if count], code


def _with_extra_gate(gate_set: NoisyGateSet, ansatz: Ansatz) -> list[Ansatz]:
    """List ways to add one two-qubit gate to the ansatz, with no pulses in the new gate's slots.

    The new gate may be on any coupled pair. It is the encoder's first gate or the recovery's last.
    """
    options = []
    for gate, first in itertools.product(gate_set.gates, (True, False)):
        place = 0 if first else len(ansatz.gates)
        longer = _with_gate(ansatz, place, gate, first, np.zeros((2, 3)))
        longer.pulses[2 * place : 2 * place + 2] = 0
        options.append(optimize_angles(gate_set, longer, 0))
    return options


def _with_gate(
    ansatz: Ansatz, k: int, gate: tuple[int, int], encoder: bool, before: Array
) -> Ansatz:
    """Insert ``gate`` at index ``k``, with the angles ``before`` in its two slots.

    ``encoder`` says whether the new gate belongs to the encoder or to the recovery.
    """
    angles = np.insert(ansatz.angles, 2 * k, before, axis=0)
    gates = (*ansatz.gates[:k], gate, *ansatz.gates[k:])
    pulses = np.insert(ansatz.pulses, 2 * k, [2, 2])
    return Ansatz(gates, ansatz.cut + encoder, ansatz.ends, angles, pulses)


def _mutated(patch: QubitPatch, ansatz: Ansatz, budget: int, rng: np.random.Generator) -> Ansatz:
    """Apply one random move to the ansatz, and then perturb all its angles.

    The moves are:

    - "add", "move" and "remove": add, move or remove one two-qubit gate.
    - "pair": add two adjacent gates that cancel each other.
    - "wrap": add two gates that cancel, one at the encoder's end and one at the recovery's start.
    - "exit": take the output from one of the two qubits of the recovery's last gate.
    - "shake": only perturb the angles.
    """
    edges, room = list(patch.gates), budget - len(ansatz.gates)
    gate = edges[rng.integers(len(edges))]
    move = rng.choice(
        ["remove", "move", "shake", "exit", *["add"] * (room > 0), *["pair", "wrap"] * (room > 1)]
    )
    if move in ("remove", "move"):
        ansatz = without_gate(ansatz, int(rng.integers(len(ansatz.gates))))
    place = int(rng.integers(len(ansatz.gates) + 2))
    encoder = place <= ansatz.cut
    cancelling = np.array([slot_angles(unitary) for unitary in patch.gates[gate].cancelling])
    if move == "pair":
        ansatz = _with_gate(ansatz, place - (not encoder), gate, encoder, cancelling)
    if move in ("move", "add", "pair"):
        ansatz = _with_gate(ansatz, place - (not encoder), gate, encoder, _IDENTITY_SLOTS)
    if move == "wrap":
        ansatz = _with_gate(ansatz, ansatz.cut, gate, False, cancelling)
        ansatz = _with_gate(ansatz, ansatz.cut, gate, True, _IDENTITY_SLOTS)
    if move == "exit" and len(ansatz.gates) > ansatz.cut:
        ansatz = replace(ansatz, ends=(ansatz.ends[0], int(rng.choice(ansatz.gates[-1]))))
    # Only the recovery's angles may change by much. The encoder then keeps its code, so training is
    # less likely to end at the bare qubit.
    spread = np.full((len(ansatz.angles), 1), 0.1)
    spread[2 * ansatz.cut : 2 * len(ansatz.gates)] = spread[-1] = rng.choice([0.1, 0.6, 1.5])
    return replace(ansatz, angles=ansatz.angles + spread * rng.normal(size=ansatz.angles.shape))


def prune_pulses(
    patch: QubitPatch, gate_set: NoisyGateSet, ansatz: Ansatz, rng: np.random.Generator
) -> Ansatz:
    """Try fewer pulses in the slots, and keep each change that is no worse after retraining."""
    slots = trainable_rotations(patch)
    for fewer in (0, 1):
        for slot in rng.permutation(np.flatnonzero(ansatz.pulses > fewer)):
            unitary = slots.unitary(ansatz.angles[slot], int(ansatz.pulses[slot]))
            tilt = 2 * np.arctan2(abs(unitary[1, 0]), abs(unitary[0, 0]))
            if fewer == 0 and tilt > 1 and slot < 2 * len(ansatz.gates):
                continue
            angles, pulses = ansatz.angles.copy(), ansatz.pulses.copy()
            angles[slot], pulses[slot] = slots.angles(unitary, fewer), fewer
            trial = optimize_angles(gate_set, replace(ansatz, angles=angles, pulses=pulses), 60)
            ansatz = trial if trial.fidelity > ansatz.fidelity - 1e-12 else ansatz
    return optimize_angles(gate_set, ansatz, 1000)
