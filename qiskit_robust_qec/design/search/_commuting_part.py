"""Approximate the noise by a channel that commutes with each qubit's Z.

We call that channel the *model*. Under the model, the search for a code can use *sectors*, which
are subspaces where it runs much faster (see ``_sectors``).

A unitary before or after the noise does not change the best fidelity, because the encoding or the
recovery can undo it. But such a unitary can hide a symmetry of the noise. The model is therefore
built in four steps. First, undo the noise's unitary part. Second, rotate each qubit so that its
errors are as symmetric as possible about Z. Third, choose phases that make the Kraus operators
nearly real. Fourth, drop whatever still does not commute with each Z.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ...core._flips import FlipNoise
from ...core._linalg import Array, change_code_basis, dagger, polar
from ...core._maps import LocalMap, NoiseMap, mean_map
from ...noise._ensemble import Ensemble, objective_maps
from ._sectors import Sector
from ._starts import fresh

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# An amplitude below this is treated as rounding error, and its phase is ignored.
_ROUNDING = 1e-14
# The limit on the steps of the power iteration in `_leading_operator`.
_MAX_POWER_ITERATIONS = 200
# The limit on the number of entries in the superoperators that a model needs.
_MAX_ENTRIES = 8e6
# The number of random directions that are tried as a qubit's axis of symmetry. Neighbouring
# directions are then a few degrees apart.
_DIRECTIONS = 4000
#: The largest ``CommutingPart.distance`` at which the search may use the model in place of the true
#: noise.
NEAR = 3e-3


@dataclass(frozen=True)
class CommutingPart:
    """A model that commutes with each qubit's Z, and approximates an ensemble's mean noise.

    Attributes:
        noise: The model, in the form that a search within a sector uses.
        whole: The model, in the form that a search in the whole space uses.
        basis: The unitary that converts a code for the model into a code for the true noise.
        distance: The difference between the model and the true noise, relative to the strength of
            the true noise. The noise's unitary part is undone before this is measured.
    """

    noise: FlipNoise
    whole: NoiseMap
    basis: Array
    distance: float

    @staticmethod
    def exists(ensemble: Ensemble) -> bool:
        """Whether a model can be built for this ensemble.

        Every channel of the ensemble must map qubits to qubits. Each channel is stored as a tensor
        product, and all the channels must have factors of the same sizes. No factor may be too
        large.
        """
        factors = [member._apart_from_zz()[0] for member in ensemble]
        shapes = {tuple(factor.shape[1:] for factor in own) for own in factors}
        on_qubits = all(set(own.dims) == set(own.output_dims) == {2} for own in ensemble)
        widest = max(factor.shape[2] for factor in factors[0])
        return on_qubits and len(shapes) == 1 and len(ensemble) * widest**3 <= _MAX_ENTRIES

    @classmethod
    def of(cls, ensemble: Ensemble) -> CommutingPart | None:
        """Build the model. Return None if its superoperator on the whole space is too large."""
        if any(member._apart_from_zz()[1] for member in ensemble):
            return cls._under_zz(ensemble)
        weights, unitaries, aligned = ensemble.weights, [], []
        for members in zip(*(member.factors for member in ensemble), strict=True):
            mean = np.concatenate([w**0.5 * own for w, own in zip(weights, members, strict=True)])
            before, after = _aligning_unitaries(mean)
            unitaries.append((before, after))
            aligned.append([after @ own @ before for own in members])
        factors = list(zip(*aligned, strict=True))
        noise = FlipNoise.twirled(factors, weights)
        if len(unitaries) == noise.width:
            twirled = [LocalMap([_twirled_qubit(qubit) for qubit in own]) for own in factors]
            whole = mean_map(twirled, weights)
        elif noise.entries <= _MAX_ENTRIES:
            whole = Sector(noise.width).reduced(noise)
        else:
            return None
        before, after = (reduce(np.kron, side[::-1]) for side in zip(*unitaries, strict=True))
        return cls(noise, whole, before, _distance(ensemble, whole, before, after))

    @classmethod
    def _under_zz(cls, ensemble: Ensemble) -> CommutingPart | None:
        """Build the model for noise that stores its ZZ separately, as a ``StaticZZ``.

        Under ZZ, each decay of a qubit comes with a complex phase, which depends on when the decay
        happens. A decay happens on average about halfway through the idle time. Half of the ZZ thus
        acts on the state before the decay, and half on the state after it. So undoing half of the
        ZZ before the noise, and half after it, cancels most of those phases. For an ensemble, the
        members' mean ZZ is undone. The model's superoperator is then nearly real. Arithmetic with
        real numbers is faster, so the model is first tried without its imaginary parts. If the
        distance then exceeds ``NEAR``, the imaginary parts are kept.
        """
        factors, couplings = zip(*(member._apart_from_zz() for member in ensemble), strict=True)
        weighted = [(w, zz) for w, zz in zip(ensemble.weights, couplings, strict=True) if zz]
        mean = weighted[0][1]._replace(angles=sum(w * zz.angles for w, zz in weighted))
        noise = replace(FlipNoise.twirled(factors, ensemble.weights, couplings), undone=mean)
        if noise.entries > _MAX_ENTRIES * len(ensemble):
            return None
        half = np.diag(mean.half_undone())
        for model in (replace(noise, is_made_real=True), noise):
            whole = Sector(noise.width).reduced(model)
            if (distance := _distance(ensemble, whole, half, half)) <= NEAR:
                break
        return cls(model, whole, half, distance)


def _aligning_unitaries(operators: Array) -> tuple[Array, Array]:
    """Two unitaries, to apply before and after a channel with these Kraus operators.

    With both unitaries applied, the channel should be nearly real and nearly commute with each Z.
    """
    after = dagger(polar(_leading_operator(operators)))
    operators = after @ operators
    width = len(after).bit_length() - 1
    axes = reduce(np.kron, [_qubit_basis(operators, qubit) for qubit in reversed(range(width))])
    inputs, outputs = _real_phases(dagger(axes) @ operators @ axes)
    return axes * inputs, outputs[:, None] * (dagger(axes) @ after)


def _leading_operator(operators: Array) -> Array:
    """The dominant Kraus operator, which describes the evolution when no error occurs.

    This operator is the Choi matrix's leading eigenvector, and is found by power iteration.
    """
    vectors = operators.reshape(len(operators), -1)
    leading = vectors[np.linalg.norm(vectors, axis=1).argmax()]
    for _ in range(_MAX_POWER_ITERATIONS):
        last, leading = leading, (vectors @ leading.conj()).conj() @ vectors
        leading /= np.linalg.norm(leading)
        if np.abs(leading - last).max() < _ROUNDING:
            break
    return np.reshape(leading, operators.shape[1:])


def _qubit_basis(operators: Array, qubit: int) -> Array:
    """Choose a basis for one qubit that makes its errors most symmetric about Z.

    If the qubit decays, it decays towards |0⟩ of this basis.
    """
    low = 1 << qubit
    high = operators.shape[2] // (2 * low)
    parts = operators.reshape(-1, high, 2, low, high, 2, low).transpose(2, 5, 0, 1, 3, 4, 6)
    parts = parts.reshape(4, -1)
    choi = (parts @ dagger(parts)).reshape(2, 2, 2, 2) / (2 * high * low)
    # The qubit's reduced channel maps the Bloch vector r to `matrix @ r + shift`.
    matrix = np.einsum("ica,abcd,jbd->ij", _PAULIS, choi, _PAULIS).real
    shift = np.einsum("ica,abcb->i", _PAULIS, choi).real
    # Random directions would narrowly miss an exact axis of symmetry. So also try the natural
    # candidates: Z, the direction of `shift`, and the eigenvectors of `matrix + matrix.T`.
    exact = [
        (0, 0, 1),
        shift + np.array([0, 0, _ROUNDING]),
        *np.linalg.eigh(matrix + matrix.T)[1].T,
    ]
    axes = np.vstack([exact, np.random.default_rng(0).standard_normal((_DIRECTIONS, 3))])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    images = shift, axes @ matrix, axes @ matrix.T
    across = sum(np.linalg.norm(np.cross(axes, image), axis=1) ** 2 for image in images)
    axis = axes[np.maximum(across, _ROUNDING**2).argmin()]
    if axis @ shift < -_ROUNDING:
        axis = -axis
    basis = np.linalg.eigh(-np.tensordot(axis, _PAULIS, 1))[1]
    return np.asarray(basis * _phases(basis.diagonal()).conj())


def _real_phases(operators: Array) -> tuple[Array, Array]:
    """Find two diagonal unitaries that make the Kraus operators nearly real.

    Real entries make the search faster. The first unitary acts before the channel, and the second
    after it. Each is returned as its vector of phases.

    ZZ is a typical cause of complex entries. It rotates the neighbours of a decaying qubit by an
    angle that depends on the time of the decay. The two unitaries can cancel only the mean of that
    angle.
    """
    size = operators.shape[2]
    undone = _phases(operators[:, 0, 0].conj() @ operators.diagonal(axis1=1, axis2=2)).conj()
    phases = np.ones(size, complex)
    for flip in 1 << np.arange(size.bit_length() - 1):
        lower = np.arange(flip)
        decays = operators[:, lower, lower + flip] * undone[lower]
        rise = operators[:, flip, 0] * undone[flip]
        own = _phases(decays[:, 0].conj() @ rise) ** 0.5
        phases[flip : 2 * flip] = own * phases[lower] * _phases(decays[:, 0] @ decays.conj())
    return phases, undone * phases.conj()


def _phases(values: Array) -> Array:
    return np.exp(1j * np.angle(np.where(np.abs(values) < _ROUNDING, 1, values)))


def _twirled_qubit(operators: Array) -> Array:
    """Real Kraus operators for the part of a one-qubit channel that commutes with Z.

    The channel must already have been transformed by ``_aligning_unitaries``.
    """
    parts = np.concatenate([operators * np.eye(2), operators * (1 - np.eye(2))])
    return np.concatenate([parts.real, parts.imag])


def _distance(ensemble: Ensemble, model: NoiseMap, before: Array, after: Array) -> float:
    """Estimate ``CommutingPart.distance`` from the fidelity matrices of one random code."""
    probe = fresh(np.random.default_rng(0), (ensemble.dimension, 2), real=False)
    (exact,) = objective_maps(ensemble, "average")
    matrix = change_code_basis(exact.fidelity_matrix(before @ probe), dagger(after), 2)
    ideal = probe.reshape(-1) / 2**0.5
    errors = matrix - np.vdot(ideal, matrix @ ideal) * np.outer(ideal, ideal.conj())
    missed = np.linalg.norm(matrix - model.fidelity_matrix(probe))
    return float(missed / max(np.linalg.norm(errors), _ROUNDING**0.5))
