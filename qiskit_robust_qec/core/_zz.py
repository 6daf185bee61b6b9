"""The effect of static ZZ on qubits that also relax, in closed form.

Without ZZ, relaxation takes ``|a⟩⟨b|`` to elements ``|a ⊕ m⟩⟨b ⊕ m|``, where the set bits of the
mask ``m`` are the qubits that decay. ZZ adds no entries to this superoperator. Over an idle time t,
it only multiplies each entry by these factors:

- The phase ``e^(-i (E_a - E_b) t)``, where ``E_a`` is the ZZ energy of basis state ``a``. If no
  qubit decays, this is the only factor.
- A correction for each qubit that decays. ZZ acts only on pairs in |11⟩, so a qubit that decays at
  time s feels no ZZ for the remaining time t - s. Let Δ be this qubit's contribution to
  ``E_a - E_b``. The correction is the average of ``e^(iΔ(t - s))`` over s.

With Γ = 1/T1, that average is ``Γ (e^(iΔt) - e^(-Γt)) / ((Γ + iΔ) (1 - e^(-Γt)))``.
"""

from typing import NamedTuple

import numpy as np

from ._linalg import Array


class StaticZZ(NamedTuple):
    """The ZZ couplings and the relaxation of some qubits, over an idle time ``t``.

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

        For qubit ``q``, the angle is the sum of ``angles[q, k]`` over the qubits ``k`` in |1⟩.
        """
        return np.asarray(self.angles @ self._bits(states))

    def phases(self, states: Array) -> Array:
        """Return the phase factor that each basis state gains from ZZ if no qubit decays."""
        return np.asarray(np.exp(-1j * self.energies(states)))

    def energies(self, states: Array) -> Array:
        """Return ``E_a t`` for each basis state ``a``, where ``E_a`` is the state's ZZ energy."""
        return np.asarray((self._bits(states) * self.shifts(states)).sum(axis=0) / 2)

    def half_undone(self) -> Array:
        """The diagonal of the unitary that undoes the ZZ evolution of a time ``t / 2``."""
        return np.asarray(np.exp(0.5j * self.energies(np.arange(1 << len(self.decays)))))

    def on_entries(self, states: Array, rows: Array, columns: Array, masks: Array) -> Array:
        """Return the factor by which ZZ multiplies each given entry of the superoperator.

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
