"""What IBM's devices refuse in dynamic circuits, by IBM's guide "Execute dynamic circuits".

A *broadcast* sends measured bits to the control electronics, so that a condition can read them.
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

#: About how many broadcasts of one bit a job may hold.
MOST_BROADCASTS = 2400
# A job holds only 300 broadcasts of 60 bits. IBM gives no other width, so the cost of a broadcast
# is taken to grow linearly between the two.
_COST_OF_FURTHER_BIT = (MOST_BROADCASTS / 300 - 1) / (60 - 1)
_WIDEST_OPERAND = 32
_ARITHMETIC = ("ADD", "SUB", "MUL", "DIV")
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
    """How much of a job's ``MOST_BROADCASTS`` a circuit takes, in broadcasts of one bit.

    A condition needs one broadcast for those of its bits that were not sent since they were last
    written. A broadcast of 60 bits counts as eight of one bit.
    """
    return _DynamicParts(circuit).broadcasts


def refusals(circuits: Sequence[QuantumCircuit], chip: Chip) -> list[str]:
    """A sentence for each thing that IBM would refuse in one job of these circuits.

    There are none for a device that is known not to be IBM's.
    """
    if chip.is_ibm is False:
        return []
    parts = [_DynamicParts(circuit) for circuit in circuits]
    sentences = list(dict.fromkeys(sentence for part in parts for sentence in part.refusals))
    # A device that lists a loop or a switch among its instructions does take it.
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
    """The broadcasts of one circuit, and the sentence for each of its refused instructions."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.refusals: list[str] = []
        self._widths: list[int] = []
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
        """``outer`` maps the block's bits to those of the whole circuit."""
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
        """The bits that a condition or an expression names. Its refused parts are recorded."""
        # A parity of many bits nests too deeply for recursion.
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
