"""A device's instructions, timing constraints and job limits, and their conversion to JSON.

``recalibrate`` saves this information beside the calibration data, so that the saved device accepts
the same circuits as the original backend.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import qiskit.circuit
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Gate, Instruction, ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from ...core import _checks
from ...core._errors import InputError
from .._calibration import Calibration, Key, Qubits
from .._chip import Chip
from ._backend import TIMING, calibrated_target, instruction_properties


@dataclass(frozen=True, kw_only=True)
class InstructionSet:
    """What a backend can run, without its calibration data.

    Attributes:
        operations: Maps each instruction's name to the operation. For control flow, the value is a
            class instead of an instance, as in a ``Target``.
        places: Maps each instruction's name to the tuples of qubits on which it can run. The list
            ``[()]`` means that the instruction can run on any qubits.
        timing: The ``Target``'s time step and timing constraints.
        job_settings: ``max_circuits``, ``max_shots`` and ``default_rep_delay``, where stated.
        is_complete: Whether the set came from a backend. A set from a vendor's calibration file is
            incomplete, because such a file lists no control flow and no timing constraints.
    """

    operations: dict[str, Any]
    places: dict[str, list[Qubits]]
    timing: dict[str, Any]
    job_settings: dict[str, float]
    is_complete: bool

    @classmethod
    def of(cls, chip: Chip) -> InstructionSet:
        """Return the instruction set of a device."""
        names, limits = sorted(chip.target.operation_names), chip.job_limits
        settings = {
            "max_circuits": limits.circuits,
            "max_shots": limits.shots,
            "default_rep_delay": chip.repetition_delay,
        }
        return cls(
            operations={name: chip.operation(name) for name in names},
            places={name: [on or () for on in chip.target[name]] for name in names},
            timing={name: getattr(chip.target, name) for name in TIMING},
            job_settings={k: v for k, v in settings.items() if v is not None and v < math.inf},
            is_complete=chip.lists_control_flow,
        )

    def without(self, names: Collection[str]) -> InstructionSet:
        """Return a copy without the named instructions."""
        kept = [name for name in self.operations if name not in names]
        return replace(
            self,
            operations={name: self.operations[name] for name in kept},
            places={name: self.places[name] for name in kept},
        )

    def figures_of(self, chip: Chip) -> dict[Key, float]:
        """Return the errors and durations that ``chip`` lists for these instructions.

        Instructions that are not standard in Qiskit, such as ``measure_2``, are included. The keys
        have the form ``("cz error", (3, 4))``.
        """
        figures = {}
        for name, places in self.places.items():
            for on in places:
                entry = chip.target[name][on or None]
                for quantity in ("error", "duration"):
                    value = getattr(entry, quantity, None)
                    if value is not None and not math.isnan(value):
                        figures[f"{name} {quantity}", on] = float(value)
        return figures

    def target(self, calibration: Calibration, fallback: Target | None = None) -> Target:
        """Build a ``Target`` that offers these instructions and also the gates of ``calibration``.

        All calibration data comes from ``calibration``. If ``is_complete`` is false, ``fallback``
        supplies the timing constraints and ``if_else``.
        """
        timing = self.timing
        if fallback is not None and not self.is_complete:
            timing = {name: getattr(fallback, name) for name in TIMING}
        target = calibrated_target(calibration, timing)
        standard = get_standard_gate_name_mapping()
        operations = {name: standard[name] for name in calibration.gates} | self.operations
        if fallback is not None and not self.is_complete and "if_else" in fallback:
            operations["if_else"] = fallback.operation_from_name("if_else")
        for name, operation in operations.items():
            if isinstance(operation, type):
                target.add_instruction(operation, name=name)
                continue
            places = {*self.places.get(name, ()), *calibration.gates.get(name, ())}
            entries = {
                on or None: instruction_properties(calibration, name, on)
                for on in ([()] if () in places else sorted(places))
            }
            target.add_instruction(operation, entries, name=name)
        return target

    def to_json(self) -> dict[str, Any]:
        """Return the set as plain lists and dictionaries, which can be written as JSON."""
        return {
            "instructions": [
                {"name": name, "qubits": self.places[name], **_described(operation)}
                for name, operation in self.operations.items()
            ],
            "timing": self.timing,
            "job_settings": self.job_settings,
            "is_complete": self.is_complete,
        }

    @classmethod
    def from_json(cls, fields: Any, width: int) -> InstructionSet:
        """Validate the output of :meth:`to_json`, and rebuild the set for ``width`` qubits."""
        entries, timing = fields["instructions"], {name: fields["timing"][name] for name in TIMING}
        if timing["dt"] is not None:
            _checks.number(timing["dt"], "dt", positive=True)
        for name in TIMING[1:]:
            _checks.integer(timing[name], name, 0 if name == "min_length" else 1)
        for name, value in fields["job_settings"].items():
            _checks.number(value, name, positive=name != "default_rep_delay")
        return cls(
            operations={entry["name"]: _operation(entry) for entry in entries},
            places={e["name"]: [checked_place(on, width) for on in e["qubits"]] for e in entries},
            timing=timing,
            job_settings=dict(fields["job_settings"]),
            is_complete=bool(fields["is_complete"]),
        )


def checked_place(qubits: Any, width: int) -> Qubits:
    """Validate a list of qubits from a file, and return it as a tuple. The list may be empty."""
    return () if qubits == [] else tuple(_checks.qubit_list(qubits, width))


def _described(operation: Any) -> dict[str, Any]:
    """Describe an operation as plain data, from which :func:`_operation` can rebuild it."""
    if isinstance(operation, type):
        return {"control_flow": operation.__name__}
    params = [None if isinstance(p, ParameterExpression) else float(p) for p in operation.params]
    if operation.name in get_standard_gate_name_mapping():
        return {"standard": operation.name, "params": params}
    if not isinstance(operation, Gate):
        return {"size": [operation.num_qubits, operation.num_clbits]}
    if None in params:
        raise InputError(
            f"The gate {operation.name} has free parameters and is not Qiskit's, so no file can "
            "hold it. Use the backend as it is, or describe the device with Qiskit's own gates."
        )
    matrix = Operator(operation).data.astype(complex, order="C")
    return {"matrix": matrix.view(float).tolist(), "params": params}


def _operation(entry: dict[str, Any]) -> Any:
    """Rebuild an operation from the output of :func:`_described`."""
    if "control_flow" in entry:
        kind = getattr(qiskit.circuit, entry["control_flow"])
        jumps = qiskit.circuit.BreakLoopOp, qiskit.circuit.ContinueLoopOp, qiskit.circuit.Store
        if not issubclass(kind, (ControlFlowOp, qiskit.circuit.Barrier, *jumps)):
            raise ValueError(f"{entry['control_flow']} is no control flow")
        return kind
    if "size" in entry:
        return Instruction(entry["name"], *entry["size"], [])
    if "standard" in entry:
        free = get_standard_gate_name_mapping()[entry["standard"]]
        if all(value is None for value in entry["params"]):
            return free
        pairs = zip(entry["params"], free.params, strict=True)
        return free.base_class(*(symbol if value is None else value for value, symbol in pairs))
    matrix = np.array(entry["matrix"], float).view(complex)
    gate = Gate(entry["name"], len(matrix).bit_length() - 1, entry["params"])
    gate.definition = QuantumCircuit(gate.num_qubits)
    gate.definition.unitary(matrix, range(gate.num_qubits))
    return gate
