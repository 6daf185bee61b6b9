"""The closed-form steps of the paper's indirect method."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from ..core._linalg import Array, as_vectors, dagger, factor_to_choi, hermitian_part, polar
from ..core._maps import NoiseMap
from ._baselines import repaired

_WEIGHT_ROUNDS = 100


def recovery_from_gamma(images: Array, gamma: Array) -> Array:
    """R from the SVD of ``E (α† ⊗ C)``, with ``α = √γ``. A vector stands for a diagonal γ.

    With no more errors than encoding ancilla states, α gets rows of zeros and R is unitary.
    Otherwise R has one operator for each error, and needs recovery ancillas.
    """
    columns = images.transpose(1, 2, 0)
    if gamma.ndim == 1:
        return repaired(columns * np.sqrt(gamma))
    values, vectors = np.linalg.eigh(hermitian_part(gamma))
    return repaired(columns @ ((vectors * np.sqrt(np.maximum(values, 0))) @ dagger(vectors)))


def approximate_gamma(operators: Array) -> Array:
    """The diagonal ``γ_ii = ‖E_i‖² / n_C``."""
    return np.asarray(np.linalg.norm(operators, axis=(1, 2)) ** 2 / operators.shape[1])


def approximate_recovery(members: Sequence[Array], gammas: Sequence[Array]) -> Array:
    """The γ approximation for each member's ``E_e C``. For several, weights are searched.

    The search raises the weight of whichever member does worst, and keeps the best recovery seen.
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
    """The same recovery with no operator that is a combination of the others."""
    left, values, _ = np.linalg.svd(as_vectors(factor), full_matrices=False)
    keep = values > 1e-7
    return repaired((left[:, keep] * values[keep]).reshape(*factor.shape[:2], -1))


def relaxed_encoding(members: Sequence[NoiseMap], factor: Array, encoding: Array) -> Array:
    """Solve the relaxed encoding program, at the best α for ``encoding``, and round the result.

    Since E and R preserve the trace, ``d_ind`` is ``‖C - K‖²`` plus a constant, where
    ``K = Σ conj(α_re) (R_r E_e)†`` is a contraction. The worst case takes the point of least norm
    among mixtures of the members' K. Either way the constraint ``C† C ≤ I`` holds by itself.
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
