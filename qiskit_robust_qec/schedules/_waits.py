"""The waits in a schedule, and which errors can harm a qubit in each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import NamedTuple

from ..devices._wires import instructions, plain_name
from ._schedule import SPACERS, Schedule
from ._steps import Step
from ._time_spans import TimeSpans

_DIAGONAL = frozenset(
    {"id", "rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "cz", "cp", "crz", "cs", "csdg", "rzz"}
)
# A conditional is short beside a wait if it takes at most this share of it.
_SHORT_FENCE = 1 / 8


class Harm(IntEnum):
    """The errors that can change the circuit's outcome."""

    NONE = 0
    FLIPS = 1
    ALL = 2


class Wait(NamedTuple):
    """A time in which nothing acts on a qubit.

    Attributes:
        rank: The rank of a step that is put into it: between that of the step before and the next.
        holds_one: Whether the qubit is known to be in |1⟩.
    """

    qubit: int
    start: int
    end: int
    harm: Harm
    rank: float
    holds_one: bool = False

    @property
    def length(self) -> int:
        """Its ticks."""
        return self.end - self.start


class _Action(IntEnum):
    """What a step does to one of its qubits. In a joint action, its bit steers another qubit."""

    PHASE = auto()
    JOINT_PHASE = auto()
    FLIP = auto()
    JOINT_FLIP = auto()
    TURN = auto()
    MEASURE = auto()
    RESET = auto()
    MEASURE_AND_RESET = auto()
    ANYTHING = auto()


class _State(IntEnum):
    """What is known of a qubit. A ``BIT`` is in |0⟩ or in |1⟩, so it has no phase to lose."""

    ZERO = 0
    ONE = 1
    BIT = 2
    ANY = 3


_ZERO, _ONE, _BIT, _ANY = _State
_NONE, _FLIPS, _ALL = Harm
_CAN_SUFFER = {_ZERO: _NONE, _ONE: _FLIPS, _BIT: _FLIPS, _ANY: _ALL}
# For each action: the state after it, by the state before.
_STATE_AFTER = {
    _Action.PHASE: (_ZERO, _ONE, _BIT, _ANY),
    _Action.JOINT_PHASE: (_ZERO, _ONE, _BIT, _ANY),
    _Action.FLIP: (_ONE, _ZERO, _BIT, _ANY),
    _Action.JOINT_FLIP: (_ONE, _ZERO, _BIT, _ANY),
    _Action.TURN: (_ANY, _ANY, _ANY, _ANY),
    _Action.MEASURE: (_ZERO, _ONE, _BIT, _BIT),
    _Action.RESET: (_ZERO, _ZERO, _ZERO, _ZERO),
    _Action.MEASURE_AND_RESET: (_ZERO, _ZERO, _ZERO, _ZERO),
    _Action.ANYTHING: (_ANY, _ANY, _ANY, _ANY),
}
# For each action: the errors before it that reach the outcome, by those after it that do.
_HARM_BEFORE = {
    _Action.PHASE: (_NONE, _FLIPS, _ALL),
    _Action.JOINT_PHASE: (_FLIPS, _FLIPS, _ALL),
    _Action.FLIP: (_NONE, _FLIPS, _ALL),
    _Action.JOINT_FLIP: (_FLIPS, _FLIPS, _ALL),
    _Action.TURN: (_NONE, _ALL, _ALL),
    _Action.MEASURE: (_FLIPS, _FLIPS, _FLIPS),
    _Action.RESET: (_NONE, _NONE, _NONE),
    _Action.MEASURE_AND_RESET: (_FLIPS, _FLIPS, _FLIPS),
    _Action.ANYTHING: (_ALL, _ALL, _ALL),
}
_BY_NAME = {"x": _Action.FLIP, "measure": _Action.MEASURE, "reset": _Action.RESET}
_ON_CONTROL = {"cx": _Action.JOINT_PHASE, "ecr": _Action.JOINT_FLIP}


def find_waits(schedule: Schedule, starts_in_zero: bool = True) -> list[Wait]:
    """Every wait in which an error can change the outcome, a user's own delays included."""
    by_qubit: dict[int, list[tuple[Step, _Action]]] = defaultdict(list)
    if not starts_in_zero:  # Even a qubit that only waits then holds a state.
        beginning = Step(None, (), 0, rank=-1), _Action.ANYTHING
        for qubit in {q for s in schedule.steps if s.item.name != "barrier" for q in s.qubits}:
            by_qubit[qubit].append(beginning)
    actions: dict[str, list[_Action]] = {}
    for step in schedule.steps:
        name = step.item.name
        if step.is_untimed:
            for qubit in schedule.used:
                acts = qubit in step.qubits and name != "delay"
                by_qubit[qubit].append((step, _Action.ANYTHING if acts else _Action.PHASE))
        elif name not in SPACERS:
            if name not in actions or name == "if_else":
                actions[name] = _actions_of(step)
            for qubit, action in zip(step.qubits, actions[name], strict=True):
                by_qubit[qubit].append((step, action))
    # With no measurement, the final state is the outcome.
    is_measured = any(name.startswith("measure") for name in actions)
    at_the_end = Harm.NONE if is_measured else Harm.ALL
    return [
        wait
        for qubit in sorted(by_qubit)
        for wait in _waits_of(qubit, by_qubit[qubit], schedule.length, at_the_end)
    ]


def split_at_fences(waits: Sequence[Wait], fences: TimeSpans) -> tuple[list[Wait], list[Wait]]:
    """The parts of the waits that can be protected, and the parts in long conditionals.

    No pulse can run during a conditional on other qubits. Pulses can step around a short one.
    """
    free, held = [], []
    for wait in waits:
        start = wait.start
        for fence in fences.within(wait.start, wait.end):
            if fence.end - fence.start > _SHORT_FENCE * wait.length:
                first, last = max(fence.start, wait.start), min(fence.end, wait.end)
                free.append(wait._replace(start=start, end=first))
                held.append(wait._replace(start=first, end=last))
                start = last
        free.append(wait if start == wait.start else wait._replace(start=start))
    return [wait for wait in free if wait.length > 0], held


def waits_in_branches(schedule: Schedule) -> list[Wait]:
    """For each qubit of an ``if_else``, the time that it sits idle in its idlest branch."""
    clock, waits = schedule.clock, []
    for step in schedule.steps:
        if step.item.name != "if_else" or not step.length:
            continue
        busy = [[0] * len(step.qubits) for _ in range(2)]  # With no else, that branch is empty.
        for ticks, block in zip(busy, step.item.operation.blocks, strict=False):
            for operation, wires in instructions(block):
                qubits = tuple(step.qubits[wire] for wire in wires)
                for wire in () if operation.name in SPACERS else wires:
                    ticks[wire] += clock.ticks_of(operation.name, qubits)
        for qubit, in_first, in_second in zip(step.qubits, *busy, strict=True):
            end = step.end - min(in_first, in_second)
            waits.append(Wait(qubit, step.start, end, Harm.ALL, step.rank))
    return [wait for wait in waits if wait.length > 0]


def _actions_of(step: Step) -> list[_Action]:
    """What a step does to each of its qubits."""
    name, width = step.item.name, len(step.qubits)
    if name == "if_else":
        inner = {op.name for block in step.item.operation.blocks for op, _ in instructions(block)}
        return [_Action.JOINT_PHASE if inner <= _DIAGONAL | SPACERS else _Action.ANYTHING] * width
    if name in _DIAGONAL:
        return [_Action.JOINT_PHASE if width > 1 else _Action.PHASE] * width
    if name in _ON_CONTROL:
        return [_ON_CONTROL[name], _Action.ANYTHING]
    if width != 1:
        return [_Action.ANYTHING] * width
    if name.startswith("measure_reset"):
        return [_Action.MEASURE_AND_RESET]
    return [_BY_NAME.get(plain_name(name), _Action.TURN)]


def _waits_of(
    qubit: int, steps: Sequence[tuple[Step, _Action]], end: int, at_the_end: Harm
) -> list[Wait]:
    states, state = [], _State.ZERO
    for _, action in steps:
        state = _STATE_AFTER[action][state]
        states.append(state)
    waits, matters = [], at_the_end
    for (step, action), state in zip(reversed(steps), reversed(states), strict=True):
        start = step.start + step.length
        if end > start and (harm := min(_CAN_SUFFER[state], matters)):
            waits.append(Wait(qubit, start, end, harm, step.rank + 0.5, state is _State.ONE))
        end, matters = step.start, _HARM_BEFORE[action][matters]
    return waits[::-1]
