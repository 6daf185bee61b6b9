"""Devices and circuits with long waits, and independent checks of a protected circuit."""

from collections import defaultdict

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from reference import line_target

from benchmarks import rough

FIGURES = {"pulse": (32e-9, 2e-4), "length": 68e-9, "readout": (1.1e-6, 5e-3), "dynamic": True}


def device(count=8, dt=None, grid=1, **options):
    """Unequal qubits in a line, with good gates."""
    times = [(2e-4 + 1.7e-5 * q, 2.6e-4 - 1.1e-5 * q) for q in range(count)]
    target = line_target(times, 1e-3, **FIGURES | options)
    target.dt = dt
    target.granularity = target.pulse_alignment = target.acquire_alignment = grid
    return target


def placed(circuit, target, qubits, level=1):
    manager = generate_preset_pass_manager(
        level, target=target, initial_layout=qubits, seed_transpiler=0
    )
    manager.scheduling = None
    return manager.run(circuit)


def memory(microseconds=20):
    """A state with no symmetry waits, and is turned back to |0⟩."""
    circuit = QuantumCircuit(1, 1)
    circuit.u(1.1, 0.4, 0, 0)
    circuit.delay(microseconds, 0, unit="us")
    circuit.u(-1.1, 0, -0.4, 0)
    circuit.measure(0, 0)
    return circuit


def bell(microseconds=10):
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.delay(microseconds, unit="us")
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    return circuit


def record(circuit):
    return circuit.metadata["protection"]


def assert_same_outcomes(original, protected, target):
    """With no noise, no flag is raised and every outcome keeps its chance."""
    expected = rough.distribution(original, target, effects=rough.NOISELESS)
    found = defaultdict(float)
    for key, chance in rough.distribution(protected, target, effects=rough.NOISELESS).items():
        if record(protected)["helpers"]:
            flags, key = key.split(" ", 1)
            assert "1" not in flags or abs(chance) < 1e-9
        found[key] += chance
    keys = sorted({*expected, *found})
    np.testing.assert_allclose(
        [found[key] for key in keys], [expected.get(key, 0) for key in keys], atol=1e-9
    )


def assert_native_and_aligned(circuit, target):
    """The device offers every instruction, and none waits other than in a written delay."""
    timeline = rough.Timeline(circuit, target, latency=0.6e-6)
    for event in timeline.events:
        if event.operation is not None:
            operation = event.operation
            assert target.instruction_supported(operation.name, event.qubits)
            if target.dt:
                assert round(event.start * 1e-15 / target.dt) % target.acquire_alignment == 0
    starts = [
        1e-15 * (e.time if e.kind == "decide" else e.start) for e in timeline.events if not e.guard
    ]
    claimed = [
        start * (target.dt or 1)
        for item, start in zip(circuit.data, circuit.op_start_times, strict=True)
        if item.name not in ("delay", "barrier")
    ]
    np.testing.assert_allclose(starts, claimed, rtol=0, atol=1e-11)


def start_times(circuit, target):
    """Each unconditional instruction with its start in picoseconds, under the usual latency."""
    events = rough.Timeline(circuit, target, latency=0.6e-6).events
    acting = [event for event in events if event.operation is not None and not event.guard]
    return sorted((e.qubits, round(e.start / 1000), e.operation.name) for e in acting)


def assert_ibm_moves_nothing(circuit, target):
    pytest.importorskip("qiskit_ibm_runtime")
    from benchmarks.ibm_passes import after_ibm_scheduling

    for method in ("asap", "alap"):
        moved = after_ibm_scheduling(circuit, target, method)
        assert start_times(moved, target) == start_times(circuit, target), method
