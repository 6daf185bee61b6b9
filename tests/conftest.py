import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from reference import line_target
from threadpoolctl import threadpool_limits

import qiskit_robust_qec as rq
from qiskit_robust_qec.cli._device import named_backend
from qiskit_robust_qec.cli._main import main
from qiskit_robust_qec.support._workers import InProcess

settings.register_profile(
    "quick",
    max_examples=15,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


# Parallel test workers already fill the cores, so Aer and subprocesses get one thread each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Small matrices and parallel test workers both run faster without BLAS threads."""
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(scope="session")
def measured_data():
    """The folder of third-party measurements, which the project does not ship."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ROBUST_QEC_DATA", default))
    if not folder.is_dir():
        pytest.skip("needs third-party measured data: set ROBUST_QEC_DATA to its folder")
    return folder


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and returns its output or else its errors."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            assert main(line.split()) == status
        except SystemExit as stop:
            assert stop.code == status
        output, errors = capsys.readouterr()
        return errors if status else json.loads(output) if "--json" in line else output

    return run


@pytest.fixture
def account(monkeypatch):
    """Makes the runtime's local service stand for a saved account. Lists each job's size."""
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    local, jobs, run = runtime.QiskitRuntimeService(channel="local"), [], runtime.SamplerV2.run

    class Service:
        def backend(self, name):
            backend = named_backend(name.replace("ibm_", "fake_"))
            backend.service = local
            return backend

    def counted(sampler, pubs, **options):
        jobs.append(len(pubs))
        return run(sampler, pubs, **options)

    monkeypatch.setattr(runtime, "QiskitRuntimeService", Service)
    monkeypatch.setattr(runtime.SamplerV2, "run", counted)
    return jobs


@pytest.fixture(scope="session")
def chip():
    """Four unequal qubits in a line, with figures like those of a good superconducting chip."""
    times = [(3e-4, 2.5e-4), (2.6e-4, 3.3e-4), (3.4e-4, 2.8e-4), (3.8e-4, 4e-4)]
    figures = {"pulse": (32e-9, 2e-4), "length": 68e-9, "readout": (2e-6, 5e-3)}
    return line_target(times, 1.2e-3, dynamic=True, **figures)


@pytest.fixture(scope="session")
def protected(chip):
    """Error detection on that chip, under a ZZ of 5 kHz."""
    options = {"min_acceptance": 0.8, "max_qubits": 3, "zz": 5e3, "seed": 0}
    return rq.protect(chip, duration=2e-5, executor=InProcess(), **options)
