"""Find the parts of dynamic circuits that IBM's devices would refuse to run.

The rules come from IBM's guide "Execute dynamic circuits". They forbid some instructions, and limit
the number of broadcasts in a job. A *broadcast* sends measured bits to the control electronics, so
that a condition can read them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, ClassicalRegister, Clbit
from qiskit.circuit.classical import expr

from ._chip import Chip
from ._wires import plain_name

#: The approximate limit on the number of one-bit broadcasts in a job.
MOST_BROADCASTS = 2400
# The first bit of a broadcast costs 1, and each further bit costs this much. The value is a linear
# interpolation between IBM's two stated limits: 2400 broadcasts of 1 bit, or 300 of 60 bits.
_COST_OF_FURTHER_BIT = (MOST_BROADCASTS / 300 - 1) / (60 - 1)
# The most bits that a register in a condition may have.
_WIDEST_OPERAND = 32
_ARITHMETIC = ("ADD", "SUB", "MUL", "DIV")
# The message for each instruction that IBM refuses inside an if_test.
_IN_BLOCK = {
    "measure": (
        "IBM's devices refuse a measurement inside an if_test, so measure outside the block, and "
        "ignore the result where it is not needed."
    ),
    "reset": (
        "IBM's devices refuse a reset inside an if_test, so reset outside the block, or apply an x "
        "gate on the condition that the qubit was read as 1."
    ),
    "if_else": (
        "IBM's devices refuse an if_test inside another, so join their conditions into one, as "
        "with expr.logic_and."
    ),
}
# The message for each instruction that IBM refuses anywhere in a circuit.
_ANYWHERE = {
    "for_loop": "IBM's devices refuse a for_loop, so unroll it, as the pass UnrollForLoops does.",
    "while_loop": "IBM's devices refuse a while_loop, so use a fixed number of if_test blocks.",
    "switch_case": "IBM's devices refuse a switch, so give each case an if_test of its own.",
}
_WIDE_OPERAND = (
    f"IBM's devices refuse a condition on a register of more than {_WIDEST_OPERAND} bits, so test "
    "single bits, or divide the register."
)
_HAS_ARITHMETIC = (
    "IBM's devices refuse arithmetic on classical values, so use only comparisons, and logical or "
    "bitwise operations."
)


def broadcasts(circuit: QuantumCircuit) -> int:
    """Count a circuit's broadcasts, in units of one-bit broadcasts.

    Once a bit has been broadcast, it stays available until it is written again. If a condition
    reads bits that are not available, one broadcast sends them all. A broadcast of several bits
    counts as more than one. For example, a broadcast of 60 bits counts as eight.
    """
    return _DynamicParts(circuit).broadcasts


def refusals(circuits: Sequence[QuantumCircuit], chip: Chip) -> list[str]:
    """Return a sentence for each reason why IBM would refuse one job with these circuits.

    The list is empty for a device that is known not to be IBM's.
    """
    if chip.is_ibm is False:
        return []
    parts = [_DynamicParts(circuit) for circuit in circuits]
    sentences = list(dict.fromkeys(sentence for part in parts for sentence in part.refusals))
    # A device whose Target lists a loop or a switch does accept that instruction.
    taken = {sentence for name, sentence in _ANYWHERE.items() if chip.offers(name)}
    sentences = [sentence for sentence in sentences if sentence not in taken]
    if (total := sum(part.broadcasts for part in parts)) > MOST_BROADCASTS:
        remedy = "use fewer conditions on newly measured bits"
        if all(part.broadcasts <= MOST_BROADCASTS for part in parts):
            remedy = "divide the circuits among several jobs"
        sentences.append(
            f"IBM's devices refuse a job that broadcasts a measured bit to its conditions more "
            f"than about {MOST_BROADCASTS:,} times, and this one needs the equivalent of "
            f"{total:,}, so {remedy}."
        )
    return sentences


class _DynamicParts:
    """Scans one circuit to count its broadcasts, and to list what IBM would refuse in it."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.refusals: list[str] = []
        # The number of bits in each broadcast.
        self._widths: list[int] = []
        # The bits that have been broadcast since they were last written.
        self._sent: set[Clbit] = set()
        if not {*CONTROL_FLOW_OP_NAMES, "store"}.isdisjoint(circuit.count_ops()):
            self._read(circuit, {bit: bit for bit in circuit.clbits}, is_conditional=False)

    @property
    def broadcasts(self) -> int:
        further_bits = sum(self._widths) - len(self._widths)
        return len(self._widths) + math.ceil(round(further_bits * _COST_OF_FURTHER_BIT, 6))

    def _read(
        self, block: QuantumCircuit, outer: Mapping[Clbit, Clbit], *, is_conditional: bool
    ) -> None:
        """Scan a block, and the blocks nested in it.

        ``outer`` maps the block's classical bits to the bits of the whole circuit.
        ``is_conditional`` says whether the block is inside an ``if_test``.
        """
        for item in block.data:
            if item.is_standard_gate():
                continue
            name, operation = plain_name(item.name), item.operation
            if is_conditional and name in _IN_BLOCK:
                self.refusals.append(_IN_BLOCK[name])
            if name in _ANYWHERE:
                self.refusals.append(_ANYWHERE[name])
            if name == "if_else":
                self._broadcast(operation.condition, outer)
            if name == "store":
                self._broadcast(operation.rvalue, outer)
                self._sent -= {outer.get(bit, bit) for bit in self._bits(operation.lvalue)}
            elif item.is_control_flow():
                for inner in operation.blocks:
                    bits = dict(zip(inner.clbits, (outer[b] for b in item.clbits), strict=True))
                    self._read(inner, bits, is_conditional=is_conditional or name == "if_else")
            else:
                self._sent -= {outer[bit] for bit in item.clbits}

    def _broadcast(self, value: Any, outer: Mapping[Clbit, Clbit]) -> None:
        if new := {outer.get(bit, bit) for bit in self._bits(value)} - self._sent:
            self._widths.append(len(new))
            self._sent |= new

    def _bits(self, value: Any) -> Iterator[Clbit]:
        """Yield the classical bits in a condition or an expression.

        If the expression has arithmetic or too wide a register, a message is added to ``refusals``.
        """
        # Use a stack, because the expression for a parity of many bits is too deep for recursion.
        pending = [value[0] if isinstance(value, tuple) else value]
        while pending:
            node = pending.pop()
            if isinstance(node, Clbit):
                yield node
            elif isinstance(node, ClassicalRegister):
                if len(node) > _WIDEST_OPERAND:
                    self.refusals.append(_WIDE_OPERAND)
                yield from node
            elif isinstance(node, expr.Var):
                pending.append(node.var)
            elif isinstance(node, expr.Index):
                register = getattr(node.target, "var", None)
                if isinstance(register, ClassicalRegister) and isinstance(node.index, expr.Value):
                    yield from register[node.index.value : node.index.value + 1]
                else:
                    pending += [node.target, node.index]
            elif isinstance(node, expr.Binary):
                if node.op.name in _ARITHMETIC:
                    self.refusals.append(_HAS_ARITHMETIC)
                pending += [node.left, node.right]
            elif isinstance(node, expr.Unary | expr.Cast):
                pending.append(node.operand)
