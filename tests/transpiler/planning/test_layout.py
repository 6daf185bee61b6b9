"""Layouts around dead gates, and for large circuits."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import rustworkx
from qiskit import QuantumCircuit, qasm3
from qiskit.transpiler import InstructionProperties
from reference import snapshot
from waiting import bell, device, placed

import qiskit_robust_qec as rq
from qiskit_robust_qec.transpiler.planning._embedding import cheap_embeddings


def chain(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    circuit.measure_all()
    return circuit


def repetition_code(distance, rounds):
    width = 2 * distance - 1
    data, checks = range(0, width, 2), range(1, width, 2)
    circuit = QuantumCircuit(width, width)
    circuit.x(data)
    for _ in range(rounds):
        for side in (-1, 1):
            circuit.cx([check + side for check in checks], checks)
        circuit.measure(checks, checks)
        circuit.reset(checks)
    circuit.measure(data, data)
    return circuit


def dead_gates(circuit, target):
    places = {(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data}
    return [(name, on) for name, on in places if name == "cz" and target[name][on].error == 1]


@pytest.mark.parametrize("fault", ["cz", "sx", "measure", "cz in a branch"])
def test_a_given_layout_on_a_dead_instruction_gets_a_warning(fault):
    target, circuit, name = device(4), QuantumCircuit(4, 1), fault.split()[0]
    circuit.sx(1)
    circuit.measure(1, 0)
    if fault == "cz":
        circuit.cz(1, 0)
    with circuit.if_test((0, 1)):
        circuit.cz(1, 0) if "branch" in fault else circuit.sx(0)
    qubits = (1, 0) if name == "cz" else (1,)
    target.update_instruction_properties(name, qubits, InstructionProperties(1e-7, 1))
    with pytest.warns(rq.NoiseWarning) as caught:
        rq.protect_circuit(circuit, target, min_acceptance=1)
    assert any(f"lists {name} on" in str(one.message) for one in caught)


def test_swaps_go_around_a_dead_coupler_where_no_layout_avoids_it():
    target, circuit = device(3, all_pairs=True), QuantumCircuit(3)
    for pair in itertools.combinations(range(3), 2):
        circuit.h(range(3))
        circuit.cz(*pair)
    circuit.measure_all()
    for pair in {(0, 1), (1, 0)} & target["cz"].keys():
        target.update_instruction_properties("cz", pair, InstructionProperties(68e-9, 1))
    assert not dead_gates(rq.protect_circuit(circuit, target, min_acceptance=1), target)


def test_a_circuit_of_over_forty_qubits_is_moved_off_a_short_lived_one():
    backend = snapshot("FakeBoston")
    protected = rq.protect_circuit(repetition_code(25, 3), backend, min_acceptance=1)
    data = protected.layout.final_index_layout()[::2]
    assert min(backend.target.qubit_properties[qubit].t1 for qubit in data) > 1e-4


@pytest.mark.parametrize(
    "edges", [[(0, 1), (1, 2), (2, 3)], [(0, 1), (1, 2), (2, 3), (3, 0), (2, 4)]]
)
def test_the_beam_finds_the_cheapest_of_all_embeddings_of_a_small_graph(edges):
    rng, grid, shape = (
        np.random.default_rng(0),
        rustworkx.generators.grid_graph(3, 4),
        rustworkx.PyGraph(),
    )
    shape.extend_from_edge_list(edges)
    own, shared = rng.random((5, 12)), rng.random((12, 12))
    shared += shared.T

    def cost(places):
        pairs = sum(shared[places[a], places[b]] for a, b in edges)
        return pairs + sum(own[node, place] for node, place in places.items())

    found = cheap_embeddings(shape, grid, lambda *at: own[at], lambda a, b, *on: shared[on])
    every = rustworkx.vf2_mapping(grid, shape, subgraph=True, induced=False)
    assert all(grid.has_edge(places[a], places[b]) for places in found for a, b in edges)
    assert cost(found[0]) == pytest.approx(min(cost({v: k for k, v in m.items()}) for m in every))


@pytest.mark.slow
def test_a_long_chain_on_fez_avoids_its_dead_couplers():
    backend = snapshot("FakeFez")
    assert not dead_gates(rq.protect_circuit(chain(98), backend, min_acceptance=1), backend.target)
    with pytest.warns(rq.NoiseWarning, match="cz on pair 2[78]-2[78] as out of order"):
        rq.protect_circuit(placed(bell(), backend.target, [27, 28]), backend)


@pytest.mark.slow
def test_asking_for_checks_does_not_lose_the_layout_that_suits_the_codes():
    backend = snapshot("FakeBoston")
    circuit = qasm3.load(Path(__file__).parents[3] / "examples" / "fourier.qasm")
    without, with_checks = (
        rq.protect_circuit(circuit, backend, checks=checks, max_helpers=4).metadata["protection"]
        for checks in (False, True)
    )
    assert with_checks["total_error"]["protected"] <= without["total_error"]["protected"]
