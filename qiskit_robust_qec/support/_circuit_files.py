"""Read and write circuits as QPY and OpenQASM, without losing the units of their delays.

A delay's length is either a number with a unit (a *plain* delay) or a classical expression. QPY
does not store the unit of a plain delay, but does store the unit inside an expression.
"""

import io
import itertools
import json
import re
from collections.abc import Callable

from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import Delay, Duration
from qiskit.circuit.classical import expr
from qiskit.utils import apply_prefix

from ..core._errors import InputError, warn
from ._file_limits import CIRCUIT
from ._files import FilePath, read_text

# Matches the errors that Qiskit's OpenQASM 3 importer raises for classical statements, such as a
# switch. Qiskit's exporter can write these statements, but the importer cannot read them.
_CLASSICAL_STATEMENTS = re.compile(
    r"SwitchStatement|ClassicalAssignment|declarations of type '(bool|u?int|float|duration)"
)


def qpy_bytes(circuit: QuantumCircuit) -> bytes:
    """Return the circuit as QPY.

    Plain delays that are not in ``dt`` are written as expressions, so that they keep their unit.
    """

    def with_unit(delay: Delay) -> Delay:
        if delay.unit in ("dt", "expr"):
            return delay
        seconds = (
            delay.params[0] if delay.unit == "s" else apply_prefix(delay.params[0], delay.unit)
        )
        return Delay(expr.lift(Duration.s(float(seconds))))

    stream = io.BytesIO()
    qpy.dump(with_each_delay(circuit, with_unit), stream)
    return stream.getvalue()


def has_delay_in_seconds(circuit: QuantumCircuit) -> bool:
    """Whether any delay has a fixed length that is not in ``dt``. Control flow is searched too."""
    return any(
        any(map(has_delay_in_seconds, item.operation.blocks))
        if item.is_control_flow()
        else item.name == "delay" and item.operation.unit != "dt" and not _stretches(item.operation)
        for item in circuit.data
    )


def _stretches(delay: Delay) -> bool:
    """Whether a delay's length depends on a Qiskit ``Stretch``, whose value the device chooses."""
    return delay.unit == "expr" and any(expr.iter_identifiers(delay.params[0]))


def with_each_delay(circuit: QuantumCircuit, change: Callable[[Delay], Delay]) -> QuantumCircuit:
    """Return a copy of the circuit with ``change`` applied to every delay, even in control flow."""
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "delay":
            result.append(change(item.operation), item.qubits)
        elif item.is_control_flow():
            blocks = [with_each_delay(block, change) for block in item.operation.blocks]
            result.append(item.replace(operation=item.operation.replace_blocks(blocks)))
        else:
            result.append(item)
    return result


def qasm_text(circuit: QuantumCircuit) -> str:
    """Return the circuit as OpenQASM 3, with its ``metadata`` as comments."""
    shares_bits = any(len(circuit.find_bit(bit).registers) > 1 for bit in circuit.clbits)
    version, body = qasm3.dumps(circuit, allow_aliasing=shares_bits).split("\n", 1)
    labels = [f"// {name}: {json.dumps(value)}" for name, value in circuit.metadata.items()]
    if "qubits" in circuit.metadata:
        labels.insert(0, "// Wire q[i] runs on qubits[i]. The other entries count wires.")
    return "\n".join([version, *labels, body])


def _with_delays_on_top(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a copy of the circuit in which each sub-circuit that contains a delay is inlined."""
    result = circuit.copy_empty_like()
    for item in circuit.data:
        inner = None if item.is_standard_gate() else getattr(item.operation, "definition", None)
        if inner is not None and "delay" in (inner := _with_delays_on_top(inner)).count_ops():
            result.compose(inner, item.qubits, item.clbits, inplace=True)
        else:
            result.append(item)
    return result


def with_plain_delays(circuit: QuantumCircuit, unit_for_dt: str = "dt") -> QuantumCircuit:
    """Copy the circuit, and convert each delay whose expression is constant into a plain delay.

    A plain delay in ``dt`` keeps its number, but gets the unit ``unit_for_dt``. This can restore a
    unit that was lost in a QPY file, since QPY loads every plain delay as ``dt``.
    """

    def plain(delay: Delay) -> Delay:
        length = delay.params[0]
        if delay.unit == "dt":
            return Delay(length, unit_for_dt)
        if delay.unit == "expr" and isinstance(length, expr.Value):
            return Delay(length.value.value(), length.value.unit())
        return delay

    return with_each_delay(circuit, plain)


def read_circuit(path: FilePath, delay_unit: str | None = None) -> QuantumCircuit:
    """Read the circuit in a QPY, OpenQASM 2 or OpenQASM 3 file.

    ``delay_unit`` is the unit of the plain delays in a QPY file. The default is ``dt``.
    """
    content = CIRCUIT.read(path)
    if not content.startswith(b"QISKIT"):
        if delay_unit is not None:
            raise InputError(
                f"{path} is not QPY, so its delays keep their units. Drop --delay-unit."
            )
        return with_plain_delays(_with_delays_on_top(_from_qasm(path)))
    try:
        (circuit,) = qpy.load(io.BytesIO(content))
        circuit = _with_delays_on_top(circuit)
        # A bad delay may raise an error only when it is accessed, so access each delay here.
        delays = [item.operation for item in circuit.data if item.name == "delay"]
    except Exception as error:  # The QPY reader raises many types of exception.
        if "duration" in str(error).lower():
            raise InputError(
                f"{path} has a delay that is not a whole number, and QPY lost its unit. Save the "
                "circuit as OpenQASM 3, with qiskit.qasm3.dump."
            ) from error
        raise InputError(f"{path} is not a QPY file of one circuit ({error}).") from error
    if delay_unit is None and any(delay.unit == "dt" for delay in delays):
        warn(
            f"QPY keeps no unit for a delay, so delays in {path} are read as dt. State the unit "
            "with --delay-unit, or save the circuit as OpenQASM 3."
        )
    return with_plain_delays(circuit, delay_unit or "dt")


def _from_qasm(path: FilePath) -> QuantumCircuit:
    text = read_text(path, CIRCUIT)
    if "OPENQASM" not in text and ";" not in text:
        raise InputError(f"{path} is neither a QPY file nor OpenQASM.")
    try:
        if re.search(r"OPENQASM\s+2", text):
            return QuantumCircuit.from_qasm_str(text)
        return qasm3.loads(text)
    except Exception as error:  # The parser and the importer each define their own exceptions.
        cause = getattr(error, "message", None) or str(error)
        raise InputError(
            f"{path} is not readable as OpenQASM: {cause or 'a syntax error'}"
            f"{_advice_on_importer(text, cause)}"
        ) from error


def _advice_on_importer(text: str, cause: str) -> str:
    """Return advice to append to the error message ``cause``, which came from importing ``text``.

    There is advice only if the error points to an OpenQASM 3 feature that Qiskit's importer does
    not support. For any other error, the result is an empty string.
    """
    if _is_in_condition(text, cause) and "Undefined symbol" not in cause:
        limit = (
            "reads only conditions such as `if (c[0])` and `if (!c[0])` on a bit, and "
            "`if (c == 3)` on a register"
        )
    elif "'stretch'" in cause:
        limit = "cannot read a stretch"
    elif _CLASSICAL_STATEMENTS.search(cause):
        limit = "cannot read classical variables, assignments or a switch"
    else:
        return ""
    advice = (
        f". Qiskit's OpenQASM 3 importer {limit}. QPY can carry such a circuit, so build it in "
        'Python, save it by `with open("circuit.qpy", "wb") as file: qiskit.qpy.dump(circuit, '
        "file)`, and pass that file."
    )
    if re.search(r"\bdelay\b", text):
        advice += (
            " QPY keeps no unit for a delay, so give all fixed delays as whole numbers of one "
            "unit, and name it with --delay-unit."
        )
    return advice


def _is_in_condition(text: str, cause: str) -> bool:
    """Whether the error message ``cause`` points into the condition of an ``if`` or a ``while``.

    The message must begin with a line and a column of ``text``, such as ``12,4:``.
    """
    if not (place := re.match(r"(\d+),(\d+):", cause)):
        return False
    *earlier, line = text.split("\n")[: int(place[1])] or [""]
    statement = re.split(r"[;{}]", "\n".join([*earlier, line[: int(place[2])]]))[-1]
    *before, condition = re.split(r"\b(?:if|while)\s*\(", statement)
    depths = itertools.accumulate((mark == "(") - (mark == ")") for mark in condition)
    return bool(before) and min(depths, default=0) >= 0
