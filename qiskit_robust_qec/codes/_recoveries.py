"""Textbook recoveries: syndrome decoding, and the recovery that Leung et al. gave for their code.

Each recovery is returned as a *factor*, the array that the solvers use for the Kraus operators R_r.
Its shape is ``(n, d, rank)``, and ``factor[:, :, r]`` is ``R_r†``. Here ``n`` is the dimension of
the physical space and ``d`` is the dimension of the data.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
from qiskit.quantum_info import Pauli, PauliList

from ..core._cosets import CosetCode
from ..core._errors import InputError
from ..core._linalg import Array, dagger, kraus_to_factor, split_indices
from ._code import Code
from ._known import leung


def _by_weight(qubits: int) -> Iterator[Pauli]:
    """Yield every Pauli on these qubits, in order of increasing weight.

    Among Paulis of equal weight, those with fewer Y letters come first, because a Y is both a bit
    flip and a phase flip.
    """
    for weight in range(qubits + 1):
        words = sorted(itertools.product("XZY", repeat=weight), key=lambda word: word.count("Y"))
        for word in words:
            for support in itertools.combinations(range(qubits), weight):
                letters = dict(zip(support, word, strict=True))
                yield Pauli("".join(letters.get(k, "I") for k in reversed(range(qubits))))


def syndrome_table(stabilizers: Sequence[str]) -> list[Pauli]:
    """Return the lowest-weight Pauli error for each syndrome, in a list indexed by syndrome.

    Bit ``k`` of a syndrome is set if the error anticommutes with ``stabilizers[k]``.
    """
    generators = PauliList(list(stabilizers))
    table: dict[int, Pauli] = {}
    for error in _by_weight(generators.num_qubits):
        table.setdefault(sum(1 << int(k) for k in generators.anticommutes_with_all(error)), error)
        if len(table) == 2 ** len(generators):
            break
    return [table[syndrome] for syndrome in range(len(table))]


def require_stabilizers(code: Code, subject: str) -> None:
    """Raise ``InputError`` if the code has no stabilisers. ``subject`` begins the message."""
    if not code.stabilizers:
        raise InputError(
            f"{subject} needs stabilisers, and the {code.name} has none. Build the "
            "code with codes.from_stabilizers, or use method='decode'."
        )


def standard_recovery(code: Code) -> Array:
    """Return the recovery that undoes the lowest-weight error of each syndrome.

    Kraus operator ``r`` handles syndrome ``r``.
    """
    require_stabilizers(code, "The standard recovery")
    words = np.asarray(code)
    errors = syndrome_table(code.stabilizers)
    return np.stack([error.to_matrix(sparse=True) @ words for error in errors], axis=2)


def syndrome_recovery(code: Code, matrix: Array) -> Array:
    """Return the recovery that applies the best Pauli correction for each syndrome.

    The possible corrections for one syndrome differ by a logical Pauli, so every logical Pauli is
    tried. ``matrix`` is the fidelity matrix M of the code and the noise (see ``NoiseMap``). A
    recovery's fidelity is ``Σ_r vec(R_r†)† M vec(R_r†)``.
    """
    require_stabilizers(code, "The syndrome recovery")
    lightest = standard_recovery(code)
    _, d, syndromes = lightest.shape
    by_syndrome = lightest.transpose(2, 0, 1)
    # Project M onto each syndrome s, which gives a matrix M_s. If the logical Pauli P is chosen for
    # that syndrome, the syndrome adds vec(P)† M_s vec(P) to the fidelity.
    projected = np.einsum(
        "sxi,xayb,syj->siajb",
        by_syndrome.conj(),
        split_indices(matrix, d),
        by_syndrome,
        optimize=True,
    )
    paulis = _logical_paulis(code)
    flat = paulis.reshape(len(paulis), -1)
    scores = ((flat.conj() @ projected.reshape(syndromes, d * d, -1)) * flat).sum(axis=2).real
    # A tie goes to the first logical Pauli, the identity, which keeps the lowest-weight correction.
    best = (scores >= scores.max(axis=1, keepdims=True) - 1e-18).argmax(axis=1)
    return np.ascontiguousarray((by_syndrome @ paulis[best]).transpose(1, 2, 0))


def _logical_paulis(code: Code) -> Array:
    """Return a stabiliser code's logical Paulis as ``d x d`` matrices, with the identity first.

    Each matrix is in the basis of the code's codewords.
    """
    cosets = CosetCode.of(code._sparse())
    assert cosets is not None
    d, leading, rotation = cosets.d, cosets.words[:, 0], cosets.rotation
    words, paulis = np.arange(d), np.zeros((d, d, d, d), complex)
    for x in range(d):
        paulis[x][:, words, words ^ x] = scipy.linalg.hadamard(d) * leading[words ^ x] / leading
    return np.asarray(dagger(rotation) @ paulis.reshape(-1, d, d) @ rotation)


def is_leung(code: Code) -> bool:
    """Whether the codewords are those of :func:`leung`."""
    words = np.asarray(code)
    return words.shape == (16, 2) and np.allclose(words, np.asarray(leung()))


def leung_recovery(damping: float) -> Array:
    """Return the recovery of Leung et al. for a decay probability of ``damping`` on each qubit.

    The qubits form the pairs (0, 1) and (2, 3). A decay is detected because it makes the parity of
    its pair odd.

    - Even if no qubit decays, damping shrinks ``|1111⟩`` relative to ``|0000⟩`` in the first
      codeword. A rotation undoes that imbalance.
    - After one decay, the two codewords have shrunk by different amounts. A non-unitary filter
      shrinks the larger to match the smaller. If the filter fails, the output is ``|1⟩``.
    - After a decay in each pair, the recovery outputs the maximally mixed state.
    """
    state, kept = np.eye(16), 1 - damping
    zero, one = np.eye(2)
    tilt = np.arctan(kept**2)
    even = (state[0b0011] + state[0b1100]) / np.sqrt(2)
    operators = [
        np.array([np.cos(tilt) * state[0b0000] + np.sin(tilt) * state[0b1111], even]),
        np.array([np.sin(tilt) * state[0b0000] - np.cos(tilt) * state[0b1111], 0 * even]),
        np.outer(zero, state[0b0011] - state[0b1100]) / np.sqrt(2),
    ]
    for qubit in range(4):
        from_zero, from_one = state[0b1111 ^ 1 << qubit], state[1 << (qubit ^ 1)]
        operators.append(np.array([from_zero, kept * from_one]))
        operators.append(np.sqrt(1 - kept**2) * np.outer(one, from_one))
    for both in (0b0101, 0b0110, 0b1001, 0b1010):
        operators += [np.outer(guess, state[both]) / np.sqrt(2) for guess in (zero, one)]
    return kraus_to_factor(np.array(operators))
