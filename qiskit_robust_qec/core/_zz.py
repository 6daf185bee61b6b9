"""The effect of static ZZ on qubits that also relax, in closed form.

Without ZZ, relaxation takes ``|a⟩⟨b|`` to elements ``|a ⊕ m⟩⟨b ⊕ m|``, where the set bits of the
mask ``m`` are the qubits that decay. ZZ only multiplies each such entry of the superoperator, by
two kinds of factor.

The first factor is the phase that ``|a⟩⟨b|`` would gain from ZZ over the whole idle time if no
qubit decayed. But a qubit's ZZ stops acting when the qubit decays. So each qubit in ``m`` adds a
further factor, which removes the phase for the time after the decay. That factor is averaged over
the moment of the decay.

Together with the probability of the decay, the factor is ``Γ (e^(iΔt) - e^(-Γt)) / (Γ + iΔ)``. Here
Γ is 1/T1, and t is the idle time. ZZ shifts the qubit's frequency, and Δ is that shift in state
``a`` minus the shift in state ``b``.
"""

from typing import NamedTuple

import numpy as np

from ._linalg import Array


class StaticZZ(NamedTuple):
    """The ZZ that acts during an idle time ``t``. Each rate is stored multiplied by ``t``.

    Attributes:
        angles: A symmetric matrix with ``2π ζ t`` for each pair of qubits, where ζ is the pair's ZZ
            in hertz.
        decays: ``t / T1`` for each qubit.
    """

    angles: Array
    decays: Array

    def _bits(self, states: Array) -> Array:
        return states >> np.arange(len(self.decays))[:, None] & 1

    def shifts(self, states: Array) -> Array:
        """Return the angle by which ZZ rotates each qubit about Z, indexed ``[qubit, state]``.

        The angle is the sum of the qubit's ``angles`` with the neighbours that are in |1⟩.
        """
        return np.asarray(self.angles @ self._bits(states))

    def phases(self, states: Array) -> Array:
        """Return the phase factor that each basis state gains from ZZ if no qubit decays."""
        return np.asarray(np.exp(-1j * self.energies(states)))

    def energies(self, states: Array) -> Array:
        """Each basis state's ZZ energy, times the idle time."""
        return np.asarray((self._bits(states) * self.shifts(states)).sum(axis=0) / 2)

    def half_undone(self) -> Array:
        """The diagonal of the unitary that undoes this ZZ for half of the time."""
        return np.asarray(np.exp(0.5j * self.energies(np.arange(1 << len(self.decays)))))

    def on_entries(self, states: Array, rows: Array, columns: Array, masks: Array) -> Array:
        """Return the factor by which ZZ multiplies each of some entries of the superoperator.

        Entry ``k`` has the input ``|states[rows[k]]⟩⟨states[columns[k]]|``, and the qubits in
        ``masks[k]`` decay.
        """
        phases, shifts = self.phases(states), self.shifts(states)
        factors = phases[rows] * phases.conj()[columns]
        for qubit in np.flatnonzero(self.decays):
            decay, decayed = self.decays[qubit], np.flatnonzero(masks >> qubit & 1)
            # A qubit has few neighbours, so its shift takes only a few distinct values. The average
            # is computed once for each pair of those values.
            levels, level = np.unique(shifts[qubit], return_inverse=True)
            angle = levels[:, None] - levels
            mean = (np.expm1(1j * angle) - np.expm1(-decay)) / (decay + 1j * angle)
            mean *= decay / -np.expm1(-decay)
            factors[decayed] *= mean[level[rows[decayed]], level[columns[decayed]]]
        return np.asarray(factors)

    def among(self, qubits: list[int]) -> "StaticZZ":
        """Return the ZZ among ``qubits``, for the case that all other qubits stay in |0⟩."""
        return StaticZZ(self.angles[np.ix_(qubits, qubits)], self.decays[qubits])
