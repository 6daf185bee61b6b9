"""Find an exact circuit for an isometry by fitting the angles of an ansatz numerically.

The ansatz is a fixed sequence of CZ gates, with one-qubit rotations before and after each CZ. The
Levenberg-Marquardt method fits the rotation angles, starting from random values. If the fit does
not converge, the next attempt uses more CZ gates.

The isometry to implement is the *goal*, a :class:`SynthesisGoal`. A *wire* is a qubit of the
circuit. A recovery discards some of its output wires, so the circuit may differ from the goal by
any unitary on the discarded wires.
"""

import math
from collections.abc import Sequence

import numpy as np
import rustworkx
from qiskit import QuantumCircuit

from ..core._linalg import Array, dagger
from ..devices._calibration import Pair
from ..devices._wires import graph_of
from ._goal import SynthesisGoal

# The maximum number of Levenberg-Marquardt iterations in one attempt.
_STEPS = 200
# The maximum number of ansatz lengths to try.
_ATTEMPTS = 5
# One gate of the ansatz, as (name, wires). The name is "rx", "rz" or "cz".
Step = tuple[str, tuple[int, ...]]


def free_parameters(goal: SynthesisGoal) -> int:
    """Count the real parameters that a fit must determine, given the goal's shape and Kraus rank.

    The unitary on the discarded wires is arbitrary, so its parameters are not counted.
    """
    columns = goal.matrix.shape[1]
    used = np.linalg.matrix_rank(goal.by_discarded(goal.matrix))
    return int(2 * used * goal.kept * columns - columns**2 - used**2)


def fitted_circuit(
    goal: SynthesisGoal, pairs: Sequence[Pair] | None, fewer_than: float, seed: int
) -> QuantumCircuit | None:
    """Fit a circuit with fewer CZ gates than ``fewer_than``. Return None if no fit converges.

    The CZ gates cycle through the edges of a spanning tree of the coupled ``pairs``. If ``pairs``
    is None, all wires are coupled, and the gates cycle through (0, 1), (1, 2), and so on. If all
    wires are coupled and some are discarded, the cycle also includes (0, w) for every other wire w.
    """
    width = goal.width
    if width < 2:
        return None
    line = [(wire, wire + 1) for wire in range(width - 1)]
    edges = line if pairs is None else rustworkx.dfs_edges(graph_of(pairs, width), 0)
    if pairs is None and goal.kept < len(goal.matrix):
        edges = [(0, wire) for wire in range(1, width)] + line[1:]
    rows, columns = goal.matrix.shape
    needed = 2 * rows * columns - columns**2 - (rows // goal.kept) ** 2
    # Each CZ adds four angles to the ansatz. A fit converges reliably once the ansatz has slightly
    # more angles than the `needed` parameters, so start with one spare CZ.
    count = max(math.ceil((needed - 2 * width - goal.inputs) / 4) + 1, 1)
    rng = np.random.default_rng(seed)
    for _ in range(_ATTEMPTS):
        if count >= fewer_than:
            break
        steps: list[Step] = [(name, (w,)) for w in range(width) for name in ("rz", "rx", "rz")]
        for a, b in (edges[k % len(edges)] for k in range(count)):
            steps += [("cz", (a, b))] + [(name, (w,)) for w in (a, b) for name in ("rx", "rz")]
        if (angles := _solve(goal, steps, rng)) is not None:
            circuit, remaining = QuantumCircuit(width), iter(angles.tolist())
            for name, wires in steps:
                getattr(circuit, name)(*([] if name == "cz" else [next(remaining)]), *wires)
            return circuit
        count += 1 + count // 24
    return None


def _simulate(
    goal: SynthesisGoal, steps: Sequence[Step], angles: Array, *, slopes: bool
) -> tuple[Array, Array]:
    """Return the ansatz's isometry, and its derivative with respect to each angle.

    The derivatives are stacked along the first axis. Their array is empty unless ``slopes`` is set.
    """
    rows, columns = goal.matrix.shape
    index = np.arange(rows)
    signs = [(1 - 2 * ((index >> wire) & 1))[:, None] for wire in range(goal.width)]
    unitary = np.eye(rows, rows if slopes else columns, dtype=complex)
    generators, remaining = [], iter(angles / 2)
    for name, wires in steps:
        if name == "cz":
            unitary = unitary * np.maximum(signs[wires[0]], signs[wires[1]])
            continue
        turned = unitary[index ^ (1 << wires[0])] if name == "rx" else signs[wires[0]] * unitary
        if slopes:
            generators.append(dagger(turned) @ unitary[:, :columns])
        half = next(remaining)
        unitary = math.cos(half) * unitary - 1j * math.sin(half) * turned
    return unitary[:, :columns], -0.5j * unitary @ np.array(generators) if slopes else np.empty(0)


def _jacobian(goal: SynthesisGoal, output: Array, slopes: Array) -> Array:
    """Return the Jacobian of the isometry ``output``, with one real row for each angle.

    ``slopes`` holds the derivatives from :func:`_simulate`. A unitary on the discarded wires does
    not change the distance to the goal. So the part of each derivative that only rotates the
    discarded wires is projected out.
    """
    state, moves = goal.by_discarded(output), goal.by_discarded(slopes)
    values, basis = np.linalg.eigh(state @ dagger(state))
    overlap = dagger(basis) @ moves @ (dagger(state) @ basis)
    rotation = (overlap - dagger(overlap)) / (np.add.outer(values, values) + 1e-12)
    projected = moves - basis @ rotation @ (dagger(basis) @ state)
    return np.ascontiguousarray(projected).reshape(len(slopes), -1).view(float)


def _solve(goal: SynthesisGoal, steps: Sequence[Step], rng: np.random.Generator) -> Array | None:
    """Fit the angles from one random start. Return None if the fit stalls or does not converge."""
    angles = rng.uniform(-np.pi, np.pi, sum(name != "cz" for name, _ in steps))
    damping, costs = 1.0, list[float]()
    for _ in range(_STEPS):
        output, slopes = _simulate(goal, steps, angles, slopes=True)
        residual = goal.residual(output).reshape(-1).view(float)
        costs.append(float(residual @ residual))
        if costs[-1] < 1e-24:
            return angles
        if len(costs) > 25 and costs[-1] > 0.8 * costs[-25]:
            return None
        jacobian = _jacobian(goal, output, slopes)
        normal, gradient = jacobian @ jacobian.T, jacobian @ residual
        for _ in range(12):
            trial = angles + np.linalg.solve(normal + damping * np.eye(len(angles)), gradient)
            missed = goal.residual(_simulate(goal, steps, trial, slopes=False)[0])
            if np.vdot(missed, missed).real < costs[-1]:
                angles, damping = trial, max(damping / 3, 1e-13)
                break
            damping *= 3
    return None
