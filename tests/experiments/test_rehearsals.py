"""The experiments rehearse on SimulatedSampler."""

import pytest
from reference import line_target

import qiskit_robust_qec as rq
from qiskit_robust_qec.experiments.jobs._sampler_settings import SamplerSettings


def test_it_is_a_simulator_that_has_the_second_forms(chip):
    settings = SamplerSettings.checked(rq.SimulatedSampler(chip))
    assert settings.simulates and settings.is_local and not settings.runs_on_aer


def test_a_memory_experiment_agrees_with_its_prediction(chip, protected):
    sampler = rq.SimulatedSampler(chip, seed=0, zz=5e3)
    result = rq.memory_experiment(protected, sampler, chip, shots=20_000)
    assert result.agrees and "simulated" in str(result)


def test_a_recalibration_of_a_wide_chip_finds_the_simulated_times():
    times = [(1e-4 + 1e-5 * qubit, 2e-4 - 5e-6 * qubit) for qubit in range(16)]
    figures = {"pulse": (32e-9, 2e-4), "readout": (2e-6, 5e-3)}
    sampler = rq.SimulatedSampler(line_target(times, **figures), seed=0)
    fresh = rq.recalibrate(line_target([(2e-4, 2e-4)] * 16, **figures), sampler=sampler)
    for found, (t1, t2) in zip(fresh.target.qubit_properties, times, strict=True):
        assert (found.t1, found.t2) == pytest.approx((t1, t2), rel=0.15)
    assert "The shots were simulated." in fresh.notes
