"""A user's own decoupling with stretches."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import BoxOp, Duration
from qiskit.circuit.classical import expr
from waiting import assert_ibm_moves_nothing, assert_same_outcomes, device, placed, record

import qiskit_robust_qec as rq

TARGET = device(3, dt=4e-9)
TARGET.add_instruction(BoxOp, name="box")


def beside_a_readout(pulses, stretched=True, fixed=None):
    """Qubit 0 waits in |+⟩, with these pulses, while qubit 1 is read."""
    circuit = QuantumCircuit(2, 2)
    stretch = circuit.add_stretch("s") if stretched else None
    circuit.h([0, 1])
    circuit.barrier()
    circuit.measure(1, 1)
    for pulse in [None, *pulses]:
        if pulse:
            getattr(circuit, pulse)(0)
        if stretched:
            length = expr.mul(stretch, 2)
            circuit.delay(length if fixed is None else expr.add(length, fixed), 0)
    circuit.barrier()
    circuit.ry(0.4, 0)
    circuit.measure(0, 0)
    return circuit


WAYS_IN = {
    "no layout": lambda c: rq.protect_circuit(c, TARGET),
    "laid out": lambda c: rq.protect_circuit(placed(c, TARGET, [1, 0]), TARGET),
    "plugin": lambda c: transpile(c, target=TARGET, scheduling_method="protect", seed_transpiler=0),
}


@pytest.mark.filterwarnings("error:The length of")
@pytest.mark.parametrize("way", WAYS_IN)
@pytest.mark.parametrize("pulses", ["xx", "xyxy"])
def test_our_decoupling_takes_the_place_of_a_sequence(pulses, way):
    protected = WAYS_IN[way](beside_a_readout(pulses))
    assert not protected.num_stretches
    (wait,) = record(protected)["waits"]
    assert wait["end"] - wait["start"] > 1e-6 and wait["method"] != "plain"
    assert_ibm_moves_nothing(protected, TARGET)


@pytest.mark.parametrize("pulses", ["x", "xy", "xxh", "xyxy"])
def test_pulses_that_do_not_cancel_still_act(pulses):
    expected = placed(beside_a_readout(pulses, stretched=False), TARGET, [0, 1])
    assert_same_outcomes(expected, rq.protect_circuit(beside_a_readout(pulses), TARGET), TARGET)


def test_the_fixed_part_of_a_stretched_delay_is_kept():
    protected = rq.protect_circuit(beside_a_readout("xx", fixed=Duration.us(2)), TARGET)
    wait = max(record(protected)["waits"], key=lambda wait: wait["end"] - wait["start"])
    assert wait["end"] - wait["start"] == pytest.approx(6e-6, rel=0.02)


def test_a_sequence_in_a_box_stays_in_one_piece():
    circuit = QuantumCircuit(3, 1)
    stretch = circuit.add_stretch("s")
    with circuit.box():
        circuit.measure(1, 0)
        for _ in range(2):
            circuit.delay(stretch, 0)
            circuit.x(0)
    with pytest.warns(rq.NoiseWarning, match="length of box is not known") as caught:
        protected = rq.protect_circuit(circuit, TARGET)
    assert protected.get_instructions("box") == circuit.get_instructions("box")
    assert protected.has_stretch("s") and "Bind" not in str(caught[0].message)
