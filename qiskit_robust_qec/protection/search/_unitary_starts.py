"""Starting points for the search for an encoder and a unitary recovery.

From random angles, training nearly always ends at the bare qubit, which is a strong local optimum.
So the search starts from repetition codes. In most starts, the recovery only undoes the encoder.
The three-qubit codes are also tried with a majority vote as their recovery. Each start is an
``Ansatz``, the parametrised form of the circuits that training varies.

Repetition codes do not correct amplitude damping. So on three or four qubits, the search also
optimises a code for perfect gates, and synthesises exact circuits for that code. It then shortens
the circuits one gate at a time, and uses each version as a start. This method is slow and gives
long circuits, so it runs only under two conditions:

- ``budget``, the limit on two-qubit gates, is at least three times the number of qubits.
- ``trials``, the length of the search, is at least 50 on three qubits or 150 on four.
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

# On n qubits, the optimised code is synthesised and shortened `trials // _TRIALS_PER_SHORTENING[n]`
# times. There is no entry above four qubits, where the exact circuits are too long to train.
_TRIALS_PER_SHORTENING = {3: 50, 4: 150}
# To choose which gate to remove from an ansatz, at most this many of its gates are tried.
_REMOVALS_TRIED = 16


def repetition_starts(patch: QubitPatch) -> Iterator[Ansatz]:
    """Yield phase-flip and bit-flip repetition codes, with each qubit in turn as the data qubit."""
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
    """Yield shorter and shorter circuits for the code that is best with perfect gates.

    ``perfect`` holds the device's gates with no errors. If even a low estimate of the two-qubit
    gates' error exceeds the error that the code removes, nothing is yielded.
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
    """Try removing each of a few random two-qubit gates, and return the best retrained ansatz."""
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
    """Build the recovery of the three-qubit repetition code, with five CX gates.

    Two CX gates put the syndrome on ``a`` and ``b``, and a Toffoli then corrects ``centre``.
    The Toffoli uses only three CX gates, and as a result leaves an unwanted controlled Z. To cancel
    that controlled Z, the gate from ``centre`` to ``a`` is a controlled Y in place of a CX.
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
    """Convert circuits of ``cx`` and one-qubit gates to an ansatz in the native two-qubit gate.

    ``wire`` is the circuits' qubit on which the data enters and leaves.
    """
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
