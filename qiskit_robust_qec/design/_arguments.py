"""Convert the ``code``, ``target`` and ``recovery`` arguments of the optimisers to arrays.

Users may give these arguments in many forms, such as circuits, matrices and saved designs.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.quantum_info import Clifford, Pauli, PauliList
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from ..codes._circuits import deferred, first_columns, unrolled
from ..codes._code import Code, EncodingLike, as_code
from ..core import _checks
from ..core._cosets import SparseEncoding
from ..core._errors import InputError, warn
from ..core._limits import require_memory
from ..core._linalg import Array, MatrixLike, dagger
from ..noise._channel import channel_operators, from_kraus
from ..noise._ensemble import PRODUCT_HINT, Ensemble, as_ensemble
from ..noise._symmetric import symmetric_qubits
from ..support._files import FilePath, saved_file
from ._design import Design
from ._expansion import expanded_encoding, on_dicke_states
from ._loading import load_design

#: A code: a list of stabilisers, the path of a saved design, or anything that :class:`Code` takes.
CodeLike: TypeAlias = EncodingLike | Sequence[str] | PauliList | FilePath
#: A recovery as a channel, Kraus operators, a unitary, a circuit, or a design that holds one.
RecoveryLike: TypeAlias = QuantumChannel | MatrixLike | QuantumCircuit | Clifford | Design
#: The unitary that the data should undergo.
TargetLike: TypeAlias = MatrixLike | QuantumCircuit | Gate | Clifford | Pauli


def given_code(code: Any, logical_qubits: int | None = None) -> Code:
    """Convert any :data:`CodeLike` to a :class:`Code`. A path is loaded as a saved design."""
    if isinstance(code, str | os.PathLike):
        if not Path(code).exists() or not os.fspath(code):
            raise InputError(
                f"The code {str(code)!r} is no saved design. Stabilisers go in a list, and the "
                "known codes are in qiskit_robust_qec.codes."
            )
        code = load_design(saved_file(code))
    return as_code(code, logical_qubits)


def sparse_if_larger(code: Code | Array, most_states: int) -> Array | SparseEncoding:
    """Return a code's matrix. If it has over ``most_states`` rows, return it in sparse form."""
    if isinstance(code, np.ndarray):
        return SparseEncoding.of(code) if len(code) > most_states else code
    return code._sparse() if code._shape[0] > most_states else np.asarray(code)


def fit_code_to_noise(code: Code, noise: Any) -> tuple[Array, Ensemble]:
    """Embed a code in the input space of the noise, and return the encoding and the noise.

    The noise may act on a larger space than the code:

    - The noise may have as many subsystems, such as qutrits, as the code has qubits. Each qubit
      then uses the two lowest levels of its subsystem.
    - The noise may act on a single system, such as an oscillator. The code then uses the lowest
      levels of that system.

    For permutation-invariant noise, the code is rewritten in the basis of Dicke states.
    """
    ensemble, (size, d) = as_ensemble(noise), code._shape
    qubits, first = code.num_qubits or 0, ensemble[0]
    if count := symmetric_qubits(ensemble):
        return on_dicke_states(code, count), ensemble
    if code._symmetric_qubits:
        return fit_code_to_noise(Code(expanded_encoding(np.asarray(code))), ensemble)
    if size == first.dimension:
        return np.asarray(code), ensemble
    # `is_undivided` marks an ambiguous case: the code has several qubits, but the noise has only
    # one subsystem, which is not an oscillator. The user may have left out the noise's dims. If the
    # dimension fits one qutrit for each qubit, qutrits are assumed. Otherwise the noise is refused.
    is_undivided = len(first.dims) == 1 and not first._oscillators and qubits > 1
    if is_undivided and first.dims == first.output_dims == (3**qubits,):
        warn(f"The noise is taken to act on {qubits} qutrits. To say so, give from_kraus its dims.")
        members = [from_kraus(member.operators, dims=[3] * qubits) for member in ensemble]
        ensemble = Ensemble(members, ensemble.weights)
    dims = ensemble.dims
    is_one_each = size == 2 ** len(dims)
    if not (is_one_each or (len(dims) == 1 and size < first.dimension and not is_undivided)):
        remedy = "Give noise on as many qubits as the code has, or say what its dims are."
        if first.dimension == 2 and size == 2 ** len(ensemble):
            remedy = PRODUCT_HINT
        raise InputError(
            f"The physical space has dimension {size}, which does not fit noise of dimension "
            f"{first.dimension}. {remedy}"
        )
    require_memory((d + 1) * first.dimension, f"A code in {first.dimension:,} dimensions")
    encoding = np.asarray(code)
    result = np.zeros((first.dimension, d), encoding.dtype)
    if is_one_each:
        states = np.arange(first.dimension).reshape(dims[::-1])
        result[states[len(dims) * (slice(2),)].ravel()] = encoding
    else:
        result[:size] = encoding
    return result, ensemble


def target_matrix(target: Any) -> Array:
    """Convert any :data:`TargetLike` to a matrix, and validate that it is an isometry."""
    if isinstance(target, QuantumCircuit):
        target = first_columns(target, 1 << target.num_qubits, "The target")
    elif isinstance(target, Gate | Clifford | Pauli):
        target = target.to_matrix()
    return _checks.isometry(target, "The target")


def recovery_operators(recovery: Any, size: int, outputs: int) -> Array:
    """Convert any :data:`RecoveryLike` to a stack of Kraus operators.

    The operators of a design, a channel or a list are returned as they are.

    For a circuit or a unitary, the result has shape ``(count, outputs, size)``, where ``size`` is
    the input's dimension and ``outputs`` is the output's dimension. The input enters on the lowest
    qubits, and the other qubits start in ``|0⟩``. The output leaves on the lowest qubits, and the
    other qubits are traced out.
    """
    if isinstance(recovery, Design):
        if recovery._symmetric_qubits and size != recovery._recovery.shape[2]:
            raise InputError(
                "The design is symmetric, and does not fit this noise. For noise on whole qubits, "
                "use design.expand()."
            )
        return recovery._recovery
    if isinstance(recovery, QuantumChannel):
        return channel_operators(recovery)
    if not is_unitary_form(recovery):
        return _checks.finite_array(recovery, "The list of recovery operators", 3)
    if isinstance(recovery, Clifford):
        recovery = recovery.to_circuit()
    if isinstance(recovery, QuantumCircuit):
        if 1 << recovery.num_qubits < size or size & (size - 1):
            raise InputError(
                f"The recovery circuit has {recovery.num_qubits} wires, which do not fit a code "
                f"space of dimension {size}. It needs the code's qubits first, then any ancillas."
            )
        circuit = deferred(unrolled(recovery, "The recovery"), outputs.bit_length() - 1)
        stacked = first_columns(circuit, size, "The recovery")
    else:
        stacked = _checks.finite_array(recovery, "The recovery", 2)
        if stacked.shape[0] != stacked.shape[1] or len(stacked) % size:
            raise InputError(
                f"A recovery that is one matrix must be a unitary of the physical dimension "
                f"{size}, and any ancillas, but has shape {stacked.shape}. Give several operators "
                "as a list."
            )
        stacked = stacked[:, :size]
    padded = np.pad(stacked, ((0, -len(stacked) % outputs), (0, 0)))
    return padded.reshape(-1, outputs, size)


def is_unitary_form(recovery: Any) -> bool:
    """Whether a recovery is a circuit or one matrix, and not a channel or a list of operators."""
    if isinstance(recovery, Design | QuantumChannel | list | tuple):
        return False
    return getattr(recovery, "ndim", 2) == 2


def checked_recovery(operators: Array, *, may_reject: bool) -> tuple[Array, bool]:
    """Validate a recovery's Kraus operators, and return the pair ``(operators, rejects)``.

    ``rejects`` is True if the recovery rejects some shots, which means that ``Σ R†R`` has an
    eigenvalue below 1. Unless ``may_reject`` is set, such a recovery raises ``InputError``.

    The returned operators are corrected for rounding error: each eigenvalue of ``Σ R†R`` that was
    almost 1 becomes exactly 1.
    """
    stacked = operators.reshape(-1, operators.shape[2])
    values, vectors = np.linalg.eigh(dagger(stacked) @ stacked)
    if values[-1] > 1 + _checks.ROUNDING:
        raise InputError(
            f"The recovery is not physical: it is not trace preserving, since Σ R†R has the "
            f"eigenvalue {values[-1]:.7g}, above 1. Check for a repeated operator or a wrong scale."
        )
    rejects = bool(values[0] < 1 - _checks.ROUNDING)
    if rejects and not may_reject:
        raise InputError(
            f"The recovery is not trace preserving: Σ R†R has the eigenvalue "
            f"{max(values[0], 0):.7g}, below 1, so some states have no operator. Add those. If it "
            "is meant to reject them, use score with allow_rejection=True."
        )
    if not rejects and np.abs(values - 1).max() < 1e-14:
        return operators, False
    scales = np.where(values > 1 - _checks.ROUNDING, values, 1.0) ** -0.5
    return operators @ (vectors * scales) @ dagger(vectors), rejects
