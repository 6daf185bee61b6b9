"""Search for the codes that protect a wait, and print them as the package lists them.

    python -m benchmarks.wait_codes [MOVES]

For each tree of up to three helpers and each of a few made-up devices, it anneals an encoder on the
package's own estimate. It then keeps the fewest codes that come within 3% of each of those.
"""

import itertools
import math
import random
import sys
from typing import NamedTuple

import numpy as np

from qiskit_robust_qec.transpiler.waits._codes import WaitCode, error_and_loss

#: For each helper, the wire that it is joined to.
TREES = [(0,), (0, 0), (0, 1), (0, 0, 0), (0, 0, 1), (0, 1, 1), (0, 1, 2)]
#: The Pauli costs of a two-qubit gate, a pulse and a readout.
GATE, PULSE, READOUT = 1.6e-3, 2.5e-4, 0.01
#: The µs that a layer of gates takes.
LAYER = 0.1
#: The error that a code must save for each discarded shot.
SHOT_PRICE = 0.03


class Case(NamedTuple):
    """A wait, and T1 and T2 of the data and of each helper, all in µs."""

    wait: float
    data: tuple
    helper: tuple
    only_flips: bool = False


CASES = [
    Case(3, (300, 350), (300, 350)),
    Case(15, (300, 350), (300, 350)),
    Case(5, (250, 70), (250, 70)),
    Case(5, (120, 220), (120, 220)),
    Case(3, (30, 45), (300, 350)),
    Case(5, (300, 350), (300, 350), only_flips=True),
]


def score(code, case):
    """Return the logarithm of the error, with a price on discarded shots."""
    exposure = code.exposure
    decay, dephasing = 1 / np.array([case.data] + [case.helper] * (code.width - 1)).T
    gate, pulse = np.full(len(code.gates), GATE), np.full(code.width, PULSE)
    stored = max(case.wait - 2 * LAYER * exposure.layers, case.wait / 2)
    costs = exposure.cost_of_gates(gate, pulse, decay, dephasing, LAYER)
    costs += stored * exposure.rate_in_storage(decay, dephasing)
    costs += READOUT * exposure.read.sum(axis=0)
    error, loss = error_and_loss(costs, case.only_flips)
    return math.log(error + SHOT_PRICE * loss)


def changed(code, tree, rng):
    """Return the code after one random change, or None if that is no code on this tree."""
    gates, stored = code.spelling.split(), list(code.stored_as_z)
    place, move = rng.randrange(len(gates)), rng.random()
    if move < 0.2:
        stored[rng.randrange(len(stored))] = rng.choice("XYZ")
    elif move < 0.45:
        gates[place] = random_gate(tree, int(gates[place][3]), rng)
    elif move < 0.6:
        gates.insert(rng.randint(0, len(gates)), random_gate(tree, rng.randint(1, len(tree)), rng))
    elif move < 0.7:
        del gates[place]
    elif move < 0.8:
        gates.insert(rng.randrange(len(gates)), gates.pop(place))
    else:  # Exchange two axes of one wire from here on.
        wire, (old, new) = rng.randrange(len(stored)), rng.sample("XYZ", 2)
        exchange = str.maketrans(old + new, new + old)
        for k, side in itertools.product(range(place, len(gates)), (0, 2)):
            if int(gates[k][side + 1]) == wire:
                gates[k] = (
                    gates[k][:side] + gates[k][side].translate(exchange) + gates[k][side + 1 :]
                )
        stored[wire] = stored[wire].translate(exchange)
    if len({gate[3] for gate in gates}) < len(tree):
        return None
    first_on_data = next(gate for gate in gates if gate[1] == "0")
    return WaitCode(" ".join(gates), "".join(stored)) if first_on_data[0] == "Z" else None


def random_gate(tree, helper, rng):
    """Return a gate between a helper and its parent."""
    return f"{rng.choice('XYZ')}{tree[helper - 1]}{rng.choice('XYZ')}{helper}"


def annealed(tree, case, moves, rng):
    """Return the best code that one run meets."""
    spelling = " ".join(f"Z{parent}X{helper}" for helper, parent in enumerate(tree, 1))
    code = best = WaitCode(spelling, "Z" * (len(tree) + 1))
    energy = lowest = score(code, case)
    for temperature in np.geomspace(0.2, 0.01, moves):
        if trial := changed(code, tree, rng):
            proposed = score(trial, case)
            if proposed < energy + temperature * rng.expovariate(1):
                code, energy = trial, proposed
            if energy < lowest:
                best, lowest = code, energy
    return best


def main(moves=2000):
    """Print the codes."""
    rng = random.Random(0)
    for tree in TREES:
        length = moves * len(tree) ** 2 // 9
        found = [annealed(tree, case, length, rng) for case in CASES for _ in range(3)]
        scores = np.array([[score(code, case) for case in CASES] for code in found])
        serves = scores <= scores.min(axis=0) + 0.03
        while serves.any():
            chosen = max(range(len(found)), key=lambda k: (serves[k].sum(), -scores[k].sum()))
            code, cases = found[chosen], np.flatnonzero(serves[chosen])
            print(f'    WaitCode("{code.spelling}", "{code.stored_as_z}"),')
            print(tree, cases, np.exp(scores[chosen]).round(4), file=sys.stderr)
            serves[:, cases] = False


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
