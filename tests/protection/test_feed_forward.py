"""The wait of feed-forward, against the independent simulator."""

from dataclasses import replace

import numpy as np
import pytest
from reference import snapshot

import qiskit_robust_qec as rq
from benchmarks import rough

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
LATENCY = 3.001e-6  # It is not on the time grid.


def test_the_figures_hold_at_the_planned_latency_and_at_any_shorter_one():
    backend = snapshot("FakeFez")
    flip = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])]
    options = {"noise": rq.noise.from_product([flip] * 3), "max_two_qubit_gates": 4, "trials": 0}
    options |= {"preparation_error": 0.03, "feed_forward_latency": LATENCY, "feed_forward": True}
    result = rq.optimize_circuits(backend, [1, 2, 3], duration=1e-5, seed=0, **options)
    # A Z takes no time. The rough device makes the data wait for any other gate that it skips.
    result = replace(result, decoder={"00": "I", "01": "I", "10": "I", "11": "Z"}).evaluate(backend)
    given = result.circuit(backend=backend), result.qubits, result.input_qubit, result.output_qubit
    effects = rough.Effects(zz=False, detuning=0, pulse_error=0, preparation_error=0.03)

    def infidelity(latency):
        own = replace(effects, feed_forward_latency=latency)
        return rough.memory_figures(*given, result.decoder, backend, effects=own).infidelity

    assert infidelity(0) == pytest.approx(infidelity(LATENCY), rel=1e-12)
    assert infidelity(0) == pytest.approx(result.infidelity, rel=1e-6)
    assert infidelity(2 * LATENCY) > 1.02 * result.infidelity
    assert rq.verify(result, backend=backend).infidelity == pytest.approx(result.infidelity)
