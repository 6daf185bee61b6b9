"""Simulate a rough device without sampling, and with none of the package's code, to judge it.

    from benchmarks.rough import SMOOTH, Effects, distribution, memory_figures, wrong_and_kept

    wrong, kept = wrong_and_kept(isa_circuit, backend, "1011")
    probabilities = distribution(isa_circuit, backend, effects=Effects(detuning=0))
    figures = memory_figures(
        trained.circuit(),
        trained.qubits,
        trained.input_qubit,
        trained.output_qubit,
        trained.decoder,
        backend,
    )  # .infidelity, .acceptance, .infidelity_by_run, .acceptance_by_run

The rough device has Aer's gate model and, from the first gate to the last, relaxation of every
waiting qubit, the snapshot's ZZ, a detuning of ±8 kHz, and X and √X pulses that are off by ±1%.
A qubit may start in |1⟩, or decay just before it is read. Both are part of the listed readout
errors, so preparing a qubit and reading it gives those errors. A reset fails as often as a readout.
An ``if_else`` starts no earlier than 0.6 µs after the measurements that it tests have ended.

`Effects` changes or switches off each. `SMOOTH` leaves Aer's model, and `NOISELESS` nothing.
A run fixes each qubit's two signs, and the figures pool the runs.
``Effects(runs="pair")`` pools just two, which is much quicker for a wide circuit.

Each instruction starts as soon as its qubits and bits are free, so write the delays of any other
schedule. A gate acts at its middle, a measurement at its start and a reset at its end. Apart from
the decay just before it is read, a qubit does not relax during a measurement. A qubit that has only
delays and barriers is not simulated. ZZ acts in slices that end at every pulse. A pair gathers none
during its own two-qubit gate, which was calibrated with it. Where a snapshot lists no ZZ for a
coupled pair, a usual value is assumed.

The state is a real tensor of Pauli expectation values, with one axis for each qubit in the order
I, Z, X, Y. So an axis can be cut to 2 entries while its qubit is classical, and 1 to trace it out.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.rough_noise import NOISELESS, ROUGH, SMOOTH, Device, Effects, transfer_matrix
from benchmarks.rough_steps import REFERENCE, fused, steps_of, with_readings_as_axes
from benchmarks.rough_timeline import Timeline

__all__ = [
    "NOISELESS",
    "ROUGH",
    "SMOOTH",
    "Effects",
    "MemoryFigures",
    "distribution",
    "memory_figures",
    "wrong_and_kept",
]

_WRONG = "wrong"
_PAULIS = {"I": [[1, 0], [0, 1]], "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]]}
_PAULIS["Z"] = [[1, 0], [0, -1]]


@dataclass(frozen=True)
class MemoryFigures:
    """The process infidelity of the kept shots and the share kept, pooled and for each run."""

    infidelity: float
    acceptance: float
    infidelity_by_run: np.ndarray
    acceptance_by_run: np.ndarray


def wrong_and_kept(circuit, backend, right_answer, *, effects=ROUGH):
    """Return the share of wrong answers among the kept shots, and the share of shots kept.

    A shot is kept if its register ``flags``, where there is one, is all zeros. ``right_answer``
    gives the other bits as Qiskit prints them. ``backend`` may be a `Target`.
    """
    flags = [bit for register in circuit.cregs if register.name == "flags" for bit in register]
    others = [bit for bit in circuit.clbits if bit not in flags]
    digits = right_answer.replace(" ", "")[::-1]
    if len(digits) != len(others) or set(digits) - {"0", "1"}:
        raise ValueError(f"The answer must have {len(others)} bits, but is {right_answer!r}.")
    answer = {bit: int(digit) for bit, digit in zip(others, digits, strict=True)}
    branches = _simulate(circuit, backend, effects, flags=flags, answer=answer)
    kept = sum(state.mean() for state in branches.values())
    wrong = sum(state.mean() for ones, state in branches.items() if _WRONG in ones)
    return (float(wrong / kept) if kept > 0 else float("nan")), float(kept)


def distribution(circuit, backend, *, effects=ROUGH):
    """Return each outcome's probability, under keys like those of Qiskit's counts, flags too."""
    branches = _simulate(circuit, backend, effects, reported=circuit.clbits)
    registers = circuit.cregs
    if [bit for register in registers for bit in register] != list(circuit.clbits):
        registers = [circuit.clbits]
    return {
        " ".join(_printed(register, ones) for register in registers[::-1]): float(state.mean())
        for ones, state in branches.items()
    }


def memory_figures(
    circuit_on_wires, qubits, input_wire, output_wire, decoder, backend, *, effects=ROUGH
):
    """Return the `MemoryFigures` of a circuit whose wire ``i`` runs on ``qubits[i]``.

    ``decoder`` maps each printed syndrome to the Pauli that corrects the data, or to None to reject
    the shot. A circuit with ``if_else`` applies the corrections itself. With no decoder, every shot
    is kept as it is. The data are there from time zero to the last instruction on ``output_wire``,
    and are not read. They have no preparation error.
    """
    bits = circuit_on_wires.clbits
    branches = _simulate(
        circuit_on_wires,
        backend,
        effects,
        reported=bits,
        qubits=qubits,
        memory=(qubits[input_wire], qubits[output_wire]),
    )
    corrected = "if_else" in circuit_on_wires.count_ops()
    kept = 0.0
    faithful = 0.0
    for ones, state in branches.items():
        correction = decoder[_printed(bits, ones)] if decoder and bits else "I"
        if correction is not None:
            channel = state.reshape(-1, 4, 4)
            signs = np.diag(transfer_matrix(np.array(_PAULIS["I" if corrected else correction])))
            kept = kept + channel[:, 0, 0]
            faithful = faithful + np.einsum("rii,i->r", channel, signs) / 4
    return MemoryFigures(
        infidelity=float(1 - np.sum(faithful) / np.sum(kept)),
        acceptance=float(np.mean(kept)),
        infidelity_by_run=1 - faithful / kept,
        acceptance_by_run=kept,
    )


def _printed(bits, ones):
    return "".join("1" if bit in ones else "0" for bit in list(bits)[::-1])


def _simulate(
    circuit, backend, effects, *, flags=(), answer=None, reported=(), qubits=None, memory=()
):
    """Return the final state of every run, for each set of the bits that are 1."""
    answer = answer or {}
    target = getattr(backend, "target", backend)
    timeline = Timeline(circuit, target, qubits, effects.feed_forward_latency)
    active = sorted({q for event in timeline.events for q in event.qubits} | set(memory))
    device = Device(backend, active, effects)
    large = len(active) + bool(memory) > 7
    steps = steps_of(timeline, device, memory)
    final = {}
    if reported and not memory:
        steps, final = with_readings_as_axes(steps)
    reported = set(reported) - set(final.values())
    steps = fused(steps, width=3 if large else 2)

    last_write = {step.writes: index for index, step in enumerate(steps)}
    last_use = {bit: index for index, step in enumerate(steps) for bit in step.bits}
    # A large state is quickest one run at a time, as it then stays in the cache.
    batch = 1 if large else device.runs
    unwritten = any(value and bit not in last_write for bit, value in answer.items())
    start = frozenset([_WRONG] if unwritten else [])
    states = {(first, start): np.ones(batch) for first in range(0, device.runs, batch)}
    sizes = {}
    scratch = np.empty(batch * 4 ** (len(active) + bool(memory)) if len(active) <= 12 else 0)
    for index, step in enumerate(steps):
        settled = last_write[step.writes] == index
        forgotten = {bit for bit in step.bits if last_use[bit] == index and bit not in reported}
        apply, sizes = _applier(step, sizes, device.runs, scratch)
        following = {}
        while states:
            (first, ones), state = states.popitem()
            for choice, after in step.outcomes(ones):
                if settled and step.writes in flags and step.writes in after:
                    continue
                if settled and step.writes in answer:
                    wrong = (step.writes in after) != answer[step.writes]
                    after = after | {_WRONG} if wrong else after
                result = apply(choice, state, slice(first, first + batch))
                if step.writes is not None and np.abs(result).max() < 1e-15:
                    continue
                key = (first, after - forgotten)
                following[key] = following[key] + result if key in following else result
        states = following

    assert set(sizes) == ({memory[1], REFERENCE} if memory else set(final))
    ends = defaultdict(lambda: np.zeros((device.runs, np.prod(list(sizes.values()), dtype=int))))
    for (first, ones), state in states.items():
        ends[ones][first : first + batch] = state.reshape(batch, -1)
    if not final:
        return ends
    bits = [final[qubit] for qubit in sizes]
    readings = [
        frozenset(itertools.compress(bits, values))
        for values in itertools.product([0, 1], repeat=len(bits))
    ]
    return {
        ones | readings[index]: chances[:, index]
        for ones, chances in ends.items()
        for index in np.flatnonzero(chances.max(axis=0) >= 1e-15)
    }


def _applier(step, sizes, runs, scratch):
    """Return a function that applies one of a step's matrices, and the axes that it leaves.

    Fresh memory is slow, so it works in ``scratch``, and overwrites a state that does not branch.
    """
    if not step.qubits:
        return (lambda choice, state, chosen_runs: state), sizes
    axes = list(sizes)
    rest = [q for q in axes if q not in step.qubits]
    order = [0] + [1 + axes.index(q) for q in (*step.qubits, *rest) if q in sizes]
    before = [sizes.get(q, 1) for q in step.qubits]
    cut = (slice(None), *(slice(size) for size in (*step.sizes, *before)))
    matrices = []
    for matrix in step.matrices():
        tensor = matrix.reshape(-1, *[4] * (2 * len(step.qubits)))[cut]
        small = np.ascontiguousarray(tensor).reshape(len(tensor), -1, np.prod(before))
        matrices.append(np.broadcast_to(small, (runs, *small.shape[1:])))
    shape = list(sizes.values())

    def apply(choice, state, chosen_runs):
        matrix = matrices[choice][chosen_runs]
        moved = state.reshape(len(state), *shape).transpose(order)
        out = None
        if state.size <= scratch.size:
            copy = scratch[: state.size].reshape(moved.shape)
            copy[...] = moved
            moved = copy
            if step.writes is None and matrix.shape[1] == matrix.shape[2]:
                out = state.reshape(len(state), matrix.shape[1], -1)
        return np.matmul(matrix, moved.reshape(len(state), matrix.shape[2], -1), out=out)

    after = {q: size for q, size in zip(step.qubits, step.sizes, strict=True) if size > 1}
    return apply, after | {q: sizes[q] for q in rest}
