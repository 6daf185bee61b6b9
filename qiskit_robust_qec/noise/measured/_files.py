"""Read noise from NumPy files of Choi matrices or Kraus operators, or from Aer's JSON."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping

from ...core import _checks
from ...core._channels import choi_to_kraus
from ...core._errors import InputError, warn
from ...core._limits import require_memory
from ...core._linalg import Array
from ...core._system import ErrorSystem
from ...support._file_limits import ARRAY, NOISE_MODEL
from ...support._files import FilePath, parse_json, read_text
from .._channel import from_kraus, from_product
from .._ensemble import Ensemble
from ._tomography import from_tomography

# The exceptions that loading a damaged NumPy file can raise.
_DAMAGE = (ValueError, EOFError, MemoryError, OSError, zipfile.BadZipFile, zlib.error)


def from_file(
    path: FilePath, kind: str, *, qubits: Sequence[int] | None = None, shots: int = 1000
) -> ErrorSystem | Ensemble:
    """Read noise from a ``.npy``, ``.npz`` or JSON file, whose content you name in ``kind``.

    Args:
        path: The file. If an ``.npz`` file holds several arrays, the one to read must be named
            ``choi`` or ``kraus``, to match ``kind``.
        kind: What the file holds:

            - ``"choi"``: a Choi matrix. It is projected onto a channel, as in
              :func:`from_tomography`.
            - ``"kraus"``: a stack of Kraus operators.
            - ``"noise_model"``: the JSON of ``NoiseModel.to_dict(serializable=True)``. Only its
              errors on ``id`` gates are used.

            A Choi or Kraus array may hold several channels. With one extra leading axis, entry
            ``[q]`` is the channel of qubit q. With two, entry ``[m, q]`` is the channel of qubit q
            in member m of an ensemble.
        qubits: The physical qubits, for a noise model.
        shots: The number of shots per circuit from which a Choi matrix was estimated, as in
            :func:`from_tomography`.

    Returns:
        An error system, or an ensemble if the array has an axis of members.

    Raises:
        InputError: If the file is damaged or does not hold a channel of this ``kind``, or
            ``qubits`` is missing for a noise model or given for an array.
        OSError: If the file cannot be opened.
    """
    _checks.choice(kind, "kind", ("choi", "kraus", "noise_model"))
    if (kind == "noise_model") != (qubits is not None):
        raise InputError("Give qubits for a noise model, and only for that.")
    if kind == "noise_model":
        return _from_model(path, _checks.qubit_list(qubits))
    array, axes = read_array(path, kind), 2 if kind == "choi" else 3
    if not 0 <= array.ndim - axes <= 2:
        raise InputError(
            f"{path} has shape {array.shape}, but {kind} needs {axes} to {axes + 2} axes."
        )
    make: Callable[[Any], ErrorSystem] = (
        partial(from_tomography, shots=shots) if kind == "choi" else from_product
    )
    try:
        if array.ndim == axes + 2:
            return Ensemble([make(list(member)) for member in array])
        return make(list(array) if array.ndim > axes else [array])
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error


def read_array(path: FilePath, kind: str) -> Array:
    """Read the array in a ``.npy`` or ``.npz`` file.

    If an ``.npz`` file holds several arrays, the array named ``kind`` is used.
    """
    ARRAY.require_file(path)
    array = _stored_array(path, kind)
    # The array is later converted to complex numbers, so make sure that there is room for those.
    require_memory(2 * array.size, f"Reading {path}")
    return array


def _stored_array(path: FilePath, kind: str) -> Array:
    with open(path, "rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return loaded
            size = sum(entry.file_size for entry in loaded.zip.infolist())
            ARRAY.require_size(size, f"{path}, unpacked,")
            require_memory(size // np.dtype(complex).itemsize, f"Reading {path}")
            names = [name for name in loaded.files if name.lower() == kind] or loaded.files
            if len(names) != 1:
                raise InputError(f"{path} holds the arrays {names}. Name the one to use {kind!r}.")
            return np.asarray(loaded[names[0]])
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{path} is truncated, or is not a .npy or .npz file of plain numbers."
            ) from error


def _from_model(path: FilePath, qubits: list[int]) -> ErrorSystem:
    """Build the noise of one ``id`` gate on each qubit, from the JSON of an Aer noise model.

    The JSON is parsed here, because ``NoiseModel.from_dict`` fails on JSON with Kraus terms.
    """
    content = parse_json(read_text(path, NOISE_MODEL), path)
    try:
        for error in content["errors"]:
            _checks.choice(error["type"], "An error's type", ("qerror", "plerror", "roerror"))
            error["operations"] = [name.strip() for name in error["operations"]]
        errors = [error for error in content["errors"] if error["type"] != "roerror"]
        carriers = sorted({name for error in errors for name in error["operations"]})
        errors = [error for error in errors if "id" in error["operations"]]
        shared = [error for error in errors if not error.get("gate_qubits")]
        # As in Aer, a qubit's own error replaces the one for all qubits.
        chosen = [[e for e in errors if [q] in e.get("gate_qubits", [])] or shared for q in qubits]
        factors = [_operators(found[0]) if found else [np.eye(2)] for found in chosen]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing or unknown." if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not the JSON of NoiseModel.to_dict(serializable=True): {cause}"
        ) from error
    warn(
        f"{path} holds no delay relaxation, as to_dict() omits it. The noise is one 'id' per qubit."
    )
    if quiet := [qubit for qubit, found in zip(qubits, chosen, strict=True) if not found]:
        warn(f"{path} puts no noise on 'id' for qubits {quiet}. It has noise on {carriers}.")
    return from_product([from_kraus(operators) for operators in factors])


def _operators(error: dict[str, Any]) -> list[Array]:
    """Return the Kraus operators of a one-qubit error in Aer's JSON.

    An error of type ``"plerror"`` is a Pauli-Lindblad error. Any other error lists sequences of
    instructions, with a probability for each sequence.
    """
    if error["type"] == "plerror":
        return _lindblad_operators(error)
    result = []
    for probability, sequence in zip(error["probabilities"], error["instructions"], strict=True):
        products = [np.sqrt(_checks.number(probability, "A probability")) * np.eye(2)]
        for instruction in sequence:
            products = [
                step @ earlier for step in _instruction(instruction) for earlier in products
            ]
        result += products
    return result


def _lindblad_operators(error: dict[str, Any]) -> list[Array]:
    """Return the Kraus operators of a one-qubit Pauli-Lindblad error in Aer's JSON.

    Each Pauli generator is applied independently, with the probability ``(1 - e^(-2 rate)) / 2``.
    """
    choi = np.outer([1, 0, 0, 1], [1, 0, 0, 1]).astype(complex)
    for rate, (instruction,) in zip(error["rates"], error["instructions"], strict=True):
        chance = -np.expm1(-2 * _checks.number(rate, "A rate")) / 2
        pauli = np.kron(np.eye(2), _instruction(instruction)[0])
        choi = (1 - chance) * choi + chance * pauli @ choi @ pauli
    return list(choi_to_kraus(choi, 2))


def _instruction(instruction: dict[str, Any]) -> Any:
    """Return the Kraus operators of one instruction in Aer's JSON."""
    name, parameters = instruction["name"], instruction.get("params", [])
    if name in ("kraus", "unitary"):
        values = np.array(parameters, dtype=float)
        return values @ [1, 1j] if values.ndim == 4 else values
    if name == "reset":
        return np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
    if name == "pauli":
        name, parameters = parameters[0].lower().replace("i", "id"), []
    return [get_standard_gate_name_mapping()[name].base_class(*parameters).to_matrix()]
