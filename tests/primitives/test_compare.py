"""``compare``, against the rough device and against known distributions."""

from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.primitives import StatevectorEstimator
from qiskit.providers import QubitProperties
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from waiting import bell, device, placed, record

import qiskit_robust_qec as rq
from benchmarks import rough
from benchmarks.judging import distance_and_kept
from qiskit_robust_qec.primitives._comparison_file import digest_of
from qiskit_robust_qec.primitives._distances import root_mean_square, total_variation
from qiskit_robust_qec.report._comparison import comparison_page

TARGET = device(4, dt=4e-9)
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def comparison():
    return rq.compare(placed(bell(), TARGET, [1, 2]), TARGET, seed=0, confidence=0.999)


def test_each_error_is_that_of_the_rough_device(comparison):
    for way, (circuit,) in comparison.circuits.items():
        exact, kept = distance_and_kept(circuit, TARGET, {"00": 1}, rough.ROUGH)
        low, high = comparison.intervals[way]
        assert 0.97 * low < exact < 1.03 * high and low < comparison.errors[way] < high
        assert circuit.layout.final_index_layout() == [1, 2]
    assert comparison.acceptance == pytest.approx(kept, abs=0.005)
    assert comparison.pays and comparison.verdict.startswith("Protection pays.")
    assert comparison.ideal == {"00": pytest.approx(1)} and "simulated" in repr(comparison)


def test_it_has_a_plot_and_a_report(comparison, tmp_path):
    (ax,) = rq.report.plot_comparison(comparison).axes
    assert [bar.get_height() for bar in ax.patches] == list(comparison.errors.values())
    rq.report.write_report(comparison, TARGET, tmp_path / "report.html")
    assert comparison.verdict in (tmp_path / "report.html").read_text("utf-8")


def test_a_state_that_hardly_suffers_gains_far_less_than_the_estimate_promises():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(0.3, 0)
    circuit.delay(20, 0, unit="us")
    circuit.ry(-0.3, 0)
    circuit.measure(0, 0)
    found = rq.compare(placed(circuit, TARGET, [0]), TARGET, checks=False, seed=0)
    totals = record(found.circuits["protected"][0])["total_error"]
    assert found.errors["plain"] < found.errors["decoupled"]  # Pulses take it near to |1>.
    assert 1 < found.gain < totals["plain"] / totals["protected"] / 4


def test_it_says_when_discarding_does_not_pay():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(0.05, 0)
    circuit.delay(20, 0, unit="us")
    circuit.measure(0, 0)
    found = rq.compare(placed(circuit, TARGET, [0]), TARGET, checks=False, seed=0)
    assert found.helpers and found.pays is False and "does not pay for this state" in found.verdict
    few = rq.compare(placed(circuit, TARGET, [0]), TARGET, checks=False, seed=0, shots=30)
    assert few.pays is None and "cannot tell" in few.verdict
    assert "only decoupled" in rq.compare(bell(), TARGET, min_acceptance=1, shots=99).verdict


def test_expectation_values_are_compared_with_qiskits():
    circuit = QuantumCircuit(2)
    circuit.u(1.1, 0.4, 0, 0)
    circuit.cx(0, 1)
    circuit.delay(10, unit="us")
    observables = [SparsePauliOp(["XY", "IZ"], [1, 0.5]), SparsePauliOp("XX")]
    expected = StatevectorEstimator().run([(circuit, observables)]).result()[0].data.evs
    found = rq.compare(circuit, TARGET, observables=observables, checks=False, seed=0)
    assert found.ideal == pytest.approx(expected) and len(found.circuits["plain"]) == 3
    for way, values in found.results.items():
        spread = np.sqrt(np.mean((values - expected) ** 2))
        assert found.errors[way] == pytest.approx(spread, abs=1e-3)
    assert found.errors["decoupled"] < found.errors["plain"] / 2


def test_the_ideal_outcomes_of_a_dynamic_circuit_are_exact():
    circuit = QuantumCircuit(2, 2)
    circuit.ry(1, 0)
    circuit.measure(0, 1)
    with circuit.if_test((1, 1)) as otherwise:
        circuit.rx(0.7, 1)
    with otherwise:
        circuit.x(1)
    circuit.reset(0)
    circuit.cx(1, 0)
    circuit.measure(0, 0)
    circuit.measure_all()
    expected = rough.distribution(placed(circuit, TARGET, [0, 1]), TARGET, effects=rough.NOISELESS)
    expected = {key: chance for key, chance in expected.items() if chance > 1e-12}
    assert rq.compare(circuit, TARGET, shots=9, min_acceptance=1).ideal == pytest.approx(expected)


@pytest.mark.parametrize(("outcomes", "shift"), [(1, 0.03), (2, 0.02), (32, 0), (32, 0.08)])
def test_the_interval_covers_the_true_distance(outcomes, shift):
    rng = np.random.default_rng(0)
    ideal = np.append(rng.dirichlet(np.ones(outcomes)), 0)
    true = (1 - shift) * ideal + shift * rng.dirichlet(np.ones(outcomes + 1))
    exact, covered = abs(true - ideal).sum() / 2, 0
    for _ in range(40):
        counts = Counter(dict(enumerate(rng.multinomial(4000, true).tolist())))
        _, low, high = total_variation(counts, dict(enumerate(ideal[:-1])), 0.95)
        covered += low <= exact <= high
    assert covered >= 36


def test_shot_noise_alone_is_not_counted_as_an_error_of_values():
    differences = np.random.default_rng(0).normal(0, 0.1, 2000)
    value, low, _ = root_mean_square(differences, np.full(2000, 0.1), 0.95)
    assert low == 0 and value < 0.03


def with_parameter():
    circuit = bell()
    circuit.rx(Parameter("t"), 0)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "options", "cause"),
    [
        ([bell()], {}, "must be one QuantumCircuit"),
        (with_parameter(), {}, "free parameter t"),
        (QuantumCircuit(2, 2), {}, "measures nothing"),
        (bell(), {"ideal": "000"}, "has 2 bits"),
        (bell(), {"ideal": {"00": 0.4}}, "must add up to 1"),
        (bell(), {"ideal": [1, 0]}, "bit string or a mapping"),
        (bell(), {"observables": "XXX"}, "has 2 qubits, but an observable has 3"),
        (bell(), {"observables": "II"}, "no term but the identity"),
        (bell(), {"observables": ["XX", "ZZ"], "ideal": [1, 1, 1]}, "a value for each observable"),
        (bell(), {"shots": 0}, "shots must be"),
    ],
)
def test_bad_input_names_its_cause(circuit, options, cause):
    with pytest.raises(rq.InputError, match=cause):
        rq.compare(circuit, TARGET, min_acceptance=1, **options)


class Cloud:
    """A sampler and its service, whose first job is interrupted while it is awaited."""

    def __init__(self, interrupts=True):
        self.jobs, self._interrupts = [], interrupts

    def run(self, pubs, shots):
        self.jobs.append(SamplerV2(seed=0).run(pubs, shots=shots).result())
        return self.job(str(len(self.jobs) - 1))

    def job(self, job_id):
        def result():
            if self._interrupts:
                self._interrupts = False
                raise KeyboardInterrupt
            return self.jobs[int(job_id)]

        return SimpleNamespace(job_id=lambda: job_id, result=result)


def real_device(cloud, t1=None):
    target = device(4, dt=4e-9)
    if t1:
        target.qubit_properties = [QubitProperties(t1, t1), *target.qubit_properties[1:]]
    return SimpleNamespace(target=target, name="real", service=cloud)


def test_an_interrupted_run_resumes_after_a_new_calibration_and_pays_once(tmp_path):
    cloud = Cloud()
    options = {"sampler": cloud, "shots": 40, "counts_path": tmp_path / "counts"}
    with pytest.raises(KeyboardInterrupt):
        rq.compare(bell(), real_device(cloud), **options)
    found = rq.compare(bell(), real_device(cloud, t1=1e-6), **options)
    assert [len(job) for job in cloud.jobs] == [3] and 0 in found.helpers and not found.simulated
    assert found.acceptance == 1 and found.results["protected"] == {"00": 40}
    with pytest.raises(rq.InputError, match="Use another file"):
        rq.compare(bell(11), real_device(cloud), **options)


@pytest.mark.parametrize("other", [{"detuning": 3e4}, {"zz": {(0, 1): 2e4}}, {"pulse_error": 0}])
def test_counts_are_not_reused_for_another_noise_model(tmp_path, other):
    options = {"shots": 50, "max_helpers": 1, "counts_path": tmp_path / "counts"}
    first = rq.compare(bell(), TARGET, **other, **options)
    assert rq.compare(bell(), TARGET, **other, **options).results == first.results
    with pytest.raises(rq.InputError, match="Use another file"):
        rq.compare(bell(), TARGET, **options)


def test_a_real_device_with_no_sampler_is_rehearsed():
    cloud = Cloud()
    found = rq.compare(bell(), real_device(cloud), shots=50, max_helpers=1)
    assert found.simulated and "Nothing ran on real" in found.notes[-1] and not cloud.jobs


def test_a_file_of_version_1_opens(tmp_path):
    path = tmp_path / "counts"
    path.write_bytes((FIXTURES / "comparison_v1.rqec").read_bytes())
    cloud = Cloud()
    found = rq.compare(bell(), real_device(cloud), sampler=cloud, shots=40, counts_path=path)
    assert not cloud.jobs and found.helpers == [0, 3] and found.results["protected"] == {"00": 40}


@pytest.mark.slow
def test_a_simulation_limits_the_helpers_unless_stim_can_take_over():
    target, circuit = device(40, dt=4e-9), QuantumCircuit(20)
    target.qubit_properties = [QubitProperties(2e-4, 1.5e-4)] * 40
    circuit.h(range(20))
    circuit.cz(range(19), range(1, 20))
    circuit.delay(10, unit="us")
    circuit.cz(range(19), range(1, 20))
    circuit.h(range(20))
    circuit.measure_all()
    found = rq.compare(placed(circuit, target, range(5, 25)), target, ideal="0" * 20, seed=0)
    assert found.helpers and "Stim" in found.notes[0] and found.gain > 1
    narrow = QuantumCircuit(7)
    narrow.ry(1, range(7))
    narrow.delay(20, unit="us")
    narrow.ry(-1, range(7))
    narrow.measure_all()
    found = rq.compare(placed(narrow, target, range(2, 36, 5)), target, shots=2000, seed=0)
    assert f"at most {len(found.helpers)} helpers were borrowed" in found.notes[0]


def test_circuits_that_differ_in_a_unit_or_a_condition_are_told_apart():
    def digest(condition, unit="us"):
        circuit = QuantumCircuit(1, 2)
        circuit.delay(200, unit=unit)
        with circuit.if_test(condition(circuit.cregs[0])):
            circuit.x(0)
        return digest_of([circuit])

    conditions = [
        lambda c: (c, 1),
        lambda c: (c[0], 1),
        lambda c: (c[1], 1),
        lambda c: expr.equal(c, 1),
        lambda c: expr.equal(c, 2),
        lambda c: expr.less(c, 2),
        lambda c: expr.logic_not(c[1]),
    ]
    digests = [*map(digest, conditions), digest(conditions[0], "ns")]
    assert len(set(digests)) == 8 and digests[:7] == list(map(digest, conditions))


def test_shots_that_all_agree_still_have_an_interval():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    found = rq.compare(circuit, TARGET, observables="Z", sampler=SamplerV2(seed=0), shots=100)
    assert found.errors["plain"] == 0 and found.intervals["plain"][1] > 0.05 and repr(found)
    with pytest.raises(rq.InputError, match="must be finite"):
        rq.compare(circuit, TARGET, observables="Z", ideal=np.nan)


def test_a_simulation_with_no_room_for_helpers_passes_no_judgement(monkeypatch):
    monkeypatch.setattr(
        "qiskit_robust_qec.primitives._protector.most_simulated_qubits", lambda *_: 1
    )
    circuit = QuantumCircuit(1, 1)
    circuit.ry(1, 0)
    circuit.delay(20, unit="us")
    circuit.measure(0, 0)
    circuit.add_register(ClassicalRegister(bits=circuit.clbits, name="alias"))
    found = rq.compare(circuit, TARGET, shots=100)
    assert found.pays is None and "no room for helpers" in found.verdict
    assert "let alias" in comparison_page(found, TARGET).content().decode()
