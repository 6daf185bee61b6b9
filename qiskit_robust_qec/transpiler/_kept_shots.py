"""Decide which shots of a protected circuit to keep.

A shot is kept if every flag is 0 and every check has its expected parity. The bits and the expected
parity of each check are in the circuit's *record*, which is the dictionary that ``protect_circuit``
stores in ``metadata["protection"]``.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult, SamplerPubResult

from ..core._errors import InputError, warn
from ..core._linalg import Array
from ..support._circuit_files import read_circuit
from ..support._file_limits import CIRCUIT
from ..support._files import FilePath, read_text
from .checks._gates import CHECKS
from .planning._assembly import FLAGS
from .planning._record import PROTECTION

#: A protected circuit, or the file that ``robust-qec protect-circuit`` wrote for it.
ProtectedLike: TypeAlias = QuantumCircuit | FilePath
# Measurement twirling flips some measured bits on purpose. IBM's Executor reports those flips under
# a key that consists of this prefix and the register's name.
_FLIPS = "measurement_flips."


def kept_shots(
    pub_result: SamplerPubResult | Mapping[str, Array], protected: ProtectedLike | None = None
) -> Array:
    """Tell which shots of a protected circuit raised no flag and passed every check.

    Args:
        pub_result: One entry of a sampler's result, such as ``job.result()[0]``. An entry of IBM's
            ``Executor`` works too. Any bit flips from its measurement twirling are undone.
        protected: The protected circuit, or the file that ``robust-qec protect-circuit`` wrote.
            If the circuit has checks and the result has lost the circuit's metadata, this argument
            is required.

    Returns:
        A boolean array with the shots on its last axis, in which True means keep.

    Raises:
        InputError: ``pub_result`` is not the result of a single circuit, or lacks a register of the
            protected circuit. The error is also raised if the result has checks, but neither
            argument has the metadata that is needed to decode them.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.h(0), circuit.delay(20, unit="us"), circuit.h(0), circuit.measure(0, 0)
        >>> backend = GenericBackendV2(3, seed=0)
        >>> protected = rq.protect_circuit(circuit, backend)
        >>> result = rq.SimulatedSampler(backend, seed=0).run([protected], shots=500).result()[0]
        >>> is_kept = rq.kept_shots(result)
        >>> is_kept.shape, bool(0.5 < is_kept.mean() < 1)
        ((500,), True)
    """
    return decode(pub_result, protected)[0]


def decode(pub_result: Any, protected: ProtectedLike | None) -> tuple[Array, set[str]]:
    """Return the mask of shots to keep, and the names of the registers that protection added."""
    if _is_postselected(pub_result):
        return _every_shot(_registers(pub_result)), set()
    registers, record = _registers(pub_result), _record(pub_result, protected)
    if record is None and CHECKS in registers:
        raise InputError(
            f"The result has a register '{CHECKS}', but its metadata has no rule to decode it. "
            "Pass the protected circuit, or the file that the command wrote, as a second argument."
        )
    checks = [] if record is None else record.get("checks", [])
    has_flags = record is not None and any(wait["rounds"] for wait in record["waits"])
    needed = {name for check in checks for name, _ in check["bits"]}
    needed |= {FLAGS} if has_flags else set()
    if missing := sorted(needed - registers.keys()):
        raise InputError(
            f"The result has no register {missing[0]!r}, so it is not this protected circuit's."
        )
    bits = {name: _bits(registers, name) for name in needed | ({FLAGS} & registers.keys())}
    if protected is not None:
        _require_same_added_registers(registers, bits, len(checks), has_flags)
    is_kept = np.asarray(~bits[FLAGS].any(axis=-1)) if FLAGS in bits else _every_shot(registers)
    for check in checks:
        if any(index >= bits[name].shape[-1] for name, index in check["bits"]):
            raise InputError("The result's registers are smaller than the protected circuit's.")
        parity = np.bitwise_xor.reduce([bits[name][..., index] for name, index in check["bits"]])
        is_kept &= parity == check["parity"]
    return is_kept, {name for name in bits if name == FLAGS or (name == CHECKS and checks)}


def _is_postselected(pub_result: Any) -> bool:
    """Whether a result is already post-selected, and so has no ``flags`` or ``checks`` left."""
    if not isinstance(pub_result, SamplerPubResult) or "acceptance" not in pub_result.metadata:
        return False
    return {FLAGS, CHECKS}.isdisjoint(pub_result.data)


def _registers(pub_result: Any) -> dict[str, Any]:
    if isinstance(pub_result, SamplerPubResult):
        return dict(pub_result.data.items())
    values = list(pub_result.values()) if isinstance(pub_result, Mapping) else []
    if values and all(isinstance(value, np.ndarray | BitArray) for value in values):
        return dict(pub_result)
    hint = " Pass one entry, as in result[0]." if isinstance(pub_result, PrimitiveResult) else ""
    raise InputError(f"Expected a SamplerPubResult, but got a {type(pub_result).__name__}.{hint}")


def _bits(registers: Mapping[str, Any], name: str) -> Array:
    """Return a register as booleans of shape ``(..., shots, bits)``, with any twirling undone."""
    values = registers[name]
    if isinstance(values, BitArray):
        return np.asarray(values.to_bool_array("little"))
    if values.dtype.kind not in "bui" or values.ndim < 2:
        raise InputError("Post-selection needs classified bits, but the result holds raw signals.")
    return np.asarray(values.astype(bool) ^ registers.get(_FLIPS + name, False))


def _every_shot(registers: Mapping[str, Any]) -> Array:
    """Return a mask that keeps every shot."""
    for name, values in registers.items():
        if isinstance(values, BitArray):
            return np.ones((*values.shape, values.num_shots), bool)
        if values.dtype == bool and not name.startswith(_FLIPS):
            return np.ones(values.shape[:-1], bool)
    return np.ones(0, bool)


def _require_same_added_registers(
    registers: Mapping[str, Any], bits: Mapping[str, Array], checks: int, has_flags: bool
) -> None:
    has_other_checks = checks and bits[CHECKS].shape[-1] != checks
    if has_other_checks or (FLAGS in registers and not has_flags):
        raise InputError("The result has other flags or checks than this protected circuit has.")


def _record(pub_result: Any, protected: ProtectedLike | None) -> dict[str, Any] | None:
    """Return the record from ``protected`` if it is given, or else from the result's metadata."""
    if protected is None:
        is_samplers = isinstance(pub_result, SamplerPubResult)
        metadata = pub_result.metadata.get("circuit_metadata") if is_samplers else None
        is_unprotected = metadata is not None and PROTECTION not in metadata
        if is_unprotected and FLAGS in pub_result.data and CHECKS not in pub_result.data:
            warn(
                f"The result's metadata shows that its circuit was not protected, yet shots are "
                f"discarded by its register '{FLAGS}'. If that register is your own, do not "
                "post-select. If the metadata was lost, pass the protected circuit too."
            )
        return None if metadata is None else metadata.get(PROTECTION)
    if isinstance(protected, str | os.PathLike):
        record = record_in_file(protected)
    elif isinstance(protected, QuantumCircuit):
        record = protected.metadata.get(PROTECTION)
    else:
        raise InputError(f"protected must be a circuit or a path, but is {protected!r:.60}.")
    if record is None:
        raise InputError(
            "The second argument has no record of a protection. Pass the circuit that "
            "protect_circuit returned, or the path of the file that the command wrote."
        )
    return record


def record_in_file(path: FilePath) -> dict[str, Any] | None:
    """Read the record from a QPY file's metadata, or from a comment in an OpenQASM file."""
    if CIRCUIT.read(path).startswith(b"QISKIT"):
        return read_circuit(path, "dt").metadata.get(PROTECTION)  # type: ignore[no-any-return]
    comment = re.search(rf"//\s*{PROTECTION}: (\{{[^\r\n]*)", read_text(path, CIRCUIT))
    try:
        return None if comment is None else dict(json.loads(comment[1]))
    except ValueError as error:
        raise InputError(f"The comment '{PROTECTION}' in {path} is damaged: {error}") from error
