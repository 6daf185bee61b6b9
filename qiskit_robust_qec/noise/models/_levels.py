"""Noise on systems with more than two levels: qubit erasure, and oscillators."""

from __future__ import annotations

import numpy as np
import scipy  # scipy.stats is slow to import, so let SciPy load it on first use.

from ...core import _checks
from ...core._channels import choi_to_kraus, trace_preserving
from ...core._limits import require_memory
from ...core._system import ErrorSystem


def erasure(p: float, num_qubits: int) -> ErrorSystem:
    """Make the noise that erases each qubit with probability ``p``.

    An erased qubit moves to a third level, so the recovery can tell which qubits were erased.

    Returns:
        The error system from qubits into qutrits.

    Raises:
        InputError: If ``p`` is not from 0 to 1, or ``num_qubits`` is below 1.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> rq.noise.erasure(0.1, 2)
        <ErrorSystem on dims (2, 2) into (3, 3), in 2 factor(s)>
    """
    p, count = _checks.number(p, "p", maximum=1), _checks.integer(num_qubits, "num_qubits", 1)
    operators = np.zeros((3, 3, 2), complex)
    operators[0] = np.sqrt(1 - p) * np.eye(3, 2)
    operators[1, 2, 0] = operators[2, 2, 1] = np.sqrt(p)
    return ErrorSystem([operators] * count, [2] * count, output_dims=[3] * count)


def oscillator(levels: int, *, loss: float = 0.0, dephasing: float = 0.0) -> ErrorSystem:
    """Make photon loss and dephasing on the lowest Fock states of an oscillator.

    Neither process adds a photon, so truncating to ``levels`` states causes no error for a code
    that lies within those states.

    Args:
        levels: The number of Fock states, from the vacuum up.
        loss: The chance that any one photon is lost, which is ``1 - exp(-κt)``.
        dephasing: The variance of a random phase, in rad². The coherence between ``m`` and ``n``
            photons shrinks by ``exp(-dephasing (m - n)² / 2)``.

    Returns:
        The error system on one subsystem of ``levels`` states.

    Raises:
        InputError: If ``levels`` is below 2, ``loss`` is not from 0 to 1, or ``dephasing`` is
            negative.
        TooLargeError: If the operators would exceed the memory limit.
    """
    size = _checks.integer(levels, "levels", 2)
    loss, variance = _checks.number(loss, "loss", maximum=1), _checks.number(dephasing, "dephasing")
    require_memory(6 * size ** (4 if variance else 3), f"An oscillator of {size} levels")
    photons = np.arange(size)
    amplitudes = np.sqrt(scipy.stats.binom.pmf(photons[:, None], photons, loss))
    operators = np.array(
        [np.diag(row[lost:], lost) for lost, row in enumerate(amplitudes)], complex
    )
    if variance:
        vectors = operators.swapaxes(1, 2).reshape(size, -1)
        coherence = np.exp(-variance * np.subtract.outer(photons, photons) ** 2 / 2)
        operators = choi_to_kraus(vectors.T @ vectors * np.tile(coherence, (size, size)), size)
    operators = trace_preserving(operators[operators.any(axis=(1, 2))], "The noise")
    return ErrorSystem([operators], [size], oscillators=[0])
