"""The compiled inner loop: a pivoted Cholesky factor of a block that is never built whole."""

import numpy as np

from ...core._linalg import Array
from ...support._compiling import compiled

# A diagonal entry that has fallen to this share of its first value holds only rounding.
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
    """Add rows to ``vectors`` until the trace that they leave out is at most ``allowed``.

    Args:
        tables: The noise, by member, run of qubits, flips, and the input's column and row.
        digits: Each state of the code (column), on each run of qubits (row).
        words: The code's amplitudes for each member, with its weight and the phases of its ZZ.
        places: The flat place of each mask, as in ``CosetCode.masks``.
        masks: The sets of flipped qubits to sum over.
        mask_digits: Each mask (column), on each run of qubits (row).
        shifts: i times ``StaticZZ.shifts`` of the code's states, by member. Empty without ZZ.
        turns: ``exp(shifts)``.
        decay_terms: By member and qubit: ``t / T1``, the chance to survive, and the first over the
            chance to decay. All are zero for a member with no ZZ.
        allowed: The trace that may be left out.
        vectors: Receives the factor's columns, as rows.
        found: Receives their number, or -1 if ``vectors`` has too few rows.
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
