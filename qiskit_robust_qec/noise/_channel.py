"""Build an :class:`ErrorSystem` from a Qiskit channel, a similar object, or Kraus operators.

An error system stores independent channels on different subsystems separately, as its *factors*.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.quantum_info import PTM, Chi, Choi, Kraus, Operator, Stinespring, SuperOp
from qiskit.quantum_info.operators.base_operator import BaseOperator
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from ..core import _checks
from ..core._channels import choi_to_kraus, trace_preserving
from ..core._errors import InputError, warn
from ..core._limits import require_memory
from ..core._linalg import Array, MatrixLike, qubit_count
from ..core._system import ErrorSystem
from ._conventions import is_generator, other_form
from ._pauli_noise import (
    from_pauli_rates,
    from_paulis,
    is_learned,
    is_pauli_lindblad,
    learned_layers,
    pauli_rates,
)

#: One channel. Aer's errors, ``PauliLindbladMap`` and QuTiP's objects are accepted too.
ChannelLike: TypeAlias = ErrorSystem | BaseOperator
# To save time, ``require_own_form`` skips any matrix with more rows than this.
_LARGEST_DIAGNOSED = 256


def from_kraus(
    operators: Iterable[MatrixLike],
    *,
    dims: Sequence[int] | None = None,
    output_dims: Sequence[int] | None = None,
) -> ErrorSystem:
    """Make an error system from Kraus operators, which are kept as given.

    Args:
        operators: Arrays of one shape, with ``Σ E†E = I``. They may be *tall*, with more rows than
            columns, if the noise maps into a larger space. Examples are erasure, leakage, and noise
            on a code that is confined to a subspace.
        dims: The dimension of each subsystem, the least significant first. The default is qubits
            if the dimension is a power of two, and one subsystem otherwise.
        output_dims: The dimension of each subsystem after the noise, with one entry for each entry
            of ``dims``. For square operators, the default is ``dims``. If the operators are tall
            and ``dims`` is not given, the default follows from their shape. The shape
            ``(3^n, 2^n)`` maps n qubits to n qutrits, and any other shape maps one subsystem to one
            larger subsystem.

    Returns:
        The error system, with all the operators in a single factor.

    Raises:
        InputError: If the operators differ in shape, are wider than tall or do not preserve the
            trace, or the dims do not fit them.

    Example:
        >>> import numpy as np
        >>> import qiskit_robust_qec as rq
        >>> flip = rq.noise.from_kraus([0.8 * np.eye(2), 0.6 * np.eye(2)[::-1]])
        >>> flip.matrix.real
        array([[0.8, 0. , 0. , 0.6],
               [0. , 0.8, 0.6, 0. ]])
    """
    listed: Any = list(operators) if isinstance(operators, Iterable) else operators
    if isinstance(listed, list) and any(getattr(part, "issuper", False) for part in listed):
        raise InputError(
            "A superoperator is no Kraus operator. Pass a channel to noise.from_channel, and a "
            "Liouvillian to noise.from_lindblad."
        )
    shapes = {getattr(part, "shape", None) for part in listed} if isinstance(listed, list) else ()
    if len(shapes) > 1 and None not in shapes:
        raise InputError(f"The Kraus operators must have one shape, but have {shapes}.")
    stack = _checks.finite_array(listed, "The list of Kraus operators", 3)
    if not 2 <= stack.shape[2] <= stack.shape[1]:
        raise InputError(
            f"Noise must map the physical space to itself or into a larger space, so its operators "
            f"must be square or tall, and at least 2 x 2, but they have shape {stack.shape[1:]}."
        )
    if dims is None and output_dims is None and hasattr(listed[0], "full"):
        # QuTiP lists the most significant subsystem first.
        after, before = (sizes[::-1] for sizes in listed[0].dims)
        dims, output_dims = (before, after) if len(before) == len(after) else (None, None)
    dims, output_dims = _subsystems(stack.shape[2], stack.shape[1], dims, output_dims)
    return ErrorSystem([trace_preserving(stack, "The noise")], dims, output_dims=output_dims)


def checked_dims(dims: Sequence[int] | None, size: int, name: str = "dims") -> tuple[int, ...]:
    """Validate the dimensions of the subsystems of a space of dimension ``size``.

    ``dims=None`` means qubits if ``size`` is a power of two, and a single subsystem otherwise.
    """
    if dims is None:
        return (size,) if (qubits := qubit_count(size)) is None else (2,) * qubits
    if not isinstance(dims, Iterable):
        raise InputError(f"{name} must be a list such as [3, 3], but is {dims!r}.")
    if math.prod(_checks.integer(part, f"Each of {name}", 2) for part in dims) != size:
        raise InputError(f"{name} {tuple(dims)} do not multiply to the operators' size, {size}.")
    return tuple(dims)


def _subsystems(
    inputs: int, outputs: int, dims: Sequence[int] | None, output_dims: Sequence[int] | None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the subsystems' dimensions before and after the noise, as ``from_kraus`` describes."""
    before = checked_dims(dims, inputs)
    if output_dims is not None:
        after = checked_dims(output_dims, outputs, "output_dims")
    elif outputs == inputs:
        after = before
    else:
        after = (3,) * len(before) if 3 ** len(before) == outputs else (outputs,)
    if len(before) == len(after) and all(a >= b for a, b in zip(after, before, strict=True)):
        return before, after
    if dims is not None or output_dims is not None:
        raise InputError(
            f"dims {before} need output_dims with a size as large or larger for each, which "
            f"multiply to {outputs}."
        )
    warn(
        f"Operators from dimension {inputs} to {outputs} do not show which qubit grows, so the "
        "baseline is the first basis states, and not the best bare qubit. Give from_kraus their "
        f"output_dims, or dims=[{inputs}] for a subspace."
    )
    return (inputs,), (outputs,)


def from_product(channels: Iterable[ChannelLike | Iterable[MatrixLike]]) -> ErrorSystem:
    """Make independent noise, with ``channels[i]`` on qubit ``i``.

    A channel may also act on a qudit or on several qubits. The channels then occupy consecutive
    subsystems, in the order of the list. Each channel is a list of Kraus operators, or anything
    that :func:`from_channel` accepts.

    Returns:
        The error system, which keeps the channels as separate factors.

    Raises:
        InputError: If ``channels`` is not a list or is empty, or an entry is not a channel.
    """
    if not isinstance(channels, Iterable):
        raise InputError(
            f"channels must be a list with a channel for each qubit, but is one "
            f"{type(channels).__name__}. For the same noise on n qubits, pass [channel] * n."
        )
    parts = []
    channel: Any  # Either one channel object, or a list or array of Kraus operators.
    for position, channel in enumerate(channels):
        listed = isinstance(channel, list | tuple) or getattr(channel, "ndim", 0) == 3
        try:
            parts.append(from_kraus(channel) if listed else from_channel(channel))
        except InputError as error:
            raise type(error)(f"channels[{position}]: {error}") from error
    if not parts:
        raise InputError("channels is empty. Give one channel for each qubit.")
    factors = [factor for part in parts for factor in part.factors]
    dims, output_dims, oscillators = list[int](), list[int](), list[int]()
    for part in parts:
        oscillators += [len(dims) + place for place in part._oscillators]
        dims += part.dims
        output_dims += part.output_dims
    # Noise from tomography records its estimated Choi matrices, and their distances from a channel.
    # Keep those records, so that a design for the product still warns about overfitting.
    distances = [distance for part in parts for distance in part.projection_distances]
    estimates = [estimate for part in parts for estimate in part._estimates]
    if len(estimates) < len(factors):  # Estimates are of use only if they cover the whole noise.
        estimates = []
    return ErrorSystem(
        factors, dims, distances, estimates, output_dims=output_dims, oscillators=oscillators
    )


def from_channel(channel: ChannelLike) -> ErrorSystem:
    """Make an error system from a Qiskit object.

    Args:
        channel: A ``Kraus``, ``Choi``, ``SuperOp``, ``PTM``, ``Chi``, ``Stinespring`` or unitary
            ``Operator``, any of Aer's quantum errors, a ``PauliLindbladMap``, one layer of IBM's
            learned noise, or a QuTiP unitary or superoperator.

    Returns:
        The error system. If ``channel`` is already an error system, it is returned unchanged.

    Raises:
        InputError: If the object is a plain array or of an unknown type, or is not completely
            positive and trace preserving.
        TooLargeError: If converting it would exceed the memory limit.
    """
    if isinstance(channel, ErrorSystem):
        return channel
    # Other packages' classes are recognised by their names or attributes, to avoid importing them.
    if is_learned(channel):
        return _from_one_layer(channel)
    if hasattr(channel, "full") and hasattr(channel, "issuper"):
        channel = from_qutip(channel)
    if is_pauli_lindblad(channel):
        return from_pauli_rates(pauli_rates(channel), range(channel.num_qubits))
    if hasattr(channel, "paulis") and hasattr(channel, "probabilities"):
        return from_paulis(channel.paulis, channel.probabilities)
    if hasattr(channel, "to_quantumchannel"):
        require_memory(4 * 16**channel.num_qubits, "Converting this error")
        channel = channel.to_quantumchannel()
    if isinstance(channel, QuantumChannel):
        if isinstance(channel, SuperOp | Choi) and is_generator(channel):
            raise InputError(
                "The noise is a Liouvillian: it generates a channel, but has no duration. Pass it "
                "to noise.from_lindblad(liouvillian, None, duration=…)."
            )
        require_own_form(channel, "The noise")
        operators, (inputs, outputs) = channel_operators(channel), channel.dim
        before, after = channel.input_dims(), channel.output_dims()
        if inputs == outputs:
            return from_kraus(operators, dims=before)
        if len(before) == len(after):
            return from_kraus(operators, dims=before, output_dims=after)
        return from_kraus(operators)
    if isinstance(channel, BaseOperator) and hasattr(channel, "to_matrix"):
        operator = Operator(channel)
        return from_channel(Kraus([operator.data], operator.input_dims(), operator.output_dims()))
    if isinstance(channel, np.ndarray | list | tuple):
        raise InputError(
            "A bare array could be an operator, a Choi matrix or a superoperator. Wrap it in "
            "Operator, Choi or SuperOp, or pass a list of Kraus operators to noise.from_kraus."
        )
    raise InputError(
        f"A {type(channel).__name__} is not a channel. Pass a Qiskit channel, an Operator or an "
        "Aer error. For a noise model or a backend, use noise.from_noise_model or from_backend."
    )


def _from_one_layer(result: Any) -> ErrorSystem:
    layers = learned_layers(result)
    if len(layers) != 1:
        raise InputError(
            f"The result holds the noise of {len(layers)} layers. Choose among them, and name the "
            "qubits, with noise.from_learned."
        )
    return from_pauli_rates(layers[0].terms, layers[0].qubits)


def from_qutip(value: Any) -> BaseOperator:
    """Convert a QuTiP operator or superoperator to the matching Qiskit class.

    QuTiP's matrices follow Qiskit's conventions, but QuTiP lists the subsystems in reverse order.
    """
    if not value.issuper:
        outputs, inputs = (tuple(sizes[::-1]) for sizes in value.dims)
        return Operator(value.full(), inputs, outputs)
    if value.superrep == "super":
        outputs, inputs = (tuple(side[0][::-1]) for side in value.dims)
        return SuperOp(value.full(), inputs, outputs)
    if value.superrep == "choi" and value.dims[0][0] == value.dims[0][1]:
        return Choi(value.full(), *2 * [tuple(value.dims[0][0][::-1])])
    raise InputError(f"Convert this {value.superrep!r} matrix with qutip.to_super or to_kraus.")


def require_own_form(channel: QuantumChannel, name: str) -> None:
    """Raise ``InputError`` if a matrix is in the wrong class, such as a PTM wrapped in ``Choi``."""
    if type(channel) not in (Choi, SuperOp, PTM, Chi) or len(channel.data) > _LARGEST_DIAGNOSED:
        return
    if np.isfinite(channel.data).all() and (remedy := other_form(channel.data, type(channel))):
        raise InputError(f"{name} is not a channel. {remedy}")


def channel_operators(channel: QuantumChannel) -> Array:
    """Return a Qiskit channel's Kraus operators, without modifying the channel.

    Unlike Qiskit's own conversion, this keeps the very small operators.
    """
    inputs, outputs = channel.dim
    # If a map may not be completely positive, Qiskit stores a tuple of left and right operators.
    # Such a map takes the route through its Choi matrix, at the end of this function.
    if not isinstance(channel.data, tuple):
        if isinstance(channel, Kraus):
            return _checks.finite_array(channel.data, "The channel", 3)
        if isinstance(channel, Stinespring):
            data = _checks.finite_array(channel.data, "The channel", 2)
            return data.reshape(outputs, -1, inputs).swapaxes(0, 1)
    choi = _checks.finite_array(Choi(channel.copy()).data, "The channel's Choi matrix", 2)
    return choi_to_kraus(choi, inputs)


def from_choi(choi: Array) -> ErrorSystem:
    """Make an error system from a Choi matrix on qubits.

    If the channel is exactly a tensor product of channels on consecutive ranges of qubits, each of
    those channels becomes a separate factor.
    """
    size = math.isqrt(len(choi))
    for low in (1 << k for k in range(1, size.bit_length() - 1)):
        high = size // low
        tensor = choi.reshape(4 * (high, low))
        lower = np.einsum("aibjakbl->ijkl", tensor) / high
        upper = np.einsum("aibjcidj->abcd", tensor) / low
        if np.abs(tensor - np.einsum("abcd,ijkl->aibjckdl", upper, lower)).max() < 1e-14:
            parts = [part.reshape(len(part) ** 2, -1) for part in (lower, upper)]
            return from_product([from_choi(part) for part in parts])
    return from_kraus(choi_to_kraus(choi, size))
