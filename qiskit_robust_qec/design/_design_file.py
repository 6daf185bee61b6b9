"""Write and read the file of a saved ``Design``. docs/formats.md specifies the format."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import _checks
from ..core._channels import trace_preserving
from ..core._errors import InputError
from ..noise._ensemble import OBJECTIVES
from ..support._archive import read_archive, write_archive
from ..support._files import FilePath
from ._block_file import block_entries, block_fields

_FORMAT = "qiskit-robust-qec design"
# This version adds cross-validation, rejected shots, and noise that adds levels, such as erasure.
_WIDER_VERSION = 2
# This version adds large codes, whose recovery is stored in blocks (see _block_file.py).
_BLOCK_VERSION = 3
# The fidelities in the header.
_FIGURES = ("fidelity", "upper_bound", "bare_fidelity")
# The shares of kept shots in the header, from version 2 onwards.
_SHARES = ("acceptance", "bare_acceptance")
# The strings in the header.
_TEXTS = ("stop_reason", "objective", "method", "noise_hash")
# The tuples of floats, which are saved as arrays.
_SERIES = ("member_fidelities", "weights", "history")
# The arrays of a design that is not stored in blocks. `Design` has each as a field `_<name>`.
_MATRICES = ("encoding", "recovery", "target")


def write_design(fields: Mapping[str, Any], path: FilePath) -> None:
    """Write a design's fields, using the earliest version of the format that can hold them."""
    settings, version = fields["settings"], _version(fields)
    header = {
        **{name: fields[name] for name in (*_FIGURES, *_TEXTS, "bare_qubits", "seed")},
        **{name: fields[name] for name in _SHARES if version > 1},
        "settings": dict(settings),
    }
    if version == _BLOCK_VERSION:
        header["code"], arrays = block_entries(fields["_code"], fields["_blocks"])
        arrays["target"] = fields["_target"]
    else:
        arrays = {name: fields[f"_{name}"] for name in _MATRICES}
    arrays |= {name: np.array(fields[name], float) for name in _SERIES}
    write_archive(path, _FORMAT, version, header, **arrays)


def _version(fields: Mapping[str, Any]) -> int:
    if "_blocks" in fields:
        return _BLOCK_VERSION
    widens = fields["_recovery"].shape[2] != len(fields["_encoding"])
    is_plain = not (widens or {"min_acceptance", "held_out"} & set(fields["settings"]))
    return 1 if is_plain else _WIDER_VERSION


def read_design(path: FilePath) -> dict[str, Any]:
    """Read the fields of a saved design, and validate that they are complete and physical."""
    with read_archive(path, _FORMAT, _BLOCK_VERSION) as (header, arrays):
        return _checked(header, arrays)


def _dense_fields(settings: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    n, d = _checks.isometry(arrays["encoding"], "Its encoding").shape
    recovery = _checks.finite_array(arrays["recovery"], "Its recovery", 3)
    target = arrays["target"]
    size = math.prod(settings.get("output_dims", [n]))
    if recovery.shape[1:] != (d, size) or target.shape != (d, d):
        raise InputError(f"shapes {(n, d)}, {recovery.shape} and {target.shape} do not fit.")
    if _checks.acceptance(settings.get("min_acceptance", 1)) == 1:
        trace_preserving(recovery, "Its recovery")
    elif np.linalg.norm(recovery.reshape(-1, size), 2) > 1 + _checks.ROUNDING:
        raise InputError("its recovery is not physical: Σ R†R exceeds the identity.")
    return {"_encoding": arrays["encoding"], "_recovery": arrays["recovery"]}


def _checked(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    settings, is_first = dict(header["settings"]), header["version"] == 1
    _checks.isometry(arrays["target"], "Its target")
    is_in_blocks = header["version"] == _BLOCK_VERSION
    fields = block_fields(header, arrays) if is_in_blocks else _dense_fields(settings, arrays)
    fields["_target"] = arrays["target"]
    _checks.choice(header["objective"], "Its objective", OBJECTIVES)
    fields |= {name: _checks.number(header[name], name, maximum=1) for name in _FIGURES}
    for name in () if is_first else _SHARES:
        fields[name] = _checks.number(header[name], name, maximum=1)
    fields |= {name: str(header[name]) for name in _TEXTS}
    fields |= {name: tuple(map(float, arrays[name])) for name in _SERIES}
    if fields["fidelity"] > fields["upper_bound"]:
        raise InputError("its fidelity exceeds its upper bound.")
    return {
        **fields,
        "bare_qubits": tuple(_checks.qubit_list(header["bare_qubits"])),
        "settings": settings,
        "seed": None if header["seed"] is None else _checks.integer(header["seed"], "Its seed"),
    }
