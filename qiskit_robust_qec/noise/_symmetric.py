"""One qubit's channel on many qubits, for symmetric codes."""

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
    """Make the noise of one qubit's channel on every qubit, for codes in the symmetric subspace.

    Row k of an encoding is the Dicke state with k ones. The noise ends in one part for each total
    spin j, from the highest down, whose 2j + 1 states are also listed by their number of ones. The
    cost is polynomial in the number of qubits, and least if the channel commutes with Z rotations.

    Args:
        channel: The channel on one qubit. An ensemble of them gives an ensemble.
        num_qubits: The number of qubits.

    Returns:
        An error system on ``num_qubits + 1`` Dicke states, or an ensemble for an ensemble.

    Raises:
        InputError: If the channel is not on one qubit, or ``num_qubits`` is below 1.
        TooLargeError: If the reduced channel would exceed the memory limit.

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
    """The noise in which bare data of dimension ``d`` competes. Symmetric noise has no room."""
    qubits = [member._qubit for member in ensemble if isinstance(member, SymmetricSystem)]
    if not qubits:
        return ensemble
    count = (d - 1).bit_length()
    members = [from_product(count * [ErrorSystem([qubit], [2])]) for qubit in qubits]
    return Ensemble(members, ensemble.weights)


def symmetric_qubits(noise: Ensemble) -> int:
    """The number of qubits if the code space is their symmetric subspace, and otherwise 0."""
    return noise[0]._symmetric_qubits
