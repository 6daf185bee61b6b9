"""Circuits for a recovery that applies one unitary correction for each syndrome.

Running the encoder backwards leaves the data on the lowest *wires* (the circuit's qubits), and the
syndrome on the other wires. The correction can then be controlled by the syndrome wires
(:func:`coherent`), or be chosen after measuring them (:func:`measured`). In this module, ``goal``
is the :class:`SynthesisGoal` that holds the recovery's matrix.
"""

from collections.abc import Callable

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import UCRYGate, UCRZGate

from ..codes._circuits import evolve
from ..core._linalg import Array, dagger
from ._goal import SynthesisGoal


def corrections(goal: SynthesisGoal, encoder: QuantumCircuit) -> Array | None:
    """Return the unitary that corrects the data for each syndrome, as a stack of matrices.

    The result is None if the recovery has ancillas, or does not apply one unitary per syndrome.
    """
    if goal.inputs < goal.width or goal.kept == len(goal.matrix):
        return None
    d, count = goal.kept, len(goal.matrix) // goal.kept
    whole = goal.matrix @ evolve(encoder, np.eye(len(goal.matrix), dtype=complex))
    blocks = whole.reshape(count, d, count, d).transpose(2, 0, 1, 3)
    sizes = np.linalg.norm(blocks, axis=(2, 3))
    found = blocks[np.arange(count), sizes.argmax(axis=1)]
    found = found * (np.sqrt(d) / sizes.max(axis=1))[:, None, None]
    return found if np.abs(dagger(found) @ found - np.eye(d)).max() < 1e-9 else None


def coherent(goal: SynthesisGoal, encoder: QuantumCircuit) -> QuantumCircuit | None:
    """Return a recovery that undoes the encoder and applies rotations controlled by the syndrome.

    Each correction is decomposed into Euler rotations about Z, Y and Z. The result is None if the
    data has several qubits, or if :func:`corrections` returns None.
    """
    table = corrections(goal, encoder)
    if table is None or goal.kept != 2:
        return None
    special = table / np.sqrt(np.linalg.det(table))[:, None, None]
    cosine, sine = special[:, 1, 1], special[:, 1, 0]
    # For some corrections, such as the Paulis, `cosine` or `sine` is zero and so has no definite
    # phase. That phase is then chosen to make the angle of the last Z rotation zero.
    total = np.angle(np.where(np.abs(cosine) > 1e-12, cosine, sine.conj()))
    difference = np.where(np.abs(sine) > 1e-12, np.angle(sine), -total)
    tilt = 2 * np.arctan2(np.abs(sine), np.abs(cosine))
    circuit = encoder.inverse()
    rotations = (UCRZGate, total - difference), (UCRYGate, tilt), (UCRZGate, total + difference)
    for gate, angles in rotations:
        if np.abs(np.sin(angles / 2)).max() > 1e-12:
            circuit.append(gate(angles.tolist()), range(goal.width))
    return circuit


def measured(
    decoder: QuantumCircuit, table: Array, compile_data: Callable[[QuantumCircuit], QuantumCircuit]
) -> QuantumCircuit:
    """Return a dynamic recovery that runs ``decoder``, measures the syndrome and corrects the data.

    ``decoder`` is the inverse of the encoder, and ``table`` comes from :func:`corrections`. Each
    correction other than the identity gets an ``if_test``. ``compile_data`` translates the circuit
    of one correction to the gates that the result should use.
    """
    logical = table.shape[1].bit_length() - 1
    syndrome = ClassicalRegister(decoder.num_qubits - logical, "syndrome")
    circuit = decoder.copy()
    circuit.add_register(syndrome)
    circuit.measure(range(logical, decoder.num_qubits), syndrome)
    for value, unitary in enumerate(table):
        if np.abs(unitary - unitary[0, 0] * np.eye(len(unitary))).max() > 1e-12:
            body = QuantumCircuit(logical)
            body.unitary(unitary, range(logical))
            with circuit.if_test((syndrome, value)):
                circuit.compose(compile_data(body), range(logical), inplace=True)
    return circuit
