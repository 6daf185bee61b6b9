"""A memory experiment for any sampler, on a simulator or a device."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array, dagger
from ..design._design import Design
from ..devices._chip import BackendLike
from ..devices._device import Device
from ..devices._timing import allowed_delay
from ..noise._relaxation import from_backend
from ..noise._tallies import BASES, PREPARATIONS
from ..simulation._program import Program, code_width
from ..synthesis._synthesis import Circuits
from ..training._training import TrainedCircuits
from ._jobs import Runner


@dataclass(frozen=True, eq=False)
class MemoryResult:
    """Sampled process fidelities, corrected for readout error.

    Attributes:
        fidelity: The estimate for the encoded qubit.
        interval: Its confidence interval, which covers shot noise alone.
        bare_fidelity: The estimate for the bare qubit, over the same total idle time.
        bare_interval: Its confidence interval.
        bare_qubit: The physical qubit with the best calibration, which served as the bare one.
        duration: The idle time of one round, in seconds, as the device's granularity allows it.
        circuits: The circuits that ran: six states and two readout references for the code, then
            the same for the bare qubit.
        counts: How often each circuit gave 0 and 1.
    """

    fidelity: float
    interval: tuple[float, float]
    bare_fidelity: float
    bare_interval: tuple[float, float]
    bare_qubit: int
    duration: float
    circuits: tuple[QuantumCircuit, ...]
    counts: tuple[tuple[int, int], ...]


def memory_experiment(
    design: Design | TrainedCircuits,
    sampler: Any,
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float,
    rounds: int = 1,
    shots: int = 4000,
    confidence: float = 0.95,
    circuits: Circuits | None = None,
) -> MemoryResult:
    """Store each of the six Pauli eigenstates, with the code and without, and measure it.

    Args:
        design: A design for one logical qubit, or trained circuits.
        sampler: Any ``BaseSamplerV2`` that runs circuits for ``backend``.
        backend: The device whose instructions and timing the circuits must fit.
        qubits: The physical qubit for each wire, recovery ancillas last.
        duration: The idle time of one round, in seconds.
        rounds: How often to encode, wait and recover. The other qubits are reset in between.
        shots: The shots for each of the 16 circuits.
        confidence: The level of the intervals.
        circuits: The design's circuits for this device, such as a dynamic form.
    """
    rounds, shots = _checks.integer(rounds, "rounds", 1), _checks.integer(shots, "shots", 1)
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    if not callable(getattr(sampler, "run", None)) or hasattr(sampler, "target"):
        raise InputError(f"sampler must be a BaseSamplerV2, but is a {type(sampler).__name__}.")
    program, device = Program.on_device(design, backend, qubits, circuits)
    if len(program.inputs) > 1:
        raise InputError(
            f"The experiment stores one qubit, and the design has {len(program.inputs)}."
        )
    if rounds > 1 and not device.chip.offers("reset"):
        raise InputError("Several rounds need a reset instruction, and this backend has none.")
    duration = allowed_delay(device.chip, duration)
    idle = from_backend(backend, device.qubits[: code_width(design)], duration=duration)
    best = int(np.argmax([(np.abs(np.einsum("eii->e", f)) ** 2).sum() for f in idle.factors]))
    bare = QuantumCircuit(len(device.qubits))
    device.delay(bare, best, rounds * duration)
    ideal = np.linalg.matrix_power(program.target, rounds)
    ends = program.inputs[0], program.outputs[0]
    batch = _experiments(device, _rounds(program, device, duration, rounds), ends, ideal)
    batch += _experiments(device, bare, (best, best), np.eye(2))
    runner = Runner(device.chip, sampler)
    outcomes = runner.run(runner.plan(len(batch), shots), batch, lambda: None)
    counts = np.zeros((len(batch), 2), int)
    for row, circuit, outcome in zip(counts, batch, outcomes, strict=True):
        for bits, count in outcome.items():
            row[bits >> circuit.num_clbits - 1] += count
    return MemoryResult(
        *_estimate(counts[:8], level),
        *_estimate(counts[8:], level),
        device.qubits[best],
        duration,
        tuple(batch),
        tuple((int(zeros), int(ones)) for zeros, ones in counts),
    )


def _rounds(program: Program, device: Device, duration: float, rounds: int) -> QuantumCircuit:
    width, (start,), (end,) = len(device.qubits), program.inputs, program.outputs
    body = QuantumCircuit(width)
    body.add_register(*program.recovery.cregs)
    for count in range(rounds):
        if count:
            between = QuantumCircuit(width)
            for a, b in itertools.pairwise(device.path(end, start)):
                between.swap(a, b)
            between.reset([wire for wire in range(width) if wire != start])
            body.compose(device.scheduled(device.native(between)), inplace=True)
            body.barrier()
        body.compose(program.encoder, inplace=True)
        body.barrier()
        for wire in range(width):
            device.delay(body, wire, duration)
        body.barrier()
        body.compose(program.recovery, inplace=True)
        body.barrier()
    return body


def _experiments(
    device: Device, body: QuantumCircuit, ends: tuple[int, int], ideal: Array
) -> list[QuantumCircuit]:
    """Six circuits around ``body``, and two that only prepare and read 0 and 1."""

    def around(middle: QuantumCircuit, wire: int, first: Array, last: Array) -> QuantumCircuit:
        circuit = QuantumCircuit(device.width)
        circuit.add_register(*middle.cregs, memory := ClassicalRegister(1, "memory"))
        turns = [QuantumCircuit(device.width) for _ in range(2)]
        turns[0].unitary(first, wire)
        turns[1].unitary(last, ends[1])
        for part in (device.native(turns[0]), middle, device.native(turns[1])):
            circuit.compose(part, range(device.width), range(part.num_clbits), inplace=True)
            circuit.barrier()
        circuit.measure(ends[1], memory)
        physical = QuantumCircuit(QuantumRegister(device.chip.num_qubits, "q"), *circuit.cregs)
        return physical.compose(device.scheduled(circuit), device.qubits)

    bits, nothing = PREPARATIONS[:2], QuantumCircuit(len(device.qubits))
    states = [
        around(body, ends[0], basis @ bit, dagger(ideal @ basis)) for basis in BASES for bit in bits
    ]
    return states + [around(nothing, ends[1], bit, np.eye(2)) for bit in bits]


def _estimate(counts: Array, level: float) -> tuple[float, tuple[float, float]]:
    """``(1 + Σ_P contrast_P / readout contrast) / 4``, with an interval by the delta method."""
    shots = counts.sum(axis=1)
    zeros, smoothed = counts[:, 0] / shots, (counts[:, 0] + 1) / (shots + 2)
    variances = smoothed * (1 - smoothed) / shots
    signal, readout = zeros[0:6:2].sum() - zeros[1:6:2].sum(), zeros[6] - zeros[7]
    if readout < 0.05:
        raise InputError(
            f"The readout barely tells 0 from 1 (contrast {readout:.2g}). Choose other qubits. "
            f"The counts were {counts.tolist()}."
        )
    ratio = signal / readout
    spread = np.sqrt(variances[:6].sum() + ratio**2 * variances[6:].sum()) / readout / 4
    value, half = float(1 + ratio) / 4, float(scipy.stats.norm.ppf((1 + level) / 2) * spread)
    return value, (value - half, value + half)
