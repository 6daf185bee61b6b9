"""The second forms of measurement and reset."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.transpiler import InstructionProperties
from reference import line_target

from qiskit_robust_qec.devices._aer import SimulatedBackend
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices._patch import QubitPatch
from qiskit_robust_qec.devices.idling._decoupling import no_pulses
from qiskit_robust_qec.devices.idling._device_noise import DeviceNoise
from qiskit_robust_qec.schedules._exact_evolution import ExactEvolution


def with_second_forms(duration, error):
    target = line_target([(1e-4, 1e-4)] * 2, readout=(2e-6, 0.01), dynamic=True)
    for name, bits, listed in (("measure_2", 1, error), ("reset_2", 0, None)):
        properties = {(0,): InstructionProperties(duration, listed)}
        target.add_instruction(Instruction(name, 1, bits, []), properties)
    return target


# Here a microsecond of waiting costs 0.0075.
@pytest.mark.parametrize(
    ("duration", "error", "name"),
    [
        (1e-6, 0.017, "measure_2"),
        (1e-6, 0.018, "measure"),
        (3e-6, 0.002, "measure_2"),
        (3e-6, 0.003, "measure"),
        (2e-6, 0.01, "measure"),
        (1e-6, None, "measure"),
        (None, 0.001, "measure"),
        (1e-6, 1.0, "measure"),
    ],
)
def test_a_second_form_serves_where_error_and_wait_cost_less(duration, error, name):
    chip = Chip(with_second_forms(duration, error))
    assert chip.mid_circuit_names(0).measure == name
    assert chip.mid_circuit_names(1) == ("measure", "reset")


def test_each_form_has_its_own_error_on_aer_and_in_the_prediction():
    target = with_second_forms(1e-6, 0.2)
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.append(target.operation_from_name("measure_2"), [0], [0])
    circuit.append(target.operation_from_name("reset_2"), [0])
    circuit.measure(0, 1)
    expected = np.kron([0.99, 0.01], [0.2, 0.8])
    job = SimulatedBackend(target, "line").run(circuit, shots=4000, seed_simulator=0)
    counts = job.result().get_counts()
    assert [counts[f"{k:02b}"] / 4000 for k in range(4)] == pytest.approx(expected, abs=0.02)
    evolution = ExactEvolution(QubitPatch(target, [0, 1]), 1, DeviceNoise(), no_pulses(2))
    evolution.run(circuit)
    assert [evolution.logical_maps(1)[k][..., 0, 0].mean() for k in range(4)] == pytest.approx(
        expected
    )
