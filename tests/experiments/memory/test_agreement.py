import copy
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties
from qiskit_aer.primitives import SamplerV2
from reference import line_target

import qiskit_robust_qec as rq
from benchmarks.rough import ROUGH, SMOOTH, distribution
from qiskit_robust_qec.devices._aer import SimulatedBackend
from qiskit_robust_qec.experiments.memory._agreement import SIGNIFICANCE, MatchingDevices
from qiskit_robust_qec.experiments.memory._circuits import MemoryCircuits
from qiskit_robust_qec.experiments.memory._estimate import gain_interval
from qiskit_robust_qec.experiments.memory._outcomes import MemoryOutcomes
from qiskit_robust_qec.experiments.memory._suspects import likely_faults
from qiskit_robust_qec.support._verdicts import measured_verdict


def drifted(chip, times=(), readouts=(), gate_error=None):
    target = copy.deepcopy(chip)
    for pair in target["cz"] if gate_error else ():
        target.update_instruction_properties("cz", pair, InstructionProperties(68e-9, gate_error))
    figures = list(target.qubit_properties)
    for qubit, pair in dict(times).items():
        figures[qubit] = QubitProperties(*pair)
    target.qubit_properties = figures
    for qubit, error in dict(readouts).items():
        target.update_instruction_properties(
            "measure", (qubit,), InstructionProperties(2e-6, error)
        )
    return target


def expected_counts(outcomes, device, effects=SMOOTH, shots=10**12):
    """The cells as the independent simulator predicts them."""
    exact = [distribution(c, device, effects=effects) for c in outcomes.planned.circuits]
    return outcomes.counted(
        [
            Counter({int(k.replace(" ", ""), 2): round(shots * p) for k, p in e.items()})
            for e in exact
        ]
    )


def drawn(outcomes, expected, shots, generator):
    parts = np.split(expected, np.flatnonzero(np.diff(outcomes.circuit_of_cell)) + 1)
    return np.concatenate([generator.multinomial(shots, part / part.sum()) for part in parts])


@pytest.fixture(scope="module")
def devices(chip, protected):
    return MatchingDevices(MemoryOutcomes(MemoryCircuits(protected, chip, None, None, 1, None)))


@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize("kind", ["software", "feed-forward", "unitary", "bare", "design"])
@pytest.mark.parametrize("rounds", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_each_cell_is_predicted_as_an_independent_simulator_gives_it(chip, kind, rounds):
    flip = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])]
    noise, qubits = rq.noise.from_product([flip] * 3), [2, 1, 3]
    if kind == "design":
        code = rq.codes.from_stabilizers(["XXI", "IXX"])
        subject = rq.optimize_recovery(noise, code, method="standard")
    else:
        subject = rq.optimize_circuits(
            chip,
            qubits,
            duration=3e-5,
            noise=noise,
            max_two_qubit_gates={"bare": 0, "unitary": 8}.get(kind, 4),
            measure=kind in ("software", "feed-forward"),
            feed_forward=kind == "feed-forward",
            trials=0,
            seed=0,
        )
    placed = qubits if kind == "design" else None
    outcomes = MemoryOutcomes(MemoryCircuits(subject, chip, placed, 3e-5, rounds, None))
    expected = expected_counts(outcomes, chip) / 1e12
    # In that simulator the data also waits for the corrections that are not applied.
    tolerance = 1e-2 if kind == "feed-forward" else 5e-3
    assert outcomes.chances({}) == pytest.approx(expected, rel=tolerance, abs=3e-5)


@pytest.mark.parametrize("signs", [None, 1, 2])
def test_a_matching_device_seldom_raises_an_alarm(chip, devices, signs):
    effects = SMOOTH if signs is None else replace(ROUGH, zz=5e3, runs=1, seed=signs)
    expected, generator = expected_counts(devices.outcomes, chip, effects), np.random.default_rng(0)
    fits = [
        devices.test(drawn(devices.outcomes, expected, shots, generator))
        for shots in [30, 2000, 100_000] * 10
    ]
    assert sum(fit.p_value < SIGNIFICANCE for fit in fits) <= 1


def test_faults_are_found_with_their_figures(chip, protected, devices):
    first, second = protected.qubits[0], protected.qubits[-1]

    def faults(**changes):
        counts = expected_counts(devices.outcomes, drifted(chip, **changes), shots=50_000)
        assert devices.test(counts).p_value < SIGNIFICANCE
        return [fault for alike in likely_faults(devices, counts) for fault in alike]

    (fault,) = faults(times={second: (25e-6, 30e-6)})
    assert fault.qubit == second
    assert fault.parameters.times == pytest.approx((25e-6, 30e-6), rel=0.15)
    (fault,) = faults(readouts={first: 0.05})
    assert (fault.qubit, fault.parameters[2:]) == (first, pytest.approx((0.05, 0.05), rel=0.1))
    both = faults(times={second: (8e-5, 8e-5)}, readouts={first: 0.05})
    assert {fault.qubit for fault in both} == {first, second}
    assert not faults(gate_error=0.03)


@pytest.mark.slow
def test_a_failed_experiment_names_the_qubit_and_the_way_on(chip, protected, tmp_path):
    qubit = protected.qubits[1]
    today = SimulatedBackend(drifted(chip, {qubit: (25e-6, 30e-6)}), "today")
    sampler = SamplerV2.from_backend(today, seed=0)
    result = rq.memory_experiment(protected, sampler, chip)
    assert (result.agrees, result.suspects) == (False, (qubit,))
    assert "robust-qec recalibrate" in " ".join(str(result).split())
    (counts,), (shares,) = result.syndrome_counts, result.predicted_syndromes
    kept = [key for key, letter in protected.decoder.items() if letter is not None]
    assert sum(counts[key] for key in kept) / 24_000 == pytest.approx(result.acceptance)
    assert sum(shares[key] for key in kept) == pytest.approx(protected.acceptance)
    rq.report.write_report(result, chip, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"<td>{24_000 * shares[kept[0]]:,.0f}</td><td>{counts[kept[0]]:,}</td>" in page
    assert "robust-qec recalibrate" in page
    fresh = rq.recalibrate(chip, sampler=sampler)
    after = rq.memory_experiment(protected, sampler, fresh, shots=50_000)
    assert (after.agrees, after.suspects) == (True, ())
    assert "recalibrate" not in str(after)


def test_a_drifted_rival_is_a_suspect_too(chip, protected):
    times = [(entry.t1, entry.t2) for entry in chip.qubit_properties] + [(9e-4, 9e-4)]
    wider = line_target(times, 1.2e-3, pulse=(32e-9, 2e-4), length=68e-9, readout=(2e-6, 5e-3))
    today = SimulatedBackend(drifted(wider, {4: (1e-4, 1e-4)}), "today")
    result = rq.memory_experiment(protected, SamplerV2.from_backend(today, seed=0), wider)
    assert result.suspects == (result.bare_qubit,) == (4,)
    assert "That qubit is a suspect" in result.verdict


def test_with_no_prediction_the_result_says_why(chip, protected):
    unknown = copy.deepcopy(chip)
    for pair in unknown["cz"]:
        unknown.update_instruction_properties("cz", pair, InstructionProperties(68e-9))
    with pytest.warns(rq.NoiseWarning, match="prediction is left out"):
        result = rq.memory_experiment(protected, SamplerV2(seed=0), unknown, shots=100)
    assert (result.agrees, result.suspects) == (None, ())
    assert "no cz error" in result.diagnosis
    assert sum(result.syndrome_counts[0].values()) == 600
    assert result.gain is None


def test_the_interval_of_the_gain_covers_the_truth():
    generator, covered = np.random.default_rng(0), 0
    for bare, code in generator.normal([0.97, 0.998], [2e-3, 1e-3], (1000, 2)):
        low, high = gain_interval(
            (bare, (bare - 3.92e-3, bare + 3.92e-3)), (code, (code - 1.96e-3, code + 1.96e-3))
        )
        covered += low < 15 < high
    assert 930 <= covered <= 985


@pytest.mark.parametrize(
    ("gain", "interval", "start"),
    [
        (10, (8, 13), "Error detection pays: 10 times less"),
        (None, (4, math.inf), "Error detection pays: at least 4 times less"),
        (30, (4, math.inf), "Error detection pays: at least 4 times less"),
        (0.5, (0.4, 0.6), "Encoding does not pay: 2 times more"),
        (None, (0, 0.25), "Encoding does not pay: at least 4 times more"),
        (1.01, (0.99, 1.03), "A tie"),
        (1.5, (0.8, 3), "No clear winner"),
        (None, (0, math.inf), "No clear winner"),
    ],
)
def test_a_verdict_claims_no_more_than_its_interval(gain, interval, start):
    assert measured_verdict(gain, interval, 0.8, 3).startswith(start)


@pytest.mark.slow
def test_the_command_reports_and_names_commands_that_run(command, chip, protected):
    protected.save("circuits.rqec")
    rq.recalibrate(chip, seed=0).save("stale.rqec")
    line = "memory circuits.rqec --calibration stale.rqec --out run --json"
    assert command(line)["agrees"]
    assert "Predicted and measured" in Path("run/memory.html").read_text("utf-8")
    Path("run/memory.rqec").unlink()
    today = SimulatedBackend(drifted(chip, {protected.qubits[1]: (25e-6, 30e-6)}), "today")
    sampler, stale = SamplerV2.from_backend(today, seed=0), rq.load_device("stale.rqec")
    rq.memory_experiment(protected, sampler, stale, counts_path="run/memory.rqec")
    figures = command(line)
    assert figures["suspects"] == [protected.qubits[1]]
    measure, train = (step.removeprefix("robust-qec ") for step in figures["next_commands"])
    command(measure)
    command(f"{train} --max-qubits 2")
