"""Static ZZ between qubits that relax, in closed form.

Without ZZ, relaxation takes ``|a⟩⟨b|`` to ``|a ⊕ m⟩⟨b ⊕ m|``, where ``m`` names the qubits that
decay. ZZ only multiplies each such entry. One factor is the phase that the ZZ energies of ``a`` and
``b`` would give over the whole time. A qubit that decays stops turning its neighbours at that
moment, so it adds a second factor: the mean, over the moment of the decay, of the phase not given.
"""

from typing import NamedTuple

import numpy as np

from ._linalg import Array


class StaticZZ(NamedTuple):
    """The ZZ that acts during an idle time, with rates in units of that time.

    Attributes:
        angles: For each pair of qubits ``2π ζ t``, as a symmetric matrix.
        decays: For each qubit ``t / T1``.
    """

    angles: Array
    decays: Array

    def _bits(self, states: Array) -> Array:
        return states >> np.arange(len(self.decays))[:, None] & 1

    def shifts(self, states: Array) -> Array:
        """The angle by which each basis state (column) detunes each qubit (row)."""
        return np.asarray(self.angles @ self._bits(states))

    def phases(self, states: Array) -> Array:
        """What ZZ alone multiplies each basis state by."""
        return np.asarray(np.exp(-1j * self.energies(states)))

    def energies(self, states: Array) -> Array:
        """Each basis state's ZZ energy, times the idle time."""
        return np.asarray((self._bits(states) * self.shifts(states)).sum(axis=0) / 2)

    def half_undone(self) -> Array:
        """The diagonal of the unitary that undoes this ZZ for half of the time."""
        return np.asarray(np.exp(0.5j * self.energies(np.arange(1 << len(self.decays)))))

    def on_entries(self, states: Array, rows: Array, columns: Array, masks: Array) -> Array:
        """The factor for each ``|states[row]⟩⟨states[column]|`` whose qubits ``mask`` decay."""
        phases, shifts = self.phases(states), self.shifts(states)
        factors = phases[rows] * phases.conj()[columns]
        for qubit in np.flatnonzero(self.decays):
            decay, decayed = self.decays[qubit], np.flatnonzero(masks >> qubit & 1)
            # A qubit has few neighbours, and so few different shifts.
            levels, level = np.unique(shifts[qubit], return_inverse=True)
            angle = levels[:, None] - levels
            mean = (np.expm1(1j * angle) - np.expm1(-decay)) / (decay + 1j * angle)
            mean *= decay / -np.expm1(-decay)
            factors[decayed] *= mean[level[rows[decayed]], level[columns[decayed]]]
        return np.asarray(factors)

    def among(self, qubits: list[int]) -> "StaticZZ":
        """The ZZ of some qubits, while the others stay in their ground state."""
        return StaticZZ(self.angles[np.ix_(qubits, qubits)], self.decays[qubits])
