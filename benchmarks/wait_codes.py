"""Search for the codes that protect a wait, and print them as the package lists them.

    python -m benchmarks.wait_codes [ROUNDS]

For each tree of up to three helpers and each of a few made-up devices, it runs the package's
annealer on the estimate for waits. It then keeps the fewest codes that come within 3% of the best
for each device.
"""

import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_robust_qec.protection.search._clifford_annealing import EncoderAnnealer
from qiskit_robust_qec.protection.search._clifford_batch import (
    AXIS_ORDERS,
    CliffordBatch,
    GroupCosts,
    Z,
    all_pairs,
)
from qiskit_robust_qec.transpiler.waits._codes import error_and_loss, exposure_of

#: For each helper, the wire that it is joined to.
TREES = [(0,), (0, 0), (0, 1), (0, 0, 0), (0, 0, 1), (0, 1, 1), (0, 1, 2)]
#: The Pauli costs of a two-qubit gate, a pulse and a readout.
GATE, PULSE, READOUT = 1.6e-3, 2.5e-4, 0.01
#: The µs that a layer of gates takes.
LAYER = 0.1
#: The error that a code must save for each discarded shot.
SHOT_PRICE = 0.03
#: The annealing chains for each case, and the most gates in a code.
CHAINS, MOST_GATES = 8, 5
#: The score of an encoder that is no code for a wait.
UNFIT = 1e3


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
    exposure = exposure_of(code)
    decay, dephasing = 1 / np.array([case.data] + [case.helper] * (code.width - 1)).T
    gate, pulse = np.full(len(code.gates), GATE), np.full(code.width, PULSE)
    stored = max(case.wait - 2 * LAYER * exposure.layers, case.wait / 2)
    costs = exposure.cost_of_gates(gate, pulse, decay, dephasing, LAYER)
    costs += stored * exposure.rate_in_storage(decay, dephasing)
    costs += READOUT * exposure.read.sum(axis=0)
    error, loss = error_and_loss(costs, case.only_flips)
    return math.log(error + SHOT_PRICE * loss)


@dataclass(frozen=True)
class WaitCodeAnnealer(EncoderAnnealer):
    """The package's annealer, with the score of one case as its energy."""

    case: Case = CASES[0]

    def energies(self, encoders, scale=1.0, stiffness=None):
        codes = [encoders[[k]] for k in range(len(encoders))]
        return np.array([score(c, self.case) if is_wait_code(c) else UNFIT for c in codes])


def is_wait_code(code):
    """Return whether it uses every helper, and first acts along Z on the data, which is wire 0."""
    on_data = [axes[0] for wires, axes in code.gates if wires[0] == 0]
    helpers = {wires[1] for wires, _ in code.gates}
    return code.data[0] == 0 and on_data[:1] == [Z] and len(helpers) == code.width - 1


def annealed(tree, case, rounds, rng):
    """Return the three best codes that the chains meet."""
    width, edges = len(tree) + 1, [(parent, helper) for helper, parent in enumerate(tree, 1)]
    coupled = np.array([[1 if pair in edges else np.nan for pair in all_pairs(width)]])
    costs = GroupCosts(*[np.ones((1, width))] * len(GroupCosts._fields))._replace(gate=coupled)
    annealer = WaitCodeAnnealer(costs, 0.5, rng, math.inf, case=case)
    start = CliffordBatch.spelled(
        " ".join(f"Z{a}X{b}" for a, b in edges), "Z" * width, steps=MOST_GATES
    )
    best = annealer.run(start[[0] * CHAINS], rounds, ramp=False, heat=3, cull=False)
    return [best[[k]] for k in range(3)]


def spelling(code):
    """Return the code as the package lists it."""
    gates = " ".join(f"{'IXYZ'[p]}{a}{'IXYZ'[q]}{b}" for (a, b), (p, q) in code.gates)
    stored = "".join("IXYZ"[k] for k in (AXIS_ORDERS[code.turns[0]] == Z).argmax(axis=1))
    return f'CliffordBatch.spelled("{gates}", "{stored}")'


def main(rounds=900):
    """Print the codes."""
    rng = np.random.default_rng(0)
    for tree in TREES:
        length = max(rounds * len(tree) ** 2 // 9, 1)
        found = [code for case in CASES for code in annealed(tree, case, length, rng)]
        scores = np.array([[score(code, case) for case in CASES] for code in found])
        serves = scores <= scores.min(axis=0) + 0.03
        while serves.any():
            chosen = max(range(len(found)), key=lambda k: (serves[k].sum(), -scores[k].sum()))
            code, cases = found[chosen], np.flatnonzero(serves[chosen])
            print(f"    {spelling(code)},")
            print(tree, cases, np.exp(scores[chosen]).round(4), file=sys.stderr)
            serves[:, cases] = False


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
