""":class:`Ensemble`, which describes uncertain noise as a set of alternative channels.

Each channel is called a *member*. A design's *objective* is either ``"average"``, the weighted mean
of its fidelities on the members, or ``"worst"``, the lowest of those fidelities.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..core import _checks
from ..core._errors import InputError, warn
from ..core._linalg import Array, read_only
from ..core._maps import NoiseMap, mean_map
from ..core._system import ErrorSystem
from ._channel import ChannelLike, from_channel

OBJECTIVES = ("average", "worst")
PRODUCT_HINT = (
    "A list stands for alternatives, of which one is the true noise. For a channel on each qubit, "
    "pass noise.from_product(channels)."
)


class Ensemble:
    """A set of alternative channels, any of which might be the true noise.

    Args:
        members: Error systems or Qiskit channels, all of the same dimension.
        weights: How likely each member is. The weights are scaled to sum to one, and are equal by
            default. The worst-case objective includes every member, whatever its weight.

    Raises:
        InputError: In any of these cases:

            - There are no members, or a member is not a channel.
            - The members differ in their input space or their output space.
            - A weight is negative, all weights are zero, or there is not one for each member.
    """

    def __init__(
        self, members: Iterable[ChannelLike], weights: Sequence[float] | Array | None = None
    ):
        if not isinstance(members, Iterable):
            raise InputError(f"members must be a list, but is one {type(members).__name__}.")
        self._members = tuple(from_channel(member) for member in members)
        if not self._members:
            raise InputError("The ensemble is empty. Give it at least one channel.")
        for position, member in enumerate(self._members):
            if member.dimension != self.dimension:
                raise InputError(
                    f"The ensemble mixes dimensions: member 0 has {self.dimension} and member "
                    f"{position} has {member.dimension}. All must act on the same physical space."
                )
            if member.output_dimension != self.output_dimension:
                raise InputError(
                    f"The ensemble mixes output spaces: member 0 maps into {self[0].output_dims} "
                    f"and member {position} into {member.output_dims}. One recovery must fit all."
                )
            if member._symmetric_qubits != self[0]._symmetric_qubits:
                raise InputError("The ensemble mixes symmetric noise with another kind.")
        self._weights = read_only(_normalized(weights, len(self._members)))

    @property
    def members(self) -> tuple[ErrorSystem, ...]:
        """The channels."""
        return self._members

    @property
    def weights(self) -> Array:
        """The weight of each member. They sum to one."""
        return self._weights

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each subsystem, the least significant first."""
        return self._members[0].dims

    @property
    def dimension(self) -> int:
        """The dimension of the physical space, before the noise."""
        return self._members[0].dimension

    @property
    def output_dims(self) -> tuple[int, ...]:
        """The dimension of each subsystem after the noise."""
        return self._members[0].output_dims

    @property
    def output_dimension(self) -> int:
        """The dimension of the space that the recovery starts from."""
        return self._members[0].output_dimension

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[ErrorSystem]:
        return iter(self._members)

    def __getitem__(self, index: int) -> ErrorSystem:
        return self._members[index]

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} channel(s) on dims {self.dims}>"


def _normalized(weights: Any, count: int) -> Array:
    values = _checks.finite_array(np.ones(count) if weights is None else weights, "weights", 1)
    if len(values) != count:
        raise InputError(f"There are {len(values)} weights for {count} members. Give one each.")
    if values.imag.any() or values.real.min() < 0 or not values.any():
        raise InputError(f"weights must be real, not negative and not all zero: got {weights}.")
    return np.asarray(values.real / values.real.sum())


#: The type of a ``noise`` argument: one channel, or several alternative channels.
NoiseLike: TypeAlias = ChannelLike | Ensemble | Sequence[ChannelLike]


def as_ensemble(noise: NoiseLike) -> Ensemble:
    """Convert a ``noise`` argument to an ensemble.

    Warn about a list of equal one-qubit channels, which was probably meant as one channel on each
    qubit.
    """
    if isinstance(noise, Ensemble):
        return noise
    ensemble = Ensemble(noise if isinstance(noise, list | tuple) else [noise])
    is_list_on_one_qubit = len(ensemble) > 1 and ensemble.dimension == 2
    if is_list_on_one_qubit and len({member._digest() for member in ensemble}) == 1:
        warn(f"The noise is {len(ensemble)} equal channels on one qubit. {PRODUCT_HINT}")
    return ensemble


def objective_maps(
    ensemble: Ensemble, objective: str, *, in_blocks: bool = False
) -> list[NoiseMap]:
    """Return a list of noise maps, such that the objective is the lowest fidelity on any map.

    For ``"worst"``, there is one map for each member. For ``"average"``, the only map is the
    weighted mean of the members.

    ``in_blocks`` affects only permutation-invariant noise, whose fidelity matrices are block
    diagonal. If it is true, the maps return each such matrix as a stack of its blocks.
    """
    maps = [member._solver_map if in_blocks else member._map for member in ensemble]
    return maps if objective == "worst" else [mean_map(maps, ensemble.weights)]


def objective_value(ensemble: Ensemble, objective: str, fidelities: Array) -> float:
    """Return the objective's value, given the fidelity on each member."""
    return float(fidelities.min() if objective == "worst" else ensemble.weights @ fidelities)


def noise_hash(ensemble: Ensemble) -> str:
    """A SHA-256 digest of the members' operators and of the weights."""
    parts = [member._digest() for member in ensemble]
    return hashlib.sha256(b"".join(parts) + ensemble.weights.astype("<f8").tobytes()).hexdigest()
