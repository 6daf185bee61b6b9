"""Circuits that go on after a measurement, as a device's sampler gets them."""

import copy
from pathlib import Path

import made_up
import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import Instruction
from qiskit.transpiler import InstructionProperties
from qiskit_aer.primitives import SamplerV2
from reference import snapshot

import qiskit_robust_qec as rq
from qiskit_robust_qec.experiments.jobs._sampler_settings import SamplerSettings
from qiskit_robust_qec.experiments.memory._circuits import MemoryCircuits
from qiskit_robust_qec.experiments.memory._file import describe_experiment

runtime = pytest.importorskip("qiskit_ibm_runtime")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
SAVED = Path(__file__).parents[2] / "fixtures" / "circuits_v1.rqec"


@pytest.fixture(scope="module")
def correcting(chip):
    """The circuits of a phase-flip code, by whether they correct by feed-forward."""
    flip = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])]
    options = {"noise": rq.noise.from_product([flip] * 3), "max_two_qubit_gates": 4, "trials": 0}
    options |= {"measure": True, "duration": 2e-5, "seed": 0}
    return {
        feed: rq.optimize_circuits(chip, [2, 1, 3], feed_forward=feed, **options)
        for feed in (False, True)
    }


@pytest.fixture(scope="module")
def quick_chip(chip):
    """The chip with a slow and poor ``measure``, beside good second forms."""
    target = copy.deepcopy(chip)
    for qubit in range(4):
        target.update_instruction_properties("measure", (qubit,), InstructionProperties(3e-5, 0.1))
    for name, bits, error in (("measure_2", 1, 0.02), ("reset_2", 0, None)):
        properties = {(qubit,): InstructionProperties(1e-6, error) for qubit in range(4)}
        target.add_instruction(Instruction(name, 1, bits, []), properties)
    return target


class Recorder:
    def run(self, pubs, *, shots):
        raise KeyboardInterrupt(pubs)


@pytest.mark.parametrize("feed_forward", [False, True])
def test_second_forms_do_as_predicted_and_beat_the_plain_ones(quick_chip, correcting, feed_forward):
    trained, options = correcting[feed_forward], {"rounds": 2, "confidence": 0.999, "seed": 0}
    result = rq.memory_experiment(trained, None, quick_chip, shots=600, **options)
    counts = result.circuits[0].count_ops()
    assert (counts["measure_2"], counts["reset_2"]) == (4 if feed_forward else 2, 2)
    assert counts["measure"] == (1 if feed_forward else 3)
    assert result.interval[0] < result.predictions[-1][0] < result.interval[1]
    on_aer = rq.memory_experiment(trained, SamplerV2(seed=0), quick_chip, shots=10, **options)
    assert "measure_2" not in on_aer.circuits[0].count_ops()
    assert on_aer.predictions[-1][0] < result.predictions[-1][0] - 0.05


@pytest.mark.parametrize("feed_forward", [False, True])
def test_boston_accepts_its_second_forms(correcting, feed_forward):
    from qiskit_ibm_runtime.utils.utils import is_isa_circuit

    backend = snapshot("FakeBoston")
    if "reset_2" not in backend.target:
        pytest.skip("This snapshot has no second forms.")
    with pytest.raises(KeyboardInterrupt) as job:
        rq.memory_experiment(correcting[feed_forward], Recorder(), backend, rounds=2)
    circuit = job.value.args[0][0]
    assert {"measure_2", "reset_2"} <= set(circuit.count_ops())
    assert is_isa_circuit(circuit, backend.target) == ""
    own = correcting[feed_forward].circuit(backend=backend)
    assert ("measure_2" in own.count_ops()) == feed_forward
    compiled = transpile(own, backend, initial_layout=[2, 1, 3], optimization_level=0)
    assert is_isa_circuit(compiled, backend.target) == ""


def test_a_resumed_run_keeps_the_forms_that_it_paid_for(chip, quick_chip, correcting, tmp_path):
    options = {"rounds": 2, "shots": 20, "counts_path": tmp_path / "memory"}
    first = rq.memory_experiment(correcting[False], None, chip, seed=0, **options)
    again = rq.memory_experiment(correcting[False], Recorder(), quick_chip, **options)
    assert again.counts == first.counts
    assert "measure_2" not in again.circuits[0].count_ops()


@pytest.mark.parametrize(
    ("version", "digest", "figures"),
    [
        (1, "2693aabe047fb212", (0.9325210566316, 0.8533539630670)),
        (2, "5590eb0d00ad2de5", (0.9355968244047, 0.8741757623495)),
    ],
)
def test_older_circuits_keep_their_figures_and_their_saved_runs(chip, version, digest, figures):
    """The values are those of the last release that wrote version 2."""
    trained = rq.load(SAVED.with_name(f"circuits_v{version}.rqec"))
    planned = MemoryCircuits(trained, chip, None, None, 2, None)
    described = describe_experiment(planned, 20, SamplerSettings.checked(None))
    assert described["circuits"].startswith(digest)
    assert planned.predictions()[1] == pytest.approx(figures, abs=1e-12)


def twirling_sampler(backend):
    sampler = runtime.SamplerV2(backend)
    sampler.options.twirling.enable_measure = True
    return sampler


@pytest.mark.parametrize(("feed", "rounds", "cause"), [(0, 2, "rounds"), (1, 1, "feed-forward")])
def test_twirling_that_would_crash_is_refused_by_name(correcting, feed, rounds, cause):
    backend = fakes.FakeManilaV2()
    with pytest.raises(rq.InputError, match=f"cannot twirl.*{cause}"):
        rq.memory_experiment(correcting[feed], twirling_sampler(backend), backend, rounds=rounds)


@pytest.mark.slow
def test_one_round_runs_twirled_through_the_command(command, account, correcting, tmp_path):
    correcting[False].save(tmp_path / "circuits.rqec")
    line = "memory circuits.rqec --backend ibm_manila --shots 500 --out run --twirl --submit"
    assert "drop --twirl" in command(f"{line} --rounds 2", status=2)
    assert account == []
    result = command(f"{line} --json")
    assert result["fidelity"] == pytest.approx(result["predictions"][0][0], abs=0.06)


def test_one_long_storage_that_beats_the_rounds_draws_a_remark(chip):
    trained = rq.load(SAVED)
    with pytest.warns(rq.NoiseWarning, match="One storage of 3 us"):
        result = rq.memory_experiment(trained, None, chip, duration=1e-6, rounds=3, shots=20)
    assert f"{trained.evaluate(chip, duration=3e-6).infidelity:.2e}" in result.notes[0]
    assert "One storage" in str(result)
    assert not rq.memory_experiment(trained, None, chip, duration=4e-5, rounds=3, shots=20).notes


def test_microseconds_given_as_seconds_draw_a_remark_before_any_job(chip):
    with pytest.warns(rq.NoiseWarning, match="in seconds"), pytest.raises(KeyboardInterrupt):
        rq.memory_experiment(rq.load(SAVED), Recorder(), chip, duration=20)


def test_rounds_on_a_table_name_the_flag_that_supplies_a_reset(command, tmp_path):
    table = made_up.written(tmp_path, made_up.NEWEST)
    options = {"measure": True, "max_two_qubit_gates": 2, "trials": 0, "seed": 0}
    trained = rq.optimize_circuits(rq.load_device(table), [0, 1], duration=2e-5, **options)
    trained.save(tmp_path / "circuits.rqec")
    line = f"memory circuits.rqec --calibration {table} --rounds 2 --shots 50"
    assert "add --backend NAME" in command(line, status=2)
    assert "2 round(s)" in command(f"{line} --backend fake_torino")


def test_a_dynamic_recovery_reads_with_the_second_form(quick_chip):
    qubits, code = [2, 1, 3], rq.codes.from_stabilizers(["XXI", "IXX"])
    noise = rq.noise.from_backend(quick_chip, qubits, duration=2e-5)
    design = rq.optimize_recovery(noise, code, method="standard")
    circuits = rq.synthesize(design, backend=quick_chip, qubits=qubits, dynamic=True)
    options = {"duration": 2e-5, "circuits": circuits, "shots": 500, "confidence": 0.999}
    result = rq.memory_experiment(design, None, quick_chip, qubits, seed=0, **options)
    assert result.circuits[0].count_ops()["measure_2"] == 2
    assert result.interval[0] < result.predictions[0][0] < result.interval[1]
