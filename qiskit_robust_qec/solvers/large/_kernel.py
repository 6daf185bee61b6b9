"""The compiled inner loop of ``BlockNoise``: a pivoted Cholesky factorisation.

A large code's fidelity matrix splits into one submatrix for each Z syndrome (a *block*) and each
pattern of logical bit flips (a *class* of errors). This module factorises one such submatrix (see
``_block_noise.py``). The submatrix is too large to build, so only its diagonal and its pivot
columns are computed.

The submatrix has one term for each *member* and each *mask*. A member is one of an ensemble's
possible noise channels, and a mask is a set of flipped qubits. The qubits are divided into *runs*
of consecutive qubits, and each run has a table of its noise. To compute an entry of a term, the
kernel looks up one number in each run's table, and multiplies the numbers. ZZ contributes further
factors (see ``core/_zz.py``).
"""

import numpy as np

from ...core._linalg import Array
from ...support._compiling import compiled

# A diagonal entry that has fallen to this fraction of its initial value is only rounding error.
_EXHAUSTED = 1e-14


@compiled
def factorize(
    tables: Array,
    digits: Array,
    words: Array,
    places: Array,
    masks: Array,
    mask_digits: Array,
    shifts: Array,
    turns: Array,
    decay_terms: Array,
    allowed: float,
    vectors: Array,
    found: Array,
) -> None:
    """Compute columns of the Cholesky factor until the remaining trace is at most ``allowed``.

    Args:
        tables: The coefficient with which a run's noise takes ``|a⟩⟨b|`` to ``|a ⊕ m⟩⟨b ⊕ m|``,
            indexed ``[member, run, m, b, a]``.
        digits: The code's basis states, cut into runs. Entry ``[run, state]`` is an integer that
            holds the state's bits on the run's qubits.
        words: The code's amplitudes divided by the logical dimension, indexed ``[member, state]``.
            They include the member's ZZ phases and the square root of its weight.
        places: Each mask's index in the flattened result of ``CosetCode.masks``. Mask ``k`` takes
            state number ``p`` of the code to state number ``p ^ places[k]`` of the block.
        masks: The masks to sum over.
        mask_digits: The masks, cut into runs like ``digits``, and indexed ``[run, mask]``.
        shifts: ``1j`` times the angle by which ZZ rotates each qubit (``StaticZZ.shifts``), indexed
            ``[member, qubit, state]``. It is empty if no member has ZZ.
        turns: ``exp(shifts)``.
        decay_terms: For each member and qubit, the three numbers ``x``, ``exp(-x)`` and
            ``x / (1 - exp(-x))``, where ``x`` is the idle time divided by T1. All are zero for a
            member with no ZZ.
        allowed: The trace that may be left out.
        vectors: An output array. Each row receives one column of the Cholesky factor.
        found: An output array with one element. It receives the number of columns, or -1 if
            ``vectors`` has too few rows.
    """
    members, size, runs = len(words), words.shape[1], len(digits)
    term = np.empty(size, vectors.dtype)
    diagonal = np.zeros(size)
    chances = np.empty(size)
    for member in range(members):
        populations = np.abs(words[member]) ** 2
        for k in range(len(masks)):
            chances[:] = populations
            for run in range(runs):
                own = np.diag(tables[member, run, mask_digits[run, k]]).real.copy()
                for state in range(size):
                    chances[state] *= own[digits[run, state]]
            for state in range(size):
                diagonal[state ^ places[k]] += chances[state]
    floor = _EXHAUSTED * diagonal
    count = 0
    while diagonal.sum() > allowed:
        if count == len(vectors):
            found[0] = -1
            return
        pivot = diagonal.argmax()
        column = vectors[count]
        column[:] = 0
        for member in range(members):
            for k in range(len(masks)):
                source = pivot ^ places[k]
                chance = abs(words[member, source])
                for run in range(runs):
                    digit = digits[run, source]
                    chance *= tables[member, run, mask_digits[run, k], digit, digit].real
                if chance == 0:
                    continue
                amplitude = np.conj(words[member, source])
                for state in range(size):
                    term[state] = words[member, state] * amplitude
                for run in range(runs):
                    row = tables[member, run, mask_digits[run, k], digits[run, source]]
                    for state in range(size):
                        term[state] *= row[digits[run, state]]
                for qubit in range(shifts.shape[1]):
                    decay, survival, scale = decay_terms[member, qubit]
                    if masks[k] >> qubit & 1 and decay > 0:
                        shift, turn = shifts[member, qubit], turns[member, qubit]
                        for state in range(size):
                            if term[state] != 0:
                                rise = turn[state] * np.conj(turn[source]) - survival
                                term[state] *= scale * rise / (decay + shift[state] - shift[source])
                for state in range(size):
                    column[state ^ places[k]] += term[state]
        if count:
            column -= np.conj(vectors[:count, pivot]) @ vectors[:count]
        if column[pivot].real > floor[pivot]:
            column *= column[pivot].real ** -0.5
            count += 1
            for state in range(size):
                left = diagonal[state] - (column[state] * np.conj(column[state])).real
                diagonal[state] = left if left > floor[state] else 0.0
        diagonal[pivot] = 0.0
    found[0] = count
