from pathlib import Path

import numpy as np
import pytest
from qiskit_aer.primitives import SamplerV2
from reference import bare_fidelity

import qiskit_robust_qec as rq
from qiskit_robust_qec.experiments.memory._estimate import fidelity_estimate

FIXTURES = Path(__file__).parents[2] / "fixtures"


def assert_as_predicted(result):
    fidelity, acceptance = result.predictions[-1]
    assert result.interval[0] < fidelity < result.interval[1]
    assert result.acceptance_interval[0] <= acceptance <= result.acceptance_interval[1]


def test_one_round_gives_the_trained_figures_beside_the_best_qubit(chip, protected):
    result = rq.memory_experiment(protected, None, chip, shots=100_000, confidence=0.99, seed=0)
    assert result.predictions[0] == pytest.approx((protected.fidelity, protected.acceptance))
    assert_as_predicted(result)
    assert result.interval[1] - result.interval[0] < 0.6 * protected.infidelity
    assert result.bare_qubit == protected.device_bare_qubit
    assert result.circuits[12].count_ops()["x"] == 2
    assert result.bare_fidelity == pytest.approx(protected.device_bare_fidelity, abs=2e-3)
    assert "shots kept" in " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize("feed_forward", [False, True])
@pytest.mark.parametrize("least", [1, 0.9])
def test_several_rounds_of_corrections_match_their_prediction(chip, feed_forward, least):
    flip = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])]
    options = {"noise": rq.noise.from_product([flip] * 3), "max_two_qubit_gates": 4, "trials": 0}
    options |= {"measure": True, "feed_forward": feed_forward, "min_acceptance": least}
    trained = rq.optimize_circuits(chip, [2, 1, 3], duration=6e-5, seed=0, **options)
    assert set(trained.decoder.values()) - {"I"}
    result = rq.memory_experiment(
        trained, None, chip, rounds=3, shots=1500, confidence=0.999, seed=0
    )
    assert_as_predicted(result)
    assert result.bare_interval[0] < bare_fidelity(3.8e-4, 4e-4, 18e-5) < result.bare_interval[1]
    one = trained.evaluate(chip)
    assert result.predictions[0] == pytest.approx((one.fidelity, one.acceptance))


def test_a_dynamic_recovery_waits_for_its_readout():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    qubits, code = [2, 1, 3], rq.codes.from_stabilizers(["XXI", "IXX"])
    noise = rq.noise.from_backend(backend, qubits, duration=5e-6)
    design = rq.optimize_recovery(noise, code, method="standard")
    circuits = rq.synthesize(design, backend=backend, qubits=qubits, dynamic=True)
    options = {"duration": 5e-6, "circuits": circuits, "shots": 2000, "confidence": 0.999}
    result = rq.memory_experiment(
        design, SamplerV2.from_backend(backend, seed=0), backend, qubits, **options
    )
    assert_as_predicted(result)
    assert result.bare_interval[0] < design.bare_fidelity < result.bare_interval[1]
    assert result.predictions[0][0] == pytest.approx(0.803, abs=0.01)


def test_the_interval_covers_the_truth_when_shots_are_rejected():
    rng, right, wrong, blur = np.random.default_rng(0), 0.78, 0.02, 0.03
    readout = np.array([[1 - blur, blur, 0], [blur, 1 - blur, 0], [0, 0, 1]])
    rows = [[right, wrong, 0.2], [wrong, right, 0.2]] * 3 + [[1, 0, 0], [0, 1, 0]] * 3
    truth, covered = (1 + 3 * (right - wrong) / 0.8) / 4, 0
    for _ in range(400):
        counts = rng.multinomial(2000, np.array(rows) @ readout)[:, :2]
        _, (low, high) = fidelity_estimate(counts, 2000, 0.95)
        covered += low < truth < high
    assert 368 <= covered <= 392


class NoMore:
    def run(self, *_, **__):
        raise AssertionError("The saved counts should have served.")


def test_saved_counts_are_not_paid_for_again(chip, protected, tmp_path):
    options = {"shots": 200, "counts_path": tmp_path / "memory"}
    first = rq.memory_experiment(protected, None, chip, seed=0, **options)
    assert rq.memory_experiment(protected, NoMore(), chip, **options).counts == first.counts
    with pytest.raises(rq.InputError, match="holds the counts of"):
        rq.memory_experiment(protected, NoMore(), chip, rounds=2, **options)


def test_version_1_memory_counts_still_open(chip, tmp_path):
    (path := tmp_path / "memory").write_bytes((FIXTURES / "memory_v1.rqec").read_bytes())
    trained = rq.load(FIXTURES / "circuits_v1.rqec")
    result = rq.memory_experiment(
        trained, NoMore(), chip, shots=300, counts_path=path, confidence=0.999
    )
    assert_as_predicted(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
def test_the_command_spends_only_on_request(command, account):
    command("protect --backend ibm_manila --idle 9us --min-acceptance 70% --max-qubits 2 --out out")
    line = "memory out/circuits.rqec --backend ibm_manila --shots 50"
    assert "needs --out" in command(line, status=2)
    assert "1,200 shots to submit" in command(f"{line} --out run --json", status=2)
    assert account == []
    command(f"{line} --out run --submit")
    assert "That leaves 0 shots" in command(f"{line} --out run --submit")
    assert account == [24]
