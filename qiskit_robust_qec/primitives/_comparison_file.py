"""The file from which an interrupted ``compare`` resumes. docs/formats.md specifies it."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import ClassicalRegister, Clbit, ControlFlowOp, ForLoopOp, SwitchCaseOp
from qiskit.circuit.classical import expr

from ..core._errors import InputError
from ..devices._wires import wires_of
from ..experiments.jobs._jobs import JobBatch
from ..support._archive import read_archive, write_archive
from ..support._circuit_files import qpy_bytes, with_plain_delays
from ..support._files import FilePath

_FORMAT = "qiskit-robust-qec comparison counts"
_VERSION = 1
# A node of a Qiskit classical expression keeps its operator and operands in these attributes.
_PARTS = ("op", "value", "operand", "left", "right", "target", "index")


class SavedComparison(NamedTuple):
    """A comparison's jobs, the circuits that those jobs run, and the notes for the user.

    The circuits are saved because a resumed run must use the same ones. Planning them again, with
    newer calibration data, could give different circuits.
    """

    batch: JobBatch
    circuits: Sequence[QuantumCircuit]
    notes: Sequence[str]


def digest_of(circuits: Sequence[QuantumCircuit]) -> str:
    """A hash of the user's circuits, so that a run does not resume another comparison's file."""
    return hashlib.sha256(repr([list(_steps(one)) for one in circuits]).encode()).hexdigest()


def _steps(circuit: QuantumCircuit) -> Iterator[object]:
    """Describe each instruction, in a form that is the same whenever the program is run."""
    for item in circuit.data:
        bits = [circuit.find_bit(bit).index for bit in item.clbits]
        if item.is_control_flow():
            details = [*_controls(item.operation, circuit)]
            details += [list(_steps(block)) for block in item.operation.blocks]
        elif item.name == "delay":
            length = item.operation.duration  # 10 or 10.0, depending on Qiskit's version.
            details = [
                str(float(length) if isinstance(length, int) else length),
                item.operation.unit,
            ]
        elif (
            item.is_standard_gate()
            or item.name == "unitary"
            or getattr(item.operation, "definition", None) is None
        ):
            details = [str(np.asarray(value).tolist()) for value in item.params]
        else:  # A custom gate's name can differ between runs, so describe its definition.
            yield wires_of(circuit, item), bits, list(_steps(item.operation.definition))
            continue
        yield item.name, wires_of(circuit, item), bits, details


def _controls(operation: ControlFlowOp, circuit: QuantumCircuit) -> Iterator[object]:
    """Describe the condition, switch cases or loop range of a control-flow operation."""
    if isinstance(operation, ForLoopOp):
        yield list(operation.params[0])
    elif isinstance(operation, SwitchCaseOp):
        yield _described(operation.target, circuit)
        yield [str(values) for values, _ in operation.cases_specifier()]
    else:
        yield _described(getattr(operation, "condition", None), circuit)


def _described(part: Any, circuit: QuantumCircuit) -> object:
    """Describe a condition, or a part of a condition, with each bit replaced by its index."""
    if isinstance(part, Clbit):
        return circuit.find_bit(part).index
    if isinstance(part, tuple | ClassicalRegister):
        return [_described(entry, circuit) for entry in part]
    if isinstance(part, expr.Var):
        return part.name if part.standalone else _described(part.var, circuit)
    if isinstance(part, expr.Expr):
        return [_described(getattr(part, name), circuit) for name in _PARTS if hasattr(part, name)]
    return str(int(part) if isinstance(part, bool) else part)


def saved_comparison(path: FilePath | None, experiment: dict[str, Any]) -> SavedComparison | None:
    """Load the jobs of an earlier run, or return None if there is no file or no submitted job.

    ``experiment`` identifies the current comparison by its device, circuits and options.

    Raises:
        InputError: If the file is damaged, or its submitted jobs belong to another comparison.
    """
    if path is None or not os.path.exists(path):
        return None
    with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
        batch, found = JobBatch.from_json(header["jobs"]), dict(header["experiment"])
        circuits = [_loaded(arrays[f"circuit{k}"].tobytes()) for k in range(len(arrays))]
        notes = list(map(str, header["notes"]))
    if not batch.begun:
        return None
    # If the file records no noise model, accept any model.
    if {"model": experiment["model"], **found} != experiment:
        raise InputError(
            f"{path} holds the counts of {found}, but this run is {experiment}. Use another file."
        )
    return SavedComparison(batch, circuits, notes)


def _loaded(content: bytes) -> QuantumCircuit:
    try:
        (circuit,) = qpy.load(io.BytesIO(content))
    except Exception as error:  # QPY raises many types of error for damaged data.
        raise ValueError(f"a circuit in it cannot be read ({error})") from error
    return with_plain_delays(circuit)


def save_comparison(path: FilePath, experiment: dict[str, Any], run: SavedComparison) -> None:
    """Write the circuits, the jobs and their counts so far to ``path`` atomically."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    header = {"experiment": experiment, "notes": list(run.notes), "jobs": run.batch.to_json()}
    arrays = {
        f"circuit{k}": np.frombuffer(qpy_bytes(circuit), np.uint8)
        for k, circuit in enumerate(run.circuits)
    }
    write_archive(path, _FORMAT, _VERSION, header, **arrays)
