"""Trained circuits keep their start times under IBM's scheduling passes."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit import QuantumCircuit, QuantumRegister
from reference import snapshot

import qiskit_robust_qec as rq
from benchmarks.rough import Timeline
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.experiments.memory._circuits import MemoryCircuits

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
SAVED = Path(__file__).parents[1] / "fixtures" / "circuits_v3.rqec"


def starts(circuit, backend):
    found = defaultdict(list)
    for event in Timeline(circuit, backend.target, latency=0.6e-6).events:
        found[event.qubits].append((event.kind, event.start))
    return found


def mixed_line(backend):
    """Three qubits in a line whose ends are read by different instructions, if there are any."""
    chip, graph = Chip(backend), backend.coupling_map
    lines = [(a, b, c) for a, b in graph for c in graph.neighbors(b) if c != a]
    lines = [line for line in lines if chip.connects(line)]
    return max(lines, key=lambda line: len({chip.mid_circuit_names(q) for q in line[::2]}))


@pytest.mark.parametrize("feed_forward", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "FakePittsburgh",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("FakeBoston", "FakeFez")),
    ],
)
def test_ibms_passes_move_nothing(name, feed_forward):
    backend, trained = snapshot(name), rq.load(SAVED)
    from benchmarks.ibm_passes import after_ibm_scheduling

    line = mixed_line(backend)
    native = trained._native if feed_forward else replace(trained._native, feed_forward=None)
    trained = replace(trained, qubits=line, _native=native)
    assert trained.measured_qubits == (0, 2)
    own = trained.circuit(backend=backend)
    own = QuantumCircuit(QuantumRegister(backend.num_qubits, "q"), *own.cregs).compose(own, line)
    for circuit in (own, MemoryCircuits(trained, backend, None, None, 2, None).circuits[2]):
        for method in ("asap", "alap"):
            moved = after_ibm_scheduling(circuit, backend, method)
            assert starts(moved, backend) == starts(circuit, backend)
