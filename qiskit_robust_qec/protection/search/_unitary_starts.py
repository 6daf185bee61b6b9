"""Starting points for the unitary search: ansatzes that already correct some errors.

From random angles, training nearly always ends at the bare qubit, which is a strong local optimum.
So the search starts from repetition codes, including one that takes a majority vote in seven gates,
counting its encoder.

Repetition codes do nothing against amplitude damping. So on three or four qubits, the search also
optimises a code for perfect gates, synthesises its exact circuits, and removes their gates one by
one. This is slow and gives long circuits. It therefore needs a budget of three gates for each
qubit, and at least 50 ``trials`` on three qubits or 150 on four.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile

from ...design._joint import optimize
from ...devices._patch import QubitPatch
from ...devices._wires import graph_of, wires_of
from ...devices.gates._one_qubit import slot_angles
from ...noise._ensemble import Ensemble
from ...support._workers import InProcess
from ...synthesis._fit import fitted_circuit
from ...synthesis._goal import SynthesisGoal
from ._ansatz import Ansatz, without_gate
from ._noisy_gates import NoisyGateSet
from ._unitary_tuning import optimize_angles

# By the number of wires: one attempt to shorten an optimised code is made for every so many trials.
# On more wires, the exact circuits are too long to train.
_TRIALS_PER_SHORTENING = {3: 50, 4: 150}
_REMOVALS_TRIED = 16


def repetition_starts(patch: QubitPatch) -> Iterator[Ansatz]:
    """Repetition codes against phase flips and against bit flips, wherever they fit."""
    width = len(patch.qubits)
    graph = graph_of(patch.pairs, width)
    for centre, phase in itertools.product(range(width), (True, False)):
        neighbours = sorted(graph.neighbors(centre))
        for a, b in itertools.permutations(neighbours, 2):
            encoder = _repetition_encoder(width, [(centre, a), (centre, b)], phase)
            yield _as_ansatz(patch, centre, encoder, _majority_vote(width, centre, a, b, phase))
        trees = [[(centre, other)] for other in neighbours]
        reached = rustworkx.dfs_edges(graph, centre)
        for tree in trees + [list(reached)[:size] for size in range(2, width)]:
            encoder = _repetition_encoder(width, tree, phase)
            yield _as_ansatz(patch, centre, encoder, encoder.inverse())


def optimised_starts(
    patch: QubitPatch,
    perfect: NoisyGateSet,
    ensemble: Ensemble,
    budget: int,
    trials: int,
    rng: np.random.Generator,
) -> Iterator[Ansatz]:
    """Shortened circuits of the best code for ``perfect`` gates.

    Yields nothing if the code's gain is too small to pay for the errors of its gates.
    """
    width = len(patch.qubits)
    attempts = trials // _TRIALS_PER_SHORTENING.get(width, trials + 1)
    fewest = 3 * width
    if not attempts or budget < fewest:
        return
    design = optimize(
        ensemble, restarts=8, seed=rng, tol=1e-6, recovery_ancillas=0, executor=InProcess()
    )
    least_cost = fewest * min(patch.gate_errors()) / 2
    if design.fidelity <= design.bare_fidelity + least_cost + 1e-9:
        return
    goals = SynthesisGoal.encoder(design), SynthesisGoal.recovery(design)
    for seed in rng.integers(2**32, size=attempts).tolist():
        exact = [fitted_circuit(goal, patch.pairs, np.inf, seed) for goal in goals]
        if any(circuit is None for circuit in exact):
            continue
        circuits = [transpile(c, basis_gates=["u", "cx"], optimization_level=0) for c in exact]
        ansatz = optimize_angles(perfect, _as_ansatz(patch, 0, *circuits), 0)
        while ansatz.gates and ansatz.fidelity > design.bare_fidelity + 1e-9:
            if len(ansatz.gates) <= budget:
                yield ansatz
            ansatz = _shortened(perfect, ansatz, rng)


def _shortened(gate_set: NoisyGateSet, ansatz: Ansatz, rng: np.random.Generator) -> Ansatz:
    """The ansatz retrained without one gate: the least useful gate of a random sample."""
    tried = rng.permutation(len(ansatz.gates))[:_REMOVALS_TRIED].tolist()
    options = [optimize_angles(gate_set, without_gate(ansatz, k), 15) for k in tried]
    options.sort(key=lambda option: -option.fidelity)
    return max((optimize_angles(gate_set, p, 120) for p in options[:3]), key=lambda p: p.fidelity)


def _repetition_encoder(width: int, tree: list[tuple[int, int]], phase: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for edge in tree:
        circuit.cx(*edge)
    if phase:
        circuit.h(sorted({wire for edge in tree for wire in edge}))
    return circuit


def _majority_vote(width: int, centre: int, a: int, b: int, phase: bool) -> QuantumCircuit:
    """The three-qubit recovery in five gates.

    A Toffoli made of three CX gates leaves a stray controlled Z. To cancel it, the decoding gate on
    ``a`` is a controlled Y in place of a CX.
    """
    circuit = QuantumCircuit(width)
    if phase:
        circuit.h([centre, a, b])
    circuit.sdg(a)
    circuit.cx(centre, a)
    circuit.s(a)
    circuit.cx(centre, b)
    for control, angle in ((b, np.pi / 4), (a, np.pi / 4), (b, -np.pi / 4)):
        circuit.ry(angle, centre)
        circuit.cx(control, centre)
    circuit.ry(-np.pi / 4, centre)
    circuit.s(centre)
    return circuit


def _as_ansatz(
    patch: QubitPatch, wire: int, encoder: QuantumCircuit, recovery: QuantumCircuit
) -> Ansatz:
    """Circuits of ``cx`` and one-qubit gates, with each ``cx`` turned into the native gate."""
    width = len(patch.qubits)
    gates, slots, endings, counts = [], [], [], []
    for circuit in (encoder, recovery):
        pending = [np.eye(2, dtype=complex)] * width
        for item in circuit.data:
            on = wires_of(circuit, item)
            if len(on) == 1:
                pending[on[0]] = item.operation.to_matrix() @ pending[on[0]]
                continue
            pair, wanted = patch.oriented(on, item.operation.to_matrix())
            before, after = patch.gates[pair].dressing(wanted)
            for side, w in enumerate(pair):
                slots.append(before[side] @ pending[w])
                pending[w] = after[side]
            gates.append(pair)
        endings.append(pending)
        counts.append(len(gates))
    slots += [*endings[0], endings[1][wire]]
    angles = np.array([slot_angles(slot) for slot in slots])
    return Ansatz(tuple(gates), counts[0], (wire, wire), angles, np.full(len(slots), 2))
