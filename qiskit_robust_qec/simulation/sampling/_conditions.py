"""Convert the condition of an ``if_else`` into a Boolean formula of single classical bits.

Qiskit's conditions can compare registers and do arithmetic on them. This module rewrites each
condition with only AND and XOR, which all of the sampler's simulation methods can evaluate. An
integer becomes a list with one formula for each binary digit, the lowest digit first.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr, types

from ...core._errors import InputError
from ...core._linalg import Array

# A formula has one of three forms:
# - True or False;
# - ``(n,)``, which stands for classical bit number n;
# - ``("and", left, right)`` or ``("xor", left, right)``, where ``left`` and ``right`` are formulas.
Formula: TypeAlias = Any
_Bits: TypeAlias = list[Formula]


@dataclass(frozen=True, eq=False)
class Condition:
    """A classical condition, as a formula of single bits that uses only AND and XOR."""

    formula: Formula

    @classmethod
    def of(cls, condition: Any, numbers: Mapping[Clbit, int]) -> Condition:
        """Convert an ``IfElseOp``'s condition. ``numbers`` maps each ``Clbit`` to its number."""
        if not isinstance(condition, tuple):
            return cls(_any(_bits_of(condition, numbers)))
        subject, value = condition
        is_bit = isinstance(subject, Clbit)
        bits = [(numbers[bit],) for bit in ([subject] if is_bit else subject)]
        value = int(bool(value) if is_bit else value)
        return cls(not value >> len(bits) and _equal(bits, _constant(value, len(bits))))

    def __invert__(self) -> Condition:
        return Condition(_not(self.formula))

    def __and__(self, other: Condition) -> Condition:
        return Condition(_and(self.formula, other.formula))

    @cached_property
    def bits(self) -> tuple[int, ...]:
        """The sorted numbers of the bits that the condition depends on."""
        return tuple(sorted(self._folded(lambda _: set(), lambda bit: {bit}, set.union, set.union)))

    def holds(self, values: Mapping[int, Any] | Array) -> Any:
        """Evaluate the condition, where ``values[n]`` is the value of bit ``n``."""
        return self._folded(bool, values.__getitem__, operator.and_, operator.xor)

    def expression(self, clbits: Sequence[Clbit]) -> expr.Expr:
        """Return the condition as a Qiskit expression, in which bit ``n`` is ``clbits[n]``."""
        return self._folded(
            expr.lift, lambda bit: expr.lift(clbits[bit]), expr.bit_and, expr.bit_xor
        )

    def _folded(self, constant: Callable, bit: Callable, both: Callable, differ: Callable) -> Any:
        """Evaluate the formula with the given functions for a constant, a bit, AND and XOR."""
        # Cache each subformula's value. An addition uses each carry bit twice, so without the cache
        # the work would double with every binary digit.
        known: dict[int, Any] = {}

        def value(formula: Formula) -> Any:
            if isinstance(formula, bool):
                return constant(formula)
            if len(formula) == 1:
                return bit(formula[0])
            if id(formula) not in known:
                join = both if formula[0] == "and" else differ
                known[id(formula)] = join(value(formula[1]), value(formula[2]))
            return known[id(formula)]

        return value(self.formula)


def _and(left: Formula, right: Formula) -> Formula:
    if left is False or right is False:
        return False
    return right if left is True else left if right is True else ("and", left, right)


def _xor(left: Formula, right: Formula) -> Formula:
    if isinstance(left, bool) and isinstance(right, bool):
        return left != right
    return right if left is False else left if right is False else ("xor", left, right)


def _not(formula: Formula) -> Formula:
    return _xor(formula, True)


def _or(left: Formula, right: Formula) -> Formula:
    return _not(_and(_not(left), _not(right)))


def _any(bits: _Bits) -> Formula:
    return reduce(_or, bits, False)


def _constant(value: int, width: int) -> _Bits:
    return [bool(value >> place & 1) for place in range(width)]


def _equal(left: _Bits, right: _Bits) -> Formula:
    return reduce(_and, [_not(_xor(a, b)) for a, b in zip(left, right, strict=True)], True)


def _sum(left: _Bits, right: _Bits, carry: Formula = False) -> _Bits:
    """Add two integers. Return the bits of the sum, followed by the final carry."""
    bits = []
    for a, b in zip(left, right, strict=True):
        bits.append(_xor(_xor(a, b), carry))
        carry = _xor(_and(a, b), _and(_xor(a, b), carry))
    return [*bits, carry]


def _difference(left: _Bits, right: _Bits) -> _Bits:
    """Subtract two integers. Return the bits of the difference, followed by ``left >= right``."""
    return _sum(left, [_not(bit) for bit in right], True)


def _shifted(bits: _Bits, places: _Bits, *, up: bool) -> _Bits:
    for power, is_set in enumerate(places):
        zeros = [False] * min(2**power, len(bits))
        moved = (zeros + bits)[: len(bits)] if up else (bits + zeros)[len(zeros) :]
        pairs = zip(moved, bits, strict=True)
        bits = [_xor(_and(is_set, new), _and(_not(is_set), old)) for new, old in pairs]
    return bits


def _product(left: _Bits, right: _Bits) -> _Bits:
    total: _Bits = [False] * len(left)
    for place, factor in enumerate(right):
        term = [False] * place + [_and(bit, factor) for bit in left]
        total = _sum(total, term[: len(left)])[:-1]
    return total


_BINARY: dict[str, Callable[[_Bits, _Bits], _Bits]] = {
    "BIT_AND": lambda a, b: list(map(_and, a, b)),
    "BIT_OR": lambda a, b: list(map(_or, a, b)),
    "BIT_XOR": lambda a, b: list(map(_xor, a, b)),
    "LOGIC_AND": lambda a, b: [_and(_any(a), _any(b))],
    "LOGIC_OR": lambda a, b: [_or(_any(a), _any(b))],
    "EQUAL": lambda a, b: [_equal(a, b)],
    "NOT_EQUAL": lambda a, b: [_not(_equal(a, b))],
    "LESS": lambda a, b: [_not(_difference(a, b)[-1])],
    "LESS_EQUAL": lambda a, b: _difference(b, a)[-1:],
    "GREATER": lambda a, b: [_not(_difference(b, a)[-1])],
    "GREATER_EQUAL": lambda a, b: _difference(a, b)[-1:],
    "SHIFT_LEFT": lambda a, b: _shifted(a, b, up=True),
    "SHIFT_RIGHT": lambda a, b: _shifted(a, b, up=False),
    "ADD": lambda a, b: _sum(a, b)[:-1],
    "SUB": lambda a, b: _difference(a, b)[:-1],
    "MUL": _product,
}


def _bits_of(node: expr.Expr, numbers: Mapping[Clbit, int]) -> _Bits:
    """Convert a Qiskit expression into one formula for each bit of its value."""
    if node.type.kind in (types.Bool, types.Uint):
        width = getattr(node.type, "width", 1)
        if isinstance(node, expr.Value):
            return _constant(int(node.value), width)
        if isinstance(node, expr.Var) and not node.standalone:
            return [
                (numbers[b],) for b in ([node.var] if isinstance(node.var, Clbit) else node.var)
            ]
        if isinstance(node, expr.Cast):
            bits = _bits_of(node.operand, numbers)
            return (
                [_any(bits)] if node.type.kind is types.Bool else (bits + [False] * width)[:width]
            )
        if isinstance(node, expr.Unary) and node.op.name.endswith("NOT"):
            return [_not(bit) for bit in _bits_of(node.operand, numbers)]
        if isinstance(node, expr.Index):
            target, index = _bits_of(node.target, numbers), _bits_of(node.index, numbers)
            return _shifted(target, index, up=False)[:1]
        if isinstance(node, expr.Binary) and node.op.name in _BINARY:
            return _BINARY[node.op.name](
                _bits_of(node.left, numbers), _bits_of(node.right, numbers)
            )
    raise InputError(
        f"A condition holds {node}, which cannot be simulated. Build it from measured bits and "
        "whole numbers, without division."
    )
