"""The steps of the paper's indirect method that have a closed form.

The noise has the Kraus operators ``E_e``, the encoding is ``C``, and the recovery has the operators
``R_r``. Perfect correction means that each ``R_r E_e C`` is a multiple ``α_re`` of the identity.
The indirect method minimises the distance ``d_ind = Σ ‖R_r E_e C - α_re I‖²``. The coefficients
``α_re`` form a matrix α, but the best recovery depends only on ``γ = α† α``.

A recovery is stored as a *factor*, which ``core/_linalg.py`` defines. A *member* is one of the
alternative noise channels in an ensemble.
"""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from ..core._linalg import Array, as_vectors, dagger, factor_to_choi, hermitian_part, polar
from ..core._maps import NoiseMap
from ._baselines import repaired

# The number of times that ``approximate_recovery`` updates the members' weights.
_WEIGHT_ROUNDS = 100


def recovery_from_gamma(images: Array, gamma: Array) -> Array:
    """Return the recovery for a given γ, from the SVD of ``E (α† ⊗ C)`` with ``α = √γ``.

    ``E`` is the matrix ``[E_1 E_2 …]``. ``images`` is the stack of the matrices ``E_e C``, which
    are ``n x d`` for the physical dimension ``n`` and the logical dimension ``d``. A diagonal γ may
    be given as a vector.

    If there are at most ``n / d`` operators ``E_e``, the recovery is unitary. Otherwise the
    recovery has one operator for each ``E_e``, and needs ancillas.
    """
    columns = images.transpose(1, 2, 0)
    if gamma.ndim == 1:
        return repaired(columns * np.sqrt(gamma))
    values, vectors = np.linalg.eigh(hermitian_part(gamma))
    return repaired(columns @ ((vectors * np.sqrt(np.maximum(values, 0))) @ dagger(vectors)))


def approximate_gamma(operators: Array) -> Array:
    """Return the diagonal of the paper's approximate γ: ``‖E_e‖² / (rows of E_e)``."""
    return np.asarray(np.linalg.norm(operators, axis=(1, 2)) ** 2 / operators.shape[1])


def approximate_recovery(members: Sequence[Array], gammas: Sequence[Array]) -> Array:
    """Return a recovery from the members' approximate γ, aiming at the best worst-case fidelity.

    ``members`` holds each member's stack of ``E_e C``, and ``gammas`` holds each member's diagonal
    γ. With several members, the recovery is computed for a weighted mixture. Weight is repeatedly
    shifted to the members with the lowest fidelity, and the best recovery found is returned.
    """
    if len(members) == 1:
        return recovery_from_gamma(members[0], gammas[0])
    weights, found = np.ones(len(members)), list[tuple[float, Array]]()
    for count in range(_WEIGHT_ROUNDS):
        images = np.concatenate([w**0.5 * m for w, m in zip(weights, members, strict=True)])
        gamma = np.concatenate([w * g for w, g in zip(weights, gammas, strict=True)])
        factor = recovery_from_gamma(images, gamma)
        overlaps = [m.reshape(len(m), -1).conj() @ as_vectors(factor) for m in members]
        losses = 1 - np.array([np.linalg.norm(o) ** 2 for o in overlaps]) / factor.shape[1] ** 2
        found = [min([*found, (losses.max(), factor)], key=lambda pair: pair[0])]
        weights = weights * np.exp(3 * (losses / max(losses.max(), 1e-15) - 1) / (1 + count) ** 0.5)
        weights /= weights.sum()
    return found[0][1]


def without_dependent_operators(factor: Array) -> Array:
    """Return a factor of the same recovery whose Kraus operators are linearly independent."""
    left, values, _ = np.linalg.svd(as_vectors(factor), full_matrices=False)
    keep = values > 1e-7
    return repaired((left[:, keep] * values[keep]).reshape(*factor.shape[:2], -1))


def relaxed_encoding(members: Sequence[NoiseMap], factor: Array, encoding: Array) -> Array:
    """Solve the paper's relaxed encoding program, and return the isometry nearest the solution.

    The program minimises ``d_ind`` over ``C``, with ``C† C = I`` relaxed to ``C† C ≤ I``. The
    recovery is fixed at ``factor``, and α is fixed at its best value for ``encoding``.

    Let ``K = Σ conj(α_re) (R_r E_e)†``. The noise and the recovery preserve the trace, so
    ``d_ind = ‖C‖² - 2 Re tr(K† C) + constant``. For one member, the minimum is at ``C = K``. With
    several members, each has its own ``K``, and the largest ``d_ind`` is minimised. The solution is
    then the point of least norm in the convex hull of the ``K``. Every ``K`` has ``K† K ≤ I``, so
    either solution obeys the relaxed constraint.
    """
    choi = factor_to_choi(factor)
    pulls = [member.pull_back(choi, encoding) for member in members]
    each = np.array([p / np.sqrt(np.vdot(encoding, p).real + 1e-30) for p in pulls])
    if len(members) == 1:
        return polar(each[0])
    flat = each.astype(complex).reshape(len(each), -1).view(float).T
    with_sum = np.vstack([flat, np.ones(len(each))])
    weights, _ = scipy.optimize.nnls(with_sum, np.eye(len(with_sum))[-1])
    return polar(np.tensordot(weights, each, 1))
