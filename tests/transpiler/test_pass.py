"""The pass and the plugin, and the way from them to counts."""

import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.transpiler import PassManager, TranspilerError, generate_preset_pass_manager
from qiskit.transpiler.passes import InstructionDurationCheck
from qiskit.visualization import timeline_drawer
from waiting import assert_native_and_aligned, bell, device, placed, record

import qiskit_robust_qec as rq

TARGET = device(6, dt=5e-10, grid=16, length=72e-9, readout=(1.2e-6, 5e-3))
OPTIONS = {"target": TARGET, "initial_layout": [3, 2], "seed_transpiler": 0}


@pytest.mark.parametrize("level", range(4))
def test_the_plugin_gives_what_the_function_gives(level):
    plain = transpile(bell(), optimization_level=level, **OPTIONS)
    protected = transpile(bell(), optimization_level=level, scheduling_method="protect", **OPTIONS)
    expected = rq.protect_circuit(plain, TARGET)
    assert protected == expected and record(protected) == record(expected)
    assert protected.layout.final_index_layout() == [3, 2]
    assert_native_and_aligned(protected, TARGET)
    check = PassManager([InstructionDurationCheck(target=TARGET)])
    check.run(protected)
    assert not check.property_set["reschedule_required"]


def test_the_pass_takes_limits_and_serves_a_list():
    manager = generate_preset_pass_manager(1, **OPTIONS)
    manager.scheduling = PassManager([rq.ProtectIdleQubits(TARGET, max_helpers=2)])
    circuits = [bell(), bell(20)]
    assert [len(record(c)["helpers"]) for c in manager.run(circuits, num_processes=2)] == [2, 2]
    assert not circuits[0].metadata


def test_qubits_that_may_not_start_in_zero_are_not_borrowed():
    protected = transpile(
        bell(), scheduling_method="protect", qubits_initially_zero=False, **OPTIONS
    )
    assert not record(protected)["helpers"]


def test_they_refuse_what_is_not_for_a_device():
    with pytest.raises(rq.InputError, match="not transpiled for this device"):
        PassManager([rq.ProtectIdleQubits(TARGET)]).run(bell())
    with pytest.raises(TranspilerError, match="needs a calibrated device"):
        transpile(bell(), basis_gates=["u", "cx"], scheduling_method="protect")


@pytest.mark.slow
def test_a_transpile_that_does_not_ask_loads_only_the_plugins():
    script = (
        "import sys, qiskit; qiskit.transpile(qiskit.QuantumCircuit(1), basis_gates=['u']);"
        "print(*sorted(m for m in sys.modules if m.startswith('qiskit_robust_qec.')))"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert {name.split(".")[-1] for name in loaded.split()} == {
        *("transpiler", "_scheduling_plugin", "_synthesis_plugins")
    }


@pytest.mark.slow
def test_the_runtimes_sampler_gives_better_expectation_values():
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    from qiskit_ibm_runtime.utils.utils import is_isa_circuit

    backend, angle = runtime.fake_provider.FakeBoston(), Parameter("angle")
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.rz(angle, 0)
    circuit.delay(30, 0, unit="us")
    circuit.h(0)
    circuit.measure(0, 0)
    protected = rq.protect_circuit(placed(circuit, backend.target, [22]), backend, max_helpers=3)
    assert not is_isa_circuit(protected, backend.target)  # It returns the fault, if there is one.
    sampler = runtime.SamplerV2(backend, options={"simulator": {"seed_simulator": 3}})
    kept = rq.postselect(sampler.run([(protected, [[0], [np.pi]])], shots=1500).result()[0])
    assert kept.metadata["acceptance"] == pytest.approx(record(protected)["acceptance"], abs=0.04)
    # A bare qubit keeps exp(-30 µs / T2) = 0.92.
    assert kept.data.c.expectation_values("Z") == pytest.approx([1, -1], abs=0.045)


@pytest.mark.slow
def test_qiskit_draws_the_timeline():
    by_plugin = transpile(bell(), scheduling_method="protect", **OPTIONS)
    for circuit in (by_plugin, rq.protect_circuit(bell(), TARGET)):
        (ax,) = timeline_drawer(circuit, target=TARGET).axes
        assert ax.get_xlim()[1] > record(circuit)["duration"] / TARGET.dt
