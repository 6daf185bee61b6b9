"""Error systems from Qiskit's channel classes and from arrays."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import (
    PTM,
    Chi,
    Choi,
    Kraus,
    Operator,
    Pauli,
    PauliList,
    Stinespring,
    SuperOp,
)
from qiskit.quantum_info.operators.base_operator import BaseOperator
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from ..core import _checks
from ..core._channels import choi_to_kraus, trace_preserving
from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Array, qubit_count
from ..core._system import ErrorSystem
from ._conventions import other_form

# Trying every form of a matrix with more rows than this would slow down valid input.
_LARGEST_DIAGNOSED = 256


def from_kraus(operators: Iterable[Any], *, dims: Sequence[int] | None = None) -> ErrorSystem:
    """Make an error system from Kraus operators, which are kept as given.

    Args:
        operators: Square arrays of one size, with ``Σ E†E = I``.
        dims: The dimension of each subsystem, the least significant first. The default is qubits
            where the size allows, and one subsystem otherwise.

    Example:
        >>> import numpy as np
        >>> import qiskit_robust_qec as rq
        >>> flip = rq.noise.from_kraus([0.8 * np.eye(2), 0.6 * np.eye(2)[::-1]])
        >>> flip.matrix.real
        array([[0.8, 0. , 0. , 0.6],
               [0. , 0.8, 0.6, 0. ]])
    """
    listed = list(operators) if isinstance(operators, Iterable) else operators
    stack = _checks.finite_array(listed, "The list of Kraus operators", 3)
    size = stack.shape[2]
    if stack.shape[1] != size or size < 2:
        raise InputError(
            f"Noise must map the code space to itself, so its operators must be square and at "
            f"least 2 x 2, but they have shape {stack.shape[1:]}."
        )
    if dims is None:
        qubits = qubit_count(size)
        dims = (size,) if qubits is None else (2,) * qubits
    if math.prod(_checks.integer(part, "Each of dims", 2) for part in dims) != size:
        raise InputError(f"dims {tuple(dims)} do not multiply to the operators' size, {size}.")
    return ErrorSystem([trace_preserving(stack, "The noise")], dims)


def from_product(channels: Iterable[Any]) -> ErrorSystem:
    """Make independent noise, with ``channels[i]`` on qubit ``i``.

    A channel on several qubits, or on a qudit, takes the next subsystems in turn. Each channel is
    anything that :func:`from_channel` takes, or a list of Kraus operators.
    """
    if not isinstance(channels, Iterable):
        raise InputError(
            f"channels must be a list with a channel for each qubit, but is one "
            f"{type(channels).__name__}. For the same noise on n qubits, pass [channel] * n."
        )
    parts = []
    for position, channel in enumerate(channels):
        listed = isinstance(channel, list | tuple) or getattr(channel, "ndim", 0) == 3
        try:
            parts.append(from_kraus(channel) if listed else from_channel(channel))
        except InputError as error:
            raise type(error)(f"channels[{position}]: {error}") from error
    if not parts:
        raise InputError("channels is empty. Give one channel for each qubit.")
    factors = [factor for part in parts for factor in part.factors]
    return ErrorSystem(factors, [size for part in parts for size in part.dims])


def from_channel(channel: Any) -> ErrorSystem:
    """Make an error system from a Qiskit object.

    Args:
        channel: A ``Kraus``, ``Choi``, ``SuperOp``, ``PTM``, ``Chi``, ``Stinespring`` or unitary
            ``Operator``, any of Aer's quantum errors, or a ``PauliLindbladMap``.
    """
    if isinstance(channel, ErrorSystem):
        return channel
    # The Pauli classes are told by their attributes, which spares importing Aer.
    if hasattr(channel, "rates") and hasattr(channel, "generators"):
        return _from_lindblad(channel)
    if hasattr(channel, "paulis") and hasattr(channel, "probabilities"):
        return _from_paulis(channel.paulis, channel.probabilities)
    if hasattr(channel, "to_quantumchannel"):
        require_memory(4 * 16**channel.num_qubits, "Converting this error")
        channel = channel.to_quantumchannel()
    if isinstance(channel, QuantumChannel):
        require_own_form(channel, "The noise")
        return from_kraus(channel_operators(channel), dims=channel.input_dims())
    if isinstance(channel, BaseOperator) and hasattr(channel, "to_matrix"):
        operator = Operator(channel)
        return from_kraus([operator.data], dims=operator.input_dims())
    if isinstance(channel, np.ndarray | list | tuple):
        raise InputError(
            "A bare array could be an operator, a Choi matrix or a superoperator. Wrap it in "
            "Operator, Choi or SuperOp, or pass a list of Kraus operators to noise.from_kraus."
        )
    raise InputError(
        f"A {type(channel).__name__} is not a channel. Pass a Qiskit channel, an Operator or an "
        "Aer error. For a noise model or a backend, use noise.from_noise_model or from_backend."
    )


def require_own_form(channel: QuantumChannel, name: str) -> None:
    """Refuse a matrix that was wrapped in the wrong one of Qiskit's classes."""
    if type(channel) not in (Choi, SuperOp, PTM, Chi) or len(channel.data) > _LARGEST_DIAGNOSED:
        return
    if np.isfinite(channel.data).all() and (remedy := other_form(channel.data, type(channel))):
        raise InputError(f"{name} is not a channel. {remedy}")


def channel_operators(channel: QuantumChannel) -> Array:
    """The Kraus operators of a Qiskit channel, with none dropped and the channel untouched."""
    inputs, outputs = channel.dim
    if not isinstance(channel.data, tuple):  # A pair stands for a map that may not be positive.
        if isinstance(channel, Kraus):
            return _checks.finite_array(channel.data, "The channel", 3)
        if isinstance(channel, Stinespring):
            data = _checks.finite_array(channel.data, "The channel", 2)
            return data.reshape(outputs, -1, inputs).swapaxes(0, 1)
    choi = _checks.finite_array(Choi(channel.copy()).data, "The channel's Choi matrix", 2)
    return choi_to_kraus(choi, inputs)


def from_choi(choi: Array) -> ErrorSystem:
    """The error system of a Choi matrix on qubits, split into as many factors as are exact."""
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


def _from_paulis(paulis: Sequence[Any], probabilities: Any) -> ErrorSystem:
    values = _checks.finite_array(probabilities, "The list of Pauli probabilities", 1).real
    if values.min() < 0:
        raise InputError(f"The noise is not a channel: it has the probability {values.min():g}.")
    require_memory(2 * len(values) * 4 ** paulis[0].num_qubits, "Listing these Pauli errors")
    return from_kraus([np.sqrt(p) * op.to_matrix() for p, op in zip(values, paulis, strict=True)])


def _from_lindblad(channel: Any) -> ErrorSystem:
    """Pauli-Lindblad noise, cut into factors wherever no generator spans the cut."""
    paulis = channel.generators
    if not isinstance(paulis, PauliList):  # Aer has a property where Qiskit has a method.
        paulis = paulis().to_pauli_list()
    rates = np.asarray(channel.rates, float)
    if not np.isfinite(rates).all() or (rates < 0).any():
        raise InputError(f"The noise is not a channel: its rates {rates} must be finite and >= 0.")
    terms = [
        (pauli, rate, np.flatnonzero(pauli.x | pauli.z))
        for pauli, rate in zip(paulis, rates, strict=True)
        if rate > 0 and (pauli.x | pauli.z).any()
    ]
    spanned = {cut for _, _, on in terms for cut in range(on[0] + 1, on[-1] + 1)}
    cuts = [cut for cut in range(channel.num_qubits + 1) if cut not in spanned]
    parts = []
    for low, high in itertools.pairwise(cuts):
        width = high - low
        table = {(0, 0): 1.0}
        for pauli, rate, on in terms:
            if low <= on[0] < high:
                require_memory(4 * len(table) * 4**width, "Listing these Pauli errors")
                flip = -math.expm1(-2 * rate) / 2
                z, x = (sum(int(b[k]) << int(k - low) for k in on) for b in (pauli.z, pauli.x))
                before, table = table, {key: (1 - flip) * p for key, p in table.items()}
                for (old_z, old_x), p in before.items():
                    key = (old_z ^ z, old_x ^ x)
                    table[key] = table.get(key, 0.0) + flip * p
        bits = [[[(mask >> k) & 1 for k in range(width)] for mask in key] for key in table]
        errors = [Pauli(tuple(np.array(pair, bool))) for pair in bits]
        parts.append(_from_paulis(errors, list(table.values())))
    return from_product(parts)
