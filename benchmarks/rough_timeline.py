"""When each instruction of a circuit acts on the rough device (see `benchmarks.rough`)."""

import operator
from collections import defaultdict
from dataclasses import dataclass

from qiskit.circuit import Clbit, Gate
from qiskit.circuit.classical import expr

from benchmarks.rough_noise import calibrated

# Times are whole femtoseconds, so that pulses which are meant to coincide do.
TICK = 1e-15
_UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_BINARY = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
}


@dataclass(kw_only=True)
class Event:
    """Something that acts at one moment, on the shots whose bits have the values in ``guard``."""

    kind: str
    time: float
    qubits: tuple = ()
    operation: object = None
    start: int = 0
    end: int = 0
    guard: tuple = ()
    writes: object = None
    reads: tuple = ()
    test: object = None


class Timeline:
    """A circuit's ``events``, and the time from which each qubit and bit is ``free``.

    An ``if_else`` starts no earlier than ``latency`` seconds after the end of the last measurement
    into each bit that its condition reads.
    """

    def __init__(self, circuit, target, qubits=None, latency=0.0):
        if circuit.parameters:
            raise ValueError("Bind the circuit's parameters first.")
        self.target = target
        self._latency = round(latency / TICK)
        self.events = []
        self.free = defaultdict(int)
        qubits = range(circuit.num_qubits) if qubits is None else qubits
        self._add(circuit, qubits, circuit.clbits, self.free, {}, ())

    def _add(self, circuit, physical, outer_bits, free, arrivals, guard):
        """Add a circuit or a block. ``arrivals`` says when each measured bit can be tested."""
        wires = dict(zip(circuit.qubits, physical, strict=True))
        wires.update(zip(circuit.clbits, outer_bits, strict=True))
        for instruction in circuit.data:
            operation = instruction.operation
            qubits = tuple(wires[q] for q in instruction.qubits)
            bits = tuple(wires[bit] for bit in instruction.clbits)
            test, reads = None, ()
            if operation.name == "if_else":
                test, reads = _condition(operation.condition, wires)
            used = (*qubits, *bits, *reads)
            start = end = max((free[wire] for wire in used), default=0)
            if operation.name == "if_else":
                start = end = max([start, *(arrivals.get(bit, 0) for bit in reads)])
                earlier = dict(arrivals)
                # The decision is a bit of its own, as a block may overwrite those that it tests.
                taken = ("taken", len(self.events))
                self.events.append(
                    Event(kind="decide", time=start, writes=taken, reads=reads, test=test)
                )
                for block, value in zip(operation.blocks, (True, False), strict=False):
                    inner = defaultdict(int, dict.fromkeys(used, start))
                    arrived = dict(earlier)
                    self._add(block, qubits, bits, inner, arrived, (*guard, (taken, value)))
                    end = max([end, *inner.values()])
                    arrivals.update({b: max(t, arrivals.get(b, 0)) for b, t in arrived.items()})
            elif operation.name == "delay":
                unit = self.target.dt if operation.unit == "dt" else _UNITS[operation.unit]
                end += round(operation.params[0] * unit / TICK)
            elif operation.name != "barrier":
                end = self._add_operation(operation, qubits, bits, start, guard)
                arrivals.update(dict.fromkeys(bits, end + self._latency))
            free.update(dict.fromkeys(used, end))

    def _add_operation(self, operation, qubits, bits, start, guard):
        kind = "gate" if isinstance(operation, Gate) else operation.name.split("_")[0]
        if kind not in ("gate", "measure", "reset") or len(qubits) > 2:
            raise ValueError(f"The rough device cannot simulate {operation.name}.")
        seconds = getattr(calibrated(self.target, operation.name, qubits), "duration", None)
        if seconds is None and operation.name != "rz":
            raise ValueError(f"{operation.name} on qubits {qubits} has no duration.")
        end = start + round((seconds or 0) / TICK)
        event = Event(
            kind=kind,
            time={"measure": start, "gate": (start + end) // 2, "reset": end}[kind],
            qubits=qubits,
            operation=operation,
            start=start,
            end=end,
            guard=guard,
            writes=bits[0] if kind == "measure" else None,
        )
        self.events.append(event)
        return end


def _condition(condition, wires):
    """Return a test of the set of bits that are 1, and the bits that it reads."""
    if isinstance(condition, tuple):
        subject, value = condition
        condition = expr.equal(subject, bool(value) if isinstance(subject, Clbit) else value)

    def bits_of(node):
        bits = [node.var] if isinstance(node.var, Clbit) else node.var
        return [wires.get(bit, bit) for bit in bits]

    def value_of(node, ones):
        if isinstance(node, expr.Var):
            return sum((bit in ones) << place for place, bit in enumerate(bits_of(node)))
        if isinstance(node, expr.Value):
            return int(node.value)
        if isinstance(node, expr.Index):
            return value_of(node.target, ones) >> value_of(node.index, ones) & 1
        if isinstance(node, expr.Binary):
            left = value_of(node.left, ones)
            return int(_BINARY[node.op.name](left, value_of(node.right, ones)))
        operand = value_of(node.operand, ones)
        width = getattr(node.type, "width", None)
        if isinstance(node, expr.Cast):
            return operand % 2**width if width else int(operand != 0)
        return operand ^ (2 ** (width or 1) - 1)

    reads = {bit: None for node in expr.iter_vars(condition) for bit in bits_of(node)}
    return (lambda ones: value_of(condition, ones)), tuple(reads)
