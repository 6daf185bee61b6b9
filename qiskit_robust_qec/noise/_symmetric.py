"""Build the noise for permutation-invariant codes, in which every qubit has the same channel."""

from __future__ import annotations

from typing import overload

from ..core import _checks
from ..core._errors import InputError
from ..core._symmetric import SymmetricSystem
from ..core._system import ErrorSystem
from ._channel import ChannelLike, from_channel, from_product
from ._ensemble import Ensemble


@overload
def permutation_invariant(channel: Ensemble, num_qubits: int) -> Ensemble: ...
@overload
def permutation_invariant(channel: ChannelLike, num_qubits: int) -> ErrorSystem: ...
def permutation_invariant(
    channel: ChannelLike | Ensemble, num_qubits: int
) -> ErrorSystem | Ensemble:
    """Make noise with the same channel on every qubit, for codes in the symmetric subspace.

    The input space has the Dicke states as its basis, so row k of an encoding belongs to the Dicke
    state with k ones. The noise can take a state out of the symmetric subspace, so the output space
    is larger. That space has a block of 2j + 1 states for each total spin j, with the highest j
    first. Within a block, the states are ordered by increasing number of ones.

    Time and memory grow only polynomially with the number of qubits. Both are lowest if the channel
    commutes with Z rotations.

    Args:
        channel: The channel on one qubit. It may also be an ensemble of such channels.
        num_qubits: The number of qubits.

    Returns:
        An error system on ``num_qubits + 1`` Dicke states. If ``channel`` is an ensemble, the
        result is an ensemble of such systems.

    Raises:
        InputError: If the channel is not on one qubit, or ``num_qubits`` is below 1.
        TooLargeError: If building the noise would exceed the memory limit.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> noise = rq.noise.permutation_invariant(rq.noise.amplitude_damping(0.05, 1), 5)
        >>> noise.dimension, noise.output_dimension
        (6, 12)
    """
    count = _checks.integer(num_qubits, "num_qubits", 1)
    if isinstance(channel, Ensemble):
        return Ensemble([permutation_invariant(one, count) for one in channel], channel.weights)
    qubit = from_channel(channel)
    if (qubit.dimension, qubit.output_dimension) != (2, 2):
        raise InputError(
            f"The channel must take one qubit to one qubit, but takes dimension {qubit.dimension} "
            f"to {qubit.output_dimension}. Give the channel of a single qubit."
        )
    return SymmetricSystem(qubit.operators, count)


def unencoded(ensemble: Ensemble, d: int) -> Ensemble:
    """Return the noise on which to evaluate the baseline, which stores the data with no code.

    The baseline needs separate qubits, but permutation-invariant noise describes only the symmetric
    subspace. Such noise is therefore replaced by its one-qubit channel on each of ``⌈log₂ d⌉``
    qubits, where ``d`` is the logical dimension. Other noise is returned unchanged.
    """
    qubits = [member._qubit for member in ensemble if isinstance(member, SymmetricSystem)]
    if not qubits:
        return ensemble
    count = (d - 1).bit_length()
    members = [from_product(count * [ErrorSystem([qubit], [2])]) for qubit in qubits]
    return Ensemble(members, ensemble.weights)


def symmetric_qubits(noise: Ensemble) -> int:
    """Return the number of qubits if the noise is from :func:`permutation_invariant`, or else 0."""
    return noise[0]._symmetric_qubits
