"""Schedule a circuit so that a real device has no reason to move any of its instructions.

IBM's control system is stricter than Qiskit's scheduling in three ways:

- The device starts *readouts* (measurements and resets) on different qubits together, even if a
  delay should keep them apart. So the schedule groups readouts into *layers*. The readouts of one
  layer start together, and two layers never overlap.
- The device stops all qubits during each ``if_else``, and at the end of each reset. The schedule
  marks each of these times as a *fence*, which no other instruction may cross.
- A condition can test a measured bit only after a *latency* from the end of the measurement.

A schedule that follows these rules is also valid on a device that does not have them.

A *step* is an instruction with a start and a length, and its *rank* is its position in the circuit.
A *wire* is a resource, such as a qubit or a bit. A step *holds* a wire to use it exclusively, and
*reads* a wire to share it with other readers (see ``_steps``).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

from ..devices._wires import instructions, plain_name
from ._steps import Step, timed_late
from ._time_spans import Span, TimeSpans

# A dummy wire that each fence holds, and that each gate and readout reads. As a result, no gate or
# readout can overlap a fence.
_FENCE = "fence"
# A dummy wire that each layer holds, so that no two layers overlap.
_READOUT = "readout"


def is_readout(step: Step) -> bool:
    """Whether a step has a nonzero length, and is a measurement or a reset."""
    return step.length > 0 and step.item.name.startswith(("measure", "reset"))


def layers_of(steps: Sequence[Step]) -> list[Span]:
    """The time span of each layer of readouts, in order of time."""
    ends: dict[int, int] = {}
    for step in filter(is_readout, steps):
        ends[step.start] = max(ends.get(step.start, 0), step.end)
    return [Span(*span) for span in sorted(ends.items())]


def fences_of(steps: Sequence[Step]) -> list[Span]:
    """The fences: each ``if_else``, each step of unknown length, and the end of each reset."""
    special = [step for step in steps if not step.item.is_standard_gate()]
    spans = {Span(s.start, s.end) for s in special if s.is_untimed or s.item.name == "if_else"}
    return sorted(spans | {Span(step.end, step.end) for step in special if _is_reset(step)})


def _is_reset(step: Step) -> bool:
    return not step.is_untimed and plain_name(step.item.name).endswith("reset")


def timed_for_device(steps: Sequence[Step], early: set[int], latency: int) -> list[Step]:
    """Schedule the steps under the device's rules.

    Steps whose indices are in ``early`` start early, and all others start as late as possible.
    ``latency`` is in the same unit as the steps' lengths.

    The first pass makes a draft that ignores layers and fences. The draft decides which readouts
    share a layer, and on which side of each fence a step lies. The second pass keeps those
    decisions, and enforces the rules.
    """
    early_ranks = {steps[position].rank for position in early}
    draft = _timed(list(with_latency(steps, latency)), early_ranks)
    fences = TimeSpans(fences_of([step for step in draft if step.item is not None]))
    readouts = [step for step in draft if step.item is not None and is_readout(step)]
    # If an early readout overlaps a fence in the draft, schedule that readout late instead.
    # Otherwise the fence, and with it every qubit, would have to wait for the readout.
    if blocked := {s.rank for s in readouts if fences.first_within(s.start, s.end)} & early_ranks:
        early_ranks -= blocked
        draft = _timed(draft, early_ranks)
        readouts = [step for step in draft if step.item is not None and is_readout(step)]
    layers = _grouped_into_layers(readouts)
    if not fences and _are_final_and_equally_long(readouts, draft):
        for layer in layers.values():
            for step in layer:
                draft[int(step.rank)] = step.at(layer[0].start)
        return draft
    early_ranks -= {rank for rank, layer in layers.items() if not _ranks(layer) <= early_ranks}
    timed = []
    for step in _timed(_with_rule_wires(draft, layers), early_ranks):
        if _READOUT in step.holds and step.length:
            timed += [_padded_to_layer(step, member) for member in layers[step.rank]]
        elif step.item is not None:
            timed.append(step)
    return sorted(timed, key=lambda step: step.rank)


def _timed(steps: Sequence[Step], early_ranks: set[float]) -> list[Step]:
    return timed_late(steps, {k for k, step in enumerate(steps) if step.rank in early_ranks})


def _ranks(steps: Sequence[Step]) -> set[float]:
    return {step.rank for step in steps}


def _are_final_and_equally_long(readouts: Sequence[Step], steps: Sequence[Step]) -> bool:
    """Whether all readouts have one length, and no later step uses their qubits or bits.

    This is true of most static circuits. When it is true, a readout can be delayed to join its
    layer without moving any other step.
    """
    last = {wire: step.rank for step in steps for wire in step.qubits + step.holds}
    are_last = all(
        last[wire] == step.rank for step in readouts for wire in step.qubits + step.holds
    )
    return are_last and len({step.length for step in readouts}) < 2


def with_latency(steps: Sequence[Step], latency: int) -> Iterator[Step]:
    """Yield the steps, and insert a pause between each measurement and the first test of its bit.

    The pause is a step with no instruction, which holds the bit for the time ``latency``. A step of
    unknown length that uses the bit counts as a test.
    """
    pending_bits: dict[Hashable, None] = {}
    for step in steps:
        if step.is_untimed or step.item.name == "if_else":
            for bit in [bit for bit in (*step.holds, *step.reads) if bit in pending_bits]:
                del pending_bits[bit]
                yield Step(None, (), latency, rank=-1, holds=(bit,))
        if step.item.clbits and _measures(step):
            pending_bits.update(dict.fromkeys(step.item.clbits))
        yield step


def _measures(step: Step) -> bool:
    """Whether a step is a measurement, or is control flow that contains a measurement."""
    blocks = step.item.operation.blocks if step.item.is_control_flow() else ()
    names = [operation.name for block in blocks for operation, _ in instructions(block)]
    return any(name.startswith("measure") for name in (step.item.name, *names))


def _grouped_into_layers(readouts: Sequence[Step]) -> dict[float, list[Step]]:
    """Group the readouts that overlap in time into layers.

    Each layer has a *leader*, the readout that starts last. The layer's other readouts are those
    still running when the leader starts. The result maps each leader's rank to the list of the
    layer's readouts, with the leader first.
    """
    layers: list[list[Step]] = []
    for step in sorted(readouts, key=lambda step: -step.start):
        if layers and step.end > layers[-1][0].start:
            layers[-1].append(step)
        else:
            layers.append([step])
    return {layer[0].rank: layer for layer in layers}


def _with_rule_wires(draft: Sequence[Step], layers: dict[float, list[Step]]) -> list[Step]:
    """The draft's steps in order of time, with each layer merged into one step.

    The dummy wires ``_FENCE`` and ``_READOUT`` are added to the steps. With these wires, ordinary
    scheduling obeys the device's rules.
    """
    in_layers = {step.rank for layer in layers.values() for step in layer}
    steps = []
    for step in draft:
        if step.item is None or step.item.name == "delay":  # A delay may cross a fence.
            steps.append(step._replace(holds=(*step.holds, _FENCE)) if step.is_untimed else step)
        elif (
            step.is_untimed or step.item.name == "if_else" or (_is_reset(step) and not step.length)
        ):
            steps.append(step._replace(holds=(*step.holds, _FENCE)))
        elif step.rank not in in_layers:
            steps.append(step._replace(reads=(*step.reads, _FENCE)))
    for rank, layer in layers.items():
        qubits = tuple(qubit for step in layer for qubit in step.qubits)
        holds = (*(bit for step in layer for bit in step.holds), _READOUT)
        length = max(step.length for step in layer)
        steps.append(Step(None, qubits, length, 0, layer[0].start, rank, holds, (_FENCE,)))
        if any(map(_is_reset, layer)):
            steps.append(Step(None, qubits, 0, 0, layer[0].start, -1, (*holds, _FENCE)))
    return sorted(steps, key=lambda step: step.start)


def _padded_to_layer(layer: Step, member: Step) -> Step:
    """Give the readout ``member`` the start and the length of its layer."""
    padding = member.padding + layer.length - member.length
    return member._replace(start=layer.start, length=layer.length, padding=padding)
