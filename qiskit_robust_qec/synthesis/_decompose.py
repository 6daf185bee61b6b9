"""Synthesise an isometry by matrix decompositions, and route the circuit to a coupling map.

The isometry to implement is the *goal*, a :class:`SynthesisGoal`. A *wire* is a qubit of the
circuit. A recovery leaves the data on its lowest wires, and its other wires are discarded.
"""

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
    """Return a circuit that uses Qiskit's ``Isometry``, a column-by-column decomposition.

    For a code that is close to a stabiliser code, that decomposition can raise an exception or
    silently give a wrong circuit. The caller must test the result.
    """
    circuit = QuantumCircuit(goal.width)
    circuit.append(Isometry(np.array(goal.matrix), 0, 0), range(goal.width))
    return circuit


def by_unitary(goal: SynthesisGoal, rng: np.random.Generator | None = None) -> QuantumCircuit:
    """Complete the goal to a unitary, for Qiskit to synthesise by the Shannon decomposition.

    Qiskit rounds any block of the decomposition that is close to a special case, which causes an
    error of up to 1e-5. To avoid the rounding, pass ``rng``. The circuit then starts and ends with
    random two-qubit gates. The unitary in the middle compensates for the random gates, so it is
    random too and has no special blocks.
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
    """Synthesise a recovery by the cosine-sine decomposition, omitting unnecessary factors.

    The full decomposition applies U1, Rz, U2, Ry, U3, Rz and U4, in that order. Each R is a
    multiplexed rotation of the top (highest) wire, and each U is a unitary on the other wires. The
    circuit leaves the data on the top wire until a final swap moves the data to wire 0. U4 would
    act only on qubits that are discarded, so it is omitted. If the top wire is an ancilla that
    starts in ``|0⟩``, one unitary replaces U1, Rz and U2.

    The recovery must have one data qubit as its only output, and at least three wires. Otherwise
    the result is None.
    """
    width, half = goal.width, len(goal.matrix) // 2
    if goal.kept != 2 or width < 3:
        return None
    top, rest = width - 1, list(range(width - 1))
    # Reorder the rows to put the data on the top wire. A final swap moves the data to wire 0.
    stacked = goal.matrix.reshape(half, 2, -1).swapaxes(0, 1).reshape(2 * half, -1)
    after, angles, before = scipy.linalg.cossin(
        complete_to_unitary(stacked), p=half, q=half, separate=True
    )
    circuit = QuantumCircuit(width)

    def multiplex(blocks: Sequence[np.ndarray]) -> np.ndarray:
        """Append the gates for ``blocks[0] ⊕ blocks[1]``, in which the top wire selects the block.

        The last gate would be a unitary on the other wires. It is returned instead of appended.
        """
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
    """Transpile a circuit to ``u`` and ``cx`` gates on the coupled ``pairs`` of wires.

    If ``pairs`` is None, all wires are coupled. Otherwise, routing may permute the qubits. Swaps at
    the end return the lowest ``kept`` wires to their places, and the other wires may stay permuted.
    """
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
