"""The reported figures against a simulation of the rough device that shares no code with them."""

import pytest
from reference import snapshot

import qiskit_robust_qec as rq
from benchmarks import rough

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")


# The rough device lets a pair's ZZ act during the pair's own gate, and the model counts it as part
# of that gate's listed error. With fixed couplers that is a few percent.
@pytest.mark.parametrize(
    ("name", "qubits", "tolerance"),
    [("FakeBoston", [22, 23, 24], 0.01), ("FakeManilaV2", [2, 3, 4], 0.08)],
)
def test_the_figures_hold_on_the_rough_device(name, qubits, tolerance):
    backend = snapshot(name)
    options = {"max_two_qubit_gates": 6, "trials": 0, "zz": True, "detuning": None, "seed": 0}
    result = rq.optimize_circuits(backend, qubits, duration=1e-5, min_acceptance=0.7, **options)
    wires = result.qubits, result.input_qubit, result.output_qubit
    found = rough.memory_figures(result.circuit(), *wires, result.decoder, backend)
    assert result.measured_qubits
    assert found.infidelity == pytest.approx(result.infidelity, rel=tolerance)
    assert found.acceptance == pytest.approx(result.acceptance, abs=2e-3)
