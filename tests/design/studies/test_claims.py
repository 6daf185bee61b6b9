"""A claim of a win must be true, and a figure must be what it says."""

import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Kraus
from reference import qiskit_fidelity, random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.noise.measured._tallies import BASES, PREPARATIONS, TomographyCounts

short_budget = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.ConvergenceWarning")


def sampled(noise, shots, rng):
    tallies = []
    for qubit, operators in enumerate(noise.factors):
        chances = [
            (np.abs(operators @ state[:, 0] @ basis.conj()) ** 2).sum(axis=0)
            for state, basis in itertools.product(PREPARATIONS, BASES)
        ]
        chances = np.array(chances) / np.sum(chances, axis=1, keepdims=True)
        tallies.append(
            TomographyCounts((qubit,), rng.multinomial(shots, chances).reshape(4, 3, 2), None)
        )
    return tallies


@short_budget
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 8))]
)
def test_a_design_fitted_to_shot_noise_claims_no_win(seed, tmp_path):
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    options = {"duration": 2e-6, "max_shots": 2000, "restarts": 2, "seed": seed}
    run = rq.design_by_tomography(backend, [0, 1, 2], **options)
    truth = rq.noise.from_backend(backend, [0, 1, 2], duration=2e-6)
    assert 1 - run.design.evaluate(truth) > 0.013462  # The best bare qubit's.
    assert run.validation.outcome != "better"
    run.design.save(tmp_path / "design")
    for design in (run.design, rq.load(tmp_path / "design")):
        assert not design.beats_bare
        assert "is better" not in f"{design} {design._repr_html_()} {run}"


def test_the_interval_on_the_difference_decides():
    rng, truth = np.random.default_rng(0), rq.noise.from_relaxation([90] * 3, [4] * 3, duration=1)
    codes = {"better": rq.codes.from_stabilizers(["XXI", "IXX"]), "worse": rq.codes.repetition(3)}
    for outcome, code in codes.items():
        result = rq.cross_validate(sampled(truth, 20_000, rng), fixed_code=code, seed=0)
        lead = result.design.evaluate(truth) - rq.optimize_recovery(truth, code).bare_fidelity
        assert result.advantage_interval[0] < lead < result.advantage_interval[1]
        assert (result.outcome, result.design.beats_bare) == (outcome, outcome == "better")
    few = rq.cross_validate(sampled(truth, 40, rng), fixed_code=codes["better"], seed=0)
    assert few.outcome == "too close to tell"


@pytest.mark.parametrize("kind", ["measured", "uniform", "skewed"])
def test_six_runs_cover_the_truth(kind):
    """Projected estimates are biased, and three runs that drift are not normally distributed."""
    rng, covered, truth = np.random.default_rng(0), 0, rq.noise.amplitude_damping(0.02, 1)
    draws = {"uniform": lambda: rng.uniform(0, 0.04), "skewed": lambda: rng.gamma(2, 0.01)}
    for _ in range(60):
        if kind == "measured":
            runs = [rq.noise.from_tomography(sampled(truth, 1000, rng)[0].choi()) for _ in range(6)]
        else:
            runs = [rq.noise.amplitude_damping(draws[kind](), 1) for _ in range(6)]
        result = rq.cross_validate(runs, fixed_code=np.eye(2), method="decode", seed=rng)
        covered += result.interval[0] <= result.design.evaluate(truth) <= result.interval[1]
    assert covered >= 57


def test_the_leung_codes_own_recovery():
    noise = rq.noise.amplitude_damping(0.05, 4)
    design = rq.optimize_recovery(noise, rq.codes.leung(), method="published")
    assert Kraus(list(design.recovery.data)).is_cptp()
    assert design.fidelity == pytest.approx(qiskit_fidelity(design, noise.to_channel()))
    assert 6e-3 < design.infidelity < 6.5e-3
    weak = rq.optimize_recovery(
        rq.noise.amplitude_damping(1e-3, 4), rq.codes.leung(), method="published"
    )
    assert weak.infidelity / 1e-6 == pytest.approx(2.625, rel=0.01)
    with pytest.warns(rq.NoiseWarning, match="method='published'"):
        rq.optimize_recovery(noise, rq.codes.leung(), method="standard")


def test_the_table_compares_with_the_best_known_code(command):
    line = "design --t1 300us --t2 40us,55us,45us --idle 10us --restarts 0 --json"
    noise = rq.noise.from_relaxation([300] * 3, [40, 55, 45], duration=10)
    phase = rq.optimize_recovery(
        noise, rq.codes.from_stabilizers(["XXI", "IXX"]), method="standard"
    )
    known = command(line)["standard_code"]
    assert (known["name"], known["standard_fidelity"]) == (
        "phase-flip code",
        pytest.approx(phase.fidelity),
    )
    line = "design --t1 100us --t2 200us --qubits 0-3 --idle 5.129us --restarts 0 --json"
    known = command(line)["standard_code"]
    assert known["name"] == "Leung code"
    assert 1 - known["standard_fidelity"] < 6.5e-3


@pytest.mark.parametrize("gamma", [1e-3, 1e-4, 1e-5])
def test_the_default_tolerance_follows_the_infidelity(gamma):
    noise = rq.noise.amplitude_damping(gamma, 4)
    design = rq.optimize_recovery(noise, rq.codes.leung())
    assert design.converged
    assert design.infidelity / gamma**2 == pytest.approx(1.25, rel=3e-3)
    other = rq.noise.amplitude_damping(2 * gamma, 4)
    worst = rq.optimize_recovery([noise, other], rq.codes.leung(), objective="worst")
    assert worst.infidelity / gamma**2 == pytest.approx(5, rel=1e-2)


def test_a_cvxpy_program_is_not_called_converged_under_weak_noise():
    with pytest.warns(rq.ConvergenceWarning, match="fell short"):
        rq.optimize_recovery(
            rq.noise.amplitude_damping(1e-5, 4), rq.codes.leung(), method="dual", solver="CLARABEL"
        )


def test_a_solver_without_matrices_is_named():
    with pytest.raises(rq.InputError, match=r"CLARABEL.*'OSQP', which cannot take a semidefinite"):
        rq.optimize_recovery(
            rq.noise.amplitude_damping(0.1, 1), np.eye(2), method="primal", solver="OSQP"
        )


def test_an_oscillator_prints_as_levels(tmp_path):
    noise = rq.noise.from_kraus(random_kraus(8, 2, 0, 0.1), dims=[8])
    rq.optimize_recovery(noise, np.eye(8, 2)).save(tmp_path / "design")
    assert "2 levels in 8" in str(rq.load(tmp_path / "design"))


@short_budget
def test_a_lead_on_an_estimate_is_not_called_a_win():
    truth = rq.noise.from_relaxation([90] * 3, [4] * 3, duration=1)
    chois = [tally.choi() for tally in sampled(truth, 1000, np.random.default_rng(0))]
    design = rq.optimize(rq.noise.from_tomography(chois), restarts=0, seed=0)
    assert "flatters" in str(design) and "the design is better" not in str(design)
    with pytest.warns(rq.NoiseWarning, match="cross_validate"):
        assert design.beats_bare


@pytest.mark.parametrize("measured", [1, 3])
def test_a_product_of_estimates_is_still_an_estimate(measured):
    truth = rq.noise.from_relaxation([90] * 3, [4] * 3, duration=1)
    chois = [tally.choi() for tally in sampled(truth, 1000, np.random.default_rng(0))][:measured]
    parts = [rq.noise.from_tomography(choi) for choi in chois] + [*truth.factors[measured:]]
    product = rq.noise.from_product(parts)
    assert product.projection_distances == rq.noise.from_tomography(chois).projection_distances
    assert "flatters" in str(
        rq.optimize_recovery(product, rq.codes.from_stabilizers(["XXI", "IXX"]))
    )


def test_resamples_are_not_taken_for_independent_runs():
    from qiskit_robust_qec.noise.measured._tomography import resampled

    rng = np.random.default_rng(0)
    ensemble = resampled(sampled(rq.noise.amplitude_damping(0.1, 2), 1000, rng), 4, rng)
    with pytest.warns(rq.NoiseWarning, match="resamples of the same shots"):
        rq.cross_validate(ensemble, fixed_code=rq.codes.repetition(2), seed=0)
