"""Wrong starts, decay in readout and failed resets, against the independent simulator."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from reference import snapshot

import qiskit_robust_qec as rq
from benchmarks import rough
from qiskit_robust_qec.experiments.memory._agreement import SIGNIFICANCE, MatchingDevices
from qiskit_robust_qec.experiments.memory._circuits import MemoryCircuits
from qiskit_robust_qec.experiments.memory._outcomes import MemoryOutcomes

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
# These qubits have unequal readout errors of a few percent, and misread a 1 far more than a 0.
QUBITS, WRONG_START = [2, 3, 4], 0.01
EFFECTS = rough.Effects(zz=False, detuning=0, pulse_error=0, preparation_error=WRONG_START)


@cache
def trained(preparation_error=WRONG_START):
    """A phase-flip code, scored under the device's own relaxation."""
    backend = snapshot("FakeManilaV2")
    flip = [np.sqrt(0.75) * np.eye(2), np.sqrt(0.25) * np.diag([1, -1])]
    options = {"noise": rq.noise.from_product([flip] * 3), "max_two_qubit_gates": 4, "trials": 0}
    options |= {"duration": 44_800 * backend.dt, "seed": 0, "preparation_error": preparation_error}
    result = rq.optimize_circuits(backend, QUBITS, min_acceptance=0.4, **options)
    assert len(result.measured_qubits) == 2
    return result.evaluate(backend)


def cells_on(outcomes, effects, shots):
    backend = snapshot("FakeManilaV2")
    exact = (rough.distribution(c, backend, effects=effects) for c in outcomes.planned.circuits)
    return outcomes.counted(
        [
            Counter({int(k.replace(" ", ""), 2): round(shots * p) for k, p in own.items()})
            for own in exact
        ]
    )


def experiment(circuits, rounds):
    backend = snapshot("FakeManilaV2")
    return MemoryOutcomes(MemoryCircuits(circuits, backend, None, None, rounds, None))


def test_the_figures_and_aer_count_the_helpers_wrong_start():
    backend, result = snapshot("FakeManilaV2"), trained()
    wires = result.qubits, result.input_qubit, result.output_qubit
    circuit = result.circuit(backend=backend)
    found = rough.memory_figures(circuit, *wires, result.decoder, backend, effects=EFFECTS)
    for own in (result, rq.verify(result, backend=backend)):
        assert own.infidelity == pytest.approx(found.infidelity, rel=1e-6)
        assert own.acceptance == pytest.approx(found.acceptance, rel=1e-6)


@pytest.mark.parametrize("rounds", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_failed_reset_carries_a_syndrome_into_the_next_round(rounds):
    outcomes = experiment(trained(), rounds)
    (predicted,) = outcomes.chances_by_run(trained()._native.idle_model)
    expected, first = cells_on(outcomes, EFFECTS, 1e12) / 1e12, outcomes.circuit_of_cell == 0
    assert predicted[first] == pytest.approx(expected[first], abs=1e-9)
    # The prediction leaves out that helpers relax during the gates which prepare and read the data.
    assert predicted == pytest.approx(expected, abs=5e-5)


def test_the_figures_of_two_rounds_count_the_resets():
    backend, result = snapshot("FakeManilaV2"), trained()
    planned = experiment(result, 2).planned
    storage = result.evaluate(backend).storage
    whole = QuantumCircuit(3)
    for count in range(2):
        for part in (planned.native.encoder, storage, planned.after_storage(count)):
            whole.add_register(*part.cregs)
            whole.compose(part, range(3), part.clbits, inplace=True)
            whole.barrier()
    whole.measure(result.measured_qubits, whole.cregs[-1])
    codes = {"I": 0, "X": 1, "Y": 2, "Z": 3}
    decoder = {
        second + first: None if None in (a, b) else "IXYZ"[codes[a] ^ codes[b]]
        for first, a in result.decoder.items()
        for second, b in result.decoder.items()
    }
    wires = result.qubits, result.input_qubit, result.output_qubit
    found = rough.memory_figures(whole, *wires, decoder, backend, effects=EFFECTS)
    assert planned.predictions()[1] == pytest.approx((1 - found.infidelity, found.acceptance))


@pytest.mark.parametrize("assumed", [None, pytest.param(WRONG_START, marks=pytest.mark.slow)])
def test_a_device_agrees_with_these_effects_and_without(assumed):
    outcomes = experiment(trained(assumed), 2)
    devices = MatchingDevices(outcomes)
    for effects in (rough.SMOOTH, replace(EFFECTS, preparation_error=assumed)):
        assert devices.test(cells_on(outcomes, effects, 1e6)).p_value >= SIGNIFICANCE
