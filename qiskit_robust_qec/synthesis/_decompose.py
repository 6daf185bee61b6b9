"""Exact circuits from matrix decompositions, and fitting them to couplings."""

from collections.abc import Sequence

import numpy as np
import rustworkx
import scipy.linalg
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import Isometry, UCRYGate, UCRZGate
from qiskit.transpiler import CouplingMap

from ..codes._circuits import evolve
from ..core._linalg import complete_to_unitary, dagger, gaussian, polar
from ..devices._calibration import Pair
from ..devices._wires import graph_of
from ._goal import SynthesisGoal


def by_isometry(goal: SynthesisGoal) -> QuantumCircuit:
    """Qiskit's column-by-column scheme. Near a stabiliser code it can raise, or be wrong."""
    circuit = QuantumCircuit(goal.width)
    circuit.append(Isometry(np.array(goal.matrix), 0, 0), range(goal.width))
    return circuit


def by_unitary(goal: SynthesisGoal, rng: np.random.Generator | None = None) -> QuantumCircuit:
    """The Shannon decomposition of a completion to a unitary.

    Qiskit rounds blocks that are nearly special, at a cost of up to 1e-5. With ``rng``, random
    gates are split off both ends first, so that no block is.
    """
    circuit, end = QuantumCircuit(goal.width), QuantumCircuit(goal.width)
    unitary = complete_to_unitary(goal.matrix)
    if rng is not None:
        for part in (circuit, end):
            for wire in range(goal.width - 1):
                part.unitary(polar(gaussian(rng, (4, 4))), [wire, wire + 1])
        identity = np.eye(len(unitary), dtype=complex)
        unitary = dagger(evolve(end, identity)) @ unitary @ dagger(evolve(circuit, identity))
    circuit.unitary(unitary, range(goal.width))
    return circuit.compose(end)


def by_cosine_sine(goal: SynthesisGoal) -> QuantumCircuit | None:
    """A recovery of one qubit, with the factor that acts on the discarded wires alone left out.

    The cosine-sine decomposition has four unitaries on all wires but one. The last is dropped,
    and with an ancilla in ``|0⟩`` so is one of the first two.
    """
    width, half = goal.width, len(goal.matrix) // 2
    if goal.kept != 2 or width < 3:
        return None
    top, rest = width - 1, list(range(width - 1))
    # The data is made on the top wire, and moved to wire 0 at the end.
    stacked = goal.matrix.reshape(half, 2, -1).swapaxes(0, 1).reshape(2 * half, -1)
    after, angles, before = scipy.linalg.cossin(
        complete_to_unitary(stacked), p=half, q=half, separate=True
    )
    circuit = QuantumCircuit(width)

    def multiplex(blocks: Sequence[np.ndarray]) -> np.ndarray:
        """Append ``blocks[0] ⊕ blocks[1]`` up to a last unitary on the other wires."""
        diagonal, last = scipy.linalg.schur(blocks[0] @ dagger(blocks[1]), output="complex")
        phases = np.angle(diagonal.diagonal())
        circuit.unitary(np.exp(0.5j * phases)[:, None] * (dagger(last) @ blocks[1]), rest)
        circuit.append(UCRZGate((-phases).tolist()), [top, *rest])
        return np.asarray(last)

    circuit.unitary(before[0] if goal.inputs < width else multiplex(before), rest)
    circuit.append(UCRYGate((2 * angles).tolist()), [top, *rest])
    multiplex(after)
    circuit.swap(0, top)
    return circuit


def flattened(circuit: QuantumCircuit, pairs: Sequence[Pair] | None, kept: int) -> QuantumCircuit:
    """``u`` and ``cx`` gates on the couplings, with the lowest ``kept`` wires left in place."""
    width = circuit.num_qubits
    options = {"basis_gates": ["u", "cx"], "optimization_level": 1, "qubits_initially_zero": False}
    flat = transpile(circuit, **options)
    if pairs is None or width == 1:
        return flat
    graph = graph_of(pairs, width)
    both_ways = CouplingMap([edge for a, b in graph.edge_list() for edge in ((a, b), (b, a))])
    routed = transpile(
        flat,
        coupling_map=both_ways,
        initial_layout=list(range(width)),
        seed_transpiler=0,
        **options,
    )
    ends = routed.layout.final_index_layout()
    restored = QuantumCircuit(width).compose(routed)
    for a, b in rustworkx.graph_token_swapper(graph, {ends[w]: w for w in range(kept)}, seed=0):
        restored.swap(a, b)
    return transpile(restored, **options)
