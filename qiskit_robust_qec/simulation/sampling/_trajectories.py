"""Sample shots with Aer's state-vector method, which draws random errors anew in each shot.

This method is used when a density matrix would be too large, because there are many qubits or many
mid-circuit measurements. Aer tries a channel's Kraus operators in order until it selects one. To
save time, this module lists the likeliest operator first.

The signs of the qubits' detunings and pulse errors are unknown, and a *run* is one choice of those
signs. Each run is a separate circuit for Aer.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, IfElseOp, Instruction, Measure

from ...core._linalg import Array
from ...devices._readout import ReadoutConfusion
from ._aer_runs import run_on_aer
from ._channels import Channel, Reading, fused, superoperators

# A Kraus operator whose squared Frobenius norm is below this value is dropped as rounding error.
_LEAST_WEIGHT = 1e-12


def sample_trajectories(
    steps: Iterable[Channel | Reading],
    qubits: int,
    runs: int,
    shots: int,
    generator: np.random.Generator,
) -> dict[int, Array]:
    """Draw the shots, and map each measured bit's number to its value in every shot.

    Each shot is assigned to a random run. ``qubits`` is the number of qubits that the steps act on.
    """
    merged = fused(_with_perfect_readings(steps, qubits))
    forms = [
        _kraus_instructions(step) if isinstance(step, Channel) else [Measure()] for step in merged
    ]
    written = sorted({step.bit for step in merged if isinstance(step, Reading)})
    run_of_shot, outcomes = generator.integers(runs, size=shots), np.zeros(shots, object)
    for run, count in zip(*np.unique(run_of_shot, return_counts=True), strict=True):
        circuit = _circuit(merged, [own[run % len(own)] for own in forms])
        # Aer seeds its shots with consecutive numbers. The seeds of different runs must therefore
        # lie far apart, or the runs would share random numbers.
        seed = int(generator.integers(2**62))
        result = run_on_aer([circuit], shots=int(count), seed_simulator=seed)
        counts = result.data(0)["counts"]
        drawn = np.repeat(np.array([int(key, 16) for key in counts], object), [*counts.values()])
        outcomes[run_of_shot == run] = generator.permutation(drawn)
    return {bit: (outcomes >> bit & 1).astype(bool) for bit in written}


def _with_perfect_readings(
    steps: Iterable[Channel | Reading], spare: int
) -> Iterator[Channel | Reading]:
    """Replace each noisy measurement by a channel and a perfect measurement.

    A qubit can have two measurement instructions with different errors, such as IBM's ``measure``
    and ``measure_2``. Aer allows only one readout error for each qubit, so Aer's own readout errors
    cannot be used. ``spare`` is an extra qubit that briefly holds the result of each mid-circuit
    measurement.
    """
    for step in steps:
        if isinstance(step, Reading):
            yield (channel := step.as_channel(spare))
            step = step._replace(wires=channel.wires[-1:], errors=ReadoutConfusion(0.0, 0.0))
        yield step


def _kraus_instructions(channel: Channel) -> list[Instruction]:
    """Return the channel as one Kraus instruction for each run.

    The operators are computed here, because Qiskit's own conversion would drop weak terms.
    """
    size = 2 ** len(channel.wires)
    tensor = superoperators(channel).reshape(-1, size, size, size, size)
    weights, vectors = np.linalg.eigh(tensor.transpose(0, 2, 4, 1, 3).reshape(-1, size**2, size**2))
    scaled = vectors * np.sqrt(weights.clip(0))[:, None, :]
    operators = scaled.swapaxes(1, 2).reshape(-1, size**2, size, size)
    return [
        Instruction("kraus", len(channel.wires), 0, list(own[weight > _LEAST_WEIGHT][::-1]))
        for own, weight in zip(operators, weights, strict=True)
    ]


def _circuit(
    steps: Sequence[Channel | Reading], instructions: Sequence[Instruction]
) -> QuantumCircuit:
    bits = [step.bit for step in steps if isinstance(step, Reading)]
    bits += [bit for step in steps if step.condition for bit in step.condition.bits]
    circuit = QuantumCircuit(1 + max(max(step.wires) for step in steps), 1 + max(bits))
    for step, instruction in zip(steps, instructions, strict=True):
        qubits = [circuit.qubits[wire] for wire in step.wires]
        clbits = [circuit.clbits[step.bit]] if isinstance(step, Reading) else []
        item = CircuitInstruction(instruction, qubits, clbits)
        if step.condition is not None:
            tested = [circuit.clbits[bit] for bit in step.condition.bits]
            block = QuantumCircuit(qubits, list(dict.fromkeys([*clbits, *tested])))
            block._append(item)
            branch = IfElseOp(step.condition.expression(circuit.clbits), block)
            item = CircuitInstruction(branch, qubits, block.clbits)
        circuit._append(item)
    return circuit
