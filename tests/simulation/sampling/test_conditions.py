"""Conditions as formulas of bits, against Python's own arithmetic."""

import itertools
import operator

import pytest
from qiskit import ClassicalRegister
from qiskit.circuit.classical import expr, types

import qiskit_robust_qec as rq
from qiskit_robust_qec.simulation.sampling._conditions import Condition

A, B = ClassicalRegister(3, "a"), ClassicalRegister(2, "b")
NUMBERS = {bit: number for number, bit in enumerate([*A, *B])}
COMPARISONS = {
    expr.equal: operator.eq,
    expr.not_equal: operator.ne,
    expr.less: operator.lt,
    expr.less_equal: operator.le,
    expr.greater: operator.gt,
    expr.greater_equal: operator.ge,
}
WIDE_B = expr.cast(B, types.Uint(3))
CASES = [
    *((build(A, B), python) for build, python in COMPARISONS.items()),
    ((A, 6), lambda a, b: a == 6),
    ((B, 4), lambda a, b: False),
    ((B[1], False), lambda a, b: b < 2),
    (expr.logic_or(expr.logic_not(A), B[0]), lambda a, b: not a or b & 1),
    (expr.logic_and(A, expr.bit_xor(A[0], B[1])), lambda a, b: a and (a & 1) ^ (b >> 1)),
    (expr.equal(expr.bit_or(expr.bit_not(A), 1), 3), lambda a, b: (7 - a) | 1 == 3),
    (expr.index(A, B), lambda a, b: a >> b & 1),
    (expr.equal(expr.shift_left(A, B), 4), lambda a, b: (a << b) % 8 == 4),
    (expr.equal(expr.add(A, WIDE_B), 1), lambda a, b: (a + b) % 8 == 1),
    (expr.equal(expr.sub(A, WIDE_B), 6), lambda a, b: (a - b) % 8 == 6),
    (expr.equal(expr.mul(A, WIDE_B), 2), lambda a, b: a * b % 8 == 2),
]


@pytest.mark.parametrize(("condition", "python"), CASES)
def test_a_condition_holds_where_python_says(condition, python):
    formula = Condition.of(condition, NUMBERS)
    for a, b in itertools.product(range(8), range(4)):
        bits = {number: (a + 8 * b) >> number & 1 for number in range(5)}
        assert bool(formula.holds(bits)) == bool(python(a, b))


def test_a_variable_is_refused():
    with pytest.raises(rq.InputError, match="measured bits"):
        Condition.of(expr.Var.new("flag", types.Bool()), NUMBERS)
