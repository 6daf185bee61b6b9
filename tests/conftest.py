import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from qiskit_robust_qec.cli._main import main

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
            backend = local.backend(name.replace("ibm_", "fake_"))
            backend.service = local
            return backend

    def counted(sampler, pubs, **options):
        jobs.append(len(pubs))
        return run(sampler, pubs, **options)

    monkeypatch.setattr(runtime, "QiskitRuntimeService", Service)
    monkeypatch.setattr(runtime.SamplerV2, "run", counted)
    return jobs
