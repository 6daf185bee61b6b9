"""Circuits as QPY and as OpenQASM 3, with their delays' units and their labels intact."""

from __future__ import annotations

import io
import json

from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import Duration
from qiskit.circuit.classical import expr
from qiskit.utils import apply_prefix


def qpy_bytes(circuit: QuantumCircuit) -> bytes:
    """QPY drops a plain delay's unit, so one that is not in ``dt`` is written as an expression."""
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "delay" and (unit := item.operation.unit) not in ("dt", "expr"):
            seconds = item.params[0] if unit == "s" else apply_prefix(item.params[0], unit)
            result.delay(expr.lift(Duration.s(float(seconds))), item.qubits[0])
        else:
            result.append(item)
    stream = io.BytesIO()
    qpy.dump(result, stream)
    return stream.getvalue()


def qasm_text(circuit: QuantumCircuit) -> str:
    """OpenQASM 3, with the circuit's ``metadata`` as comments."""
    version, body = qasm3.dumps(circuit).split("\n", 1)
    labels = [f"// {name}: {json.dumps(value)}" for name, value in circuit.metadata.items()]
    if "qubits" in circuit.metadata:
        labels.insert(0, "// Wire q[i] runs on qubits[i]. The other entries count wires.")
    return "\n".join([version, *labels, body])
